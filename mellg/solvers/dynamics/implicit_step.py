"""The second half of a time step, which advances x with the new m."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.runtime.parallel import global_max
from mellg.solvers.dynamics.problems import ImplicitProblem
from mellg.solvers.dynamics.schemes import Rule, combine
from mellg.solvers.linalg.constrained import ConstrainedSolver
from mellg.solvers.linalg.krylov import release_petsc_objects
from mellg.solvers.statics.linear import SolverFactory
from mellg.system.state import Configuration, State
from mellg.system.system import System

_CACHED_SOLVERS = 4  # with their factorisations, for the step sizes last used


class Advance(NamedTuple):
    """The result of advancing x."""

    configuration: Configuration
    dx_dt: Floats
    constraint_work: float
    """This rank's share of the work of prescribed values that move, but for maximised fields."""


class ImplicitStep:
    """Solves the implicit problem for the change of x.

    The solver's tolerance is then relative to the motion. A tiny signal would otherwise drown in a
    large static load.
    """

    def __init__(self, system: System, problem: ImplicitProblem, solvers: SolverFactory) -> None:
        self.problem = problem
        self.iterations = 0
        self.method = "none"
        self.matrices = 0  # how many have been assembled
        self._system = system
        self._factory = solvers
        self._solvers: dict[float, ConstrainedSolver] = {}
        layout = system.layout
        without_rate = [field for field in layout.x_fields if not field.rate_name]
        self._entries_without_rate = np.flatnonzero(layout.mask(without_rate))
        self._maximised_entries = np.flatnonzero(layout.mask(layout.maximised_fields))

    def _solver(self, rate: float) -> ConstrainedSolver:
        """Return the solver for this rate, from the cache of those used last if it is there."""
        key = next((known for known in self._solvers if abs(known - rate) < 1e-11 * rate), rate)
        solver = self._solvers.pop(key, None)
        if solver is None:
            if len(self._solvers) == _CACHED_SOLVERS:
                del self._solvers[next(iter(self._solvers))]
                release_petsc_objects(self._system.comm)
            solver = self._factory.solver(self.problem.matrix(rate), None, evolving=True)
            self.matrices += 1
        self._solvers[key] = solver
        return solver

    def advance(
        self, rule: Rule, history: Sequence[State], start: Configuration, force: Floats
    ) -> Advance:
        """Advance x from `start`, which has the new time, the new m and the old x.

        `force` is the sum of the loads and the explicit forces, as the rule weighs them.
        """
        system = self._system
        known_rates: Floats | float = 0.0
        if rule.known_x_weights:
            known_rates = combine(rule.known_x_weights, [state.dx_dt for state in history])
        residual = self.problem.pose(rule, history, start, history[0].dx_dt + known_rates)
        prescribed_change = None
        if any(constraint.varies for constraint in system.constraints):
            prescribed_change = system.with_prescribed_values(start.x, start.t) - start.x

        solver = self._solver(rule.x_rate)
        change = solver.solve(residual(prescribed_change) + force)
        self.iterations = solver.inner.iterations
        self.method = solver.inner.method

        work = 0.0
        if prescribed_change is not None:
            change += prescribed_change
            prescribed_change[self._maximised_entries] = 0
            if global_max(system.comm, prescribed_change.any()):
                reactions = -rule.x_weights[0] * (residual(change) + force)
                work = float(np.vdot(reactions, prescribed_change))
        dx_dt = rule.x_rate * change - known_rates
        dx_dt[self._entries_without_rate] = 0
        return Advance(start.with_x(start.x + change), dx_dt, work)
