"""Copies of a periodic cell side by side, to show a wave that is longer than the cell."""

from dataclasses import dataclass
from itertools import product
from math import ceil, pi

import numpy as np

from mellg.arrays import Complexes, Flags, Floats, Ints
from mellg.errors import InputError

_WAVELENGTHS = 2
_PER_WAVELENGTH = 24  # copies of a cell that is one element wide
_FEWEST, _MOST, _MOST_CELLS = 3, 48, 400_000
_MOST_ON_REQUEST = 4_000_000
_FAINT = 0.03  # of the largest amplitude


@dataclass(frozen=True)
class Body:
    """What is drawn."""

    points: Floats
    cells: Ints
    magnetic: Flags  # of each cell


@dataclass(frozen=True)
class Tiling:
    body: Body
    sources: Ints  # the node of the cell that each node copies
    phases: Complexes  # by which a wave there differs from that at its source


def _where_it_moves(cell: Body, axes: list[int], amplitude: Floats, depth: float) -> Flags:
    """Cuts a deep substrate off below a surface wave, but leaves at least `depth` of it."""
    kept, alive = np.ones(len(cell.cells), bool), amplitude >= _FAINT * amplitude.max()
    for axis in {0, 1, 2} - set(axes):
        x = cell.points[:, axis]
        spare = max(depth - float(np.ptp(x[alive])), 0.0)
        spans = x[cell.cells]
        kept &= spans.max(axis=1) >= x[alive].min() - spare
        kept &= spans.min(axis=1) <= x[alive].max() + spare
    return kept


def tiled(cell: Body, axes: list[int], k: Floats, amplitude: Floats, copies: int | None) -> Tiling:
    """About two wavelengths, or else `copies` cells along k. `axes` are the periodic ones.

    Along an axis where the cell is one element wide the envelope is constant, so the copies may
    have whatever width suits the wave.
    """
    low, size = cell.points.min(axis=0), np.ptp(cell.points, axis=0)
    places = (cell.points - low) / size
    span = float(_WAVELENGTHS * 2 * pi / np.linalg.norm(k) if k.any() else size.max())
    kept = _where_it_moves(cell, axes, amplitude, span / 2 if k.any() else span)
    counts, widths = np.ones(3, int), size.copy()
    for axis in axes:
        across = k.any() and not k[axis]
        narrow = (np.minimum(places[:, axis], 1 - places[:, axis]) < 1e-6).all()
        if narrow and not (copies and across):
            length = copies * size[axis] if copies else span if k[axis] else 0.4 * span
            counts[axis] = max(ceil(_PER_WAVELENGTH * abs(k[axis]) * length / (2 * pi)), 1)
            widths[axis] = length / counts[axis]
        elif across:
            counts[axis] = _FEWEST
        else:
            counts[axis] = copies or np.clip(round(span / size[axis]), _FEWEST, _MOST)
    while not copies and counts.prod() * kept.sum() > _MOST_CELLS and counts.max() > 2:
        counts[counts.argmax()] -= 1
    if copies and (total := int(counts.prod()) * int(kept.sum())) > _MOST_ON_REQUEST:
        cause = f"that would draw {total:,} tetrahedra, and the limit is {_MOST_ON_REQUEST:,}"
        raise InputError("cells", cause, "Ask for fewer.")

    nodes, cells = np.unique(cell.cells[kept], return_inverse=True)
    shifts = np.array(list(product(*map(range, counts))))
    every = (shifts[:, None] + places[nodes]).reshape(-1, 3)
    # Nodes that coincide become one, or the faces between the copies would count as surface.
    on_face = np.abs(every - every.round()) < 1e-6
    keys = np.where(on_face, every.round(), every).round(9) + 0.0
    _, first, merged = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    cells = len(nodes) * np.arange(len(shifts))[:, None, None] + cells.reshape(-1, 4)
    points, sources = low + every[first] * widths, nodes[first % len(nodes)]
    body = Body(points, merged[cells.reshape(-1, 4)], np.tile(cell.magnetic[kept], len(shifts)))
    return Tiling(body, sources, np.exp(-1j * (points - cell.points[sources]) @ k))
