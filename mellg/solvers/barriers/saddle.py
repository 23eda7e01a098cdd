"""The climb to a saddle by eigenvector following: uphill in one direction, downhill in the rest."""

from collections.abc import Iterator

import numpy as np

from mellg.arrays import Floats
from mellg.runtime.parallel import dot
from mellg.solvers.barriers.curvatures import Curvatures, lowest_curvatures
from mellg.solvers.barriers.restraint import RestrainedEnergy
from mellg.solvers.barriers.sphere import Metric
from mellg.solvers.equilibria.reduced_energy import EnergyPoint, ReducedEnergy
from mellg.system.algebra.vectors import longest, tangential

_LARGEST_TURN = 0.3  # radians: no node climbs further in one step
_LEAST_OVERLAP = 0.3


def _uphill_direction(
    metric: Metric, found: Curvatures, previous: Floats, resolution: float
) -> tuple[Floats, float]:
    """Return the unstable direction most like the previous one, and the size of its curvature.

    Failing that, it is the nearest combination of all directions found, or else the previous one.
    """
    overlaps = np.array([metric.dot(direction, previous) for direction in found.directions])
    unstable_overlaps = np.where(found.values < resolution, overlaps, 0)
    for candidate in (unstable_overlaps, overlaps):
        if np.linalg.norm(candidate) >= _LEAST_OVERLAP:
            weights = candidate / np.linalg.norm(candidate)
            direction = np.tensordot(weights, found.directions, 1)
            return direction, abs(float(weights**2 @ found.values))
    return previous, float(np.abs(found.values).max())


def climb(
    energy: ReducedEnergy,
    metric: Metric,
    point: EnergyPoint,
    tangent: Floats,
    noise: Floats,
    trust_radius: float,
    goal: float,
) -> Iterator[EnergyPoint]:
    """Yield points ever nearer to a saddle, until the torque is below `goal`.

    The first step is along `tangent`. The directions in `noise` start the search for the lowest
    curvatures beside it.
    """
    directions = np.array([tangent, *noise])
    previous_slope = 0.0
    while point.torque > goal:
        m = point.state.m
        resolution = max(10 * goal, point.torque / 10)
        found = lowest_curvatures(energy, metric, point.state, directions, resolution)
        directions = found.directions
        previous_tangent = metric.normalise(tangential(m, tangent))
        tangent, field = _uphill_direction(metric, found, previous_tangent, resolution)
        curvature = field * metric.total_moment

        slope = dot(metric.comm, point.gradient, tangent)
        overshot = slope * previous_slope < 0 and abs(slope) > abs(previous_slope) / 2
        if overshot:
            trust_radius /= 2
        previous_slope = slope
        longest_step = min(trust_radius, _LARGEST_TURN / longest(metric.comm, tangent))
        step = slope / max(curvature, abs(slope) / longest_step, 1e-300)
        point = energy.evaluate(m + step * tangent, point.state)

        tangent = metric.normalise(tangential(point.state.m, tangent))
        across = RestrainedEnergy(energy, metric, point, tangent, curvature, curvature * abs(step))
        point = across.minimise(most_steps=100, reduction=0.02, torque=goal / 2)
        yield point
