"""Match the opposite faces of a periodic cell, and find what is connected across them.

Everything here works on the whole mesh, on one rank.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.topology import connected_components, find_indices, row_keys
from mellg.runtime.formatting import format_point

# As a fraction of the periodic cell. It allows for coordinates stored in single precision.
_ROUNDING = 1e-6
_POINTS_PER_BATCH = 256  # each is tested against all triangles at once
_ORTHOGONAL = 1e-12  # the relative size below which a scalar product is rounding error


@dataclass(frozen=True)
class Seam:
    """The matching triangles of two periodic faces: `high[i, j]` is the image of `low[i, j]`."""

    axis: int
    low: Ints  # (N, 3) vertices on the face with the lower coordinate
    high: Ints

    def sides(self, data: MeshData) -> Ints:
        """Return the cell sides that make up both faces, numbered as in `Sides`."""
        return data.sides.find(np.concatenate([self.low, self.high]))


def find_seams(data: MeshData, axes: Sequence[int]) -> tuple[Seam, ...]:
    """Match the opposite faces along each axis. Raises `InputError` where they do not match."""
    return tuple(_find_seam(data, axis) for axis in axes)


def _find_seam(data: MeshData, axis: int) -> Seam:
    """Match the triangles in the two planes that bound the mesh along an axis."""
    name = "xyz"[axis]
    fractional = (data.points - data.points.min(axis=0)) / np.ptp(data.points, axis=0)
    in_plane = np.delete(fractional, axis, axis=1)

    def triangles_at(level: float) -> Ints:
        surface = data.surface()
        distances = np.abs(fractional[surface, axis] - level)
        return surface[(distances < _ROUNDING).all(axis=1)]

    low = triangles_at(0)
    high = triangles_at(1)
    partners, partner_vertices = _match_triangles(in_plane, low, high)
    matched = partners >= 0

    # A part may end on one of the faces with nothing opposite it. Unmatched triangles are an error
    # only where both faces have some.
    unmatched_low = np.delete(low, partners[matched], axis=0)
    unmatched_high = high[~matched]
    for triangles, opposite in [(unmatched_low, unmatched_high), (unmatched_high, unmatched_low)]:
        centroids = in_plane[triangles].mean(axis=1)
        overlapping = _first_point_inside(in_plane[opposite], centroids)
        if overlapping is not None:
            where = format_point(data.points[triangles[overlapping]].mean(axis=0))
            raise InputError(
                "mesh.periodic",
                f"the faces {name}min and {name}max have different triangles at {where}",
                'Mesh them alike, as with "Periodic Surface" in Gmsh.',
            )
    if not matched.any():
        cause = f"the mesh has no flat faces opposite each other at {name}min and {name}max"
        raise InputError("mesh.periodic", cause, f"Remove {name}, or fill the cell.")
    return Seam(axis, partner_vertices[matched], high[matched])


def _match_triangles(in_plane: Floats, low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """Find, for each triangle of `high`, the one of `low` with the same in-plane coordinates.

    `in_plane` has two coordinates for every vertex of the mesh. Returns each partner's index in
    `low`, or −1 if there is none, and its vertices in the order of those of `high`.
    """
    from scipy.spatial import KDTree  # slow to import

    if len(low) == 0 or len(high) == 0:
        return np.full(len(high), -1), np.full_like(high, -1)
    low_vertices = np.unique(low)
    distances, nearest = KDTree(in_plane[low_vertices]).query(in_plane[high])
    partner_vertices = low_vertices[nearest]

    low_keys = row_keys(low, len(in_plane))
    wanted_keys = row_keys(partner_vertices, len(in_plane))
    partners = find_indices(low_keys, np.argsort(low_keys), wanted_keys)
    partners[(distances > 2 * _ROUNDING).any(axis=1)] = -1
    return partners, partner_vertices


def _first_point_inside(triangles: Floats, points: Floats) -> int | None:
    """Return the index of the first (N, 2) point that lies in any (M, 3, 2) triangle, or None."""
    to_barycentric = np.linalg.inv(triangles[:, 1:] - triangles[:, :1])
    for start in range(0, len(points), _POINTS_PER_BATCH):
        offsets = points[start : start + _POINTS_PER_BATCH, None] - triangles[:, 0]
        weights = np.einsum("pti,tij->ptj", offsets, to_barycentric)
        inside = (weights.min(axis=2) > -_ROUNDING) & (weights.sum(axis=2) < 1 + _ROUNDING)
        if inside.any():
            return start + int(inside.any(axis=1).argmax())
    return None


@dataclass(frozen=True)
class PeriodicComponents:
    """The connected components of a periodic mesh, with connections across the periodic faces.

    Attributes
    ----------
    labels
        The component of each vertex, or −1 if it is in none.
    offsets
        For each vertex, the number of periods along x, y and z that moves it next to the rest of
        its component.
    repeats
        For each component, rows of the translations, in periods, after which it joins up with
        itself. A finite component has no rows.
    """

    labels: Ints
    offsets: Ints
    repeats: list[Floats]


class _Crossing(NamedTuple):
    """A connection across a periodic face, from one piece of the periodic cell to another."""

    piece: int  # the piece that is reached
    shift: Floats  # the translation, in periods, that puts it next to the piece that is left


def find_components(links: Ints, count: int, seams: Sequence[Seam]) -> PeriodicComponents:
    """Find the connected components among `count` vertices, also across the periodic faces.

    `links` has rows of four vertices that are connected to each other, such as cells.
    """
    piece_of_vertex = _pieces_within_cell(links, count, seams)
    crossings = _crossings_by_piece(piece_of_vertex, seams)

    # The extra last entry is selected by the vertices that have the piece −1.
    labels = np.full(len(crossings) + 1, -1)
    offsets = np.zeros((len(crossings) + 1, 3), int)
    repeats: list[Floats] = []
    for seed in np.unique(piece_of_vertex[links[:, 0]]).tolist():
        if labels[seed] < 0:
            labels[seed] = len(repeats)
            repeats.append(_grow_component(seed, crossings, labels, offsets))
    return PeriodicComponents(labels[piece_of_vertex], offsets[piece_of_vertex], repeats)


def _pieces_within_cell(links: Ints, count: int, seams: Sequence[Seam]) -> Ints:
    """Label each vertex with its piece: its connected component if periodicity is ignored.

    A vertex in no link has the label −1, unless it lies on a periodic face. There it is a piece by
    itself, since it may connect its images to each other.
    """
    rows = [links]
    for seam in seams:
        for face in (seam.low, seam.high):
            vertices = np.unique(face)
            rows.append(vertices[:, None].repeat(4, axis=1))
    return connected_components(np.concatenate(rows), count)


def _crossings_by_piece(piece_of_vertex: Ints, seams: Sequence[Seam]) -> list[list[_Crossing]]:
    """List, for each piece, the pieces that it touches across a periodic face."""
    piece_count = piece_of_vertex.max(initial=-1) + 1
    crossings: list[list[_Crossing]] = [[] for _ in range(piece_count)]
    for seam in seams:
        period = np.eye(3)[seam.axis]
        vertex_pairs = np.column_stack([seam.high.ravel(), seam.low.ravel()])
        for high, low in np.unique(piece_of_vertex[vertex_pairs], axis=0).tolist():
            crossings[high].append(_Crossing(low, period))
            crossings[low].append(_Crossing(high, -period))
    return crossings


def _grow_component(
    seed: int, crossings: list[list[_Crossing]], labels: Ints, offsets: Ints
) -> Floats:
    """Give the seed's label to all pieces connected to it, by a breadth-first search.

    Writes each piece's entry of `labels` and `offsets`. Returns the distinct non-zero translations,
    in periods, by which closed paths through the component fail to return to their start.
    """
    queue = deque([seed])
    translations = [np.zeros(3)]
    while queue:
        piece = queue.popleft()
        for neighbour, shift in crossings[piece]:
            if labels[neighbour] < 0:
                labels[neighbour] = labels[seed]
                offsets[neighbour] = offsets[piece] + shift
                queue.append(neighbour)
            translations.append(offsets[piece] + shift - offsets[neighbour])
    distinct = np.unique(translations, axis=0)
    return distinct[distinct.any(axis=1)]


def is_unbounded_along(repeats: Floats, k: Floats) -> bool:
    """Return whether a connected component is unbounded along the wave vector `k`.

    `repeats` has rows of the translations after which the component joins up with itself. It is
    unbounded along `k` unless all of them are orthogonal to `k`.
    """
    rounding = _ORTHOGONAL * np.abs(repeats) @ np.abs(k)
    return bool((np.abs(repeats @ k) > rounding).any())
