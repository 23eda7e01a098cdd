"""Where the potential is integrated: over every cell, and over every face of the surface."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mellg.arrays import Flags, Floats, Ints
from mellg.solvers.operators.stray.charges import FLAT, Sites, edge_lengths
from mellg.solvers.operators.stray.rules import Rule, cell_rule, face_rule

_CREASE = np.cos(np.radians(25))
_CLEARANCE = (0.53, 0.061)  # in radii, and its growth with the aspect
_CELL_DEGREES, _FACE_DEGREES = (3, 5, 11), (5, 8, 19)
_CREASE_DEGREE = 11  # beside a crease the potential goes as r ln r
_MOST_HALVINGS = 4
_LANES = 8


@dataclass(frozen=True)
class Targets:
    """Elements that share a rule. A cell has one test function, and a face its three hats."""

    rule: Rule
    corners: Ints
    charges: Floats  # (element, corner, component of m): the density times the volume or area
    aspects: Floats  # of the cell, or of the face's cell

    @property
    def tests(self) -> Floats:
        """The weights of each test function at the rule's points."""
        shapes = self.rule.points.T if self.corners.shape[1] == 3 else np.ones((1, 1))
        return np.ascontiguousarray(shapes * self.rule.weights)

    def __getitem__(self, chosen: Flags | Ints | slice) -> Targets:
        return Targets(self.rule, self.corners[chosen], self.charges[chosen], self.aspects[chosen])


def balls(corners: Floats, aspects: Floats) -> Floats:
    """Each element's centre, and its clearance: how far from others a rule can stand for it.

    The flatter the cells, the more their charges cancel, and the less a rule's error does.
    """
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    return np.column_stack([centres, radii * (_CLEARANCE[0] + _CLEARANCE[1] * aspects)])


def _on_creases(faces: Ints, areas: Floats, count: int) -> Flags:
    """The sites at which the surface has a sharp edge or a corner."""
    normals, mean = areas / np.linalg.norm(areas, axis=1, keepdims=True), np.zeros((count, 3))
    np.add.at(mean, faces, normals[:, None])
    along = np.einsum("fca,fa->fc", mean[faces], normals)
    sharp = along <= _CREASE * np.linalg.norm(mean, axis=1)[faces]
    return np.bincount(faces[sharp], minlength=count) > 0


def _halvings(whole: Sites, faces: Ints, creased: Flags) -> Ints:
    """How often to halve each face to resolve the edges of a finer body that lies beside it."""
    mesh, halvings = whole.mesh, np.zeros(len(faces), np.int64)
    bodies = whole.marks.bodies
    if not (np.ptp(bodies) and creased.any()):
        return halvings
    sizes, around = edge_lengths(mesh.points, faces).max(axis=0), np.zeros(len(creased))
    np.maximum.at(around, faces, sizes[:, None])
    centres, sites = mesh.points[faces].mean(axis=1), np.flatnonzero(creased)
    gaps, nearest = KDTree(mesh.points[sites]).query(centres, k=[*range(1, min(len(sites), 8) + 1)])
    foreign = (bodies[sites[nearest]] != bodies[faces[:, :1]]) & (gaps < 0.7 * sizes[:, None])
    finer = np.where(foreign, sizes[:, None] / around[sites[nearest]], 1).max(axis=1)
    return np.ceil(np.log2(finer) - 0.6).clip(0, _MOST_HALVINGS).astype(np.int64)


def _grades(sites: Sites) -> Ints:
    """0 for a plump cell, 1 for a flat one, and 2 for one among flat cells that form no columns.

    There the outlines of the cells above and below put kinks into the potential.
    """
    flat = sites.aspects > FLAT
    return flat.astype(np.int64) + (flat & sites.marks.askew[sites.mesh.cells].any(axis=1))


def targets(sites: Sites, own: Flags) -> list[Targets]:
    """The elements whose first site is among `own`, in the order of those sites."""
    mesh, found = sites.mesh, []
    cells, faces, volumes = mesh.cells, mesh.surface(), mesh.volumes()
    grades = _grades(sites)
    for grade, degree in enumerate(_CELL_DEGREES):
        chosen = np.flatnonzero((grades == grade) & own[cells.min(axis=1)])
        charges = sites.densities[chosen] * volumes[chosen, None, None]
        found.append(
            Targets(cell_rule(degree).padded(_LANES), cells[chosen], charges, sites.aspects[chosen])
        )

    a, b, c = mesh.points[faces.T]
    areas = np.cross(b - a, c - a) / 2
    charges = sites.strength[faces][:, :, None] * areas[:, None]
    creased = _on_creases(faces, areas, len(own))
    halvings = _halvings(sites, faces, creased)
    parents = np.flatnonzero(mesh.sides.twin < 0) // 4
    aspects, degrees = sites.aspects[parents], np.take(_FACE_DEGREES, grades[parents])
    degrees = np.maximum(degrees, _CREASE_DEGREE * (creased[faces].any(axis=1) | (halvings > 0)))
    degrees[halvings > 1] = _FACE_DEGREES[1]
    for degree, count in np.unique(np.column_stack([degrees, halvings]), axis=0).tolist():
        mine = (degrees == degree) & (halvings == count) & own[faces.min(axis=1)]
        found.append(
            Targets(
                face_rule(degree, count).padded(_LANES), faces[mine], charges[mine], aspects[mine]
            )
        )
    return [kind[np.argsort(kind.corners.min(axis=1))] for kind in found if len(kind.corners)]
