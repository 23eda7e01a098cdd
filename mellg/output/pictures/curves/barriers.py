"""The energy along a path between two states, and barriers against what a sweep varies."""

from collections.abc import Sequence

import numpy as np

from mellg.output.pictures.curves.charts import Curve, Panel
from mellg.output.pictures.curves.selection import Entry, abscissa
from mellg.output.pictures.quantities import Quantity, of_column


def _path_panels(entries: Sequence[Entry]) -> list[Panel]:
    def curves(name: str) -> list[Curve]:
        return [Curve(e.label, name, e.run.table["distance"], e.run.table[name]) for e in entries]

    along, found, title = of_column("distance"), entries[0].run.info["results"], ""
    if len(entries) == 1:
        title = (
            f"barrier {found['barrier']:.4g} J = {found['barrier_kT']:.4g} kT "
            f"at {found['temperature']:g} K, at image {found['saddle']}"
        )
    panels = [Panel(along, of_column("energy"), curves("energy"), "joined", title=title)]
    if len(entries) == 1:
        means = [curve for name in ("mx", "my", "mz") for curve in curves(name)]
        panels.append(Panel(along, Quantity("mean m"), means, "joined"))
    return panels


def _height_panel(entries: Sequence[Entry], key: str | None) -> Panel:
    axis, results = abscissa(entries, key), [entry.run.info["results"] for entry in entries]
    curves = [
        Curve(group, way, axis.places[chosen], np.array([results[i][name] for i in chosen]))
        for group, chosen in axis.members().items()
        for way, name in (("there", "barrier_kT"), ("back", "barrier_back_kT"))
    ]
    kelvins = {found["temperature"] for found in results}
    up = Quantity(f"barrier / kT at {kelvins.pop():g} K" if len(kelvins) == 1 else "barrier / kT")
    return Panel(axis.quantity, up, curves, "points" if axis.ticks else "joined", axis.ticks)


def barrier_panels(entries: Sequence[Entry], key: str | None) -> list[Panel]:
    """`key` is one that a sweep varies."""
    if key is not None:
        return [_height_panel(entries, key)]
    return _path_panels(entries) + ([_height_panel(entries, None)] if len(entries) > 1 else [])
