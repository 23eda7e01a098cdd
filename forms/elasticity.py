"""Small-strain elastodynamics with magnetostriction, in scaled units.

A symmetric tensor is a Mandel vector (xx, yy, zz, √2 yz, √2 xz, √2 xy), so that A:B is a scalar
product, and the fourth-order tensors C and Z are 6×6 matrices.
"""

from math import sqrt

import ufl
from ufl import as_matrix, as_vector, det, dot, grad, inner, outer, sym, tr
from ufl.core.expr import Expr

from mellg.forms.calculus import Density

# Each iteration for the trace of a matrix's square root gains a factor of nine or more.
_ROOT_ITERATIONS = 16


def mandel(T: Expr) -> Expr:
    """Return the Mandel vector of a symmetric 3×3 tensor."""
    r = sqrt(2)
    return as_vector([T[0, 0], T[1, 1], T[2, 2], r * T[1, 2], r * T[0, 2], r * T[0, 1]])


def strain(u: Expr) -> Expr:
    """Return the small strain ε(u) = sym ∇u."""
    return mandel(sym(grad(u)))


def magnetostrain(Z: Expr, m: Expr) -> Expr:
    """Return the stress-free strain ε_m(m) = Z:(m⊗m) of the magnetisation."""
    return dot(Z, mandel(outer(m, m)))


def elastic_energy(C: Expr, elastic_strain: Expr) -> Expr:
    """Return the density ½ e:C:e, where e is the strain less magnetostrain and eigenstrain."""
    return dot(dot(C, elastic_strain), elastic_strain) / 2


def stress(energy: Density, elastic_strain: Expr) -> Expr:
    """Return the stress, which is the derivative of an energy density by the elastic strain."""
    varied = ufl.variable(elastic_strain)
    return ufl.diff(energy(varied), varied)


def kinetic_energy(rho: Expr, velocity: Expr) -> Expr:
    """Return the kinetic energy density ½ ρ |∂u/∂t|²."""
    return rho * inner(velocity, velocity) / 2


def load_energy(force: Expr, u: Expr) -> Expr:
    """Return the potential energy −f·u of a dead load, per volume or per area as f is."""
    return -inner(force, u)


def rayleigh_dissipation(a: Expr, b: Expr, rho: Expr, C: Expr, velocity: Expr) -> Expr:
    """Return the dissipation function whose damping matrix is a M + b K.

    The power lost per volume is twice this.
    """
    return a * kinetic_energy(rho, velocity) + b * elastic_energy(C, strain(velocity))


def layer_dissipation(rate: Expr, rho: Expr, velocity: Expr) -> Expr:
    """Return the dissipation function of an absorbing layer, whose drag is rate·ρ."""
    return rate * kinetic_energy(rho, velocity)


def absorbing_dissipation(rho: Expr, C: Expr, normal: Expr, velocity: Expr) -> Expr:
    """Return the dissipation function per area ½ v·√(ρΓ) v of an absorbing face.

    The impedance √(ρΓ), with the acoustic tensor Γ, absorbs all three waves at normal incidence in
    any crystal. In an isotropic solid it is Lysmer and Kuhlemeyer's condition.
    """
    impedance = ufl.sqrt(rho) * _square_root(acoustic_tensor(C, normal))
    return dot(dot(impedance, velocity), velocity) / 2


def acoustic_tensor(C: Expr, normal: Expr) -> Expr:
    """Return Christoffel's tensor Γ_ik = n_j C_ijkl n_l.

    It is the matrix of the elastic energy of plane waves along n, as a quadratic form in their
    polarisation.
    """

    def energy(polarisation: Expr) -> Expr:
        return elastic_energy(C, mandel(sym(outer(polarisation, normal))))

    axes = ufl.unit_vectors(3)
    return as_matrix([[energy(a + b) - energy(a) - energy(b) for b in axes] for a in axes])


def _square_root(A: Expr) -> Expr:
    """Return the positive definite root U of a positive definite 3×3 matrix A.

    Cayley–Hamilton's theorem gives U from its invariants I, II and III, which satisfy
    III² = det A, II² = II_A + 2 I III, and I² = tr A + 2 II.
    """
    squared = dot(A, A)
    second_of_A = (tr(A) ** 2 - tr(squared)) / 2
    third = ufl.sqrt(det(A))
    first = ufl.sqrt(3 * tr(A))
    for _ in range(_ROOT_ITERATIONS):
        second = ufl.sqrt(second_of_A + 2 * first * third)
        first = ufl.sqrt(tr(A) + 2 * second)
    numerator = (first**2 - second) * A - squared + first * third * ufl.Identity(3)
    return numerator / (first * second - third)
