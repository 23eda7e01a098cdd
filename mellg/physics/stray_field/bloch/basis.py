"""Continuous piecewise polynomials along one axis, and the eigenfunctions of −(d/dx − ik)²."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import linalg

from mellg.arrays import Complexes, Floats, Ints
from mellg.physics.stray_field.bloch.knots import (
    cell_knots,
    coordinate_tolerance,
    exterior_knots,
    gap_knots,
)

_FEW_INTERVALS = 4  # across which quadratics are too coarse for a short wave, and quartics serve


class Eigenfunctions(NamedTuple):
    """The eigenvalues of −(d/dx − ik)², descending, and its orthonormal eigenfunctions."""

    eigenvalues: Floats
    coefficients: Complexes  # (basis function, eigenfunction)


class _OrthonormalBasis(NamedTuple):
    """Orthonormal combinations of the basis functions, with a column for each in every array.

    `values` and `slopes` are taken at Gauss points and multiplied by the roots of the weights, so
    that a product of two columns is an integral.
    """

    coefficients: Floats
    values: Floats
    slopes: Floats


@dataclass(frozen=True)
class AxisBasis:
    """The Lagrange finite elements of one `degree` on the intervals between `knots`."""

    knots: Floats
    degree: int
    periodic: bool
    conforming: bool  # whether no cell of the magnet has a knot inside it

    @classmethod
    def constant(cls, low: float, period: float) -> AxisBasis:
        """Return the single constant function, for a periodic axis along which nothing varies."""
        return cls(np.array([low, low + period]), degree=0, periodic=True, conforming=True)

    @classmethod
    def for_cells(
        cls, low: Floats, high: Floats, period: float, size: float, max_intervals: int
    ) -> AxisBasis:
        """Return a basis whose knots follow the cells that extend from `low` to `high`.

        At most `max_intervals` span the cells. More fill the gaps and the rest of the `period`. If
        that is zero, they reach far beyond the `size` of the magnet.
        """
        knots = cell_knots(low, high, max_intervals)
        tolerance = coordinate_tolerance(low, high)
        knots_inside = knots.searchsorted(high - tolerance) - knots.searchsorted(low + tolerance)
        degree = 2
        if not period and len(knots) - 1 <= _FEW_INTERVALS:
            degree = 4

        intervals = np.diff(knots)
        step = min(float(np.median(high - low)), intervals[0], intervals[-1])
        if period and knots[0] + period > knots[-1] + 2 * tolerance:
            knots = np.append(knots, knots[0] + period)
        # A higher degree allows the intervals to grow faster.
        added = gap_knots(knots, low, high, step, growth=degree)
        if not period:
            added += exterior_knots(knots, size, step / 4, growth=degree)
        all_knots = np.sort(np.concatenate([knots, *added]))
        return cls(all_knots, degree, periodic=bool(period), conforming=not knots_inside.any())

    @property
    def size(self) -> int:
        """The number of basis functions."""
        count = self.degree * (len(self.knots) - 1)
        if self.periodic:
            return max(count, 1)
        return count + 1

    def evaluate(self, x: Floats, derivative: int = 0) -> tuple[Ints, Floats]:
        """Return the functions of the interval around each x, and their values or a derivative.

        Both arrays have the shape (points, degree + 1).
        """
        interval = (self.knots.searchsorted(x, "right") - 1).clip(0, len(self.knots) - 2)
        width = np.diff(self.knots)[interval]
        local_x = (x - self.knots[interval]) / width
        coefficients = polynomial.polyder(self._shape_functions, derivative)
        values = polynomial.polyval(local_x, coefficients) / width**derivative
        functions = (self.degree * interval[:, None] + np.arange(self.degree + 1)) % self.size
        return functions, values.T

    def functions_between(self, low: float, high: float) -> Ints:
        """Return the functions that are not zero somewhere between two coordinates, ascending."""
        starts = self.knots[:-1]
        ends = self.knots[1:]
        overlapping = (ends > low) & (starts < high)
        functions, _ = self.evaluate((ends + starts)[overlapping] / 2)
        return np.unique(functions)

    def eigenfunctions(self, k: float) -> Eigenfunctions:
        """Return the eigenfunctions of −(d/dx − ik)² in this basis, by Galerkin's method."""
        if not k:
            return self._eigenfunctions_at_zero_k
        return self._diagonalise(self._orthonormal.slopes - 1j * k * self._orthonormal.values)

    @cached_property
    def _eigenfunctions_at_zero_k(self) -> Eigenfunctions:
        result = self._diagonalise(self._orthonormal.slopes)
        result.eigenvalues[-1] = 0  # exactly, for the constant function
        return result

    def _diagonalise(self, D: Complexes) -> Eigenfunctions:
        """Return the eigenfunctions of Dᴴ D, where D acts on the orthonormal basis.

        The singular values of D keep the digits of long waves, which an eigensolver would lose.
        """
        _, singular_values, Vh = np.linalg.svd(D, full_matrices=False)
        return Eigenfunctions(singular_values**2, self._orthonormal.coefficients @ Vh.conj().T)

    @cached_property
    def _shape_functions(self) -> Floats:
        """The Lagrange polynomials of the Chebyshev points in [0, 1], as (power, function)."""
        nodes = (1 - np.cos(np.linspace(0, np.pi, self.degree + 1))) / 2
        return np.linalg.inv(np.vander(nodes, increasing=True))

    @cached_property
    def _orthonormal(self) -> _OrthonormalBasis:
        """The basis, orthonormalised by the Cholesky factor of its mass matrix."""
        values = self._at_gauss_points(derivative=0)
        slopes = self._at_gauss_points(derivative=1)
        factor = linalg.cholesky(values.T @ values)
        coefficients = linalg.solve_triangular(factor, np.eye(self.size))
        return _OrthonormalBasis(coefficients, values @ coefficients, slopes @ coefficients)

    def _at_gauss_points(self, derivative: int) -> Floats:
        """Return a derivative of each function in a column, times the roots of the weights."""
        points, weights = legendre.leggauss(self.degree + 1)
        half_widths = np.diff(self.knots)[:, None] / 2
        x = (self.knots[:-1, None] + half_widths * (1 + points)).ravel()
        root_weights = np.sqrt(half_widths * weights).reshape(-1, 1)
        functions, values = self.evaluate(x, derivative)
        table = np.zeros((len(x), self.size))
        np.add.at(table, (np.arange(len(x))[:, None], functions), values * root_weights)
        return table
