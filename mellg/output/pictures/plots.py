"""Curves from the tables of runs: which ones, for each kind of run."""

from collections.abc import Iterable, Sequence
from itertools import pairwise, product
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.output.branches import continuations
from mellg.output.convergence import CONVERGENCE_FILE, Convergence
from mellg.output.pictures.curves import columns as kinds
from mellg.output.pictures.curves.bands import band_panels
from mellg.output.pictures.curves.barriers import barrier_panels
from mellg.output.pictures.curves.charts import Curve, Panel, as_file
from mellg.output.pictures.curves.columns import Groups, Table
from mellg.output.pictures.curves.convergence import convergence_panels
from mellg.output.pictures.curves.ensembles import ensemble_panels, is_ensemble
from mellg.output.pictures.curves.loops import loop_panels
from mellg.output.pictures.curves.responses import response_picture
from mellg.output.pictures.curves.selection import Entry, Source, abscissa, select
from mellg.output.pictures.curves.spectrum import FEWEST_ROWS, amplitude_spectrum
from mellg.output.pictures.destination import destination, write_picture
from mellg.output.pictures.quantities import Quantity, of_column
from mellg.output.results import Location, Run
from mellg.runtime.log import pretty

_USUAL = (kinds.M, kinds.U, kinds.VOLTAGE, kinds.CHARGE)
_ON_REQUEST = (kinds.FIELD, kinds.STRAIN, kinds.STRESS)  # in the table of a run in time


def _column(entry: Entry, name: str) -> Floats:
    table = entry.run.modes if entry.run.info["command"] == "modes" else entry.run.table
    if name not in table:
        cause = f"it has no column {name!r}"
        raise InputError(str(entry.run.folder), cause, f"It has {', '.join(table)}.")
    return table[name]


def _chosen(entries: Sequence[Entry], columns: Sequence[str], overlaid: bool) -> Groups:
    """Columns of one kind share a panel, unless colour is needed to tell runs apart."""
    for entry, name in product(entries, columns):
        _column(entry, name)
    return [(name, [name]) for name in columns] if overlaid else kinds.by_kind(columns)


def _usual(tables: Sequence[Table], timed: bool, overlaid: bool) -> Groups:
    """The means, the electrodes and the energies, as far as they are more than noise."""
    groups: Groups = []
    for title, names in kinds.present(tables, _USUAL + _ON_REQUEST * timed):
        if overlaid:
            groups += [(name, [name]) for name in kinds.moving(tables, names) or names]
        else:
            groups += kinds.legible(tables, title, names)
    energies = [name for _, names in kinds.present(tables, [kinds.ENERGY]) for name in names]
    used = [name for name in energies if any(table[name].any() for table in tables)]
    return [*groups, ("energy", used if used and not overlaid else ["E_total"])]


def _ordinate(entry: Entry, title: str, columns: Sequence[str]) -> Quantity:
    first = of_column(columns[0], entry.run.info.get("case"))
    return Quantity(title, first.unit) if len(columns) > 1 else first


def _row_panels(entries: Sequence[Entry], columns: Sequence[str], x: str) -> list[Panel]:
    tables, overlaid, info = [e.run.table for e in entries], len(entries) > 1, entries[0].run.info
    groups = _chosen(entries, columns, overlaid) or _usual(
        tables, info["command"] == "run", overlaid
    )
    panels = []
    for title, names in groups:
        curves = [Curve(e.label, n, _column(e, x), _column(e, n)) for e in entries for n in names]
        if not columns and title == "energy" and kinds.offsets_dominate(tables, names):
            title, curves = "change of energy", [curve.from_start() for curve in curves]
        style: Literal["path", "line"] = "path" if info["command"] == "hysteresis" else "line"
        up = _ordinate(entries[0], title, names)
        panels.append(Panel(of_column(x, info.get("case")), up, curves, style))
    return panels


def _before_and_after(entry: Entry, columns: Sequence[str]) -> list[Panel]:
    panels, ticks = [], ("initial", "equilibrium")
    for title, names in _chosen([entry], columns, False) or _usual([entry.run.table], False, False):
        curves = [Curve("", name, np.arange(2.0), _column(entry, name)[[0, -1]]) for name in names]
        panels.append(Panel(Quantity(""), _ordinate(entry, title, names), curves, "joined", ticks))
    return panels


def _telling_row(run: Run) -> int:
    return run.info["results"]["saddle"] if run.info["command"] == "barrier" else -1


def _last_row_panels(
    entries: Sequence[Entry], columns: Sequence[str], key: str | None
) -> list[Panel]:
    axis, panels, tables = abscissa(entries, key), [], [entry.run.table for entry in entries]
    members, shared = axis.members(), [n for n in tables[0] if all(n in t for t in tables)]
    last, overlaid = (
        {n: np.array([e.run.table[n][_telling_row(e.run)] for e in entries]) for n in shared},
        len(members) > 1,
    )
    for title, names in _chosen(entries, columns, overlaid) or _usual([last], False, overlaid):
        curves = [
            Curve(group, name, axis.places[chosen], last[name][chosen])
            for group, chosen in members.items()
            for name in names
        ]
        up = _ordinate(entries[0], title, names)
        panels.append(
            Panel(axis.quantity, up, curves, "points" if axis.ticks else "joined", axis.ticks)
        )
    return panels


def _mode_panels(entries: Sequence[Entry], columns: Sequence[str], x: str | None) -> list[Panel]:
    ticks: Sequence[str] = ()
    joined: list[tuple[tuple[int, int], ...]] = []  # two of (entry, mode)
    if len(entries) == 1 and x not in (entries[0].point.values if entries[0].point else ()):
        across, groups, places = of_column(x or "mode"), [""], [_column(entries[0], x or "mode")]
        columns = columns or ("frequency", "linewidth")
    else:
        axis = abscissa(entries, x)
        across, groups, ticks = axis.quantity, axis.groups, axis.ticks
        counts = [len(_column(entry, "mode")) for entry in entries]
        places = [np.full(count, at) for count, at in zip(counts, axis.places, strict=True)]
        for a, b in (
            pair for row in axis.members().values() for pair in pairwise(row) if not ticks
        ):
            joined += [((a, i), (b, j)) for i, j in continuations(entries[a].run, entries[b].run)]
    panels = []
    for name in columns or ("frequency",):
        curves = [
            Curve(group, name, at, _column(entry, name), _column(entry, "magnetic_fraction"))
            for entry, group, at in zip(entries, groups, places, strict=True)
        ]
        links = [np.array([(curves[e].x[n], curves[e].y[n]) for e, n in ends]) for ends in joined]
        panels.append(Panel(across, of_column(name), curves, "points", ticks, links=links))
    return panels


def _spectrum(entry: Entry, name: str) -> Curve:
    where, command = str(entry.run.folder), entry.run.info["command"]
    if command != "run":
        raise InputError(where, f"a spectrum needs a run in time, and this is from `{command}`")
    t, values = _column(entry, "t"), _column(entry, name)
    if len(t) < FEWEST_ROWS:
        cause = f"a spectrum needs {FEWEST_ROWS} rows or more, and the table has {len(t)}"
        raise InputError(where, cause, "Lower output.table_every, or run for longer.")
    if not (np.isfinite(values).all() and (np.diff(t) > 0).all()):
        raise InputError(where, f"a spectrum needs rising times and finite values of {name}")
    return Curve(entry.label, name, *amplitude_spectrum(t, values))


def _spectrum_panel(entries: Sequence[Entry], name: str) -> Panel:
    whole = [_spectrum(entry, name) for entry in entries]
    # Rows are usually far denser than the motion needs, and leave most of the range empty.
    end = 1.5 * max(curve.x[curve.y >= 1e-3 * curve.y.max()][-1] for curve in whole)
    curves = [Curve(c.run, name, c.x[c.x <= end], c.y[c.x <= end]) for c in whole]
    peak = pretty(whole[0].x[whole[0].y.argmax()], "Hz")
    title = f"highest peak at {peak}" if len(whole) == 1 and whole[0].y.any() else ""
    up = Quantity(f"amplitude of {name}", of_column(name).unit)
    return Panel(of_column("frequency"), up, curves, "log", title=title)


def panels_for(
    entries: Sequence[Entry], columns: Sequence[str], x: str | None, spectrum: str | None
) -> list[Panel]:
    command, *others = dict.fromkeys(entry.run.info["command"] for entry in entries)
    if others:
        cause = f"the results of `{command}` and `{others[0]}` do not fit in one plot"
        raise InputError("", cause, "Plot them separately.")
    if spectrum is not None:
        if columns or x:
            raise InputError("spectrum", "it takes neither columns nor x")
        return [_spectrum_panel(entries, spectrum)]
    if command == "dispersion":
        return band_panels(entries, columns, x)
    if command == "modes":
        return _mode_panels(entries, columns, x)
    if command == "run" and is_ensemble(entries, x):
        return ensemble_panels(entries, columns, x)
    swept = x is not None and "." in x and x not in entries[0].run.table  # a key of a sweep
    if command == "barrier" and not columns and (swept or x is None):
        return barrier_panels(entries, x)
    if swept:
        return _last_row_panels(entries, columns, x)
    if command == "relax" and x is None:
        if len(entries) == 1:
            return _before_and_after(entries[0], columns)
        return _last_row_panels(entries, columns, None)
    if command == "hysteresis" and x is None:
        return loop_panels(entries, _chosen(entries, columns, len(entries) > 1))
    return _row_panels(entries, columns, x or ("distance" if command == "barrier" else "t"))


def plot(
    runs: Source | Iterable[Source],
    out: Location | None = None,
    *,
    columns: str | Sequence[str] = (),
    x: str | None = None,
    spectrum: str | None = None,
) -> Path:
    """Draw a run, several, a sweep or a convergence study into the file `out`; return its path.

    By default the curves suit the kind of run, and go to plot.png in its folder. `columns` and `x`
    choose others; `x` may be a key that a sweep varies. `spectrum` names a column to transform.
    """
    listed = columns if isinstance(columns, str) else ",".join(columns)
    names = listed.replace(",", " ").split()
    given = [runs] if isinstance(runs, str | PathLike | Run) else list(runs)
    studies = [
        Path(s) for s in given if not isinstance(s, Run) and Path(s, CONVERGENCE_FILE).exists()
    ]
    if studies and (len(given) > 1 or x or spectrum):
        cause = "the results of `converge` are drawn alone, and take neither x nor spectrum"
        raise InputError(str(studies[0]), cause, "Plot the runs inside it for those.")
    entries, home = ([], studies[0]) if studies else select(given)
    default = home / ("plot.png" if spectrum is None else "spectrum.png")
    path = destination(out, default, (".png", ".pdf", ".svg"))
    if {entry.run.info["command"] for entry in entries} == {"response"} and spectrum is None:
        return write_picture(path, response_picture(entries, names, x, path.suffix))
    if studies:
        panels = convergence_panels(Convergence(home), names)
    else:
        panels = panels_for(entries, names, x, spectrum)
    return write_picture(path, as_file(panels, path.suffix))
