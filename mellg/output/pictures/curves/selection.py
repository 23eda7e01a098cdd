"""The runs that a plot shows: their names, and what differs between them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.output.pictures.quantities import Quantity, of_key
from mellg.output.results import Location, Run
from mellg.output.sweeps import SWEEP_FILE, SweepPoint, as_text, read_points
from mellg.output.table import DISPERSION_FILE, MODES_FILE, TABLE_FILE

type Source = Location | Run


@dataclass(frozen=True)
class Entry:
    run: Run
    label: str
    point: SweepPoint | None = None


@dataclass(frozen=True)
class Abscissa:
    """A place on the x axis for each entry, and the name of the curve that it belongs to."""

    quantity: Quantity
    places: Floats
    groups: list[str]
    ticks: Sequence[str] = ()

    def members(self) -> dict[str, list[int]]:
        """The entries of each curve, from left to right."""
        order = np.argsort(self.places, kind="stable").tolist()
        return {g: [i for i in order if self.groups[i] == g] for g in dict.fromkeys(self.groups)}


def described(values: Mapping[str, Any], run: Run) -> str:
    case = run.info.get("case", {})
    return ", ".join(f"{of_key(key, case).name} = {as_text(v)}" for key, v in values.items())


def _has_results(run: Run) -> bool:
    """An unfinished run in time is worth seeing; half a search for an equilibrium is not."""
    if run.info["command"] == "dispersion":
        return (run.folder / DISPERSION_FILE).exists() and len(run.dispersion["point"]) > 0
    if run.info["command"] in ("relax", "response", "modes", "barrier") and run.status != "done":
        return False
    return (run.folder / (MODES_FILE if run.info["command"] == "modes" else TABLE_FILE)).exists()


def _of_sweep(folder: Path) -> list[Entry]:
    started = [(point.run, point) for point in read_points(folder)]
    entries = [
        Entry(run, described(p.values, run), p) for run, p in started if run and _has_results(run)
    ]
    if not entries:
        raise InputError(str(folder), "no point of this sweep has results")
    return entries


def select(sources: Source | Iterable[Source]) -> tuple[list[Entry], Path]:
    """The runs, and the folder where their picture goes unless the user says otherwise."""

    @cache
    def points_in(folder: Path) -> Mapping[str, SweepPoint]:
        points = read_points(folder) if (folder / SWEEP_FILE).exists() else []
        return {point.folder.name: point for point in points}

    given = [sources] if isinstance(sources, str | PathLike | Run) else list(sources)
    folders = [source.folder if isinstance(source, Run) else Path(source) for source in given]
    if not folders:
        raise InputError("", "there are no runs to plot")
    entries: list[Entry] = []
    for folder in folders:
        if (folder / SWEEP_FILE).exists():
            entries += _of_sweep(folder)
            continue
        run = Run(folder)
        if not _has_results(run):
            raise InputError(str(folder), f"it has no results: its status is {run.status}")
        point = points_in(run.folder.parent).get(run.folder.name)
        label = described(point.values, run) if point else run.folder.name
        entries.append(Entry(run, label, point))
    if len({entry.label for entry in entries}) < len(entries):
        entries = [Entry(entry.run, _longer_name(entry)) for entry in entries]
    parents = {entry.run.folder.parent for entry in entries}
    one_sweep = len(folders) > 1 and len(parents) == 1 and all(entry.point for entry in entries)
    return entries, folders[0].parent if one_sweep else folders[0]


def _longer_name(entry: Entry) -> str:
    return f"{entry.run.folder.parent.name}/{entry.label}"


def _numbers(key: str, values: list[Any]) -> tuple[str, Floats] | None:
    """The key and values themselves; or, of vectors, those of the one component that differs."""
    try:
        array = np.array(values)
    except ValueError:
        return None
    if array.dtype.kind not in "if":
        return None
    if array.ndim == 1:
        return key, array.astype(float)
    if len(differing := np.argwhere(np.ptp(array, axis=0) > 0)) != 1:
        return None
    return ".".join([key, *map(str, differing[0])]), array[:, *differing[0]].astype(float)


def abscissa(entries: Sequence[Entry], key: str | None) -> Abscissa:
    """The varied `key`, by default the one with the most values. Other runs stand side by side."""
    points = [entry.point for entry in entries if entry.point]
    alike = len(points) == len(entries) and len({tuple(p.values) for p in points}) == 1
    keys = list(points[0].values) if alike else []
    if key is not None and key not in keys:
        fix = f"It varies {', '.join(keys)}." if keys else "Leave it out."
        raise InputError("x", f"{key!r} is not a key that a sweep varies here", fix)
    if not keys:
        labels = [entry.label for entry in entries]
        return Abscissa(Quantity(""), np.arange(float(len(labels))), [""] * len(labels), labels)
    key = key or max(keys, key=lambda name: len({repr(p.values[name]) for p in points}))
    run, case = entries[0].run, entries[0].run.info.get("case", {})
    groups = [described({k: v for k, v in p.values.items() if k != key}, run) for p in points]
    if found := _numbers(key, [point.resolved[key] for point in points]):
        return Abscissa(of_key(found[0], case), found[1], groups)
    names = [as_text(point.values[key]) for point in points]
    ticks = list(dict.fromkeys(names))
    places = np.array([float(ticks.index(name)) for name in names])
    return Abscissa(Quantity(of_key(key, case).name), places, groups, ticks)
