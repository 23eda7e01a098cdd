"""Turn Gmsh's mesh of the collapsed bodies into that of the true ones, by extruding its planes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.generate.mesher import Elements, FusedMesh
from mellg.mesh.generate.parts.bodies import Body
from mellg.mesh.generate.parts.layout import TOLERANCE, CollapsedLayout
from mellg.mesh.generate.parts.slabs import Plane, collapsed_solids
from mellg.mesh.generate.shapes import split_prisms
from mellg.mesh.limits import check_cell_count

_MAX_SAMPLES = 60  # how many elements of an entity are tested against each body
_VOID = -1  # in place of a source, where there is no material


@dataclass(frozen=True)
class StackedMesh:
    """The mesh of a device in scaled lengths. Some of its points are in no cell."""

    points: Floats
    cells: Ints
    cell_sources: Ints  # the index of the source that each cell belongs to
    sheet_triangles: dict[int, list[Ints]]  # by a sheet's source, the triangles in its outline


class _Fragment(NamedTuple):
    """A surface or volume of the fused geometry: its elements, and the bodies that it lies in."""

    elements: Ints
    bodies: list[Body]


def extrude_thin_layers(
    layout: CollapsedLayout, planes: Sequence[Plane], fused: FusedMesh
) -> StackedMesh:
    """Return the device's mesh, given Gmsh's mesh in which thin layers have no thickness.

    Each `Plane` stands for adjacent thin layers, its slabs. Its triangles are extruded through them
    into tetrahedra, and the mesh above moves up by their thickness.
    """
    points = _snap_points(fused.points, layout, planes)
    cell_sources = np.full(len(fused.cells.nodes), _VOID)
    for fragment in _classify_fragments(points, fused.cells, collapsed_solids(layout, planes)):
        if fragment.bodies:  # a later body replaces an earlier one
            cell_sources[fragment.elements] = fragment.bodies[-1].source
    is_filled = cell_sources != _VOID

    stacker = _Stacker(
        points, fused.triangles, fused.cells.nodes[is_filled], cell_sources[is_filled]
    )
    for plane in planes:
        stacker.extrude(plane, [body for body in layout.bodies if plane.meets(body)])
    return stacker.result()


class _Stacker:
    """Gmsh's mesh, into which the slabs of one plane after another are inserted, from below.

    Gmsh's nodes keep their indices, and those on a plane become its lowest level. The nodes of the
    higher levels, and the extruded cells, are appended.
    """

    def __init__(self, points: Floats, triangles: Elements, cells: Ints, sources: Ints) -> None:
        """Start from Gmsh's mesh. `sources` holds the index of each cell's layer or part."""
        self._triangles = triangles
        self._collapsed_points = points
        self._collapsed_cells = cells
        self._collapsed_cell_heights = points[cells, 2].mean(axis=1)
        self._gmsh_points = points.copy()
        self._gmsh_cells = cells.copy()
        self._point_blocks = [self._gmsh_points]
        self._cell_blocks = [self._gmsh_cells]
        self._source_blocks = [sources]
        self._sheet_triangles: dict[int, list[Ints]] = {}

    def result(self) -> StackedMesh:
        return StackedMesh(
            np.vstack(self._point_blocks),
            np.vstack(self._cell_blocks),
            np.concatenate(self._source_blocks),
            self._sheet_triangles,
        )

    def extrude(self, plane: Plane, bodies: Sequence[Body]) -> None:
        """Insert the slabs of a plane, given the `bodies` that meet them."""
        points = self._collapsed_points
        is_on_plane = points[:, 2] == plane.z
        in_plane = is_on_plane[self._triangles.nodes].all(axis=1)
        triangles = Elements(self._triangles.nodes[in_plane], self._triangles.entities[in_plane])
        fragments = list(_classify_fragments(points, triangles, bodies))
        check_cell_count(sum(_count_extruded_cells(plane, fragment) for fragment in fragments))

        # A column is a node of the plane with those above it. Columns are ordered by position, so
        # that the prisms on opposite walls of a periodic cell are cut alike.
        base_nodes = np.flatnonzero(is_on_plane)
        base_nodes = base_nodes[np.lexsort(points[base_nodes, :2].T)]
        column_of_node = np.full(len(points), -1)
        column_of_node[base_nodes] = np.arange(len(base_nodes))
        column_nodes = self._add_levels(plane, base_nodes)
        self._lift_mesh_above(plane, column_of_node, top_nodes=column_nodes[-1])

        for fragment in fragments:
            columns = np.sort(column_of_node[triangles.nodes[fragment.elements]], axis=1)
            self._extrude_triangles(plane, fragment.bodies, column_nodes, columns)
            self._record_sheets(plane, fragment.bodies, column_nodes, columns)

    def _add_levels(self, plane: Plane, base_nodes: Ints) -> Ints:
        """Add a copy of `base_nodes` at each higher level. Return the nodes by level and column."""
        self._gmsh_points[base_nodes, 2] = plane.levels[0]
        slab_count = len(plane.levels) - 1
        xy = np.tile(self._gmsh_points[base_nodes, :2], (slab_count, 1))
        z = np.repeat(plane.levels[1:], len(base_nodes))
        first_new_node = sum(len(block) for block in self._point_blocks)
        self._point_blocks.append(np.column_stack([xy, z]))
        new_nodes = first_new_node + np.arange(len(z))
        return np.vstack([base_nodes, new_nodes.reshape(slab_count, len(base_nodes))])

    def _lift_mesh_above(self, plane: Plane, column_of_node: Ints, top_nodes: Ints) -> None:
        """Raise Gmsh's nodes above a plane, and attach the cells that stood on it to its top."""
        self._gmsh_points[self._collapsed_points[:, 2] > plane.z, 2] += plane.thickness
        columns = column_of_node[self._collapsed_cells]
        is_above = self._collapsed_cell_heights > plane.z
        corners_to_move = is_above[:, None] & (columns >= 0)
        self._gmsh_cells[corners_to_move] = top_nodes[columns[corners_to_move]]

    def _extrude_triangles(
        self, plane: Plane, bodies: Sequence[Body], column_nodes: Ints, columns: Ints
    ) -> None:
        """Add three tetrahedra for each triangle in each slab that a body fills.

        A column is a node of the plane with its copies above. `column_nodes[level, column]` is the
        index of a node, and `columns`, of shape (F, 3), gives the columns of the triangles'
        corners.
        """
        for slab, source in enumerate(_slab_sources(plane, bodies)):
            if source != _VOID:
                cells = split_prisms(column_nodes[slab, columns], column_nodes[slab + 1, columns])
                self._cell_blocks.append(cells)
                self._source_blocks.append(np.full(len(cells), source))

    def _record_sheets(
        self, plane: Plane, bodies: Sequence[Body], column_nodes: Ints, columns: Ints
    ) -> None:
        """Store the triangles as facets of each sheet, which is a body of zero height.

        `columns`, of shape (F, 3), gives their corners as indices into each row of `column_nodes`.
        """
        for body in bodies:
            if not body.height:
                level = np.abs(plane.levels - body.bottom).argmin()
                triangles = column_nodes[level, columns]
                self._sheet_triangles.setdefault(body.source, []).append(triangles)


def _snap_points(points: Floats, layout: CollapsedLayout, planes: Sequence[Plane]) -> Floats:
    """Return the points, with those near a plane or a side of the periodic cell exactly on it."""
    targets_by_axis = [
        layout.periodic_cell[:, 0],
        layout.periodic_cell[:, 1],
        np.array([plane.z for plane in planes]),
    ]
    snapped = points.copy()
    for axis, targets in enumerate(targets_by_axis):
        for target in targets:
            is_near = np.abs(snapped[:, axis] - target) < TOLERANCE
            snapped[is_near, axis] = target
    return snapped


def _classify_fragments(
    points: Floats, elements: Elements, bodies: Sequence[Body]
) -> Iterator[_Fragment]:
    """Yield the elements of each geometric entity, with those of `bodies` that it lies in.

    Tetrahedra are tested against the solids, and triangles against their outlines. Chords cut
    corners off round bodies, so a majority of sampled centroids decides.
    """
    if not (len(elements.nodes) and bodies):
        return
    dimension = elements.nodes.shape[1] - 1
    lies_in = Body.contains if dimension == 3 else Body.covers
    low = np.array([body.bounds[0, :dimension] for body in bodies])
    high = np.array([body.bounds[1, :dimension] for body in bodies])
    entity_starts = np.flatnonzero(np.diff(elements.entities)) + 1
    for members in np.split(np.arange(len(elements.nodes)), entity_starts):
        samples = members[:: ceil(len(members) / _MAX_SAMPLES)]
        centroids = points[elements.nodes[samples]].mean(axis=1)
        middle = centroids.mean(axis=0)[:dimension]
        in_bounds = ((low <= middle) & (middle <= high)).all(axis=1)
        candidates = [bodies[int(index)] for index in np.flatnonzero(in_bounds)]
        enclosing = [body for body in candidates if lies_in(body, centroids).mean() > 0.5]
        yield _Fragment(members, enclosing)


def _slab_sources(plane: Plane, bodies: Sequence[Body]) -> Ints:
    """Return, for each slab, the index of the layer or part that fills it, or `_VOID`.

    Where bodies overlap, the later one takes precedence.
    """
    midpoints = (plane.levels[1:] + plane.levels[:-1]) / 2
    sources = np.full(len(midpoints), _VOID)
    for body in bodies:
        sources[(body.bottom < midpoints) & (midpoints < body.top)] = body.source
    return sources


def _count_extruded_cells(plane: Plane, fragment: _Fragment) -> int:
    """Return how many tetrahedra the extrusion of a fragment's triangles will give."""
    filled_slabs = np.count_nonzero(_slab_sources(plane, fragment.bodies) != _VOID)
    return 3 * len(fragment.elements) * int(filled_slabs)
