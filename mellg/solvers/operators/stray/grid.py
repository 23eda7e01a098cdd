"""The grid that carries the smooth part of the potential, and the choice of the reach."""

from dataclasses import dataclass
from math import ceil, comb, factorial, prod

import numpy as np
from numpy.polynomial.polynomial import polypow
from scipy.fft import next_fast_len
from scipy.spatial import KDTree

from mellg.arrays import Floats, Ints
from mellg.solvers.operators.stray.charges import Sites

MOST_ORDER = 8  # as in far.c
_THINNEST = 0.015  # reaches. A thinner grid would take differences of nearly equal numbers.
_SAMPLES = 128


@dataclass(frozen=True)
class Resolution:
    order: int  # of the splines, which is even
    steps: float  # of the grid, in one reach
    span: float  # the longest edge, in reaches, over which one rule spreads charges
    widths: tuple[float, ...]  # in reaches, that 2, 3, ... points across a thin body can span

    @classmethod
    def of(cls, tolerance: float) -> Resolution:
        if tolerance >= 1e-3:
            return cls(4, 3.0 if tolerance >= 1e-2 else 4.0, 0.99, (0.04, 0.4, 0.6))
        if tolerance >= 1e-5:
            return cls(6, 4.0, 0.99, (_THINNEST, 0.27, 0.38, 0.75, 1.0))
        if tolerance >= 1e-6:
            return cls(6, 6.0, 0.6, (0.0, 0.1, 0.2, 0.4, 0.5))
        return cls(8, 8.0, 0.4, (0.0, 0.03, 0.08, 0.2, 0.3, 0.5, 0.6))


@dataclass(frozen=True)
class Axis:
    """B-splines on equal intervals or, across a thin body, Lagrange's polynomials on one."""

    origin: float
    step: float
    intervals: int
    order: int
    thin: bool
    periodic: bool = False

    @classmethod
    def spanning(cls, low: float, high: float, resolution: Resolution) -> Axis:
        middle, width = (low + high) / 2, max(high - low, _THINNEST)
        for order, widest in enumerate(resolution.widths, start=2):
            if width <= widest:
                return cls(middle - width / 2, width, 1, order, thin=True)
        intervals = ceil(width * resolution.steps - 1e-6)
        return cls(middle - width / 2, width / intervals, intervals, resolution.order, thin=False)

    @classmethod
    def repeating(cls, low: float, period: float, resolution: Resolution) -> Axis:
        intervals = 2 * next_fast_len(ceil(period * resolution.steps / 2 - 1e-6) or 1)
        return cls(low, period / intervals, intervals, resolution.order, thin=False, periodic=True)

    @property
    def distinct(self) -> int:
        """How many functions there are, once periodic images count as one."""
        return self.intervals if self.periodic else self.size

    @property
    def size(self) -> int:
        return self.intervals + self.order - 1

    @property
    def spacing(self) -> float:
        return self.step / (self.order - 1) if self.thin else self.step

    def polynomials(self) -> Floats:
        """Column k has the coefficients of the k-th function that lives on an interval."""
        if self.thin:
            return np.linalg.inv(np.vander(np.linspace(0, 1, self.order), increasing=True))
        degree = self.order - 1
        pieces = [
            sum((-1) ** j * comb(self.order, j) * polypow([k - j, 1], degree) for j in range(k + 1))
            for k in range(degree, -1, -1)
        ]
        return np.array(pieces).T / factorial(degree)

    def table(self) -> Floats:
        """In the order of the C struct `Axis`."""
        coefficients = np.pad(self.polynomials(), (0, MOST_ORDER - self.order))
        return np.append([self.origin, self.step, self.intervals, self.order], coefficients)

    def interval(self, x: Floats) -> Ints:
        return np.floor((x - self.origin) / self.step).clip(0, self.intervals - 1).astype(np.int64)


def grid_axes(sites: Sites, reach: float, resolution: Resolution) -> list[Axis]:
    """In units of the reach."""

    def along(x: Floats, period: float, constant: bool) -> Axis:
        low = float(x.min())
        if constant:
            return Axis(low, period, 1, 1, thin=False, periodic=True)
        if period:
            return Axis.repeating(low, period, resolution)
        return Axis.spanning(low, float(x.max()), resolution)

    return [
        *map(along, sites.mesh.points.T / reach, sites.periods / reach, sites.one_wide, strict=True)
    ]


def grid_frame(points: Floats, periods: Floats) -> Floats:
    """Columns: the middle, the shortest and the longest direction of a tight box around the body.

    The mesh's own axes serve unless a finite body lies askew, as a tilted film does.
    """
    centred = points - points.mean(axis=0)
    principal = np.linalg.eigh(centred.T @ centred)[1]
    askew = np.ptp(centred @ principal, axis=0).prod() < np.ptp(centred, axis=0).prod() / 2
    frame = principal if askew and not periods.any() else np.eye(3)
    extents = np.maximum(np.ptp(centred @ frame, axis=0), periods)
    return frame[:, np.argsort((extents / extents.max()).round(6), kind="stable")[[1, 0, 2]]]


def choose_reach(sites: Sites, resolution: Resolution) -> float:
    """The reach at which the sparse matrix, the patches and the transforms cost least together."""
    points, (low, high) = sites.mesh.points, sites.supports
    spans, tree = high - low, KDTree(points)
    sizes = spans.max(axis=1) / 2
    sample = np.argsort(sites.nodes, kind="stable")[:: len(points) // _SAMPLES + 1]

    def cost(reach: float) -> float:
        """In nanoseconds for a site, roughly. The matrix also pays for some of its set-up."""
        radii = reach + 1.4 * sizes[sample]
        near = tree.query_ball_point(points[sample], radii, return_length=True)
        images = np.maximum(2 * radii[:, None] / sites.periods[sites.periods > 0], 1).prod(axis=1)
        axes = grid_axes(sites, reach, resolution)
        widths = [
            np.minimum(span / (reach * axis.step) + axis.order, axis.size)
            for span, axis in zip(spans.T, axes, strict=True)
        ]
        transformed = prod(a.distinct * (1.0 if a.thin or a.periodic else 2.0) for a in axes)
        patches = np.prod(widths, axis=0).mean()
        return 6 * (near * images).mean() + 1.2 * patches + 16 * transformed / len(points)

    reach = 1.51 * float(np.median(sizes))
    best = cost(reach)
    while (longer := cost(1.15 * reach)) < best:
        reach, best = 1.15 * reach, longer
    return reach
