"""ILU for a matrix whose 2 × 2 blocks mostly turn and scale, as a complex number does.

Taking them for such numbers, in single precision, leaves a third of the bytes to read.
"""

from pathlib import Path

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mellg.arrays import Ints
from mellg.runtime.native import bind
from mellg.solvers.linalg.krylov import reported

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
    """A PETSc preconditioner of type "python". It reads `pc_factor_levels`, which is 0 or 1."""

    def __init__(self) -> None:
        self.nbytes = 0  # until the first matrix has given the pattern

    def _plan(self, matrix: PETSc.Mat, start: Ints, columns: Ints, levels: int) -> None:
        size = matrix.size[0] // 2
        entries = np.ones(len(columns), bool), columns // 2, start
        graph = sparse.csr_array(entries, (2 * size, size))[::2]
        graph.sum_duplicates()
        order = reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.int32)
        pattern = _triangles(graph[order][:, order], levels)
        factors = (
            size,
            *pattern,
            np.zeros(2 * len(pattern[1]), np.float32),
            np.zeros(2 * size),
            order,
        )
        place, rooms = np.argsort(order).astype(np.int32), np.zeros((2, 2 * size + 2))
        self._factorise = bind(_LOOPS, "factorise", *factors, place, rooms[0])
        self._substitute = bind(_LOOPS, "substitute", *factors, rooms[1])
        self.nbytes = sum(array.nbytes for array in factors[1:])

    @reported
    def setUp(self, pc: PETSc.PC) -> None:
        matrix = pc.getOperators()[1]
        start, columns, values = matrix.getValuesCSR()
        if not len(values):
            return
        if not self.nbytes:
            levels = PETSc.Options(pc.getOptionsPrefix()).getInt("pc_factor_levels", 0)
            self._plan(matrix, start, columns, levels)
        self._factorise(start.astype(np.int64), columns.astype(np.int32, copy=False), values)

    @reported
    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self.nbytes:
            self._substitute(x.array_r, y.array_w)
