"""The dielectric enthalpy, and the conditions that conductors put on the potential.

The piezoelectric part of the enthalpy belongs to the body's constitutive law.
"""

from functools import partial

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl

from mellg.arrays import Floats
from mellg.forms import electricity
from mellg.forms.calculus import variation
from mellg.model.model import Model
from mellg.model.parts import Coefficient, Part
from mellg.model.scales import Scales
from mellg.model.sources import Source
from mellg.physics.electricity.conductors import Wiring
from mellg.system.algebra.bilinear import ZERO_WAVE_VECTOR, BilinearForm
from mellg.system.algebra.complex import ComplexMatrix
from mellg.system.algebra.matrices import MatrixProduct
from mellg.system.constraints import Constraint, Restriction, TiedGroup
from mellg.system.layout import Layout
from mellg.system.state import Configuration, Forces
from mellg.system.terms import Energy


def _permittivity(part: Part, scales: Scales) -> Floats:
    return part.material.electric_tensors[1] * scales.electric_field**2 / scales.stress


PERMITTIVITY = Coefficient("permittivity", _permittivity, (3, 3))


class DielectricEnthalpy(Energy):
    """The quadratic form ½ φ·Hφ of `dielectric_enthalpy`. Its force on φ is a free charge."""

    name = "electric"
    depends_on_x = True
    implicit_in_x = True
    frame_indifferent = True

    def __init__(self, model: Model, layout: Layout) -> None:
        body = model.body
        self._layout = layout
        trial = ufl.TrialFunction(body.scalars)
        test = ufl.TestFunction(body.scalars)
        forms = []
        for part in model.parts:
            if part.material.dielectric:
                density = partial(electricity.dielectric_enthalpy, part.symbol(PERMITTIVITY, body))
                forms.append(variation(density, trial, test) * part.dx(body))
        self._form = BilinearForm(body.comm, forms)
        self.hessian = MatrixProduct(self._form.assemble())

    def forces(self, at: Configuration) -> Forces:
        potential = at["potential"]
        charges = -self.hessian(potential)[:, None]
        enthalpy = -float(np.vdot(charges, potential)) / 2
        return Forces(on_x=self._layout.pack({"potential": charges}), energy=enthalpy)

    def energy(self, at: Configuration, forces: Forces) -> float:
        assert forces.energy is not None
        return forces.energy

    def stiffness_xx(self, at: Configuration, k: Floats) -> ComplexMatrix:
        embed = partial(self._layout.embed, "potential")
        if not k.any():
            return ComplexMatrix(embed(self.hessian.matrix))
        matrix = self._form.matrix(k)
        if matrix.imag is None:
            return ComplexMatrix(embed(matrix.real))
        return ComplexMatrix(embed(matrix.real), embed(matrix.imag))


class Conductors(Constraint):
    """The voltages of electrodes, and one unknown potential on each floating conductor."""

    def __init__(self, model: Model, layout: Layout, wiring: Wiring) -> None:
        self._layout = layout
        self._wiring = wiring
        self._given_nodes = wiring.constraints(ZERO_WAVE_VECTOR)[0]
        self.entries = layout.entries("potential")[:, 0].copy()  # in x, of each owned node
        self.sources = [
            Source(
                conductor.electrode.voltage,
                model.scales.voltage,
                model.body,
                model.scales,
                conductor.nodes,
                is_force=False,
                displacement_scale=1.0,
            )
            for conductor in wiring.conductors
            if conductor.electrode and conductor.electrode.voltage
        ]

    @property
    def varies(self) -> bool:
        return any(source.varies for source in self.sources)

    def restriction(self, k: Floats) -> Restriction:
        given, floating = self._wiring.constraints(k)
        # One potential on a conductor is an envelope that goes as exp(ik·x).
        tied = [TiedGroup(self.entries[c.nodes], np.exp(1j * c.points @ k)) for c in floating]
        return Restriction(self.entries[given], tied)

    def impose(self, x: Floats, t: float) -> None:
        potential = self._layout.view(x, "potential")
        potential[self._given_nodes] = 0
        for source in self.sources:
            potential[source.where] = source(t)
