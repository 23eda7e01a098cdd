"""Panels of curves in SI, drawn with Matplotlib."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mellg.arrays import Floats
from mellg.output.pictures.quantities import Quantity

_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<>p"
_MOST_ARROWS = 12  # on a curve
_MOST_NAMED = 20  # runs in a legend; of more, it shows some, in a range of colours


@dataclass(frozen=True)
class Curve:
    run: str
    column: str
    x: Floats
    y: Floats
    magnetic_fraction: Floats | None = None  # colours the points, which are then not joined
    band: tuple[Floats, Floats] | None = None  # the edges of a range about y

    def from_start(self) -> Curve:
        return replace(self, y=self.y - self.y[:1])


@dataclass(frozen=True)
class Panel:
    x: Quantity
    y: Quantity
    curves: Sequence[Curve]
    style: Literal["line", "joined", "path", "points", "bands", "log"] = "line"
    ticks: Sequence[str] = field(default=())  # names for x = 0, 1, ...
    title: str = ""
    links: Sequence[Floats] = field(default=())  # rows of points (x, y) to join
    marks: Sequence[tuple[float, str]] = field(default=())  # named places on the x axis


def _plain(text: str) -> str:
    """Matplotlib would read what lies between two dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _size(arrays: list[Floats]) -> float:
    values = np.abs(np.concatenate(arrays))
    return float(values[np.isfinite(values)].max(initial=0))


def _colour(index: int, count: int) -> Any:
    if count <= 10:
        return f"C{index}"
    return matplotlib.colormaps["viridis"](0.9 * index / (count - 1))


def _look(panel: Panel, curve: Curve, runs: list[str], columns: list[str]) -> dict[str, Any]:
    """Colour tells runs apart; with only one run, it is free for the columns."""
    run, column = runs.index(curve.run), columns.index(curve.column)
    alone = len(runs) == 1
    marked = panel.style in ("joined", "path", "points") or len(curve.x) == 1
    return {
        "color": _colour(column, len(columns)) if alone else _colour(run, len(runs)),
        "linestyle": "" if panel.style == "points" else _DASHES[0 if alone else column % 4],
        "marker": _MARKERS[column % len(_MARKERS)] if marked else "",
        "markersize": 6 if panel.style == "points" else 3,
        "linewidth": 1.3,
    }


def _add_arrows(axes: Axes, line: Line2D, height: float, shift: float) -> None:
    """One on each leg. They sit off its middle, where those of the way back would cover them."""
    points = np.asarray(line.get_xydata())
    moves = np.flatnonzero(np.diff(points[:, 0]))
    turns = np.flatnonzero(np.diff(np.sign(np.diff(points[:, 0])[moves]))) + 1
    for leg in np.split(moves, turns)[:_MOST_ARROWS] if len(moves) else ():
        steps = points[leg + 1] - points[leg]
        lengths = np.hypot(*(steps / [np.ptp(points[:, 0]), height or 1]).T)
        wanted = (0.2 + shift) * lengths.sum()
        at = int(np.searchsorted(lengths.cumsum(), wanted))
        tip = points[leg[at] + 1] - steps[at] * (lengths[: at + 1].sum() - wanted) / lengths[at]
        style = {"arrowstyle": "-|>", "color": line.get_color(), "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", tip, tip - 1e-3 * steps[at], arrowprops=style | {"mutation_scale": 16})


def _add_band(axes: Axes, panel: Panel, line: Line2D, low: Floats, high: Floats) -> None:
    if panel.style == "line":
        axes.fill_between(line.get_xdata(), low, high, color=line.get_color(), alpha=0.2, lw=0)
    else:
        axes.vlines(line.get_xdata(), low, high, color=line.get_color(), linewidth=1)


def _draw(axes: Axes, panel: Panel, runs: list[str]) -> dict[str, Any]:
    """Returns an artist for each run, for the figure's legend."""
    across, x_label = panel.x.readable(_size([curve.x for curve in panel.curves]))
    up, y_label = panel.y.readable(_size([curve.y for curve in panel.curves]))
    columns = list(dict.fromkeys(curve.column for curve in panel.curves))
    by_run: dict[str, Any] = {}
    by_column: dict[str, Any] = {}
    for curve in panel.curves:
        x, y = curve.x / across, curve.y / up
        artist: Any
        if curve.magnetic_fraction is None:
            (artist,) = axes.plot(x, y, **_look(panel, curve, runs, columns))
            if curve.band is not None:
                _add_band(axes, panel, artist, *(edge / up for edge in curve.band))
        else:
            marker = _MARKERS[runs.index(curve.run) % len(_MARKERS)]
            shades = curve.magnetic_fraction
            artist = axes.scatter(x, y, 22, shades, marker=marker, cmap="plasma", vmin=0, vmax=1)
            artist.set(edgecolor="black", linewidth=0.4)
            if panel.style == "bands":  # many points, which would hide each other
                artist.set(linewidth=0, sizes=[14])
        by_run.setdefault(curve.run, artist)
        by_column.setdefault(curve.column, artist)
    if panel.style == "path":
        for index, line in enumerate(axes.lines):
            _add_arrows(axes, line, float(np.ptp(axes.get_ylim())), 0.07 * (index % 4))
    for link in panel.links:
        axes.plot(*(link / [across, up]).T, color="grey", linewidth=1, zorder=0.9)
    for place, _ in panel.marks:
        axes.axvline(place / across, color="black", linewidth=0.6)
    if panel.marks:
        places, names = [x / across for x, _ in panel.marks], [name for _, name in panel.marks]
        axes.secondary_xaxis("top").set_xticks(places, names, fontsize="small")
    axes.set(xlabel=_plain(x_label), ylabel=_plain(y_label), title=_plain(panel.title))
    axes.grid(alpha=0.3)
    axes.ticklabel_format(scilimits=(-3, 5), useMathText=True)
    if panel.style == "log" and (top := _size([curve.y for curve in panel.curves]) / up):
        axes.set(yscale="log", ylim=(1e-5 * top, 2 * top))
    if panel.ticks:
        names = [_plain(name) for name in panel.ticks]
        slant = 30 if len("".join(names)) > 30 else 0
        axes.set_xticks(range(len(names)), names, rotation=slant, ha="right" if slant else "center")
        axes.set_xlim(-0.5, len(names) - 0.5)
    if len(columns) > 1:
        names = [_plain(name) for name in by_column]
        axes.legend(by_column.values(), names, loc="upper left", bbox_to_anchor=(1, 1))
    return by_run


def compose(panels: Sequence[Panel]) -> Figure:
    """A figure that belongs to no window, so the user's backend is neither needed nor changed."""
    across = 3 if len(panels) > 4 else 1
    down = -(-len(panels) // across)
    size = (14, 2.6 * down + 0.6) if across > 1 else (7.5, 2.1 * down + 2)
    figure = Figure(figsize=size, layout="constrained")
    runs = list(dict.fromkeys(curve.run for panel in panels for curve in panel.curves))
    runs = [run for run in runs if run] or runs
    legend: dict[str, Any] = {}
    for index, panel in enumerate(panels):
        cells = (index + 1, down * across if panel is panels[-1] else index + 1)
        own = runs if all(c.run for c in panel.curves) else [*{c.run: 0 for c in panel.curves}]
        legend = _draw(figure.add_subplot(down, across, cells), panel, own) | legend
    drawn = [collection for axes in figure.axes for collection in axes.collections]
    if shaded := [points for points in drawn if points.get_array() is not None]:
        figure.colorbar(shaded[0], ax=figure.axes, label="magnetic fraction", aspect=30)
    if len(runs) > 1:
        named = runs[:: -(-len(runs) // _MOST_NAMED)]
        figure.legend(
            [legend[run] for run in named],
            [_plain(run) for run in named],
            loc="outside upper center",
            ncols=max(1, min(5, int(size[0] * 10) // (max(map(len, named)) + 8))),
        )
    return figure


def as_file(panels: Sequence[Panel], suffix: str) -> bytes:
    content = io.BytesIO()
    with matplotlib.rc_context({"text.usetex": False, "text.parse_math": True}):
        compose(panels).savefig(content, format=suffix.lstrip(".").lower(), dpi=110)
    return content.getvalue()
