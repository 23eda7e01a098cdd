"""The far field's matrix Pᵀ K P, where P spreads the charges of m onto the grid, and K convolves.

A vertex's *stencil* is its three columns of P: the charges that each component of its m puts on the
grid points nearby.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.physics.stray_field.far_field.convolution import PRODUCT_LOOPS, Convolution
from mellg.physics.stray_field.far_field.grid import MAX_ORDER, Axis, GridBox
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh
from mellg.physics.stray_field.quadrature import cell_rule
from mellg.runtime.native import bind
from mellg.runtime.parallel import Comm

_STENCIL_LOOPS = Path(__file__).with_name("stencils.c")
# The C structs `Segment` of stencils.h and `StencilBox` of stencils.c.
_SEGMENT_POINTS = 4
_SEGMENT = np.dtype([("first_point", np.int32), ("weights", np.int16, (3, _SEGMENT_POINTS))])
_STENCIL_BOX = np.dtype([("vertex", np.int64), ("first", np.int64, 3), ("size", np.int64, 3)])

_BATCH_SIZE = 1024  # vertices whose stencils are computed and stored together
# A support may end exactly on a knot, so it is shrunk by this fraction before its intervals are
# found. No quadrature point lies so near to its edge.
_INSET = 1e-9


class _Stencils(NamedTuple):
    """A batch of stencils, in the layout of STENCILS in product.c."""

    vertices: Ints
    start: Ints
    scales: Floats
    segments: np.ndarray


class FarField:
    """The far field's matrix, of which this rank holds the stencils of its `owned` vertices.

    For the quadrature of the charges, cells are bisected until no edge exceeds `longest_edge`. If
    the matrix is `precise`, each vertex has a second stencil for what 16 bits lose of the first.
    `progress` is called with the fraction done. `nbytes` is the memory taken.
    """

    def __init__(
        self,
        magnet: MagnetMesh,
        owned: Ints,
        axes: list[Axis],
        comm: Comm,
        *,
        longest_edge: float,
        precise: bool,
        progress: Callable[[float], None],
    ) -> None:
        boxes = _stencil_boxes(magnet, owned, axes)
        local_box = _local_box(boxes, axes, comm)
        # A segment that starts at the last point of a line reaches past it.
        self._grid = np.zeros(local_box.end - local_box.first + [0, 0, _SEGMENT_POINTS - 1])
        if self._grid.size > np.iinfo(_SEGMENT["first_point"]).max:
            raise MemoryError
        stencils_per_vertex = 2 if precise else 1

        # These are the groups of arguments of `compute_stencils`, which documents them.
        rule = cell_rule(5)
        quadrature = (len(rule.weights), np.column_stack([rule.points, rule.weights]), longest_edge)
        moments = magnet.mesh.volumes() * magnet.Ms[magnet.cells[:, 0]]
        mesh = (magnet.points, magnet.cells, moments, *magnet.stars)
        largest_box = (boxes["size"] + [0, 0, MAX_ORDER]).prod(axis=1).max(initial=0)
        scratch = np.zeros(3 * largest_box)
        local_grid = (local_box.first, np.array(self._grid.shape))
        axis_structs = np.array([axis.as_struct() for axis in axes])
        compute = bind(
            _STENCIL_LOOPS,
            "compute_stencils",
            axis_structs,
            *quadrature,
            *mesh,
            scratch,
            *local_grid,
        )

        self._batches: list[_Stencils] = []
        for first in range(0, len(owned), _BATCH_SIZE):
            progress(first / len(owned))
            batch = boxes[first : first + _BATCH_SIZE]
            self._batches.append(_compute_batch(compute, magnet, batch, stencils_per_vertex))
        self._convolve = Convolution(axes, local_box, comm)
        stencil_bytes = sum(array.nbytes for batch in self._batches for array in batch)
        self.nbytes = stencil_bytes + self._grid.nbytes + self._convolve.nbytes

    def bind_product(self, vertices: Ints, x: Floats, y: Floats) -> Callable[[], None]:
        """Return a collective function that adds the matrix times x to y.

        Both are padded fields on these `vertices`, which ascend and include the owned ones.
        """
        grid = self._grid
        spreading = []
        gathering = []
        for batch in self._batches:
            rows = vertices.searchsorted(batch.vertices)
            stencils = (len(rows), rows, batch.start, batch.scales, batch.segments)
            spreading.append(bind(PRODUCT_LOOPS, "spread", *stencils, grid, x))
            gathering.append(bind(PRODUCT_LOOPS, "gather", *stencils, grid, y))
        convolve = partial(self._convolve, grid)

        def add_product() -> None:
            grid.fill(0)
            for spread in spreading:
                spread()
            convolve()
            for gather in gathering:
                gather()

        return add_product


def _stencil_boxes(magnet: MagnetMesh, vertices: Ints, axes: list[Axis]) -> np.ndarray:
    """Return a `StencilBox` for each vertex: the grid points whose functions meet its support."""
    low = magnet.supports.low[vertices]
    high = magnet.supports.high[vertices]
    inset = _INSET * (high - low)
    low += inset
    high -= inset
    boxes = np.zeros(len(vertices), _STENCIL_BOX)
    boxes["vertex"] = vertices
    for along, axis in enumerate(axes):
        first = axis.interval_of(low[:, along])
        last = axis.interval_of(high[:, along])
        boxes["first"][:, along] = first
        boxes["size"][:, along] = last - first + axis.order
    return boxes


def _local_box(boxes: np.ndarray, axes: list[Axis], comm: Comm) -> GridBox:
    """Return the part of the grid that this rank holds, which encloses its stencils' `boxes`.

    It spans the whole of a periodic axis, and on a single rank the whole of every axis.
    """
    sizes = np.array([axis.size for axis in axes])
    end = (boxes["first"] + boxes["size"]).max(axis=0, initial=0)
    first = np.minimum(boxes["first"].min(axis=0, initial=sizes.max()), end)
    whole = np.array([axis.periodic or comm.size == 1 for axis in axes])
    return GridBox(np.where(whole, 0, first), np.where(whole, sizes, end))


def _compute_batch(
    compute: Callable[..., float], magnet: MagnetMesh, boxes: np.ndarray, per_vertex: int
) -> _Stencils:
    """Return `per_vertex` stencils for each of the `boxes`, by the bound `compute_stencils`."""
    planes, lines, points = boxes["size"].T
    most_segments = per_vertex * (planes * lines * (points // _SEGMENT_POINTS + 1)).sum()
    count = per_vertex * len(boxes)
    start = np.zeros(count + 1, np.int64)
    scales = np.zeros((count, 4))
    segments = np.empty(most_segments, _SEGMENT)
    compute(per_vertex, len(boxes), boxes, start, scales, segments)
    vertices = magnet.representative[boxes["vertex"]].repeat(per_vertex)
    return _Stencils(vertices, start, scales, segments[: start[-1]].copy())
