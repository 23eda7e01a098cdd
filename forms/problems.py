"""The two linear problems of a time step, to be read beside Normington and Ruggeri's algorithm.

    Step 1. Find v, tangent to m at each node, such that for all such φ
            α(v,φ)_h + (m×v,φ)_h + θk(∇v,∇φ) = −(∇m,∇φ) + 2([Zᵀ:σ(u,p)]p, φ) + (h,φ).
    Step 2. Set m⁺ = m + kv, and let p⁺ be m⁺ normalised at the nodes.
    Step 3. Find u⁺ such that for all ψ
            (ρ d_t²u⁺,ψ) + (C:ε(u⁺),ε(ψ)) = (C:ε_m(p⁺),ε(ψ)) + (f,ψ) + (g,ψ)_Γ.

Each product is a variation of a density in `forms.magnet` or `forms.elasticity`. The problems are
those of one material; several materials add their forms, each over its own cells. Other weights
make the scheme one of second order: see `solvers/dynamics/schemes.py`.

`solver.assembly = "forms"` assembles these problems as they stand. The default route equals them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from ufl import Argument, Form, Measure, inner
from ufl.core.expr import Expr

from mellg.forms import magnet
from mellg.forms.calculus import Density, lumped, second_variation, variation


@dataclass(frozen=True)
class MagnetConstants:
    """One material's constants. The paper has spin = 1, damping = α, inertia = 0 and A = 1/2."""

    spin: Expr
    damping: Expr
    inertia: Expr
    A: Expr


@dataclass(frozen=True)
class KnownState:
    """A state whose stress enters a problem with a weight."""

    weight: Expr
    u: Expr
    p: Expr | None
    """m normalised at the nodes, or None in a material without magnetostriction."""
    elastic_energy: Callable[[Expr, Expr | None], Expr]
    """The density as a function of u and p. It contains the paper's coupling constant κ."""

    def energy_of_u(self, u: Expr) -> Expr:
        """Return the elastic energy density with this state's p."""
        return self.elastic_energy(u, self.p)

    def energy_of_p(self, p: Expr) -> Expr:
        """Return the elastic energy density with this state's u."""
        return self.elastic_energy(self.u, p)


def tangent_problem(
    v: Expr,
    phi: Argument,
    constants: MagnetConstants,
    *,
    m: Expr,
    m_base: Expr,
    v_base: Expr,
    theta_k: Expr,
    rate: Expr,
    h: Expr,
    known: Sequence[KnownState],
    dx: Measure,
) -> tuple[Form, Form]:
    """Return the two sides of step 1, for v ≈ ∂m/∂t with v and φ tangent to m at the nodes.

    Exchange acts on m_base + theta_k·v, and ∂v/∂t is rate·(v − v_base). h holds the applied field
    and the other explicit terms. The paper has m_base = m, rate = 1/k, and one known state.
    """
    exchange = partial(magnet.exchange_energy, constants.A)
    gilbert = partial(magnet.gilbert_dissipation, constants.damping)
    inertial = partial(magnet.inertial_energy, constants.inertia)
    dx_h = lumped(dx)

    a = variation(gilbert, v, phi) * dx_h  # α(v,φ)_h
    a += magnet.precession(constants.spin, m, v, phi) * dx_h  # (m×v,φ)_h
    a += theta_k * second_variation(exchange, m_base, v, phi) * dx  # θk(∇v,∇φ)
    L = -variation(exchange, m_base, phi) * dx  # −(∇m,∇φ)
    for state in known:  # 2([Zᵀ:σ(u,p)]p, φ)
        L -= state.weight * variation(state.energy_of_p, state.p, phi) * dx
    L += inner(h, phi) * dx_h  # (h,φ)

    # Inertial LLG adds τ(v − v_old,φ)_h / k.
    a += rate * variation(inertial, v, phi) * dx_h
    L += rate * variation(inertial, v_base, phi) * dx_h
    return a, L


def elastic_problem(
    change: Expr,
    psi: Argument,
    *,
    kinetic_energy: Density,
    dissipation: Density,
    velocity: Expr,
    rate: Expr,
    known: Sequence[KnownState],
    dx: Measure,
) -> tuple[Form, Form]:
    """Return the two sides of step 3 without the loads, for the change u⁺ − u.

    The first known state is the old u with the new p. The paper has no other, no dissipation, and
    rate = 1/k.
    """
    old = known[0]

    a = rate**2 * variation(kinetic_energy, change, psi) * dx  # (ρ d_t²u⁺,ψ), with the first of L
    a += second_variation(old.energy_of_u, old.u, change, psi) * dx  # (C:ε(u⁺ − u),ε(ψ))
    a += rate * variation(dissipation, change, psi) * dx
    L = rate * variation(kinetic_energy, velocity, psi) * dx
    for state in known:  # −(C:[ε(u) − ε_m(p⁺)],ε(ψ))
        L -= state.weight * variation(state.energy_of_u, state.u, psi) * dx
    return a, L
