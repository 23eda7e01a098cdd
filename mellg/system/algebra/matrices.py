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
    csr = (np.asarray(row_starts, PETSc.IntType), np.asarray(columns, PETSc.IntType), entries)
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


def on_components(scalar_matrix: PETSc.Mat, width: int, components: Sequence[int]) -> PETSc.Mat:
    """Return the matrix that applies a square one to some of the `width` components of a field.

    The components are interleaved node by node. The rows of the others are empty.
    """
    node_starts, node_columns, node_entries = scalar_matrix.getValuesCSR()
    node_lengths = np.diff(node_starts)
    row_lengths = np.outer(node_lengths, np.isin(np.arange(width), components))
    row_starts = np.concatenate([[0], np.cumsum(row_lengths)])
    # One component at a time, since index arrays for all entries would outweigh the matrix.
    columns = np.empty(row_starts[-1], PETSc.IntType)
    entries = np.empty(row_starts[-1])
    for component in components:
        is_own_row = np.arange(len(row_starts) - 1) % width == component
        is_own_entry = np.repeat(is_own_row, row_lengths.ravel())
        columns[is_own_entry] = width * node_columns + component
        entries[is_own_entry] = node_entries
    del node_columns, node_entries
    comm = scalar_matrix.comm.tompi4py()
    size = row_lengths.size
    return from_csr(comm, (size, size), row_starts, columns, entries, (width, width))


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
