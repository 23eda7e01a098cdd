"""Find solids that meet only along an edge or at a point.

Such a joint has no area and can carry no real force, although the finite elements on its two sides
share nodes.
"""

import numpy as np

from mellg.arrays import Bools, Ints
from mellg.case import Case
from mellg.mesh.data import MeshData
from mellg.mesh.topology import connected_components
from mellg.model.regions import face_triangles
from mellg.runtime.formatting import format_point


def loose_joint(case: Case, data: MeshData) -> str | None:
    """Return a message that locates an edge or point joint, or None if the mesh has none.

    A joint is accepted, and not reported, if every solid that meets in it is clamped.
    """
    solid_of_cell = _face_connected_solids(data)
    if solid_of_cell.max() == data.bodies().max():  # shared nodes connect no more than facets do
        return None

    pairs = np.column_stack([data.cells.ravel(), solid_of_cell.repeat(4)])
    nodes, solids = np.unique(pairs, axis=0).T
    in_joint = np.bincount(nodes)[nodes] > 1
    clamped = _clamped_solids(case, data, solid_of_cell)
    loose_nodes = nodes[in_joint & ~clamped[solids]]
    if len(loose_nodes) == 0:
        return None
    where = format_point(data.points[loose_nodes[0]])
    return f"parts of the body are joined only along an edge or at a point, as at {where}"


def _face_connected_solids(data: MeshData) -> Ints:
    """Label each cell with its solid, counted from 0. Cells that share a facet are one solid."""
    cell_count = len(data.cells)
    cells = np.arange(cell_count)
    # Each row holds a cell and its four neighbours. The cell itself stands in for a missing one.
    links = np.column_stack([cells, data.sides.twin.reshape(-1, 4)])
    links[:, 1:] //= 4
    np.copyto(links, cells[:, None], where=links < 0)
    return connected_components(links, cell_count)


def _clamped_solids(case: Case, data: MeshData, solid_of_cell: Ints) -> Bools:
    """Flag each solid that has a face on which all three components of u are prescribed."""
    clamped = np.zeros(solid_of_cell.max() + 1, bool)
    for index, boundary in enumerate(case.boundary):
        if boundary.displacement is None or any(boundary.displacement.free):
            continue
        triangles = face_triangles(data, boundary, f"boundary.{index}")
        adjacent_cells = data.adjacent_cells(triangles).cells
        clamped[solid_of_cell[adjacent_cells]] = True
    return clamped
