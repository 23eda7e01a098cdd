"""Minimising the energy in the hyperplane normal to a direction, by harmonic restraints."""

from dataclasses import dataclass
from itertools import islice

from mellg.arrays import Floats
from mellg.runtime.parallel import dot
from mellg.solvers.barriers.sphere import Metric
from mellg.solvers.equilibria.minimise import descend
from mellg.solvers.equilibria.reduced_energy import EnergyPoint, ReducedEnergy
from mellg.system.algebra.vectors import longest, tangential
from mellg.system.state import State


@dataclass(frozen=True)
class _RestrainedPoint(EnergyPoint):
    """A point of the restrained energy, with the same point of the true one."""

    unrestrained: EnergyPoint


class RestrainedEnergy:
    """The energy near `origin`, less its slope along a unit tangent, plus two springs to `origin`.

    A stiff spring acts along the tangent, and must outweigh the energy's own `curvature` there.
    Another, of the stiffness `proximal`, acts in all directions and limits the step.
    """

    def __init__(
        self,
        energy: ReducedEnergy,
        metric: Metric,
        origin: EnergyPoint,
        tangent: Floats,
        curvature: float,
        proximal: float,
    ) -> None:
        self.comm = energy.comm
        self._energy = energy
        self._metric = metric
        self._origin = origin
        self._tangent = tangent
        self._proximal = proximal
        self._slope = dot(self.comm, origin.gradient, tangent)
        unit_force = metric.weights * tangent
        compliance = dot(self.comm, unit_force, self.precondition(origin.state.m, unit_force))
        self._spring = 4 * curvature + 2 / compliance

    def _add_restraints(self, point: EnergyPoint) -> _RestrainedPoint:
        """Return a point of the true energy with the restraints' energy and gradient added."""
        metric = self._metric
        change = point.state.m - self._origin.state.m
        along = metric.dot(self._tangent, change)
        added_energy = along * (self._spring * along / 2 - self._slope)
        added_energy += self._proximal * metric.dot(change, change) / 2
        added_slope = (self._spring * along - self._slope) * self._tangent + self._proximal * change
        gradient = point.gradient + tangential(point.state.m, metric.weights * added_slope)
        torque = longest(self.comm, gradient / metric.weights) / metric.total_moment
        return _RestrainedPoint(
            point.state, point.energy + added_energy, point.rounding_error, gradient, torque, point
        )

    def evaluate(self, m: Floats, near: State) -> EnergyPoint:
        return self._add_restraints(self._energy.evaluate(m, near))

    def precondition(self, m: Floats, gradient: Floats) -> Floats:
        return self._energy.precondition(m, gradient)

    def minimise(self, most_steps: int, reduction: float, torque: float = 0.0) -> EnergyPoint:
        """Descend from the origin, and return the last point as one of the true energy.

        The descent ends once the torque has fallen to `reduction` times the first, or to `torque`.
        """
        best = self._add_restraints(self._origin)
        goal = max(reduction * best.torque, torque)
        if best.torque <= goal:
            return self._origin
        for point in islice(descend(self, best), most_steps):
            assert isinstance(point, _RestrainedPoint)
            best = point
            if best.torque <= goal:
                break
        return best.unrestrained
