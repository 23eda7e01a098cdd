"""Turn what a file holds into a mesh with no repeated cells, unused nodes or stray triangles."""

from dataclasses import replace

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.mesh.data import Group, MeshData
from mellg.mesh.readers.raw import BadMesh, RawMesh, damaged
from mellg.mesh.topology import distinct_rows


def clean(raw: RawMesh, unit: float) -> tuple[MeshData, list[str]]:
    """Return the mesh in metres, with its nodes in the file's order, and all warnings so far.

    `unit` is the length in metres of one unit of the file's coordinates.
    """
    cells = raw.cells()
    _check_connectivity(raw, cells)
    # Gmsh's format 2.2 repeats a cell for every group that holds it.
    kept_cells, new_cell_index = distinct_rows(cells, len(raw.points))
    regions = [
        replace(region, members=np.unique(new_cell_index[region.members]))
        for region in raw.regions()
    ]

    is_used: Bools = np.zeros(len(raw.points), dtype=bool)
    is_used[cells] = True
    new_node_index = np.where(is_used, np.cumsum(is_used) - 1, -1)
    points = unit * _valid_coordinates(raw.points[is_used])
    mesh = MeshData(points, new_node_index[cells[kept_cells]], tuple(regions))

    faces, warnings = _faces_on_cells(mesh, raw.faces(), new_node_index)
    face_names = {face.name for face in faces}
    for name, nodes in raw.node_sets.items():
        triangles = _spanned_triangles(mesh, new_node_index[nodes])
        if len(triangles) and name not in face_names:
            faces.append(Group(name, None, triangles))
    if raw.higher_order:
        warnings.append("has cells of higher order: only their corners are used.")
    return replace(mesh, faces=tuple(faces)), raw.warnings + warnings


def _check_connectivity(raw: RawMesh, cells: Ints) -> None:
    """Refuse a mesh with no tetrahedra, or with an element whose node does not exist."""
    if len(cells) == 0:
        fix = (
            "Mesh the volume (gmsh -3). Once there is any physical group, Gmsh saves only the"
            " cells of a Physical Volume."
        )
        if raw.has_surface:
            raise BadMesh("is a surface mesh, with no tetrahedra", fix)
        raise BadMesh("has no tetrahedra", fix)
    for nodes in (cells, raw.triangles()):
        if ((nodes < 0) | (nodes >= len(raw.points))).any():
            raise damaged("a cell uses a node that is not defined")


def _valid_coordinates(points: Floats) -> Floats:
    """Return the points as a contiguous (N, 3) array of finite doubles, or refuse them."""
    if points.shape[1:] != (3,):
        raise damaged("its points do not have three coordinates")
    if not np.isfinite(points).all():
        raise damaged("a coordinate is not a finite number")
    return np.ascontiguousarray(points, dtype=np.float64)


def _faces_on_cells(
    mesh: MeshData, raw_faces: list[Group], new_node_index: Ints
) -> tuple[list[Group], list[str]]:
    """Return the faces without triangles that are no cell's side, and warnings about those.

    `new_node_index` gives the index in `mesh` of each of the file's nodes, or -1 if it is unused.
    """
    faces = []
    warnings = []
    for face in raw_faces:
        triangles = new_node_index[face.members]
        has_used_nodes = (triangles >= 0).all(axis=1)
        sides = np.where(has_used_nodes, mesh.sides.find(triangles), -1)
        stray_count = np.count_nonzero(sides < 0)
        if stray_count:
            warnings.append(
                f"has a face {face.label!r} with {stray_count} of {len(sides)} triangles that are"
                " sides of no tetrahedron: they are left out."
            )
        if stray_count < len(sides):
            distinct_sides = np.unique(sides[sides >= 0])
            faces.append(replace(face, members=mesh.triangles(distinct_sides)))
    return faces, warnings


def _spanned_triangles(mesh: MeshData, nodes: Ints) -> Ints:
    """Return the boundary triangles with all corners in `nodes`.

    Users of Abaqus and Salome often mark a face by a set of nodes.
    """
    boundary = mesh.surface()
    return boundary[np.isin(boundary, nodes).all(axis=1)]
