"""Submeshes: some of the magnet's vertices, with the halo of cells that interact with them.

Where a submesh is cut off it has a false surface, but that lies beyond the cutoff from the chosen
vertices. Lengths are in units of the cutoff.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.mesh.data import MeshData
from mellg.mesh.topology import distinct
from mellg.physics.stray_field.geometry.magnet_mesh import Boxes, MagnetMesh, VertexLabels

_TILE_SIZE = 20_000  # vertices at most, whose tables for the near field take some 300 MB
_CHUNK_SIZE = 256  # consecutive vertices that a search skips together if they are far away
_GAIN_FROM_A_CUT = 3  # the factor by which cutting a small tile must lower its cost
_SMALLEST_PART = 8  # a cut leaves at least one in so many vertices on either side


class Submesh(NamedTuple):
    """A part of the magnet, and the ascending numbers that its vertices have in the whole."""

    magnet: MagnetMesh
    parent_vertices: Ints


class SubmeshExtractor:
    """Extracts submeshes, each in a time proportional to its own size and not to the magnet's."""

    def __init__(self, magnet: MagnetMesh) -> None:
        self._magnet = magnet
        # Each vertex's number in the submesh being built. Between two calls all are −1.
        self._new_number = np.full(magnet.vertex_count, -1)

    def with_halo(self, chosen: Ints, extra_rings: int = 0) -> Submesh:
        """Return the cells at all vertices within the cutoff of the `chosen` ones.

        `extra_rings` more layers of cells surround those. Cells and vertices keep their order.
        """
        magnet = self._magnet
        new_number = self._new_number
        nearby = [self._within_cutoff(tile) for tile in self.tiles(chosen)]
        frontier = distinct(np.concatenate([chosen, *nearby]))
        vertex_rings = [frontier]
        cell_rings = []
        for _ in range(extra_rings + 1):
            new_number[frontier] = 0  # marks them as found
            cell_rings.append(self._cells_around(frontier))
            corners = magnet.cells[cell_rings[-1]].ravel()
            frontier = distinct(corners[new_number[corners] < 0])
            vertex_rings.append(frontier)

        kept = np.sort(np.concatenate(vertex_rings))
        new_number[kept] = np.arange(len(kept))
        cells = new_number[magnet.cells[distinct(np.concatenate(cell_rings))]]
        new_number[kept] = -1
        part = MagnetMesh(
            mesh=MeshData(magnet.points[kept], cells),
            nodes=magnet.nodes[kept],
            Ms=magnet.Ms[kept],
            representative=np.arange(len(kept)),
            periods=magnet.periods,
            inherited_labels=VertexLabels(magnet.labels.body[kept], magnet.labels.misaligned[kept]),
        )
        return Submesh(part, kept)

    def tiles(self, chosen: Ints) -> Iterator[Ints]:
        """Yield these vertices in their order, in groups of bounded size that span no wide gap."""
        cut = self._best_cut(chosen)
        if cut is not None:
            yield from self.tiles(chosen[:cut])
            yield from self.tiles(chosen[cut:])
        elif len(chosen):
            yield chosen

    def _best_cut(self, chosen: Ints) -> int | None:
        """Return where to cut a sequence of vertices in two, or None if it should stay one tile.

        The cost of a tile is its number of vertices times the volume of its box with the halo.
        """
        count = len(chosen)
        if count <= min(_CHUNK_SIZE, _TILE_SIZE):
            return None
        low = self._magnet.supports.low[chosen]
        high = self._magnet.supports.high[chosen]
        sizes = np.arange(1, count + 1)
        prefix_costs = sizes * _cumulative_volumes(low, high)
        suffix_costs = (sizes * _cumulative_volumes(low[::-1], high[::-1]))[::-1]
        margin = count // _SMALLEST_PART
        costs = (prefix_costs[:-1] + suffix_costs[1:])[margin:-margin]
        uncut_cost = prefix_costs[-1]
        if count > _TILE_SIZE or costs.min() < uncut_cost / _GAIN_FROM_A_CUT:
            return margin + 1 + int(costs.argmin())
        return None

    @cached_property
    def _chunk_boxes(self) -> Boxes:
        """The bounding box of the supports in each chunk of consecutive vertices."""
        low, high = self._magnet.supports
        starts = np.arange(0, self._magnet.vertex_count, _CHUNK_SIZE)
        return Boxes(np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts))

    def _within_cutoff(self, tile: Ints) -> Ints:
        """Return the vertices whose supports meet the tile's bounding box, grown by the cutoff."""
        supports = self._magnet.supports
        halo_low = supports.low[tile].min(axis=0) - 1
        halo_high = supports.high[tile].max(axis=0) + 1

        def meets_halo(low: Floats, high: Floats) -> Bools:
            return ((high > halo_low) & (low < halo_high)).all(axis=1)

        starts = _CHUNK_SIZE * np.flatnonzero(meets_halo(*self._chunk_boxes))
        stops = np.minimum(starts + _CHUNK_SIZE, self._magnet.vertex_count)
        candidates = _concatenated_ranges(starts, stops)
        return candidates[meets_halo(supports.low[candidates], supports.high[candidates])]

    def _cells_around(self, vertices: Ints) -> Ints:
        """Return the cells that have any of these vertices, in ascending order."""
        start, corners = self._magnet.stars
        return distinct(corners[_concatenated_ranges(start[vertices], start[vertices + 1])] // 4)


def _concatenated_ranges(starts: Ints, stops: Ints) -> Ints:
    """Return the integers of every `range(start, stop)`, one range after another."""
    lengths = stops - starts
    return np.arange(lengths.sum()) + (stops - lengths.cumsum()).repeat(lengths)


def _cumulative_volumes(low: Floats, high: Floats) -> Floats:
    """Return for each n the volume of the box around the first n boxes, grown by the cutoff."""
    sides = np.maximum.accumulate(high) - np.minimum.accumulate(low)
    return (sides + 2).prod(axis=1)
