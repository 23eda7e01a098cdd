"""The Landau–Lifshitz–Gilbert equation, in scaled units.

With v = ∂m/∂t, the equation says that for every test function φ tangent to m,

    precession(m, v, φ) + δ gilbert_dissipation(v; φ) + δ inertial_energy(∂v/∂t; φ) = −δE(m; φ),

where δ is the variation along φ and E is the sum of all energies.
"""

from ufl import cross, dot, grad, inner
from ufl.core.expr import Expr


def exchange_energy(A: Expr, m: Expr) -> Expr:
    """Return the exchange energy density A |∇m|². The paper's scales make A = 1/2."""
    return A * inner(grad(m), grad(m))


def zeeman_energy(Ms: Expr, B: Expr, m: Expr) -> Expr:
    """Return the energy density −Ms B·m in the applied induction B."""
    return -Ms * inner(B, m)


def precession(spin: Expr, m: Expr, v: Expr, phi: Expr) -> Expr:
    """Return the gyroscopic form (Ms/γ) (m × v)·φ, with `spin` = Ms/γ. It does no work."""
    return spin * dot(cross(m, v), phi)


def gilbert_dissipation(damping: Expr, v: Expr) -> Expr:
    """Return Rayleigh's dissipation function ½ α (Ms/γ) |v|², with `damping` = α Ms/γ.

    The power lost per volume is twice this.
    """
    return damping * inner(v, v) / 2


def inertial_energy(inertia: Expr, v: Expr) -> Expr:
    """Return the kinetic energy density ½ τ (Ms/γ) |v|² of nutation, with `inertia` = τ Ms/γ."""
    return inertia * inner(v, v) / 2
