"""The short-range part of the energy, as a sparse symmetric matrix on the sites."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path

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


class NearField:
    """One rank's share of the matrix. `sites` are those that it touches.

    A product takes the time to read it, so it is stored in single precision; if `precise`, with a
    second matrix of what that rounds away.
    """

    def __init__(
        self,
        sites: Sites,
        own: Flags,
        softening: Floats,
        precise: bool,
        progress: Callable[[float], None],
    ) -> None:
        batches, touched = [], np.isin(np.arange(len(own)), sites.same[own])
        for keys, blocks in _lower_triangle(*surrounded(sites, own), softening, progress):
            rows, start = np.unique(keys >> 32, return_index=True)
            columns = (keys & 0xFFFFFFFF).astype(np.int32)
            touched[rows] = touched[columns] = True
            # The product adds the transpose: the mean of the two ways to integrate each pair.
            values = np.append(blocks / (8 * np.pi), 0)
            parts = [values.astype(np.float32)]
            if precise:
                parts.append((values - parts[0]).astype(np.float32))
            batches.append((rows, np.append(start, len(keys)), columns, parts))
        self.sites, number = np.flatnonzero(touched), np.cumsum(touched) - 1
        for rows, _, columns, _ in batches:
            rows[:], columns[:] = number[rows], number[columns]
        self._batches = [(*batch[:3], part) for batch in batches for part in batch[3]]
        self.nbytes = sum(array.nbytes for batch in self._batches for array in batch)

    def product(self, x: Floats, y: Floats) -> Callable[[], None]:
        """A function that adds the matrix times x to y. Both have four numbers a site."""
        parts = [bind(PRODUCTS, "add_symmetric", len(b[0]), *b, x, y) for b in self._batches]

        def add() -> None:
            for part in parts:
                part()

        return add
