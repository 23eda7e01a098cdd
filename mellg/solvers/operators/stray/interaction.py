"""The energy of the charges of a piecewise linear magnetisation, as a symmetric matrix."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mellg.arrays import Flags, Floats
from mellg.runtime.machine import return_memory
from mellg.runtime.parallel import Comm
from mellg.solvers.operators.stray.charges import Sites
from mellg.solvers.operators.stray.far import FarField, Grid
from mellg.solvers.operators.stray.grid import (
    Axis,
    Resolution,
    choose_reach,
    grid_axes,
    grid_frame,
)
from mellg.solvers.operators.stray.kernel import SOFTENING
from mellg.solvers.operators.stray.near import NearField

_FEW_CELLS = 600  # up to which every pair of a finite magnet is integrated, with no grid
_FINE_SPAN = 0.4
# The tolerances that 32 bits for the near part and 16 bits for the smooth part can meet.
_SINGLE_PRECISION, _HALF_PRECISION = 1e-7, 1e-5
_NEAR_SHARE = 0.85  # of the set-up's time


@dataclass(frozen=True)
class Split:
    """How the potential of the whole magnet is divided into a near and a smooth part."""

    frame: Floats
    resolution: Resolution
    axes: list[Axis]  # of the grid. Without them the near part is all.
    tolerance: float  # zero where the magnet is so small that no digit is worth saving

    @classmethod
    def of(cls, sites: Sites, tolerance: float) -> tuple[Split, Sites]:
        """Also returns the sites in the frame, and in units of the reach."""
        points, resolution = sites.mesh.points, Resolution.of(tolerance)
        frame = grid_frame(points, sites.periods)
        sites = sites.mapped(frame, points - points.mean(axis=0))
        few = len(sites.mesh.cells) <= _FEW_CELLS
        direct = few and not sites.periods.any()
        if direct:
            reach = 2 * float(np.linalg.norm(np.ptp(sites.mesh.points, axis=0)))
        else:
            reach = choose_reach(sites, resolution)
        if few:  # can afford the quadrature that leaves a uniform film without charges
            resolution = replace(resolution, span=min(resolution.span, _FINE_SPAN))
        # The volume that the new unit takes away is put into Ms².
        sites = replace(sites.mapped(np.eye(3) / reach), strength=sites.strength * reach**1.5)
        axes = [] if direct else grid_axes(sites, 1.0, resolution)
        return cls(frame, resolution, axes, 0.0 if few else tolerance), sites


class Interaction:
    """E = m·N m / 2, for the components of m along the columns of `frame`.

    Each rank passes the sites around those that it owns. Nothing is communicated until `apply`.
    Fields have four numbers a site, of which the last is zero in m and ignored in N m.
    """

    def __init__(
        self,
        split: Split,
        sites: Sites,
        own: Flags,
        comm: Comm,
        progress: Callable[[float], None] = lambda fraction: None,
    ) -> None:
        self.frame, softening = split.frame, SOFTENING if split.axes else 0 * SOFTENING
        precise = split.tolerance < _SINGLE_PRECISION
        near = NearField(sites, own, softening, precise, lambda done: progress(_NEAR_SHARE * done))
        return_memory()
        self.held, self.nbytes = near.sites, near.nbytes
        self._m, self._result = np.zeros((2, len(self.held), 4))
        self._parts = [near.product(self._m, self._result)]
        if split.axes:
            far = FarField(
                sites,
                np.flatnonzero(own),
                Grid(split.axes, split.resolution.span, split.tolerance < _HALF_PRECISION),
                comm,
                lambda done: progress(_NEAR_SHARE + (1 - _NEAR_SHARE) * done),
            )
            self._parts.append(far.product(self.held, self._m, self._result))
            self.nbytes += far.nbytes

    def apply(self, m: Floats) -> Floats:
        """This rank's part of N m at its `held` sites, until the next call. Collective."""
        self._m[:] = m
        self._result.fill(0)
        for add in self._parts:
            add()
        return self._result
