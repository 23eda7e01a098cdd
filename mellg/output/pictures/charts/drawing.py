"""One panel of curves, drawn on Matplotlib axes."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mellg.arrays import Floats, Ints
from mellg.output.pictures.charts.panels import Curve, Panel, Style

_LINE_STYLES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<>p"
_MARKED_STYLES = (Style.MARKED_LINES, Style.DIRECTED_LINES, Style.POINTS)
_COLOUR_CYCLE_LENGTH = 10  # of Matplotlib's "C0" to "C9"
_LOG_AXIS_DEPTH = 1e-5  # the foot of a logarithmic axis, relative to the largest value
_MAX_LEVEL_TICK_CHARACTERS = 30  # longer tick labels are slanted

_MAX_ARROWS = 12  # on one curve
# The fraction of a leg's length at which its arrow sits, for one curve after another. In the
# middle, the arrow of the way back would cover it.
_ARROW_POSITIONS = tuple(0.2 + 0.07 * index for index in range(4))


class _Units(NamedTuple):
    """The size in SI of the unit of each axis."""

    x: float
    y: float


def escape_mathtext(text: str) -> str:
    """Escape dollar signs, between which Matplotlib would read mathematics."""
    return text.replace("$", r"\$")


def _largest_finite(arrays: Iterable[Floats]) -> float:
    """Return the largest finite absolute value in the arrays, or 0 if there is none."""
    values = np.abs(np.concatenate(list(arrays)))
    return float(values[np.isfinite(values)].max(initial=0))


def _colour(index: int, count: int) -> Any:
    """Return one of `count` colours: from the default cycle, or for many from a colour map."""
    if count <= _COLOUR_CYCLE_LENGTH:
        return f"C{index}"
    return matplotlib.colormaps["viridis"](0.9 * index / (count - 1))


def _line_properties(
    style: Style, curve: Curve, runs: list[str], columns: list[str]
) -> dict[str, Any]:
    """Return the Matplotlib properties that tell a curve from those of other runs and columns.

    Runs differ in colour, and columns in dashes. With only one run, columns differ in colour.
    """
    column = columns.index(curve.column)
    properties: dict[str, Any] = {"marker": "", "markersize": 3, "linewidth": 1.3}
    if len(runs) == 1:
        properties["color"] = _colour(column, len(columns))
        properties["linestyle"] = "-"
    else:
        properties["color"] = _colour(runs.index(curve.run), len(runs))
        properties["linestyle"] = _LINE_STYLES[column % len(_LINE_STYLES)]
    if style in _MARKED_STYLES or len(curve.x) == 1:
        properties["marker"] = _MARKERS[column % len(_MARKERS)]
    if style is Style.POINTS:
        properties["linestyle"] = ""
        properties["markersize"] = 6
    return properties


def _draw_line(
    axes: Axes, style: Style, curve: Curve, units: _Units, properties: dict[str, Any]
) -> Artist:
    """Draw a curve, with its band as a shaded area or, at marked points, as error bars."""
    x = curve.x / units.x
    (line,) = axes.plot(x, curve.y / units.y, **properties)
    if curve.band is not None:
        low, high = (edge / units.y for edge in curve.band)
        if style is Style.LINES:
            axes.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        else:
            axes.vlines(x, low, high, color=line.get_color(), linewidth=1)
    return line


def _draw_coloured_points(
    axes: Axes, style: Style, curve: Curve, units: _Units, run_index: int
) -> Artist:
    """Draw points coloured by their magnetic fraction. The marker tells the runs apart."""
    points = axes.scatter(
        curve.x / units.x,
        curve.y / units.y,
        s=22,
        c=curve.magnetic_fraction,
        marker=_MARKERS[run_index % len(_MARKERS)],
        cmap="plasma",
        vmin=0,
        vmax=1,
    )
    points.set(edgecolor="black", linewidth=0.4)
    if style is Style.DENSE_POINTS:
        points.set(linewidth=0, sizes=[14])
    return points


def _monotonic_legs(x: Floats) -> list[Ints]:
    """Split a path wherever x turns back, and return the segments of each leg.

    Segment i joins points i and i + 1. Segments along which x is constant are left out.
    """
    steps = np.diff(x)
    moving = np.flatnonzero(steps)
    if not len(moving):
        return []
    turns = np.flatnonzero(np.diff(np.sign(steps[moving]))) + 1
    return np.split(moving, turns)


def _add_arrowheads(axes: Axes, line: Line2D, position: float) -> None:
    """Draw an arrowhead on each leg of a path, at this fraction of the leg's length on the page."""
    points = np.asarray(line.get_xydata())
    height = float(np.ptp(axes.get_ylim())) or 1
    arrow = {
        "arrowstyle": "-|>",
        "color": line.get_color(),
        "shrinkA": 0,
        "shrinkB": 0,
        "mutation_scale": 16,
    }
    for leg in _monotonic_legs(points[:, 0])[:_MAX_ARROWS]:
        steps = points[leg + 1] - points[leg]
        lengths = np.hypot(steps[:, 0] / np.ptp(points[:, 0]), steps[:, 1] / height)
        distance = position * lengths.sum()
        segment = int(np.searchsorted(lengths.cumsum(), distance))
        overshoot = lengths[: segment + 1].sum() - distance
        tip = points[leg[segment] + 1] - steps[segment] * overshoot / lengths[segment]
        tail = tip - 1e-3 * steps[segment]  # so close that only the head shows
        axes.annotate("", tip, tail, arrowprops=arrow)


def _add_guides(axes: Axes, panel: Panel, units: _Units) -> None:
    """Draw the panel's links behind its curves, and its marks with their names along the top."""
    for link in panel.links:
        x, y = (link / units).T
        axes.plot(x, y, color="grey", linewidth=1, zorder=0.9)
    if panel.marks:
        positions = [mark.x / units.x for mark in panel.marks]
        for position in positions:
            axes.axvline(position, color="black", linewidth=0.6)
        names = [mark.name for mark in panel.marks]
        axes.secondary_xaxis("top").set_xticks(positions, names, fontsize="small")


def _label_categories(axes: Axes, ticks: Iterable[str]) -> None:
    """Label the positions x = 0, 1, ... with these names, slanted if they are long."""
    names = [escape_mathtext(name) for name in ticks]
    positions = range(len(names))
    if len("".join(names)) > _MAX_LEVEL_TICK_CHARACTERS:
        axes.set_xticks(positions, names, rotation=30, ha="right")
    else:
        axes.set_xticks(positions, names, rotation=0, ha="center")
    axes.set_xlim(-0.5, len(names) - 0.5)


def draw_panel(axes: Axes, panel: Panel, runs: list[str]) -> dict[str, Artist]:
    """Draw a panel, and return an artist for each of its runs, for the legend of the figure.

    The position of a curve's run in `runs` decides its colour.
    """
    y_size = _largest_finite(curve.y for curve in panel.curves)
    x_unit, x_label = panel.x.scale_and_label(_largest_finite(curve.x for curve in panel.curves))
    y_unit, y_label = panel.y.scale_and_label(y_size)
    units = _Units(x_unit, y_unit)
    columns = list(dict.fromkeys(curve.column for curve in panel.curves))

    artist_by_run: dict[str, Artist] = {}
    artist_by_column: dict[str, Artist] = {}
    for curve in panel.curves:
        if curve.magnetic_fraction is None:
            properties = _line_properties(panel.style, curve, runs, columns)
            artist = _draw_line(axes, panel.style, curve, units, properties)
        else:
            artist = _draw_coloured_points(axes, panel.style, curve, units, runs.index(curve.run))
        artist_by_run.setdefault(curve.run, artist)
        artist_by_column.setdefault(curve.column, artist)
    if panel.style is Style.DIRECTED_LINES:
        for index, line in enumerate(axes.lines):
            _add_arrowheads(axes, line, _ARROW_POSITIONS[index % len(_ARROW_POSITIONS)])
    _add_guides(axes, panel, units)

    axes.set_xlabel(escape_mathtext(x_label))
    axes.set_ylabel(escape_mathtext(y_label))
    axes.set_title(escape_mathtext(panel.title))
    axes.grid(alpha=0.3)
    axes.ticklabel_format(scilimits=(-3, 5), useMathText=True)
    if panel.style is Style.LOG_LINES and y_size > 0:
        peak = y_size / y_unit
        axes.set(yscale="log", ylim=(_LOG_AXIS_DEPTH * peak, 2 * peak))
    if panel.ticks:
        _label_categories(axes, panel.ticks)
    if len(columns) > 1:
        names = [escape_mathtext(name) for name in artist_by_column]
        axes.legend(artist_by_column.values(), names, loc="upper left", bbox_to_anchor=(1, 1))
    return artist_by_run
