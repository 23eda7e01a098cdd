"""The search for a minimum of the energy in all fields."""

from collections.abc import Callable
from dataclasses import dataclass

from mellg.arrays import Floats
from mellg.solvers.equilibria.minimise import descend
from mellg.solvers.equilibria.reduced_energy import EnergyPoint, ReducedEnergy
from mellg.solvers.equilibria.stability import Stability, find_instability
from mellg.solvers.statics.statics import Statics
from mellg.system.algebra.vectors import longest
from mellg.system.state import State
from mellg.system.system import System

_STEP_OFF_SADDLE = 0.1  # radians
_MAX_SADDLES = 20

type Monitor = Callable[[State, int, float], None]
"""Sees each iterate of a relaxation, with its number and its largest torque."""


@dataclass(frozen=True)
class Relaxation:
    """How a search for equilibrium ended."""

    converged: bool
    """Whether the torque is below the one asked for."""
    stable: bool
    """Whether it has converged, and no direction leads further down."""
    torque: float
    """The largest |m × B_eff| at a node. Solvers give it scaled, and `Simulation` in tesla."""
    iterations: int
    saddles: int
    """How many saddles were met and left."""
    checked: bool = True
    """False, as `stable` then is, if the test of stability came to no verdict."""

    @property
    def unstable(self) -> bool:
        """Whether a direction was found in which the energy falls."""
        return self.checked and not self.stable


@dataclass(frozen=True)
class StoppingRule:
    """When a search for equilibrium ends."""

    torque: float
    max_iterations: int
    escape_saddles: bool


class EquilibriumSolver:
    """Minimises the energy over m, with x always in equilibrium. `t` is a typical time."""

    def __init__(self, system: System, statics: Statics, t: float) -> None:
        self._system = system
        self._statics = statics
        self.reduced_energy = ReducedEnergy(system, statics, t) if system.m_equation else None

    def find(self, start: State, rule: StoppingRule, monitor: Monitor) -> tuple[State, Relaxation]:
        """Return the equilibrium nearest to a state, under the loads at that state's time."""
        # A solve's tolerance is relative to all that it corrects, so a small load beside a large
        # displacement needs this first solve as well as the next.
        state = self._system.state_at_rest(self._statics.equilibrate(start))
        if self.reduced_energy:
            return _minimise(self.reduced_energy, state, rule, monitor)
        state = self._system.state_at_rest(self._statics.equilibrate(state))
        return state, Relaxation(converged=True, stable=True, torque=0.0, iterations=0, saddles=0)


def _minimise(
    energy: ReducedEnergy, start: State, rule: StoppingRule, monitor: Monitor
) -> tuple[State, Relaxation]:
    """Descend until the torque is small, and go on from any saddle that this reaches."""
    point = energy.evaluate(start.m, start)
    iterations = 0
    saddles = 0
    while True:
        descent = descend(energy, point)
        while point.torque > rule.torque and iterations < rule.max_iterations:
            lower = next(descent, None)
            if lower is None:
                break
            point = lower
            iterations += 1
            monitor(point.state, iterations, point.torque)
        converged = point.torque <= rule.torque
        stability = Stability(None, decided=False)
        if converged:
            # What is left of the torque blurs the curvature by about as much.
            stability = find_instability(energy, point.state, 10 * rule.torque)
        direction = stability.unstable_direction
        if direction is None or not rule.escape_saddles or saddles == _MAX_SADDLES:
            stable = stability.decided and direction is None
            return point.state, Relaxation(
                converged, stable, point.torque, iterations, saddles, stability.decided
            )
        point = _step_off_saddle(energy, point, direction)
        saddles += 1


def _step_off_saddle(energy: ReducedEnergy, saddle: EnergyPoint, direction: Floats) -> EnergyPoint:
    """Return the lower of the two points a small step either way along an unstable direction."""
    step = direction * _STEP_OFF_SADDLE / longest(energy.comm, direction)
    forward = energy.evaluate(saddle.state.m + step, saddle.state)
    backward = energy.evaluate(saddle.state.m - step, saddle.state)
    if backward.energy < forward.energy - saddle.rounding_error:
        return backward
    return forward
