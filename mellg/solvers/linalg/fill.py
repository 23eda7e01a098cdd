"""An estimate of the size of a sparse Cholesky factor, from the shape of the mesh alone."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.mesh.distributed.spaces import Space
from mellg.runtime.parallel import global_sum

_MAX_ENTRIES = 4e8  # of a factor that the user did not ask for: 1.6 GB in single precision
_VARIANCE_OF_ONE_CELL = 1 / 12  # of a uniform distribution over a unit length
_SHORTEST_SIDE_TO_CUT = 3  # nodes: a separator, and one on either side


@dataclass(frozen=True)
class Fill:
    """The estimated size of the Cholesky factor of a matrix with one unknown at each node."""

    entries: float
    operations: float  # floating-point operations of the factorisation

    def fits(self, block: int) -> bool:
        """Return whether the factor is small enough to store, with `block` unknowns at a node."""
        return block**2 * self.entries <= _MAX_ENTRIES


class _Side(NamedTuple):
    """One side of a box of nodes that nested dissection has cut out."""

    length: float  # in nodes
    separators: int  # how many of its two ends touch an earlier separator


def estimate_fill(space: Space) -> Fill:
    """Estimate the factor on a space's nodes, by nested dissection of a similar box. Collective."""

    @cache
    def dissect(box: tuple[_Side, ...]) -> Fill:
        """Return the fill of a separator across a box's longest side, plus that of both halves."""
        longest, middle, shortest = sorted(box, reverse=True)
        border = (
            longest.separators * middle.length * shortest.length
            + middle.separators * longest.length * shortest.length
            + shortest.separators * longest.length * middle.length
        )
        if longest.length < _SHORTEST_SIDE_TO_CUT:
            return _front_fill(longest.length * middle.length * shortest.length, border)
        fill = _front_fill(middle.length * shortest.length, border)
        # Each half touches the new separator, and the two share out the earlier ones.
        for inherited in (longest.separators // 2, (longest.separators + 1) // 2):
            halved = _Side((longest.length - 1) / 2, 1 + inherited)
            half = dissect((halved, middle, shortest))
            fill = Fill(fill.entries + half.entries, fill.operations + half.operations)
        return fill

    return dissect(tuple(_Side(float(length), 0) for length in _equivalent_box(space)))


def _front_fill(pivots: float, border: float) -> Fill:
    """Return the fill from eliminating `pivots` nodes, all coupled to `border` later ones."""
    entries = pivots * (pivots / 2 + border)
    operations = pivots * (pivots**2 / 3 + pivots * border + border**2)
    return Fill(entries, operations)


def _mean_cell_extent(space: Space) -> Floats:
    """Return the geometric mean of the cells' extents along x, y and z."""
    logarithms = np.log(np.ptp(space.corners(), axis=1))
    sums = global_sum(space.comm, [*logarithms.sum(axis=0), len(logarithms)])
    cell_count = sums[3]
    return np.exp(sums[:3] / cell_count)


def _equivalent_box(space: Space) -> Floats:
    """Return the three sides, in nodes, of a box with the mesh's node count and proportions.

    The proportions are the standard deviations of the nodes' positions along their principal
    axes, measured in cells.
    """
    positions = space.coordinates[: space.owned] / _mean_cell_extent(space)
    homogeneous = np.column_stack([positions, np.ones(space.owned)])
    moments = global_sum(space.comm, homogeneous.T @ homogeneous)
    node_count = moments[3, 3]
    mean = moments[3, :3] / node_count
    covariance = moments[:3, :3] / node_count - np.outer(mean, mean)
    # A periodic cell may be a single node wide.
    variances = np.linalg.eigvalsh(covariance).clip(_VARIANCE_OF_ONE_CELL)
    proportions = np.sqrt(variances)
    return proportions * (node_count / proportions.prod()) ** (1 / 3)
