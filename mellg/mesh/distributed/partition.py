"""Partition a mesh with two kinds of cell, so that every rank gets an equal share of each kind.

A time step works on the magnet and then on the whole body, and the ranks wait for each other in
both. A graph partitioner balances only the total, and may leave a rank without any magnetic cell.
"""

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.mesh.data import MeshData

# The x, y and z axes, each tilted slightly. Cells at the same level are then ordered by their other
# coordinates and not by rounding, so a layer of a structured mesh is divided along a line.
_CUT_NORMALS = np.array([[1, 1e-6, 1e-9], [1e-9, 1, 1e-6], [1e-6, 1e-9, 1]])


def balanced_ranks(data: MeshData, marked: Bools, ranks: int) -> Ints:
    """Return each cell's rank, balancing the `marked` cells and the others separately.

    The method is recursive coordinate bisection, each time along the axis that cuts fewest facets.
    """
    bisector = _Bisector(data, marked)
    owners = np.zeros(len(marked), np.int32)
    pending: list[tuple[Ints, range]] = [(np.arange(len(marked)), range(ranks))]
    while pending:
        cells, their_ranks = pending.pop()
        if len(their_ranks) == 1:
            owners[cells] = their_ranks[0]
            continue
        half = len(their_ranks) // 2
        lower = bisector.split(cells, half / len(their_ranks))
        pending.append((cells[lower], their_ranks[:half]))
        pending.append((cells[~lower], their_ranks[half:]))
    return owners


class _Bisector:
    """Splits sets of cells of one mesh in two, dividing both kinds of cell in the same ratio."""

    def __init__(self, data: MeshData, marked: Bools) -> None:
        self._marked = marked
        # Only the order along each axis matters, so the sum of the corners serves as the centroid.
        corner_sums = sum(data.points[corner] for corner in data.cells.T)
        self._centres = corner_sums / np.ptp(data.points, axis=0)
        self._neighbours = data.sides.twin.reshape(-1, 4) // 4
        # A work array. Its extra last entry stands for the outside, which is the neighbour −1.
        self._in_upper_part = np.zeros(len(marked) + 1, bool)

    def split(self, cells: Ints, fraction: float) -> Bools:
        """Flag `fraction` of `cells`: the lowest along the axis whose cut has fewest facets."""
        candidates = [
            _lowest_of_each_kind(self._centres[cells] @ normal, self._marked[cells], fraction)
            for normal in _CUT_NORMALS
        ]
        return min(candidates, key=lambda lower: self._count_cut_facets(cells, lower))

    def _count_cut_facets(self, cells: Ints, lower: Bools) -> int:
        """Return the number of facets between `cells[lower]` and the rest of `cells`."""
        self._in_upper_part[cells[~lower]] = True
        count = np.count_nonzero(self._in_upper_part[self._neighbours[cells[lower]]])
        self._in_upper_part[cells] = False
        return int(count)


def _lowest_of_each_kind(heights: Floats, marked: Bools, fraction: float) -> Bools:
    """Flag the lowest `fraction` of the marked cells, and the lowest `fraction` of the others."""
    lowest = np.zeros(len(heights), bool)
    for cells in (np.flatnonzero(marked), np.flatnonzero(~marked)):
        count = round(fraction * len(cells))
        if count > 0:
            order = np.argpartition(heights[cells], count - 1)
            lowest[cells[order[:count]]] = True
    return lowest
