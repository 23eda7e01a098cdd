"""Hysteresis loops: the columns that vary along a path, against each load that it varies."""

from collections.abc import Sequence

import numpy as np

from mellg.errors import InputError
from mellg.output.pictures.charts.panels import Curve, Panel, Style
from mellg.output.pictures.curves.columns import (
    CHARGE,
    MAGNETISATION,
    STRAIN,
    STRESS,
    VOLTAGE,
    ColumnGroup,
    Family,
    family_of,
    group_singly,
    offsets_dominate,
    significant_groups,
    split_by_scale,
    varying_columns,
)
from mellg.output.pictures.curves.selection import Entry
from mellg.output.pictures.curves.tables import (
    names_swept_key,
    one_row_panels,
    ordinate_for,
    requested_groups,
    row_panels,
)
from mellg.output.pictures.path_loads import PathLoad, independent_loads
from mellg.output.pictures.quantities import Quantity
from mellg.output.store.table import Table

_M_ALONG_FIELD = "m along the field"
# A tensor's component is left out if its range is below this fraction of the largest. The
# asymmetry of a mesh alone gives less.
_MINOR_COMPONENT = 0.02


def _load_name(load: PathLoad) -> str:
    """Return the last word of a load's key, such as "B" or "voltage"."""
    return load.key.rpartition(".")[2]


def _is_tensor(names: Sequence[str]) -> bool:
    return family_of(names[0]) in (STRAIN, STRESS)


def _table_with_projection(entry: Entry, load: PathLoad) -> Table:
    """Return the run's table, with a column for m along the load if that is an oblique field."""
    table = entry.run.table
    if load.direction is None or not table["m_max"].any():
        return table
    m = np.column_stack([table[f"m{axis}"] for axis in "xyz"])
    return table | {_M_ALONG_FIELD: m @ load.direction}


def _responding_families(loads: Sequence[PathLoad]) -> list[Family]:
    """Return the families of columns that respond to these loads, rather than repeat them."""
    names = {_load_name(load) for load in loads}
    families = [MAGNETISATION, STRAIN, CHARGE]
    if names & {"displacement", "eigenstrain"}:
        families.append(STRESS)
    if "voltage" not in names:
        families.append(VOLTAGE)
    return families


def _default_groups(tables: Sequence[Table], families: Sequence[Family]) -> list[ColumnGroup]:
    """Return panels for the columns that vary; if none does, for the constant ones or E_total."""
    groups = []
    if all(_M_ALONG_FIELD in table for table in tables):
        groups += group_singly([_M_ALONG_FIELD])
    significant = significant_groups(tables, families)
    for title, names in significant:
        if _is_tensor(names):
            varying = varying_columns(tables, names, _MINOR_COMPONENT)
            if varying:
                groups.append(ColumnGroup(title, varying))
        else:
            varying = varying_columns(tables, names)
            if varying:
                groups += split_by_scale(tables, title, varying)
    return groups or significant or group_singly(["E_total"])


def _common_loads(paths: Sequence[Sequence[PathLoad]]) -> list[list[PathLoad]]:
    """For each load that every run's path varies, return a list of it with an item for each run."""
    loads_by_key: dict[str, list[PathLoad]] = {}
    for path in paths:
        for load in path:
            loads_by_key.setdefault(load.key, []).append(load)
    common = [loads for loads in loads_by_key.values() if len(loads) == len(paths)]
    if not common:
        cause = "paths of different loads do not fit in one plot"
        raise InputError("", cause, "Plot them separately.")
    return common


def _load_quantity(loads: Sequence[PathLoad]) -> Quantity:
    """Return the quantity on the x axis for one load, whose direction may differ between runs."""
    first = loads[0]
    if all(load.quantity == first.quantity for load in loads):
        return first.quantity
    return Quantity(f"{_load_name(first)} along each path", first.quantity.unit)


def _panels_against_load(
    entries: Sequence[Entry],
    loads: Sequence[PathLoad],
    requested: list[ColumnGroup],
    families: Sequence[Family],
) -> list[Panel]:
    """Return the loops against one load, which `loads` gives for each run.

    They show the `requested` columns, or else those of `families` that vary.
    """
    tables = [
        _table_with_projection(entry, load) for entry, load in zip(entries, loads, strict=True)
    ]
    panels = []
    for title, names in requested or _default_groups(tables, families):
        curves = []
        for entry, load, table in zip(entries, loads, tables, strict=True):
            x = load.values[table["point"].astype(int)]
            curves += [Curve(entry.label, name, x, table[name]) for name in names]
        if not requested and _is_tensor(names) and offsets_dominate(tables, names):
            title = f"change of {title}"
            curves = [curve.change_from_start() for curve in curves]
        y = ordinate_for(entries[0].run, title, names)
        panels.append(Panel(_load_quantity(loads), y, curves, Style.DIRECTED_LINES))
    return panels


def load_path_panels(
    entries: Sequence[Entry], columns: Sequence[str], x: str | None
) -> list[Panel]:
    """Return the panels of paths of equilibria: loops against each load, or else against `x`."""
    if names_swept_key(entries, x):
        return one_row_panels(entries, columns, x)
    if x is not None:
        return row_panels(entries, columns, x or "t", Style.DIRECTED_LINES)
    requested = requested_groups(entries, columns, overlaid=len(entries) > 1)
    paths = [independent_loads(entry.run) for entry in entries]
    families = _responding_families(paths[0])
    panels = []
    for loads in _common_loads(paths):
        panels += _panels_against_load(entries, loads, requested, families)
    return panels
