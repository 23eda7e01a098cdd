"""Which nodes of two surfaces lie opposite each other, and over what area.

Each node stands for the third of each of its triangles that is nearest to it. Two nodes are linked
by the area over which their shares overlap, seen along the first surface's normal. No weight is
negative, each node's weights sum to its own area, and like triangles link like nodes alone.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from mellg.arrays import Flags, Floats, Ints

_OPPOSED = -0.7  # the largest scalar product of two normals that face each other
_SLIVER = 1e-9  # of a triangle
_CHUNK = 2000
# A side that is hidden behind a layer lies beyond two spacers.
_BEHIND = 2.0

_HATS = np.eye(3)
_TURNS = [np.roll(_HATS, -corner, axis=0) for corner in range(3)]
# Each corner's share of a triangle in barycentric coordinates: its outline, and the linear
# functions that are positive inside it.
_OUTLINES = [np.array([a, (a + b) / 2, (a + b + c) / 3, (a + c) / 2]) for a, b, c in _TURNS]
_BOUNDS = [(b, c, a - b, a - c) for a, b, c in _TURNS]


@dataclass(frozen=True)
class Links:
    nodes: Ints  # rows (node of the first surface, node of the second)
    offsets: Floats  # from the one to the other
    areas: Floats
    gaps: tuple[float, float]  # the least and the largest distance


class _Triangles:
    def __init__(self, corners: Floats) -> None:
        self.corners, self.centres = corners, corners.mean(axis=1)
        self.radii = np.linalg.norm(corners - self.centres[:, None], axis=2).max(axis=1)
        edges = corners[:, 1:] - corners[:, :1]
        normals = np.cross(edges[:, 0], edges[:, 1])
        self.areas = np.linalg.norm(normals, axis=1) / 2
        self.normals = normals / (2 * self.areas[:, None])
        self._frames = np.linalg.inv(np.concatenate([edges, self.normals[:, None]], axis=1))
        self.tree = KDTree(self.centres)

    def coordinates(self, which: Ints, points: Floats) -> Floats:
        """Three barycentric coordinates and the height, of some points for each triangle."""
        local = (points - self.corners[which, :1]) @ self._frames[which]
        return np.concatenate([1 - local[..., :2].sum(axis=2, keepdims=True), local], axis=2)

    def neighbours(self, other: _Triangles, reach: float) -> Iterator[tuple[Ints, Ints]]:
        """All pairs within reach in which this surface's triangle is the larger, and some more."""
        for start in range(0, len(self.centres), _CHUNK):
            rows = slice(start, start + _CHUNK)
            found = other.tree.query_ball_point(self.centres[rows], 2 * self.radii[rows] + reach)
            counts = [len(near) for near in found]
            yield start + np.arange(len(found)).repeat(counts), np.concatenate(found).astype(int)


def _candidates(a: _Triangles, b: _Triangles, reach: float) -> Iterator[tuple[Ints, Ints]]:
    for i, j in a.neighbours(b, reach):
        yield i[larger := a.radii[i] >= b.radii[j]], j[larger]
    for j, i in b.neighbours(a, reach):
        yield i[smaller := a.radii[i] < b.radii[j]], j[smaller]


def _clipped(polygons: Floats, bound: Floats) -> Floats:
    """The part of each convex polygon where a linear function is positive."""
    count, corners, width = polygons.shape
    here = polygons[..., :3] @ bound
    inside, ahead = here >= 0, np.roll(here, -1, axis=1)
    crosses = inside != (ahead >= 0)
    share = np.divide(here, here - ahead, out=np.zeros_like(here), where=crosses)
    cuts = polygons + share[..., None] * (np.roll(polygons, -1, axis=1) - polygons)
    points = np.stack([polygons, cuts], axis=2).reshape(count, 2 * corners, width)
    kept = np.stack([inside, crosses], axis=2).reshape(count, 2 * corners)
    # A polygon with fewer corners than the others repeats its last.
    last = np.maximum(kept.sum(axis=1, keepdims=True) - 1, 0)
    places = np.minimum(np.arange(last.max(initial=0) + 1), last)
    order = np.take_along_axis(np.argsort(~kept, axis=1, kind="stable"), places, axis=1)
    return np.take_along_axis(points, order[..., None], axis=1)


def _overlaps(a: _Triangles, b: _Triangles, i: Ints, j: Ints) -> Iterator[tuple[Floats, ...]]:
    """Shares that overlap, each as 3 × triangle + corner, with their area and distance."""
    opposed = np.einsum("ij,ij->i", a.normals[i], b.normals[j]) < _OPPOSED
    i, j = i[opposed], j[opposed]
    seen = a.coordinates(i, b.corners[j])
    near = (seen.max(axis=1) > [_SLIVER, _SLIVER, _SLIVER, 0]).all(axis=1)
    i, j, seen = i[near], j[near], seen[near]
    for first, second in product(range(3), repeat=2):
        polygons = _OUTLINES[second] @ seen
        rows = np.arange(len(i))
        for bound in _BOUNDS[first]:
            left = (polygons[..., :3] @ bound > _SLIVER).any(axis=1)
            polygons, rows = _clipped(polygons[left], bound), rows[left]
        x, y, gaps = polygons[..., 1], polygons[..., 2], polygons[..., 3].mean(axis=1)
        shares = np.abs((x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1))
        real = (shares > _SLIVER) & (gaps > 0)
        rows = rows[real]
        areas = shares[real] * a.areas[i[rows]]
        yield 3 * i[rows] + first, 3 * j[rows] + second, areas, gaps[real]


def _in_sight(shares: Ints, gaps: Floats) -> Flags:
    nearest = np.full(shares.max() + 1, np.inf)
    np.minimum.at(nearest, shares, gaps)
    return gaps < _BEHIND * nearest[shares]


def facing(
    points: Floats, first: Ints, second: Ints, reach: float | None, periods: Iterable[Floats] = ()
) -> Links | None:
    """The links between two sets of outward triangles, or None if they do not face each other.

    Without a `reach`, sides are linked up to twice the least distance between any that face.
    The second set also stands one of the `periods` further on, either way.
    """
    shifts = np.array([np.zeros(3), *(sign * period for period in periods for sign in (1, -1))])
    count, points = len(points), (shifts[:, None] + points).reshape(-1, 3)
    second = np.concatenate([second + image * count for image in range(len(shifts))])
    a, b = _Triangles(points[first]), _Triangles(points[second])
    search = reach or _BEHIND * float(b.tree.query(a.centres)[0].min())
    found = [piece for pairs in _candidates(a, b, search) for piece in _overlaps(a, b, *pairs)]
    i, j, areas, gaps = (np.concatenate(column) for column in zip(*found, strict=True))
    if not len(gaps):
        return None
    limit = reach * (1 + 1e-6) if reach else _BEHIND * gaps.min()
    kept = (gaps < limit) & _in_sight(i, gaps) & _in_sight(j, gaps)
    if not kept.any():
        return None
    ends = np.column_stack([first.ravel()[i[kept]], second.ravel()[j[kept]]])
    nodes, which = np.unique(ends, axis=0, return_inverse=True)
    offsets, span = points[nodes[:, 1]] - points[nodes[:, 0]], (gaps[kept].min(), gaps[kept].max())
    return Links(nodes % count, offsets, np.bincount(which, areas[kept]), span)
