"""Parts of the magnet that are large enough to stand for the whole, near some of its sites.

Where an excerpt is cut off it seems to have a surface, which lies beyond the reach of those sites.
Lengths are in units of the reach.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mellg.arrays import Flags, Floats, Ints
from mellg.mesh.data import MeshData
from mellg.mesh.topology import distinct
from mellg.solvers.operators.stray.charges import Marks, Sites

_TILE = 20_000  # sites, whose tables for the set-up then take some 300 MB
_RUN = 256  # consecutive sites that are passed over together when they are far away


def _ranges(first: Ints, last: Ints) -> Ints:
    """All numbers from each first up to its last."""
    counts = last - first
    return np.arange(counts.sum()) + (last - counts.cumsum()).repeat(counts)


def _growing_volumes(low: Floats, high: Floats) -> Floats:
    return (np.maximum.accumulate(high) - np.minimum.accumulate(low) + 2).prod(axis=1)


class Excerpts:
    """Each takes time in proportion to its own size, however large the magnet."""

    def __init__(self, sites: Sites) -> None:
        self._sites, self._number = sites, np.full(len(sites.nodes), -1)

    @cached_property
    def _runs(self) -> tuple[Floats, Floats]:
        (low, high), first = self._sites.supports, np.arange(0, len(self._number), _RUN)
        return np.minimum.reduceat(low, first), np.maximum.reduceat(high, first)

    def tiles(self, chosen: Ints) -> Iterator[Ints]:
        """These sites in their order, in groups that are not too large and have no wide gap."""
        if len(chosen) > min(_RUN, _TILE):
            low, high = (corner[chosen] for corner in self._sites.supports)
            counts = np.arange(1, len(chosen) + 1)
            before = counts * _growing_volumes(low, high)
            after = counts * _growing_volumes(low[::-1], high[::-1])
            margin = len(chosen) // 8
            costs = (before[:-1] + after[-2::-1])[margin:-margin]
            if len(chosen) > _TILE or costs.min() < before[-1] / 3:
                for part in np.split(chosen, [margin + 1 + int(costs.argmin())]):
                    yield from self.tiles(part)
                return
        if len(chosen):
            yield chosen

    def _within_reach(self, tile: Ints) -> Ints:
        low, high = self._sites.supports
        least, most = low[tile].min(axis=0) - 1, high[tile].max(axis=0) + 1

        def meet(low: Floats, high: Floats) -> Flags:
            return ((high > least) & (low < most)).all(axis=1)

        first = _RUN * np.flatnonzero(meet(*self._runs))
        found = _ranges(first, np.minimum(first + _RUN, len(low)))
        return found[meet(low[found], high[found])]

    def _cells_at(self, chosen: Ints) -> Ints:
        start, corners = self._sites.stars
        return distinct(corners[_ranges(start[chosen], start[chosen + 1])] // 4)

    def around(self, chosen: Ints, rings: int = 0) -> tuple[Sites, Ints]:
        """All cells at the sites within reach of these, and so many rings of cells more.

        Also returns the place of each of its sites in the whole. Both keep their order.
        """
        sites, number = self._sites, self._number
        near = [chosen, *map(self._within_reach, self.tiles(chosen))]
        found, cells = [distinct(np.concatenate(near))], []
        for _ in range(rings + 1):
            number[found[-1]] = 0
            cells.append(self._cells_at(found[-1]))
            corners = sites.mesh.cells[cells[-1]].ravel()
            found.append(distinct(corners[number[corners] < 0]))
        kept = np.sort(np.concatenate(found))
        number[kept] = np.arange(len(kept))
        corners = number[sites.mesh.cells[distinct(np.concatenate(cells))]]
        number[kept] = -1
        mesh, marks = MeshData(sites.mesh.points[kept], corners), sites.marks
        given = sites.nodes[kept], sites.strength[kept], np.arange(len(kept)), sites.periods
        return Sites(mesh, *given, Marks(marks.bodies[kept], marks.askew[kept])), kept
