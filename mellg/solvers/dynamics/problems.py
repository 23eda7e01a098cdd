"""The two linear problems of a step, from stored matrices and compiled loops.

They equal the two problems that `forms/problems.py` states in UFL.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Floats
from mellg.mesh.distributed.spaces import Halo
from mellg.runtime.native import bind
from mellg.solvers.dynamics.schemes import Rule, combine
from mellg.solvers.statics.linear import implicit_matrix
from mellg.system.algebra.nodal import NODAL_LOOPS, CsrRows
from mellg.system.state import Configuration, State
from mellg.system.system import System
from mellg.system.tangent_space import TangentSpace
from mellg.system.terms import Energy, RateForm
from mellg.system.unit_vectors import UnitVectorEquation

type Residual = Callable[[Floats | None], Floats]


class TangentProblem(Protocol):
    """Step 1: QᵀAQ z = Qᵀb, where the null-space matrix Q holds the frames of `tangent_space`."""

    tangent_space: TangentSpace

    def pose(self, rule: Rule, history: Sequence[State], m: Floats, force: Floats) -> Floats:
        """Make A and Q those of this step, tangent to m, and return b. It includes `force`."""

    def __call__(self, z: Floats) -> Floats:
        """Return QᵀAQ z."""

    def matrix(self, reused: PETSc.Mat | None = None) -> PETSc.Mat:
        """Return QᵀAQ, for a preconditioner. It may overwrite `reused`, an earlier result."""


class ImplicitProblem(Protocol):
    """Step 3: A·change = b for the change of x, before the constraints are imposed."""

    def matrix(self, rate: float) -> PETSc.Mat | None:
        """Return a new A = K + rate·C + rate²·M, or None if the problem has no terms."""

    def pose(
        self, rule: Rule, history: Sequence[State], start: Configuration, velocity: Floats
    ) -> Residual:
        """Return b − A·change without the loads, as a function of the change or of None for zero.

        `start` has the new time, the new m and the old x.
        """


class CompiledTangentProblem:
    """Applies QᵀAQ without forming it."""

    def __init__(self, equation: UnitVectorEquation) -> None:
        self.equation = equation
        self.tangent_space = equation.tangent_space()
        self.nodal_weights = (equation.damping, equation.inertia, equation.spin)
        laplacian = equation.laplacian
        self._factors = np.zeros(2)  # of the Laplacian and of the inertia
        self._z = Halo(laplacian.column_map, 2)
        self._result = np.zeros(2 * laplacian.size)
        self._pattern = (laplacian.rows.starts.astype(PETSc.IntType), laplacian.global_columns)
        held_nodes = len(self._z.all)
        self._product = bind(
            NODAL_LOOPS,
            "tangent_product",
            *laplacian.rows,
            held_nodes,
            self.tangent_space.frames,
            self.tangent_space.lengths,
            *self.nodal_weights,
            self._factors,
            np.zeros((held_nodes, 4)),
            self._z.all,
            self._result,
        )

    def pose(self, rule: Rule, history: Sequence[State], m: Floats, force: Floats) -> Floats:
        equation = self.equation
        rate = 1 / rule.inertia_span
        self.tangent_space.move_to(m)
        self._factors[:] = (rule.theta_k, rate)
        b = combine(rule.extrapolation, [state.explicit_force_on_m for state in history]) + force
        m_base = combine(rule.base, [state.m for state in history])
        b -= equation.laplacian.laplace(m_base)[0]
        if equation.has_inertia:
            v_base = combine(rule.base, [state.dm_dt for state in history])
            b += rate * equation.inertia[:, None] * v_base
        return b

    def __call__(self, z: Floats) -> Floats:
        self._z.fill(z.reshape(-1, 2))
        self._product()
        return self._result

    def matrix(self, reused: PETSc.Mat | None = None) -> PETSc.Mat:
        laplacian = self.equation.laplacian
        matrix = reused
        if matrix is None:
            sizes = [(2 * laplacian.size, None)] * 2
            comm = self.equation.space.comm
            matrix = PETSc.Mat().createBAIJ(sizes, 2, csr=self._pattern, comm=comm)
        matrix.setValuesBlockedCSR(*self._pattern, self.blocks(laplacian.rows, self.nodal_weights))
        matrix.assemble()
        return matrix

    def blocks(self, rows: CsrRows, nodal_weights: Sequence[Floats]) -> Floats:
        """Return the 2×2 blocks of QᵀAQ, one after the other, for some rows of the Laplacian."""
        blocks = np.empty(4 * len(rows.columns))
        frames = (self.tangent_space.frames, self.tangent_space.lengths)
        bind(NODAL_LOOPS, "tangent_matrix")(*rows, *frames, *nodal_weights, blocks, *self._factors)
        return blocks


class SummedImplicitProblem:
    """The implicit problem as the sum of the system's terms, but for any that are `left_out`."""

    def __init__(self, system: System, left_out: Sequence[Energy | RateForm] = ()) -> None:
        self._system = system
        self._energies = [term for term in system.implicit_in_x if term not in left_out]
        self._inertias = [form for form in system.inertias_of_x if form not in left_out]
        self._dampings = [form for form in system.dampings_of_x if form not in left_out]
        self._places = [system.evaluated_energies.index(term) for term in self._energies]

    def matrix(self, rate: float) -> PETSc.Mat | None:
        rate_forms = [(rate**2, form) for form in self._inertias]
        rate_forms += [(rate, form) for form in self._dampings]
        return implicit_matrix(self._system, self._energies, rate_forms)

    def pose(
        self, rule: Rule, history: Sequence[State], start: Configuration, velocity: Floats
    ) -> Residual:
        rate = rule.x_rate
        known_force = np.zeros_like(start.x)
        for weight, state in zip(rule.known_x_weights, history, strict=False):
            for place in self._places:
                known_force += weight * state.forces[place].on_x  # type: ignore[operator]

        def residual(change: Floats | None) -> Floats:
            at = start
            lost_velocity = velocity
            result = known_force.copy()
            if change is not None:
                at = start.with_x(start.x + change)
                lost_velocity = velocity - rate * change
                for damping in self._dampings:
                    result -= rate * damping.times(change)
            for energy in self._energies:
                result += energy.force_on_x(at)
            for inertia in self._inertias:
                result += rate * inertia.times(lost_velocity)
            return result

        return residual
