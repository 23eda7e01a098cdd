"""Build, fuse and mesh the bodies of a device: solids, and sheets of no height."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.generate.gmsh_process.periodic import make_periodic
from mellg.mesh.generate.gmsh_process.session import (
    TETRAHEDRON,
    TRIANGLE,
    Entity,
    entity_tags,
    fuse,
    set_options,
)
from mellg.mesh.generate.parts.bodies import Body, SizeField

_OPTIONS = {
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.LcIntegrationPrecision": 1e-4,  # the default asks for millions of sizes along each curve
    "Mesh.MeshSizeFromCurvature": 12,  # for the tips of an ellipse
}
_INITIAL_MESH_ONLY = 3  # the value of Mesh.Algorithm that puts no nodes inside a surface
_CLIPPING_TOLERANCE = 1e-8
_CIRCLE_TOLERANCE = 1e-9  # the relative difference of its axes below which an ellipse is a circle
occ = gmsh.model.occ


def mesh_parts(request: dict[str, Any], path: Path) -> None:
    """Mesh a device, and save its points, triangles and cells in the NumPy archive `path`.

    The request has the `bodies` to mesh and the `sizing_bodies` that set the cell size, each as
    from `Body.as_message`. Along the `periodic_axes`, bodies are clipped to the `periodic_cell`,
    given by its lowest and highest corner, and its opposite walls are meshed alike.
    """
    bodies = [Body.from_message(message) for message in request["bodies"]]
    sizing_bodies = [Body.from_message(message) for message in request["sizing_bodies"]]
    periodic_cell = np.array(request["periodic_cell"])
    periodic_axes = request["periodic_axes"]

    entities = []
    for body in bodies:
        entities += _add_clipped_body(body, periodic_cell, periodic_axes)
    fuse(entities)
    make_periodic(periodic_cell, periodic_axes)

    set_options(_OPTIONS)
    if _is_one_cell_wide(sizing_bodies, periodic_cell, periodic_axes) and not entity_tags(3):
        set_options({"Mesh.Algorithm": _INITIAL_MESH_ONLY})
    _set_size_field(SizeField(sizing_bodies))
    gmsh.model.mesh.generate(3)
    _save_mesh(path)


def _is_one_cell_wide(
    bodies: Sequence[Body], periodic_cell: Floats, periodic_axes: Sequence[int]
) -> bool:
    """Tell whether a period along x or y is no longer than the smallest cell size."""
    periods = np.ptp(periodic_cell, axis=0)
    smallest_size = min(body.horizontal_size for body in bodies)
    return any(periods[axis] < 1.001 * smallest_size for axis in periodic_axes if axis < 2)


def _set_size_field(field: SizeField) -> None:
    """Have Gmsh limit its cell sizes to those of `field`."""

    def size_at(dimension: int, tag: int, x: float, y: float, z: float, size: float) -> float:
        return min(size, field.size_at(np.array([x, y, z])))

    gmsh.model.mesh.setSizeCallback(size_at)


def _add_clipped_body(
    body: Body, periodic_cell: Floats, periodic_axes: Sequence[int]
) -> list[Entity]:
    """Add a body without what lies beyond the periodic cell, and return its entities."""
    # Along the other axes, the clipping box stays clear of the body.
    low = body.bounds[0] - 1
    high = body.bounds[1] + 1
    low[periodic_axes] = periodic_cell[0, periodic_axes]
    high[periodic_axes] = periodic_cell[1, periodic_axes]
    entities = _add_body(body)
    starts_inside = (body.bounds[0] > low - _CLIPPING_TOLERANCE).all()
    ends_inside = (body.bounds[1] < high + _CLIPPING_TOLERANCE).all()
    if starts_inside and ends_inside:
        return entities
    clipping_box = occ.addBox(*low, *(high - low))
    clipped, _ = occ.intersect(entities, [(3, clipping_box)])
    return clipped


def _add_body(body: Body) -> list[Entity]:
    """Add a body, and return its volume or, if it has no height, its surface."""
    if body.kind == "sphere":
        return [(3, occ.addSphere(*body.midpoint, body.height / 2))]
    if body.kind == "hemisphere":
        half = [(3, occ.addSphere(*body.midpoint, body.height / 2, angle1=0))]
        occ.rotate(half, *body.midpoint, 0, 1, 0, np.pi / 2)  # from z > 0 to x > 0
        return half
    if body.kind == "polygon":
        loops = [_add_polygon_loop(body)]
    else:
        loops = [_add_ellipse_loop(body, scale) for scale in body.rim_scales]
    base = [(2, occ.addPlaneSurface(loops))]
    if not body.height:
        return base
    extruded = occ.extrude(base, 0, 0, body.height)
    return [(dimension, tag) for dimension, tag in extruded if dimension == 3]


def _add_polygon_loop(body: Body) -> int:
    """Add the curve loop around the base of a polygonal body, and return its tag."""
    corners = [occ.addPoint(x, y, body.bottom) for x, y in body.origin + body.outline]
    lines = [occ.addLine(corners[i - 1], corner) for i, corner in enumerate(corners)]
    return occ.addCurveLoop(lines)


def _add_ellipse_loop(body: Body, scale: float) -> int:
    """Add the curve loop around the base of an elliptic body, scaled, and return its tag.

    Four arcs put nodes at the ends of the axes, so that the meshed extent is exact.
    """
    centre = (*body.origin, body.bottom)
    _, (major, minor), directions = np.linalg.svd(scale * body.outline)
    is_circle = major - minor < _CIRCLE_TOLERANCE * major
    arcs = []
    for start in np.pi / 2 * np.arange(4):
        angles = {"angle1": start, "angle2": start + np.pi / 2}
        if is_circle:
            arcs.append(occ.addCircle(*centre, major, **angles))
        else:
            axes = {"zAxis": [0, 0, 1], "xAxis": [*directions[0], 0]}
            arcs.append(occ.addEllipse(*centre, major, minor, **angles, **axes))
    return occ.addCurveLoop(arcs)


def _save_mesh(path: Path) -> None:
    """Save the points, and the triangles and cells with the entity that each is in."""
    node_tags, coordinates, _ = gmsh.model.mesh.getNodes()
    node_index: Ints = np.zeros(int(node_tags.max()) + 1, int)
    node_index[node_tags] = np.arange(len(node_tags))
    triangles, triangle_entities = _collect_simplices(2, TRIANGLE, "surfaces")
    cells, cell_entities = _collect_simplices(3, TETRAHEDRON, "volumes")
    np.savez(
        path,
        allow_pickle=False,
        points=coordinates.reshape(-1, 3),
        triangles=node_index[triangles],
        triangle_entities=triangle_entities,
        cells=node_index[cells],
        cell_entities=cell_entities,
    )


def _collect_simplices(dimension: int, element_type: int, noun: str) -> tuple[Ints, Ints]:
    """Return the node tags of all simplices of a dimension, and the entity that each is in.

    An entity without any raises `ValueError`, whose message calls such entities `noun`.
    """
    nodes: list[Ints] = [np.empty((0, dimension + 1), np.uint64)]
    entities: list[Ints] = [np.empty(0, int)]
    for tag in entity_tags(dimension):
        element_tags, node_tags = gmsh.model.mesh.getElementsByType(element_type, tag)
        if not len(element_tags):
            raise ValueError(f"one of its {noun} stays empty")
        nodes.append(node_tags.reshape(-1, dimension + 1))
        entities.append(np.full(len(element_tags), tag))
    return np.vstack(nodes), np.concatenate(entities)
