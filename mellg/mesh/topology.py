"""Connectivity of tetrahedra, from node numbers alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mellg.arrays import Ints

# Side i lies opposite corner i, and faces outwards on a cell of positive volume.
SIDES = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])
_BATCH = 2**16


def in_batches[A: np.ndarray](function: Callable[[Ints], A], cells: Ints) -> A:
    """A function of each cell, whose intermediate arrays stay small on any mesh."""
    batches = (cells[first : first + _BATCH] for first in range(0, len(cells) or 1, _BATCH))
    return np.concatenate([*map(function, batches)])  # type: ignore[return-value]


def distinct(numbers: Ints) -> Ints:
    """As `np.unique`, whose hashing is ten times slower on millions of nodes."""
    ordered = np.sort(numbers, axis=None)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def row_keys(rows: Ints, node_count: int) -> NDArray[Any]:
    """One sortable value per row, equal for rows that hold the same nodes in any order."""
    ordered = np.sort(rows, axis=1).astype(np.int64, copy=False)
    width = rows.shape[1]
    if node_count**width < 2**63:
        return ordered @ node_count ** np.arange(width - 1, -1, -1, dtype=np.int64)
    # Bytes sort more slowly than integers, but cannot overflow.
    return ordered.astype(">i8", order="C").view(f"V{8 * width}").ravel()


def distinct_rows(rows: Ints, node_count: int) -> tuple[Ints, Ints]:
    """The index of each distinct row's first appearance, in order, and every row's place there."""
    _, first, inverse = np.unique(
        row_keys(rows, node_count), return_index=True, return_inverse=True
    )
    kept = np.sort(first)
    return kept, np.searchsorted(kept, first)[inverse]


def positions(known: NDArray[Any], order: Ints, wanted: NDArray[Any]) -> Ints:
    """Where each wanted value stands in `known`, which `order` sorts; -1 if it is absent."""
    if len(known) == 0:
        return np.full(wanted.shape, -1)
    found = order[np.searchsorted(known, wanted, sorter=order).clip(max=len(known) - 1)]
    return np.where(known[found] == wanted, found, -1)


def _twins(cells: Ints, node_count: int) -> Ints:
    """Sides are sorted in slabs of lowest nodes, so thin that three nodes make one integer."""
    width = min(_BATCH // 4, 2**62 // (node_count or 1) ** 2)
    kind = np.min_scalar_type(node_count // width)
    slabs = in_batches(lambda batch: (batch[:, SIDES].min(axis=2) // width).astype(kind), cells)
    order, twin = np.argsort(slabs, axis=None, kind="stable"), np.full(cells.size, -1)
    ordered = slabs.ravel()[order]
    for sides in np.split(order, 1 + np.flatnonzero(ordered[1:] != ordered[:-1])):
        nodes = np.sort(cells[sides[:, None] // 4, SIDES[sides % 4]]).astype(np.int64, copy=False)
        keys = (nodes[:, 0] % width * node_count + nodes[:, 1]) * node_count + nodes[:, 2]
        by_key = np.argsort(keys, kind="stable")
        pairs = np.flatnonzero(np.diff(keys[by_key]) == 0)
        first, second = sides[by_key[pairs]], sides[by_key[pairs + 1]]
        twin[first], twin[second] = second, first
    return twin


@dataclass(frozen=True)
class Sides:
    """The sides of all cells. Side `4 c + i` belongs to cell c and lies opposite its corner i."""

    cells: Ints
    node_count: int
    twin: Ints
    """The same triangle as a side of the neighbouring cell; -1 on the boundary."""

    @classmethod
    def of(cls, cells: Ints, node_count: int) -> Sides:
        return cls(cells, node_count, _twins(cells, node_count))

    def find(self, triangles: Ints) -> Ints:
        """The first side that each triangle is; -1 if it is none."""
        marked = np.zeros(self.node_count, np.uint8)
        marked[triangles] = 1
        corners = marked[self.cells]
        sides = np.flatnonzero((corners @ np.ones(4, np.uint8))[:, None] - corners == 3)
        keys = row_keys(self.cells[sides[:, None] // 4, SIDES[sides % 4]], self.node_count)
        wanted = row_keys(triangles, self.node_count)
        return np.append(sides, -1)[positions(keys, np.argsort(keys, kind="stable"), wanted)]


def connected_bodies(cells: Ints, node_count: int) -> Ints:
    """Label nodes by connected body, in order of each body's lowest node; -1 if in no cell."""
    root = np.arange(node_count)
    for other in cells.T[1:]:
        first, second = cells[:, 0], other
        while (apart := (first := root[first]) != (second := root[second])).any():
            first, second = first[apart], second[apart]
            np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
            while not np.array_equal(higher := root[root], root):
                root = higher
    used = np.zeros(node_count, dtype=bool)
    used[cells] = True
    lowest = used & (root == np.arange(node_count))
    return np.where(used, np.cumsum(lowest)[root] - 1, -1)
