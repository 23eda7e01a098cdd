"""Bands along a path of wave vectors, coloured by their magnetic fraction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.output.pictures.charts.panels import Curve, Mark, Panel, Style
from mellg.output.pictures.curves.selection import Entry, require_column
from mellg.output.pictures.quantities import Quantity, column_quantity
from mellg.output.store.stored_run import StoredRun

_MAX_PANELS = 12  # if a panel for each run and column would be more, the runs share panels


class _BandAxis(NamedTuple):
    """The x axis of a band diagram."""

    quantity: Quantity
    positions: Floats  # of each row of dispersion.csv
    marks: Sequence[Mark] = ()


def _column(run: StoredRun, name: str) -> Floats:
    return require_column(run, run.dispersion, name)


def _straight_path_axis(run: StoredRun, direction: Floats) -> _BandAxis:
    """Return the component of k along a unit vector, reversed if its largest part is negative."""
    largest = np.abs(direction).argmax()
    direction = direction * np.sign(direction[largest]) + 0.0  # adding zero turns −0 into 0
    if np.count_nonzero(direction) == 1:
        name = f"k{'xyz'[largest]}"
    else:
        parts = ", ".join(f"{part:.2g}" for part in direction)
        name = f"k along ({parts})"
    k = np.column_stack([run.dispersion[f"k{axis}"] for axis in "xyz"])
    return _BandAxis(Quantity(name, "rad/m"), k @ direction)


def _bent_path_axis(run: StoredRun, corners: Floats, leg_lengths: Floats) -> _BandAxis:
    """Return the distance along a path of several legs, with a mark that gives each corner's k."""
    steps = np.broadcast_to(run.info["case"]["dispersion"]["steps"], len(leg_lengths))
    corner_points = np.append(0, steps.cumsum())
    corner_distances = np.append(0, leg_lengths.cumsum())
    quantity = Quantity("distance along the path of k", "rad/m")
    unit, _ = quantity.scale_and_label(corner_distances[-1])
    marks = []
    for distance, corner in zip(corner_distances.tolist(), corners, strict=True):
        parts = ", ".join(f"{part / unit:.3g}" for part in corner)
        marks.append(Mark(distance, f"({parts})"))
    positions = np.interp(run.dispersion["point"], corner_points, corner_distances)
    return _BandAxis(quantity, positions, marks)


def _band_axis(run: StoredRun, x: str | None) -> _BandAxis:
    """Return the axis of the column `x`, or by default of the position along the path of k."""
    if x:
        return _BandAxis(column_quantity(x), _column(run, x))
    corners = np.array(run.info["case"]["dispersion"]["k"])
    legs = np.diff(corners, axis=0)
    lengths = np.linalg.norm(legs, axis=1)
    directions = legs / lengths[:, None]
    if np.allclose(directions, directions[0], rtol=0, atol=1e-9):
        return _straight_path_axis(run, directions[0])
    return _bent_path_axis(run, corners, lengths)


def _band_panel(entries: Sequence[Entry], name: str, x: str | None, title: str = "") -> Panel:
    """Return one column of these runs' bands, with a line along each branch."""
    curves = []
    links = []
    for entry in entries:
        run = entry.run
        axis = _band_axis(run, x)
        points = np.column_stack([axis.positions, _column(run, name)])
        points[~np.isfinite(points)] = np.nan  # which Matplotlib leaves as a gap
        label = entry.label if len(entries) > 1 else ""
        fractions = _column(run, "magnetic_fraction")
        curves.append(Curve(label, name, axis.positions, points[:, 1], fractions))
        branches = run.dispersion["branch"]
        links += [points[branches == branch] for branch in np.unique(branches)]
    y = column_quantity(name)
    return Panel(
        axis.quantity, y, curves, Style.DENSE_POINTS, title=title, links=links, marks=axis.marks
    )


def band_panels(entries: Sequence[Entry], columns: Sequence[str], x: str | None) -> list[Panel]:
    """Return a band diagram of each column, by default the frequency, for each dispersion."""
    columns = columns or ("frequency",)
    if len(entries) == 1 or len(entries) * len(columns) > _MAX_PANELS:
        return [_band_panel(entries, name, x) for name in columns]
    return [_band_panel([entry], name, x, entry.label) for name in columns for entry in entries]
