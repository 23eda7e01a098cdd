"""The surface of some cells, and evenly spaced places on it for arrows."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from mellg.arrays import Flags, Floats, Ints

_FACES = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])  # opposite each corner


@dataclass(frozen=True)
class Surface:
    triangles: Ints
    cells: Ints  # the cell behind each triangle
    normals: Floats  # outward, as long as the triangle's area


@dataclass(frozen=True)
class Sites:
    corners: Ints
    weights: Floats
    normals: Floats
    spacing: float

    def sample(self, field: Floats) -> Floats:
        return np.einsum("sc,sci->si", self.weights, field[self.corners])


def surface_of(points: Floats, cells: Ints, chosen: Flags) -> Surface:
    faces = np.sort(cells[chosen][:, _FACES].reshape(-1, 3))
    order = np.lexsort(faces.T)
    twin = (faces[order[1:]] == faces[order[:-1]]).all(axis=1)
    outer = np.delete(order, np.r_[np.flatnonzero(twin), np.flatnonzero(twin) + 1])
    a, b, c = points[faces[outer]].transpose(1, 0, 2)
    normals = np.cross(b - a, c - a) / 2
    inward = np.einsum("ij,ij->i", normals, points[cells[chosen].ravel()[outer]] - a) > 0
    triangles = np.where(inward[:, None], faces[outer, ::-1], faces[outer])
    normals[inward] *= -1
    return Surface(triangles, np.flatnonzero(chosen)[outer // 4], normals)


def _lattice(values: Floats, spacing: float) -> Floats:
    """Centred in the range of the values; empty if an arrow would be far wider than that."""
    count = round(float(np.ptp(values)) / spacing)
    return values.min() + np.ptp(values) * (np.arange(count) + 0.5) / max(count, 1)


def _pierce(flat: Floats, spot: Floats) -> tuple[Ints, Floats]:
    """The plane triangles that hold a spot, and its barycentric weights in each."""
    spokes = flat - spot
    after, before = np.roll(spokes, -1, axis=1), np.roll(spokes, 1, axis=1)
    areas = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
    weights = areas / areas.sum(axis=1, keepdims=True)
    hit = np.flatnonzero((weights >= 0).all(axis=1))
    return hit, weights[hit]


def sites_on(points: Floats, surface: Surface, count: int) -> Sites:
    """About `count` places, where a lattice of rays along each axis meets the faces across it."""
    areas = np.linalg.norm(surface.normals, axis=1)
    spacing, facing = float(np.sqrt(areas.sum() / count)), np.abs(surface.normals).argmax(axis=1)
    found: list[Ints] = [np.zeros(0, int)]
    weights: list[Floats] = [np.zeros((0, 3))]
    for axis in np.unique(facing):
        faces = np.flatnonzero(facing == axis)
        flat = np.delete(points, axis, axis=1)[surface.triangles[faces]]
        (left, low), (right, high) = flat.min(axis=1).T, flat.max(axis=1).T
        # A ray exactly through an edge would meet both of its triangles.
        us, vs = (_lattice(flat[..., i], spacing) + spacing * 1e-6 * np.pi**i for i in (0, 1))
        for u, v in product(us, vs):
            near = np.flatnonzero((left <= u) & (u <= right) & (low <= v) & (v <= high))
            hit, shares = _pierce(flat[near], np.array([u, v]))
            found.append(faces[near[hit]])
            weights.append(shares)
    at = np.concatenate(found)
    return Sites(
        surface.triangles[at], np.vstack(weights), surface.normals[at] / areas[at, None], spacing
    )
