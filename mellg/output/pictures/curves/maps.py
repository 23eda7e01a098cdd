"""A quantity in colour, against two others."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from mellg.arrays import Floats, Ints
from mellg.output.pictures.quantities import Quantity

_GAP = 4  # a step this many times those beside it is left blank


@dataclass(frozen=True)
class Map:
    x: Quantity
    y: Quantity
    colour: Quantity
    samples: Floats  # rows of the three, on a grid that may have holes
    title: str = ""
    marks: Sequence[tuple[float, float]] = ()


def _grid(values: Floats) -> tuple[Floats, Ints]:
    """The centres of the cells along one axis, and the cell of each value."""
    centres = np.unique(values)
    steps = np.diff(centres)
    beside = np.maximum(np.append(0, steps[:-1]), np.append(steps[1:], 0))
    gaps = np.flatnonzero((steps > _GAP * beside) & (beside > 0))
    blank = [centres[gaps] + beside[gaps], centres[gaps + 1] - beside[gaps]]
    centres = np.sort(np.concatenate([centres, *blank]))
    return centres, np.searchsorted(centres, values)


def _colours(values: Floats) -> tuple[str, Normalize]:
    """On a linear scale, sharp peaks would leave all else black."""
    low, top = float(values.min()), float(np.abs(values).max()) or 1.0
    if low < -1e-6 * top:
        return "RdBu_r", Normalize(-top, top)
    if top > 30 * np.median(values) > 0:
        return "inferno", LogNorm(max(low, 1e-4 * top), top, clip=True)
    return "inferno", Normalize(min(low, (1 - 1e-3) * top), top)


def _draw(axes: Axes, drawn: Map) -> None:
    quantities, sizes = (drawn.x, drawn.y, drawn.colour), np.abs(drawn.samples).max(axis=0)
    units, named = zip(*map(Quantity.readable, quantities, sizes, strict=True), strict=True)
    *labels, title = (text.replace("$", r"\$") for text in (*named, drawn.title))  # no mathematics
    x, y, values = (drawn.samples / units).T
    (across, columns), (up, rows) = _grid(x), _grid(y)
    image = np.full((len(up), len(across)), np.nan)
    image[rows, columns] = values
    colours, norm = _colours(values)
    mesh = axes.pcolormesh(across, up, image, cmap=colours, norm=norm, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=labels[2])
    if len(drawn.marks):
        marks = np.divide(drawn.marks, units[:2]).T
        axes.plot(*marks, ".", color="cyan", markersize=2.5, label="lines narrower than the step")
        axes.legend(loc="lower right", fontsize="small")
    axes.set(xlabel=labels[0], ylabel=labels[1], title=title)


def maps_as_file(maps: Sequence[Map], suffix: str) -> bytes:
    across, content = min(len(maps), 2 if len(maps) == 4 else 3), io.BytesIO()
    down = -(-len(maps) // across)
    with matplotlib.rc_context({"text.usetex": False, "text.parse_math": True}):
        figure = Figure(figsize=(2 + 5.5 * across, 1 + 4.2 * down), layout="constrained")
        for index, drawn in enumerate(maps):
            _draw(figure.add_subplot(down, across, index + 1), drawn)
        figure.savefig(content, format=suffix.lstrip(".").lower(), dpi=110)
    return content.getvalue()
