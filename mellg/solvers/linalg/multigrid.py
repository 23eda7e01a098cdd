"""A multigrid V-cycle for a positive definite matrix, on the levels that PETSc's GAMG finds.

Each rank smooths its own rows by block Gauss–Seidel in single precision, which takes half the time
of PETSc's own cycle. PETSc still multiplies by the entries that couple the ranks.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Floats
from mellg.runtime.machine import return_memory
from mellg.runtime.native import bind
from mellg.runtime.parallel import dot, stop_point
from mellg.solvers.linalg.block_rows import SplitMatrix
from mellg.solvers.linalg.callbacks import guarded

_LOOPS = Path(__file__).with_suffix(".c")
_BATCH = 2**12  # nodes whose rows are converted together
_LARGEST_SMALL_BLOCK = 7  # unknowns at a node, as in multigrid.c
_POWER_ITERATIONS = 12  # to estimate how strongly the ranks are coupled
_SAFETY_FACTOR = 1.3  # on that estimate, which is from below

# The last arguments of `sweep` and of `transfer` in multigrid.c.
_FORWARD = 0
_BACKWARD = 1
_PROLONG = 0
_RESTRICT = 1


class VCycle:
    """One V-cycle, as a symmetric positive definite preconditioner for `matrix`.

    The coarse levels come from smoothed aggregation of the matrix's near-null space. `name` is the
    solver's, for messages. With `low_memory`, several ranks compute the coarse matrices in half
    the memory and four times the time.
    """

    def __init__(self, matrix: PETSc.Mat, name: str, low_memory: bool = False) -> None:
        self._name = name
        comm = matrix.comm.tompi4py()
        return_memory()
        operators, prolongations = _gamg_hierarchy(matrix, name, low_memory)
        coarsest = operators[0].copy()
        self._coarse_solver = _coarse_solver(coarsest)
        self._coarse_b, self._coarse_x = coarsest.createVecs()

        # PETSc's matrix of a level keeps the finer ones alive, so they are converted and freed
        # from the coarsest on.
        self._levels: list[_Level] = []  # the finest first
        for prolongation, (coarse, fine) in zip(prolongations, pairwise(operators), strict=True):
            stop_point(comm)
            coarse_block = coarse.getBlockSize()
            coarse.destroy()
            return_memory()
            self._levels.insert(0, _Level(fine, prolongation, coarse_block))

    def __call__(self, b: Floats) -> Floats:
        """Return an approximation of A⁻¹ b, in an array that the next call overwrites."""
        for level in self._levels:
            b = level.smooth_and_restrict(b)
        self._coarse_b.array_w[:] = b
        with guarded(self._name):
            self._coarse_solver.solve(self._coarse_b, self._coarse_x)
        x = self._coarse_x.array_r.copy()
        for level in reversed(self._levels):
            x = level.prolong_and_smooth(x)
        return x


class _Level:
    """One level of the cycle but the coarsest: its smoother, and its transfers to the next level.

    The next coarser level has `coarse_block` unknowns at a node. The constructor destroys the
    PETSc matrix `prolongation` once it has converted it.
    """

    def __init__(self, matrix: PETSc.Mat, prolongation: PETSc.Mat, coarse_block: int) -> None:
        block = matrix.getBlockSize()
        self._comm = matrix.comm.tompi4py()
        self._coarse_size = prolongation.local_size[1]
        self._prolongation = SplitMatrix(
            prolongation, (block, coarse_block), symmetric=False, batch=_BATCH
        )
        prolongation.destroy()
        return_memory()
        self._matrix = SplitMatrix(matrix, (block, block), symmetric=True, batch=_BATCH)

        self._b = np.zeros(matrix.local_size[0])
        self._x = np.zeros(matrix.local_size[0])
        self._residual = np.zeros(matrix.local_size[0])
        inverse = self._matrix.diagonal
        _invert_blocks(inverse)
        weights = self._damping_weights(inverse)
        sweep = "sweep"
        if block > _LARGEST_SMALL_BLOCK:
            sweep = "sweep_large_blocks"
        self._sweep = bind(
            _LOOPS, sweep, *self._matrix.local, block, inverse, weights, self._x, self._residual
        )
        self._transfer = bind(_LOOPS, "transfer", *self._prolongation.local, block, coarse_block)

    def smooth_and_restrict(self, b: Floats) -> Floats:
        """Do a forward sweep on A x = b from x = 0, and return the coarse residual Pᵀ (b − A x)."""
        self._b[:] = b
        self._residual[:] = b
        self._sweep(_FORWARD)
        self._matrix.add_remote_product(self._x, self._residual, -1.0)
        coarse = np.zeros(self._coarse_size)
        self._transfer(self._residual, coarse, _RESTRICT)
        self._prolongation.add_remote_transposed_product(self._residual, coarse)
        return coarse

    def prolong_and_smooth(self, correction: Floats) -> Floats:
        """Add the prolonged coarse `correction` to x, do a backward sweep, and return x."""
        self._transfer(self._x, correction, _PROLONG)
        self._prolongation.add_remote_product(correction, self._x, 1.0)
        self._residual[:] = self._b
        self._matrix.add_remote_product(self._x, self._residual, -1.0)
        self._sweep(_BACKWARD)
        return self._x

    def _damping_weights(self, inverse_diagonal: Floats) -> Floats:
        """Return the smoother's damping factor for each node.

        Between ranks the sweep is a Jacobi iteration, which may diverge. So nodes with a neighbour
        on another rank get 2 / (1 + ρ), or one if that is less, where ρ is `_coupling_strength`.
        """
        if self._matrix.remote is None:
            return np.ones(len(inverse_diagonal))
        strength = _SAFETY_FACTOR * self._coupling_strength(inverse_diagonal)
        by_node = self._matrix.has_remote_entries().reshape(inverse_diagonal.shape[:2])
        return np.where(by_node.any(axis=1), 2 / (1 + max(1, strength)), 1)

    def _coupling_strength(self, inverse_diagonal: Floats) -> float:
        """Estimate the spectral radius of D⁻¹ R by power iteration, in the norm of D.

        D has the diagonal blocks of the matrix, and R the entries that couple different ranks.
        """
        x = np.random.default_rng(self._comm.rank).standard_normal(inverse_diagonal.shape[:2])
        norm = 0.0
        for _ in range(_POWER_ITERATIONS):
            image = np.zeros_like(x)
            self._matrix.add_remote_product(x.ravel(), image.ravel(), 1.0)
            x = np.einsum("nij,nj->ni", inverse_diagonal, image)
            norm = dot(self._comm, x, image) ** 0.5
            if norm:
                x /= norm
        return norm


def _invert_blocks(blocks: Floats) -> None:
    """Invert a stack of square blocks in place, after putting ones for zeros on their diagonals.

    An aggregate with too few nodes to represent the whole near-null space leaves such empty rows.
    """
    diagonals = np.einsum("nii->ni", blocks)  # a view
    diagonals[diagonals == 0] = 1
    blocks[:] = np.linalg.inv(blocks)


class _Hierarchy(NamedTuple):
    """The matrices of all levels, and the prolongations between them. The coarsest come first."""

    operators: list[PETSc.Mat]
    prolongations: list[PETSc.Mat]


def _gamg_hierarchy(matrix: PETSc.Mat, name: str, low_memory: bool) -> _Hierarchy:
    """Let GAMG build the levels for a matrix. The arguments are those of `VCycle`."""
    pc = PETSc.PC().create(matrix.comm)
    pc.setType("gamg")
    pc.setOperators(matrix)
    with ExitStack() as stack:
        if low_memory and matrix.comm.size > 1:  # PETSc has this for parallel matrices only
            stack.enter_context(_low_memory_galerkin_products())
        with guarded(name):
            pc.setUp()
    levels = range(pc.getMGLevels())
    operators = [pc.getMGSmoother(level).getOperators()[1] for level in levels]
    prolongations = [pc.getMGInterpolation(level) for level in levels[1:]]
    pc.destroy()
    return _Hierarchy(operators, prolongations)


@contextmanager
def _low_memory_galerkin_products() -> Iterator[None]:
    """Make PETSc compute the coarse matrices Pᵀ A P without storing A P."""
    database = PETSc.Options()
    database["matptap_via"] = "allatonce"
    try:
        yield
    finally:
        del database["matptap_via"]


def _coarse_solver(matrix: PETSc.Mat) -> PETSc.KSP:
    """Return block Jacobi with LU, which is exact as GAMG puts its coarsest level on one rank."""
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.pc.setType("bjacobi")
    solver.setUp()
    for local in solver.pc.getBJacobiSubKSP():
        local.pc.setType("lu")
        local.pc.setFactorShift(PETSc.Mat.FactorShiftType.INBLOCKS)
    return solver
