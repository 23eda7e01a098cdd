"""Copies of a periodic cell side by side, to show a wave that is longer than the cell."""

from dataclasses import dataclass
from itertools import product
from math import ceil, pi
from typing import NamedTuple

import numpy as np

from mellg.arrays import Bools, Complexes, Floats, Ints
from mellg.errors import InputError
from mellg.output.pictures.fields.sequence import DrawnBody

_WAVELENGTHS = 2  # that are shown by default
_COPIES_PER_WAVELENGTH = 24  # of a cell that is one element wide
_TRANSVERSE_WIDTH = 0.4  # of such a cell across the wave, relative to the length that is shown
_MIN_COPIES = 3  # along one axis, by default
_MAX_COPIES = 48
_MAX_DEFAULT_TETRAHEDRA = 400_000
_MAX_REQUESTED_TETRAHEDRA = 4_000_000
_NEGLIGIBLE_AMPLITUDE = 0.03  # relative to the largest
_FACE_TOLERANCE = 1e-6  # a node this near a face of the cell, relative to its size, is on it


@dataclass(frozen=True)
class Tiling:
    """A body made of copies of a periodic cell, and how a Bloch wave continues over it."""

    body: DrawnBody
    sources: Ints  # for each node, the node of the cell that it copies
    phases: Complexes  # for each node, exp(−i k·d), where d is its offset from that source

    def extend(self, amplitudes: Complexes) -> Complexes:
        """Continue the amplitudes (nodes, 3) of a Bloch wave from the cell to all its copies."""
        return amplitudes[self.sources] * self.phases[:, None]


class _Layout(NamedTuple):
    """How many copies of the cell lie along x, y and z, and their widths in metres."""

    counts: Ints
    widths: Floats


def _fractional_coordinates(cell: DrawnBody) -> Floats:
    """Return the nodes' coordinates, scaled so that the cell's bounding box is the unit cube."""
    return (cell.points - cell.points.min(axis=0)) / np.ptp(cell.points, axis=0)


def _tetrahedra_near_wave(
    cell: DrawnBody, axes: list[int], amplitude: Floats, depth: float
) -> Bools:
    """Flag the tetrahedra to draw, so that a deep substrate is cut off below a surface wave.

    Along each axis that is not among the periodic `axes`, they cover the range in which the
    amplitude is not negligible. If that is thinner than `depth`, both its ends are extended by
    the difference.
    """
    moving = amplitude >= _NEGLIGIBLE_AMPLITUDE * amplitude.max()
    kept = np.ones(len(cell.cells), bool)
    for axis in {0, 1, 2} - set(axes):
        x = cell.points[:, axis]
        margin = max(depth - float(np.ptp(x[moving])), 0.0)
        corners = x[cell.cells]
        kept &= corners.max(axis=1) >= x[moving].min() - margin
        kept &= corners.min(axis=1) <= x[moving].max() + margin
    return kept


def _is_one_element_wide(cell: DrawnBody, axis: int) -> bool:
    """Return whether every node lies on one of the cell's two faces normal to this axis."""
    x = _fractional_coordinates(cell)[:, axis]
    return bool((np.minimum(x, 1 - x) < _FACE_TOLERANCE).all())


def _plan_layout(
    cell: DrawnBody, axes: list[int], k: Floats, span: float, copies: int | None
) -> _Layout:
    """Lay out `copies` cells along the wave, or by default enough for the length `span`.

    Along an axis where the cell is one element wide, the wave's envelope is constant. The copies
    there may have whatever width resolves the wave.
    """
    size = np.ptp(cell.points, axis=0)
    counts = np.ones(3, int)
    widths = size.copy()
    for axis in axes:
        is_transverse = k.any() and not k[axis]
        keeps_true_width = copies and is_transverse
        if _is_one_element_wide(cell, axis) and not keeps_true_width:
            if copies:
                length = copies * size[axis]
            elif k[axis]:
                length = span
            else:
                length = _TRANSVERSE_WIDTH * span
            counts[axis] = max(ceil(_COPIES_PER_WAVELENGTH * abs(k[axis]) * length / (2 * pi)), 1)
            widths[axis] = length / counts[axis]
        elif is_transverse:
            counts[axis] = _MIN_COPIES
        elif copies:
            counts[axis] = copies
        else:
            counts[axis] = np.clip(round(span / size[axis]), _MIN_COPIES, _MAX_COPIES)
    return _Layout(counts, widths)


def _reduce_to_budget(layout: _Layout, tetrahedra: int) -> _Layout:
    """Drop copies, of so many tetrahedra each, from the longest rows until they draw quickly."""
    counts = layout.counts.copy()
    while counts.prod() * tetrahedra > _MAX_DEFAULT_TETRAHEDRA and counts.max() > 2:
        counts[counts.argmax()] -= 1
    return _Layout(counts, layout.widths)


def _refuse_too_many(layout: _Layout, tetrahedra: int) -> None:
    """Refuse a requested layout whose copies, of so many tetrahedra each, cannot be drawn."""
    total = int(layout.counts.prod()) * tetrahedra
    if total > _MAX_REQUESTED_TETRAHEDRA:
        cause = f"that would draw {total:,} tetrahedra, and the limit is "
        raise InputError("cells", f"{cause}{_MAX_REQUESTED_TETRAHEDRA:,}", "Ask for fewer.")


def _merge_coincident_nodes(positions: Floats) -> tuple[Ints, Ints]:
    """Return the index of the first node at each distinct position, and each node's new number.

    The positions are in units of the cell, so that its copies meet at whole numbers.
    """
    on_face = np.abs(positions - positions.round()) < _FACE_TOLERANCE
    snapped = np.where(on_face, positions.round(), positions)
    keys = snapped.round(9) + 0.0  # adding zero turns −0 into 0
    _, first, new_numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, new_numbers


def _replicate(cell: DrawnBody, kept: Bools, layout: _Layout, k: Floats) -> Tiling:
    """Join copies of the `kept` tetrahedra of the cell into one body."""
    nodes, local_cells = np.unique(cell.cells[kept], return_inverse=True)
    offsets = np.array(list(product(*map(range, layout.counts))))  # (copies, 3), in cells
    positions = (offsets[:, None] + _fractional_coordinates(cell)[nodes]).reshape(-1, 3)
    first_node_of_copy = len(nodes) * np.arange(len(offsets))
    cells = (first_node_of_copy[:, None, None] + local_cells.reshape(-1, 4)).reshape(-1, 4)
    # Without merging, the faces between the copies would count as surface.
    distinct, new_numbers = _merge_coincident_nodes(positions)
    points = cell.points.min(axis=0) + positions[distinct] * layout.widths
    body = DrawnBody(points, new_numbers[cells], np.tile(cell.magnetic[kept], len(offsets)))
    sources = nodes[distinct % len(nodes)]
    return Tiling(body, sources, np.exp(-1j * (points - cell.points[sources]) @ k))


def tile_periodic_cell(
    cell: DrawnBody, axes: list[int], k: Floats, amplitude: Floats, copies: int | None
) -> Tiling:
    """Repeat a cell along its periodic `axes`: `copies` times along k, or over two wavelengths.

    `k` is the wave vector in rad/m. `amplitude` is the size of the motion at each node, by which
    the still parts of the cell are left out.
    """
    if k.any():
        span = float(_WAVELENGTHS * 2 * pi / np.linalg.norm(k))
        depth = span / _WAVELENGTHS
    else:
        span = float(np.ptp(cell.points, axis=0).max())
        depth = span
    kept = _tetrahedra_near_wave(cell, axes, amplitude, depth)
    layout = _plan_layout(cell, axes, k, span, copies)
    if copies:
        _refuse_too_many(layout, int(kept.sum()))
    else:
        layout = _reduce_to_budget(layout, int(kept.sum()))
    return _replicate(cell, kept, layout, k)
