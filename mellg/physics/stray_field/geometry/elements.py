"""The geometry of many tetrahedra or triangles at once, and an order of points in space."""

from itertools import combinations

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.tetrahedra import cell_geometry

_MORTON_STEPS = 2**20  # along the longest side of the points' bounding box
# Each shift and mask spreads the 21 bits of a number further, until they fill every third place.
_BIT_SPREADING = (
    (32, 0x1F00000000FFFF),
    (16, 0x1F0000FF0000FF),
    (8, 0x100F00F00F00F00F),
    (4, 0x10C30C30C30C30C3),
    (2, 0x1249249249249249),
)


def morton_order(points: Floats) -> Ints:
    """Return the order of points along the Z-order curve, which keeps nearby points together."""
    extent = np.ptp(points, axis=0).max() or 1.0
    bits = ((points - points.min(axis=0)) * (_MORTON_STEPS / extent)).astype(np.int64)
    for shift, mask in _BIT_SPREADING:
        bits = (bits | bits << shift) & mask
    interleaved = bits @ np.array([4, 2, 1])
    return np.argsort(interleaved, kind="stable")


def edge_lengths(points: Floats, elements: Ints) -> Floats:
    """Return the edge lengths of triangles or of tetrahedra, with the axes (edge, element)."""
    squares = []
    for i, j in combinations(range(elements.shape[1]), 2):
        edge = points[elements[:, i]] - points[elements[:, j]]
        squares.append(np.einsum("ij,ij->i", edge, edge))
    return np.sqrt(squares)


def hat_gradients(points: Floats, cells: Ints) -> Floats:
    """Return the gradients of the linear basis functions, with the axes (cell, corner, x)."""
    gradients, _ = cell_geometry(points[cells])
    of_first_corner = -gradients.sum(axis=1, keepdims=True)
    return np.concatenate([of_first_corner, gradients], axis=1)


def area_vectors(points: Floats, triangles: Ints) -> Floats:
    """Return each triangle's unit normal times its area, by the right-hand rule."""
    a, b, c = points[triangles.T]
    return np.cross(b - a, c - a) / 2
