"""The fields x in equilibrium with a given m."""

from functools import cached_property

import numpy as np

from mellg.arrays import Floats
from mellg.errors import RunError
from mellg.runtime.parallel import dot, global_max
from mellg.solvers.linalg.constrained import ConstrainedSolver
from mellg.solvers.statics.linear import SolverFactory, implicit_matrix
from mellg.system.algebra.vectors import largest_entry
from mellg.system.state import Configuration
from mellg.system.system import System

_MAX_NEWTON_STEPS = 30
_MAX_CG_ITERATIONS = 500


class Statics:
    """Solves ∂E/∂x = loads. Solutions have no part in the system's null space.

    K is the constant stiffness of the energies that are implicit in x, and H the second derivative
    of the others. `evolving` says that many states will follow in a row, each much like the last.
    """

    def __init__(self, system: System, solvers: SolverFactory, evolving: bool = False) -> None:
        self._system = system
        self._solvers = solvers
        self._evolving = evolving

    @cached_property
    def solver(self) -> ConstrainedSolver:
        """The linear solver for K, with the null space pinned."""
        system = self._system
        matrix = implicit_matrix(system, system.implicit_in_x)
        return self._solvers.solver(matrix, system.null_space.pins, self._evolving)

    def solve_linear(self, force: Floats) -> Floats:
        """Return K⁻¹ force, with the prescribed entries at zero and with inertia relief."""
        null_space = self._system.null_space
        return null_space.remove_from(self.solver.solve(null_space.with_inertia_relief(force)))

    def solve_tangent(self, at: Configuration, force: Floats) -> Floats:
        """Return (K + H)⁻¹ force, by conjugate gradients with K as the preconditioner.

        Raises RunError if K + H is not positive definite.
        """
        comm = self._system.comm
        x = self.solve_linear(force)
        if not self._system.explicit_in_x:
            return x
        residual = -self._explicit_stiffness_times(at, x)
        direction = self.solve_linear(residual)
        K_direction = residual
        residual_norm = dot(comm, direction, residual)
        goal = 1e-14 * abs(dot(comm, x, force))
        for _ in range(_MAX_CG_ITERATIONS):
            if residual_norm <= goal:
                return x + direction
            image = K_direction + self._explicit_stiffness_times(at, direction)
            curvature = dot(comm, direction, image)
            if curvature <= 0:
                break
            x = x + residual_norm / curvature * direction
            residual = residual - residual_norm / curvature * image
            preconditioned = self.solve_linear(residual)
            previous_norm = residual_norm
            residual_norm = dot(comm, preconditioned, residual)
            direction = preconditioned + residual_norm / previous_norm * direction
            K_direction = residual + residual_norm / previous_norm * K_direction
        raise self._buckling_error()

    def equilibrate(self, at: Configuration) -> Configuration:
        """Return the configuration whose x is in equilibrium with its m and its loads."""
        system = self._system
        if not system.layout.x_blocks:
            return at
        x = system.null_space.remove_from(system.with_prescribed_values(at.x, at.t))
        at = at.with_x(x)
        force = system.implicit_force_on_x(at) + system.load_on_x(at.t)
        if system.explicit_in_x:
            return self._newton(at, force)
        if not global_max(system.comm, force.any()):
            return at
        return at.with_x(x + self.solve_linear(force))

    def _newton(self, at: Configuration, linear_force: Floats) -> Configuration:
        """Iterate to equilibrium, given the force of the loads and the implicit energies at `at`.

        That force is linear in x, so after the first step only the explicit energies leave a
        residual: their force, less what their linearisation predicted.
        """
        system = self._system
        measured = ~system.layout.mask(system.layout.maximised_fields)
        rounding = 1e-15 * system.sizes.extent
        explicit_force = system.explicit_force_on_x(at)
        residual = linear_force + explicit_force
        for _ in range(_MAX_NEWTON_STEPS):
            change = self.solve_tangent(at, residual)
            predicted_force = explicit_force - self._explicit_stiffness_times(at, change)
            at = at.with_x(at.x + change)
            sizes = [largest_entry(change[measured]), largest_entry(at.x[measured])]
            step_size, solution_size = global_max(system.comm, sizes)
            if step_size <= 1e-6 * solution_size + rounding:
                return at
            explicit_force = system.explicit_force_on_x(at)
            residual = explicit_force - predicted_force
        raise RunError(
            f"Newton's method found no equilibrium of the body under {self._explicit_names()}.\n"
            "  The body may buckle, or that energy may have a kink, as abs and max have: smooth it."
        )

    def _explicit_stiffness_times(self, at: Configuration, change: Floats) -> Floats:
        """Return H·change."""
        products = (term.stiffness_xx_times(at, change) for term in self._system.explicit_in_x)
        return sum(products, np.zeros_like(change))

    def _explicit_names(self) -> str:
        """Return the table's columns for the energies that are explicit in x."""
        return ", ".join(dict.fromkeys(f"E_{term.name}" for term in self._system.explicit_in_x))

    def _buckling_error(self) -> RunError:
        names = self._explicit_names()
        return RunError(
            f"the body buckles under {names} at this m, beyond small displacements.\n"
            "  Start with m nearer an easy axis, or support the body more firmly."
        )
