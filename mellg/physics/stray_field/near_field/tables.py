"""The tables that describe elements to potential.c, each in the layout of a C struct there."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mellg.arrays import Floats, Ints
from mellg.physics.stray_field.geometry.elements import area_vectors, morton_order
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh
from mellg.physics.stray_field.quadrature import Rule, cell_rule, face_rule

type Hashes = NDArray[np.uint64]

# As in potential.c.
_LEAF_SIZE = 4
_SOURCE_POINTS = 8

# An element's clearance in units of its radius is the first plus the second times its aspect ratio.
_BASE_CLEARANCE = 0.53
_CLEARANCE_PER_ASPECT_RATIO = 0.061

_HASH_STEPS = 2.0**36  # to which a hash resolves the cutoff
_HASH_OFFSET = 0.3  # in those steps, which keeps round coordinates away from a step's edge
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
_CELL_SEED = 0
_FACE_SEED = 1
_EMPTY_BOX = 1e100


class SourceTables(NamedTuple):
    """All sources of a magnet, which are its cells and its surface's faces, in Morton order."""

    rule_weights: Floats  # of the cells' rule, and then of the faces' rule times each of three hats
    faces: Floats  # a `Face` for each triangle of the mesh, interior ones included
    sources: Floats  # a `Source` for each
    topology: Ints  # a `Topology` for each
    densities: Floats  # the derivative of the charge density by m: (source, corner, component)
    shape_hashes: Hashes
    tree: Floats  # as `_bounding_box_tree` describes


def source_tables(magnet: MagnetMesh) -> SourceTables:
    """Tabulate the magnet's cells and surface faces as sources of the potential."""
    mesh = magnet.mesh
    points = magnet.points
    # Of the two cells' sides that make an interior face, the one with the higher number owns it.
    twin = mesh.sides.twin
    sides = np.arange(len(twin))
    owner_sides, face_of_side = np.unique(np.maximum(sides, twin), return_inverse=True)
    signed_faces = np.where(owner_sides[face_of_side] == sides, face_of_side, ~face_of_side)
    triangles = mesh.triangles(owner_sides)
    surface_faces = np.flatnonzero(twin[owner_sides] < 0)
    surface = triangles[surface_faces]

    normals = area_vectors(points, surface)
    areas = np.linalg.norm(normals, axis=1)
    surface_densities = normals * (magnet.Ms[surface[:, 0]] / areas)[:, None]
    surface_aspect_ratios = magnet.aspect_ratios[owner_sides[surface_faces] // 4]
    cell_corners = points[magnet.cells]
    surface_corners = points[surface]
    on_cells = cell_rule(3)
    on_faces = face_rule(5).padded(_SOURCE_POINTS)

    # Each table has the cells, and then the surface's faces with their rows filled up to four.
    sources = np.vstack(
        [
            _source_rows(cell_corners, magnet.aspect_ratios, mesh.volumes(), on_cells),
            _source_rows(surface_corners, surface_aspect_ratios, areas, on_faces),
        ]
    )
    no_fourth_vertex = np.full((len(surface), 1), -1)
    topology = np.block(
        [
            [magnet.cells, signed_faces.reshape(-1, 4)],
            [surface, no_fourth_vertex, surface_faces[:, None].repeat(4, axis=1)],
        ]
    )
    densities = np.vstack([magnet.charge_densities, surface_densities[:, None].repeat(4, axis=1)])
    hashes = np.concatenate(
        [shape_hashes(cell_corners, _CELL_SEED), shape_hashes(surface_corners, _FACE_SEED)]
    )
    corners = np.vstack([magnet.cells, surface[:, [0, 1, 2, 2]]])

    order = morton_order(sources[:, :3])  # by their centres
    tree = _bounding_box_tree(points[corners[order]])
    return SourceTables(
        rule_weights=np.ascontiguousarray(np.vstack([on_cells.weights, on_faces.hat_weights()])),
        faces=_face_rows(points[triangles]),
        sources=sources[order],
        topology=topology[order],
        densities=densities[order],
        shape_hashes=hashes[order],
        tree=tree,
    )


def clearance_spheres(corners: Floats, aspect_ratios: Floats) -> Floats:
    """Return each element's centre and clearance, as rows of four. `corners` are positions.

    Two elements are well separated if their centres are farther apart than the sum of their
    clearances. Quadrature on the source then replaces its closed form. A flat cell needs more
    clearance, because its charges nearly cancel and the errors of quadrature do not.
    """
    factors = _BASE_CLEARANCE + _CLEARANCE_PER_ASPECT_RATIO * aspect_ratios
    return np.column_stack([corners.mean(axis=1), _radii(corners) * factors])


def quadrature_points(corners: Floats, rule: Rule) -> Floats:
    """Return where a rule's points lie in each element, with the axes (element, x, point)."""
    return np.ascontiguousarray(corners.transpose(0, 2, 1) @ rule.points.T)


def shape_hashes(corners: Floats, seed: int) -> Hashes:
    """Return a hash of each element that its translated copies share, to 1e-11 of the cutoff.

    `corners` are positions. Elements with different quadrature rules need different seeds.
    """
    edges = corners[:, 1:] - corners[:, :1]
    steps = np.floor(edges * _HASH_STEPS + _HASH_OFFSET).astype(np.int64)
    hashes = np.full(len(corners), seed, np.uint64)
    for coordinate in steps.reshape(len(corners), 3 * steps.shape[1]).view(np.uint64).T:
        hashes = (hashes ^ coordinate) * _HASH_MULTIPLIER
        hashes ^= hashes >> np.uint64(32)
    return hashes


def _radii(corners: Floats) -> Floats:
    """Return the distance from each element's centre to its farthest corner."""
    centres = corners.mean(axis=1)
    return np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)


def _source_rows(corners: Floats, aspect_ratios: Floats, measures: Floats, rule: Rule) -> Floats:
    """Return a `Source` for each element, given its corners' positions and its volume or area."""
    spheres = clearance_spheres(corners, aspect_ratios)
    points = quadrature_points(corners, rule).reshape(-1, 3 * len(rule.weights))
    return np.column_stack([spheres, _radii(corners), measures, points])


def _face_rows(corners: Floats) -> Floats:
    """Return a `Face` of triangle.h for each triangle, given its corners' positions."""
    edges = np.roll(corners, -1, axis=1) - corners
    lengths = np.linalg.norm(edges, axis=2)
    tangents = edges / lengths[..., None]
    normals = np.cross(edges[:, 0], edges[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    outward = np.cross(tangents, normals[:, None])
    members = (corners, tangents, outward, normals, lengths)
    return np.hstack([member.reshape(len(corners), -1) for member in members])


def _bounding_box_tree(corners: Floats) -> Floats:
    """Return a complete binary tree of bounding boxes, given the positions of elements' corners.

    Each row has a box's lowest and highest corner. Row 1 is the root, and row b encloses rows 2b
    and 2b + 1. The second half of the rows are the leaves, each around a few consecutive elements.
    """
    leaf_count = 1 << ((len(corners) - 1) // _LEAF_SIZE).bit_length()
    # With the highest corners negated, one minimum merges two boxes.
    boxes = np.full((leaf_count * _LEAF_SIZE, 6), _EMPTY_BOX)
    boxes[: len(corners)] = np.hstack([corners.min(axis=1), -corners.max(axis=1)])
    level = boxes.reshape(leaf_count, _LEAF_SIZE, 6).min(axis=1)
    levels = [level]
    while len(level) > 1:
        level = np.minimum(level[::2], level[1::2])
        levels.insert(0, level)
    unused_row = level
    return np.vstack([unused_row, *levels]) * np.repeat([1, -1], 3)
