"""Make a refined mesh follow the spheres and cylinders that the coarse mesh approximates.

A coarse edge on such a surface is the chord of an arc. It is replaced by the parabola through the
arc's midpoint, so that the coarse cells become quadratic. The sagitta of an edge is the vector from
the midpoint of the chord to that of the arc.

Edges are identified by the key `lower vertex × vertex count + higher vertex`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.mesh.data import MeshData
from mellg.mesh.topology import SIDES, TRIANGLE_EDGES

_ON_SURFACE = 1e-6  # the distance, relative to the radius, within which a point is on a surface
_FLAT = 1e-9  # the relative extent along an axis below which a triangle is normal to that axis
_MIN_JACOBIAN_RATIO = 0.1  # of a curved cell to the straight one, at each corner
_FLATTENING = 0.8  # the factor by which a sagitta shrinks until that ratio is reached


@dataclass(frozen=True)
class Quadric:
    """The surface |matrix (x − centre)| = 1.

    With a 3×3 matrix it is a sphere. With a 2×3 matrix it is an elliptic cylinder along z.
    """

    centre: Floats
    matrix: Floats

    @property
    def is_cylinder(self) -> bool:
        return len(self.matrix) == 2

    def passes_through(self, points: Floats) -> Bools:
        """Flag the points that lie on the surface."""
        radii = np.linalg.norm((points - self.centre) @ self.matrix.T, axis=-1)
        return np.abs(radii - 1) < _ON_SURFACE

    def sagittas(self, midpoints: Floats, free_axes: Bools) -> Floats:
        """Return the vector from each chord's midpoint out to the surface.

        It follows the outward normal, but only along the axes that the (N, 3) `free_axes` flag.
        """
        # In the coordinates in which the surface has unit radius, |start + t rate| = 1 is
        # a t² + 2 b t = c. Its positive root is written so that nothing cancels.
        start = (midpoints - self.centre) @ self.matrix.T
        directions = (start @ self.matrix) * free_axes
        rate = directions @ self.matrix.T
        a = (rate * rate).sum(axis=1)
        b = (rate * start).sum(axis=1)
        c = np.maximum(1 - (start * start).sum(axis=1), 0)
        denominator = b + np.sqrt(b * b + a * c)
        t = np.divide(c, denominator, out=np.zeros(len(c)), where=denominator > 0)
        return directions * t[:, None]


def follow_surfaces(
    points: Floats, parents: Ints, coarse: MeshData, surfaces: Sequence[Quadric]
) -> None:
    """Move the `points` of a refined mesh, in place, to their positions in the curved cells.

    Each point is the mean of the n coarse vertices in its sorted row of `parents`. The quadratic
    map moves it by 4 λi λj times the sagitta of each edge ij, where λ are its barycentric
    coordinates: that is 4 / n² for each pair of its parents.
    """
    edges, sagittas = _find_arcs(coarse, surfaces)
    _flatten_until_valid(coarse, edges, sagittas)
    parent_count = parents.shape[1]
    for i, j in combinations(range(parent_count), 2):
        keys = _edge_keys(parents[:, i], parents[:, j], len(coarse.points))
        curved = np.isin(keys, edges)
        points[curved] += 4 / parent_count**2 * sagittas[np.searchsorted(edges, keys[curved])]


def _find_arcs(mesh: MeshData, surfaces: Sequence[Quadric]) -> tuple[Ints, Floats]:
    """Return the sorted keys of the edges that are chords of a surface, and their sagittas."""
    count = len(mesh.points)
    region_boundaries = [mesh.surface(region.members) for region in mesh.regions]
    boundaries = np.vstack([mesh.surface(), *region_boundaries])
    extents = np.ptp(mesh.points[boundaries], axis=1)
    normal_to_axis = extents <= _FLAT * extents.max(axis=1, keepdims=True)
    horizontal = normal_to_axis[:, 2]
    edges_in_planes = [_triangle_edges(boundaries[flat], count) for flat in normal_to_axis.T]
    face_outlines = _face_outlines(mesh)

    all_edges = []
    all_sagittas = []
    for surface in surfaces:
        on_surface = surface.passes_through(mesh.points)
        facets = boundaries[on_surface[boundaries].all(axis=1) & ~horizontal]
        outlines = _edges_between(face_outlines, on_surface)
        edges = np.concatenate([_triangle_edges(facets, count), outlines])
        if surface.is_cylinder:
            edges = _extend_vertically(mesh, on_surface, edges)

        # Where a flat face cuts the surface, the arc must stay in the plane of that face.
        free_axes = np.column_stack([~np.isin(edges, in_plane) for in_plane in edges_in_planes])
        midpoints = mesh.points[_edge_ends(edges, count)].mean(axis=0)
        all_edges.append(edges)
        all_sagittas.append(surface.sagittas(midpoints, free_axes))

    edges, first_occurrence = np.unique(np.concatenate(all_edges), return_index=True)
    return edges, np.vstack(all_sagittas)[first_occurrence]


def _face_outlines(mesh: MeshData) -> Ints:
    """Return the keys of the edges that belong to only one triangle of a named face."""
    outlines = [np.empty(0, int)]
    for face in mesh.faces:
        edges, uses = np.unique(_triangle_edges(face.members, len(mesh.points)), return_counts=True)
        outlines.append(edges[uses == 1])
    return np.concatenate(outlines)


def _extend_vertically(mesh: MeshData, on_cylinder: Bools, edges: Ints) -> Ints:
    """Return every edge of the mesh that has the same projection on the xy plane as one of these.

    A stack of flat cells then bends as a whole. `on_cylinder` flags the vertices to consider.
    """
    count = len(mesh.points)
    _, columns = np.unique(mesh.points[on_cylinder, :2], axis=0, return_inverse=True)
    column_of_vertex = np.full(count, -1)
    column_of_vertex[on_cylinder] = columns

    def projections(keys: Ints) -> Ints:
        first, second = column_of_vertex[_edge_ends(keys, count)]
        return _edge_keys(first, second, count)

    touching_cells = mesh.cells[on_cylinder[mesh.cells].any(axis=1)]
    their_edges = np.unique(_triangle_edges(touching_cells[:, SIDES].reshape(-1, 3), count))
    candidates = _edges_between(their_edges, on_cylinder)
    return candidates[np.isin(projections(candidates), projections(edges))]


def _flatten_until_valid(mesh: MeshData, edges: Ints, sagittas: Floats) -> None:
    """Shrink, in place, the sagittas of the arcs that would nearly invert a corner of a cell.

    `edges` holds the sorted keys of the arcs.
    """
    # The three edges that leave each corner, with the axes (cell, corner, edge).
    starts = np.repeat(mesh.cells[:, :, None], 3, axis=2)
    ends = mesh.cells[:, SIDES]
    keys = _edge_keys(starts, ends, len(mesh.points))
    curved_cells = np.isin(keys, edges).any(axis=(1, 2))

    keys = keys[curved_cells]
    chords = mesh.points[ends[curved_cells]] - mesh.points[starts[curved_cells]]
    is_arc = np.isin(keys, edges)
    arcs = np.searchsorted(edges, keys).clip(max=len(edges) - 1)  # meaningful where `is_arc`
    while True:
        tangents = chords + 4 * sagittas[arcs] * is_arc[..., None]
        distorted = np.linalg.det(tangents) / np.linalg.det(chords) < _MIN_JACOBIAN_RATIO
        if not distorted.any():
            return
        sagittas[arcs[is_arc & distorted[..., None]]] *= _FLATTENING


def _edge_keys(first: Ints, second: Ints, vertex_count: int) -> Ints:
    """Return the key of the edge between each vertex of `first` and that of `second`."""
    return np.minimum(first, second) * vertex_count + np.maximum(first, second)


def _edge_ends(keys: Ints, vertex_count: int) -> Ints:
    """Return the (2, N) vertices of the edges with these keys."""
    return np.array(np.divmod(keys, vertex_count))


def _triangle_edges(triangles: Ints, vertex_count: int) -> Ints:
    """Return the keys of the three edges of each triangle, as one flat array."""
    first, second = triangles[:, TRIANGLE_EDGES].reshape(-1, 2).T
    return _edge_keys(first, second, vertex_count)


def _edges_between(keys: Ints, flagged: Bools) -> Ints:
    """Return the keys of those edges whose ends are both flagged, given a flag for every vertex."""
    ends = _edge_ends(keys, len(flagged))
    return keys[flagged[ends].all(axis=0)]
