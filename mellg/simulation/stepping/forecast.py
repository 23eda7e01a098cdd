"""A look ahead at the loads, so that a long step does not pass over a pulse unawares."""

from typing import NamedTuple

import numpy as np

from mellg.arrays import Bools, Floats
from mellg.model.sources import Source
from mellg.runtime.parallel import global_max, on_root

_POINTS = 12  # at which a load that varies in space is followed
_MAX_SAMPLES = 200_000  # in time; a tenth of that for a Python function
_INSET = 1e-3  # of a step, to stay clear of an edge at either end
# As shares of a load's range: how far it may leave the values at a step's ends, and their chord.
_TOLERATED_PEAK = 0.1
_TOLERATED_CURVATURE = 0.05
_GOLDEN_RATIO = 0.6180339887498949


class SamplingFlaws(NamedTuple):
    """The first times, in s, at which equal steps misrepresent a load. None stands for never."""

    missed_peak: float | None
    strong_curvature: float | None


def _scattered_points(source: Source) -> Floats:
    """Return a scattered few of a source's points, which are the same on any number of ranks."""
    keys = source.ids * _GOLDEN_RATIO % 1
    chosen = np.argsort(keys)[:_POINTS]
    all_keys = np.concatenate(source.comm.allgather(keys[chosen]))
    all_points = np.concatenate(source.comm.allgather(source.points[chosen]))
    count = 1 if source.formula.uniform else _POINTS
    return all_points[np.argsort(all_keys)[:count]]


def _first(times: Floats, flags: Bools) -> float | None:
    """Return the first of the times whose flag is set, or None."""
    return next(iter(times[flags].tolist()), None)


class Forecast:
    """One load, sampled up to the time `end` about every half `step`. Times are in s.

    A signal is one component of the load at one of a few points, divided by its range over time.
    Components that never change are left out. An edge is a time at which the load jumps.
    """

    def __init__(self, source: Source, step: float, end: float) -> None:
        formula = source.formula
        self._source = source
        self._points = _scattered_points(source)
        self._edges = np.unique([float(f"{edge:.9g}") for edge in formula.switching_times()])
        most = _MAX_SAMPLES // 10 if formula.has_python_function else _MAX_SAMPLES
        count = int(np.clip(2 * end / step, most / 10, most))
        between_edges = (self._edges[1:] + self._edges[:-1]) / 2
        between_edges = between_edges[(between_edges > 0) & (between_edges < end)]
        self._times = np.union1d(np.linspace(0, end, count + 1), between_edges)
        signals = on_root(source.comm, lambda: formula.sample_in_time(self._times, self._points))
        ranges = np.ptp(signals, axis=0)
        self._changes = ranges > 0
        self._ranges = ranges[self._changes]
        self._signals = signals[:, self._changes] / self._ranges

    def largest_change(self, time_unit: float) -> float:
        """Return the load's largest scaled change, between times at which a signal is extreme."""
        extremes = np.unique([0, *self._signals.argmax(axis=0), *self._signals.argmin(axis=0)])
        values = np.array([self._source(t / time_unit) for t in self._times[extremes]])
        return float(global_max(self._source.comm, np.ptp(values, axis=0).max(initial=0)))

    def _enclosing_steps(self, origin: float, step: float) -> Floats:
        """Return the starts and the ends of the steps around each sample, as two rows.

        A step that holds a single edge of the load counts as two steps, parted at that edge.
        """
        step_of_edge = np.floor((self._edges - origin) / step + _INSET)
        _, first, counts = np.unique(step_of_edge, return_index=True, return_counts=True)
        single_edges = np.concatenate([[-np.inf], self._edges[first[counts == 1]], [np.inf]])
        next_edge = np.searchsorted(single_edges, self._times, side="right")
        start = origin + step * np.floor((self._times - origin) / step)
        starts = np.maximum(start, single_edges[next_edge - 1])
        ends = np.minimum(start + step, single_edges[next_edge])
        return np.array([starts, ends])

    def first_flaws(self, origin: float, step: float) -> SamplingFlaws:
        """Compare the load within equal steps from `origin` on with its values at their ends."""
        bounds = self._enclosing_steps(origin, step)
        inner_bounds = bounds + _INSET * step * np.array([[1], [-1]])
        inside = (inner_bounds[0] < self._times) & (self._times < inner_bounds[1])
        inside &= self._times > origin
        times = self._times[inside]
        signals = self._signals[inside]
        bounds = bounds[:, inside]
        inner_bounds = inner_bounds[:, inside]
        distinct_bounds, places = np.unique(inner_bounds, return_inverse=True)
        values = self._source.formula.sample_in_time(distinct_bounds, self._points)
        signals_at_bounds = values[:, self._changes] / self._ranges
        at_start, at_end = signals_at_bounds[places.reshape(inner_bounds.shape)]

        above = signals - np.maximum(at_start, at_end)
        below = np.minimum(at_start, at_end) - signals
        peaks = (np.maximum(above, below) > _TOLERATED_PEAK).any(axis=1)

        fraction = (times - bounds[0]) / (bounds[1] - bounds[0])
        off_chord = np.abs(signals - at_start - fraction[:, None] * (at_end - at_start))
        edges_before_start = np.searchsorted(self._edges, bounds[0] - _INSET * step)
        edges_before_inside = np.searchsorted(self._edges, inner_bounds[0])
        edges_before_end = np.searchsorted(self._edges, inner_bounds[1])
        # A load that equals one of the ends has jumped, unless it has just done so at an edge.
        off_ends = np.minimum(np.abs(signals - at_start), np.abs(signals - at_end))
        may_have_jumped = (edges_before_start == edges_before_inside)[:, None]
        off_chord = np.where(may_have_jumped, np.minimum(off_chord, off_ends), off_chord)
        is_judged = (edges_before_inside == edges_before_end) & (np.abs(fraction - 0.5) < 0.4)
        curves = is_judged & (off_chord > _TOLERATED_CURVATURE).any(axis=1)
        return SamplingFlaws(_first(times, peaks), _first(times, curves))

    def is_nearly_linear(self, start: float, stop: float, tolerance: float) -> bool:
        """Say whether the signals stay this near to a straight line, and switch at most once."""
        if np.count_nonzero((self._edges >= start) & (self._edges <= stop)) > 1:
            return False
        first, last = np.searchsorted(self._times, [start, stop], side="right")
        if first == last:
            return True
        at_start = self._interpolate(start)
        fraction = (self._times[first:last] - start) / (stop - start)
        chord = at_start + np.outer(fraction, self._interpolate(stop) - at_start)
        return bool(np.abs(self._signals[first:last] - chord).max(initial=0) <= tolerance)

    def _interpolate(self, t: float) -> Floats:
        """Return the signals at any time, linear between the samples."""
        after = min(int(np.searchsorted(self._times, t, side="right")), len(self._times) - 1)
        earlier_time, later_time = self._times[after - 1 : after + 1]
        earlier, later = self._signals[after - 1 : after + 1]
        fraction = min(1.0, (t - earlier_time) / (later_time - earlier_time))
        return earlier + fraction * (later - earlier)
