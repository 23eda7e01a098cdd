"""Colour maps: one quantity in colour, against two others."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from mellg.arrays import Floats
from mellg.output.pictures.charts.drawing import escape_mathtext
from mellg.output.pictures.charts.figures import figure_as_file, text_settings
from mellg.output.pictures.quantities import Quantity

_GAP_RATIO = 4  # a step of more than this many times its neighbours is left blank
_MAX_COLUMNS = 3

_PEAK_RATIO = 30  # a maximum above this many times the median calls for a logarithmic scale
# These three are relative to the largest absolute value.
_NEGLIGIBLE_NEGATIVE = 1e-6
_LOG_SCALE_DEPTH = 1e-4
_MIN_LINEAR_RANGE = 1e-3


@dataclass(frozen=True)
class Map:
    """One colour map, with its values in SI."""

    x: Quantity
    y: Quantity
    colour: Quantity
    samples: Floats  # rows (x, y, colour), on a grid that may have holes
    title: str = ""
    narrow_lines: Sequence[tuple[float, float]] = ()  # (x, y) of resonances between the samples


def _cell_centres(coordinates: Floats) -> Floats:
    """Return the sorted centres of the map's cells along one axis.

    They are the distinct coordinates, and two more in each wide gap. Those cells stay blank, and
    keep their neighbours from being stretched across the gap.
    """
    centres = np.unique(coordinates)
    steps = np.diff(centres)
    neighbour_steps = np.maximum(np.append(0, steps[:-1]), np.append(steps[1:], 0))
    gaps = np.flatnonzero((steps > _GAP_RATIO * neighbour_steps) & (neighbour_steps > 0))
    gap_starts = centres[gaps] + neighbour_steps[gaps]
    gap_ends = centres[gaps + 1] - neighbour_steps[gaps]
    return np.sort(np.concatenate([centres, gap_starts, gap_ends]))


def _colour_scale(values: Floats) -> tuple[str, Normalize]:
    """Return the name of a Matplotlib colormap for these values, and its normalisation.

    Values of both signs get a diverging scale. Sharp peaks get a logarithmic one, since a linear
    scale would leave all else black.
    """
    lowest = float(values.min())
    peak = float(np.abs(values).max()) or 1.0
    if lowest < -_NEGLIGIBLE_NEGATIVE * peak:
        return "RdBu_r", Normalize(-peak, peak)
    if peak > _PEAK_RATIO * np.median(values) > 0:
        return "inferno", LogNorm(max(lowest, _LOG_SCALE_DEPTH * peak), peak, clip=True)
    return "inferno", Normalize(min(lowest, (1 - _MIN_LINEAR_RANGE) * peak), peak)


def _draw_map(axes: Axes, colour_map: Map) -> None:
    """Draw one map with its colour bar, and a dot for each narrow line."""
    x_size, y_size, colour_size = np.abs(colour_map.samples).max(axis=0)
    x_unit, x_label = colour_map.x.scale_and_label(x_size)
    y_unit, y_label = colour_map.y.scale_and_label(y_size)
    colour_unit, colour_label = colour_map.colour.scale_and_label(colour_size)
    x, y, values = (colour_map.samples / (x_unit, y_unit, colour_unit)).T

    x_centres = _cell_centres(x)
    y_centres = _cell_centres(y)
    image = np.full((len(y_centres), len(x_centres)), np.nan)
    image[np.searchsorted(y_centres, y), np.searchsorted(x_centres, x)] = values
    cmap, norm = _colour_scale(values)
    mesh = axes.pcolormesh(x_centres, y_centres, image, cmap=cmap, norm=norm, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=escape_mathtext(colour_label))

    if colour_map.narrow_lines:
        line_x, line_y = np.divide(colour_map.narrow_lines, (x_unit, y_unit)).T
        label = "lines narrower than the step"
        axes.plot(line_x, line_y, ".", color="cyan", markersize=2.5, label=label)
        axes.legend(loc="lower right", fontsize="small")
    axes.set_xlabel(escape_mathtext(x_label))
    axes.set_ylabel(escape_mathtext(y_label))
    axes.set_title(escape_mathtext(colour_map.title))


def maps_as_file(maps: Sequence[Map], suffix: str) -> bytes:
    """Draw the maps in a grid, and return the contents of a file with this suffix."""
    columns = min(len(maps), _MAX_COLUMNS)
    if len(maps) == 4:  # a square, instead of three and one
        columns = 2
    rows = ceil(len(maps) / columns)
    with text_settings(parse_math=True):
        figure = Figure(figsize=(2 + 5.5 * columns, 1 + 4.2 * rows), layout="constrained")
        for cell, colour_map in enumerate(maps, start=1):
            _draw_map(figure.add_subplot(rows, columns, cell), colour_map)
        return figure_as_file(figure, suffix)
