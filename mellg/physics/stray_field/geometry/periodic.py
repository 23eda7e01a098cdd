"""The magnet of a periodic cell, and its periodic images."""

from dataclasses import replace

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh

# The magnet with its images is refused if it exceeds both of these.
_MAX_CELLS = 2_000_000
_MAX_COPIES_PER_CELL = 200


def periodic_cell(magnet: MagnetMesh, rows: Ints, periods: Floats) -> MagnetMesh:
    """Return the magnet as a cell that repeats with these `periods`, which are zero where open.

    `rows` has each vertex's row in a field. Vertices with the same row and the same Ms are periodic
    images of each other.

    Along an invariant axis the width has no effect, so the cell is stretched until its elements
    have an aspect ratio near one. Ms² is divided by the stretch, which keeps the cell's energy.
    """
    keys = np.column_stack([rows, magnet.Ms])
    _, first_with_key, key = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    magnet = replace(magnet, representative=first_with_key[key.ravel()], periods=periods)
    # Mesh files round coordinates, so the images are put at exactly whole periods.
    points = magnet.points[magnet.representative] + magnet.period_offsets * periods

    invariant = magnet.invariant_axes
    width = 1.0
    if not invariant.all():
        cell_extents = np.ptp(points[magnet.cells], axis=1)[:, ~invariant]
        width = np.median(cell_extents.max(axis=1))
    stretch = np.ones(3)
    stretch[invariant] = width / periods[invariant]
    stretched = magnet.transformed(np.diag(stretch), points)
    return replace(stretched, Ms=magnet.Ms / stretch.prod() ** 0.5)


def with_images(magnet: MagnetMesh, owned: Bools) -> tuple[MagnetMesh, Bools]:
    """Return the magnet joined to its images within the cutoff, and the vertices owned there.

    Lengths are in units of the cutoff. The result is not periodic, and has no surface where two
    images meet. Its `representative` gives the vertices of the original `magnet`.

    Of each `owned` representative only the unshifted copy stays owned. The vertices have the same
    order in every image, so exactly one copy of each element has its first vertex owned.
    """
    if not magnet.periods.any():
        return magnet, owned
    cells, cell_shifts = _cell_images(magnet)
    corners = magnet.cells[cells]
    corner_shifts = (magnet.period_offsets[corners] + cell_shifts[:, None]).reshape(-1, 3)

    # A key encodes a representative and a shift. Corners with equal keys become one vertex.
    lowest_shift = corner_shifts.min(axis=0)
    shift_counts = np.ptp(corner_shifts, axis=0) + 1
    key_shape = (magnet.vertex_count, *shift_counts)
    corner_keys = np.ravel_multi_index(
        (magnet.representative[corners].ravel(), *(corner_shifts - lowest_shift).T), key_shape
    )
    keys, vertex_of_corner = np.unique(corner_keys, return_inverse=True)
    representative, *shift_indices = np.unravel_index(keys, key_shape)
    shifts = np.column_stack(shift_indices) + lowest_shift

    # With the node in place of the representative, equal keys mean the same node.
    node_keys = keys + (magnet.nodes[representative] - representative) * np.prod(shift_counts)
    _, nodes = np.unique(node_keys, return_inverse=True)
    points = magnet.points[representative] + shifts * magnet.periods
    joined = MagnetMesh(
        mesh=MeshData(points, vertex_of_corner.reshape(-1, 4)),
        nodes=nodes,
        Ms=magnet.Ms[representative],
        representative=representative,
        periods=np.zeros(3),
    )
    return joined, owned[representative] & ~shifts.any(axis=1)


def _cell_images(magnet: MagnetMesh) -> tuple[Ints, Ints]:
    """Return the cells that are near the magnet once shifted, and those shifts in periods.

    A cell is listed once for each such shift. Near means within the cutoff plus two cells' widths,
    which completes the support of the vertices at both ends of an interaction.
    """
    corners = magnet.points[magnet.cells]
    low = corners.min(axis=1)
    high = corners.max(axis=1)
    margin = 1 + 2 * (high - low).max(axis=0)
    periodic = magnet.periods > 0
    periods = magnet.periods[periodic]
    first_shift = np.zeros((len(corners), 3), np.int64)
    last_shift = np.zeros((len(corners), 3), np.int64)
    first_shift[:, periodic] = np.ceil((low.min(axis=0) - margin - high)[:, periodic] / periods)
    last_shift[:, periodic] = np.floor((high.max(axis=0) + margin - low)[:, periodic] / periods)
    shift_counts = last_shift - first_shift + 1
    copies = shift_counts.prod(axis=1)
    if copies.sum() > max(_MAX_CELLS, _MAX_COPIES_PER_CELL * len(corners)):
        raise InputError(
            "mesh.periodic",
            "the cell is too narrow beside the length of its elements for the stray field",
            "Make it one element wide, or its elements shorter.",
        )

    cells = np.arange(len(corners)).repeat(copies)
    # The number of a copy among those of its cell has a digit for the shift along each axis.
    copy_number = np.arange(len(cells)) - cells.searchsorted(cells)
    shifts = first_shift[cells]
    for axis in range(3):
        copy_number, digit = np.divmod(copy_number, shift_counts[cells, axis])
        shifts[:, axis] += digit
    return cells, shifts
