"""The targets over which the near field's potential is integrated, and their quadrature rules."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mellg.arrays import Bools, Floats, Ints
from mellg.physics.stray_field.geometry.elements import area_vectors, edge_lengths
from mellg.physics.stray_field.geometry.magnet_mesh import FLAT_ASPECT_RATIO, MagnetMesh
from mellg.physics.stray_field.quadrature import Rule, cell_rule, face_rule

# The degree of quadrature for each of the classes of `_cell_classes`.
_CELL_DEGREES = (3, 5, 11)
_FACE_DEGREES = (5, 8, 19)
_CREASE_DEGREE = 11  # at least, for a face beside a crease, where the potential goes as r ln r
_REFINED_FACE_DEGREE = 8  # on each part of a face that is refined more than once
_POINT_MULTIPLE = 8  # potential.c takes the points of a rule in whole SIMD vectors

_CREASE_COSINE = np.cos(np.radians(25))  # between a face's normal and the mean normal at a vertex
_NEAREST_CREASES = 8  # vertices on creases that are examined for each face
_CREASE_DISTANCE = 0.7  # in the face's longest edges, within which a crease calls for refinement
_TOLERATED_REFINEMENT = 0.6  # a face may stay 2^0.6 times larger than the faces at such a crease
_MAX_REFINEMENTS = 4


@dataclass(frozen=True)
class Targets:
    """Cells, or else faces of the surface, that share one quadrature rule.

    The charge density is constant in a cell, which therefore has one test function. On a face it is
    linear, and the test functions are the three hats.
    """

    rule: Rule
    corners: Ints  # the vertices of each element
    # The derivative of the charge density by m, times the volume or the area. The axes are
    # (element, corner, component of m).
    charges: Floats
    aspect_ratios: Floats  # of the cell, or of the cell behind the face

    def __len__(self) -> int:
        return len(self.corners)

    def __getitem__(self, chosen: Bools | Ints | slice) -> Targets:
        return Targets(
            self.rule, self.corners[chosen], self.charges[chosen], self.aspect_ratios[chosen]
        )

    @property
    def first_vertices(self) -> Ints:
        """The lowest vertex number of each element."""
        return self.corners.min(axis=1)

    @property
    def test_weights(self) -> Floats:
        """The rule's weights times each test function, with the axes (test function, point)."""
        are_faces = self.corners.shape[1] == 3
        if are_faces:
            return np.ascontiguousarray(self.rule.hat_weights())
        return self.rule.weights[None]


def target_groups(magnet: MagnetMesh, owned: Bools) -> list[Targets]:
    """Return the cells and the surface's faces whose first vertex is `owned`, grouped by rule.

    Each group is sorted by first vertex, and none is empty.
    """
    classes = _cell_classes(magnet)
    groups = _cell_targets(magnet, owned, classes) + _face_targets(magnet, owned, classes)
    return [group[np.argsort(group.first_vertices)] for group in groups if len(group)]


def _cell_classes(magnet: MagnetMesh) -> Ints:
    """Return 0 for each well-shaped cell, 1 for a flat one, and 2 for a misaligned flat one.

    In the last, the outlines of the cells above and below put kinks into the potential.
    """
    flat = magnet.aspect_ratios > FLAT_ASPECT_RATIO
    misaligned = magnet.labels.misaligned[magnet.cells].any(axis=1)
    classes = np.zeros(len(flat), np.int64)
    classes[flat] = 1
    classes[flat & misaligned] = 2
    return classes


def _cell_targets(magnet: MagnetMesh, owned: Bools, classes: Ints) -> list[Targets]:
    """Return the cells whose first vertex is `owned`, in a group for each of their `classes`."""
    volumes = magnet.mesh.volumes()
    is_owned = owned[magnet.cells.min(axis=1)]
    groups = []
    for cell_class, degree in enumerate(_CELL_DEGREES):
        chosen = np.flatnonzero((classes == cell_class) & is_owned)
        rule = cell_rule(degree).padded(_POINT_MULTIPLE)
        charges = magnet.charge_densities[chosen] * volumes[chosen, None, None]
        groups.append(Targets(rule, magnet.cells[chosen], charges, magnet.aspect_ratios[chosen]))
    return groups


def _face_targets(magnet: MagnetMesh, owned: Bools, classes: Ints) -> list[Targets]:
    """Return the surface's faces whose first vertex is `owned`, in a group for each rule.

    The rule follows from the class of the cell behind the face, and from the creases near it.
    """
    faces = magnet.mesh.surface()
    cells_behind = np.flatnonzero(magnet.mesh.sides.twin < 0) // 4
    areas = area_vectors(magnet.points, faces)
    charges = magnet.Ms[faces][:, :, None] * areas[:, None]
    aspect_ratios = magnet.aspect_ratios[cells_behind]

    on_crease = _crease_vertices(faces, areas, magnet.vertex_count)
    refinements = _refinement_levels(magnet, faces, on_crease)
    degrees = np.take(_FACE_DEGREES, classes[cells_behind])
    beside_crease = on_crease[faces].any(axis=1) | (refinements > 0)
    degrees[beside_crease] = np.maximum(degrees[beside_crease], _CREASE_DEGREE)
    degrees[refinements > 1] = _REFINED_FACE_DEGREE

    is_owned = owned[faces.min(axis=1)]
    groups = []
    for degree, level in np.unique(np.column_stack([degrees, refinements]), axis=0).tolist():
        chosen = (degrees == degree) & (refinements == level) & is_owned
        rule = face_rule(degree, level).padded(_POINT_MULTIPLE)
        groups.append(Targets(rule, faces[chosen], charges[chosen], aspect_ratios[chosen]))
    return groups


def _crease_vertices(faces: Ints, areas: Floats, vertex_count: int) -> Bools:
    """Mark the vertices at which a surface, with these area vectors, has a sharp edge or corner."""
    normals = areas / np.linalg.norm(areas, axis=1, keepdims=True)
    normal_sums = np.zeros((vertex_count, 3))
    np.add.at(normal_sums, faces, normals[:, None])
    projections = np.einsum("fca,fa->fc", normal_sums[faces], normals)
    sharp = projections <= _CREASE_COSINE * np.linalg.norm(normal_sums, axis=1)[faces]
    return np.bincount(faces[sharp], minlength=vertex_count) > 0


def _refinement_levels(magnet: MagnetMesh, faces: Ints, on_crease: Bools) -> Ints:
    """Return how often to refine each face's rule, to resolve a nearby finer body's creases."""
    body = magnet.labels.body
    several_bodies = np.ptp(body) > 0
    if not (several_bodies and on_crease.any()):
        return np.zeros(len(faces), np.int64)
    face_sizes = edge_lengths(magnet.points, faces).max(axis=0)[:, None]
    size_at_vertex = np.zeros(magnet.vertex_count)
    np.maximum.at(size_at_vertex, faces, face_sizes)

    creases = np.flatnonzero(on_crease)
    centres = magnet.points[faces].mean(axis=1)
    neighbour_ranks = list(range(1, min(len(creases), _NEAREST_CREASES) + 1))
    distances, found = KDTree(magnet.points[creases]).query(centres, k=neighbour_ranks)
    nearest = creases[found]
    of_other_body = body[nearest] != body[faces[:, :1]]
    close = distances < _CREASE_DISTANCE * face_sizes
    size_ratios = np.where(of_other_body & close, face_sizes / size_at_vertex[nearest], 1)
    levels = np.ceil(np.log2(size_ratios.max(axis=1)) - _TOLERATED_REFINEMENT)
    return levels.clip(0, _MAX_REFINEMENTS).astype(np.int64)
