"""The headline figures that sum up a command's result, which `mellg converge` follows."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mellg.case import Case
from mellg.output.results import Run


@dataclass(frozen=True)
class Figure:
    """One number of a result, in SI."""

    name: str
    unit: str
    value: float
    """NaN if this run has nothing that corresponds."""
    scale: float
    """The size of figures of its kind, beside which a change may be mere rounding."""
    resolution: float = 0.0
    """A change on finer meshes that the case's own steps would hide."""


@dataclass(frozen=True)
class Headlines:
    """How to get a command's figures, and how to refine it beside refining its mesh."""

    figures: Callable[[Run, Case, Run], Iterator[Figure]]
    """Gives the figures of a run, from it, the case, and a reference run to name them after."""
    shorter_steps: Callable[[Case, Run, int], dict[str, Any]] | None = None
    """Gives the changes to a case that divide the steps of a first run by a number."""
    changes_for_comparison: Callable[[Case], dict[str, Any]] = lambda case: {}
    """Gives changes to a case that runs need if their figures are to be compared."""


def final_row_figures(run: Run, *_: object) -> Iterator[Figure]:
    """Yield the last row of a run's table. A mean that cancels is judged by its field's size."""
    largest_u = 0.0
    if len(run.times):
        largest_u = float(np.abs(run.fields().get("u", 0)).max())
    extent = float(np.ptp(run.points, axis=0).max())
    families = [  # a pattern of names, their unit, and the least scale
        (r"(.+_)?m[xyz]", "", 1.0),
        (r"(.+_)?u[xyz]", "m", largest_u),
        (r"E_.+", "J", 0.0),
        (r".+_voltage", "V", 0.0),
        (r".+_charge", "C", 0.0),
        (r"(.+_)?strain_..", "", largest_u / extent),
    ]
    for pattern, unit, least_scale in families:
        columns = {
            name: column for name, column in run.table.items() if re.fullmatch(pattern, name)
        }
        scale = max([least_scale, *(float(np.abs(column).max()) for column in columns.values())])
        for name, column in columns.items():
            yield Figure(name, unit, column[-1], scale)
