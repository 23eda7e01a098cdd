"""An incomplete LU factorisation (ILU) that treats each real 2 × 2 block as a complex number.

The block [[a, −b], [b, a]] acts as a + ib does. For a matrix whose blocks are nearly of that form,
complex factors in single precision precondition as well as real ones, with a third of the bytes.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mellg.arrays import Floats, Ints
from mellg.runtime.native import bind

_LOOPS = Path(__file__).with_suffix(".c")
_ROW_MULTIPLE = 4  # entries that the compiled substitution reads at a time


class _Factors(NamedTuple):
    """The arrays that hold the factors, in the order and the layout of FACTORS in incomplete.c."""

    start: Ints
    column: Ints
    entry: Floats
    inverse_pivot: Floats
    order: Ints


def _factor_pattern(graph: sparse.csr_array, levels: int) -> tuple[Ints, Ints]:
    """Return the row starts and the columns of both factors, with 0 or 1 `levels` of fill.

    The rows of the strict lower triangle come first, and then those of the strict upper one in
    reverse. Each row is padded to a multiple of four entries, in a dummy column after the last.
    """
    if levels:
        graph = graph + sparse.tril(graph, -1, "csr") @ sparse.triu(graph, 1, "csr")
    rows = sparse.vstack([sparse.tril(graph, -1, "csr"), sparse.triu(graph, 1, "csr")[::-1]])
    rows.sort_indices()
    lengths = np.diff(rows.indptr)
    padding = -lengths % _ROW_MULTIPLE
    row_ends = rows.indptr[1:]
    dummy_column = graph.shape[0]
    columns = np.insert(rows.indices.astype(np.int32), row_ends.repeat(padding), dummy_column)
    start = np.append(0, np.cumsum(lengths + padding, dtype=np.int64))
    return start, columns


def _banded_order(graph: sparse.csr_array) -> Ints:
    """Return the reverse Cuthill–McKee ordering of a symmetric graph, which may be empty."""
    if graph.shape[0] == 0:
        return np.zeros(0, np.int32)
    return reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.int32)


class ComplexILU:
    """ILU with 0 or 1 `levels` of fill, for matrices that share one symmetric pattern of blocks.

    `start` and `columns` give the pattern in compressed sparse rows, as 32-bit integers. `nbytes`
    is the memory of the factors.
    """

    def __init__(self, start: Ints, columns: Ints, levels: int) -> None:
        size = len(start) - 1
        graph = sparse.csr_array((np.ones(len(columns), bool), columns, start), (size, size))
        order = _banded_order(graph)
        factor_start, factor_columns = _factor_pattern(graph[order][:, order], levels)
        factors = _Factors(
            start=factor_start,
            column=factor_columns,
            entry=np.zeros(2 * len(factor_columns), np.float32),
            inverse_pivot=np.zeros(2 * size),
            order=order,
        )
        self.nbytes = sum(array.nbytes for array in factors)

        inverse_order = np.argsort(order).astype(np.int32)
        # Both hold a complex number for each column and for the dummy, which only the first writes.
        row_work = np.zeros(2 * (size + 1))
        solution_work = np.zeros(2 * (size + 1))
        self._factorise = bind(
            _LOOPS, "factorise", size, *factors, inverse_order, row_work, start, columns
        )
        self._substitute = bind(_LOOPS, "substitute", size, *factors, solution_work)

    def factorise(self, blocks: Floats) -> None:
        """Compute the factors from a row-major 2 × 2 block for each entry of the pattern."""
        self._factorise(blocks)

    def __call__(self, b: Floats) -> None:
        """Overwrite b, which has two entries for each row of blocks, with (L U)⁻¹ b."""
        self._substitute(b)
