"""A distributed PETSc matrix, converted into the block rows that multigrid.c reads."""

from collections.abc import Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from mellg.arrays import Bools, Floats, Ints


class BlockRows(NamedTuple):
    """A matrix in block compressed sparse rows, in the order of BLOCK_ROWS in multigrid.c."""

    rows: int
    start: Ints
    column: Ints
    blocks: Floats  # (blocks, height, width), in single precision


class SplitMatrix:
    """A copy of a matrix in which each rank keeps the columns that it owns apart from the rest.

    `block_shape` is the number of unknowns at a node of the rows, and at a node of the columns.
    The rows are converted `batch` nodes at a time, which bounds the temporary memory. Collective.

    Attributes
    ----------
    local
        The blocks in this rank's own columns. Of a `symmetric` matrix, only those below the
        diagonal.
    diagonal
        The diagonal blocks of a `symmetric` matrix, in double precision. Otherwise it is empty.
    remote
        The entries in other ranks' columns, as a PETSc matrix. None on a single rank.
    """

    def __init__(
        self, matrix: PETSc.Mat, block_shape: tuple[int, int], symmetric: bool, batch: int
    ) -> None:
        height = block_shape[0]
        owned = slice(*matrix.getOwnershipRangeColumn())
        self.diagonal = np.zeros((0, *block_shape))
        if symmetric:
            self.diagonal = np.zeros((matrix.local_size[0] // height, *block_shape))

        row_lengths = []
        columns = []
        blocks = []
        remote_rows = []
        for first_node, rows in _row_batches(matrix, height, batch):
            local = rows[:, owned].tobsr(block_shape)
            node_count = len(local.indptr) - 1
            row_in_batch = np.arange(node_count).repeat(np.diff(local.indptr))
            kept = np.ones(len(local.indices), bool)
            if symmetric:
                on_diagonal = local.indices == first_node + row_in_batch
                self.diagonal[local.indices[on_diagonal]] = local.data[on_diagonal]
                kept = local.indices < first_node + row_in_batch
            row_lengths.append(np.bincount(row_in_batch[kept], minlength=node_count))
            columns.append(local.indices[kept].astype(np.int32))
            blocks.append(local.data[kept].astype(np.float32))
            remote_rows.append(_drop_columns(rows, owned))

        start = np.concatenate([[0], *row_lengths]).cumsum().astype(np.int32)
        self.local = BlockRows(
            len(start) - 1, start, np.concatenate(columns), np.concatenate(blocks)
        )
        self.remote: PETSc.Mat | None = None
        if matrix.comm.size > 1:
            self.remote = _petsc_matrix(sparse.vstack(remote_rows, "csr"), like=matrix)
            self._column_vector, self._row_vector = self.remote.createVecs()

    def add_remote_product(self, x: Floats, y: Floats, factor: float) -> None:
        """Add `factor` R x to y, where R is the `remote` part. Collective."""
        if self.remote is not None:
            self._column_vector.array_w[:] = x
            self.remote.mult(self._column_vector, self._row_vector)
            y += factor * self._row_vector.array_r

    def add_remote_transposed_product(self, x: Floats, y: Floats) -> None:
        """Add Rᵀ x to y, where R is the `remote` part. Collective."""
        if self.remote is not None:
            self._row_vector.array_w[:] = x
            self.remote.multTranspose(self._row_vector, self._column_vector)
            y += self._column_vector.array_r

    def has_remote_entries(self) -> Bools:
        """Return for each of this rank's rows whether it has an entry in another rank's columns."""
        assert self.remote is not None
        start, _, _ = self.remote.getValuesCSR()
        return np.diff(start) > 0


def _row_batches(
    matrix: PETSc.Mat, height: int, batch: int
) -> Iterator[tuple[int, sparse.csr_array]]:
    """Yield this rank's rows for `batch` nodes at a time, after the local number of the first node.

    Extracting rows is collective, so a rank that has run out of rows goes on with empty batches.
    """
    first, last = matrix.getOwnershipRange()
    rows_per_batch = height * batch
    most_rows = max(np.diff(matrix.getOwnershipRanges()).max(), 1)
    all_columns = PETSc.IS().createStride(matrix.size[1], 0, 1, MPI.COMM_SELF)
    for offset in range(0, most_rows, rows_per_batch):
        row_count = int(np.clip(last - first - offset, 0, rows_per_batch))
        rows = PETSc.IS().createStride(row_count, first + offset, 1, MPI.COMM_SELF)
        [part] = matrix.createSubMatrices(rows, all_columns)
        start, columns, values = part.getValuesCSR()
        yield offset // height, sparse.csr_array((values, columns, start), part.size)


def _drop_columns(rows: sparse.csr_array, columns: slice) -> sparse.csr_array:
    """Remove the entries in a range of columns, in place, and return a compact copy of the rest."""
    inside = (columns.start <= rows.indices) & (rows.indices < columns.stop)
    rows.data[inside] = 0
    rows.eliminate_zeros()
    return rows.copy()


def _petsc_matrix(rows: sparse.csr_array, like: PETSc.Mat) -> PETSc.Mat:
    """Return the matrix of which this rank has these `rows`, distributed `like` another."""
    start = rows.indptr.astype(PETSc.IntType)
    columns = rows.indices.astype(PETSc.IntType)
    return PETSc.Mat().createAIJ(like.sizes, csr=(start, columns, rows.data), comm=like.comm)
