"""The geometry and the shape functions of tetrahedra, in NumPy."""

import basix
import numpy as np

from mellg.arrays import Floats

# The two corners of each edge of a tetrahedron. Node 4 + i of the quadratic element is on edge i.
EDGES = np.array(basix.topology(basix.CellType.tetrahedron)[1])


def cell_geometry(corners: Floats) -> tuple[Floats, Floats]:
    """Return the gradients of the linear basis functions, and the volume, of each tetrahedron.

    `corners` has the shape (N, 4, 3). The gradients have the axes (cell, corner 1 to 3, direction).
    The gradient for corner 0 is minus their sum.
    """
    edges = corners[:, 1:] - corners[:, :1]
    normals = np.cross(edges[:, [1, 2, 0]], edges[:, [2, 0, 1]])
    determinants = np.einsum("ij,ij->i", edges[:, 0], normals[:, 0])
    return normals / determinants[:, None, None], np.abs(determinants) / 6


def shape_values(degree: int, barycentric: Floats) -> Floats:
    """Return the 4 or 10 Lagrange basis functions at a point with these barycentric coordinates."""
    if degree == 1:
        return barycentric
    of_vertices = barycentric * (2 * barycentric - 1)
    of_midpoints = 4 * barycentric[EDGES].prod(axis=1)
    return np.concatenate([of_vertices, of_midpoints])
