"""ILU for a matrix whose 2 × 2 blocks mostly turn and scale, as a complex number does.

Taking them for such numbers, in single precision, leaves a third of the bytes to read.
"""

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mellg.arrays import Floats, Ints
from mellg.runtime.native import bind

_LOOPS = Path(__file__).with_suffix(".c")


def _triangles(graph: sparse.csr_array, levels: int) -> tuple[Ints, Ints]:
    """The starts and the columns of their rows, as `incomplete.c` describes them."""
    if levels:
        graph = graph + sparse.tril(graph, -1, "csr") @ sparse.triu(graph, 1, "csr")
    both = sparse.vstack([sparse.tril(graph, -1, "csr"), sparse.triu(graph, 1, "csr")[::-1]])
    both.sort_indices()
    counts = np.diff(both.indptr)
    spare = -counts % 4
    columns = np.insert(
        both.indices.astype(np.int32), both.indptr[1:].repeat(spare), len(counts) // 2
    )
    return np.append(0, np.cumsum(counts + spare, dtype=np.int64)), columns


class ComplexILU:
    """With 0 or 1 `levels` of fill, for one symmetric pattern of blocks. Calling it solves."""

    def __init__(self, start: Ints, columns: Ints, levels: int) -> None:
        size = len(start) - 1
        graph = sparse.csr_array((np.ones(len(columns), bool), columns, start), (size, size))
        order = reverse_cuthill_mckee(graph, symmetric_mode=True) if size else start[:0]
        order, pattern = order.astype(np.int32), _triangles(graph[order][:, order], levels)
        factors = *pattern, np.zeros(2 * len(pattern[1]), np.float32), np.zeros(2 * size), order
        place, rooms = np.argsort(order).astype(np.int32), np.zeros((2, 2 * size + 2))
        self.nbytes = sum(array.nbytes for array in factors)
        self.factorise = bind(_LOOPS, "factorise", size, *factors, place, rooms[0], start, columns)
        self._substitute = bind(_LOOPS, "substitute", size, *factors, rooms[1])

    def __call__(self, b: Floats) -> None:
        """In place."""
        self._substitute(b)
