"""One eigenmode, and the figures that follow from its vector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mellg.arrays import Complexes
from mellg.runtime.parallel import global_sum
from mellg.system.algebra.complex import apply_to_parts
from mellg.system.algebra.vectors import inner_products
from mellg.system.linearisation import Linearisation

_UNRESOLVED_DECAY = 1e-7  # a decay rate over the frequency, below which it is lost to rounding
_RELATIVE_CHANGE_OF_K = 0.01  # local terms are quadratic in k, so a central difference is exact


@dataclass(frozen=True)
class Eigenmode:
    """The motion Re[(m, x) e^{st − ik·x}], in scaled units and of arbitrary amplitude."""

    s: complex
    y: Complexes
    """The vector of unknowns of the linearisation."""
    m: Complexes
    x: Complexes
    energy_share_of_m: float = 0.0
    """The part of the mode's energy that m holds, counting half of the coupling energy."""
    residual: float = 0.0
    """|Ky + sCy + s²My| over the sum of the three norms."""
    group_velocity: float = 0.0
    """dω/dk along the wave vector."""


class _Products(NamedTuple):
    """The products of K, C and M with a vector y: forces, or the scalars yᴴKy and so on."""

    K: Complexes
    C: Complexes
    M: Complexes


def _forces(linear: Linearisation, y: Complexes) -> _Products:
    """Return Ky, Cy and My."""
    return _Products(linear.stiffness_times(y), linear.damping_times(y), linear.mass_times(y))


def _quadratic_forms(linear: Linearisation, y: Complexes, forces: _Products) -> _Products:
    """Return yᴴKy, yᴴCy and yᴴMy, given the forces Ky, Cy and My."""
    return _Products(*inner_products(linear.comm, y, np.array(forces)))


def refine_eigenvalue(s: complex, forms: _Products) -> complex:
    """Take one Newton step on yᴴ(K + sC + s²M)y = 0, which gives a narrow line its width."""
    K, C, M = map(complex, forms)
    return s - (K + s * C + s * s * M) / (C + 2 * s * M)


def with_decay_from_power(s: complex, forms: _Products) -> complex:
    """Replace a decay rate that is lost to rounding by the power lost over the energy stored.

    That is −|s|² Re(yᴴCy) / (yᴴKy + |s|² yᴴMy), which cannot have the wrong sign.
    """
    K, C, M = (complex(form).real for form in forms)
    energy = K + abs(s) ** 2 * M
    if energy > 0 and abs(s.real) < _UNRESOLVED_DECAY * abs(s):
        return complex(-(abs(s) ** 2) * max(C, 0.0) / energy, s.imag)
    return s


def relative_residual(linear: Linearisation, s: complex, forces: _Products) -> float:
    """Return |Ky + sCy + s²My| / (|Ky| + |sCy| + |s²My|), with the rows equilibrated."""
    terms = linear.equilibration * np.array([forces.K, s * forces.C, s * s * forces.M])
    vectors = [terms.sum(axis=0), *terms]
    norms = np.sqrt(global_sum(linear.comm, [np.vdot(vector, vector).real for vector in vectors]))
    return float(norms[0] / norms[1:].sum())


def energy_share_of_m(linear: Linearisation, s: complex, y: Complexes, forces: _Products) -> float:
    """Return 1 − 2 T_x / (V + T), with the potential energy V and the kinetic energy T of y.

    The fields x store as much energy as they carry, counting half of the coupling energy.
    """
    if linear.system.m_equation is None:
        return 0.0
    kinetic = abs(s) ** 2 * (y.conj() * forces.M).real
    energy = np.vdot(y, forces.K).real + kinetic.sum()
    energy, kinetic_of_x = global_sum(linear.comm, [energy, kinetic[linear.x_entries].sum()])
    return float(np.clip(1 - 2 * kinetic_of_x / energy, 0, 1))


def make_mode(linear: Linearisation, s: complex, y: Complexes) -> Eigenmode:
    """Return the eigenmode for an approximate eigenpair, with its eigenvalue refined."""
    forces = _forces(linear, y)
    forms = _quadratic_forms(linear, y, forces)
    s = with_decay_from_power(refine_eigenvalue(s, forms), forms)
    m, x = linear.unpack(linear.prolong(y))
    null_space = linear.system.null_space
    if not linear.k.any() and not null_space.has_inertia:  # pinning it leaves some rigid motion
        x = apply_to_parts(null_space.remove_from, x)
    share = energy_share_of_m(linear, s, y, forces)
    return Eigenmode(s, y, m, x, share, relative_residual(linear, s, forces))


def with_group_velocities(linear: Linearisation, modes: Sequence[Eigenmode]) -> list[Eigenmode]:
    """Add dω/dk to each mode, from how its balance yᴴ(K + sC + s²M)y = 0 changes with k."""

    def forms_at(at: Linearisation) -> Complexes:
        """Return the rows yᴴKy, yᴴCy and yᴴMy, with a column for each mode."""
        return np.array([_quadratic_forms(at, mode.y, _forces(at, mode.y)) for mode in modes]).T

    def forms_at_multiple_of_k(factor: float) -> Complexes:
        return forms_at(Linearisation(linear.system, linear.state, factor * linear.k))

    above = forms_at_multiple_of_k(1 + _RELATIVE_CHANGE_OF_K)
    below = forms_at_multiple_of_k(1 - _RELATIVE_CHANGE_OF_K)
    dK_dk, dC_dk, _ = (above - below) / (2 * _RELATIVE_CHANGE_OF_K * np.linalg.norm(linear.k))
    _, C, M = forms_at(linear)
    s = np.array([mode.s for mode in modes])
    velocities = -((dK_dk + s * dC_dk) / (C + 2 * s * M)).imag
    pairs = zip(modes, velocities.tolist(), strict=True)
    return [replace(mode, group_velocity=velocity) for mode, velocity in pairs]
