"""The surface of a set of tetrahedra, and evenly spaced sites on it for arrows."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from mellg.arrays import Bools, Floats, Ints

_TETRAHEDRON_FACES = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])  # opposite each corner
# A ray exactly through an edge would meet both of its triangles, so the rays are shifted by this
# fraction of their spacing in one direction, and by π times as much in the other.
_RAY_SHIFT = 1e-6


@dataclass(frozen=True)
class DrawnSurface:
    """The boundary triangles of a set of tetrahedra."""

    triangles: Ints  # (triangles, 3), anticlockwise as seen from outside
    cells: Ints  # the tetrahedron behind each triangle
    normals: Floats  # outward, and as long as the triangle's area


@dataclass(frozen=True)
class Sites:
    """Points on a surface, each given by the triangle that it lies in."""

    corners: Ints  # (sites, 3), the nodes of that triangle
    weights: Floats  # (sites, 3), the barycentric coordinates in it
    normals: Floats  # (sites, 3), outward unit vectors
    spacing: float  # the distance between neighbours

    def sample(self, field: Floats) -> Floats:
        """Interpolate a nodal vector field (nodes, 3) at the sites."""
        return np.einsum("sc,sci->si", self.weights, field[self.corners])


def _unshared_faces(faces: Ints) -> Ints:
    """Return the indices of the rows that occur only once, among triangles with sorted nodes."""
    order = np.lexsort(faces.T)
    equals_next = (faces[order[1:]] == faces[order[:-1]]).all(axis=1)
    first_of_pair = np.flatnonzero(equals_next)
    return np.delete(order, np.concatenate([first_of_pair, first_of_pair + 1]))


def surface_of(points: Floats, cells: Ints, chosen: Bools) -> DrawnSurface:
    """Return the boundary of the `chosen` tetrahedra of a mesh, oriented outward."""
    chosen_cells = cells[chosen]
    faces = np.sort(chosen_cells[:, _TETRAHEDRON_FACES].reshape(-1, 3))
    boundary = _unshared_faces(faces)
    triangles = faces[boundary]
    a, b, c = points[triangles].transpose(1, 0, 2)
    normals = np.cross(b - a, c - a) / 2
    opposite_corners = points[chosen_cells.ravel()[boundary]]
    inward = np.einsum("ij,ij->i", normals, opposite_corners - a) > 0
    triangles[inward] = triangles[inward, ::-1]
    normals[inward] *= -1
    return DrawnSurface(triangles, np.flatnonzero(chosen)[boundary // 4], normals)


def _centred_lattice(values: Floats, spacing: float) -> Floats:
    """Return positions about `spacing` apart, centred in the range of the values.

    There are none if that range is less than half the spacing, and so too narrow for an arrow.
    """
    extent = np.ptp(values)
    count = round(float(extent) / spacing)
    return values.min() + extent * (np.arange(count) + 0.5) / max(count, 1)


def _barycentric_coordinates(triangles: Floats, point: Floats) -> Floats:
    """Return the coordinates (triangles, 3) of one point in plane triangles (triangles, 3, 2)."""
    corners = triangles - point
    following = np.roll(corners, -1, axis=1)
    preceding = np.roll(corners, 1, axis=1)
    opposite_areas = following[..., 0] * preceding[..., 1] - following[..., 1] * preceding[..., 0]
    return opposite_areas / opposite_areas.sum(axis=1, keepdims=True)


def _cast_rays(triangles: Floats, spacing: float) -> list[tuple[Ints, Floats]]:
    """Intersect plane triangles (triangles, 3, 2) with a square lattice of rays normal to them.

    For each ray, return the triangles that it meets and its barycentric coordinates in them.
    """
    left, bottom = triangles.min(axis=1).T
    right, top = triangles.max(axis=1).T
    xs = _centred_lattice(triangles[..., 0], spacing) + spacing * _RAY_SHIFT
    ys = _centred_lattice(triangles[..., 1], spacing) + spacing * _RAY_SHIFT * np.pi
    hits: list[tuple[Ints, Floats]] = []
    for x, y in product(xs, ys):
        candidates = np.flatnonzero((left <= x) & (x <= right) & (bottom <= y) & (y <= top))
        weights = _barycentric_coordinates(triangles[candidates], np.array([x, y]))
        inside = (weights >= 0).all(axis=1)
        hits.append((candidates[inside], weights[inside]))
    return hits


def sites_on(points: Floats, surface: DrawnSurface, count: int) -> Sites:
    """Return about `count` evenly spaced sites on a surface.

    They are where a lattice of rays along each axis meets the triangles that face that axis most.
    """
    areas = np.linalg.norm(surface.normals, axis=1)
    spacing = float(np.sqrt(areas.sum() / count))
    facing_axes = np.abs(surface.normals).argmax(axis=1)
    hit_triangles: list[Ints] = [np.zeros(0, int)]
    hit_weights: list[Floats] = [np.zeros((0, 3))]
    for axis in np.unique(facing_axes):
        facing = np.flatnonzero(facing_axes == axis)
        projected = np.delete(points, axis, axis=1)[surface.triangles[facing]]
        for triangles, weights in _cast_rays(projected, spacing):
            hit_triangles.append(facing[triangles])
            hit_weights.append(weights)
    hit = np.concatenate(hit_triangles)
    unit_normals = surface.normals[hit] / areas[hit, None]
    return Sites(surface.triangles[hit], np.vstack(hit_weights), unit_normals, spacing)
