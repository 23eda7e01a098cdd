"""Quadrature rules on tetrahedra and triangles.

Those on triangles, and on tetrahedra up to degree 5, do not depend on the order of the corners.
"""

from dataclasses import dataclass
from functools import cache

import basix
import numpy as np

from mellg.arrays import Floats

# A rule of eight points that is exact for cubics. Each of its two orbits has the four points with
# the barycentric coordinates (a, a, a, 1 − 3a) in any order.
_ORBIT_COORDINATES = (0.3281633025163817, 0.1080472498984286)
_ORBIT_WEIGHTS = (0.1362178425370874, 0.1137821574629126)


@dataclass(frozen=True, eq=False)
class Rule:
    """A quadrature rule for the mean over a simplex."""

    points: Floats  # barycentric, with the axes (point, corner)
    weights: Floats  # which add up to one

    def padded(self, multiple: int) -> Rule:
        """Return the rule with points of zero weight added, up to a multiple of this many."""
        extra = -len(self.weights) % multiple
        points = np.pad(self.points, ((0, extra), (0, 0)), mode="edge")
        return Rule(points, np.pad(self.weights, (0, extra)))

    def hat_weights(self) -> Floats:
        """Return the weights times each corner's hat function, with the axes (corner, point)."""
        return self.points.T * self.weights


@cache
def cell_rule(degree: int) -> Rule:
    """Return a rule on tetrahedra that is exact for polynomials of this degree."""
    if degree != 3:
        return _xiao_gimbutas_rule(basix.CellType.tetrahedron, degree)
    points = np.vstack([a + (1 - 4 * a) * np.eye(4) for a in _ORBIT_COORDINATES])
    return Rule(points, np.repeat(_ORBIT_WEIGHTS, 4))


@cache
def face_rule(degree: int, refinements: int = 0) -> Rule:
    """Return a rule of this degree on triangles, repeated on each of 4^`refinements` parts."""
    if refinements == 0:
        return _xiao_gimbutas_rule(basix.CellType.triangle, degree)
    coarser = face_rule(degree, refinements - 1)
    corner_quarters = [(coarser.points + corner) / 2 for corner in np.eye(3)]
    middle_quarter = (1 - coarser.points) / 2
    return Rule(np.vstack([*corner_quarters, middle_quarter]), np.tile(coarser.weights / 4, 4))


def _xiao_gimbutas_rule(cell: basix.CellType, degree: int) -> Rule:
    """Return the Xiao–Gimbutas rule that Basix tabulates."""
    points, weights = basix.make_quadrature(cell, degree, basix.QuadratureType.xiao_gimbutas)
    barycentric = np.column_stack([1 - np.sum(points, axis=1), points])
    return Rule(barycentric, weights / np.sum(weights))
