"""From the runs of all levels to each figure's limit and error, as a table and in words."""

from collections.abc import Iterator, Mapping, Sequence
from math import floor, isfinite, log10, nan
from typing import Any

import numpy as np

from mellg.case import Case
from mellg.output.results import Run
from mellg.runtime.log import Log, pretty
from mellg.studies.convergence.headlines import Figure, Headlines
from mellg.studies.convergence.richardson import VERDICTS, Limit, limit

type Level = tuple[int, int]  # what the case's cells and its steps are divided by
type Row = dict[str, Any]

AS_WRITTEN = (1, 1)
_MOST_DIGITS = 7  # the solvers' own tolerances do not change between the levels


def estimate(runs: Mapping[Level, Run], case: Case, headlines: Headlines) -> list[Row]:
    """A row for each figure on each level. The errors of the mesh and of the step add up."""
    finest = runs[max(runs)]
    figures = {
        level: {figure.name: figure for figure in headlines.figures(run, case, finest)}
        for level, run in runs.items()
    }
    named = {name: figure for own in figures.values() for name, figure in own.items()}
    rows: list[Row] = []
    for name, figure in (named | figures[AS_WRITTEN]).items():
        values = {
            level: float(own[name].value) if name in own else nan for level, own in figures.items()
        }
        if any(values.values()):
            rows += _rows(figure, values, runs, headlines.shorter_steps is not None)
    return rows


def _rows(
    figure: Figure, values: Mapping[Level, float], runs: Mapping[Level, Run], stepped: bool
) -> Iterator[Row]:
    def along(axis: int, fastest: float) -> Limit:
        levels = sorted(level for level in values if level[1 - axis] == 1)
        sizes = [1 / level[axis] for level in levels]
        return limit(sizes, [values[level] for level in levels], fastest, figure.scale)

    first = values[AS_WRITTEN]
    mesh = along(0, 2 * runs[AS_WRITTEN].info.get("u_degree", 1))
    step = along(1, 2) if stepped else Limit("zero", first, 0.0)
    best = mesh.value + (step.value - first) if stepped else mesh.value
    doubt = mesh.doubt + step.doubt + figure.resolution
    for level, value in sorted(values.items()):
        error = float(np.maximum(abs(value - best), doubt))
        yield {
            "figure": figure.name,
            "unit": figure.unit,
            "mesh_divisor": level[0],
            "step_divisor": level[1],
            "nodes": len(runs[level].points),
            "value": value,
            "error": error,
            "digits": _digits(value, error),
            "extrapolated": best,
            "extrapolated_error": doubt,
            "mesh_error": abs(first - mesh.value),
            "step_error": abs(first - step.value) if stepped else 0.0,
            "mesh_order": mesh.order,
            "step_order": step.order,
            "verdict": max(mesh.verdict, step.verdict, key=VERDICTS.index),
        }


def _digits(value: float, error: float) -> int:
    """n digits stand for a relative error of at most 10⁻ⁿ."""
    if not (isfinite(value) and isfinite(error) and value):
        return 0
    if not error:
        return _MOST_DIGITS
    return min(max(floor(log10(abs(value) / error)), 0), _MOST_DIGITS)


def _shown(value: float, unit: str, digits: int) -> str:
    if not isfinite(value):
        return "?"
    prefixed = unit not in ("", "J") and abs(value) >= 1e-18
    return pretty(value, unit, max(digits, 3)) if prefixed else f"{value:.{digits}g} {unit}".strip()


def _remark(row: Row) -> str:
    if row["verdict"] != "converging":
        return str(row["verdict"])
    source = "step" if row["step_error"] > row["mesh_error"] else "mesh"
    order = row[f"{source}_order"]
    return f"from the {source}, " + (f"order {order:.1f}" if isfinite(order) else "alternating")


def report(rows: Sequence[Row], log: Log) -> None:
    first = [row for row in rows if (row["mesh_divisor"], row["step_divisor"]) == AS_WRITTEN]
    lines = [("figure", "as written", "error", "digits", "extrapolated", "to within", "")]
    for row in (row for row in first if row["verdict"] != "zero"):
        unit, doubt = row["unit"], row["extrapolated_error"]
        digits = max(_digits(row["extrapolated"], doubt) + 2, 4)
        own = _shown(row["value"], unit, digits), _shown(row["error"], unit, 2), str(row["digits"])
        best = _shown(row["extrapolated"], unit, digits), _shown(doubt, unit, 2)
        lines.append((row["figure"], *own, *best, _remark(row)))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for name, *numbers, remark in lines:
        log.say(
            "  ".join(
                [name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:-1], strict=True), remark]
            ).rstrip()
        )

    def names(verdict: str) -> str:
        return ", ".join(row["figure"] for row in first if row["verdict"] == verdict)

    if names("zero"):
        log.say(f"zero to rounding: {names('zero')}")
    if names("two levels"):
        log.warn("two levels cannot show that the figures converge, so these errors are rough.")
    if names("not converging"):
        log.warn(
            f"not yet converging, so no error can be given: {names('not converging')}. "
            "Start from smaller cells or steps, or raise --levels."
        )
