"""Divide layers into slabs one cell thick."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.case.mesh import Layer, Mesh
from mellg.mesh.data import Group
from mellg.mesh.limits import check_cell_count


def divisions(length: float, cell_size: float) -> float:
    """How many cells span a length. A float, so that an absurd count can still be refused."""
    return max(1.0, float(np.ceil(length / cell_size - 1e-9)))


def graded_divisions(length: float, finest: float, grading: float) -> float:
    """How many cells span a length if they grow from `finest` to `grading` times that."""
    growth = max(grading, 1 / grading)
    if growth < 1 + 1e-9:
        return divisions(length, finest)
    if length <= finest * (1 + growth):
        return 2.0
    ratio = (length - finest) / (length - growth * finest)  # of neighbours, by the geometric sum
    return 1 + divisions(np.log(growth), max(np.log(ratio), 1e-300))


@dataclass(frozen=True)
class Stack:
    """Layers from z = 0 up. A body without layers has one thickness and no labels."""

    labels: tuple[str, ...]
    thicknesses: tuple[float, ...]
    counts: tuple[float, ...]
    gradings: tuple[float, ...]  # each layer's lowest slab over its highest

    def levels(self) -> Floats:
        """The heights of the planes of nodes."""
        tops = np.cumsum(self.thicknesses)
        spans = zip([0.0, *tops[:-1]], tops, map(int, self.counts), self.gradings, strict=True)
        return np.concatenate([[0.0], *(_spaced(*span)[1:] for span in spans)])

    def with_middle_plane(self) -> Stack:
        """If the layers mirror each other, the middle one gets an even number of slabs."""
        middle, single = divmod(len(self.counts), 2)
        if not single or not np.allclose(self.thicknesses, self.thicknesses[::-1], 1e-9, 0):
            return self
        counts = list(self.counts)
        counts[middle] += counts[middle] % 2
        return replace(self, counts=tuple(counts))

    def regions(self, cells_per_slab: int) -> tuple[Group, ...]:
        """One region per label, for cells that are numbered slab by slab."""
        counts = [int(count) * cells_per_slab for count in self.counts]
        return labelled_regions(self.labels, np.repeat(np.arange(len(counts)), counts))


def stack_of(spec: Mesh) -> Stack:
    """The layers of a box or cylinder."""
    height = spec.size[2] if spec.size else spec.height
    assert height and spec.cell_size
    upwards = spec.cell_size[2]
    layers = spec.layers or [Layer(region="all", thickness=height)]
    counts = [x.cells or graded_divisions(x.thickness, upwards, x.grading) for x in layers]
    check_cell_count(sum(counts))
    return Stack(
        tuple(str(layer.region) for layer in spec.layers),
        tuple(layer.thickness for layer in layers),
        tuple(counts),
        tuple(layer.grading for layer in layers),
    )


def labelled_regions(labels: Sequence[str], owners: Ints) -> tuple[Group, ...]:
    """One region for each label that some cell has. `owners` is each cell's place in `labels`."""
    folded = [label.casefold() for label in labels]
    # Automatic tags could be mistaken for numbers that the user chose.
    numbered = any(label.isdecimal() for label in folded)
    regions: list[Group] = []
    for key in dict.fromkeys(folded):
        cells = np.flatnonzero(np.array([other == key for other in folded])[owners])
        if len(cells) and key.isdecimal():
            regions.append(Group(None, int(key), cells))
        elif len(cells):
            tag = None if numbered else len(regions) + 1
            regions.append(Group(labels[folded.index(key)], tag, cells))
    return tuple(regions)


def _spaced(bottom: float, top: float, count: int, grading: float) -> Floats:
    if grading == 1:
        return np.linspace(bottom, top, count + 1)
    heights = np.cumsum([0, *np.geomspace(grading, 1, count)])
    return np.interp(heights, [0, heights[-1]], [bottom, top])
