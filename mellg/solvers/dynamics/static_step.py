"""The second half of a time step, for fields x without inertia or damping."""

from collections.abc import Sequence

import numpy as np

from mellg.arrays import Floats
from mellg.solvers.dynamics.implicit_step import Advance
from mellg.solvers.dynamics.schemes import Rule
from mellg.solvers.statics.linear import SolverFactory
from mellg.solvers.statics.statics import Statics
from mellg.system.state import Configuration, State
from mellg.system.system import System


class StaticStep:
    """Stands in for `ImplicitStep`, and keeps x in equilibrium with m and the loads."""

    matrices = 1

    def __init__(self, system: System, solvers: SolverFactory) -> None:
        self._system = system
        self.statics = Statics(system, solvers, evolving=True)
        maximised = system.layout.mask(system.layout.maximised_fields)
        fixed = system.restriction().fixed
        self._working_entries = fixed[~maximised[fixed]]

    @property
    def iterations(self) -> int:
        return self.statics.solver.inner.iterations

    @property
    def method(self) -> str:
        return self.statics.solver.inner.method

    def advance(
        self, rule: Rule, history: Sequence[State], start: Configuration, force: Floats
    ) -> Advance:
        """Return the equilibrium at the time and the m of `start`. It has no use for `force`."""
        old = history[0]
        unit_m = Configuration(start.layout, start.t, start.direction, start.direction, start.x)
        new = start.with_x(self.statics.equilibrate(unit_m).x)
        work = 0.0
        if any(constraint.varies for constraint in self._system.constraints):
            reactions = self._reactions(unit_m.with_x(new.x))
            if rule.known_x_weights:  # a second-order rule
                reactions = (reactions + self._reactions(old)) / 2
            work = float(np.vdot(reactions, (new.x - old.x)[self._working_entries]))
        return Advance(new, old.dx_dt, work)

    def _reactions(self, at: Configuration) -> Floats:
        """Return the forces that the constraints exert on the prescribed entries that do work."""
        system = self._system
        force = system.implicit_force_on_x(at) + system.explicit_force_on_x(at)
        return -(force + system.load_on_x(at.t))[self._working_entries]
