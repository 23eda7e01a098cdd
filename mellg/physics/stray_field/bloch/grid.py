"""The tensor-product grid that holds the envelope of a Bloch wave's potential."""

from math import prod

import numpy as np
from scipy import sparse

from mellg.arrays import Floats
from mellg.physics.stray_field.bloch.basis import AxisBasis
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh

_MAX_INTERVALS = 160  # across the magnet along each axis
_MAX_INTERVALS_IN_ONE_DIMENSION = 640  # if nothing varies along the other two axes


def axis_bases(magnet: MagnetMesh) -> list[AxisBasis]:
    """Return the basis along each of the three axes, for the magnet of a periodic cell."""
    corners = magnet.points[magnet.cells]
    size = np.maximum(np.ptp(magnet.points, axis=0), magnet.periods).max()
    max_intervals = _MAX_INTERVALS
    if magnet.invariant_axes.sum() == 2:
        max_intervals = _MAX_INTERVALS_IN_ONE_DIMENSION
    bases = []
    for axis, period in enumerate(magnet.periods):
        low = corners[:, :, axis].min(axis=1)
        high = corners[:, :, axis].max(axis=1)
        if magnet.invariant_axes[axis]:
            bases.append(AxisBasis.constant(float(low.min()), period))
        else:
            bases.append(AxisBasis.for_cells(low, high, period, size, max_intervals))
    return bases


class TensorGrid:
    """The products of one basis function along each axis.

    Only the functions that reach into the magnet's bounding box carry charges, so arrays on the
    grid hold only these. `active` lists them for each axis, and `shape` counts them.
    """

    def __init__(self, magnet: MagnetMesh) -> None:
        self.bases = axis_bases(magnet)
        self.active = [
            basis.functions_between(x.min(), x.max())
            for basis, x in zip(self.bases, magnet.points.T, strict=True)
        ]
        self.shape = tuple(len(functions) for functions in self.active)
        self.size = prod(self.shape)
        self.total_degree = sum(basis.degree for basis in self.bases)
        self.functions_per_point = prod(basis.degree + 1 for basis in self.bases)

    def evaluate(self, points: Floats) -> sparse.csr_array:
        """Return the values of the active functions, with a row for each point."""
        count = len(points)
        columns = np.zeros((count, 1), np.int64)
        values = np.ones((count, 1))
        for basis, active, x in zip(self.bases, self.active, points.T, strict=True):
            functions, factors = basis.evaluate(x)
            positions = active.searchsorted(functions).clip(max=len(active) - 1)
            # A point on the box's surface may fall in the next interval, with inactive functions.
            factors = factors * (active[positions] == functions)
            columns = (columns[:, :, None] * len(active) + positions[:, None]).reshape(count, -1)
            values = (values[:, :, None] * factors[:, None]).reshape(count, -1)
        start = np.arange(0, values.size + 1, self.functions_per_point)
        return sparse.csr_array((values.ravel(), columns.ravel(), start), (count, self.size))
