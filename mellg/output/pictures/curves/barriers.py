"""The energy along a path between two states, and barriers against what a sweep varies."""

from collections.abc import Sequence

import numpy as np

from mellg.output.pictures.charts.panels import Curve, Panel, Style
from mellg.output.pictures.curves.abscissa import abscissa_for
from mellg.output.pictures.curves.selection import Entry
from mellg.output.pictures.curves.tables import names_swept_key, one_row_panels, row_panels
from mellg.output.pictures.quantities import Quantity, column_quantity
from mellg.output.store.stored_run import StoredRun

# The label of each curve of barrier heights, and its name among the results of run.json.
_HEIGHTS = {"there": "barrier_kT", "back": "barrier_back_kT"}


def _path_panel(
    entries: Sequence[Entry], y: Quantity, names: Sequence[str], title: str = ""
) -> Panel:
    """Return a panel of these columns of each run, against the distance along its path."""
    curves = [
        Curve(entry.label, name, entry.run.table["distance"], entry.run.table[name])
        for entry in entries
        for name in names
    ]
    return Panel(column_quantity("distance"), y, curves, Style.MARKED_LINES, title=title)


def _single_path_panels(entry: Entry) -> list[Panel]:
    """Return the energy along one path, under a title that states its barrier, and the mean m."""
    results = entry.run.info["results"]
    title = (
        f"barrier {results['barrier']:.4g} J = {results['barrier_kT']:.4g} kT "
        f"at {results['temperature']:g} K, at image {results['saddle']}"
    )
    return [
        _path_panel([entry], column_quantity("energy"), ["energy"], title),
        _path_panel([entry], Quantity("mean m"), ["mx", "my", "mz"]),
    ]


def _height_panel(entries: Sequence[Entry], key: str | None) -> Panel:
    """Return the barriers in both directions, in units of kT, against a key of the sweep."""
    axis = abscissa_for(entries, key)
    results = [entry.run.info["results"] for entry in entries]
    curves = []
    for label, indices in axis.entries_by_curve().items():
        for direction, name in _HEIGHTS.items():
            heights = np.array([results[index][name] for index in indices])
            curves.append(Curve(label, direction, axis.positions[indices], heights))
    y_name = "barrier / kT"
    temperatures = {result["temperature"] for result in results}
    if len(temperatures) == 1:
        y_name += f" at {temperatures.pop():g} K"
    return axis.panel(Quantity(y_name), curves)


def _saddle_row(run: StoredRun) -> int:
    return run.info["results"]["saddle"]


def energy_path_panels(
    entries: Sequence[Entry], columns: Sequence[str], x: str | None
) -> list[Panel]:
    """Return the panels of minimum energy paths: along each path, or their saddles in a sweep."""
    if names_swept_key(entries, x):
        if columns:
            return one_row_panels(entries, columns, x, _saddle_row)
        return [_height_panel(entries, x)]
    if columns or x is not None:
        return row_panels(entries, columns, x or "distance")
    if len(entries) == 1:
        return _single_path_panels(entries[0])
    energies = _path_panel(entries, column_quantity("energy"), ["energy"])
    return [energies, _height_panel(entries, None)]
