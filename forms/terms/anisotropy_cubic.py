"""Cubic anisotropy, in the crystal's axes."""

from ufl import dot
from ufl.core.expr import Expr

from mellg.forms.density import MaterialTerm


def density(m: Expr, Kc1: Expr, Kc2: Expr, axes: Expr) -> Expr:
    """Return Kc1 (m₁²m₂² + m₂²m₃² + m₃²m₁²) + Kc2 m₁²m₂²m₃², with the axes as rows."""
    a, b, c = (dot(axes, m)[i] ** 2 for i in range(3))
    return Kc1 * (a * b + b * c + c * a) + Kc2 * a * b * c


TERM = MaterialTerm("anisotropy", density, ("Kc1", "Kc2", "axes"), ("Kc1", "Kc2"), lumped=True)
