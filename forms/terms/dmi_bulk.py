"""Bulk Dzyaloshinskii–Moriya interaction. Its boundary condition is the natural one."""

from ufl import curl, dot
from ufl.core.expr import Expr

from mellg.forms.density import MaterialTerm


def density(m: Expr, D: Expr) -> Expr:
    """Return D m·curl m."""
    return D * dot(m, curl(m))


TERM = MaterialTerm("dmi", density, ("D_bulk",), ("D_bulk",), quadratic=True)
