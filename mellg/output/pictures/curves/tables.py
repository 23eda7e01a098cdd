"""Panels of the columns of table.csv: row by row, or one row of each run of a sweep."""

from collections.abc import Callable, Sequence

import numpy as np

from mellg.arrays import Floats
from mellg.output.pictures.charts.panels import Curve, Panel, Style
from mellg.output.pictures.curves.abscissa import abscissa_for
from mellg.output.pictures.curves.columns import (
    CHARGE,
    DISPLACEMENT,
    ENERGY,
    FIELD,
    MAGNETISATION,
    STRAIN,
    STRESS,
    VOLTAGE,
    ColumnGroup,
    Family,
    common_columns,
    group_components,
    group_singly,
    offsets_dominate,
    significant_groups,
    split_by_scale,
    varying_columns,
)
from mellg.output.pictures.curves.ensembles import ensemble_panels, is_ensemble
from mellg.output.pictures.curves.selection import Entry, require_column
from mellg.output.pictures.quantities import Quantity, column_quantity
from mellg.output.store.stored_run import StoredRun
from mellg.output.store.table import Table

_DEFAULT_FAMILIES = (MAGNETISATION, DISPLACEMENT, VOLTAGE, CHARGE)
# A run in time has the last three only if its case asks for them, so they are then wanted.
_TIME_SERIES_FAMILIES = (*_DEFAULT_FAMILIES, FIELD, STRAIN, STRESS)


def _column(entry: Entry, name: str) -> Floats:
    return require_column(entry.run, entry.run.table, name)


def names_swept_key(entries: Sequence[Entry], x: str | None) -> bool:
    """Return whether `x` is meant as a key that a sweep varies: it is dotted, and is no column."""
    return x is not None and "." in x and x not in entries[0].run.table


def requested_groups(
    entries: Sequence[Entry], columns: Sequence[str], overlaid: bool
) -> list[ColumnGroup]:
    """Group the columns that the user named into panels, and refuse any that a run lacks.

    Components of one quantity share a panel, unless runs are `overlaid` and need the colours.
    """
    for entry in entries:
        for name in columns:
            _column(entry, name)
    if overlaid:
        return group_singly(columns)
    return group_components(columns)


def _energy_group(tables: Sequence[Table], overlaid: bool) -> ColumnGroup:
    """Return the energies that are not zero throughout; for overlaid runs, only the total."""
    nonzero = []
    for group in significant_groups(tables, [ENERGY]):
        nonzero += [name for name in group.names if any(table[name].any() for table in tables)]
    if overlaid or not nonzero:
        return ColumnGroup(ENERGY.title, ["E_total"])
    return ColumnGroup(ENERGY.title, nonzero)


def _default_groups(
    tables: Sequence[Table], overlaid: bool, families: Sequence[Family] = _DEFAULT_FAMILIES
) -> list[ColumnGroup]:
    """Return panels for those columns of the families that are more than noise, and for energy."""
    groups = []
    for title, names in significant_groups(tables, families):
        if overlaid:
            groups += group_singly(varying_columns(tables, names) or names)
        else:
            groups += split_by_scale(tables, title, names)
    return [*groups, _energy_group(tables, overlaid)]


def ordinate_for(run: StoredRun, title: str, names: Sequence[str]) -> Quantity:
    """Return the quantity on the y axis: that of a single column, or the title of several."""
    first = column_quantity(names[0], run.info.get("case"))
    if len(names) == 1:
        return first
    return Quantity(title, first.unit)


def row_panels(
    entries: Sequence[Entry],
    columns: Sequence[str],
    x: str,
    style: Style = Style.LINES,
    families: Sequence[Family] = _DEFAULT_FAMILIES,
) -> list[Panel]:
    """Return panels of every row of the runs' tables, against the column `x`.

    They show the named `columns`, or else the energies and those of `families` that matter.
    """
    tables = [entry.run.table for entry in entries]
    first_run = entries[0].run
    overlaid = len(entries) > 1
    if columns:
        groups = requested_groups(entries, columns, overlaid)
    else:
        groups = _default_groups(tables, overlaid, families)
    x_quantity = column_quantity(x, first_run.info.get("case"))
    panels = []
    for title, names in groups:
        curves = [
            Curve(entry.label, name, _column(entry, x), _column(entry, name))
            for entry in entries
            for name in names
        ]
        if not columns and title == ENERGY.title and offsets_dominate(tables, names):
            title = "change of energy"
            curves = [curve.change_from_start() for curve in curves]
        panels.append(Panel(x_quantity, ordinate_for(first_run, title, names), curves, style))
    return panels


def one_row_panels(
    entries: Sequence[Entry],
    columns: Sequence[str],
    key: str | None,
    row_index: Callable[[StoredRun], int] = lambda run: -1,
) -> list[Panel]:
    """Return panels of one row of each run, by default the last, against a key of the sweep."""
    axis = abscissa_for(entries, key)
    table = {}  # with a row for each run
    for name in common_columns([entry.run.table for entry in entries]):
        table[name] = np.array([entry.run.table[name][row_index(entry.run)] for entry in entries])
    entries_by_curve = axis.entries_by_curve()
    overlaid = len(entries_by_curve) > 1
    if columns:
        groups = requested_groups(entries, columns, overlaid)
    else:
        groups = _default_groups([table], overlaid)
    panels = []
    for title, names in groups:
        curves = [
            Curve(label, name, axis.positions[indices], table[name][indices])
            for label, indices in entries_by_curve.items()
            for name in names
        ]
        panels.append(axis.panel(ordinate_for(entries[0].run, title, names), curves))
    return panels


def time_series_panels(
    entries: Sequence[Entry], columns: Sequence[str], x: str | None
) -> list[Panel]:
    """Return the panels of runs in time: their curves, their statistics, or their last rows."""
    if is_ensemble(entries, x):
        return ensemble_panels(entries, columns, x)
    if names_swept_key(entries, x):
        return one_row_panels(entries, columns, x)
    return row_panels(entries, columns, x or "t", families=_TIME_SERIES_FAMILIES)


def _before_and_after_panels(entry: Entry, columns: Sequence[str]) -> list[Panel]:
    """Return panels that join each initial value of one run to its value in equilibrium."""
    if columns:
        groups = requested_groups([entry], columns, overlaid=False)
    else:
        groups = _default_groups([entry.run.table], overlaid=False)
    ticks = ("initial", "equilibrium")
    panels = []
    for title, names in groups:
        curves = [Curve("", name, np.arange(2.0), _column(entry, name)[[0, -1]]) for name in names]
        y = ordinate_for(entry.run, title, names)
        panels.append(Panel(Quantity(""), y, curves, Style.MARKED_LINES, ticks))
    return panels


def equilibrium_panels(
    entries: Sequence[Entry], columns: Sequence[str], x: str | None
) -> list[Panel]:
    """Return the panels of relaxed states: one before and after, or several against a sweep."""
    if x is None and len(entries) == 1:
        return _before_and_after_panels(entries[0], columns)
    if x is None or names_swept_key(entries, x):
        return one_row_panels(entries, columns, x)
    return row_panels(entries, columns, x or "t")
