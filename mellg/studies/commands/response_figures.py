"""The headline figures of a response: its strongest lines, and some of its rows."""

import re
from collections.abc import Iterator, Mapping
from math import nan

import numpy as np

from mellg.arrays import Floats
from mellg.case import Case
from mellg.output.results import Run
from mellg.studies.figures import Figure

_MAX_LINES = 5
_MAX_ROWS = 4  # that are all taken; of more, only the first and the last are
_LARGEST_SHIFT = 0.2  # of a line that still counts as the same, in the logarithm of its frequency
_AMPLITUDE_UNITS = {r"(.+_)?m[xyz]": "", r"(.+_)?u[xyz]": "m", r".+_current": "A"}


def _line_strengths(lines: Mapping[str, Floats]) -> Floats:
    """Return a measure of the area under each line's absorbed power."""
    return np.nan_to_num(lines["power_in"] * lines["linewidth"]).clip(1e-300)


def _line_figures(run: Run, reference: Run) -> Iterator[Figure]:
    """Yield the reference's strongest lines, as this run's lines of like frequency and strength."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    strengths = _line_strengths(reference.lines)
    shifts = np.abs(np.log(reference.lines["frequency"][:, None] / run.lines["frequency"]))
    strength_changes = np.abs(np.log(strengths[:, None] / _line_strengths(run.lines)))
    pairs = zip(*linear_sum_assignment(shifts + 0.05 * strength_changes), strict=True)
    matches = {i: j for i, j in pairs if shifts[i, j] < _LARGEST_SHIFT}
    strongest = sorted(np.argsort(-strengths, kind="stable")[:_MAX_LINES])
    for number, line in enumerate(strongest):
        for column, unit in (("frequency", "Hz"), ("linewidth", "Hz"), ("power_in", "W")):
            scale = reference.lines[column][line]
            if scale > 0:
                value = run.lines[column][matches[line]] if line in matches else nan
                yield Figure(f"line_{number}_{column}", unit, value, scale)


def _magnitudes(table: Mapping[str, Floats], pattern: str, row: int) -> dict[str, float]:
    """Return the size in one row of each complex column whose name matches a pattern."""
    names = [
        column.removesuffix("_re") for column in table if re.fullmatch(f"{pattern}_re", column)
    ]
    return {n: float(np.hypot(table[f"{n}_re"][row], table[f"{n}_im"][row])) for n in names}


def response_figures(run: Run, case: Case, reference: Run) -> Iterator[Figure]:
    """Yield the strongest lines, and the power and the main amplitudes in some rows."""
    yield from _line_figures(run, reference)
    table = run.response
    count = len(table["frequency"])
    losses = [name for name in table if name.startswith("power_") and name != "power_in"]
    for row in range(count) if count <= _MAX_ROWS else (0, count - 1):
        if any(reference.response[name][row] for name in losses):
            yield Figure(f"power_in_{row}", "W", table["power_in"][row], table["power_in"][row])
        for pattern, unit in _AMPLITUDE_UNITS.items():
            reference_sizes = _magnitudes(reference.response, pattern, row)
            scale = max(reference_sizes.values(), default=0.0)
            for name, size in _magnitudes(table, pattern, row).items():
                if reference_sizes[name] > 0.01 * scale:
                    yield Figure(f"{name}_{row}", unit, size, scale)
