"""Measures of a mesh in nanometres, computed without mellg."""

import numpy as np

NM = 1e-9


def volume(mesh, cells=slice(None)):
    corners = mesh.points[mesh.cells[cells]] / NM
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6


def area(mesh, triangles):
    a, b, c = mesh.points[triangles.T] / NM
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def enclosed(mesh, triangles):
    """The volume inside a surface by the divergence theorem: right only if it faces outwards."""
    return np.linalg.det(mesh.points[triangles] / NM + 0.37).sum() / 6


def cell_set(corners):
    """The cells with these corners, in a form that ignores the order of cells and of corners."""
    return {frozenset(map(tuple, cell)) for cell in np.round(corners / NM, 6) + 0.0}
