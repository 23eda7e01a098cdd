"""Connectivity of tetrahedra, from node numbers alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mellg.arrays import Ints

# The corners of each side of a tetrahedron. Side i lies opposite corner i, and its normal points
# outwards on a cell of positive volume.
SIDES = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])
TRIANGLE_EDGES = np.array([[0, 1], [1, 2], [2, 0]])

_BATCH_SIZE = 2**16  # cells


@dataclass(frozen=True)
class Sides:
    """The triangular sides of all cells, and which of them coincide.

    Side `4 c + i` belongs to cell c and lies opposite its corner i. An interior facet of the mesh
    is therefore two sides, one of each adjacent cell.
    """

    cells: Ints
    node_count: int
    twin: Ints  # for each side, the neighbouring cell's side on the same facet; −1 on the boundary

    @classmethod
    def of(cls, cells: Ints, node_count: int) -> Sides:
        """Match the sides of (N, 4) cells whose nodes are numbered below `node_count`."""
        return cls(cells, node_count, _match_sides(cells, node_count))

    def find(self, triangles: Ints) -> Ints:
        """Return the lowest side that has the nodes of each triangle, or −1 if no side has."""
        # Only sides whose three nodes all occur in `triangles` need to be sorted and searched.
        node_occurs = np.zeros(self.node_count, np.uint8)
        node_occurs[triangles] = 1
        corner_occurs = node_occurs[self.cells]
        count_in_cell = corner_occurs @ np.ones(4, np.uint8)
        count_in_side = count_in_cell[:, None] - corner_occurs
        candidates = np.flatnonzero(count_in_side == 3)

        keys = row_keys(side_nodes(self.cells, candidates), self.node_count)
        wanted = row_keys(triangles, self.node_count)
        found = find_indices(keys, np.argsort(keys, kind="stable"), wanted)
        return np.append(candidates, -1)[found]  # the position −1 selects the appended −1


def side_nodes(cells: Ints, sides: Ints) -> Ints:
    """Return the three nodes of each of some sides, which are numbered as in `Sides`."""
    return cells[sides[:, None] // 4, SIDES[sides % 4]]


def _match_sides(cells: Ints, node_count: int) -> Ints:
    """Return, for each side, the other side with the same three nodes, or −1 if there is none.

    The sides are put into buckets by their lowest node, and each bucket is sorted by itself. That
    keeps the work arrays small, and lets three nodes fit into one 64-bit key on any mesh.
    """
    nodes_per_bucket = min(_BATCH_SIZE // 4, 2**62 // max(node_count, 1) ** 2)
    twin = np.full(cells.size, -1)
    for sides in _bucket_sides(cells, node_count, nodes_per_bucket):
        nodes = np.sort(side_nodes(cells, sides)).astype(np.int64, copy=False)
        lowest, middle, highest = nodes.T
        keys = (lowest % nodes_per_bucket * node_count + middle) * node_count + highest
        order = np.argsort(keys, kind="stable")
        equals_next = np.flatnonzero(np.diff(keys[order]) == 0)
        first = sides[order[equals_next]]
        second = sides[order[equals_next + 1]]
        twin[first] = second
        twin[second] = first
    return twin


def _bucket_sides(cells: Ints, node_count: int, nodes_per_bucket: int) -> list[Ints]:
    """Group all sides by the value of `lowest node // nodes_per_bucket`."""
    dtype = np.min_scalar_type(node_count // nodes_per_bucket)

    def buckets_of(batch: Ints) -> Ints:
        lowest_nodes = batch[:, SIDES].min(axis=2)
        return (lowest_nodes // nodes_per_bucket).astype(dtype)

    buckets = in_batches(buckets_of, cells).ravel()
    sides = np.argsort(buckets, kind="stable")
    sorted_buckets = buckets[sides]
    starts = 1 + np.flatnonzero(sorted_buckets[1:] != sorted_buckets[:-1])
    return np.split(sides, starts)


def connected_components(cells: Ints, node_count: int) -> Ints:
    """Label each node with its connected component, or with −1 if it is in no cell.

    The nodes in a row of `cells` are connected. Components are counted from 0, in the order of
    their lowest nodes.
    """
    root: Ints = np.arange(node_count)
    for column in cells.T[1:]:
        root = _unite(root, cells[:, 0], column)
    used = np.zeros(node_count, dtype=bool)
    used[cells] = True
    is_root = used & (root == np.arange(node_count))
    return np.where(used, np.cumsum(is_root)[root] - 1, -1)


def _unite(root: Ints, first: Ints, second: Ints) -> Ints:
    """Merge the sets of `first[i]` and `second[i]` for all i: a vectorised union–find.

    `root` holds the lowest member of each node's set, and is overwritten. Returns the new roots.
    """
    while True:
        first = root[first]
        second = root[second]
        separate = first != second
        if not separate.any():
            return root
        first = first[separate]
        second = second[separate]
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        root = _compress_paths(root)


def _compress_paths(parent: Ints) -> Ints:
    """Return the root of each node of a forest, given its parent. A root is its own parent."""
    while True:
        grandparent = parent[parent]
        if np.array_equal(grandparent, parent):
            return parent
        parent = grandparent


def equivalence_classes(first: Ints, second: Ints, count: int) -> Ints:
    """Label the numbers below `count` so that `first[i]` and `second[i]` have equal labels."""
    everything = np.arange(count)
    pairs = np.column_stack([first, second])
    singletons = np.column_stack([everything, everything])
    return connected_components(np.concatenate([pairs, singletons]), count)


def in_batches[A: np.ndarray](function: Callable[[Ints], A], cells: Ints) -> A:
    """Apply a function to successive batches of cells, and concatenate its results.

    The function's intermediate arrays then stay small on a mesh of any size.
    """
    starts = range(0, max(len(cells), 1), _BATCH_SIZE)  # one call even without cells, for the shape
    results = [function(cells[start : start + _BATCH_SIZE]) for start in starts]
    return np.concatenate(results)  # type: ignore[return-value]


def distinct(numbers: Ints) -> Ints:
    """Return the distinct values of an array, sorted.

    `np.unique` gives the same, but its hashing is ten times slower on millions of nodes.
    """
    ordered = np.sort(numbers, axis=None)
    differs_from_previous = ordered[1:] != ordered[:-1]
    return np.concatenate([ordered[:1], ordered[1:][differs_from_previous]])


def row_keys(rows: Ints, node_count: int) -> NDArray[Any]:
    """Return a sortable key for each row, equal for rows that hold the same nodes in any order."""
    ordered = np.sort(rows, axis=1).astype(np.int64, copy=False)
    width = rows.shape[1]
    if node_count**width < 2**63:
        place_values = node_count ** np.arange(width - 1, -1, -1, dtype=np.int64)
        return ordered @ place_values
    # Big-endian bytes sort more slowly than integers, but cannot overflow.
    return ordered.astype(">i8", order="C").view(f"V{8 * width}").ravel()


def distinct_rows(rows: Ints, node_count: int) -> tuple[Ints, Ints]:
    """Find the rows that repeat the nodes of an earlier row, in any order.

    Returns the ascending indices of the rows to keep, and for every row the position of its equal
    among those.
    """
    keys = row_keys(rows, node_count)
    _, first_occurrence, inverse = np.unique(keys, return_index=True, return_inverse=True)
    kept = np.sort(first_occurrence)
    return kept, np.searchsorted(kept, first_occurrence)[inverse]


def find_indices(known: NDArray[Any], order: Ints, wanted: NDArray[Any]) -> Ints:
    """Return the index in `known` of each wanted value, or −1 if it is absent.

    `order` is the permutation that sorts `known`.
    """
    if len(known) == 0:
        return np.full(wanted.shape, -1)
    insertion_points = np.searchsorted(known, wanted, sorter=order)
    candidates = order[insertion_points.clip(max=len(known) - 1)]
    return np.where(known[candidates] == wanted, candidates, -1)
