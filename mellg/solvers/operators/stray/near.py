"""The short-range part of the energy, as a sparse symmetric matrix on the sites."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mellg.arrays import Flags, Floats, Ints
from mellg.runtime.native import bind
from mellg.solvers.operators.stray.charges import Sites
from mellg.solvers.operators.stray.excerpts import Excerpts
from mellg.solvers.operators.stray.images import surrounded
from mellg.solvers.operators.stray.potential import Potential
from mellg.solvers.operators.stray.targets import targets

PRODUCTS = Path(__file__).with_name("products.c")
_BATCH = 256  # sites whose rows are finished together
_UNIT = 1e-6  # of a row's largest block. Three in four blocks are then integers of 16 bits.


def _merged(parts: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    """The sum of the blocks with each key."""
    keys, place = np.unique(np.concatenate([keys for keys, _ in parts]), return_inverse=True)
    count = len(place)
    adding = sparse.csc_array((np.ones(count), place, np.arange(count + 1)), (len(keys), count))
    return keys, adding @ np.concatenate([blocks for _, blocks in parts]).reshape(-1, 9)


def _better_way(blocks: Floats, of_target: Floats, of_source: Floats) -> Floats:
    """Weigh the two ways of integrating a pair, which otherwise count alike.

    Across a flat cell m has large charges that nearly cancel, as they do in closed form and not in
    a quadrature. Against m in a longer direction it therefore counts as the source only.
    """
    (long, thin), (source_long, source_thin) = of_target, of_source
    weighed = blocks + blocks @ (source_thin - source_long) - (thin - long) @ blocks
    if long.any() and thin.any():  # or the longest against the thinnest would count twice
        weighed -= long @ blocks @ source_thin - thin @ blocks @ source_long
    return weighed


def _pairs(
    sites: Sites, own: Flags, softening: Floats
) -> Iterator[tuple[int, tuple[Ints, Ints, Floats]]]:
    """Rows, columns and blocks, each time with a site before which no later row lies.

    An element is taken up with its first site, so that later ones add nothing to earlier rows.
    """
    kinds, potential = targets(sites, own), Potential(sites, softening)
    extremes, starts = sites.extreme_directions(), np.flatnonzero(own)[::_BATCH].tolist()
    flat, firsts = extremes.any(), [kind.corners.min(axis=1) for kind in kinds]
    for limits in pairwise([*starts, len(own)]):
        for kind, first in zip(kinds, firsts, strict=True):
            batch = kind[slice(*first.searchsorted(limits))]
            for rows, columns, blocks in potential.energies(batch):
                if flat:
                    blocks = _better_way(blocks, extremes[:, rows], extremes[:, columns])
                upper = rows < columns
                blocks[upper] = blocks[upper].transpose(0, 2, 1)
                yield limits[0], (np.maximum(rows, columns), np.minimum(rows, columns), blocks)


def _lower_triangle(
    sites: Sites, own: Flags, softening: Floats, progress: Callable[[float], None]
) -> Iterator[tuple[Ints, Floats]]:
    """Keys (row << 32 | column) and blocks, a batch of rows at a time to bound the memory."""
    excerpts, mine = Excerpts(sites), np.flatnonzero(own)
    waiting: dict[int, list[tuple[Ints, Floats]]] = defaultdict(list)
    for tile in excerpts.tiles(mine):
        excerpt, place = excerpts.around(tile)
        same = sites.same[place]
        for first, (rows, columns, blocks) in _pairs(excerpt, np.isin(place, tile), softening):
            progress(mine.searchsorted(place[first]) / len(mine))
            for batch in sorted(batch for batch in waiting if batch < place[first] // _BATCH):
                yield _merged(waiting.pop(batch))
            keys, later = same[rows] << 32 | same[columns], place[rows] // _BATCH
            for batch in np.unique(place[np.flatnonzero(np.bincount(rows))] // _BATCH).tolist():
                chosen = np.flatnonzero(later == batch)
                waiting[batch].append((keys[chosen], blocks[chosen]))
    for batch in sorted(waiting):
        yield _merged(waiting.pop(batch))


@dataclass(frozen=True)
class _Rows:
    """Blocks in single precision or, with `scales`, as integers. A spare number follows them."""

    rows: Ints
    start: Ints
    columns: Ints
    blocks: np.ndarray
    scales: Floats | None = None

    @classmethod
    def of(cls, keys: Ints, blocks: np.ndarray, scales: Floats | None = None) -> _Rows:
        rows, first = np.unique(keys >> 32, return_index=True)
        columns, spare = (keys & 0xFFFFFFFF).astype(np.int32), np.zeros(1, blocks.dtype)
        scales = None if scales is None else np.pad(scales[first], ((0, 0), (0, 1)))
        return cls(rows, np.append(first, len(keys)), columns, np.append(blocks, spare), scales)

    @property
    def arrays(self) -> list[Any]:
        return [self.rows, self.start, self.columns, self.blocks, self.scales]


def _compacted(keys: Ints, blocks: Floats, precise: bool) -> list[_Rows]:
    """A product takes the time to read the matrix, so it has no more digits than it needs."""
    single = blocks.astype(np.float32)
    if precise:
        return [_Rows.of(keys, single), _Rows.of(keys, (blocks - single).astype(np.float32))]
    # Each direction has its own scale, since across a flat cell m costs far more than along it.
    first = np.flatnonzero(np.diff(keys >> 32, prepend=-1))
    largest = np.maximum.reduceat(np.abs(blocks[:, ::4]), first).clip(1e-150)
    scales = np.sqrt(_UNIT * largest).repeat(np.diff(first, append=len(keys)), axis=0)
    whole = np.rint(blocks / (scales[:, :, None] * scales[:, None]).reshape(-1, 9))
    size = np.abs(whole).max(axis=1)
    large, small = size >= 2**15, (size > 0) & (size < 2**15)
    return [
        _Rows.of(keys[large], single[large]),
        _Rows.of(keys[small], whole[small].astype(np.int16), scales[small]),
    ]


class NearField:
    """One rank's share of the matrix. `sites` are those that it touches."""

    def __init__(
        self,
        sites: Sites,
        own: Flags,
        softening: Floats,
        precise: bool,
        progress: Callable[[float], None],
    ) -> None:
        self._batches: list[_Rows] = []
        for keys, blocks in _lower_triangle(*surrounded(sites, own), softening, progress):
            # The product adds the transpose: the mean of the two ways to integrate each pair.
            self._batches += _compacted(keys, blocks / (8 * np.pi), precise)
        touched = np.isin(np.arange(len(own)), sites.same[own])
        for batch in self._batches:
            touched[batch.rows] = touched[batch.columns] = True
        self.sites, number = np.flatnonzero(touched), np.cumsum(touched) - 1
        for batch in self._batches:
            batch.rows[:], batch.columns[:] = number[batch.rows], number[batch.columns]
        self.nbytes = sum(
            a.nbytes for batch in self._batches for a in batch.arrays if a is not None
        )

    def product(self, x: Floats, y: Floats) -> Callable[[], None]:
        """A function that adds the matrix times x to y. Both have four numbers a site."""
        parts = [
            bind(PRODUCTS, "add_symmetric", len(b.rows), *b.arrays, x, y) for b in self._batches
        ]

        def add() -> None:
            for part in parts:
                part()

        return add
