"""The terms of the Landau–Lifshitz–Gilbert equation, from `forms/magnet.py`.

Each form is isotropic in m, so one component of it gives a scalar matrix or nodal weights. Those
are what the compiled loops work with.
"""

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from mellg.arrays import Floats
from mellg.forms import magnet as forms
from mellg.forms.calculus import Density, lumped, second_variation, variation
from mellg.mesh.distributed.spaces import Space, assign
from mellg.runtime.jit import assemble_vector, compile_form
from mellg.system.algebra.bilinear import BilinearForm
from mellg.system.algebra.complex import ComplexMatrix
from mellg.system.algebra.matrices import without_zeros
from mellg.system.algebra.nodal import NodalMatrix
from mellg.system.layout import Layout
from mellg.system.local import LocalEnergy, LocalRateForm, Symbols
from mellg.system.state import Configuration, Forces


def _axis(space: Space, index: int) -> fem.Constant:
    return fem.Constant(space.mesh, np.eye(3)[index])


def _lumped_vector(space: Space, integrand: Expr) -> Floats:
    """Assemble a linear form of a vector test function by the vertex rule."""
    return assemble_vector([compile_form(integrand * lumped(space.dx()))])


class ExchangeEnergy(LocalEnergy):
    """The exchange energy, with the scalar `laplacian` that stands in for it if `use_kernel`."""

    implicit_in_m = True

    def __init__(self, layout: Layout, space: Space, A: Expr, use_kernel: bool) -> None:
        symbols = Symbols(layout)
        super().__init__("exchange", symbols, [forms.exchange_energy(A, symbols["m"]) * space.dx()])
        self._use_kernel = use_kernel

        def of_one_component(mx: Expr) -> Expr:
            return forms.exchange_energy(A, ufl.as_vector([mx, 0, 0]))

        trial = ufl.TrialFunction(space.scalars)
        test = ufl.TestFunction(space.scalars)
        bilinear = second_variation(of_one_component, fem.Function(space.scalars), trial, test)
        self.laplacian = NodalMatrix(bilinear * space.dx())

    def forces(self, at: Configuration) -> Forces:
        if not self._use_kernel:
            return super().forces(at)
        gradient, energy = self.laplacian.laplace(at.m)
        return Forces(on_m=-gradient, energy=energy)


class LumpedRateForm(LocalRateForm):
    """A quadratic density of ∂m/∂t, integrated at the nodes.

    Its matrix is diagonal, with the nodal `weights` that stand in for it if `use_kernel`.
    """

    def __init__(self, layout: Layout, space: Space, density: Density, use_kernel: bool) -> None:
        rates = Symbols(layout)
        super().__init__(rates, [density(rates["m"]) * lumped(space.dx())])
        self._use_kernel = use_kernel
        along_x = variation(density, _axis(space, 0), ufl.TestFunction(space.vectors))
        self.weights = _lumped_vector(space, along_x)[:, 0].copy()

    def times(self, rate: Floats) -> Floats:
        if not self._use_kernel:
            return super().times(rate)
        return self.weights[:, None] * rate


class Gyration:
    """The form `precession`, integrated at the nodes. `weights` are its nodal values of Ms/γ."""

    def __init__(self, space: Space, spin: Expr) -> None:
        trial = ufl.TrialFunction(space.vectors)
        test = ufl.TestFunction(space.vectors)
        self._m = space.function()
        form = forms.precession(spin, self._m, trial, test) * lumped(space.dx())
        self._form = BilinearForm(space.comm, [form])
        z_cross_x = forms.precession(spin, _axis(space, 2), _axis(space, 0), test)
        self.weights = _lumped_vector(space, z_cross_x)[:, 1].copy()

    def __call__(self, m: Floats) -> ComplexMatrix:
        """Return the skew matrix G(m)."""
        assign(self._m, m)
        return ComplexMatrix(without_zeros(self._form.assemble()))
