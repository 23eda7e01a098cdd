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


@dataclass(frozen=True)
class Sides:
    """The sides of all cells. Side `4 c + i` belongs to cell c and lies opposite its corner i."""

    node_count: int
    keys: NDArray[Any]
    order: Ints
    twin: Ints
    """The same triangle as a side of the neighbouring cell; -1 on the boundary."""

    @classmethod
    def of(cls, cells: Ints, node_count: int) -> "Sides":
        keys = np.column_stack([row_keys(cells[:, side], node_count) for side in SIDES]).ravel()
        order = np.argsort(keys, kind="stable")
        ordered = keys[order]
        pairs = np.flatnonzero(ordered[1:] == ordered[:-1])
        twin = np.full(len(keys), -1)
        twin[order[pairs]], twin[order[pairs + 1]] = order[pairs + 1], order[pairs]
        return cls(node_count, keys, order, twin)

    def find(self, triangles: Ints) -> Ints:
        """The first side that each triangle is; -1 if it is none."""
        return positions(self.keys, self.order, row_keys(triangles, self.node_count))


def connected_bodies(cells: Ints, node_count: int) -> Ints:
    """Label nodes by connected body, in order of each body's lowest node; -1 if in no cell."""
    root = np.arange(node_count)
    first, second = np.repeat(cells[:, 0], 3), cells[:, 1:].ravel()
    while len(first):
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(higher := root[root], root):
            root = higher
        first, second = root[first], root[second]
        apart = first != second
        first, second = first[apart], second[apart]
    used = np.zeros(node_count, dtype=bool)
    used[cells] = True
    labels = np.full(node_count, -1)
    labels[used] = np.unique(root[used], return_inverse=True)[1]
    return labels
