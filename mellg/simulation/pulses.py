"""A look ahead at the loads, so that a long step does not pass over a pulse unawares."""

from collections.abc import Iterable

import numpy as np

from mellg.arrays import Floats
from mellg.runtime.parallel import largest, on_root
from mellg.solvers.dynamics.drives import Drive
from mellg.solvers.operators.loads import Sampled
from mellg.solvers.operators.system import System

_POINTS = 12
_INSET = 1e-3  # of a step, to stay clear of an edge at either end


def _some_points(source: Sampled) -> Floats:
    """A scattered few of the load's nodes, the same on any number of ranks."""
    keys = source.ids * 0.6180339887498949 % 1
    few = np.argsort(keys)[:_POINTS]
    parts = source.comm.allgather((keys[few], source.points[few]))
    keys, points = (np.concatenate(column) for column in zip(*parts, strict=True))
    return points[np.argsort(keys)[: 1 if source.field.uniform else _POINTS]]


def changing_loads(system: System, drives: Iterable[Drive]) -> list[Sampled]:
    sources = [*system.magnet.applied.sources] if system.magnet else []
    sources += [source for drive in drives for source in drive.sources]
    if solid := system.solid:
        sources += solid.supports.sources + solid.loads.sources + solid.eigenstrain.sources
    return [source for source in sources if not source.field.steady]


class Forecast:
    """One load, sampled up to `end` at least as finely as every half `step`, within limits."""

    def __init__(self, source: Sampled, step: float, end: float) -> None:
        self._source, field, points = source, source.field, _some_points(source)
        self._edges = np.unique([float(f"{edge:.9g}") for edge in field.edges()])
        most = 20_000 if field.has_callable else 200_000
        count = int(np.clip(2 * end / step, most / 10, most))
        between = (self._edges[1:] + self._edges[:-1]) / 2
        between = between[(between > 0) & (between < end)]
        self._times = np.union1d(np.linspace(0, end, count + 1), between)
        self._points = points
        signals = on_root(source.comm, lambda: field.signals(self._times, points))
        ranges = np.ptp(signals, axis=0)
        self._changing = ranges > 0
        self._ranges = ranges[self._changing]
        self._signals = signals[:, self._changing] / self._ranges

    def swing(self, unit: float) -> float:
        """The load's largest scaled change, which is where one of its signals is extreme."""
        source, signals = self._source, self._signals
        extremes = np.unique([0, *signals.argmax(axis=0), *signals.argmin(axis=0)])
        values = np.array([source(t / unit) for t in self._times[extremes]])
        return float(largest(source.comm, np.ptp(values, axis=0).max(initial=0)))

    def _stretches(self, origin: float, step: float) -> Floats:
        """The two ends of the step around each sample. A step with one edge is parted there."""
        numbers = np.floor((self._edges - origin) / step + _INSET)
        _, first, counts = np.unique(numbers, return_index=True, return_counts=True)
        edges = np.concatenate([[-np.inf], self._edges[first[counts == 1]], [np.inf]])
        after = np.searchsorted(edges, self._times, side="right")
        start = origin + step * np.floor((self._times - origin) / step)
        return np.array(
            [np.maximum(start, edges[after - 1]), np.minimum(start + step, edges[after])]
        )

    def first_flaws(self, origin: float, step: float) -> tuple[float | None, float | None]:
        """When the load first peaks unseen between two equal steps, and first leaves a chord."""
        bounds = self._stretches(origin, step)
        inner = bounds + _INSET * step * np.array([[1], [-1]])
        inside = (inner[0] < self._times) & (self._times < inner[1]) & (self._times > origin)
        times, signals = self._times[inside], self._signals[inside]
        bounds, inner = bounds[:, inside], inner[:, inside]
        moments, which = np.unique(inner, return_inverse=True)
        values = self._source.field.signals(moments, self._points)[:, self._changing]
        first, last = (values / self._ranges)[which.reshape(inner.shape)]

        beyond = np.maximum(signals - np.maximum(first, last), np.minimum(first, last) - signals)
        peaks = times[(beyond > 0.1).any(axis=1)]

        share = (times - bounds[0]) / (bounds[1] - bounds[0])
        gaps = np.abs(signals - first - share[:, None] * (last - first))
        # A load that equals one of the ends has jumped, unless it has just done so at an edge.
        before, within = np.searchsorted(self._edges, [bounds[0] - _INSET * step, inner[0]])
        level = np.minimum(np.abs(signals - first), np.abs(signals - last))
        gaps = np.where((before == within)[:, None], np.minimum(gaps, level), gaps)
        plain = (within == np.searchsorted(self._edges, inner[1])) & (np.abs(share - 0.5) < 0.4)
        bends = times[plain & (gaps > 0.05).any(axis=1)]
        return next(iter(peaks.tolist()), None), next(iter(bends.tolist()), None)

    def is_smooth(self, start: float, stop: float, tolerance: float) -> bool:
        """Whether the load stays near a straight line, and switches at most once."""
        if np.count_nonzero((self._edges >= start) & (self._edges <= stop)) > 1:
            return False
        first, last = np.searchsorted(self._times, [start, stop], side="right")
        if first == last:
            return True
        ends = [self._at(start), self._at(stop)]
        share = (self._times[first:last] - start) / (stop - start)
        chord = ends[0] + np.outer(share, ends[1] - ends[0])
        return bool(np.abs(self._signals[first:last] - chord).max(initial=0) <= tolerance)

    def _at(self, t: float) -> Floats:
        after = min(int(np.searchsorted(self._times, t, side="right")), len(self._times) - 1)
        (t0, t1), (a, b) = self._times[after - 1 : after + 1], self._signals[after - 1 : after + 1]
        return a + min(1.0, (t - t0) / (t1 - t0)) * (b - a)


def all_smooth(forecasts: Iterable[Forecast], start: float, stop: float, tolerance: float) -> bool:
    # A chord's error is of second order in the step, where the tolerance is of third.
    return all(forecast.is_smooth(start, stop, tolerance ** (2 / 3)) for forecast in forecasts)
