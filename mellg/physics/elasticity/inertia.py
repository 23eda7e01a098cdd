"""The kinetic energy of the body."""

from functools import partial

import ufl
from ufl.core.expr import Expr

from mellg.arrays import Floats
from mellg.forms import elasticity
from mellg.forms.calculus import variation
from mellg.model.model import Model
from mellg.physics.elasticity.coefficients import DENSITY
from mellg.system.algebra.complex import ComplexMatrix
from mellg.system.algebra.nodal import NodalMatrix
from mellg.system.layout import Layout
from mellg.system.local import LocalRateForm, Symbols
from mellg.system.terms import RateForm


class ScalarMass(RateForm):
    """A kinetic energy that is isotropic, so that one scalar matrix serves each component of u."""

    acts_on_m = False

    def __init__(self, model: Model, layout: Layout) -> None:
        body = model.body
        self._layout = layout
        density = partial(elasticity.kinetic_energy, model.cellwise(DENSITY, body))

        def of_one_component(speed: Expr) -> Expr:
            return density(ufl.as_vector([speed, 0, 0]))

        trial = ufl.TrialFunction(body.scalars)
        test = ufl.TestFunction(body.scalars)
        self._matrix = NodalMatrix(variation(of_one_component, trial, test) * body.dx())

    def matrix(self, k: Floats) -> ComplexMatrix:
        return ComplexMatrix(self._layout.embed("u", self._matrix.to_petsc(self._layout.comm)))

    def times(self, rate: Floats) -> Floats:
        return self._layout.pack({"u": self._matrix(self._layout.view(rate, "u"))})


def kinetic_energy(model: Model, layout: Layout, use_kernel: bool) -> RateForm:
    """Return the kinetic energy, from a stored scalar matrix or else from its whole form."""
    if use_kernel:
        return ScalarMass(model, layout)
    rates = Symbols(layout)
    density = elasticity.kinetic_energy(model.cellwise(DENSITY, model.body), rates["u"])
    return LocalRateForm(rates, [density * model.body.dx()])
