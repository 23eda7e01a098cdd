"""Divide the layers of a box or cylinder into slabs one cell thick, and label their regions.

Counts of cells are floats here, so that an absurd count can be refused before it overflows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.case.tables.mesh import Layer, Mesh
from mellg.mesh.data import Group
from mellg.mesh.limits import check_cell_count

_ROUNDING = 1e-9  # the relative difference below which two lengths or ratios count as equal


def divisions(length: float, cell_size: float) -> float:
    """Return how many cells of at most `cell_size` span a length: at least one."""
    return max(1.0, float(np.ceil(length / cell_size - _ROUNDING)))


def graded_divisions(length: float, finest: float, grading: float) -> float:
    """Return how many cells span a length, in geometric progression from the size `finest`.

    The largest cell is g = max(grading, 1 / grading) times the finest, h. With the ratio r between
    neighbours, n cells have g = rⁿ⁻¹ and sum to length = h (g r − 1) / (r − 1), which gives r.
    """
    growth = max(grading, 1 / grading)
    if growth < 1 + _ROUNDING:
        return divisions(length, finest)
    if length <= finest * (1 + growth):
        return 2.0
    ratio = (length - finest) / (length - growth * finest)
    log_ratio = max(np.log(ratio), 1e-300)  # the ratio may round to 1
    return 1 + divisions(np.log(growth), log_ratio)


@dataclass(frozen=True)
class Stack:
    """Layers from z = 0 up. A body without layers has one thickness and no labels.

    Attributes
    ----------
    labels
        The name or number of each layer's region.
    thicknesses
        The thickness of each layer, in metres.
    counts
        The number of slabs in each layer.
    gradings
        The thickness of each layer's lowest slab over that of its highest.
    """

    labels: tuple[str, ...]
    thicknesses: tuple[float, ...]
    counts: tuple[float, ...]
    gradings: tuple[float, ...]

    def levels(self) -> Floats:
        """Return the heights of all planes of nodes, from z = 0 to the top."""
        tops = np.cumsum(self.thicknesses)
        levels: list[Floats] = [np.zeros(1)]
        bottom = 0.0
        for top, count, grading in zip(tops, self.counts, self.gradings, strict=True):
            levels.append(_geometric_levels(bottom, top, int(count), grading)[1:])
            bottom = top
        return np.concatenate(levels)

    def with_middle_plane(self) -> Stack:
        """Return the stack with an even number of slabs in its middle layer, if it is symmetric.

        A stack with no middle layer, or whose thicknesses do not mirror each other, is unchanged.
        """
        has_middle_layer = len(self.counts) % 2 == 1
        is_symmetric = np.allclose(self.thicknesses, self.thicknesses[::-1], rtol=_ROUNDING, atol=0)
        if not (has_middle_layer and is_symmetric):
            return self
        counts = list(self.counts)
        middle = len(counts) // 2
        counts[middle] += counts[middle] % 2
        return replace(self, counts=tuple(counts))

    def regions(self, cells_per_slab: int) -> tuple[Group, ...]:
        """Return one region for each label, for cells that are numbered slab by slab."""
        cell_counts = [int(count) * cells_per_slab for count in self.counts]
        layer_of_cell = np.repeat(np.arange(len(cell_counts)), cell_counts)
        return labelled_regions(self.labels, layer_of_cell)


def layer_stack(spec: Mesh) -> Stack:
    """Return the layers of the box or cylinder that a [mesh] table describes."""
    height = spec.size[2] if spec.size else spec.height
    assert height and spec.cell_size
    vertical_size = spec.cell_size[2]
    layers = spec.layers or [Layer(region="all", thickness=height)]
    counts = [
        layer.cells or graded_divisions(layer.thickness, vertical_size, layer.grading)
        for layer in layers
    ]
    check_cell_count(sum(counts))
    return Stack(
        labels=tuple(str(layer.region) for layer in spec.layers),
        thicknesses=tuple(layer.thickness for layer in layers),
        counts=tuple(counts),
        gradings=tuple(layer.grading for layer in layers),
    )


def labelled_regions(labels: Sequence[str], owners: Ints) -> tuple[Group, ...]:
    """Return one region for each label that some cell has, ignoring letter case.

    `owners` holds each cell's index in `labels`. A label of digits is a tag, and any other a name.
    Names are also tagged 1, 2, … unless some label is a tag, with which those could be confused.
    """
    keys = [label.casefold() for label in labels]
    has_explicit_tags = any(key.isdecimal() for key in keys)
    regions: list[Group] = []
    for key in dict.fromkeys(keys):
        label_matches = np.array([other == key for other in keys])
        cells = np.flatnonzero(label_matches[owners])
        if not len(cells):
            continue
        name = labels[keys.index(key)]
        if key.isdecimal():
            regions.append(Group(None, int(key), cells))
        elif has_explicit_tags:
            regions.append(Group(name, None, cells))
        else:
            regions.append(Group(name, len(regions) + 1, cells))
    return tuple(regions)


def _geometric_levels(bottom: float, top: float, count: int, grading: float) -> Floats:
    """Return the bounds of `count` slabs, the lowest `grading` times as thick as the highest."""
    if grading == 1:
        return np.linspace(bottom, top, count + 1)
    heights = np.cumsum([0, *np.geomspace(grading, 1, count)])
    return np.interp(heights, [0, heights[-1]], [bottom, top])
