"""Each headline figure against the size of the cells and of the steps, with its limit at zero."""

from collections.abc import Sequence

import numpy as np

from mellg.errors import InputError
from mellg.output.pictures.charts.panels import Curve, Panel, Style
from mellg.output.pictures.quantities import Quantity
from mellg.output.store.convergence import StoredConvergence
from mellg.output.store.table import select_rows

_MAX_DEFAULT_PANELS = 12


def _refinement_curves(study: StoredConvergence, name: str) -> list[Curve]:
    """Return a figure against the relative cell size, and against the step if that was refined."""
    levels = select_rows(study.table, study.table["figure"] == name)
    meshes = select_rows(levels, levels["step_divisor"] == 1)
    steps = select_rows(levels, levels["mesh_divisor"] == 1)
    curves = [Curve("smaller cells", name, 1 / meshes["mesh_divisor"], meshes["value"])]
    if len(steps["value"]) > 1:
        curves.append(Curve("shorter steps", name, 1 / steps["step_divisor"], steps["value"]))
    return curves


def _figure_panel(study: StoredConvergence, name: str) -> Panel:
    """Return the panel of one figure, with its extrapolated value and error bar at size zero."""
    figure = study.figure(name)
    error_bar = figure["extrapolated"] + figure["extrapolated_error"] * np.array([-1, 0, 1])
    limit = Curve("extrapolated, with its error", name, np.zeros(3), error_bar)
    curves = [*_refinement_curves(study, name), limit]
    title = figure["verdict"]
    if figure["verdict"] in ("converging", "settled"):
        title = f"digits to trust: {figure['digits']:.0f}"
    x = Quantity("size, relative to the case's own")
    return Panel(x, Quantity(name, figure["unit"]), curves, Style.MARKED_LINES, title=title)


def convergence_panels(study: StoredConvergence, names: Sequence[str]) -> list[Panel]:
    """Return a panel for each named figure, or by default for the first that are not zero."""
    if not names:
        nonzero = study.table["figure"][study.table["verdict"] != "zero"].tolist()
        names = list(dict.fromkeys(nonzero))[:_MAX_DEFAULT_PANELS]
    if not names:
        raise InputError(str(study.folder), "all its figures are zero, so there is nothing to draw")
    return [_figure_panel(study, name) for name in names]
