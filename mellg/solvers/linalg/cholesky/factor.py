"""Each rank eliminates its own interior. The thin interface between the ranks comes last, as one
dense block that they all hold, so that a solve communicates once.
"""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.linalg import blas, lapack

from mellg.arrays import Floats, Ints
from mellg.errors import RunError
from mellg.runtime import stops
from mellg.runtime.native import bind
from mellg.runtime.parallel import Comm, together
from mellg.solvers.linalg.cholesky.structure import LOOPS, Supernode, plan

_LARGEST_INTERFACE = 5000  # unknowns


def _unknowns(nodes: Ints, block: int) -> Ints:
    return (block * nodes[:, None] + np.arange(block)).ravel()


def _panel_size(pivots: int, border: int) -> int:
    return 12 * sum((pivots + border - group + 3) // 4 for group in range(0, pivots, 3))


def _updated(F22: Floats, F21: Floats, period: int) -> Floats:
    """F22 − F21 S F21ᵀ, where every `period`th sign of S is negative. F21 is multiplied by S."""
    F22 = blas.dsyrk(-1.0, F21, 1.0, F22, lower=True, overwrite_c=True)
    if period:
        F21[:, period - 1 :: period] *= -1
        F22 = blas.dsyrk(2.0, F21[:, period - 1 :: period], 1.0, F22, lower=True, overwrite_c=True)
    return F22


def _root(F: Floats, period: int) -> Floats:
    """The lower triangular L with F = L S Lᵀ."""
    if not period:
        F, failed = lapack.dpotrf(F, lower=True, overwrite_a=True)
    elif len(F) <= 32 * period:
        F = np.asfortranarray(F)
        failed = bind(LOOPS, "signed_root")(len(F), period, F.T)
    else:
        half, failed = len(F) // (2 * period) * period, 0
        F[:half, :half] = top = _root(F[:half, :half], period)
        side = blas.dtrsm(1.0, top, F[half:, :half], side=1, lower=True, trans_a=1)
        F[half:, half:] = _root(_updated(F[half:, half:], side, period), period)
        F[half:, :half] = side
    if failed:
        raise RunError("a matrix that should be positive definite is not, to rounding.")
    return F


def _interface(comm: Comm, rows: Ints, columns: Ints, first: int, last: int) -> Ints:
    """Few nodes that cut every link between ranks: of each link, the end with more such links."""
    crossing = (columns < first) | (columns >= last)
    rows, columns = rows[crossing], columns[crossing]
    parts = comm.allgather(np.unique(rows, return_counts=True))
    nodes, links = (np.concatenate(column) for column in zip(*parts, strict=True))
    here, there = (links[np.searchsorted(nodes, ends)] for ends in (rows, columns))
    chosen = (here > there) | ((here == there) & (rows < columns))
    return np.concatenate(comm.allgather(np.unique(rows[chosen])))


def factorise(matrix: PETSc.Mat, block: int, single: bool, saddle: bool = False) -> Factor | None:
    """With `block` unknowns to a node. None if the interface between the ranks is too large.

    In a `saddle` matrix the last unknown of each node has a negative definite block. It factors
    in any order as L S Lᵀ, where S holds those signs.
    """
    comm = matrix.comm.tompi4py()
    first, last = (row // block for row in matrix.getOwnershipRange())
    start, columns, values = matrix.getValuesCSR()
    shape = (block * (last - first), matrix.size[1])
    rows = sparse.csr_array((values, columns, start), shape).tobsr((block, block))
    del start, columns, values
    row_of_entry = np.repeat(np.arange(last - first), np.diff(rows.indptr))
    interface = _interface(comm, first + row_of_entry, rows.indices, first, last)
    if block * len(interface) > _LARGEST_INTERFACE:
        return None
    number = np.full(matrix.size[0] // block, -1)
    interior = np.setdiff1d(np.arange(first, last), interface)
    count = len(interior)
    number[interior], number[interface] = np.arange(count), count + np.arange(len(interface))
    # An entry that reaches into another rank's interior is that rank's to take, transposed.
    taken = np.flatnonzero(number[rows.indices] >= 0)

    def pattern(entries: Floats) -> sparse.csr_array:
        where = (number[first + row_of_entry[taken]], number[rows.indices[taken]])
        return sparse.csr_array((entries, where), (count + len(interface),) * 2)

    graph = pattern(np.ones(len(taken)))
    order, supernodes = plan(graph + graph.T, count, block)
    number[interior[order]] = np.arange(count)
    # Each entry of this pattern holds the position of its block, plus one.
    blocks = sparse.triu(pattern(taken + 1.0), format="csr")
    factor = Factor(comm, supernodes, _unknowns(number[first:last], block), block, single, saddle)
    factor.compute(blocks, rows.data)
    return factor


class Factor:
    """Calling it solves. In single precision it is accurate enough only to precondition."""

    def __init__(
        self,
        comm: Comm,
        supernodes: list[Supernode],
        place: Ints,
        block: int,
        single: bool,
        saddle: bool,
    ) -> None:
        self._comm, self._supernodes, self._place, self._block = comm, supernodes, place, block
        self._period = block if saddle else 0
        sizes = [(block * (s.last - s.first), block * len(s.border)) for s in supernodes]
        counts = [(0, 0, 0), *((*size, _panel_size(*size)) for size in sizes)]
        self._layout = np.cumsum(counts, axis=0, dtype=np.int64)
        self.values = np.empty(self._layout[-1, 2], np.float32 if single else np.float64)
        borders = _unknowns(np.concatenate([s.border for s in supernodes]), block).astype(np.int32)
        self._x, work = np.zeros(self._layout[-1, 0] + 2), np.zeros(max(map(sum, sizes)) + 4)
        self._interface = self._x[self._layout[-2, 0] : -2]
        arguments, top = (
            (self._layout, borders, self.values, self._x, work, single, self._period),
            len(sizes) - 1,
        )
        self._inwards = bind(LOOPS, "sweep", *arguments, 0, top, top)
        self._outwards = bind(LOOPS, "sweep", *arguments, top, top + 1, 0)

    def compute(self, blocks: sparse.csr_array, entries: Floats) -> None:
        supernodes, updates = self._supernodes, dict[int, Floats]()
        with together(self._comm):
            for index in range(len(supernodes) - 1):
                stops.check()
                front = self._front(supernodes[index], blocks, entries, updates)
                updates[index] = self._eliminate(index, *front)
        front = self._front(supernodes[-1], blocks, entries, updates)
        if front[0].size:
            self._comm.Allreduce(MPI.IN_PLACE, front[0].T)
            self._eliminate(len(supernodes) - 1, *front)
        self._supernodes = []

    def _front(
        self, node: Supernode, blocks: sparse.csr_array, entries: Floats, updates: dict[int, Floats]
    ) -> list[Floats]:
        """The lower triangle of the frontal matrix, in its pivot, border and update blocks."""
        block, width = self._block, node.last - node.first
        members = np.concatenate([np.arange(node.first, node.last), node.border])
        start = blocks.indptr[node.first : node.last + 1]
        span = slice(start[0], start[-1])
        columns = np.zeros((width, block, len(members), block))
        at = np.searchsorted(members, blocks.indices[span])
        columns[np.repeat(np.arange(width), np.diff(start)), :, at] = entries[
            blocks.data[span].astype(np.int64) - 1
        ]
        pivots, border = block * width, block * len(node.border)
        parts = np.split(columns.reshape(pivots, pivots + border).T, [pivots])
        front: list[Floats] = [np.array(part, order="F") for part in parts]
        front.append(np.zeros((border, border), order="F"))
        extend_add = bind(LOOPS, "extend_add")
        for child in node.children:
            to = _unknowns(np.searchsorted(members, self._supernodes[child].border), block)
            extend_add(len(to), to, updates.pop(child).T, pivots, border, *(F.T for F in front))
        return front

    def _eliminate(self, index: int, F11: Floats, F21: Floats, F22: Floats) -> Floats:
        """Store the supernode's panel, and return its update to the later ones."""
        F11, _ = lapack.dtrtri(_root(F11, self._period), lower=True, overwrite_c=True)
        if len(F21):
            F21 = blas.dtrmm(1.0, F11, F21, side=1, lower=True, trans_a=1, overwrite_b=True)
            F22 = _updated(F22, F21, self._period)
            F21 = blas.dtrmm(-1.0, F11, F21, side=1, lower=True, overwrite_b=True)
        panel = self.values[self._layout[index, 2] :]
        bind(LOOPS, "pack")(len(F11), len(F21), F11.T, F21.T, panel, panel.itemsize == 4)
        return F22

    def __call__(self, b: Floats) -> Floats:
        self._interface.fill(0)
        self._x[self._place] = b.ravel()
        self._inwards()
        if len(self._interface):
            self._comm.Allreduce(MPI.IN_PLACE, self._interface)
        self._outwards()
        return self._x.take(self._place).reshape(b.shape)
