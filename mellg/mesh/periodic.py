"""Which nodes on opposite faces of a periodic cell are the same node. For the whole mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.topology import connected_bodies, positions, row_keys
from mellg.runtime.log import position

_ROUNDING = 1e-6  # of the cell, as in coordinates that were stored in single precision


@dataclass(frozen=True)
class Seam:
    """The triangles of two opposite faces, vertex for vertex."""

    axis: int
    low: Ints
    high: Ints

    def sides(self, data: MeshData) -> Ints:
        return data.sides.find(np.concatenate([self.low, self.high]))


def _covering(triangles: Floats, points: Floats) -> int | None:
    """The first of some points in a plane that lies inside one of these triangles."""
    inverses = np.linalg.inv(triangles[:, 1:] - triangles[:, :1])
    for start in range(0, len(points), 256):
        offsets = points[start : start + 256, None] - triangles[:, 0]
        weights = np.einsum("pti,tij->ptj", offsets, inverses)
        inside = (weights.min(axis=2) > -_ROUNDING) & (weights.sum(axis=2) < 1 + _ROUNDING)
        if inside.any():
            return start + int(inside.any(axis=1).argmax())
    return None


def _seam(data: MeshData, axis: int) -> Seam:
    from scipy.spatial import KDTree  # slow to import

    x = (data.points - data.points.min(axis=0)) / np.ptp(data.points, axis=0)
    surface, flat, name = data.surface(), np.delete(x, axis, axis=1), "xyz"[axis]
    low, high = (
        surface[(np.abs(x[surface, axis] - end) < _ROUNDING).all(axis=1)] for end in (0, 1)
    )
    found, candidates = np.full(len(high), -1), np.unique(low)
    if len(low) and len(high):
        gaps, nearest = KDTree(flat[candidates]).query(flat[high])
        keys = row_keys(low, len(x))
        found = positions(keys, np.argsort(keys), row_keys(candidates[nearest], len(x)))
        found[(gaps > 2 * _ROUNDING).any(axis=1)] = -1
    # A part may end on one of the faces, with nothing opposite it.
    left = np.delete(low, found[found >= 0], axis=0), high[found < 0]
    for own, other in (left, left[::-1]):
        if (first := _covering(flat[other], flat[own].mean(axis=1))) is not None:
            where = position(data.points[own[first]].mean(axis=0))
            raise InputError(
                "mesh.periodic",
                f"the faces {name}min and {name}max have different triangles at {where}",
                'Mesh them alike, as with "Periodic Surface" in Gmsh.',
            )
    if not (found >= 0).any():
        cause = f"the mesh has no flat faces opposite each other at {name}min and {name}max"
        raise InputError("mesh.periodic", cause, f"Remove {name}, or fill the cell.")
    return Seam(axis, candidates[nearest[found >= 0]], high[found >= 0])


def find_seams(data: MeshData, axes: Sequence[int]) -> tuple[Seam, ...]:
    return tuple(_seam(data, axis) for axis in axes)


def classes(first: Ints, second: Ints, count: int) -> Ints:
    """A label for each of `count` things, equal for those that these pairs join."""
    alone = np.arange(count)
    first, second = np.concatenate([first, alone]), np.concatenate([second, alone])
    return connected_bodies(np.column_stack([first, second, second, second]), count)


@dataclass(frozen=True)
class Clusters:
    """Sets of vertices that hang together, also across the seams."""

    labels: Ints  # of each vertex; −1 if it is in none
    offsets: Ints  # how many periods along each axis move it next to the rest of its cluster
    repeats: list[Floats]  # of each cluster: rows of periods after which it meets itself


def find_clusters(links: Ints, count: int, seams: Sequence[Seam]) -> Clusters:
    """`links` are rows of four vertices that are joined, such as cells."""
    ends = [np.unique(face) for seam in seams for face in (seam.low, seam.high)]
    pieces = connected_bodies(
        np.concatenate([links, *(e[:, None].repeat(4, 1) for e in ends)]), count
    )
    neighbours: list[list[tuple[int, Floats]]] = [[] for _ in range(pieces.max(initial=-1) + 1)]
    for seam in seams:
        pairs = np.column_stack([pieces[seam.high.ravel()], pieces[seam.low.ravel()]])
        for high, low in np.unique(pairs, axis=0).tolist():
            neighbours[high].append((low, np.eye(3)[seam.axis]))
            neighbours[low].append((high, -np.eye(3)[seam.axis]))
    # The extra entry stands for no piece.
    labels, offsets = np.full(len(neighbours) + 1, -1), np.zeros((len(neighbours) + 1, 3), int)
    repeats: list[Floats] = []
    for start in np.unique(pieces[links[:, 0]]).tolist():
        if labels[start] >= 0:
            continue
        labels[start], queue, loops = len(repeats), [start], [np.zeros(3)]
        for piece in queue:
            for other, step in neighbours[piece]:
                if labels[other] < 0:
                    labels[other], offsets[other] = labels[start], offsets[piece] + step
                    queue.append(other)
                loops.append(offsets[piece] + step - offsets[other])
        distinct = np.unique(loops, axis=0)
        repeats.append(distinct[distinct.any(axis=1)])
    return Clusters(labels[pieces], offsets[pieces], repeats)


def goes_along(repeats: Floats, k: Floats) -> bool:
    """Whether a cluster that meets itself after these shifts has no end along a wave vector."""
    return bool((np.abs(repeats @ k) > 1e-12 * np.abs(repeats) @ np.abs(k)).any())
