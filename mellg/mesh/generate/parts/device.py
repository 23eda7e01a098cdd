"""The mesh of a main shape and its parts, with their regions and faces."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mellg.arrays import Bools, Ints
from mellg.case.tables.mesh import Mesh
from mellg.errors import InputError
from mellg.mesh.data import Group, MeshData
from mellg.mesh.generate.layers import labelled_regions
from mellg.mesh.generate.mesher import mesh_bodies
from mellg.mesh.generate.parts.bodies import Body
from mellg.mesh.generate.parts.layout import TOLERANCE, CollapsedLayout, lay_out
from mellg.mesh.generate.parts.slabs import Plane, collapse, collapsed_solids, find_planes
from mellg.mesh.generate.parts.stacking import StackedMesh, extrude_thin_layers
from mellg.mesh.refine import refine
from mellg.mesh.topology import connected_components

_DEGENERATE_VOLUME = 1e-9  # relative to the volume of the cell's bounding box


def mesh_device(spec: Mesh, periodic: Sequence[int] = ()) -> tuple[MeshData, list[str]]:
    """Mesh a [mesh] table that has parts, and return the mesh in metres with warnings.

    Along the `periodic` axes, a part that leaves the main shape comes in at its other side.
    Opposite faces then have the same triangles wherever both are solid.
    """
    layout = lay_out(spec, tuple(periodic))
    planes = find_planes(layout)
    stacked = extrude_thin_layers(layout, planes, mesh_bodies(_gmsh_request(layout, planes)))

    used_nodes, cells = np.unique(stacked.cells, return_inverse=True)
    regions = labelled_regions([source.region for source in layout.sources], stacked.cell_sources)
    mesh = MeshData(stacked.points[used_nodes] * layout.unit, cells.reshape(-1, 4), regions)
    _check_cell_volumes(mesh)
    faces = (*_region_faces(mesh, layout), *_sheet_faces(mesh, layout, stacked, used_nodes))

    warnings = _replaced_source_warnings(layout, stacked.cell_sources)
    if spec.shape:
        warnings += _detached_source_warnings(mesh, layout, stacked.cell_sources)
    return refine(replace(mesh, faces=faces), spec.refine, layout.curved_surfaces()), warnings


def _gmsh_request(layout: CollapsedLayout, planes: Sequence[Plane]) -> dict[str, Any]:
    """Return the collapsed geometry in the form that `gmsh_process.parts.mesh_parts` takes."""
    bodies = collapsed_solids(layout, planes)
    for plane in planes:
        for body in layout.bodies:
            if plane.meets(body):
                bodies.append(replace(body, bottom=plane.z, top=plane.z))

    sizing_bodies = []  # cells near a periodic wall are also sized by the bodies beyond it
    for body in layout.bodies:
        images = layout.periodic_images(body, extra_periods=1)
        sizing_bodies += [collapse(image, planes) for image in images]

    periodic_axes = layout.periodic_axes
    if any(len(plane.levels) > 1 for plane in planes):  # extrusion makes top and bottom alike
        periodic_axes = tuple(axis for axis in periodic_axes if axis != 2)
    return {
        "bodies": [body.as_message() for body in _distinct_shapes(bodies)],
        "sizing_bodies": [body.as_message() for body in sizing_bodies],
        "periodic_cell": layout.periodic_cell.tolist(),
        "periodic_axes": periodic_axes,
    }


def _distinct_shapes(bodies: Sequence[Body]) -> list[Body]:
    """Return one body of each shape and position. Collapsed layers, for one, all coincide."""
    by_shape = {}
    for body in bodies:
        outline = (*body.origin, *body.outline.ravel())
        by_shape[body.kind, body.bottom, body.top, body.inner_ratio, outline] = body
    return list(by_shape.values())


def _check_cell_volumes(mesh: MeshData) -> None:
    """Refuse a mesh in which Gmsh has made a cell of no volume, and say where."""
    corners = mesh.points[mesh.cells]
    box_volumes = np.ptp(corners, axis=1).prod(axis=1)
    degenerate = np.flatnonzero(mesh.volumes() <= _DEGENERATE_VOLUME * box_volumes)
    if len(degenerate):
        x, y, z = corners[degenerate[0]].mean(axis=0)
        raise InputError(
            "mesh.part",
            f"Gmsh made a cell of no volume at ({x:.4g}, {y:.4g}, {z:.4g}) m",
            "Let parts that almost touch there overlap, or change cell_size.",
        )


def _region_faces(mesh: MeshData, layout: CollapsedLayout) -> Iterator[Group]:
    """Yield the top, bottom and side of each region, without the walls of a periodic cell."""
    for region in mesh.regions:
        for face in mesh.faces_of(region):
            triangles = face.members[~_on_periodic_wall(mesh, layout, face.members)]
            if len(triangles):
                yield replace(face, members=triangles)


def _on_periodic_wall(mesh: MeshData, layout: CollapsedLayout, triangles: Ints) -> Bools:
    """Tell whether each triangle lies in a wall of the periodic cell."""
    corners = mesh.points[triangles] / layout.unit
    on_wall: Bools = np.zeros(len(triangles), bool)
    for axis in layout.periodic_axes:
        for wall in layout.periodic_cell[:, axis]:
            on_wall |= np.abs(corners[..., axis] - wall).max(axis=1) <= TOLERANCE
    return on_wall


def _sheet_faces(
    mesh: MeshData, layout: CollapsedLayout, stacked: StackedMesh, used_nodes: Ints
) -> Iterator[Group]:
    """Yield the faces that parts without height mark, and refuse such a part that meets no body.

    `used_nodes` gives the index in `stacked` of each node of `mesh`. Parts with one name, in any
    letter case, mark one face.
    """
    node_index = np.full(len(stacked.points), -1)
    node_index[used_nodes] = np.arange(len(used_nodes))
    spellings: dict[str, str] = {}
    blocks_by_name: dict[str, list[Ints]] = {}
    for index in sorted({body.source for body in layout.bodies if not body.height}):
        source = layout.sources[index]
        outlined = np.vstack([np.empty((0, 3), int), *stacked.sheet_triangles.get(index, [])])
        triangles = _triangles_on_cells(mesh, node_index[outlined])
        if not len(triangles):
            cause = "it has no height, so it marks a face, but it lies on no body"
            raise InputError(source.key, cause, "Give it a height, or correct `at`.")
        name = spellings.setdefault(source.region.casefold(), source.region)
        blocks_by_name.setdefault(name, []).append(triangles)
    for name, blocks in blocks_by_name.items():
        sides = mesh.sides.find(np.unique(np.vstack(blocks), axis=0))
        yield Group(name, None, mesh.triangles(sides))


def _triangles_on_cells(mesh: MeshData, triangles: Ints) -> Ints:
    """Return the triangles that are sides of cells. A node that the mesh lacks is given as -1."""
    triangles = triangles[(triangles >= 0).all(axis=1)]
    return triangles[mesh.sides.find(triangles) >= 0]


def _replaced_source_warnings(layout: CollapsedLayout, cell_sources: Ints) -> list[str]:
    """Return a warning for each layer or part with a height that has no cell left."""
    solid_sources = {body.source for body in layout.bodies if body.height}
    replaced = sorted(solid_sources - set(np.unique(cell_sources)))
    return [f"{layout.sources[index].key} is wholly replaced by later parts." for index in replaced]


def _detached_source_warnings(
    mesh: MeshData, layout: CollapsedLayout, cell_sources: Ints
) -> list[str]:
    """Return a warning for each part with cells that no chain of faces joins to the main shape."""
    component_of_cell = _face_connected_components(mesh)
    main_components = component_of_cell[cell_sources == cell_sources.min()]
    is_attached = np.isin(component_of_cell, main_components)
    return [
        f"{layout.sources[index].key} is not joined to the main shape by any face, so neither "
        "exchange nor stress passes between them. Check `at`."
        for index in np.unique(cell_sources[~is_attached])
    ]


def _face_connected_components(mesh: MeshData) -> Ints:
    """Label the cells so that those joined through triangles, not just nodes, share a label."""
    twins = mesh.sides.twin
    cell = np.arange(len(twins)) // 4
    neighbour = np.where(twins < 0, cell, twins // 4)
    # `connected_components` links the four nodes of each row. Here the cells stand in for nodes.
    links = np.column_stack([cell, neighbour, neighbour, neighbour])
    return connected_components(links, len(mesh.cells))
