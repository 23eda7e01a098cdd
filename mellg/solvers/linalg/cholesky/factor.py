"""The Cholesky factorisation of a distributed matrix, and the solves with it.

Each rank eliminates its own interior nodes. The interface between the ranks comes last, as one
dense block of which every rank holds a copy, so that a solve communicates only once.
"""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from mellg.arrays import Floats, Ints
from mellg.runtime import stops
from mellg.runtime.native import bind
from mellg.runtime.parallel import Comm, collective_errors
from mellg.solvers.linalg.cholesky.fronts import (
    Front,
    UpperTriangle,
    assemble_front,
    eliminate,
    panel_size,
)
from mellg.solvers.linalg.cholesky.structure import LOOPS, Supernode, analyse, unknowns_of
from mellg.solvers.linalg.signs import SignPattern

_LARGEST_INTERFACE = 5000  # unknowns
# The compiled sweeps work on whole tiles, and so run this far past the ends of their arrays.
_SOLUTION_PADDING = 2
_WORK_PADDING = 4


def factorise(matrix: PETSc.Mat, block: int, single: bool, negative: int = 0) -> Factor | None:
    """Factorise a symmetric matrix, or return None if the ranks share too large an interface.

    Each node has `block` consecutive unknowns. The factor is stored in `single` or else in double
    precision. Collective.

    `negative` is the number of trailing unknowns in each node's block whose diagonal block is
    negative definite. Such a symmetric quasi-definite matrix factorises in any order, without
    pivoting, as L S Lᵀ with S = −1 on those unknowns and +1 on the others. A pivot of the wrong
    sign raises a RunError.
    """
    signs = SignPattern(block, negative)
    comm = matrix.comm.tompi4py()
    first_row, last_row = matrix.getOwnershipRange()
    owned_range = range(first_row // block, last_row // block)
    owned = np.arange(owned_range.start, owned_range.stop)
    rows = _block_rows(matrix, block)
    row_nodes = np.repeat(owned, np.diff(rows.indptr))
    interface = _interface_nodes(comm, row_nodes, rows.indices, owned_range)
    if block * len(interface) > _LARGEST_INTERFACE:
        return None

    # This rank numbers its interior first, then the whole interface, and no other node.
    interior = np.setdiff1d(owned, interface)
    size = len(interior) + len(interface)
    local_number = np.full(matrix.size[0] // block, -1)
    local_number[interior] = np.arange(len(interior))
    local_number[interface] = np.arange(len(interior), size)
    # A block in a column of another rank's interior is left to that rank, which has its transpose.
    kept = np.flatnonzero(local_number[rows.indices] >= 0)

    def local_matrix(values: Floats) -> sparse.csr_array:
        """Return a matrix with one value for each kept block, in the present local numbering."""
        positions = (local_number[row_nodes[kept]], local_number[rows.indices[kept]])
        return sparse.csr_array((values, positions), (size, size))

    graph = local_matrix(np.ones(len(kept)))
    order, supernodes = analyse(graph + graph.T, len(interior), block)
    local_number[interior[order]] = np.arange(len(interior))
    upper = UpperTriangle(sparse.triu(local_matrix(kept + 1.0), format="csr"), rows.data)
    return Factor(comm, upper, supernodes, unknowns_of(local_number[owned], block), signs, single)


def _block_rows(matrix: PETSc.Mat, block: int) -> sparse.bsr_array:
    """Return this rank's rows of a matrix, as square blocks with global column numbers."""
    start, columns, values = matrix.getValuesCSR()
    shape = (matrix.local_size[0], matrix.size[1])
    return sparse.csr_array((values, columns, start), shape).tobsr((block, block))


def _interface_nodes(comm: Comm, rows: Ints, columns: Ints, owned: range) -> Ints:
    """Return a small set of nodes that includes one end of every edge between two ranks.

    `rows` and `columns` are the ends of the edges that start at this rank's `owned` nodes. Of each
    edge between ranks, the end with more such edges is chosen. All ranks get the same result.
    """
    crossing = (columns < owned.start) | (columns >= owned.stop)
    rows = rows[crossing]
    columns = columns[crossing]
    gathered = comm.allgather(np.unique(rows, return_counts=True))
    nodes = np.concatenate([nodes_of_rank for nodes_of_rank, _ in gathered])
    degrees = np.concatenate([degrees_of_rank for _, degrees_of_rank in gathered])
    row_degree = degrees[np.searchsorted(nodes, rows)]
    column_degree = degrees[np.searchsorted(nodes, columns)]
    wins_tie = (row_degree == column_degree) & (rows < columns)
    chosen = (row_degree > column_degree) | wins_tie
    return np.concatenate(comm.allgather(np.unique(rows[chosen])))


class Factor:
    """The factorisation L S Lᵀ of a distributed matrix. Calling it solves a system.

    The last of the `supernodes` is the interface. `positions` gives, for each row that this rank
    owns, its place in the order of elimination. A factor in `single` precision is accurate enough
    only as a preconditioner. `values` holds the supernodes' panels, as loops.c describes.
    """

    def __init__(
        self,
        comm: Comm,
        matrix: UpperTriangle,
        supernodes: list[Supernode],
        positions: Ints,
        signs: SignPattern,
        single: bool,
    ) -> None:
        self._comm = comm
        self._positions = positions
        layout = _layout(supernodes, signs.block)
        unknown_start, border_start, panel_start = layout.T
        self.values: Floats = np.empty(panel_start[-1], np.float32 if single else np.float64)
        self._compute_panels(matrix, supernodes, panel_start, signs)

        self._x = np.zeros(unknown_start[-1] + _SOLUTION_PADDING)
        self._interface = self._x[unknown_start[-2] : unknown_start[-1]]
        largest_front = np.diff(unknown_start + border_start).max()
        work = np.zeros(largest_front + _WORK_PADDING)
        border_nodes = np.concatenate([supernode.border for supernode in supernodes])
        borders = unknowns_of(border_nodes, signs.block).astype(np.int32)
        common = (layout, borders, self.values, self._x, work, single, signs.block, signs.negative)
        interface = len(supernodes) - 1
        self._forward_through_interior = bind(LOOPS, "sweep", *common, 0, interface, interface)
        self._through_interface_and_back = bind(
            LOOPS, "sweep", *common, interface, interface + 1, 0
        )

    def __call__(self, b: Floats) -> Floats:
        """Return x with A x = b, as this rank's entries in the shape of b. Collective."""
        self._interface.fill(0)
        self._x[self._positions] = b.ravel()
        self._forward_through_interior()
        if len(self._interface):
            self._comm.Allreduce(MPI.IN_PLACE, self._interface)
        self._through_interface_and_back()
        return self._x.take(self._positions).reshape(b.shape)

    def _compute_panels(
        self,
        matrix: UpperTriangle,
        supernodes: list[Supernode],
        panel_start: Ints,
        signs: SignPattern,
    ) -> None:
        """Fill `values` by eliminating the interior supernodes, and then the interface."""
        schur_complements: dict[int, Floats] = {}  # of the supernodes whose parent is yet to come

        def front_of(supernode: Supernode) -> Front:
            """Assemble a supernode's frontal matrix, using up its children's Schur complements."""
            updates = [
                (supernodes[child].border, schur_complements.pop(child))
                for child in supernode.children
            ]
            return assemble_front(supernode, matrix, updates)

        *interior, interface = supernodes
        with collective_errors(self._comm):
            for index, supernode in enumerate(interior):
                stops.check()
                panel = self.values[panel_start[index] :]
                schur_complements[index] = eliminate(front_of(supernode), signs, panel)
        front = front_of(interface)
        if front.F11.size:
            self._comm.Allreduce(MPI.IN_PLACE, front.F11.T)
            eliminate(front, signs, self.values[panel_start[len(interior)] :])


def _layout(supernodes: list[Supernode], block: int) -> Ints:
    """Return where each supernode starts among the unknowns, the borders and the panels.

    The shape is (supernodes + 1, 3), and the last row has the three totals.
    """
    sizes = [(0, 0, 0)]
    for supernode in supernodes:
        pivots = block * (supernode.last - supernode.first)
        border = block * len(supernode.border)
        sizes.append((pivots, border, panel_size(pivots, border)))
    return np.cumsum(sizes, axis=0, dtype=np.int64)
