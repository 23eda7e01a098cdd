"""The smooth part of the energy: m puts charges on a grid, and feels their potential there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.runtime.native import bind
from mellg.runtime.parallel import Comm
from mellg.solvers.operators.stray.charges import Sites
from mellg.solvers.operators.stray.convolution import Convolution
from mellg.solvers.operators.stray.grid import MOST_ORDER, Axis
from mellg.solvers.operators.stray.near import PRODUCTS
from mellg.solvers.operators.stray.rules import cell_rule

_LANES = 4  # as in groups.h, like the next
_GROUP = np.dtype([("at", np.int32), ("weights", np.int16, (3, _LANES))])
_BATCH = 1024
_INSET = 1e-9  # of a support, which may end on a knot; no point of a rule lies so near its edge


@dataclass(frozen=True)
class Grid:
    axes: list[Axis]
    span: float  # the longest edge over which one rule spreads charges
    precise: bool  # whether a second set of weights holds what 16 bits round away


def _patches(sites: Sites, own: Ints, axes: list[Axis]) -> Ints:
    """One row a site, in the order of the C struct `Patch`."""
    low, high = (corner[own] for corner in sites.supports)
    inset = _INSET * (high - low)
    first, last = (
        np.column_stack([axis.interval(x) for axis, x in zip(axes, corner.T, strict=True)])
        for corner in (low + inset, high - inset)
    )
    return np.column_stack([own, first, last - first + [axis.order for axis in axes]])


def _box(patches: Ints, axes: list[Axis], comm: Comm) -> Ints:
    """The first points and the ends of the part of the grid that this rank holds."""
    sizes = np.array([axis.size for axis in axes])
    whole = np.array([axis.periodic or comm.size == 1 for axis in axes])
    high = (patches[:, 1:4] + patches[:, 4:]).max(axis=0, initial=0)
    low = np.minimum(patches[:, 1:4].min(axis=0, initial=sizes.max()), high)
    return np.array([np.where(whole, 0, low), np.where(whole, sizes, high)])


class FarField:
    """The product with Pᵀ K P, of which this rank holds the columns of P for its `own` sites."""

    def __init__(
        self, sites: Sites, own: Ints, grid: Grid, comm: Comm, progress: Callable[[float], None]
    ) -> None:
        mesh, rule, layers = sites.mesh, cell_rule(5), 1 + grid.precise
        patches = _patches(sites, own, grid.axes)
        low, high = box = _box(patches, grid.axes, comm)
        self._grid = np.zeros(high - low + [0, 0, _LANES - 1])
        if self._grid.size >= 2**31:
            raise MemoryError
        largest = int((patches[:, 4:] + [0, 0, MOST_ORDER]).prod(axis=1).max(initial=0))
        fill = bind(
            Path(__file__).with_suffix(".c"),
            "fill_patches",
            *(np.array([axis.table() for axis in grid.axes]), len(rule.weights)),
            *(np.column_stack([rule.points, rule.weights]), grid.span, mesh.points, mesh.cells),
            *(mesh.volumes() * sites.strength[mesh.cells[:, 0]], *sites.stars),
            *(np.zeros(3 * largest), low, np.array(self._grid.shape), layers),
        )
        self._batches = []
        for first in range(0, len(own), _BATCH):
            progress(first / len(own))
            batch = patches[first : first + _BATCH]
            room = layers * (batch[:, 4] * batch[:, 5] * (batch[:, 6] // _LANES + 1)).sum()
            groups, start = np.empty(room, _GROUP), np.zeros(layers * len(batch) + 1, np.int64)
            units = np.zeros((layers * len(batch), 4))
            fill(len(batch), batch, start, units, groups)
            rows = sites.same[batch[:, 0]].repeat(layers)
            self._batches.append((rows, start, units, groups[: start[-1]].copy()))
        self._convolve = Convolution(grid.axes, box, comm)
        stored = sum(array.nbytes for batch in self._batches for array in batch)
        self.nbytes = stored + self._grid.nbytes + self._convolve.nbytes

    def product(self, held: Ints, x: Floats, y: Floats) -> Callable[[], None]:
        """A collective function that adds the product with x to y, whose rows are `held` sites."""
        grid = self._grid
        stored = [(len(rows), held.searchsorted(rows), *rest) for rows, *rest in self._batches]
        steps: list[Callable[[], object]] = [
            partial(grid.fill, 0),
            *(bind(PRODUCTS, "spread", *batch, grid, x) for batch in stored),
            partial(self._convolve, grid),
            *(bind(PRODUCTS, "gather", *batch, grid, y) for batch in stored),
        ]

        def add() -> None:
            for step in steps:
                step()

        return add
