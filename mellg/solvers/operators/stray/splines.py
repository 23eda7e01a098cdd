"""Continuous piecewise polynomials along one axis, on knots that follow the magnet's cells."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, log

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import linalg

from mellg.arrays import Complexes, Floats, Ints

_FEW_INTERVALS = 4  # across which quadratics would be too coarse for a short wave
_INFINITY = np.array([1e3, 1e7])  # times the magnet's size, at least and at most
_WIDEST = 1e10  # ratio of two intervals at which the longest waves keep their digits


def _graded(length: float, first: float, growth: float) -> Floats:
    """Distances from the magnet up to `length`, of which each is `growth` times the last."""
    count = max(ceil(log(length / first) / log(growth) - 1e-6), 0)
    return length * growth ** np.arange(-count, 1.0)


def _slack(low: Floats, high: Floats) -> float:
    """What coordinates stored in single precision may be off by, and far less than any cell."""
    return float(min(1e-6 * (high.max() - low.min()), 0.01 * (high - low).min()))


def _levels(low: Floats, high: Floats) -> Floats:
    """From each knot to the nearest end of a cell that lies beyond it, and the ends of gaps."""
    slack, order = _slack(low, high), np.argsort(low)
    low, high = low[order], high[order]
    nearest, reached = np.minimum.accumulate(high[::-1])[::-1], np.maximum.accumulate(high)
    gaps = np.flatnonzero(low[1:] > reached[:-1] + slack)
    knots = [low[0]]
    while (beyond := low.searchsorted(knots[-1] - slack)) < len(low):
        knots.append(max(nearest[beyond], knots[-1] + 2 * slack))
    levels = np.sort([*knots, *reached[gaps], *low[gaps + 1], reached[-1]])
    return np.asarray(levels[np.append(True, np.diff(levels) > slack)])


@dataclass(frozen=True)
class Line:
    """The functions on one axis. Without a period they go on to where no potential is left."""

    knots: Floats
    degree: int
    periodic: bool
    fitted: bool  # no cell has a knot inside it

    @classmethod
    def constant(cls, low: float, period: float) -> Line:
        return cls(np.array([low, low + period]), 0, True, True)

    @classmethod
    def through(cls, low: Floats, high: Floats, period: float, size: float, most: int) -> Line:
        """For cells with these ends, in a magnet of this size, with at `most` so many intervals."""
        knots = _levels(low, high)
        knots = np.append(knots[: -1 : ceil((len(knots) - 1) / most)], knots[-1])
        slack, step = _slack(low, high), float(np.median(high - low))
        fitted = (knots.searchsorted(low + slack) == knots.searchsorted(high - slack)).all()
        degree = 4 if len(knots) <= _FEW_INTERVALS + 1 and not period else 2
        first = min(step, *np.diff(knots)[[0, -1]]) / 4
        if period and knots[0] + period > knots[-1] + 2 * slack:
            knots = np.append(knots, knots[0] + period)
        middles, added = (knots[:-1] + knots[1:]) / 2, [knots]
        empty = np.sort(low).searchsorted(middles) == np.sort(high).searchsorted(middles)
        for start, end in zip(knots[:-1][empty], knots[1:][empty], strict=True):
            inwards = _graded(float(end - start) / 2, 4 * first, degree)
            added += [start + inwards, end - inwards[:-1]]
        if not period:
            ratio = np.clip(_WIDEST, *_INFINITY * size / first)
            outwards = first * degree ** np.arange(log(ratio, degree))
            added += [knots[0] - outwards, knots[-1] + outwards]
        return cls(np.sort(np.concatenate(added)), degree, bool(period), bool(fitted))

    @property
    def size(self) -> int:
        return max(self.degree * (len(self.knots) - 1) + (not self.periodic), 1)

    @cached_property
    def _polynomials(self) -> Floats:
        nodes = (1 - np.cos(np.linspace(0, np.pi, self.degree + 1))) / 2
        return np.linalg.inv(np.vander(nodes, increasing=True))

    def at(self, x: Floats, derivative: int = 0) -> tuple[Ints, Floats]:
        """The functions that live at each point, and their values."""
        interval = (self.knots.searchsorted(x, "right") - 1).clip(0, len(self.knots) - 2)
        width = np.diff(self.knots)[interval]
        pieces = polynomial.polyder(self._polynomials, derivative)
        values = polynomial.polyval((x - self.knots[interval]) / width, pieces) / width**derivative
        return (self.degree * interval[:, None] + np.arange(self.degree + 1)) % self.size, values.T

    @cached_property
    def _sampled(self) -> tuple[Floats, Floats, Floats]:
        """Orthonormal functions: their coefficients, and weighted values and slopes."""
        points, weights = legendre.leggauss(self.degree + 1)
        halves = np.diff(self.knots)[:, None] / 2
        x, roots = (
            (self.knots[:-1, None] + halves * (1 + points)).ravel(),
            np.sqrt(halves * weights),
        )
        tables = np.zeros((2, len(x), self.size))
        for derivative, table in enumerate(tables):
            columns, values = self.at(x, derivative)
            np.add.at(table, (np.arange(len(x))[:, None], columns), values * roots.reshape(-1, 1))
        basis = linalg.solve_triangular(linalg.cholesky(tables[0].T @ tables[0]), np.eye(self.size))
        return basis, tables[0] @ basis, tables[1] @ basis

    @cached_property
    def _standing(self) -> tuple[Floats, Complexes]:
        squares, shapes = self._decomposed(self._sampled[2])
        squares[-1] = 0  # the constant
        return squares, shapes

    def _decomposed(self, slopes: Complexes) -> tuple[Floats, Complexes]:
        """Singular values keep the digits of long waves, which eigenvalues would lose."""
        _, rates, shapes = np.linalg.svd(slopes, full_matrices=False)
        return rates**2, self._sampled[0] @ shapes.conj().T

    def modes(self, k: float) -> tuple[Floats, Complexes]:
        """The eigenvalues of −(d/dx − ik)², and its orthonormal functions as columns."""
        _, values, slopes = self._sampled
        return self._decomposed(slopes - 1j * k * values) if k else self._standing
