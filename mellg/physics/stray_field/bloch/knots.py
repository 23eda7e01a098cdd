"""Knots along one axis: on the ends of the magnet's cells, and graded through the empty space.

The functions here take the cells as the arrays `low` and `high` of their ends along that axis.
"""

from math import ceil, log

import numpy as np

from mellg.arrays import Floats

# The knots of an open axis end between these multiples of the magnet's size, as far out as the
# limit on the ratio of two intervals allows. Within that limit the longest waves keep their digits.
_NEAREST_END = 1e3
_FARTHEST_END = 1e7
_LARGEST_RATIO = 1e10


def coordinate_tolerance(low: Floats, high: Floats) -> float:
    """Return a distance that covers coordinates in single precision, but is far below any cell."""
    extent = high.max() - low.min()
    return float(min(1e-6 * extent, 0.01 * (high - low).min()))


def cell_knots(low: Floats, high: Floats, max_intervals: int) -> Floats:
    """Return ascending knots about one cell apart, which also mark the gaps between cells.

    Each knot is the nearest end of a cell that starts at or after the knot before. If that gives
    more than `max_intervals`, only every second, third, ... knot is kept, and the last.
    """
    tolerance = coordinate_tolerance(low, high)
    order = np.argsort(low)
    low = low[order]
    high = high[order]
    nearest_end_from = np.minimum.accumulate(high[::-1])[::-1]
    steps = [low[0]]
    while True:
        next_cell = low.searchsorted(steps[-1] - tolerance)
        if next_cell == len(low):
            break
        steps.append(max(nearest_end_from[next_cell], steps[-1] + 2 * tolerance))

    covered_up_to = np.maximum.accumulate(high)
    gaps = np.flatnonzero(low[1:] > covered_up_to[:-1] + tolerance)
    knots = np.sort([*steps, *covered_up_to[gaps], *low[gaps + 1], covered_up_to[-1]])
    knots = knots[np.append(True, np.diff(knots) > tolerance)]
    stride = ceil((len(knots) - 1) / max_intervals)
    return np.append(knots[:-1:stride], knots[-1])


def gap_knots(knots: Floats, low: Floats, high: Floats, step: float, growth: int) -> list[Floats]:
    """Return further knots for those intervals between `knots` whose middle lies in no cell.

    Their distances from either end of the interval start from at most `step`, and grow by the
    factor `growth` up to the middle.
    """
    middles = (knots[:-1] + knots[1:]) / 2
    cells_begun = np.sort(low).searchsorted(middles)
    cells_ended = np.sort(high).searchsorted(middles)
    empty = cells_begun == cells_ended
    added = []
    for start, end in zip(knots[:-1][empty], knots[1:][empty], strict=True):
        half = float(end - start) / 2
        count = max(ceil(log(half / step) / log(growth) - 1e-6), 0)
        distances = half * growth ** np.arange(-count, 1.0)
        added += [start + distances, end - distances[:-1]]
    return added


def exterior_knots(knots: Floats, size: float, step: float, growth: int) -> list[Floats]:
    """Return further knots on both sides of `knots`, out to where no potential is left.

    Their distances start from `step`, and grow by the factor `growth` to far beyond the magnet's
    `size`.
    """
    ratio = np.clip(_LARGEST_RATIO, _NEAREST_END * size / step, _FARTHEST_END * size / step)
    distances = step * growth ** np.arange(log(ratio, growth))
    return [knots[0] - distances, knots[-1] + distances]
