"""The grid that carries the far field: its orientation, its spacing and its basis functions."""

from dataclasses import dataclass
from math import ceil, comb, factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polypow
from scipy.fft import next_fast_len

from mellg.arrays import Floats, Ints
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh

MAX_ORDER = 8  # as in stencils.c
_MIN_WIDTH = 0.015  # in cutoffs; a thinner grid would take differences of nearly equal numbers
_ROUNDING = 1e-6  # of a number of intervals, which must not add another


@dataclass(frozen=True)
class Resolution:
    """How finely the grid resolves the far field. Lengths are in units of the cutoff."""

    order: int  # of the B-splines, which is even and one more than their degree
    steps_per_cutoff: float
    longest_edge: float  # beyond which a cell is bisected, for the quadrature of its charges
    thin_widths: tuple[float, ...]  # of the thickest body that 2, 3, ... Lagrange points resolve

    @classmethod
    def for_tolerance(cls, tolerance: float) -> Resolution:
        """Return the resolution whose error in the energy is about `tolerance` times Km V."""
        if tolerance >= 1e-2:
            return cls(4, 3.0, 0.99, (0.04, 0.4, 0.6))
        if tolerance >= 1e-3:
            return cls(4, 4.0, 0.99, (0.04, 0.4, 0.6))
        if tolerance >= 1e-5:
            return cls(6, 4.0, 0.99, (_MIN_WIDTH, 0.27, 0.38, 0.75, 1.0))
        if tolerance >= 1e-6:
            return cls(6, 6.0, 0.6, (0.0, 0.1, 0.2, 0.4, 0.5))
        return cls(8, 8.0, 0.4, (0.0, 0.03, 0.08, 0.2, 0.3, 0.5, 0.6))


@dataclass(frozen=True)
class Axis:
    """The basis functions along one axis of the grid, one for each grid point.

    They are B-splines on equal intervals. Across a `thin` body they are instead the Lagrange
    polynomials of equally spaced points in a single interval.
    """

    origin: float
    step: float  # the length of an interval
    intervals: int
    order: int  # the number of functions that are not zero in an interval
    thin: bool
    periodic: bool = False

    @classmethod
    def bounded(cls, low: float, high: float, resolution: Resolution) -> Axis:
        """Return the axis for a body that extends from `low` to `high`."""
        width = max(high - low, _MIN_WIDTH)
        origin = (low + high) / 2 - width / 2
        for order, widest in enumerate(resolution.thin_widths, start=2):
            if width <= widest:
                return cls(origin, width, 1, order, thin=True)
        intervals = ceil(width * resolution.steps_per_cutoff - _ROUNDING)
        return cls(origin, width / intervals, intervals, resolution.order, thin=False)

    @classmethod
    def repeating(cls, low: float, period: float, resolution: Resolution) -> Axis:
        """Return a periodic axis, with an even number of intervals that suits the FFT."""
        half = max(ceil(period * resolution.steps_per_cutoff / 2 - _ROUNDING), 1)
        intervals = 2 * next_fast_len(half)
        return cls(low, period / intervals, intervals, resolution.order, thin=False, periodic=True)

    @classmethod
    def invariant(cls, low: float, period: float) -> Axis:
        """Return a periodic axis along which nothing varies, with one constant function."""
        return cls(low, period, intervals=1, order=1, thin=False, periodic=True)

    @property
    def size(self) -> int:
        """The number of functions, where those that wrap around a period count at both ends."""
        return self.intervals + self.order - 1

    @property
    def distinct_size(self) -> int:
        """The number of functions, where periodic images count as one."""
        if self.periodic:
            return self.intervals
        return self.size

    @property
    def spacing(self) -> float:
        """The distance between neighbouring grid points."""
        if self.thin:
            return self.step / (self.order - 1)
        return self.step

    def polynomials(self) -> Floats:
        """Return the functions in an interval as polynomials in a coordinate from 0 to 1.

        Entry (n, k) is the coefficient of the n-th power in the k-th function.
        """
        if self.thin:
            return np.linalg.inv(np.vander(np.linspace(0, 1, self.order), increasing=True))
        pieces = [_bspline_piece(self.order, piece) for piece in reversed(range(self.order))]
        return np.array(pieces).T

    def as_struct(self) -> Floats:
        """Return the numbers of the C struct `Axis` in stencils.c."""
        coefficients = np.pad(self.polynomials(), (0, MAX_ORDER - self.order))
        return np.append([self.origin, self.step, self.intervals, self.order], coefficients)

    def interval_of(self, x: Floats) -> Ints:
        """Return the interval that holds each coordinate, or else the nearest one."""
        return np.floor((x - self.origin) / self.step).clip(0, self.intervals - 1).astype(np.int64)


class GridBox(NamedTuple):
    """A box of grid points: along each axis, those from `first` up to `end`."""

    first: Ints
    end: Ints


def _bspline_piece(order: int, piece: int) -> Floats:
    """Return the coefficients in t of the cardinal B-spline at x = `piece` + t, for 0 ≤ t ≤ 1.

    The B-spline of order p is Σⱼ (−1)ʲ C(p, j) (x − j)ᵖ⁻¹ / (p − 1)!, summed over j ≤ x.
    """
    degree = order - 1
    coefficients = np.zeros(order)
    for j in range(piece + 1):
        coefficients += (-1) ** j * comb(order, j) * polypow([piece - j, 1], degree)
    return coefficients / factorial(degree)


def grid_axes(magnet: MagnetMesh, cutoff: float, resolution: Resolution) -> list[Axis]:
    """Return the three axes of a grid that covers the magnet, in units of the `cutoff`."""
    axes = []
    for direction in range(3):
        x = magnet.points[:, direction] / cutoff
        period = magnet.periods[direction] / cutoff
        low = float(x.min())
        if magnet.invariant_axes[direction]:
            axes.append(Axis.invariant(low, period))
        elif period:
            axes.append(Axis.repeating(low, period, resolution))
        else:
            axes.append(Axis.bounded(low, float(x.max()), resolution))
    return axes


def grid_frame(points: Floats, periods: Floats) -> Floats:
    """Return the directions of the grid's axes, as the columns of an orthogonal matrix.

    They are the coordinate axes, unless the body is finite and its principal axes halve the volume
    of its bounding box, as for a tilted film. The body is thinnest along the second direction and
    longest along the third, which is the order that the convolution is fastest for.
    """
    centred = points - points.mean(axis=0)
    _, principal_axes = np.linalg.eigh(centred.T @ centred)
    aligned_volume = np.ptp(centred, axis=0).prod()
    principal_volume = np.ptp(centred @ principal_axes, axis=0).prod()
    frame = np.eye(3)
    if principal_volume < aligned_volume / 2 and not periods.any():
        frame = principal_axes
    extents = np.maximum(np.ptp(centred @ frame, axis=0), periods)
    # Rounding keeps equal extents in the order of their axes.
    shortest, middle, longest = np.argsort((extents / extents.max()).round(6), kind="stable")
    return frame[:, [middle, shortest, longest]]
