"""Quadrature rules. Those of faces, and of cells to degree 5, ignore the order of the corners."""

from dataclasses import dataclass
from functools import cache

import basix
import numpy as np

from mellg.arrays import Floats

# Two orbits of four points, exact for cubics: the repeated coordinate, and the weight.
_EIGHT_POINTS = ((0.3281633025163817, 0.1362178425370874), (0.1080472498984286, 0.1137821574629126))


@dataclass(frozen=True, eq=False)
class Rule:
    points: Floats  # barycentric
    weights: Floats  # add up to one

    def padded(self, multiple: int) -> Rule:
        extra = (0, -len(self.weights) % multiple)
        return Rule(np.pad(self.points, (extra, (0, 0)), mode="edge"), np.pad(self.weights, extra))


def _tabulated(cell: basix.CellType, degree: int) -> Rule:
    points, weights = map(
        np.asarray, basix.make_quadrature(cell, degree, basix.QuadratureType.xiao_gimbutas)
    )
    return Rule(np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum())


@cache
def cell_rule(degree: int) -> Rule:
    if degree != 3:
        return _tabulated(basix.CellType.tetrahedron, degree)
    points = np.vstack([a + (1 - 4 * a) * np.eye(4) for a, _ in _EIGHT_POINTS])
    return Rule(points, np.repeat([weight for _, weight in _EIGHT_POINTS], 4))


@cache
def face_rule(degree: int, halvings: int = 0) -> Rule:
    if not halvings:
        return _tabulated(basix.CellType.triangle, degree)
    coarser = face_rule(degree, halvings - 1)
    quarters = [*((coarser.points + corner) / 2 for corner in np.eye(3)), (1 - coarser.points) / 2]
    return Rule(np.vstack(quarters), np.tile(coarser.weights / 4, 4))
