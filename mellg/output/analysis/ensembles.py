"""Statistics of runs in time that differ only in their seed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.output.store.kinds import has_time_axis
from mellg.output.store.stored_run import RunOrFolder, StoredRun

_Z_95 = 1.959964  # a normal variable lies within so many standard deviations 95% of the time
_NEGLIGIBLE_SQUARED_MEAN = 1e-12  # a mean of m whose square is smaller has no direction


@dataclass(frozen=True)
class Switching:
    """The probability that a run of an ensemble has switched, against time.

    Attributes
    ----------
    t : ndarray
        The times in seconds.
    probability : ndarray
        The fraction of the runs that have switched at each time.
    low, high : ndarray
        The ends of its 95% confidence interval (Wilson's score interval).
    count : int
        The number of runs.
    """

    t: Floats
    probability: Floats
    low: Floats
    high: Floats
    count: int


class Samples(NamedTuple):
    """One column of the tables of several runs, at common times."""

    t: Floats  # (times,)
    values: Floats  # (runs, times)


def wilson_interval(fraction: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the ends of Wilson's 95% score interval for a fraction p of n = `count` trials.

    They are (p + z²/2n ± z √(p(1 − p)/n + z²/4n²)) / (1 + z²/n). Unlike ±2 standard errors, the
    interval does not vanish when p is 0 or 1.
    """
    centre = fraction + _Z_95**2 / (2 * count)
    half_width = _Z_95 * np.sqrt(fraction * (1 - fraction) / count + (_Z_95 / (2 * count)) ** 2)
    denominator = 1 + _Z_95**2 / count
    low = np.clip((centre - half_width) / denominator, 0, fraction)
    high = np.clip((centre + half_width) / denominator, fraction, 1)
    return low, high


def sample_column(runs: Sequence[StoredRun], column: str) -> Samples:
    """Interpolate a column of every run at the first run's times, as far as all runs have got."""
    for run in runs:
        if not has_time_axis(run.info) or column not in run.table:
            cause = f"it is not a run in time with a column {column!r}"
            raise InputError(str(run.folder), cause, f"It has {', '.join(run.table)}.")
    end = min(run.table["t"][-1] for run in runs)
    t = runs[0].table["t"]
    t = t[t <= end]
    values = [np.interp(t, run.table["t"], run.table[column]) for run in runs]
    return Samples(t, np.array(values))


def _open_ensemble(sources: Iterable[RunOrFolder]) -> list[StoredRun]:
    """Open those runs that are given by their folders. Refuse a single folder, or no runs."""
    if isinstance(sources, str | PathLike | StoredRun):
        fix = "Give a list of runs or of their folders, such as `sweep` returns."
        raise InputError("runs", "it is one folder, not an ensemble", fix)
    runs = []
    for source in sources:
        if isinstance(source, StoredRun):
            runs.append(source)
        else:
            runs.append(StoredRun(source))
    if not runs:
        raise InputError("runs", "there are none")
    return runs


def switching(runs: Iterable[RunOrFolder], column: str | None = None) -> Switching:
    """Compute the probability of switching against time, over an ensemble of runs.

    A run counts as switched while its mean magnetisation points away from where it started:
    ⟨m⟩(t) · ⟨m⟩(0) < 0.

    Parameters
    ----------
    runs : iterable of Run, str or path-like
        Runs in time, or their folders, such as those of a sweep over `initial.seed`.
    column : str, optional
        A column of the table, such as "mz" or "free_mx". A run then counts as switched while
        this column has the opposite sign to that in its first row.

    Returns
    -------
    Switching
        The probability and its 95% interval, up to the last time that every run has reached.
    """
    ensemble = _open_ensemble(runs)
    names = ["mx", "my", "mz"]
    if column:
        names = [column]
    components = [sample_column(ensemble, name) for name in names]
    overlap = np.sum([values * values[:, :1] for _, values in components], axis=0)
    initial_square = overlap[:, 0]
    if column is None:
        starts_at_zero = initial_square < _NEGLIGIBLE_SQUARED_MEAN
    else:  # a column may have any unit, so only an exact zero counts
        starts_at_zero = initial_square == 0
    if starts_at_zero.any():
        raise InputError(column or "m", "its mean starts at zero, so it has no side to switch from")
    probability = (overlap < 0).mean(axis=0)
    low, high = wilson_interval(probability, len(ensemble))
    return Switching(components[0].t, probability, low, high, len(ensemble))
