"""Find geometric faults in a mesh from a file: degenerate cells, overlaps and unjoined parts."""

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.mesh.data import MeshData
from mellg.mesh.readers.raw import BadMesh

# Volume over the cube of the extent. A film cell 1e5 times wider than thick still has 1e-6.
_DEGENERATE_VOLUME = 1e-12
_COINCIDENCE_TOLERANCE = 1e-7  # relative to the mesh's extent
_BOUNDING_BOX_MARGIN = 1e-6  # relative to a body's extent
_BARYCENTRIC_TOLERANCE = 1e-5
_NEAREST_CELLS = 16  # how many cells are searched for one that contains a node
_HOW_TO_JOIN = "In Gmsh, join them with BooleanFragments or Coherence."


def check_cells(mesh: MeshData) -> None:
    """Refuse a mesh with cells of no volume, or with three or more cells on one triangle."""
    degenerate = np.flatnonzero(mesh.volumes() <= _DEGENERATE_VOLUME * mesh.cell_sizes() ** 3)
    if len(degenerate):
        position = _format_position(mesh, mesh.cells[degenerate[0]])
        raise BadMesh(
            f"has degenerate cells, with no volume: {len(degenerate)}, the first at {position}",
            "Mesh it again; in Gmsh, with Mesh.Optimize = 1.",
        )
    # Where just two cells share a triangle, each of their sides is the other's twin.
    twin = mesh.sides.twin
    non_manifold = np.flatnonzero((twin >= 0) & (twin[twin] != np.arange(len(twin))))
    if len(non_manifold):
        position = _format_position(mesh, mesh.triangles(non_manifold[:1])[0])
        raise BadMesh(
            f"has overlapping cells: three or more share the triangle at {position}",
            f"Look for volumes that are meshed twice. {_HOW_TO_JOIN}",
        )


def contact_warnings(mesh: MeshData) -> list[str]:
    """Return a warning if parts touch but share no nodes, which leaves them uncoupled."""
    boundary_nodes = np.unique(mesh.surface())
    node = _find_coincident_node(mesh, boundary_nodes)
    if node is None and mesh.bodies().max() > 0:
        node = _find_node_in_other_body(mesh, boundary_nodes)
    if node is None:
        return []
    position = _format_position(mesh, np.array([node]))
    return [
        f"has parts that touch or overlap but share no nodes, as at {position}:"
        f" neither exchange nor stress passes between them. {_HOW_TO_JOIN}"
    ]


def _format_position(mesh: MeshData, nodes: Ints) -> str:
    """Return the centroid of some nodes as text for a message."""
    x, y, z = mesh.points[nodes].mean(axis=0)
    return f"({x:.4g}, {y:.4g}, {z:.4g}) m"


def _find_coincident_node(mesh: MeshData, nodes: Ints) -> int | None:
    """Return one of `nodes` that lies where another does, as at a contact or a crack, or None."""
    spacing = _COINCIDENCE_TOLERANCE * np.ptp(mesh.points, axis=0)
    rounded = np.rint((mesh.points[nodes] - mesh.points.min(axis=0)) / spacing)
    order = np.lexsort(rounded.T)
    equals_next = (np.diff(rounded[order], axis=0) == 0).all(axis=1)
    if not equals_next.any():
        return None
    return int(nodes[order[equals_next.argmax()]])


def _find_node_in_other_body(mesh: MeshData, nodes: Ints) -> int | None:
    """Return one of `nodes` that lies on or in a cell of another connected body, or None.

    This finds contacts between non-conforming meshes, where no two nodes need coincide.
    """
    body_of_node = mesh.bodies()
    body_of_cell = body_of_node[mesh.cells[:, 0]]
    points = mesh.points[nodes]
    body_of_point = body_of_node[nodes]
    for body in range(body_of_node.max() + 1):
        is_own = body_of_point == body
        candidates = nodes[_in_bounding_box(points, points[is_own]) & ~is_own]
        if len(candidates):
            node = _find_node_in_cells(mesh, candidates, mesh.cells[body_of_cell == body])
            if node is not None:
                return node
    return None


def _in_bounding_box(points: Floats, body_points: Floats) -> Bools:
    """Tell whether each of `points` lies in the bounding box of `body_points`, or nearly."""
    margin = _BOUNDING_BOX_MARGIN * np.ptp(body_points, axis=0)
    low = body_points.min(axis=0) - margin
    high = body_points.max(axis=0) + margin
    return ((points >= low) & (points <= high)).all(axis=1)


def _find_node_in_cells(mesh: MeshData, nodes: Ints, cells: Ints) -> int | None:
    """Return one of `nodes` that lies on or in one of the (C, 4) `cells` near it, or None."""
    from scipy.spatial import KDTree  # slow to import, and most meshes are one body

    corners = mesh.points[cells]
    points = mesh.points[nodes]
    neighbour_ranks = np.arange(1, min(_NEAREST_CELLS, len(cells)) + 1)
    _, nearest_cells = KDTree(corners.mean(axis=1)).query(points, neighbour_ranks)
    for cell_of_each_node in nearest_cells.T:
        inside = _in_tetrahedra(points, corners[cell_of_each_node])
        if inside.any():
            return int(nodes[inside][0])
    return None


def _in_tetrahedra(points: Floats, corners: Floats) -> Bools:
    """Tell whether each of (N, 3) points lies in its tetrahedron of (N, 4, 3) corners."""
    edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    offsets = points - corners[:, 0]
    barycentric = np.linalg.solve(edges, offsets[..., None])[..., 0]
    all_positive = barycentric.min(axis=1) > -_BARYCENTRIC_TOLERANCE
    sum_below_one = barycentric.sum(axis=1) < 1 + _BARYCENTRIC_TOLERANCE
    return all_positive & sum_below_one
