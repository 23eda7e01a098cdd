"""Eigenmodes as points coloured by their magnetic fraction, joined into branches over a sweep."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.output.analysis.branches import continuations
from mellg.output.pictures.charts.panels import Curve, Panel, Style
from mellg.output.pictures.curves.abscissa import Abscissa, abscissa_for
from mellg.output.pictures.curves.selection import Entry, require_column, swept_keys
from mellg.output.pictures.quantities import column_quantity


class _Mode(NamedTuple):
    """One mode of one run of the plot, by their indices."""

    entry: int
    number: int


def _column(entry: Entry, name: str) -> Floats:
    return require_column(entry.run, entry.run.modes, name)


def _mode_curve(entry: Entry, label: str, name: str, x: Floats) -> Curve:
    """Return one column of a run's modes as points at `x`, coloured by the magnetic fraction."""
    return Curve(label, name, x, _column(entry, name), _column(entry, "magnetic_fraction"))


def _single_run_panels(entry: Entry, columns: Sequence[str], x: str) -> list[Panel]:
    """Return a panel for each column of one run's modes, against the column `x`."""
    positions = _column(entry, x)
    panels = []
    for name in columns:
        curve = _mode_curve(entry, "", name, positions)
        panels.append(Panel(column_quantity(x), column_quantity(name), [curve], Style.POINTS))
    return panels


def _branch_segments(entries: Sequence[Entry], axis: Abscissa) -> list[tuple[_Mode, _Mode]]:
    """Pair each mode with its continuation in the next run along a numeric axis."""
    if axis.ticks:
        return []
    segments = []
    for indices in axis.entries_by_curve().values():
        for left, right in pairwise(indices):
            for before, after in continuations(entries[left].run, entries[right].run):
                segments.append((_Mode(left, before), _Mode(right, after)))
    return segments


def _sweep_panels(entries: Sequence[Entry], columns: Sequence[str], key: str | None) -> list[Panel]:
    """Return a panel for each column of the runs' modes, against a key that the sweep varies."""
    axis = abscissa_for(entries, key)
    positions = [
        np.full(len(_column(entry, "mode")), position)
        for entry, position in zip(entries, axis.positions, strict=True)
    ]
    segments = _branch_segments(entries, axis)
    panels = []
    for name in columns:
        curves = [
            _mode_curve(entry, label, name, x)
            for entry, label, x in zip(entries, axis.curve_labels, positions, strict=True)
        ]
        links = []
        for segment in segments:
            ends = [(curves[entry].x[number], curves[entry].y[number]) for entry, number in segment]
            links.append(np.array(ends))
        y = column_quantity(name)
        panels.append(Panel(axis.quantity, y, curves, Style.POINTS, axis.ticks, links=links))
    return panels


def mode_panels(entries: Sequence[Entry], columns: Sequence[str], x: str | None) -> list[Panel]:
    """Return the panels of eigenmodes: of one run by their number, or of several as branches."""
    if len(entries) == 1 and x not in swept_keys(entries):
        return _single_run_panels(entries[0], columns or ("frequency", "linewidth"), x or "mode")
    return _sweep_panels(entries, columns or ("frequency",), x)
