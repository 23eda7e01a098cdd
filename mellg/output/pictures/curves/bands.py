"""Bands along a path of wave vectors, coloured by their magnetic share."""

from collections.abc import Sequence

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.output.pictures.curves.charts import Curve, Panel
from mellg.output.pictures.curves.selection import Entry
from mellg.output.pictures.quantities import Quantity, of_column
from mellg.output.results import Run

_MOST_PANELS = 12  # of more runs than this, the bands share a panel


def _column(run: Run, name: str) -> Floats:
    if name not in run.dispersion:
        cause = f"it has no column {name!r}"
        raise InputError(str(run.folder), cause, f"It has {', '.join(run.dispersion)}.")
    return run.dispersion[name]


def _along_path(run: Run) -> tuple[Quantity, Floats, list[tuple[float, str]]]:
    """The component of k along a straight path. Else the distance, and a mark at each corner."""
    wanted = run.info["case"]["dispersion"]
    corners, k = np.array(wanted["k"]), np.column_stack([run.dispersion[f"k{a}"] for a in "xyz"])
    legs = np.diff(corners, axis=0)
    lengths = np.linalg.norm(legs, axis=1)
    ways = legs / lengths[:, None]
    if np.allclose(ways, ways[0], 0, 1e-9):
        way = ways[0] * np.sign(ways[0][np.abs(ways[0]).argmax()]) + 0.0
        name = f"k along ({', '.join(f'{part:.2g}' for part in way)})"
        name = f"k{'xyz'[way.argmax()]}" if np.count_nonzero(way) == 1 else name
        return Quantity(name, "rad/m"), k @ way, []
    ends = np.r_[0, np.broadcast_to(wanted["steps"], len(legs)).cumsum()]
    distances = np.r_[0, lengths.cumsum()]
    across = Quantity("distance along the path of k", "rad/m")
    unit, _ = across.readable(distances[-1])
    names = [f"({', '.join(f'{part / unit:.3g}' for part in corner)})" for corner in corners]
    marks = list(zip(distances.tolist(), names, strict=True))
    return across, np.interp(run.dispersion["point"], ends, distances), marks


def _panel(entries: Sequence[Entry], name: str, x: str | None, titled: bool) -> Panel:
    curves, links = [], []
    for entry in entries:
        run, branches = entry.run, entry.run.dispersion["branch"]
        across, places, marks = (of_column(x), _column(run, x), []) if x else _along_path(run)
        points = np.column_stack([places, _column(run, name)])
        points[~np.isfinite(points)] = np.nan
        label = entry.label if len(entries) > 1 else ""
        curves.append(Curve(label, name, places, points[:, 1], _column(run, "magnetic_fraction")))
        links += [points[branches == branch] for branch in np.unique(branches)]
    title = entries[0].label if titled else ""
    return Panel(across, of_column(name), curves, "bands", title=title, links=links, marks=marks)


def band_panels(entries: Sequence[Entry], columns: Sequence[str], x: str | None) -> list[Panel]:
    columns = columns or ("frequency",)
    if len(entries) * len(columns) > _MOST_PANELS:
        return [_panel(entries, name, x, False) for name in columns]
    return [_panel([entry], name, x, len(entries) > 1) for name in columns for entry in entries]
