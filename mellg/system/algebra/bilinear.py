"""A bilinear form as a matrix, for ordinary fields and for the envelopes of Bloch waves."""

from collections.abc import Sequence
from functools import cached_property
from hashlib import sha256
from itertools import combinations
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from mellg.arrays import Floats
from mellg.forms.bloch import envelope_form
from mellg.runtime.jit import assemble_matrix, compile_form
from mellg.runtime.parallel import Comm, global_max
from mellg.system.algebra.complex import ComplexMatrix

ZERO_WAVE_VECTOR: Floats = np.zeros(3)


class BilinearForm:
    """A sum of UFL forms on one pair of spaces, compiled when it is first assembled."""

    def __init__(
        self, comm: Comm, forms: Sequence[ufl.Form], entity_maps: Sequence[Any] = ()
    ) -> None:
        self.forms = forms
        self._comm = comm
        self._entity_maps = entity_maps
        self._polynomial: _PolynomialInK | None = None
        self._digest_of_polynomial = b""

    @cached_property
    def _compiled(self) -> list[fem.Form]:
        return [compile_form(form, self._entity_maps) for form in self.forms]

    @cached_property
    def _exponents(self) -> list[fem.Constant]:
        """The exponents of the test and the trial function in `_compiled_for_envelopes`."""
        mesh = self.forms[0].integrals()[0].ufl_domain()
        return [fem.Constant(mesh, np.zeros(3)) for _ in range(2)]

    @cached_property
    def _compiled_for_envelopes(self) -> list[fem.Form]:
        """The forms with shifted gradients. The list is empty if none of them has a gradient."""
        shifted = [envelope_form(form, *self._exponents) for form in self.forms]
        if all(form is None for form in shifted):
            return []
        compiled = []
        for plain, envelope in zip(self.forms, shifted, strict=True):
            compiled.append(
                compile_form(plain if envelope is None else envelope, self._entity_maps)
            )
        return compiled

    def _digest_of_inputs(self) -> bytes:
        """Return a hash of the present values of the forms' functions and constants."""
        digest = sha256()
        for form in self.forms:
            for function in form.coefficients():
                digest.update(function.x.array)
            for constant in form.constants():
                digest.update(np.ascontiguousarray(constant.value))
        return digest.digest()

    def assemble(self) -> PETSc.Mat:
        """Return a new matrix for ordinary fields."""
        return assemble_matrix(self._comm, self._compiled)

    def depends_on(self, k: Floats) -> bool:
        """Say whether the matrix at the wave vector k differs from the ordinary one."""
        return bool(k.any() and self._compiled_for_envelopes)

    def matrix(self, k: Floats) -> ComplexMatrix:
        """Return a new matrix for fields that are their nodal values times exp(−ik·x)."""
        if not self.depends_on(k):
            return ComplexMatrix(self.assemble())
        digest = self._digest_of_inputs()
        outdated = global_max(self._comm, digest != self._digest_of_polynomial)
        if outdated or self._polynomial is None:
            forms = self._compiled_for_envelopes
            self._polynomial = _PolynomialInK(self._comm, self._exponents, forms)
            self._digest_of_polynomial = digest
        return self._polynomial.evaluate(k)


class _PolynomialInK:
    """The matrix of a form for Bloch envelopes, which is a polynomial of degree two in k.

    With the real exponents d and −d the matrix is A + L(d) − Q(d), where L is linear and Q is
    quadratic. With ik and −ik it is A + iL(k) + Q(k). So real assemblies give all coefficients,
    each when it is first needed.
    """

    def __init__(self, comm: Comm, exponents: list[fem.Constant], forms: list[fem.Form]) -> None:
        self._comm = comm
        self._exponents = exponents
        self._forms = forms
        geometry = forms[0].mesh.geometry
        corners = geometry.x[geometry.dofmaps[0]]
        shape_gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        # At this size of k the three terms are alike, so their differences lose few digits.
        self._unit = float(global_max(comm, np.abs(shape_gradients).max(initial=0)))
        self._constant = self._assemble(np.zeros(3))
        self._linear: dict[int, ComplexMatrix] = {}
        self._quadratic: dict[tuple[int, int], ComplexMatrix] = {}

    def _assemble(self, direction: Floats) -> ComplexMatrix:
        test_exponent, trial_exponent = self._exponents
        test_exponent.value = self._unit * direction
        trial_exponent.value = -self._unit * direction
        return ComplexMatrix(assemble_matrix(self._comm, self._forms))

    def _find_coefficients_of_axis(self, i: int) -> None:
        """Find the coefficients of k_i and k_i² by central differences, which are exact."""
        forward = self._assemble(np.eye(3)[i])
        backward = self._assemble(-np.eye(3)[i])
        self._linear[i] = ComplexMatrix.combination([(0.5, forward), (-0.5, backward)])
        self._quadratic[i, i] = ComplexMatrix.combination(
            [(1, self._constant), (-0.5, forward), (-0.5, backward)]
        )

    def _find_mixed_coefficient(self, i: int, j: int) -> None:
        """Find the coefficient of k_i k_j, given those of each axis alone."""
        diagonal = self._assemble(np.eye(3)[i] + np.eye(3)[j])
        terms = [(1, self._constant), (-1, diagonal)]
        for axis in (i, j):
            terms += [(1, self._linear[axis]), (-1, self._quadratic[axis, axis])]
        self._quadratic[i, j] = ComplexMatrix.combination(terms)

    def evaluate(self, k: Floats) -> ComplexMatrix:
        """Return the matrix at the wave vector k."""
        axes = np.flatnonzero(k).tolist()
        for i in axes:
            if i not in self._linear:
                self._find_coefficients_of_axis(i)
        for pair in combinations(axes, 2):
            if pair not in self._quadratic:
                self._find_mixed_coefficient(*pair)
        q = k / self._unit
        terms: list[tuple[complex, ComplexMatrix]] = [(1, self._constant)]
        terms += [(1j * q[i], matrix) for i, matrix in self._linear.items()]
        terms += [(q[i] * q[j], matrix) for (i, j), matrix in self._quadratic.items()]
        return ComplexMatrix.combination(terms)
