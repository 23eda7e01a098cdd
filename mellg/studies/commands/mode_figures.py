"""The frequencies and linewidths of a run's modes, named after those of a reference run."""

from collections.abc import Iterator
from math import nan
from typing import Any

import numpy as np

from mellg.case import Case
from mellg.output.analysis.branches import mode_shapes, node_weights
from mellg.output.results import Run
from mellg.studies.figures import Figure

_DEGENERATE = 0.02  # the relative difference of frequencies within which modes mix freely
_LEAST_OVERLAP = 0.4  # of two shapes that count as the same mode


def with_spare_modes(case: Case) -> dict[str, Any]:
    """Return the change that asks for more modes: another mesh may put others below them."""
    return {"modes.count": min(case.modes.count + max(3, case.modes.count // 2), 1000)}


def _shared_node_count(a: Run, b: Run) -> int:
    """Return how many nodes two refinements of one mesh have in common. Those come first."""
    count = min(len(a.points), len(b.points))
    is_shared = np.isclose(a.points[:count], b.points[:count], 1e-9, 0).all(axis=1)
    return count if is_shared.all() else int(is_shared.argmin())


def matching_modes(run: Run, reference: Run, point: int | None) -> dict[int, int]:
    """Return, for each mode of the reference run, the mode of this run that has the same shape."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    frequencies = run.modes_at(point)["frequency"]
    reference_frequencies = reference.modes_at(point)["frequency"]
    if not (len(frequencies) and len(reference_frequencies)):
        return {}
    nodes = _shared_node_count(run, reference)
    weights = {name: weight[:nodes] for name, weight in node_weights(reference).items()}
    products = mode_shapes(reference, weights, point) @ mode_shapes(run, weights, point).conj().T
    # A shape is sought among the modes of one frequency together.
    overlaps = np.abs(products) ** 2 @ np.isclose(frequencies[:, None], frequencies, _DEGENERATE, 0)
    # A rigid motion has no frequency.
    log_ratios = np.log(reference_frequencies.clip(1e-9)[:, None] / frequencies.clip(1e-9))
    pairs = zip(*linear_sum_assignment(1e-2 * log_ratios**2 - overlaps.clip(0, 0.9)), strict=True)
    return {int(i): int(j) for i, j in pairs if overlaps[i, j] > _LEAST_OVERLAP}


def mode_figures(
    run: Run, case: Case, reference: Run, point: int | None = None
) -> Iterator[Figure]:
    """Yield the frequency and the linewidth of each mode that the case asks for."""
    matches = matching_modes(run, reference, point)
    frequencies = reference.modes_at(point)["frequency"]
    nearest_first = np.argsort(np.abs(frequencies - (case.modes.near or 0)), kind="stable")
    wanted = sorted(nearest_first[: case.modes.count].tolist())
    for column, relative_scale in (("frequency", 1.0), ("linewidth", 0.1)):
        for number, mode in enumerate(wanted):
            value = run.modes_at(point)[column][matches[mode]] if mode in matches else nan
            if frequencies[mode]:
                yield Figure(f"{column}_{number}", "Hz", value, relative_scale * frequencies[mode])
