"""Refine a mesh uniformly by Freudenthal's subdivision, keeping its regions and faces.

With every edge divided into n pieces, each node of the refined mesh is the mean of n vertices of
one coarse cell, repeats allowed. Those n vertices, its parents, identify the node.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, permutations, product
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.curved import Quadric, follow_surfaces
from mellg.mesh.data import MeshData
from mellg.mesh.limits import check_cell_count

# The inner children of a tetrahedron surround the line from the midpoint of its edge 02 to that of
# its edge 13. These three orders of the corners give the three possible choices of that diagonal.
_CORNER_ORDERS = np.array([[0, 1, 2, 3], [0, 1, 3, 2], [0, 2, 1, 3]])
# Of equal diagonals the first is chosen whatever the rounding, so a structured mesh stays uniform.
_TIE_BREAKERS = np.array([1, 1 + 1e-6, 1 + 2e-6])


class _Subdivision(NamedTuple):
    """The subdivision of a reference triangle or tetrahedron."""

    parents: Ints  # for each node, the n corners whose mean it is
    children: Ints  # for each small simplex, its nodes

    def parents_in(self, simplices: Ints) -> Ints:
        """Return the parent vertices of all nodes of these simplices, one simplex after another."""
        return simplices[:, self.parents].reshape(-1, self.parents.shape[1])

    def connect(self, node_numbers: Ints) -> Ints:
        """Return the small simplices, given a number for each node in the order of `parents_in`."""
        nodes_by_simplex = node_numbers.reshape(-1, len(self.parents))
        return nodes_by_simplex[:, self.children].reshape(-1, self.children.shape[1])


def refine(mesh: MeshData, pieces: int, surfaces: Sequence[Quadric] = ()) -> MeshData:
    """Return the mesh with every edge divided into `pieces`, and so every cell into `pieces`³.

    The old nodes come first, in their order. Edges that outline a region or a face on one of the
    `surfaces` become parabolas that follow that surface.
    """
    if pieces == 1:
        return mesh
    check_cell_count(len(mesh.cells) * pieces**3, "mesh.refine")
    tetrahedron = _subdivide_simplex(3, pieces)
    triangle = _subdivide_simplex(2, pieces)

    # The nodes of the cells and of all faces are numbered together, so that they agree.
    blocks = [tetrahedron.parents_in(_order_by_shortest_diagonal(mesh))]
    blocks += [triangle.parents_in(face.members) for face in mesh.faces]
    parents, numbers = _number_nodes(np.concatenate(blocks))
    block_ends = np.cumsum([len(block) for block in blocks])
    cell_numbers, *face_numbers = np.split(numbers, block_ends[:-1])

    cells = tetrahedron.connect(cell_numbers)
    children = np.arange(len(cells)).reshape(len(mesh.cells), -1)
    regions = [replace(region, members=children[region.members].ravel()) for region in mesh.regions]
    faces = [
        replace(face, members=triangle.connect(node_numbers))
        for face, node_numbers in zip(mesh.faces, face_numbers, strict=True)
    ]

    points = _mean_of_parents(mesh.points, parents)
    if surfaces:
        follow_surfaces(points, parents, mesh, surfaces)
    return MeshData(points, cells, tuple(regions), tuple(faces))


def _order_by_shortest_diagonal(mesh: MeshData) -> Ints:
    """Return the cells with their corners reordered to give the best-shaped children."""
    corners = mesh.points[mesh.cells]
    diagonals = [
        corners[:, a] + corners[:, c] - corners[:, b] - corners[:, d]
        for a, b, c, d in _CORNER_ORDERS
    ]
    lengths = np.linalg.norm(diagonals, axis=2) * _TIE_BREAKERS[:, None]
    return np.take_along_axis(mesh.cells, _CORNER_ORDERS[lengths.argmin(axis=0)], axis=1)


def _subdivide_simplex(dimension: int, pieces: int) -> _Subdivision:
    """Return Freudenthal's subdivision of a simplex whose edges are divided into `pieces`.

    The simplex is taken as pieces ≥ x₁ ≥ … ≥ x_d ≥ 0, and its nodes are the integer points. Each
    child is a path through these that takes one unit step along every axis, in some order.
    """
    cube = product(range(pieces + 1), repeat=dimension)
    nodes = [point for point in cube if _is_descending(point)]
    index_of_node = {node: index for index, node in enumerate(nodes)}

    children = []
    unit_steps = np.eye(dimension, dtype=int)
    for start, steps in product(nodes, permutations(unit_steps)):
        path = [tuple(point) for point in np.cumsum([start, *steps], axis=0).tolist()]
        if all(point in index_of_node for point in path):
            children.append([index_of_node[point] for point in path])

    # Corner c has its first c coordinates equal to `pieces`, and the others zero. So parent j of a
    # node is the corner whose index is the number of the node's coordinates that exceed j.
    exceeds = np.array(nodes)[:, :, None] > np.arange(pieces)
    return _Subdivision(exceeds.sum(axis=1), np.array(children))


def _is_descending(values: Sequence[int]) -> bool:
    return all(first >= second for first, second in pairwise(values))


def _number_nodes(parents: Ints) -> tuple[Ints, Ints]:
    """Number the distinct nodes among rows of parent vertices, with the old vertices first.

    Returns the sorted parents of each distinct node, and the node number of each given row.
    """
    parents = np.sort(parents, axis=1)
    is_new_node = parents[:, 0] != parents[:, -1]
    order = np.lexsort([*parents.T[::-1], is_new_node])  # the last key is the primary one
    parents = parents[order]

    is_first_occurrence = np.ones(len(parents), bool)
    is_first_occurrence[1:] = (parents[1:] != parents[:-1]).any(axis=1)
    numbers = np.empty_like(order)
    numbers[order] = np.cumsum(is_first_occurrence) - 1
    return parents[is_first_occurrence], numbers


def _mean_of_parents(points: Floats, parents: Ints) -> Floats:
    """Return the mean position of each row of parents, exact in a coordinate that they share."""
    first = points[parents[:, 0]]
    return first + (points[parents] - first[:, None]).mean(axis=1)
