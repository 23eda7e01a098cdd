"""The near field's sparse symmetric matrix, stored with no more digits than it needs.

A product takes as long as reading the matrix, so fewer bytes make it faster.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh
from mellg.physics.stray_field.geometry.periodic import with_images
from mellg.physics.stray_field.near_field.assembly import KeyedBlocks, lower_triangle_batches
from mellg.runtime.native import bind

_LOOPS = Path(__file__).with_name("product.c")
# The step to which small blocks are rounded, relative to the largest of their row. With this step
# three in four blocks fit into 16-bit integers.
_QUANTUM = 1e-6
_INT16_LIMIT = 2**15
_TINY = 1e-150  # which keeps the scale of an empty row positive


class _BlockRows(NamedTuple):
    """Some rows of 3 × 3 blocks, in the order and the layout of BLOCK_ROWS in product.c."""

    rows: Ints
    start: Ints
    columns: Ints
    values: np.ndarray  # float32, or int16 if there are `scales`
    scales: Floats | None

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self if array is not None)


class NearField:
    """The part of the near field's matrix whose targets have their first vertex `owned`.

    The kernel is 1/r − Σ cₙ r²ⁿ up to r = 1, where c are the `far_coefficients`. A `precise` matrix
    keeps about twice the digits of single precision. `progress` is called with the fraction done.

    `vertices` are those that have entries, in ascending order, and `nbytes` is the memory taken.
    """

    def __init__(
        self,
        magnet: MagnetMesh,
        owned: Bools,
        far_coefficients: Floats,
        precise: bool,
        progress: Callable[[float], None],
    ) -> None:
        self._parts: list[_BlockRows] = []
        batches = lower_triangle_batches(*with_images(magnet, owned), far_coefficients, progress)
        for batch in batches:
            # Coulomb's law has 1/4π, and the triangle plus its transpose counts each pair twice.
            blocks = KeyedBlocks(batch.keys, batch.values / (8 * np.pi))
            if precise:
                self._parts += _store_precisely(blocks)
            else:
                self._parts += _store_compactly(blocks)
        self.nbytes = sum(part.nbytes for part in self._parts)

        in_use = np.zeros(magnet.vertex_count, bool)
        in_use[magnet.representative[owned]] = True
        for part in self._parts:
            in_use[part.rows] = True
            in_use[part.columns] = True
        self.vertices = np.flatnonzero(in_use)
        new_number = np.cumsum(in_use) - 1
        for part in self._parts:
            part.rows[:] = new_number[part.rows]
            part.columns[:] = new_number[part.columns]

    def bind_product(self, x: Floats, y: Floats) -> Callable[[], None]:
        """Return a function that adds the matrix times x to y, both padded fields on `vertices`."""
        products = [
            bind(_LOOPS, "add_symmetric_product", len(part.rows), *part, x, y)
            for part in self._parts
        ]

        def add_product() -> None:
            for product in products:
                product()

        return add_product


def _store_precisely(blocks: KeyedBlocks) -> list[_BlockRows]:
    """Return two matrices in single precision: the blocks, and what rounding has lost of them."""
    rounded = blocks.values.astype(np.float32)
    lost = (blocks.values - rounded).astype(np.float32)
    return [_compress(KeyedBlocks(blocks.keys, part)) for part in (rounded, lost)]


def _store_compactly(blocks: KeyedBlocks) -> list[_BlockRows]:
    """Return the large blocks in single precision, and the small ones as 16-bit integers.

    Entry (a, b) of an integer block is in units of s[a] s[b], with the scales s of its row. Each
    component has its own scale, since m across a flat cell costs far more energy than m along it.
    """
    keys, values = blocks
    row_starts = np.flatnonzero(np.diff(blocks.rows, prepend=-1))
    row_lengths = np.diff(row_starts, append=len(keys))
    diagonals = values[:, ::4]
    largest = np.maximum.reduceat(np.abs(diagonals), row_starts).clip(_TINY)
    scales = np.sqrt(_QUANTUM * largest).repeat(row_lengths, axis=0)
    integers = np.rint(values / (scales[:, :, None] * scales[:, None]).reshape(-1, 9))
    magnitudes = np.abs(integers).max(axis=1)
    large = magnitudes >= _INT16_LIMIT
    small = (magnitudes > 0) & (magnitudes < _INT16_LIMIT)
    return [
        _compress(KeyedBlocks(keys[large], values[large].astype(np.float32))),
        _compress(KeyedBlocks(keys[small], integers[small].astype(np.int16)), scales[small]),
    ]


def _compress(blocks: KeyedBlocks, scales: Floats | None = None) -> _BlockRows:
    """Convert sorted blocks to compressed rows. `scales` repeats each row's for all its blocks."""
    rows, first = np.unique(blocks.rows, return_index=True)
    if scales is not None:
        scales = np.pad(scales[first], ((0, 0), (0, 1)))
    return _BlockRows(
        rows=rows,
        start=np.append(first, len(blocks.keys)),
        columns=blocks.columns.astype(np.int32),
        values=np.append(blocks.values, np.zeros(1, blocks.values.dtype)),
        scales=scales,
    )
