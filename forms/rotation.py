"""Magnetorotation: an energy of m, as the lattice sees it once u has turned the lattice."""

import ufl
from ufl import Identity, dot, grad, skew
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr


def to_lattice(u: Expr, a: Expr) -> Expr:
    """Return Rᵀa, with the lattice's rotation R = exp(W) to second order in W = skew ∇u.

    The first order alone would turn K(ϑ − ω)² into Kϑ² − 2Kϑω, which has no minimum.
    """
    W = skew(grad(u))
    return a - dot(W, dot(Identity(3) - W / 2, a))


def in_rotated_lattice(density: Expr, m: Expr, u: Expr) -> Expr:
    """Return the density with Rᵀm for m and Rᵀ∇m for ∇m. The curvature ∇R is left out."""
    replacements = {a: to_lattice(u, a) for a in (m, grad(m))}
    return ufl.replace(expand_derivatives(density), replacements)
