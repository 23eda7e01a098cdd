"""The runs that a plot shows, and their labels."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.output.pictures.quantities import key_quantity
from mellg.output.store.kinds import ResultKind, kind_of
from mellg.output.store.stored_run import RunOrFolder, StoredRun, folder_of
from mellg.output.store.sweeps import SWEEP_FILE, SweepPoint, as_text, read_points
from mellg.output.store.table import DISPERSION_FILE, MODES_FILE, TABLE_FILE, Table


@dataclass(frozen=True)
class Entry:
    """One run of a plot, with its label in the legend and its point of a sweep, if it has one."""

    run: StoredRun
    label: str
    point: SweepPoint | None = None


class Selection(NamedTuple):
    """The runs of a plot, and the folder that its file goes to by default."""

    entries: list[Entry]
    folder: Path


def require_column(run: StoredRun, table: Table, name: str) -> Floats:
    """Return a column of one of the run's tables, or refuse its name and list the others."""
    if name not in table:
        cause = f"it has no column {name!r}"
        raise InputError(str(run.folder), cause, f"It has {', '.join(table)}.")
    return table[name]


def sweep_label(values: Mapping[str, Any], run: StoredRun) -> str:
    """Return a label such as "applied field By = 2 mT" for values by their dotted keys."""
    case = run.info.get("case", {})
    return ", ".join(
        f"{key_quantity(key, case).name} = {as_text(value)}" for key, value in values.items()
    )


def swept_keys(entries: Sequence[Entry]) -> list[str]:
    """Return the varied keys if every run is a point of a sweep over the same keys, or else []."""
    key_lists = set()
    for entry in entries:
        if entry.point is None:
            return []
        key_lists.add(tuple(entry.point.values))
    if len(key_lists) != 1:
        return []
    return list(key_lists.pop())


def _has_table(run: StoredRun) -> bool:
    return (run.folder / TABLE_FILE).exists()


def _is_done_with_table(run: StoredRun) -> bool:
    return run.status == "done" and _has_table(run)


def _is_done_with_modes(run: StoredRun) -> bool:
    return run.status == "done" and (run.folder / MODES_FILE).exists()


def _has_dispersion_rows(run: StoredRun) -> bool:
    return (run.folder / DISPERSION_FILE).exists() and len(run.dispersion["point"]) > 0


# An unfinished run in time is worth seeing; half a search for an equilibrium is not.
_READY_TO_PLOT: Mapping[ResultKind, Callable[[StoredRun], bool]] = {
    ResultKind.TIME_SERIES: _has_table,
    ResultKind.EQUILIBRIUM: _is_done_with_table,
    ResultKind.LOAD_PATH: _has_table,
    ResultKind.MODES: _is_done_with_modes,
    ResultKind.DISPERSION: _has_dispersion_rows,
    ResultKind.FREQUENCY_RESPONSE: _is_done_with_table,
    ResultKind.ENERGY_PATH: _is_done_with_table,
}


def _has_results(run: StoredRun) -> bool:
    return _READY_TO_PLOT[kind_of(run.info)](run)


def _sweep_entries(folder: Path) -> list[Entry]:
    """Return an entry for each point of a sweep that has results."""
    entries = []
    for point in read_points(folder):
        run = point.run
        if run is not None and _has_results(run):
            entries.append(Entry(run, sweep_label(point.values, run), point))
    if not entries:
        raise InputError(str(folder), "no point of this sweep has results")
    return entries


def _points_by_name(folder: Path) -> dict[str, SweepPoint]:
    """Return the points of the sweep in this folder, if it is one, by their folders' names."""
    if not (folder / SWEEP_FILE).exists():
        return {}
    return {point.folder.name: point for point in read_points(folder)}


def _run_entry(folder: Path, points_in: Callable[[Path], Mapping[str, SweepPoint]]) -> Entry:
    """Return the entry of one run. It is labelled by its varied values, or else by its folder."""
    run = StoredRun(folder)
    if not _has_results(run):
        raise InputError(str(folder), f"it has no results: its status is {run.status}")
    point = points_in(run.folder.parent).get(run.folder.name)
    if point is None:
        return Entry(run, run.folder.name)
    return Entry(run, sweep_label(point.values, run), point)


def as_list(sources: RunOrFolder | Iterable[RunOrFolder]) -> list[RunOrFolder]:
    """Return one run or folder, or several, as a list."""
    if isinstance(sources, str | PathLike | StoredRun):
        return [sources]
    return list(sources)


def select_runs(sources: RunOrFolder | Iterable[RunOrFolder]) -> Selection:
    """Open the runs to plot, afresh. A sweep stands for those of its points that have results.

    The plot goes to the first source's folder, or to the sweep's for several of its points.
    """
    folders = [folder_of(source) for source in as_list(sources)]
    if not folders:
        raise InputError("", "there are no runs to plot")
    points_in = cache(_points_by_name)  # many runs may share one sweep.json
    entries: list[Entry] = []
    for folder in folders:
        if (folder / SWEEP_FILE).exists():
            entries += _sweep_entries(folder)
        else:
            entries.append(_run_entry(folder, points_in))

    labels_repeat = len({entry.label for entry in entries}) < len(entries)
    if labels_repeat:
        entries = [
            Entry(entry.run, f"{entry.run.folder.parent.name}/{entry.label}") for entry in entries
        ]
    parents = {entry.run.folder.parent for entry in entries}
    from_one_sweep = len(parents) == 1 and all(entry.point for entry in entries)
    if from_one_sweep and len(folders) > 1:
        return Selection(entries, folders[0].parent)
    return Selection(entries, folders[0])
