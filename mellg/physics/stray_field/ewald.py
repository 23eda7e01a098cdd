"""The matrix N of the stray field's energy, as the sum of a near field and a far field."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.physics.stray_field.cutoff import choose_cutoff
from mellg.physics.stray_field.far_field.grid import Axis, Resolution, grid_axes, grid_frame
from mellg.physics.stray_field.far_field.matrix import FarField
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh
from mellg.physics.stray_field.kernel import FAR_FIELD_COEFFICIENTS
from mellg.physics.stray_field.near_field.matrix import NearField
from mellg.runtime.machine import return_memory
from mellg.runtime.parallel import Comm

_SMALL_MAGNET = 600  # cells, up to which a finite magnet has only a near field
# In a small magnet, quadrature on parts no longer than this many cutoffs is affordable. It leaves a
# uniform film without spurious charges.
_SMALL_MAGNET_EDGE = 0.4
# The smallest tolerances that the compact storage of each field can meet.
_COMPACT_NEAR_FIELD_TOLERANCE = 1e-7
_COMPACT_FAR_FIELD_TOLERANCE = 1e-5
_NEAR_FIELD_SHARE = 0.85  # of the set-up's time, for reports of progress


@dataclass(frozen=True)
class EwaldSplit:
    """The choices, made once for the whole magnet, that divide its field into near and far."""

    frame: Floats  # whose columns are the directions of the grid's axes
    resolution: Resolution
    axes: list[Axis]  # of the grid; none if the near field covers the whole magnet
    storage_tolerance: float  # the relative error allowed in storing the two matrices


def plan_split(magnet: MagnetMesh, tolerance: float) -> tuple[EwaldSplit, MagnetMesh]:
    """Choose the cutoff and the grid for a `tolerance` on the energy, relative to Km V.

    Also return the magnet as `EwaldOperator` needs it: centred, in the frame of the grid, and in
    units of the cutoff. Its Ms² is multiplied by the cutoff cubed, which keeps its energy.
    """
    resolution = Resolution.for_tolerance(tolerance)
    frame = grid_frame(magnet.points, magnet.periods)
    magnet = magnet.transformed(frame, magnet.points - magnet.points.mean(axis=0))
    small = len(magnet.cells) <= _SMALL_MAGNET
    needs_grid = not small or magnet.periods.any()
    if needs_grid:
        cutoff = choose_cutoff(magnet, resolution)
    else:
        diameter = float(np.linalg.norm(np.ptp(magnet.points, axis=0)))
        cutoff = 2 * diameter
    magnet = replace(magnet.transformed(np.eye(3) / cutoff), Ms=magnet.Ms * cutoff**1.5)

    storage_tolerance = tolerance
    if small:
        storage_tolerance = 0.0  # compact storage would save no time
        longest_edge = min(resolution.longest_edge, _SMALL_MAGNET_EDGE)
        resolution = replace(resolution, longest_edge=longest_edge)
    axes: list[Axis] = []
    if needs_grid:
        axes = grid_axes(magnet, 1.0, resolution)
    return EwaldSplit(frame, resolution, axes, storage_tolerance), magnet


class EwaldOperator:
    """This rank's part of the symmetric matrix N, with which the energy is m·N m / 2.

    `magnet` is that of `plan_split`, or a submesh of it with the halo of the `owned` vertices. The
    set-up does not communicate, and calls `progress` with the fraction done.

    Attributes
    ----------
    frame
        The components of m are along its columns.
    vertices
        Those on which this rank's part acts, in ascending order.
    nbytes
        The memory of this rank's part.
    """

    def __init__(
        self,
        split: EwaldSplit,
        magnet: MagnetMesh,
        owned: Bools,
        comm: Comm,
        progress: Callable[[float], None] = lambda fraction: None,
    ) -> None:
        self.frame: Floats = split.frame
        far_coefficients = FAR_FIELD_COEFFICIENTS
        if not split.axes:  # the near field is then all of 1/r
            far_coefficients = np.zeros_like(FAR_FIELD_COEFFICIENTS)
        near = NearField(
            magnet,
            owned,
            far_coefficients,
            precise=split.storage_tolerance < _COMPACT_NEAR_FIELD_TOLERANCE,
            progress=lambda done: progress(_NEAR_FIELD_SHARE * done),
        )
        return_memory()
        self.vertices: Ints = near.vertices
        self.nbytes = near.nbytes
        self._m = np.zeros((len(self.vertices), 4))
        self._result = np.zeros((len(self.vertices), 4))
        self._products = [near.bind_product(self._m, self._result)]
        if split.axes:
            far = FarField(
                magnet,
                np.flatnonzero(owned),
                split.axes,
                comm,
                longest_edge=split.resolution.longest_edge,
                precise=split.storage_tolerance < _COMPACT_FAR_FIELD_TOLERANCE,
                progress=lambda done: progress(_NEAR_FIELD_SHARE + (1 - _NEAR_FIELD_SHARE) * done),
            )
            self._products.append(far.bind_product(self.vertices, self._m, self._result))
            self.nbytes += far.nbytes

    def apply(self, m: Floats) -> Floats:
        """Return this rank's contribution to N m, in an array that the next call overwrites.

        Both are padded fields on `vertices`, and the padding of m must be zero. Collective.
        """
        self._m[:] = m
        self._result.fill(0)
        for add_product in self._products:
            add_product()
        return self._result
