"""Preconditioned L-BFGS on the sphere."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mellg.arrays import Floats
from mellg.runtime.parallel import Comm, dot
from mellg.solvers.equilibria.reduced_energy import EnergyPoint
from mellg.system.algebra.vectors import longest, tangential
from mellg.system.state import State

_MEMORY = 20  # secant pairs
_MAX_TRIALS = 12  # in one line search
# No node turns further in one step, in radians, so that a step does not cross into another well.
_FIRST_LARGEST_TURN = 0.02
_LARGEST_TURN = 0.3


class Objective(Protocol):
    """A function of m to minimise, with the methods of `ReducedEnergy`."""

    comm: Comm

    def evaluate(self, m: Floats, near: State) -> EnergyPoint: ...

    def precondition(self, m: Floats, gradient: Floats) -> Floats: ...


class _SecantPair(NamedTuple):
    """One step of m, the change of the gradient over it, and their scalar product."""

    step: Floats
    gradient_change: Floats
    curvature: float


def descend(objective: Objective, point: EnergyPoint) -> Iterator[EnergyPoint]:
    """Yield points of ever lower energy, until rounding hides the way down."""
    comm = objective.comm
    pairs = deque[_SecantPair](maxlen=_MEMORY)
    scale = 1.0  # of the preconditioner, as the initial inverse Hessian
    largest_turn = _FIRST_LARGEST_TURN
    while True:
        direction = -tangential(point.state.m, _two_loop_recursion(objective, point, pairs, scale))
        if pairs and longest(comm, direction) > largest_turn:
            # So long a step is a guess, and may head across a saddle. The gradient keeps to its
            # own side, but would crawl along a narrow valley.
            steepest = -scale * objective.precondition(point.state.m, point.gradient)
            if longest(comm, steepest) > largest_turn / 10:
                direction = steepest
        lower = _line_search(objective, point, direction, largest_turn)
        if lower is None:
            if not pairs:
                return
            pairs.clear()
            continue
        largest_turn = min(2 * largest_turn, _LARGEST_TURN)

        m = lower.state.m
        step = tangential(m, m - point.state.m)
        gradient_change = lower.gradient - tangential(m, point.gradient)
        curvature = dot(comm, step, gradient_change)
        if curvature > 0:
            pairs.append(_SecantPair(step, gradient_change, curvature))
            preconditioned = objective.precondition(m, gradient_change)
            scale = curvature / dot(comm, gradient_change, preconditioned)
        else:  # where the energy curves downwards, the stored pairs no longer describe it
            pairs.clear()
            scale *= 4
        point = lower
        yield point


def _two_loop_recursion(
    objective: Objective, point: EnergyPoint, pairs: Sequence[_SecantPair], scale: float
) -> Floats:
    """Return the L-BFGS approximation of the inverse Hessian times the gradient at a point."""
    comm = objective.comm
    m = point.state.m
    result = point.gradient.copy()
    amounts = []
    for pair in reversed(pairs):
        amounts.append(dot(comm, pair.step, result) / pair.curvature)
        result -= amounts[-1] * pair.gradient_change
    result = scale * objective.precondition(m, tangential(m, result))
    for pair, amount in zip(pairs, reversed(amounts), strict=True):
        result += (amount - dot(comm, pair.gradient_change, result) / pair.curvature) * pair.step
    return result


def _line_search(
    objective: Objective, point: EnergyPoint, direction: Floats, largest_turn: float
) -> EnergyPoint | None:
    """Backtrack along a direction to a point of sufficient decrease, or return None."""
    comm = objective.comm
    slope = dot(comm, point.gradient, direction)
    if not slope < 0:
        return None
    length = min(1.0, largest_turn / longest(comm, direction))
    for _ in range(_MAX_TRIALS):
        trial = objective.evaluate(point.state.m + length * direction, point.state)
        rise = trial.energy - point.energy
        trial_slope = dot(comm, trial.gradient, direction)
        meets_armijo = rise < 1e-4 * length * slope - point.rounding_error
        # Near the minimum the energy's change drowns in rounding, and only the slope can tell.
        slope_shows_decrease = trial_slope < -0.8 * slope
        if rise <= point.rounding_error and (meets_armijo or slope_shows_decrease):
            return trial
        if trial_slope > 0:
            length *= float(np.clip(slope / (slope - trial_slope), 0.1, 0.5))
        else:
            length *= 0.5
    return None
