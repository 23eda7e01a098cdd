"""The matrix K + rate·C + rate²·M on x, and the linear solver for it."""

from collections.abc import Sequence
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Floats, Ints
from mellg.mesh.distributed.spaces import Space
from mellg.runtime.machine import return_memory
from mellg.runtime.parallel import global_sum
from mellg.solvers.linalg.constrained import ConstrainedSolver, LinearSolver
from mellg.solvers.linalg.fill import Fill, estimate_fill
from mellg.solvers.linalg.krylov import (
    Krylov,
    Settings,
    mumps,
    near_null_space,
    release_petsc_objects,
)
from mellg.solvers.linalg.symmetric import SymmetricSolver, hold_rows
from mellg.system.algebra.bilinear import ZERO_WAVE_VECTOR
from mellg.system.fields import GlobalSpace
from mellg.system.layout import StorageBlock
from mellg.system.system import System
from mellg.system.terms import Energy, RateForm


def implicit_matrix(
    system: System, energies: Sequence[Energy], rate_forms: Sequence[tuple[float, RateForm]] = ()
) -> PETSc.Mat | None:
    """Return a new matrix: the constant stiffness of some energies, plus Σ factor·(rate form).

    The result is None if there is neither.
    """
    # These come first, so that their temporaries are gone before the largest matrix is made.
    addends = [(factor, form.matrix(ZERO_WAVE_VECTOR).real) for factor, form in rate_forms]
    release_petsc_objects(system.comm)
    return_memory()
    anywhere = system.any_configuration()
    matrix = None
    for energy in energies:
        if stiffness := energy.stiffness_xx(anywhere, ZERO_WAVE_VECTOR):
            if matrix is None:
                matrix = stiffness.real
            else:
                add_to(matrix, 1.0, stiffness.real)
    for factor, addend in addends:
        if matrix is None:
            matrix = addend.copy()
            matrix.scale(factor)
        else:
            add_to(matrix, factor, addend)
    return matrix


def add_to(matrix: PETSc.Mat, factor: float, other: PETSc.Mat) -> None:
    """Add factor·other to a matrix in place."""
    # On one finite-element space the first matrix has room for all others, which saves a copy.
    structure = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN
    if matrix.getBlockSize() > 1:
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        structure = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
    matrix.axpy(factor, other, structure)


class _MonolithicFactor:
    """The LDLᵀ factorisation of a matrix that couples fields on different spaces."""

    method = "direct"
    iterations = 1

    def __init__(self, matrix: PETSc.Mat, settings: Settings) -> None:
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._krylov = Krylov(matrix, mumps("cholesky"), settings)

    def solve(self, b: Floats) -> Floats:
        return self._krylov.solve(b)


class SolverFactory:
    """Makes solvers for symmetric matrices on x that respect the system's constraints.

    `method` is one of `SymmetricSolver`'s. It serves where x has a single storage block with nodes;
    scalar unknowns are then eliminated by their Schur complement.
    """

    def __init__(self, system: System, settings: Settings, method: str) -> None:
        self.settings = settings
        self._system = system
        self._method = method
        blocks = system.layout.x_blocks
        self._nodal_blocks = [block for block in blocks if isinstance(block.space, Space)]

    def solver(self, matrix: PETSc.Mat, pins: Ints | None, evolving: bool) -> ConstrainedSolver:
        """Return a solver that takes the matrix over, and also holds the `pins` at zero.

        `evolving` says that each right side will resemble the last few.
        """
        restriction = self._system.restriction()
        fixed = restriction.fixed if pins is None else np.union1d(restriction.fixed, pins)
        groups = [group.entries for group in restriction.tied]
        if len(self._nodal_blocks) != 1:

            def factorise(whole: PETSc.Mat, held: Ints) -> LinearSolver:
                return _MonolithicFactor(hold_rows(whole, held), self.settings)

            return ConstrainedSolver(matrix, factorise, fixed, groups)
        (block,) = self._nodal_blocks

        def make_inner(whole: PETSc.Mat, held: Ints) -> LinearSolver:
            negative = block.maximised_width
            inner = hold_rows(self._submatrix(whole, block), held[held < block.size], negative)
            inner.setNearNullSpace(self._near_null_space)
            return SymmetricSolver(
                inner, self.settings, self._fill, self._method, evolving, negative
            )

        groups += self._scalar_unknowns(np.concatenate([fixed, *groups]))
        return ConstrainedSolver(matrix, make_inner, fixed, groups, block.size)

    def _scalar_unknowns(self, held: Ints) -> list[Ints]:
        """Return a group for each scalar unknown that is not held. It is empty but on one rank."""
        layout = self._system.layout
        groups = []
        for field in layout.x_fields:
            if isinstance(field.space, GlobalSpace):
                groups += [np.setdiff1d(entry, held) for entry in layout.entries(field.name).T]
        counts = global_sum(layout.comm, [len(group) for group in groups])
        return [group for group, count in zip(groups, counts, strict=True) if count]

    def _submatrix(self, matrix: PETSc.Mat, block: StorageBlock) -> PETSc.Mat:
        """Return the diagonal block of a matrix on x for the first storage block."""
        if len(self._system.layout.x_blocks) == 1:
            return matrix
        first = matrix.getOwnershipRange()[0]
        entries = PETSc.IS().createStride(block.size, first, 1, comm=matrix.comm)
        submatrix = matrix.createSubMatrix(entries, entries)
        csr = submatrix.getValuesCSR()
        return PETSc.Mat().createAIJ(submatrix.sizes, block.width, csr=csr, comm=matrix.comm)

    @cached_property
    def _space(self) -> Space:
        space = self._nodal_blocks[0].space
        assert isinstance(space, Space)
        return space

    @cached_property
    def _fill(self) -> Fill:
        return estimate_fill(self._space)

    @cached_property
    def _near_null_space(self) -> PETSc.NullSpace:
        """For multigrid: a constant in each component, and the rotations of each vector field."""
        (block,) = self._nodal_blocks
        comm = self._system.comm
        points = self._space.coordinates[: self._space.owned]
        count = global_sum(comm, len(points))
        points = points - global_sum(comm, points.sum(axis=0)) / count
        points /= np.sqrt(global_sum(comm, np.vdot(points, points)) / count) or 1
        vectors = [np.tile(unit, (len(points), 1)) for unit in np.eye(block.width)]
        for field in block.fields:
            if field.width == 3:
                for axis in np.eye(3):
                    rotation = np.zeros((len(points), block.width))
                    rotation[:, block.components[field.name]] = np.cross(axis, points)
                    vectors.append(rotation)
        rows = np.reshape(vectors, (len(vectors), block.size))
        return near_null_space(comm, rows, block.width, keep=len(rows))
