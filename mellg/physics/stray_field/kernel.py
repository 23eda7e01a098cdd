"""The split of the Coulomb kernel 1/r into a near field and a smooth far field.

Lengths are in units of the cutoff. The far field is 1/r for r ≥ 1, and a polynomial p(r²) inside.
The near field is the rest: 1/r − p(r²) for r < 1, and zero outside.
"""

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import special

from mellg.arrays import Floats

_CONTINUOUS_DERIVATIVES = 4  # at the cutoff; TERMS in near_field/triangle.h is two more
_LARGEST_WAVE_NUMBER = 60.0  # beyond which the far field's transform is negligible
_SMALLEST_DISTANCE = 1e-4  # from a line of charges, where the far field is already flat
_LINE_QUADRATURE = legendre.leggauss(96)
_RADIAL_QUADRATURE = legendre.leggauss(48)


def _far_field_coefficients() -> Floats:
    """Return the coefficients of p in powers of r², the lowest first.

    The polynomial joins 1/r smoothly at r = 1, and has the same integral over the unit ball. By the
    second condition a uniform charge has no near field, so that a cell acts only through those of
    its faces that are within the cutoff.
    """
    # Each condition has a column for each power of r in p, and a last one for 1/r.
    exponents = np.append(2.0 * np.arange(_CONTINUOUS_DERIVATIVES + 2), -1.0)
    derivatives_at_cutoff = [
        np.prod(exponents - np.arange(order)[:, None], axis=0)
        for order in range(_CONTINUOUS_DERIVATIVES + 1)
    ]
    ball_integrals = 1 / (exponents + 3)
    conditions = np.array([*derivatives_at_cutoff, ball_integrals])
    return np.asarray(np.linalg.solve(conditions[:, :-1], conditions[:, -1]), dtype=float)


FAR_FIELD_COEFFICIENTS = _far_field_coefficients()


def far_kernel(squared_distances: Floats) -> Floats:
    """Return the far field's kernel at the distances r whose squares are given."""
    values = 1 / np.sqrt(np.maximum(squared_distances, 1.0))
    inside = squared_distances < 1
    values[inside] = polynomial.polyval(squared_distances[inside], FAR_FIELD_COEFFICIENTS)
    return values


def far_kernel_transform(
    dimensions: int, squared_wave_numbers: Floats, squared_distances: Floats
) -> Floats:
    """Return the far field's kernel, Fourier transformed along one, two or three `dimensions`.

    The wave numbers are along those dimensions, and the distances along the remaining ones. The two
    arrays broadcast against each other.
    """
    k, distance = np.broadcast_arrays(np.sqrt(squared_wave_numbers), np.sqrt(squared_distances))
    if dimensions == 1:
        distance = np.maximum(distance, _SMALLEST_DISTANCE)
    values = _coulomb_transform(dimensions, k, distance)
    near = distance < 1
    if near.any():
        values[near] -= _near_kernel_transform(dimensions, k[near], distance[near])
    return np.where(k < _LARGEST_WAVE_NUMBER, values, 0)


def _coulomb_transform(dimensions: int, k: Floats, distance: Floats) -> Floats:
    """Return the transform of 1/r: 2 K₀(k d), 2π exp(−k d) / k or 4π / k² at the distance d.

    At k = 0 an infinite constant is left out, which does not act on a neutral set of charges.
    """
    nonzero_k = np.where(k > 0, k, 1)
    if dimensions == 1:
        return np.where(k > 0, 2 * special.k0(nonzero_k * distance), -2 * np.log(distance))
    if dimensions == 2:
        return 2 * np.pi * np.where(k > 0, np.exp(-k * distance) / nonzero_k, -distance)
    return np.where(k > 0, 4 * np.pi / nonzero_k**2, 0)


def _near_kernel_transform(dimensions: int, k: Floats, distance: Floats) -> Floats:
    """Return the transform of the near field's kernel at distances d < 1, by Gauss quadrature.

    The integral runs along a line, with r = d cosh t, or else over circles or spheres, with
    r = d + t. In each case the measure cancels the singular factor of (1 − r p(r²)) / r.
    """
    if dimensions == 1:
        points, weights = _LINE_QUADRATURE
        t_at_cutoff = np.arccosh(1 / distance)
    else:
        points, weights = _RADIAL_QUADRATURE
        t_at_cutoff = 1 - distance
    result = np.zeros_like(k)
    for fraction, weight in zip((points + 1) / 2, weights / 2, strict=True):
        t = fraction * t_at_cutoff
        # `wave` is the integral of exp(ik·x) / r over the points at this t.
        if dimensions == 1:
            r = distance * np.cosh(t)
            wave = 2 * np.cos(k * distance * np.sinh(t))
        elif dimensions == 2:
            r = distance + t
            wave = 2 * np.pi * special.j0(k * np.sqrt(t * (t + 2 * distance)))
        else:
            r = t
            wave = 4 * np.pi * t * np.sinc(k * t / np.pi)
        screening = 1 - r * polynomial.polyval(r * r, FAR_FIELD_COEFFICIENTS)
        result += weight * t_at_cutoff * wave * screening
    return result
