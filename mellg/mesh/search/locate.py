"""Locate many points in a whole mesh on one rank, to interpolate fields there."""

from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx import geometry

from mellg.arrays import Bools, Floats, Ints
from mellg.mesh.distributed.domain import coordinate_element
from mellg.mesh.tetrahedra import cell_geometry

# As a fraction of a cell. It allows for coordinates that were stored in single precision.
_ROUNDING = 1e-6
_POINTS_PER_BATCH = 20_000  # each has a few dozen candidate cells
_MAX_SAMPLE_CELLS = 10_000  # from which the typical size of a cell is taken
_TIE_DECIMALS = 9  # weights that agree to so many decimals are equal, and the first one wins


def mean_direction(vectors: Floats, weights: Floats) -> Floats:
    """Return the unit vector along each weighted sum of unit vectors.

    `vectors` has the shape (N, K, 3) and `weights` (N, K). Where a sum cancels, as between
    opposite domains, the result is the vector with the largest weight. Zero vectors give zero.
    """
    sums = np.einsum("pk,pki->pi", weights, vectors)
    cancelled = np.linalg.norm(sums, axis=1) <= _ROUNDING * np.abs(weights).sum(axis=1)
    heaviest = weights[cancelled].round(_TIE_DECIMALS).argmax(axis=1)
    sums[cancelled] = vectors[cancelled, heaviest]
    lengths = np.linalg.norm(sums, axis=1, keepdims=True)
    return sums / np.where(lengths > 0, lengths, 1)


class Locator:
    """A search structure for the tetrahedra `cells`, whose vertices index `points`.

    Each axis is rescaled by the cells' median extent along it, so that the tolerances and the
    meaning of "nearest" depend neither on the unit of length nor on how flat the cells are.
    """

    def __init__(self, points: Floats, cells: Ints) -> None:
        self.cells = cells
        used_points, compact_cells = np.unique(cells, return_inverse=True)
        stride = 1 + len(cells) // _MAX_SAMPLE_CELLS
        cell_extents = np.ptp(points[cells[::stride]], axis=1)
        self._scale = np.median(cell_extents, axis=0)
        self._origin = points[used_points[0]]
        self._scaled_points = self._rescale(points)

        self._mesh = dolfinx.mesh.create_mesh(
            MPI.COMM_SELF,
            compact_cells.reshape(-1, 4),
            coordinate_element(),
            self._scaled_points[used_points],
        )
        self._original_cells = np.array(self._mesh.topology.original_cell_index)
        self._box_tree = geometry.bb_tree(self._mesh, 3, padding=_ROUNDING)

    def containing(self, points: Floats) -> Ints:
        """Return the index of a cell that contains each point, or −1 if none does."""
        scaled = self._rescale(points)
        found = np.full(len(points), -1)
        for start in range(0, len(points), _POINTS_PER_BATCH):
            batch = scaled[start : start + _POINTS_PER_BATCH]
            collisions = geometry.compute_collisions_points(self._box_tree, batch)
            # One entry for each pair of a point and a cell whose bounding box contains it.
            point_indices = start + np.repeat(np.arange(len(batch)), np.diff(collisions.offsets))
            cells = self._original_cells[collisions.array]
            inside = self._barycentric(cells, scaled[point_indices]).min(axis=1) >= -_ROUNDING
            found[point_indices[inside]] = cells[inside]
        return found

    def nearest(self, points: Floats) -> tuple[Ints, Bools]:
        """Return the cell nearest to each point, and whether the point lies outside that cell."""
        cells = self.containing(points)
        outside = cells < 0
        if outside.any():
            closest = geometry.compute_closest_entity(
                self._box_tree, self._midpoint_tree, self._mesh, self._rescale(points[outside])
            )
            cells[outside] = self._original_cells[closest]
        return cells, outside

    def weights(self, cells: Ints, points: Floats) -> Floats:
        """Return the (N, 4) barycentric coordinates of each point in its cell.

        Some are negative for a point outside its cell.
        """
        return self._barycentric(cells, self._rescale(points))

    def gaps(self, cells: Ints, points: Floats) -> Floats:
        """Return the vector to each point from the nearest point of its cell."""
        cell_corners = self._scaled_points[self.cells[cells]]
        scaled_gaps = [
            geometry.compute_distance_gjk(point[None], corners)
            for point, corners in zip(self._rescale(points), cell_corners, strict=True)
        ]
        return np.reshape(scaled_gaps, (-1, 3)) * self._scale

    @cached_property
    def _midpoint_tree(self) -> geometry.BoundingBoxTree:
        all_cells = np.arange(len(self.cells), dtype=np.int32)
        return geometry.create_midpoint_tree(self._mesh, 3, all_cells)

    def _rescale(self, points: Floats) -> Floats:
        """Return points in the coordinates in which a typical cell has unit extents."""
        return np.ascontiguousarray((points - self._origin) / self._scale)

    def _barycentric(self, cells: Ints, scaled_points: Floats) -> Floats:
        """Return the (N, 4) barycentric coordinates of each rescaled point in its cell."""
        corners = self._scaled_points[self.cells[cells]]
        gradients, _ = cell_geometry(corners)
        last_three = np.einsum("cai,ci->ca", gradients, scaled_points - corners[:, 0])
        return np.column_stack([1 - last_three.sum(axis=1), last_three])
