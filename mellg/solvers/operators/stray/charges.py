"""The magnet as a carrier of charges: constant in each cell, linear on each face of its surface."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mellg.arrays import Flags, Floats, Ints
from mellg.mesh.data import MeshData
from mellg.mesh.spaces import cell_geometry
from mellg.mesh.topology import connected_bodies, distinct, in_batches

_THIN = 8  # the aspect from which a direction begins to stand out; from twice this it does
# In a flat cell the charges nearly cancel, so that their potential must be integrated better.
FLAT = 4.1
_ASKEW = 4.1  # a cell's shortest edge over its height, beyond which it is part of no column
_MOST_ASKEW = 2000  # cells that may have the dearest rule


def morton_order(points: Floats) -> Ints:
    """An order in which points that follow each other lie close together."""
    low = points.min(axis=0)
    steps = ((points - low) * (2**20 / (np.ptp(points, axis=0).max() or 1.0))).astype(np.int64)
    for shift, mask in (
        (32, 0x1F00000000FFFF),
        (16, 0x1F0000FF0000FF),
        (8, 0x100F00F00F00F00F),
        (4, 0x10C30C30C30C30C3),
        (2, 0x1249249249249249),
    ):
        steps = (steps | steps << shift) & mask
    return np.argsort(steps @ np.array([4, 2, 1]), kind="stable")


def edge_lengths(points: Floats, corners: Ints) -> Floats:
    """(edge, element)"""
    pairs = zip(*np.triu_indices(corners.shape[1], 1), strict=True)
    edges = (points[corners[:, i]] - points[corners[:, j]] for i, j in pairs)
    return np.sqrt([np.einsum("ij,ij->i", edge, edge) for edge in edges])


def _slopes(points: Floats, cells: Ints) -> Floats:
    """The gradient of each corner's hat function, in each cell."""
    gradients = cell_geometry(points[cells])[0]
    return np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)


@dataclass(frozen=True)
class Marks:
    """What only the whole magnet can say of each site."""

    bodies: Ints  # the connected body that it belongs to
    askew: Flags  # among flat cells that form no columns, unless there are too many of those


@dataclass(frozen=True, eq=False)
class Sites:
    """The magnet, cut apart wherever Ms jumps. A site is a node as seen from one side of the cuts.

    An interface is then two surfaces that touch, and nothing else need know of materials.
    """

    mesh: MeshData  # whose points are the sites
    nodes: Ints  # of each site, in the whole mesh
    strength: Floats  # each site's Ms
    same: Ints  # the site that stands for each, and for its periodic images
    periods: Floats  # along each axis; zero where the magnet does not repeat
    inherited: Marks | None = None  # in an excerpt

    @classmethod
    def of(cls, points: Floats, cells: Ints, strength: Floats) -> Sites:
        """`strength` is the Ms of each cell, and zero outside the magnet."""
        magnetic = strength > 0
        levels, kind = np.unique(strength[magnetic], return_inverse=True)
        corners = cells[magnetic].astype(np.int64, copy=False) * len(levels) + kind[:, None]
        keys = distinct(corners)
        order = morton_order(points[keys // len(levels)])
        nodes, kind = np.divmod(keys[order], len(levels))
        mesh = MeshData(points[nodes], np.argsort(order)[keys.searchsorted(corners)])
        return cls(mesh, nodes, levels[kind], np.arange(len(nodes)), np.zeros(3))

    def mapped(self, matrix: Floats, points: Floats | None = None) -> Sites:
        """At these points, or at its own, times a matrix that takes periodic axes to axes."""
        mesh = MeshData((self.mesh.points if points is None else points) @ matrix, self.mesh.cells)
        return replace(self, mesh=mesh, periods=self.periods @ matrix)

    @cached_property
    def offsets(self) -> Ints:
        """How many periods each site lies from the one that stands for it."""
        points, periods = self.mesh.points, np.where(self.periods, self.periods, np.inf)
        return np.rint((points - points[self.same]) / periods).astype(np.int64)

    @cached_property
    def one_wide(self) -> Flags:
        """The periodic axes along which nothing varies, since every site has an image there."""
        return np.array([np.isin(self.same, self.same[o != 0]).all() for o in self.offsets.T])

    @cached_property
    def stars(self) -> tuple[Ints, Ints]:
        """Site i is the corners `corners[start[i] : start[i + 1]]` of the flattened cells."""
        flat = self.mesh.cells.ravel()
        start = np.concatenate([[0], np.cumsum(np.bincount(flat))])
        return start, np.argsort(flat, kind="stable")

    @cached_property
    def supports(self) -> tuple[Floats, Floats]:
        """The low and the high corner of the box around each site's cells."""
        low, high = self.mesh.points.T.copy(), self.mesh.points.T.copy()
        for x, least, most in zip(self.mesh.points.T, low, high, strict=True):
            corners = x[self.mesh.cells.T]
            ends = corners.min(axis=0), corners.max(axis=0)
            for corner in self.mesh.cells.T:
                np.minimum.at(least, corner, ends[0])
                np.maximum.at(most, corner, ends[1])
        return low.T.copy(), high.T.copy()

    @cached_property
    def aspects(self) -> Floats:
        """Each cell's longest edge over its least height: √6 in a cubic brick."""

        def aspect(cells: Ints) -> Floats:
            steepest = np.linalg.norm(_slopes(self.mesh.points, cells), axis=2).max(axis=1)
            return edge_lengths(self.mesh.points, cells).max(axis=0) * steepest

        return in_batches(aspect, self.mesh.cells)

    @cached_property
    def densities(self) -> Floats:
        """The charge density −div(Ms m) in each cell, for each corner and component of m."""
        cells = self.mesh.cells
        return _slopes(self.mesh.points, cells) * -self.strength[cells[:, :1, None]]

    @cached_property
    def marks(self) -> Marks:
        if self.inherited is not None:
            return self.inherited
        cells, askew = self.mesh.cells, np.zeros(len(self.nodes), bool)
        very_flat = np.flatnonzero(self.aspects > 2 * FLAT)
        lengths = edge_lengths(self.mesh.points, cells[very_flat])
        heights = lengths.max(axis=0) / self.aspects[very_flat]
        askew[cells[very_flat[lengths.min(axis=0) > _ASKEW * heights]]] = True
        askew &= np.sum((self.aspects > FLAT) & askew[cells].any(axis=1)) <= _MOST_ASKEW
        return Marks(connected_bodies(self.nodes[cells], self.nodes.max() + 1)[self.nodes], askew)

    def extreme_directions(self) -> Floats:
        """Projectors on the longest and on the thinnest direction of each site's cells.

        Each is zero unless that direction stands out from the other two.
        """
        cells, size = self.mesh.cells, len(self.nodes)
        tensors = (
            self.densities.transpose(0, 2, 1) @ self.densities * self.mesh.volumes()[:, None, None]
        )
        sums = [
            np.bincount(cells.ravel(), entry.repeat(4), size) for entry in tensors.reshape(-1, 9).T
        ]
        values, vectors = np.linalg.eigh(np.column_stack(sums).reshape(-1, 3, 3))
        values = np.maximum(values, 1e-14 * values[:, 2:])
        gaps = np.sqrt(values[:, 1:] / values[:, :-1])
        shares = np.log2(gaps / _THIN).clip(0, 1).T
        ends = vectors[:, :, [0, 2]].transpose(2, 0, 1)
        return shares[..., None, None] * ends[..., :, None] * ends[..., None, :]
