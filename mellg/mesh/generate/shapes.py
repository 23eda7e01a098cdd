"""The built-in shapes: box, cylinder, sphere and hemisphere. Lengths are in metres."""

import math
from collections.abc import Sequence

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.data import Group, MeshData
from mellg.mesh.generate.layers import Stack, divisions
from mellg.mesh.generate.mesher import mesh_unit_shape
from mellg.mesh.limits import GMSH_CELL_DENSITY, check_cell_count

EQUILATERAL_AREA = math.sqrt(3) / 4  # of a triangle with sides of length 1
_FEWEST_CELLS_PER_RADIUS = 2.0  # larger cells would leave a polyhedron that is no longer round
_PLANE_TOLERANCE = 1e-9  # in radii
_PRISM_TETRAHEDRA = [[0, 1, 2, 5], [0, 1, 4, 5], [0, 3, 4, 5]]


def box(size: Sequence[float], cell_size: Sequence[float], stack: Stack) -> MeshData:
    """Mesh a box with a corner at the origin. `stack` gives its divisions along z.

    Each brick is cut into six Kuhn tetrahedra, around its diagonal from (0, 0, 0) to (1, 1, 1).
    """
    counts = [divisions(size[axis], cell_size[axis]) for axis in (0, 1)]
    check_cell_count(6 * math.prod(counts) * sum(stack.counts))
    nx, ny = map(int, counts)
    x, y = np.meshgrid(np.linspace(0, size[0], nx + 1), np.linspace(0, size[1], ny + 1))
    base_points = np.column_stack([x.ravel(), y.ravel()])

    # Each rectangle of the base has two triangles, given here relative to its lowest node.
    node_grid = np.arange(x.size).reshape(x.shape)
    lowest_nodes = node_grid[:-1, :-1].reshape(-1, 1, 1)
    triangles = lowest_nodes + np.array([[0, 1, nx + 2], [0, nx + 1, nx + 2]])
    return _extrude(base_points, triangles.reshape(-1, 3), stack)


def symmetric_box(size: Sequence[float], cell_size: Sequence[float], stack: Stack) -> MeshData:
    """Mesh a box like `box`, but with every brick's diagonal pointing away from the centre.

    No brick is its own mirror image, so counts are made even to put nodes on the middle planes.
    """
    nx = 2 * divisions(size[0] / 2, cell_size[0])
    ny = 2 * divisions(size[1] / 2, cell_size[1])
    stack = stack.with_middle_plane()
    mesh = box(size, [size[0] / nx, size[1] / ny], stack)

    brick_counts = np.array([sum(stack.counts), ny, nx], dtype=int)
    grid_shape = tuple(brick_counts + 1)
    # The grid indices of each cell's corners, (C, 4, 3). The first is its brick's lowest corner.
    corners = np.stack(np.unravel_index(mesh.cells, grid_shape), axis=-1)
    brick = corners[:, :1]
    # Along each axis, a brick in the lower half is reflected in its own middle plane.
    corners = np.where(brick < brick_counts // 2, 2 * brick + 1 - corners, corners)
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), grid_shape)
    return MeshData(mesh.points, cells, mesh.regions)


def cylinder(radius: float, cell_size: float, stack: Stack) -> MeshData:
    """Mesh a cylinder about the z axis by extruding a disc. Its curved face is named "side"."""
    cells_per_radius = max(radius / cell_size, _FEWEST_CELLS_PER_RADIUS)
    triangle_count = math.pi * cells_per_radius * cells_per_radius / EQUILATERAL_AREA
    check_cell_count(3 * triangle_count * sum(stack.counts))
    points, triangles = mesh_unit_shape("disc", 1 / cells_per_radius)
    mesh = _extrude(radius * points[:, :2], triangles, stack)
    boundary = mesh.surface()
    is_vertical = np.ptp(mesh.points[boundary, 2], axis=1) > 0
    return _with_face(mesh, "side", boundary[is_vertical])


def sphere(radius: float, cell_size: float) -> MeshData:
    """Mesh a ball about the origin. Its face is named "surface"."""
    points, cells = _mesh_unit_ball("sphere", 4 / 3 * math.pi, radius / cell_size)
    mesh = MeshData(radius * points, cells)
    return _with_face(mesh, "surface", mesh.surface())


def hemisphere(radius: float, cell_size: float) -> MeshData:
    """Mesh the half in x > 0 of a ball about the origin. Its curved face is named "surface"."""
    points, cells = _mesh_unit_ball("hemisphere", 2 / 3 * math.pi, radius / cell_size)
    points = points[:, [2, 0, 1]]  # Gmsh cuts a ball across z
    on_flat_face = np.abs(points[:, 0]) < _PLANE_TOLERANCE
    points[on_flat_face, 0] = 0
    mesh = MeshData(np.ascontiguousarray(radius * points), cells)
    boundary = mesh.surface()
    is_flat = on_flat_face[boundary].all(axis=1)
    return _with_face(mesh, "surface", boundary[~is_flat])


def split_prisms(lower: Ints, upper: Ints) -> Ints:
    """Cut prisms into three tetrahedra each, and return their (3 P, 4) nodes.

    `lower` and `upper` are the (P, 3) nodes of the prisms' ends. Each wall is cut from the bottom
    of its earlier vertical edge to the top of its later one. Neighbouring prisms therefore agree
    if all list their edges in one global order.
    """
    return np.hstack([lower, upper])[:, _PRISM_TETRAHEDRA].reshape(-1, 4)


def _mesh_unit_ball(shape: str, volume: float, cells_per_radius: float) -> tuple[Floats, Ints]:
    """Return the points and cells of a sphere or hemisphere of radius 1 and of this volume."""
    resolution = max(cells_per_radius, _FEWEST_CELLS_PER_RADIUS)
    # A power would raise OverflowError where this product gives infinity.
    check_cell_count(GMSH_CELL_DENSITY * volume * resolution * resolution * resolution)
    return mesh_unit_shape(shape, 1 / resolution)


def _extrude(base_points: Floats, triangles: Ints, stack: Stack) -> MeshData:
    """Extrude triangles on (N, 2) `base_points` through a stack, numbering cells slab by slab."""
    levels = stack.levels()
    nodes_per_level = len(base_points)
    points = np.column_stack(
        [np.tile(base_points, (len(levels), 1)), np.repeat(levels, nodes_per_level)]
    )
    lower = np.sort(triangles, axis=1)
    first_slab = split_prisms(lower, lower + nodes_per_level)
    offsets = nodes_per_level * np.arange(len(levels) - 1)
    cells = first_slab + offsets.reshape(-1, 1, 1)
    return MeshData(points, cells.reshape(-1, 4), stack.regions(len(first_slab)))


def _with_face(mesh: MeshData, name: str, triangles: Ints) -> MeshData:
    """Return the mesh with these triangles as its one named face."""
    return MeshData(mesh.points, mesh.cells, mesh.regions, (Group(name, None, triangles),))
