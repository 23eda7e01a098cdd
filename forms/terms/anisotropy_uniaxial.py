"""Uniaxial anisotropy: Ku sin²ϑ, with ϑ the angle between m and the axis."""

from ufl import dot
from ufl.core.expr import Expr

from mellg.forms.density import MaterialTerm


def density(m: Expr, Ku: Expr, axis: Expr) -> Expr:
    """Return Ku (|m|² − (m·axis)²), which is a quadratic form in m."""
    return Ku * (dot(m, m) - dot(m, axis) ** 2)


TERM = MaterialTerm("anisotropy", density, ("Ku", "Ku_axis"), ("Ku",), quadratic=True, lumped=True)
