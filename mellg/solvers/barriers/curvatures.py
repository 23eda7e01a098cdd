"""The lowest curvatures of the energy, with the body in equilibrium."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from mellg.arrays import Floats
from mellg.solvers.barriers.sphere import Metric
from mellg.solvers.equilibria.lobpcg import lobpcg
from mellg.solvers.equilibria.reduced_energy import ReducedEnergy
from mellg.solvers.operators.state import State

_MOST_STEPS = 400


@dataclass(frozen=True)
class Curvatures:
    values: Floats  # rising, as fields
    directions: Floats  # orthonormal
    decided: bool


def lowest_curvatures(
    reduced: ReducedEnergy, metric: Metric, state: State, start: Floats, flat: float
) -> Curvatures:
    """From some directions, to 2% or the field `flat`. The last only guards the others."""
    space, curve = reduced.curvature(state)

    def smooth(z: Floats) -> Floats:
        return space.project(reduced.precondition(state.m, space.lift(z)))

    basis = np.array([space.project(direction) for direction in start])
    search = lobpcg(metric.comm, curve, metric.weights * metric.moment, smooth, basis)
    for found in islice(search, _MOST_STEPS):
        allowed = np.maximum(0.02 * np.abs(found.values), flat / 2)
        if decided := bool((found.errors < allowed)[:-1].all()):
            break
    directions = np.array([space.lift(z) for z in found.vectors]) * metric.moment**0.5
    return Curvatures(found.values, directions, decided)
