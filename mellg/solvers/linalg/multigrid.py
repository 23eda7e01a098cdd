"""A V-cycle on the levels that PETSc's smoothed aggregation finds for a definite matrix.

Each rank smooths its own rows by Gauss–Seidel, in blocks and in single precision, which takes
half the time of PETSc's own cycle. What couples the ranks stays with PETSc.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import pairwise
from pathlib import Path

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from mellg.arrays import Floats
from mellg.runtime.machine import return_memory
from mellg.runtime.native import bind
from mellg.runtime.parallel import dot, stop_point
from mellg.solvers.linalg.krylov import guarded

_LOOPS = Path(__file__).with_suffix(".c")
_BATCH = 2**12  # nodes whose rows are converted together
_POWERS, _MARGIN = 12, 1.3  # of the estimate of how strongly the ranks are coupled


@contextmanager
def _frugal_products() -> Iterator[None]:
    """Coarse matrices in half the memory, and four times the time."""
    database = PETSc.Options()
    database["matptap_via"] = "allatonce"
    try:
        yield
    finally:
        del database["matptap_via"]


def _batches(matrix: PETSc.Mat, height: int) -> Iterator[tuple[int, sparse.csr_array]]:
    """Some rows at a time, and the first of their nodes. Collective."""
    (first, last), step = matrix.getOwnershipRange(), height * _BATCH
    columns = PETSc.IS().createStride(matrix.size[1], 0, 1, MPI.COMM_SELF)
    for row in range(first, first + max(np.diff(matrix.getOwnershipRanges()).max(), 1), step):
        rows = PETSc.IS().createStride(int(np.clip(last - row, 0, step)), row, 1, MPI.COMM_SELF)
        [part] = matrix.createSubMatrices(rows, columns)
        yield (row - first) // height, sparse.csr_array(part.getValuesCSR()[::-1], part.size)


class _Blocks:
    """A matrix as this rank's own blocks, of a square one only the lower, and the `remote` rest."""

    def __init__(self, matrix: PETSc.Mat, height: int, width: int, square: bool) -> None:
        first, last = matrix.getOwnershipRangeColumn()
        self.diagonal = np.zeros((matrix.local_size[0] // height * square, height, width))
        counts, columns, blocks, remote = [np.zeros(1, int)], [], [], []
        for node, rows in _batches(matrix, height):
            own = rows[:, first:last].tobsr((height, width))
            nodes = np.arange(len(own.indptr) - 1).repeat(np.diff(own.indptr))
            kept = own.indices < (node + nodes if square else np.inf)
            if square:
                middle = own.indices == node + nodes
                self.diagonal[own.indices[middle]] = own.data[middle]
            counts.append(np.bincount(nodes[kept], minlength=len(own.indptr) - 1))
            columns.append(own.indices[kept].astype(np.int32))
            blocks.append(own.data[kept].astype(np.float32))
            rows.data[(first <= rows.indices) & (rows.indices < last)] = 0
            rows.eliminate_zeros()
            remote.append(rows.copy())
        start = np.concatenate(counts).cumsum().astype(np.int32)
        self.own = len(start) - 1, start, np.concatenate(columns), np.concatenate(blocks)
        self.remote: PETSc.Mat | None = None
        if matrix.comm.size > 1:
            rest = sparse.vstack(remote, "csr")
            csr = rest.indptr.astype(PETSc.IntType), rest.indices.astype(PETSc.IntType), rest.data
            self.remote = PETSc.Mat().createAIJ(matrix.sizes, csr=csr, comm=matrix.comm)
            self._right, self._left = self.remote.createVecs()

    def add_remote(self, x: Floats, y: Floats, factor: float, transposed: bool = False) -> None:
        if self.remote is not None:
            source, image = (self._left, self._right) if transposed else (self._right, self._left)
            source.array_w[:] = x
            (self.remote.multTranspose if transposed else self.remote.mult)(source, image)
            y += factor * image.array_r


class _Level:
    """Improves `x` for the right side `b`, before and after the correction from the next level."""

    def __init__(self, matrix: PETSc.Mat, interpolation: PETSc.Mat, width: int) -> None:
        """The next level has `width` unknowns at a node. This destroys `interpolation`."""
        size, self._coarse_size = matrix.getBlockSize(), interpolation.local_size[1]
        self._transfer = _Blocks(interpolation, size, width, False)
        interpolation.destroy()
        return_memory()
        self._comm, self._matrix = matrix.comm.tompi4py(), _Blocks(matrix, size, size, True)
        self._b, self._x, self._r = np.zeros((3, matrix.local_size[0]))
        # A small aggregate cannot make all the rigid motions, and has empty rows.
        blocks = self._matrix.diagonal
        blocks += np.eye(size) * (np.einsum("nii->ni", blocks) == 0)[:, None]
        inverse = np.linalg.inv(blocks)
        weights = self._weights(blocks, inverse)
        blocks[:] = inverse
        self._sweep = bind(
            _LOOPS, "sweep", *self._matrix.own, size, blocks, weights, self._x, self._r
        )
        self._move = bind(_LOOPS, "transfer", *self._transfer.own, size, width)

    def _weights(self, blocks: Floats, inverse: Floats) -> Floats:
        """Rows that reach other ranks are damped, as far as the sweeps need to converge."""
        if (remote := self._matrix.remote) is None:
            return np.ones(len(blocks))
        x, growth = np.random.default_rng(self._comm.rank).standard_normal(blocks.shape[:2]), 0.0
        for _ in range(_POWERS):
            image = np.zeros_like(x)
            self._matrix.add_remote(x.ravel(), image.ravel(), 1.0)
            x = np.einsum("nij,nj->ni", inverse, image)
            growth = dot(self._comm, x, image) ** 0.5
            x /= growth or 1
        reaching = np.diff(remote.getValuesCSR()[0]).reshape(x.shape).any(axis=1)
        return np.where(reaching, 2 / (1 + max(1, _MARGIN * growth)), 1)

    def down(self, b: Floats) -> Floats:
        self._b[:] = self._r[:] = b
        self._sweep(False)
        self._matrix.add_remote(self._x, self._r, -1.0)
        coarse = np.zeros(self._coarse_size)
        self._move(self._r, coarse, True)
        self._transfer.add_remote(self._r, coarse, 1.0, transposed=True)
        return coarse

    def up(self, correction: Floats) -> Floats:
        self._move(self._x, correction, False)
        self._transfer.add_remote(correction, self._x, 1.0)
        self._r[:] = self._b
        self._matrix.add_remote(self._x, self._r, -1.0)
        self._sweep(True)
        return self._x


def _factorised(matrix: PETSc.Mat) -> PETSc.KSP:
    """Exact, as GAMG gathers its coarsest level on one rank."""
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.pc.setType("bjacobi")
    solver.setUp()
    for own in solver.pc.getBJacobiSubKSP():
        own.pc.setType("lu")
        own.pc.setFactorShift(PETSc.Mat.FactorShiftType.INBLOCKS)
    return solver


class Cycle:
    """Calling it solves roughly, as a symmetric and definite operator. The result is its own."""

    def __init__(self, matrix: PETSc.Mat, name: str, frugal: bool = False) -> None:
        self._name, comm = name, matrix.comm.tompi4py()
        return_memory()
        operators, interpolations = self._hierarchy(matrix, frugal)
        # Each level keeps the finer ones alive, so they are freed from the coarsest on.
        self._coarsest, self._levels = _factorised(operators[0].copy()), list[_Level]()
        self._b, self._x = self._coarsest.getOperators()[0].createVecs()
        for interpolation, (coarse, fine) in zip(interpolations, pairwise(operators), strict=True):
            stop_point(comm)
            width = coarse.getBlockSize()
            coarse.destroy()
            return_memory()
            self._levels.insert(0, _Level(fine, interpolation, width))

    def _hierarchy(
        self, matrix: PETSc.Mat, frugal: bool
    ) -> tuple[list[PETSc.Mat], list[PETSc.Mat]]:
        """The coarsest level comes first."""
        pc = PETSc.PC().create(matrix.comm)
        pc.setType("gamg")
        pc.setOperators(matrix)
        frugal &= matrix.comm.size > 1  # PETSc has them for parallel matrices only
        with _frugal_products() if frugal else nullcontext(), guarded(self._name):
            pc.setUp()
        levels = range(pc.getMGLevels())
        operators = [pc.getMGSmoother(level).getOperators()[1] for level in levels]
        interpolations = [pc.getMGInterpolation(level) for level in levels[1:]]
        pc.destroy()
        return operators, interpolations

    def __call__(self, b: Floats) -> Floats:
        for level in self._levels:
            b = level.down(b)
        self._b.array_w[:] = b
        with guarded(self._name):
            self._coarsest.solve(self._b, self._x)
        x = self._x.array_r.copy()
        for level in reversed(self._levels):
            x = level.up(x)
        return x
