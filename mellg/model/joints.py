"""Solids that meet only along an edge or at a point, through which no real force can pass."""

import numpy as np

from mellg.arrays import Ints
from mellg.case import Case
from mellg.mesh.data import MeshData
from mellg.mesh.topology import connected_bodies
from mellg.model.model import face_triangles
from mellg.runtime.log import position


def loose_joint(case: Case, data: MeshData) -> str | None:
    """Describes such a joint of a solid that has no clamp of its own, if there is one."""
    cells: Ints = np.arange(len(data.cells))
    links = np.column_stack([cells, data.sides.twin.reshape(-1, 4)])  # a cell and its neighbours
    links[:, 1:] //= 4
    np.copyto(links, cells[:, None], where=links < 0)
    pieces = connected_bodies(links, len(cells))
    if pieces.max() == data.bodies().max():
        return None
    clamped = np.zeros(pieces.max() + 1, bool)
    for index, boundary in enumerate(case.boundary):
        if boundary.displacement is not None and not any(boundary.displacement.free):
            cells = data.parents(face_triangles(data, boundary, f"boundary.{index}"))[0]
            clamped[pieces[cells]] = True
    members = np.unique(np.column_stack([data.cells.ravel(), pieces.repeat(4)]), axis=0)
    shared = np.bincount(members[:, 0])[members[:, 0]] > 1
    for node in members[shared & ~clamped[members[:, 1]], 0][:1]:
        where = position(data.points[node])
        return f"parts of the body are joined only along an edge or at a point, as at {where}"
    return None
