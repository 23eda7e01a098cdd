"""Panels laid out in a figure, and figures as the contents of files.

A figure here belongs to no window, so the user's backend is neither needed nor changed.
"""

import io
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from math import ceil

import matplotlib
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from mellg.output.pictures.charts.drawing import draw_panel, escape_mathtext
from mellg.output.pictures.charts.panels import Curve, Panel

_DPI = 110
_MAX_STACKED_PANELS = 4  # more are laid out in a grid
_GRID_COLUMNS = 3

_MAX_LEGEND_ENTRIES = 20  # of more runs, the legend names an evenly spaced choice
_MAX_LEGEND_COLUMNS = 5
_CHARACTERS_PER_INCH = 10
_LEGEND_HANDLE_CHARACTERS = 8  # the width of an entry's line and padding


def text_settings(*, parse_math: bool) -> AbstractContextManager[None]:
    """Return a context in which text is drawn without LaTeX, whatever the user's settings are."""
    return matplotlib.rc_context({"text.usetex": False, "text.parse_math": parse_math})


def figure_as_file(figure: Figure, suffix: str) -> bytes:
    """Return the contents of a file of the figure, in the format of a suffix such as ".png"."""
    content = io.BytesIO()
    figure.savefig(content, format=suffix.lstrip(".").lower(), dpi=_DPI)
    return content.getvalue()


def _run_labels(curves: Iterable[Curve]) -> list[str]:
    """Return the distinct labels of the curves' runs, in order of appearance."""
    return list(dict.fromkeys(curve.run for curve in curves))


def _add_colour_bar(figure: Figure) -> None:
    """Add one colour bar for the magnetic fraction, if any panel has points coloured by it."""
    for axes in figure.axes:
        for collection in axes.collections:
            if collection.get_array() is not None:
                figure.colorbar(collection, ax=figure.axes, label="magnetic fraction", aspect=30)
                return


def _add_run_legend(figure: Figure, runs: list[str], artists: Mapping[str, Artist]) -> None:
    """Add a legend of the runs above the panels, in as many columns as fit."""
    stride = ceil(len(runs) / _MAX_LEGEND_ENTRIES)
    named = runs[::stride]
    entry_width = max(map(len, named)) + _LEGEND_HANDLE_CHARACTERS
    fitting = int(figure.get_figwidth() * _CHARACTERS_PER_INCH) // entry_width
    figure.legend(
        [artists[run] for run in named],
        [escape_mathtext(run) for run in named],
        loc="outside upper center",
        ncols=max(1, min(_MAX_LEGEND_COLUMNS, fitting)),
    )


def _compose_figure(panels: Sequence[Panel]) -> Figure:
    """Return a figure of the panels, in which a run has the same colour throughout."""
    if len(panels) > _MAX_STACKED_PANELS:
        columns = _GRID_COLUMNS
        rows = ceil(len(panels) / columns)
        inches = (14.0, 2.6 * rows + 0.6)
    else:
        columns = 1
        rows = len(panels)
        inches = (7.5, 2.1 * rows + 2)
    figure = Figure(figsize=inches, layout="constrained")
    labels = _run_labels(curve for panel in panels for curve in panel.curves)
    runs = [label for label in labels if label]

    artists: dict[str, Artist] = {}
    for first_cell, panel in enumerate(panels, start=1):
        last_cell = first_cell
        if panel is panels[-1]:  # it fills the rest of its row
            last_cell = rows * columns
        axes = figure.add_subplot(rows, columns, (first_cell, last_cell))
        panel_runs = runs
        if not all(curve.run for curve in panel.curves):  # it is not drawn run by run
            panel_runs = _run_labels(panel.curves)
        for run, artist in draw_panel(axes, panel, panel_runs).items():
            artists.setdefault(run, artist)
    _add_colour_bar(figure)
    if len(runs) > 1:
        _add_run_legend(figure, runs, artists)
    return figure


def panels_as_file(panels: Sequence[Panel], suffix: str) -> bytes:
    """Draw the panels, and return the contents of a file with this suffix."""
    with text_settings(parse_math=True):
        return figure_as_file(_compose_figure(panels), suffix)
