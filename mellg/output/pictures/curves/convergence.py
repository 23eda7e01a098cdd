"""Each headline figure against the size of the cells and of the steps, with its limit at zero."""

from collections.abc import Sequence

import numpy as np

from mellg.errors import InputError
from mellg.output.convergence import Convergence
from mellg.output.pictures.curves.charts import Curve, Panel
from mellg.output.pictures.quantities import Quantity

_MOST_PANELS = 12


def convergence_panels(study: Convergence, names: Sequence[str]) -> list[Panel]:
    shown = study.table["figure"][study.table["verdict"] != "zero"].tolist()
    names = names or list(dict.fromkeys(shown))[:_MOST_PANELS]
    if not names:
        raise InputError(str(study.folder), "all its figures are zero, so there is nothing to draw")
    return [_panel(study, name) for name in names]


def _panel(study: Convergence, name: str) -> Panel:
    first = study.figure(name)
    rows = {key: column[study.table["figure"] == name] for key, column in study.table.items()}
    curves = []
    for varied, held, label in (
        ("mesh", "step", "smaller cells"),
        ("step", "mesh", "shorter steps"),
    ):
        own = rows[f"{held}_divisor"] == 1
        if varied == "mesh" or own.sum() > 1:
            curves.append(
                Curve(label, name, 1 / rows[f"{varied}_divisor"][own], rows["value"][own])
            )
    bar = first["extrapolated"] + first["extrapolated_error"] * np.array([-1, 0, 1])
    curves.append(Curve("extrapolated, with its error", name, np.zeros(3), bar))
    title = f"digits to trust: {first['digits']:.0f}"
    title = title if first["verdict"] in ("converging", "settled") else first["verdict"]
    across = Quantity("size, relative to the case's own")
    return Panel(across, Quantity(name, first["unit"]), curves, "joined", title=title)
