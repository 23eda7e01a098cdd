"""The curves of a hysteresis run: whatever moves, against each load that the path varies."""

from collections.abc import Sequence

import numpy as np

from mellg.errors import InputError
from mellg.output.pictures.curves import columns as kinds
from mellg.output.pictures.curves.charts import Curve, Panel
from mellg.output.pictures.curves.columns import Groups, Table
from mellg.output.pictures.curves.selection import Entry
from mellg.output.pictures.drives import Drive, drives
from mellg.output.pictures.quantities import Quantity, of_column

_ALONG = "m along the field"
_TENSORS = (kinds.STRAIN, kinds.STRESS)
_MINOR = 0.02  # of the largest component of a tensor; a mesh's asymmetry alone gives less


def _table(entry: Entry, drive: Drive) -> Table:
    table = entry.run.table
    if drive.axis is None or not table["m_max"].any():
        return table
    return table | {_ALONG: np.column_stack([table["m" + axis] for axis in "xyz"]) @ drive.axis}


def _usual(tables: Sequence[Table], path: Sequence[Drive]) -> Groups:
    families = [kinds.M, kinds.STRAIN, kinds.CHARGE]
    loads = {drive.load.rpartition(".")[2] for drive in path}
    families += [kinds.STRESS] * bool(loads & {"displacement", "eigenstrain"})
    families += [kinds.VOLTAGE] * ("voltage" not in loads)
    groups: Groups = [(_ALONG, [_ALONG])] * all(_ALONG in table for table in tables)
    for title, names in (found := kinds.present(tables, families)):
        if kinds.kin(names[0])[0] in _TENSORS:
            groups.append((title, kinds.moving(tables, names, _MINOR)))
        elif movers := kinds.moving(tables, names):
            groups += kinds.legible(tables, title, movers)
    return [group for group in groups if group[1]] or found or [("E_total", ["E_total"])]


def loop_panels(entries: Sequence[Entry], chosen: Groups) -> list[Panel]:
    """Of the `chosen` columns, or else of all that move."""
    paths = [drives(entry.run) for entry in entries]
    common = [
        [next((own for own in path if own.load == drive.load), None) for path in paths]
        for drive in paths[0]
    ]
    shared = [[drive for drive in row if drive] for row in common if all(row)]
    if not shared:
        cause = "paths of different loads do not fit in one plot"
        raise InputError("", cause, "Plot them separately.")
    panels = []
    for row in shared:
        tables = [_table(entry, drive) for entry, drive in zip(entries, row, strict=True)]
        across = row[0].quantity
        if any(drive.quantity != across for drive in row):
            across = Quantity(f"{row[0].load.rpartition('.')[2]} along each path", across.unit)
        for title, names in chosen or _usual(tables, paths[0]):
            curves = [
                Curve(entry.label, name, drive.values[table["point"].astype(int)], table[name])
                for entry, drive, table in zip(entries, row, tables, strict=True)
                for name in names
            ]
            if (
                not chosen
                and kinds.kin(names[0])[0] in _TENSORS
                and kinds.offsets_dominate(tables, names)
            ):
                title, curves = f"change of {title}", [curve.from_start() for curve in curves]
            first = of_column(names[0], entries[0].run.info["case"])
            up = Quantity(title, first.unit) if len(names) > 1 else first
            panels.append(Panel(across, up, curves, "path"))
    return panels
