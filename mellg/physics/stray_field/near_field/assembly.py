"""The assembly of the near field's matrix, a batch of rows at a time to bound the memory.

Each pair of elements is integrated twice, once with either as the target. Both results are added
into the lower triangle, so that this triangle plus its transpose is twice their mean.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mellg.arrays import Bools, Floats, Ints
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh
from mellg.physics.stray_field.geometry.submeshes import SubmeshExtractor
from mellg.physics.stray_field.near_field.potential import Blocks, NearPotential
from mellg.physics.stray_field.near_field.targets import target_groups

_BATCH_SIZE = 256  # consecutive vertices whose rows are finished together
# The ratio of a vertex's cells' extents in two directions, from which one direction begins to count
# as long or thin. From twice this ratio it counts in full.
_ANISOTROPY_THRESHOLD = 8
_SMALLEST_EIGENVALUE = 1e-14  # relative to the largest, below which it is rounding


class KeyedBlocks(NamedTuple):
    """Some 3 × 3 blocks of a matrix, each with the key `row << 32 | column`, which sorts by row."""

    keys: Ints
    values: Floats  # (blocks, 9)

    @property
    def rows(self) -> Ints:
        return self.keys >> 32

    @property
    def columns(self) -> Ints:
        return self.keys & 0xFFFFFFFF


class _Projectors(NamedTuple):
    """For each vertex, 3 × 3 projectors onto the longest and the thinnest direction of its cells.

    Each fades to zero where that direction does not stand out from the other two.
    """

    long: Floats
    thin: Floats


def lower_triangle_batches(
    magnet: MagnetMesh, owned: Bools, far_coefficients: Floats, progress: Callable[[float], None]
) -> Iterator[KeyedBlocks]:
    """Yield the lower triangle of the matrix in finished batches of rows, each sorted by key.

    The targets are the elements whose first vertex is `owned`. The keys hold the vertices'
    representatives. `progress` is called with the fraction done.
    """
    extractor = SubmeshExtractor(magnet)
    owned_vertices = np.flatnonzero(owned)
    unfinished: dict[int, list[KeyedBlocks]] = defaultdict(list)  # by the number of the batch
    for tile in extractor.tiles(owned_vertices):
        submesh, parent = extractor.with_halo(tile)
        representative = magnet.representative[parent]
        batch_of_vertex = parent // _BATCH_SIZE
        for lowest_row, blocks in _lower_blocks(submesh, np.isin(parent, tile), far_coefficients):
            progress(owned_vertices.searchsorted(parent[lowest_row]) / len(owned_vertices))
            finished = [batch for batch in unfinished if batch < batch_of_vertex[lowest_row]]
            for batch in sorted(finished):
                yield _sum_duplicates(unfinished.pop(batch))

            keys = representative[blocks.rows] << 32 | representative[blocks.columns]
            batch_of_block = batch_of_vertex[blocks.rows]
            distinct_rows = np.flatnonzero(np.bincount(blocks.rows))
            for batch in np.unique(batch_of_vertex[distinct_rows]).tolist():
                chosen = np.flatnonzero(batch_of_block == batch)
                values = blocks.values[chosen].reshape(-1, 9)
                unfinished[batch].append(KeyedBlocks(keys[chosen], values))
    for batch in sorted(unfinished):
        yield _sum_duplicates(unfinished.pop(batch))


def _lower_blocks(
    magnet: MagnetMesh, owned: Bools, far_coefficients: Floats
) -> Iterator[tuple[int, Blocks]]:
    """Yield contributions to the lower triangle, each after a row below which no more will come.

    The targets are taken in the order of their first vertices, which is what makes that bound hold.
    """
    groups = target_groups(magnet, owned)
    first_vertices = [group.first_vertices for group in groups]
    potential = NearPotential(magnet, far_coefficients)
    projectors = _anisotropy_projectors(magnet)
    anisotropic = projectors.long.any() or projectors.thin.any()
    batch_starts = np.flatnonzero(owned)[::_BATCH_SIZE].tolist()
    for start, stop in pairwise([*batch_starts, magnet.vertex_count]):
        for group, firsts in zip(groups, first_vertices, strict=True):
            targets = group[firsts.searchsorted(start) : firsts.searchsorted(stop)]
            for blocks in potential.energy_blocks(targets):
                if anisotropic:
                    blocks = _weight_by_accuracy(blocks, projectors)
                yield start, _fold_into_lower_triangle(blocks)


def _fold_into_lower_triangle(blocks: Blocks) -> Blocks:
    """Move the blocks above the diagonal to their mirror positions, and transpose them in place."""
    rows, columns, values = blocks
    upper = rows < columns
    values[upper] = values[upper].transpose(0, 2, 1)
    return Blocks(np.maximum(rows, columns), np.minimum(rows, columns), values)


def _weight_by_accuracy(blocks: Blocks, projectors: _Projectors) -> Blocks:
    """Shift weight to the more accurate of the two integrals of a pair; the weights add up to two.

    The component of m across a flat cell has large charges that nearly cancel. They do so in the
    closed form of a source, but not in the quadrature over a target. So of two components of m, the
    one along the thinner direction counts twice as the source, and not at all as the target.
    """
    rows, columns, B = blocks
    target_long = projectors.long[rows]
    target_thin = projectors.thin[rows]
    source_long = projectors.long[columns]
    source_thin = projectors.thin[columns]
    weighted = B + B @ (source_thin - source_long) - (target_thin - target_long) @ B
    if target_long.any() and target_thin.any():
        # The line above shifts the weight between a longest and a thinnest direction twice.
        weighted -= target_long @ B @ source_thin - target_thin @ B @ source_long
    return Blocks(rows, columns, weighted)


def _anisotropy_projectors(magnet: MagnetMesh) -> _Projectors:
    """Find the longest and the thinnest direction of the cells around each vertex.

    They are eigenvectors of the sum of V ∇φ ∇φᵀ over those cells and their hat functions φ. Each
    eigenvalue goes as the inverse square of the cells' extent in its direction.
    """
    gradients = magnet.charge_densities  # the hats' gradients times −Ms, a factor that cancels
    of_cells = gradients.transpose(0, 2, 1) @ gradients * magnet.mesh.volumes()[:, None, None]
    entries = [
        np.bincount(magnet.cells.ravel(), entry.repeat(4), magnet.vertex_count)
        for entry in of_cells.reshape(-1, 9).T
    ]
    eigenvalues, eigenvectors = np.linalg.eigh(np.column_stack(entries).reshape(-1, 3, 3))
    eigenvalues = np.maximum(eigenvalues, _SMALLEST_EIGENVALUE * eigenvalues[:, 2:])
    extent_ratios = np.sqrt(eigenvalues[:, 1:] / eigenvalues[:, :-1])
    weights = np.log2(extent_ratios / _ANISOTROPY_THRESHOLD).clip(0, 1)

    def projector(weight: Floats, direction: Floats) -> Floats:
        return weight[:, None, None] * direction[:, :, None] * direction[:, None, :]

    return _Projectors(
        long=projector(weights[:, 0], eigenvectors[:, :, 0]),
        thin=projector(weights[:, 1], eigenvectors[:, :, 2]),
    )


def _sum_duplicates(parts: list[KeyedBlocks]) -> KeyedBlocks:
    """Return the sum of the blocks with each key, sorted by key."""
    keys, position = np.unique(np.concatenate([part.keys for part in parts]), return_inverse=True)
    count = len(position)
    summation = sparse.csc_array(
        (np.ones(count), position, np.arange(count + 1)), (len(keys), count)
    )
    return KeyedBlocks(keys, summation @ np.concatenate([part.values for part in parts]))
