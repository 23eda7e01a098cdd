"""Building real PETSc matrices, and multiplying arrays by them."""

from collections.abc import Sequence

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Floats, Ints
from mellg.runtime.parallel import Comm


def from_csr(
    comm: Comm,
    shape: tuple[int, int],
    row_starts: Ints,
    columns: Ints,
    entries: Floats,
    block_sizes: tuple[int, int] = (1, 1),
) -> PETSc.Mat:
    """Return the matrix of which this rank has these rows, with global column indices.

    `shape` holds the numbers of rows and of columns that this rank owns.
    """
    csr = (row_starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), entries)
    sizes = [(shape[0], None), (shape[1], None)]
    return PETSc.Mat().createAIJ(sizes, bsize=block_sizes, csr=csr, comm=comm)


def zero_matrix(comm: Comm, rows: int, columns: int) -> PETSc.Mat:
    """Return a matrix without entries, of which this rank owns so many rows and columns."""
    return from_csr(comm, (rows, columns), np.zeros(rows + 1, int), np.zeros(0, int), np.zeros(0))


def block_diagonal(comm: Comm, blocks: Floats) -> PETSc.Mat:
    """Return the matrix that has one of these blocks, (nodes, rows, columns), for each node."""
    nodes, rows, columns = blocks.shape
    first_column = (comm.exscan(nodes) or 0) * columns
    own_columns = first_column + np.arange(nodes * columns).reshape(nodes, 1, columns)
    indices = own_columns.repeat(rows, axis=1).ravel()
    row_starts = np.arange(0, blocks.size + 1, columns)
    shape = (nodes * rows, nodes * columns)
    return from_csr(comm, shape, row_starts, indices, blocks.ravel(), (rows, columns))


def merge_blocks(blocks: Sequence[Sequence[PETSc.Mat | None]]) -> PETSc.Mat:
    """Return one matrix for a table of blocks. Each rank holds its rows of each block in turn."""
    comm = next(block for row in blocks for block in row if block is not None).comm
    return PETSc.Mat().createNest(blocks, comm=comm).convert("aij", PETSc.Mat())


def without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    """Return a copy that stores only the entries that are not zero."""
    row_starts, columns, entries = matrix.getValuesCSR()
    kept = entries != 0
    kept_before = np.concatenate([[0], np.cumsum(kept)])
    csr = (kept_before[row_starts].astype(PETSc.IntType), columns[kept], entries[kept])
    return PETSc.Mat().createAIJ(matrix.sizes, matrix.block_sizes, csr=csr, comm=matrix.comm)


class MatrixProduct:
    """A PETSc matrix as a function of NumPy arrays, which are this rank's parts of vectors."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix = matrix
        self._right, self._left = matrix.createVecs()

    def __call__(self, values: Floats) -> Floats:
        """Return A·values as a flat array."""
        self._right.array_w[:] = values.ravel()
        self.matrix.mult(self._right, self._left)
        return self._left.array_r.copy()

    def transposed(self, values: Floats) -> Floats:
        """Return Aᵀ·values as a flat array."""
        self._left.array_w[:] = values.ravel()
        self.matrix.multTranspose(self._left, self._right)
        return self._right.array_r.copy()
