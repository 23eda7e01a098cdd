"""The lowest eigenvalues of the reduced energy's Hessian."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from mellg.arrays import Floats
from mellg.solvers.barriers.sphere import Metric
from mellg.solvers.equilibria.lobpcg import lobpcg
from mellg.solvers.equilibria.reduced_energy import ReducedEnergy
from mellg.system.state import State

_MAX_ITERATIONS = 400


@dataclass(frozen=True)
class Curvatures:
    """Eigenpairs of the Hessian at one state."""

    values: Floats
    """Rising, and in the unit of a field."""
    directions: Floats
    """Changes of m that are orthonormal in the metric."""
    converged: bool


def lowest_curvatures(
    energy: ReducedEnergy, metric: Metric, state: State, start: Floats, resolution: float
) -> Curvatures:
    """Return one eigenpair for each of the directions in `start`, from which the search begins.

    All but the last, which only guards the others, are found to 2% or to the field `resolution`.
    """
    hessian = energy.hessian(state)
    space = hessian.tangent_space
    basis = np.array([space.project(direction) for direction in start])
    weights = metric.weights * metric.total_moment
    iterates = lobpcg(metric.comm, hessian, weights, hessian.precondition, basis)
    for found in islice(iterates, _MAX_ITERATIONS):
        allowed = np.maximum(0.02 * np.abs(found.values), resolution / 2)
        converged = bool((found.errors < allowed)[:-1].all())
        if converged:
            break
    directions = np.array([space.lift(z) for z in found.vectors]) * metric.total_moment**0.5
    return Curvatures(found.values, directions, converged)
