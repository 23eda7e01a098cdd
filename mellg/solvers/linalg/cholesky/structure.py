"""The symbolic factorisation: the order of elimination, and the supernodes that follow from it."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from mellg.arrays import Ints
from mellg.runtime.native import bind

LOOPS = Path(__file__).with_name("loops.c")

# A supernode is stored dense. It may hold this many times the entries that it needs, and this many
# zeros besides.
_RELAXATION_FACTOR = 1.03
_RELAXATION_ZEROS = 150


@dataclass(frozen=True)
class Supernode:
    """Consecutive nodes, from `first` up to `last`, that are eliminated as one dense block."""

    first: int
    last: int
    border: Ints  # the later nodes that have entries in its columns of the factor, ascending
    children: list[int]  # the supernodes whose Schur complements are added to its frontal matrix


class _EliminationTree(NamedTuple):
    """For each column of the factor, its parent and its number of entries below the diagonal.

    The parent of a root is the number of columns.
    """

    parent: Ints
    column_counts: Ints


def analyse(graph: sparse.csr_array, count: int, block: int) -> tuple[Ints, list[Supernode]]:
    """Return an elimination order for the first `count` nodes of a graph, and the supernodes.

    The graph is symmetric, and each node has `block` unknowns. The remaining nodes keep their
    order and make up the last supernode, which may be empty. Supernodes use the new numbering.
    """
    order = _nested_dissection(graph[:count, :count])
    tree = _elimination_tree(_permute(graph, order), count)
    order = order[_postorder(tree.parent)]
    graph = _permute(graph, order)
    starts = _supernode_starts(_elimination_tree(graph, count), block)
    return order, _build_supernodes(graph, bounds=[*starts, count, graph.shape[0]])


def unknowns_of(nodes: Ints, block: int) -> Ints:
    """Return the numbers of these nodes' unknowns, where each node has `block` consecutive ones."""
    return (block * nodes[:, None] + np.arange(block)).ravel()


def _nested_dissection(graph: sparse.csr_array) -> Ints:
    """Return a fill-reducing order of a graph's nodes, by METIS if PETSc has it."""
    if graph.shape[0] < 3:
        return np.arange(graph.shape[0])
    csr = (graph.indptr.astype(PETSc.IntType), graph.indices.astype(PETSc.IntType), graph.data)
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=csr, comm=MPI.COMM_SELF)
    method = "nd"
    if PETSc.Sys.hasExternalPackage("metis"):
        method = "metisnd"
    row_order, _ = matrix.getOrdering(method)
    return row_order.indices.copy()


def _permute(graph: sparse.csr_array, order: Ints) -> sparse.csr_array:
    """Return the graph with its first nodes in this order, and the others where they were."""
    order = np.concatenate([order, np.arange(len(order), graph.shape[0])])
    return graph[order][:, order]


def _elimination_tree(graph: sparse.csr_array, count: int) -> _EliminationTree:
    """Return the elimination tree of the first `count` nodes of a symmetric graph."""
    parent = np.full(count, -1, np.int64)
    column_counts = np.zeros(count, np.int64)
    visited_by = np.full(count, -1, np.int64)
    start = graph.indptr.astype(np.int64)
    neighbours = graph.indices.astype(np.int64)
    find_tree = bind(LOOPS, "elimination_tree")
    find_tree(count, graph.shape[0], start, neighbours, parent, column_counts, visited_by)
    is_root = (parent < 0) | (parent > count)
    parent[is_root] = count
    return _EliminationTree(parent, column_counts)


def _postorder(parent: Ints) -> Ints:
    """Order the nodes of a forest so that each subtree is consecutive and ends with its root."""
    count = len(parent)
    common_root = count
    edges = (parent, np.arange(count))
    tree = sparse.csr_array((np.ones(count), edges), (count + 1, count + 1))
    preorder = depth_first_order(tree, common_root, return_predecessors=False)
    return preorder[1:][::-1]


def _supernode_starts(tree: _EliminationTree, block: int) -> list[int]:
    """Return the first node of each relaxed supernode of a postordered elimination tree.

    A node joins the supernode before it if it is the parent of that supernode's last node, and if
    the dense block would then store few zeros.
    """
    parent = tree.parent.tolist()
    allowed_zeros = _RELAXATION_ZEROS / block**2
    starts: list[int] = []
    needed = 0  # entries of the factor in the columns of the present supernode
    for node, below_diagonal in enumerate(tree.column_counts.tolist()):
        in_column = below_diagonal + 1
        if node > 0 and parent[node - 1] == node:
            width = node - starts[-1] + 1
            stored = width * (width + 1) // 2 + width * below_diagonal
            if stored <= _RELAXATION_FACTOR * (needed + in_column) + allowed_zeros:
                needed += in_column
                continue
        starts.append(node)
        needed = in_column
    return starts


def _build_supernodes(graph: sparse.csr_array, bounds: list[int]) -> list[Supernode]:
    """Return the supernodes between consecutive `bounds`, with their borders and children.

    The border has the later nodes that neighbour the supernode or lie in a child's border. The
    parent is the supernode of the first node in the border.
    """
    supernode_of = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    children: list[list[int]] = [[] for _ in bounds]
    supernodes: list[Supernode] = []
    for index, (first, last) in enumerate(pairwise(bounds)):
        neighbours = graph.indices[graph.indptr[first] : graph.indptr[last]]
        inherited = [supernodes[child].border for child in children[index]]
        reached = np.concatenate([neighbours, *inherited])
        later = np.sort(reached[reached >= last])
        border = later[np.diff(later, prepend=-1) > 0]  # without repeats
        if len(border):
            children[supernode_of[border[0]]].append(index)
        supernodes.append(Supernode(first, last, border, children[index]))
    return supernodes
