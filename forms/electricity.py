"""Piezoelectricity in the quasistatic limit, in scaled units.

The unknown is the potential φ, with E = −∇φ. The densities are parts of the electric enthalpy,
which an equilibrium minimises in u and maximises in φ. A force on φ is a free charge.
"""

from ufl import dot, grad
from ufl.core.expr import Expr


def dielectric_enthalpy(permittivity: Expr, potential: Expr) -> Expr:
    """Return −½ E·κE, with the permittivity κ at constant strain."""
    return -dot(dot(permittivity, grad(potential)), grad(potential)) / 2


def piezoelectric_enthalpy(e: Expr, elastic_strain: Expr, potential: Expr) -> Expr:
    """Return −E·e:s, with the 3×6 stress constants e and the elastic strain s."""
    return dot(dot(e, elastic_strain), grad(potential))
