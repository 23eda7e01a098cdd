"""Link the nodes of two surfaces that face each other across a gap, for interlayer coupling.

Each triangle is split into three patches, one for each corner, by the lines from its centroid to
the midpoints of its edges: the barycentric dual mesh. Two nodes are linked by the area over which
their patches overlap, projected along the normal of the first surface. So no weight is negative,
the weights of a node sum to its lumped area, and matching meshes link only opposite nodes.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mellg.arrays import Bools, Floats, Ints

_MAX_NORMAL_PRODUCT = -0.7  # the largest scalar product of two unit normals that face each other
_SLIVER = 1e-9  # the fraction of a triangle below which an overlap is rounding error
_REACH_ROUNDING = 1e-6  # relative
_TRIANGLES_PER_BATCH = 2000
# A surface that is hidden behind another layer is at least two spacers away.
_HIDDEN_DISTANCE_RATIO = 2.0


@dataclass(frozen=True)
class Links:
    """The pairs of nodes that face each other. Lengths are in the unit of the mesh's points."""

    nodes: Ints  # rows of (node of the first surface, node of the second)
    offsets: Floats  # the vector from the first node to the second, or to its periodic image
    areas: Floats  # over which the two nodes face each other
    gaps: tuple[float, float]  # the smallest and the largest distance between the surfaces


class _Overlaps(NamedTuple):
    """Pairs of overlapping patches. Patch `3 t + c` belongs to corner c of triangle t."""

    first_patches: Ints
    second_patches: Ints
    areas: Floats
    gaps: Floats


def link_facing_nodes(
    points: Floats, first: Ints, second: Ints, reach: float | None, periods: Iterable[Floats] = ()
) -> Links | None:
    """Return the links between two surfaces, or None if they do not face each other.

    Parameters
    ----------
    points
        The (N, 3) nodes of the mesh.
    first, second
        The triangles of the two surfaces, each oriented out of its own body.
    reach
        The largest gap to link across. If None, it is twice the smallest gap.
    periods
        The translation vectors of a periodic mesh. The second surface is also linked through its
        images one period away, in both directions.
    """
    node_count = len(points)
    points, second = _add_periodic_images(points, second, periods)
    overlaps = _find_overlaps(_Surface(points[first]), _Surface(points[second]), reach)
    if len(overlaps.gaps) == 0:
        return None

    if reach:
        largest_gap = reach * (1 + _REACH_ROUNDING)
    else:
        largest_gap = _HIDDEN_DISTANCE_RATIO * float(overlaps.gaps.min())
    kept = overlaps.gaps < largest_gap
    kept &= _is_visible(overlaps.first_patches, overlaps.gaps)
    kept &= _is_visible(overlaps.second_patches, overlaps.gaps)
    if not kept.any():
        return None

    first_nodes = first.ravel()[overlaps.first_patches[kept]]
    second_nodes = second.ravel()[overlaps.second_patches[kept]]
    node_pairs = np.column_stack([first_nodes, second_nodes])
    links, link_of_overlap = np.unique(node_pairs, axis=0, return_inverse=True)
    gaps = overlaps.gaps[kept]
    return Links(
        nodes=links % node_count,  # an image becomes its original
        offsets=points[links[:, 1]] - points[links[:, 0]],
        areas=np.bincount(link_of_overlap, overlaps.areas[kept]),
        gaps=(float(gaps.min()), float(gaps.max())),
    )


def _add_periodic_images(
    points: Floats, triangles: Ints, periods: Iterable[Floats]
) -> tuple[Floats, Ints]:
    """Return the points and triangles followed by copies shifted by plus and minus each period."""
    shifts: list[Floats] = [np.zeros(3)]
    for period in periods:
        shifts += [period, -period]
    all_points = np.concatenate([points + shift for shift in shifts])
    all_triangles = np.concatenate([triangles + copy * len(points) for copy in range(len(shifts))])
    return all_points, all_triangles


def _is_visible(patches: Ints, gaps: Floats) -> Bools:
    """Flag the overlaps that are not hidden behind a much nearer overlap of the same patch."""
    nearest_gap = np.full(patches.max() + 1, np.inf)
    np.minimum.at(nearest_gap, patches, gaps)
    return gaps < _HIDDEN_DISTANCE_RATIO * nearest_gap[patches]


class _Surface:
    """A set of triangles, given by their (N, 3, 3) corners, with a search tree."""

    def __init__(self, corners: Floats) -> None:
        self.corners = corners
        self.centroids = corners.mean(axis=1)
        self.radii = np.linalg.norm(corners - self.centroids[:, None], axis=2).max(axis=1)
        self.tree = KDTree(self.centroids)

        edges = corners[:, 1:] - corners[:, :1]
        normals = np.cross(edges[:, 0], edges[:, 1])
        self.areas = np.linalg.norm(normals, axis=1) / 2
        self.normals = normals / (2 * self.areas[:, None])
        self._to_local = np.linalg.inv(np.concatenate([edges, self.normals[:, None]], axis=1))

    def local_coordinates(self, triangles: Ints, points: Floats) -> Floats:
        """Express (N, P, 3) points relative to N of the triangles, P points for each.

        The result has four columns: three barycentric coordinates, and the height along the normal.
        """
        local = (points - self.corners[triangles, :1]) @ self._to_local[triangles]
        first_coordinate = 1 - local[..., :2].sum(axis=2, keepdims=True)
        return np.concatenate([first_coordinate, local], axis=2)

    def nearby_pairs(self, other: _Surface, reach: float) -> Iterator[tuple[Ints, Ints]]:
        """Yield batches of pairs (triangle of this surface, nearby triangle of the other).

        They include every pair within `reach` in which this surface's triangle is the larger.
        """
        for start in range(0, len(self.centroids), _TRIANGLES_PER_BATCH):
            batch = slice(start, start + _TRIANGLES_PER_BATCH)
            search_radii = 2 * self.radii[batch] + reach
            neighbours = other.tree.query_ball_point(self.centroids[batch], search_radii)
            counts = [len(found) for found in neighbours]
            own_triangles = start + np.arange(len(neighbours)).repeat(counts)
            yield own_triangles, np.concatenate(neighbours).astype(int)


def _find_overlaps(first: _Surface, second: _Surface, reach: float | None) -> _Overlaps:
    """Return all overlapping patches within `reach` of each other, and some that are further."""
    if not reach:
        distances, _ = second.tree.query(first.centroids)
        reach = _HIDDEN_DISTANCE_RATIO * float(distances.min())
    batches: list[_Overlaps] = []
    for i, j in _candidate_pairs(first, second, reach):
        batches.extend(_overlaps_of_pairs(first, second, i, j))
    columns = [np.concatenate(column) for column in zip(*batches, strict=True)]
    return _Overlaps(*columns)


def _candidate_pairs(
    first: _Surface, second: _Surface, reach: float
) -> Iterator[tuple[Ints, Ints]]:
    """Yield batches of pairs (triangle i of `first`, triangle j of `second`) that may overlap.

    Each pair comes once, from the search around its larger triangle.
    """
    for i, j in first.nearby_pairs(second, reach):
        first_is_larger = first.radii[i] >= second.radii[j]
        yield i[first_is_larger], j[first_is_larger]
    for j, i in second.nearby_pairs(first, reach):
        second_is_larger = first.radii[i] < second.radii[j]
        yield i[second_is_larger], j[second_is_larger]


def _overlaps_of_pairs(first: _Surface, second: _Surface, i: Ints, j: Ints) -> Iterator[_Overlaps]:
    """Yield the overlaps of triangles `i` of `first` with triangles `j` of `second`, pair by pair.

    There is one result for each of the nine combinations of their patches.
    """
    opposed = np.einsum("ij,ij->i", first.normals[i], second.normals[j]) < _MAX_NORMAL_PRODUCT
    i = i[opposed]
    j = j[opposed]

    # Drop a second triangle that lies wholly beyond an edge of the first, or behind its plane.
    projected = first.local_coordinates(i, second.corners[j])
    may_overlap = (projected.max(axis=1) > [_SLIVER, _SLIVER, _SLIVER, 0]).all(axis=1)
    i = i[may_overlap]
    j = j[may_overlap]
    projected = projected[may_overlap]

    for first_corner, second_corner in product(range(3), repeat=2):
        second_patches = _patch_outline(second_corner) @ projected
        polygons, pairs = _clip_to_patch(second_patches, first_corner)
        fractions = _fractions_of_triangle(polygons)
        gaps = polygons[..., 3].mean(axis=1)
        overlapping = (fractions > _SLIVER) & (gaps > 0)
        pairs = pairs[overlapping]
        yield _Overlaps(
            first_patches=3 * i[pairs] + first_corner,
            second_patches=3 * j[pairs] + second_corner,
            areas=fractions[overlapping] * first.areas[i[pairs]],
            gaps=gaps[overlapping],
        )


def _patch_outline(corner: int) -> Floats:
    """Return the barycentric coordinates of the four vertices of the patch at a corner."""
    a, b, c = np.roll(np.eye(3), -corner, axis=0)
    return np.array([a, (a + b) / 2, (a + b + c) / 3, (a + c) / 2])


def _clip_to_patch(polygons: Floats, corner: int) -> tuple[Floats, Ints]:
    """Intersect convex polygons with the patch at one corner of their reference triangle.

    `polygons` has the axes (polygon, vertex, local coordinate). Returns the intersections that are
    not empty, and the index of the polygon that each comes from.
    """
    # With λa the corner's barycentric coordinate, its patch is 0 ≤ λb ≤ λa and 0 ≤ λc ≤ λa.
    a, b, c = np.roll(np.eye(3), -corner, axis=0)
    indices = np.arange(len(polygons))
    for half_plane in (b, c, a - b, a - c):
        reaches_inside = (polygons[..., :3] @ half_plane > _SLIVER).any(axis=1)
        polygons = _clip_to_half_plane(polygons[reaches_inside], half_plane)
        indices = indices[reaches_inside]
    return polygons, indices


def _clip_to_half_plane(polygons: Floats, half_plane: Floats) -> Floats:
    """Return the part of each convex polygon where `half_plane` · (barycentric coordinates) ≥ 0.

    This is one step of the Sutherland–Hodgman algorithm. `polygons` and the result have the axes
    (polygon, vertex, local coordinate). A polygon with fewer vertices than others repeats its last.
    """
    polygon_count, vertex_count, width = polygons.shape
    level = polygons[..., :3] @ half_plane
    next_level = np.roll(level, -1, axis=1)
    inside = level >= 0
    edge_crosses = inside != (next_level >= 0)
    fractions = np.divide(level, level - next_level, out=np.zeros_like(level), where=edge_crosses)
    crossings = polygons + fractions[..., None] * (np.roll(polygons, -1, axis=1) - polygons)

    # Each vertex is followed by the crossing on the edge that starts from it.
    candidates = np.stack([polygons, crossings], axis=2)
    candidates = candidates.reshape(polygon_count, 2 * vertex_count, width)
    kept = np.stack([inside, edge_crosses], axis=2).reshape(polygon_count, 2 * vertex_count)

    kept_first = np.argsort(~kept, axis=1, kind="stable")
    last_kept = np.maximum(kept.sum(axis=1, keepdims=True) - 1, 0)
    slots = np.minimum(np.arange(last_kept.max(initial=0) + 1), last_kept)
    chosen = np.take_along_axis(kept_first, slots, axis=1)
    return np.take_along_axis(candidates, chosen[..., None], axis=1)


def _fractions_of_triangle(polygons: Floats) -> Floats:
    """Return each polygon's area over that of its reference triangle, by the shoelace formula."""
    x = polygons[..., 1]
    y = polygons[..., 2]
    return np.abs((x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1))
