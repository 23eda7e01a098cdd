"""Magnetic energies per area, in J/m²."""

from ufl import dot
from ufl.core.expr import Expr


def surface_anisotropy(m: Expr, Ks: Expr, axis: Expr) -> Expr:
    """Return Ks sin²ϑ, where ϑ is the angle between m and the axis."""
    return Ks * (dot(m, m) - dot(m, axis) ** 2)


def interlayer_energy(m1: Expr, m2: Expr, J1: Expr, J2: Expr) -> Expr:
    """Return the bilinear and biquadratic coupling −J1 m₁·m₂ − J2 (m₁·m₂)² across a spacer."""
    return -J1 * dot(m1, m2) - J2 * dot(m1, m2) ** 2
