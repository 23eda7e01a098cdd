"""Distances and directions between states of m."""

import numpy as np

from mellg.arrays import Floats
from mellg.runtime.parallel import global_sum
from mellg.system.algebra.vectors import lengths, normalised, tangential
from mellg.system.unit_vectors import UnitVectorEquation

OBLIQUE = np.array([0.53, 0.71, 0.46])  # along nothing that a case is likely to single out


def angles(a: Floats, b: Floats) -> Floats:
    """Return the angle between two fields of unit vectors at each node."""
    return 2 * np.arctan2(lengths(a - b), lengths(a + b))


def geodesic_interpolation(a: Floats, b: Floats, fraction: Floats | float) -> Floats:
    """Return each vector of a, turned by its fraction of the shortest arc to that of b."""
    angle = (fraction * angles(a, b))[:, None]
    return a * np.cos(angle) + normalised(tangential(a, b + 1e-9 * OBLIQUE)) * np.sin(angle)


class Metric:
    """The scalar product of changes of m as a mean weighted by the moment.

    A distance is then a root mean square angle.
    """

    def __init__(self, equation: UnitVectorEquation) -> None:
        self.comm = equation.space.comm
        self.total_moment = float(global_sum(self.comm, equation.moment.sum()))
        self.weights = equation.moment[:, None] / self.total_moment

    def dot(self, a: Floats, b: Floats) -> float:
        return float(global_sum(self.comm, np.vdot(a, self.weights * b)))

    def normalise(self, a: Floats) -> Floats:
        """Return a change of m scaled to unit norm, or zero if it is zero."""
        return a / (self.dot(a, a) ** 0.5 or 1.0)

    def distance(self, a: Floats, b: Floats) -> float:
        """Return the geodesic distance between two states of m."""
        return float(global_sum(self.comm, self.weights[:, 0] @ angles(a, b) ** 2)) ** 0.5

    def tangent_towards(self, a: Floats, b: Floats) -> Floats:
        """Return the unit tangent at a that points to b. A node that b reverses takes no part."""
        return self.normalise(tangential(a, b))
