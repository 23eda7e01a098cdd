"""The two elastic integrands in the discrete energy law of the first-order scheme."""

from ufl import dot
from ufl.core.expr import Expr

from mellg.forms import elasticity


def strain_jump_energy(C: Expr, old_elastic_strain: Expr, new_elastic_strain: Expr) -> Expr:
    """Return ½ |δ(ε − ε_m)|²_C, the energy density that one implicit elastic step dissipates."""
    return elasticity.elastic_energy(C, new_elastic_strain - old_elastic_strain)


def magnetostrain_work(Z: Expr, new_stress: Expr, old_p: Expr, new_p: Expr) -> Expr:
    """Return σ⁺:δε_m, the work of the new stress on a step's change of magnetostrain."""
    change = elasticity.magnetostrain(Z, new_p) - elasticity.magnetostrain(Z, old_p)
    return dot(new_stress, change)
