"""The energy as a function of m alone, with the other fields always in equilibrium."""

from dataclasses import dataclass

import numpy as np

from mellg.arrays import Floats
from mellg.runtime.parallel import global_sum
from mellg.solvers.linalg.fill import estimate_fill
from mellg.solvers.linalg.krylov import Settings, release_petsc_objects
from mellg.solvers.linalg.symmetric import scalar_solver
from mellg.solvers.statics.statics import Statics
from mellg.system.algebra.matrices import MatrixProduct
from mellg.system.algebra.vectors import normalised, tangential, weighted_square
from mellg.system.linearisation import Linearisation
from mellg.system.state import Configuration, State
from mellg.system.system import System

_MAX_ANISOTROPY = 100  # the largest ratio of the preconditioner's fields along two axes


@dataclass(frozen=True)
class EnergyPoint:
    """A state at rest whose x is in equilibrium, with the reduced energy and its gradient there."""

    state: State
    energy: float
    rounding_error: float
    """The difference of energies that may be due to rounding alone."""
    gradient: Floats
    """The gradient by m on the sphere."""
    torque: float
    """The largest |m × field| at a node."""


class ReducedEnergy:
    """The function m ↦ E(m, x(m)), with a preconditioner for its Hessian.

    The preconditioner is the Laplacian of m's equation plus a field of the size that is typical at
    the time t.
    """

    def __init__(self, system: System, statics: Statics, t: float) -> None:
        assert system.m_equation
        self.system = system
        self.comm = system.comm
        self.equation = system.m_equation
        self._statics = statics
        fields = self._preconditioning_fields(t)
        self._compliances = fields.min() / fields
        matrix = self.equation.laplacian.to_petsc(self.comm, fields.min() * self.equation.moment)
        settings = Settings("preconditioner", 1e-4)
        self._smoother = scalar_solver(matrix, settings, estimate_fill(self.equation.space))

    def _preconditioning_fields(self, t: float) -> Floats:
        """Return, for each axis, a field that resists a turn of m towards that axis."""
        system = self.system
        space = self.equation.space
        points = space.coordinates[: space.owned]
        centre = global_sum(self.comm, points.sum(axis=0)) / global_sum(self.comm, len(points))
        points = points - centre
        unit_gradient_energy = global_sum(self.comm, self.equation.laplacian.laplace(points)[1])
        second_moment = global_sum(self.comm, weighted_square(self.equation.moment, points))
        field = system.typical_field(t) / 2
        if second_moment:  # even without other fields there is that of the longest spin wave
            field += float(unit_gradient_energy / second_moment) / 10

        # A nonlocal energy makes a film far softer in its plane than across it. That matters where
        # the cells are so large that the Laplacian holds nothing together.
        moment = global_sum(self.comm, self.equation.moment.sum())
        field_of_one_cell = unit_gradient_energy / system.sizes.cell**2 / moment
        if field_of_one_cell > field or not any(term.is_nonlocal for term in system.energies):
            return np.full(3, field)
        along_axes = np.array([system.mean_field_on_uniform_m(t, axis) for axis in np.eye(3)])
        return np.clip(along_axes / 2 + field_of_one_cell, field / _MAX_ANISOTROPY, field)

    def evaluate(self, m: Floats, near: State) -> EnergyPoint:
        """Return the point at m normalised. `near` gives the time, and the first guess of x."""
        system = self.system
        m = normalised(m)
        at = self._statics.equilibrate(Configuration(system.layout, near.t, m, m, near.x))
        state = system.state_at_rest(at)
        terms = global_sum(self.comm, system.potential_terms(state))
        force = system.force_on_m(state)
        return EnergyPoint(
            state,
            energy=float(terms.sum()),
            rounding_error=float(1e-11 * np.abs(terms).sum()),
            gradient=-tangential(m, force),
            torque=system.largest_torque(state, force),
        )

    def precondition(self, m: Floats, gradient: Floats) -> Floats:
        """Return the preconditioner's inverse times a gradient, projected tangent to m."""
        smoothed = np.column_stack([self._smoother.solve(component) for component in gradient.T])
        return tangential(m, smoothed * self._compliances)

    def hessian(self, state: State) -> ReducedHessian:
        """Return the Hessian at a state whose x is in equilibrium."""
        release_petsc_objects(self.comm)
        return ReducedHessian(self, self._statics, Linearisation(self.system, state))


class ReducedHessian:
    """The Schur complement K_zz − K_zx K_xx⁻¹ K_xz, on the tangent components z of m."""

    def __init__(self, energy: ReducedEnergy, statics: Statics, linear: Linearisation) -> None:
        self.tangent_space = linear.tangent_space
        self._energy = energy
        self._statics = statics
        self._linear = linear
        self._zz = MatrixProduct(linear.stiffness_zz.real)
        self._zx = MatrixProduct(linear.stiffness_zx.real) if linear.stiffness_zx else None

    def __call__(self, z: Floats) -> Floats:
        """Return the product with z, of shape (nodes, 2)."""
        result = self._zz(z)
        if self._zx:
            change_of_x = self._statics.solve_tangent(self._linear.state, self._zx.transposed(z))
            result -= self._zx(change_of_x)
        return result.reshape(-1, 2) + self._linear.remainder_zz(z).real

    def precondition(self, z: Floats) -> Floats:
        """Return the reduced energy's preconditioner applied to z."""
        space = self.tangent_space
        return space.project(self._energy.precondition(self._linear.state.m, space.lift(z)))
