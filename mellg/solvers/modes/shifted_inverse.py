"""The inverse of a linearisation's dynamic stiffness K + sC + s²M, at one complex s."""

from collections.abc import Callable
from functools import partial
from math import gcd
from typing import TYPE_CHECKING

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Complexes, Floats
from mellg.errors import RunError
from mellg.runtime.parallel import global_sum, stop_point
from mellg.solvers.linalg.krylov import Krylov, NotConverged, Settings, mumps
from mellg.system.algebra.complex import ComplexMatrix, apply_to_parts
from mellg.system.algebra.matrices import from_csr
from mellg.system.linearisation import Linearisation

if TYPE_CHECKING:
    from mellg.solvers.linalg.recycled import RecycledGCR

_SETTINGS = Settings("eigenmode", 0.0)
_MAX_DENSE_UNKNOWNS = 3000  # of m, up to which the nonlocal part may be written out as a matrix
_PATIENCE = 60  # iterations of one solve, after which the nonlocal part is written out


class ShiftedInverse:
    """Solves (K + sC + s²M) y = force for vectors of unknowns.

    The sparse part is factorised, and preconditions an iteration that applies the nonlocal part.
    If that is slow and m has few unknowns, the nonlocal part joins the factorisation.
    """

    def __init__(self, linear: Linearisation, s: complex) -> None:
        self._linear = linear
        self._sparse = linear.dynamic_stiffness(s)
        self._is_complex = self._sparse.imag is not None or bool(linear.k.any())
        self._factor = self._factorise(self._sparse, exactly=linear.is_sparse)
        unknowns_of_m = global_sum(linear.comm, linear.z_entries.stop)
        self._may_go_dense = bool(unknowns_of_m <= _MAX_DENSE_UNKNOWNS)
        self._iteration: RecycledGCR | None = None
        if not linear.is_sparse:
            self._iteration = self._make_iteration()

    def __call__(self, force: Complexes, tolerance: float) -> Complexes:
        """Return y. An iteration stops at this relative residual."""
        if self._iteration:
            try:
                return self._iterate(force, tolerance)
            except NotConverged:
                if not self._may_go_dense:
                    raise
            whole = ComplexMatrix.combination([(1, self._sparse), (1, self._dense_remainder())])
            self._factor = self._factorise(whole, exactly=True)
            self._iteration = None
        return self._factor(force)

    def _make_iteration(self) -> RecycledGCR:
        """Return GCR for the equilibrated equations, preconditioned by the sparse factor."""
        from mellg.solvers.linalg.recycled import RecycledGCR  # SciPy is slow to import

        # The functions below must not hold `self`, whose memory would then wait for the collector.
        linear = self._linear
        sparse = self._sparse
        factor = self._factor
        scaling = linear.equilibration
        return RecycledGCR(
            linear.comm,
            lambda y: scaling * (sparse(y) + linear.remainder(y)),
            lambda force: factor(force / scaling),
            linear.size,
            complex if self._is_complex else float,
            _SETTINGS.name,
        )

    def _iterate(self, force: Complexes, tolerance: float) -> Complexes:
        """Solve by the iteration, which gives up early if a dense matrix can take its place."""
        assert self._iteration
        solve: Callable[..., Floats] = partial(self._iteration.solve, tolerance=tolerance)  # type: ignore[assignment]
        if self._may_go_dense:
            solve = partial(solve, max_iterations=_PATIENCE)
        scaled_force = self._linear.equilibration * force
        if self._is_complex:
            return solve(scaled_force)
        return apply_to_parts(solve, scaled_force)

    def _factorise(self, matrix: ComplexMatrix, exactly: bool) -> Callable[[Complexes], Complexes]:
        """Return the solve with a matrix. Unless `exactly`, that with a nearby one may do."""
        real_matrix = matrix.as_real()
        solve: Callable[[Floats], Floats] = Krylov(real_matrix, mumps("lu"), _SETTINGS).solve
        if matrix.imag is not None:

            def solve_complex(b: Complexes) -> Complexes:
                real, imaginary = solve(np.append(b.real, b.imag)).reshape(2, -1)
                return real + 1j * imaginary

            return solve_complex
        system = self._linear.system
        may_be_definite = not self._linear.k.any() and not system.layout.maximised_fields
        is_symmetric = system.m_equation is None
        if may_be_definite and (is_symmetric or not exactly):
            solve = self._cholesky_of_symmetric_part(real_matrix) or solve
        return partial(apply_to_parts, solve)

    def _cholesky_of_symmetric_part(self, matrix: PETSc.Mat) -> Callable[[Floats], Floats] | None:
        """Return the solve with (A + Aᵀ)/2, or None if that is not positive definite.

        Near s = 0 the gyration hardly counts, and Cholesky's factor is far quicker than LU.
        """
        from mellg.solvers.linalg.cholesky.factor import factorise  # SciPy is slow to import

        system = self._linear.system
        widths = [block.width for block in system.layout.x_blocks]
        if system.m_equation:
            widths.append(2)
        symmetric = matrix.transpose(PETSc.Mat())
        symmetric.axpy(1.0, matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        symmetric.scale(0.5)
        try:
            return factorise(symmetric, gcd(*widths), single=False)
        except RunError:
            return None

    def _dense_remainder(self) -> ComplexMatrix:
        """Return the nonlocal part of K as a matrix, from its product with each unit vector."""
        linear = self._linear
        comm = linear.comm
        z_size = linear.z_entries.stop
        own_entries = (comm.exscan(linear.size) or 0) + np.arange(linear.size)
        columns = np.concatenate(comm.allgather(own_entries[:z_size]))
        values = np.zeros((z_size, len(columns)), complex if linear.k.any() else float)
        for index, column in enumerate(columns):
            stop_point(comm)
            unit_vector = (own_entries == column).astype(values.dtype)
            values[:, index] = linear.remainder(unit_vector)[:z_size]
        row_starts = len(columns) * np.minimum(np.arange(linear.size + 1), z_size)
        parts = [values.real, values.imag] if linear.k.any() else [values]
        shape = (linear.size, linear.size)
        indices = np.tile(columns, z_size)
        return ComplexMatrix(
            *(from_csr(comm, shape, row_starts, indices, p.ravel()) for p in parts)
        )
