"""Whether an equilibrium is a minimum, from the sign of its Hessian's lowest eigenvalue."""

from itertools import islice
from typing import NamedTuple

from mellg.arrays import Floats
from mellg.runtime.parallel import global_max
from mellg.solvers.equilibria.lobpcg import Eigenpairs, lobpcg
from mellg.solvers.equilibria.reduced_energy import ReducedEnergy
from mellg.system.algebra.vectors import largest_entry, random_directions
from mellg.system.state import State

_MAX_ITERATIONS = 400


class Stability(NamedTuple):
    """The outcome of the search for a direction in which the energy curves downwards."""

    unstable_direction: Floats | None
    """A change of m along which it does, if one was found."""
    decided: bool
    """False if the search ran out of iterations without a verdict."""


def find_instability(energy: ReducedEnergy, state: State, threshold: float) -> Stability:
    """Search for a curvature below −threshold, which is a field, until its sign is clear."""
    hessian = energy.hessian(state)
    weights = energy.equation.moment[:, None]
    order = energy.equation.space.order
    # Drawn for the whole mesh, so that the result is the same on any number of ranks.
    noise = order.scatter(random_directions(order.size, 0) if energy.comm.rank == 0 else None)
    start = hessian.precondition(weights * hessian.tangent_space.project(noise))

    def is_decisive(found: Eigenpairs) -> bool:
        value = float(found.values[0])
        error = float(found.errors[0])
        if value < -threshold and error < -value / 2:
            return True
        # A small particle on a saddle counts for nothing in the mean error.
        sizes = [largest_entry(found.residuals / weights), largest_entry(found.vectors[0])]
        nodal_error, amplitude = global_max(energy.comm, sizes)
        converged_in_mean = error < max(0.01 * value, threshold / 2)
        return converged_in_mean and nodal_error < max(0.1 * value, threshold) * amplitude

    iterates = lobpcg(energy.comm, hessian, weights, hessian.precondition, start[None])
    for found in islice(iterates, _MAX_ITERATIONS):
        decided = is_decisive(found)
        if decided:
            break
    if found.values[0] < -threshold:
        return Stability(hessian.tangent_space.lift(found.vectors[0]), decided=True)
    return Stability(None, bool(decided))
