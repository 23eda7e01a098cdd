"""Interfacial Dzyaloshinskii–Moriya interaction. Its boundary condition is the natural one."""

from ufl import div, dot, grad
from ufl.core.expr import Expr

from mellg.forms.density import MaterialTerm


def density(m: Expr, D: Expr, normal: Expr) -> Expr:
    """Return D ((m·n) div m − m·∇(m·n)), with the interface's normal n."""
    return D * (dot(m, normal) * div(m) - dot(m, grad(dot(m, normal))))


TERM = MaterialTerm("dmi", density, ("D_interface", "D_axis"), ("D_interface",), quadratic=True)
