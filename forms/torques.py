"""Torques that are no energies, in SI. Each is a term T of Gilbert's ∂m/∂t, in 1/s."""

from ufl import cross, dot, grad
from ufl.core.expr import Expr

# CODATA 2018
BOHR_MAGNETON = 9.2740100783e-24  # J/T
CHARGE = 1.602176634e-19  # C
HBAR = 1.054571817e-34  # J s


def equivalent_force(spin: Expr, m: Expr, torque: Expr) -> Expr:
    """Return the force density that exerts a torque in the place of −δE/δm. `spin` is Ms/γ."""
    return spin * cross(m, torque)


def zhang_li_torque(m: Expr, j: Expr, Ms: Expr, polarisation: Expr, xi: Expr) -> Expr:
    """Return −(u·∇)m + ξ m × (u·∇)m, with the spin drift velocity u of the current density j."""
    drift_velocity = -polarisation * BOHR_MAGNETON / (CHARGE * Ms) * j
    advection = dot(grad(m), drift_velocity)
    return xi * cross(m, advection) - advection


def slonczewski_efficiency(m: Expr, p: Expr, polarisation: Expr, Lambda: Expr) -> Expr:
    """Return Slonczewski's ε. At Λ = 1 it is half the polarisation, or half the spin Hall angle."""
    return polarisation * Lambda**2 / (Lambda**2 + 1 + (Lambda**2 - 1) * dot(m, p))


def slonczewski_torque(
    m: Expr, p: Expr, j: Expr, spin: Expr, thickness: Expr, damping_like: Expr, field_like: Expr
) -> Expr:
    """Return the torque of spins along p, which the current density j injects into a layer.

    `damping_like` and `field_like` are the efficiencies of its two parts, and `spin` is Ms/γ.
    """
    rate = HBAR / (CHARGE * spin * thickness) * j
    return rate * (damping_like * cross(m, cross(p, m)) + field_like * cross(p, m))
