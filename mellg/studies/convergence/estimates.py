"""From the runs of all levels to each figure's limit and error, as a table and in words."""

from collections.abc import Iterator, Mapping, Sequence
from math import floor, isfinite, log10, nan
from typing import Any, NamedTuple

import numpy as np

from mellg.case import Case
from mellg.output.results import Run
from mellg.runtime.formatting import format_quantity
from mellg.runtime.log import Log
from mellg.studies.convergence.richardson import VERDICTS, Limit, limit
from mellg.studies.figures import Figure, Headlines

type Row = dict[str, Any]

_MAX_DIGITS = 7  # the solvers' own tolerances do not change between the levels
_HIGHEST_ORDER_IN_TIME = 2


class Level(NamedTuple):
    """What the case's cell size and its steps are divided by."""

    mesh: int
    step: int


AS_WRITTEN = Level(1, 1)


def estimate(runs: Mapping[Level, Run], case: Case, headlines: Headlines) -> list[Row]:
    """Return the rows of convergence.csv: one for each figure on each level."""
    finest = runs[max(runs)]
    figures = {
        level: {figure.name: figure for figure in headlines.figures(run, case, finest)}
        for level, run in runs.items()
    }
    by_name = {name: figure for of_level in figures.values() for name, figure in of_level.items()}
    rows: list[Row] = []
    for name, figure in (by_name | figures[AS_WRITTEN]).items():
        values = dict.fromkeys(figures, nan)
        values |= {level: float(own[name].value) for level, own in figures.items() if name in own}
        if any(values.values()):
            rows += _rows_of_figure(figure, values, runs, headlines.shorter_steps is not None)
    return rows


def _limit_over(divisors: Mapping[int, float], highest_order: float, scale: float) -> Limit:
    """Return the limit of a figure, given its value for each divisor of a size."""
    ordered = sorted(divisors)
    return limit([1 / n for n in ordered], [divisors[n] for n in ordered], highest_order, scale)


def _rows_of_figure(
    figure: Figure, values: Mapping[Level, float], runs: Mapping[Level, Run], has_steps: bool
) -> Iterator[Row]:
    """Yield a figure's row on each level. The errors of the mesh and of the step add up."""
    as_written = values[AS_WRITTEN]
    by_mesh = {level.mesh: value for level, value in values.items() if level.step == 1}
    by_step = {level.step: value for level, value in values.items() if level.mesh == 1}
    mesh = _limit_over(by_mesh, 2 * runs[AS_WRITTEN].info.get("u_degree", 1), figure.scale)
    step = Limit("zero", as_written, 0.0)
    step_correction = 0.0
    if has_steps:
        step = _limit_over(by_step, _HIGHEST_ORDER_IN_TIME, figure.scale)
        step_correction = step.value - as_written
    extrapolated = mesh.value + step_correction
    uncertainty = mesh.uncertainty + step.uncertainty + figure.resolution
    for level, value in sorted(values.items()):
        error = float(np.maximum(abs(value - extrapolated), uncertainty))
        yield {
            "figure": figure.name,
            "unit": figure.unit,
            "mesh_divisor": level.mesh,
            "step_divisor": level.step,
            "nodes": len(runs[level].points),
            "value": value,
            "error": error,
            "digits": _correct_digits(value, error),
            "extrapolated": extrapolated,
            "extrapolated_error": uncertainty,
            "mesh_error": abs(as_written - mesh.value),
            "step_error": abs(step_correction),
            "mesh_order": mesh.order,
            "step_order": step.order,
            "verdict": max(mesh.verdict, step.verdict, key=VERDICTS.index),
        }


def _correct_digits(value: float, error: float) -> int:
    """Return the largest n for which the relative error is at most 10⁻ⁿ."""
    if not (isfinite(value) and isfinite(error) and value):
        return 0
    if not error:
        return _MAX_DIGITS
    return min(max(floor(log10(abs(value) / error)), 0), _MAX_DIGITS)


def _format_value(value: float, unit: str, digits: int) -> str:
    if not isfinite(value):
        return "?"
    if unit not in ("", "J") and abs(value) >= 1e-18:
        return format_quantity(value, unit, max(digits, 3))
    return f"{value:.{digits}g} {unit}".strip()


def _remark(row: Row) -> str:
    """Return a figure's verdict or, if it converges, where its error comes from."""
    if row["verdict"] != "converging":
        return str(row["verdict"])
    source = "step" if row["step_error"] > row["mesh_error"] else "mesh"
    order = row[f"{source}_order"]
    if not isfinite(order):
        return f"from the {source}, alternating"
    return f"from the {source}, order {order:.1f}"


def _printed_cells(row: Row) -> tuple[str, ...]:
    unit = row["unit"]
    digits = max(_correct_digits(row["extrapolated"], row["extrapolated_error"]) + 2, 4)
    return (
        row["figure"],
        _format_value(row["value"], unit, digits),
        _format_value(row["error"], unit, 2),
        str(row["digits"]),
        _format_value(row["extrapolated"], unit, digits),
        _format_value(row["extrapolated_error"], unit, 2),
        _remark(row),
    )


def report(rows: Sequence[Row], log: Log) -> None:
    """Print each figure of the case as it is written, with its error, and warn of doubtful ones."""
    own_rows = [
        row for row in rows if Level(row["mesh_divisor"], row["step_divisor"]) == AS_WRITTEN
    ]
    header = ("figure", "as written", "error", "digits", "extrapolated", "to within", "")
    lines = [header, *(_printed_cells(row) for row in own_rows if row["verdict"] != "zero")]
    name_width, *number_widths, _ = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *numbers, remark in lines:
        aligned = map(str.rjust, numbers, number_widths, strict=True)
        log.say("  ".join([name.ljust(name_width), *aligned, remark]).rstrip())

    def names_with(verdict: str) -> str:
        return ", ".join(row["figure"] for row in own_rows if row["verdict"] == verdict)

    if names_with("zero"):
        log.say(f"zero to rounding: {names_with('zero')}")
    if names_with("two levels"):
        log.warn("two levels cannot show that the figures converge, so these errors are rough.")
    if names_with("not converging"):
        log.warn(
            f"not yet converging, so no error can be given: {names_with('not converging')}. "
            "Start from smaller cells or steps, or raise --levels."
        )
