"""Statistics of runs in time that differ only in their seed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.output.results import Location, Run, open_run

_Z = 1.959964  # standard deviations that hold 95%


@dataclass(frozen=True)
class Switching:
    """The share of `count` runs that have switched at each time, and its 95% interval."""

    t: Floats
    probability: Floats
    low: Floats
    high: Floats
    count: int


def wilson_interval(share: Floats, count: int) -> tuple[Floats, Floats]:
    """Unlike ±2 standard errors, it does not vanish when no run or every run has switched."""
    middle, weight = share + _Z**2 / (2 * count), 1 + _Z**2 / count
    half = _Z * np.sqrt(share * (1 - share) / count + (_Z / (2 * count)) ** 2)
    return np.clip((middle - half) / weight, 0, share), np.clip((middle + half) / weight, share, 1)


def samples(runs: Sequence[Run], column: str) -> tuple[Floats, Floats]:
    """The first run's times as far as all runs have got, and a row of values for each run."""
    for run in runs:
        if run.info["command"] != "run" or column not in run.table:
            cause = f"it is not a run in time with a column {column!r}"
            raise InputError(str(run.folder), cause, f"It has {', '.join(run.table)}.")
    t = runs[0].table["t"]
    t = t[t <= min(run.table["t"][-1] for run in runs)]
    return t, np.array([np.interp(t, run.table["t"], run.table[column]) for run in runs])


def switching(runs: Iterable[Run | Location], column: str | None = None) -> Switching:
    """A run has switched while its mean m points away from where it started.

    With a `column`, such as "mz" or "free_mx", that is while it has the other sign than at first.
    """
    if isinstance(runs, str | PathLike | Run):
        fix = "Give a list of runs or of their folders, such as `sweep` returns."
        raise InputError("runs", "it is one folder, not an ensemble", fix)
    opened = [run if isinstance(run, Run) else open_run(run) for run in runs]
    if not opened:
        raise InputError("runs", "there are none")
    parts = [samples(opened, name) for name in ([column] if column else ["mx", "my", "mz"])]
    overlap = np.sum([values * values[:, :1] for _, values in parts], axis=0)
    if (overlap[:, 0] < 1e-12).any() and (column is None or not overlap[:, 0].all()):
        raise InputError(column or "m", "its mean starts at zero, so it has no side to switch from")
    share = (overlap < 0).mean(axis=0)
    return Switching(parts[0][0], share, *wilson_interval(share, len(opened)), len(opened))
