"""The mesh of the magnet, cut apart wherever Ms jumps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.mesh.data import MeshData
from mellg.mesh.topology import connected_components, distinct, in_batches
from mellg.physics.stray_field.geometry.elements import (
    edge_lengths,
    hat_gradients,
    morton_order,
)

# The aspect ratio above which a cell is flat. Its charges then nearly cancel, so that their
# potential needs better quadrature.
FLAT_ASPECT_RATIO = 4.1
# A flat cell of an extruded mesh has an edge about as short as its height. One whose shortest edge
# is this many heights long is not aligned with the cells above and below it.
_MISALIGNED_EDGE = 4.1
_MAX_MISALIGNED_CELLS = 2000  # beyond which their quadrature would take too long


class Stars(NamedTuple):
    """The cells around each vertex: vertex i is `corners[start[i] : start[i + 1]]`.

    Corner `4 c + j` is the j-th corner of cell c.
    """

    start: Ints
    corners: Ints


class Boxes(NamedTuple):
    """Axis-aligned boxes, by their lowest and their highest corners, each of shape (boxes, 3)."""

    low: Floats
    high: Floats


class VertexLabels(NamedTuple):
    """Facts about each vertex that can be found only from the whole magnet."""

    body: Ints  # the connected body that it belongs to
    misaligned: Bools  # whether it lies among flat cells that are not stacked in columns


@dataclass(frozen=True, eq=False)
class MagnetMesh:
    """The magnetic cells of a mesh, with a vertex for each pair of a node and a value of Ms.

    An interface between two materials is then two surfaces that touch, so that no other code needs
    to know of materials.
    """

    mesh: MeshData  # whose points are the vertices
    nodes: Ints  # each vertex's node in the whole mesh
    Ms: Floats  # at each vertex
    representative: Ints  # for each vertex, the one that stands for all its periodic images
    periods: Floats  # along each axis; zero where the magnet does not repeat
    inherited_labels: VertexLabels | None = None  # in a submesh, those from the whole magnet

    @classmethod
    def from_cells(cls, points: Floats, cells: Ints, Ms: Floats) -> MagnetMesh:
        """Cut the magnet out of a mesh, given each cell's Ms, which is zero outside the magnet.

        The vertices are numbered in Morton order.
        """
        magnetic = Ms > 0
        Ms_values, material = np.unique(Ms[magnetic], return_inverse=True)
        material_count = len(Ms_values)
        # A key encodes a node and a material.
        corner_keys = cells[magnetic].astype(np.int64, copy=False) * material_count
        corner_keys += material[:, None]
        keys = distinct(corner_keys)
        order = morton_order(points[keys // material_count])
        nodes, vertex_material = np.divmod(keys[order], material_count)
        vertex_of_key = np.argsort(order)
        return cls(
            mesh=MeshData(points[nodes], vertex_of_key[keys.searchsorted(corner_keys)]),
            nodes=nodes,
            Ms=Ms_values[vertex_material],
            representative=np.arange(len(nodes)),
            periods=np.zeros(3),
        )

    @property
    def points(self) -> Floats:
        """The positions of the vertices."""
        return self.mesh.points

    @property
    def cells(self) -> Ints:
        """The four vertices of each cell."""
        return self.mesh.cells

    @property
    def vertex_count(self) -> int:
        return len(self.nodes)

    def transformed(self, matrix: Floats, points: Floats | None = None) -> MagnetMesh:
        """Return the magnet with its vertices at `points @ matrix`; by default its own points.

        The matrix must take each periodic axis to an axis.
        """
        if points is None:
            points = self.points
        mesh = MeshData(points @ matrix, self.cells)
        return replace(self, mesh=mesh, periods=self.periods @ matrix)

    @cached_property
    def period_offsets(self) -> Ints:
        """How many periods each vertex lies from its representative, along each axis."""
        periods = np.where(self.periods, self.periods, np.inf)
        distances = self.points - self.points[self.representative]
        return np.rint(distances / periods).astype(np.int64)

    @cached_property
    def invariant_axes(self) -> Bools:
        """For each axis, whether the periodic cell is one element wide, so that m cannot vary."""
        invariant = np.zeros(3, bool)
        for axis in range(3):
            have_image = self.representative[self.period_offsets[:, axis] != 0]
            invariant[axis] = np.isin(self.representative, have_image).all()
        return invariant

    @cached_property
    def stars(self) -> Stars:
        """The cells around each vertex."""
        vertex_of_corner = self.cells.ravel()
        start = np.concatenate([[0], np.cumsum(np.bincount(vertex_of_corner))])
        return Stars(start, np.argsort(vertex_of_corner, kind="stable"))

    @cached_property
    def supports(self) -> Boxes:
        """The bounding box of the cells around each vertex, where its hat function is not zero."""
        low = self.points.T.copy()
        high = self.points.T.copy()
        for axis, x in enumerate(self.points.T):
            at_corners = x[self.cells.T]
            cell_low = at_corners.min(axis=0)
            cell_high = at_corners.max(axis=0)
            for vertices in self.cells.T:
                np.minimum.at(low[axis], vertices, cell_low)
                np.maximum.at(high[axis], vertices, cell_high)
        return Boxes(low.T.copy(), high.T.copy())

    @cached_property
    def aspect_ratios(self) -> Floats:
        """Each cell's longest edge over its least height, which is √6 in a cube of six cells."""

        def of_batch(cells: Ints) -> Floats:
            inverse_heights = np.linalg.norm(hat_gradients(self.points, cells), axis=2)
            return edge_lengths(self.points, cells).max(axis=0) * inverse_heights.max(axis=1)

        return in_batches(of_batch, self.cells)

    @cached_property
    def charge_densities(self) -> Floats:
        """The derivative of −div(Ms m) by m, with the axes (cell, corner, component of m)."""
        return hat_gradients(self.points, self.cells) * -self.Ms[self.cells[:, :1, None]]

    @cached_property
    def labels(self) -> VertexLabels:
        """Each vertex's connected body, and whether it lies among misaligned flat cells."""
        if self.inherited_labels is not None:
            return self.inherited_labels
        misaligned = self._misaligned_vertices()
        body_of_node = connected_components(self.nodes[self.cells], self.nodes.max() + 1)
        return VertexLabels(body_of_node[self.nodes], misaligned)

    def _misaligned_vertices(self) -> Bools:
        """Mark the vertices of very flat cells without a short edge, unless there are too many."""
        very_flat = np.flatnonzero(self.aspect_ratios > 2 * FLAT_ASPECT_RATIO)
        lengths = edge_lengths(self.points, self.cells[very_flat])
        heights = lengths.max(axis=0) / self.aspect_ratios[very_flat]
        without_short_edge = very_flat[lengths.min(axis=0) > _MISALIGNED_EDGE * heights]
        misaligned = np.zeros(self.vertex_count, bool)
        misaligned[self.cells[without_short_edge]] = True
        affected = (self.aspect_ratios > FLAT_ASPECT_RATIO) & misaligned[self.cells].any(axis=1)
        if affected.sum() > _MAX_MISALIGNED_CELLS:
            misaligned[:] = False
        return misaligned
