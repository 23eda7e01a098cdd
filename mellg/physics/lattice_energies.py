"""The local energies of m that are tied to the lattice: anisotropies and DMI, in bulk and on faces.

With magnetorotation they see m from the rotated lattice, and so also depend on u.
"""

from collections.abc import Sequence

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from mellg.forms.calculus import in_metres, lumped
from mellg.forms.density import MaterialTerm
from mellg.forms.interfaces import surface_anisotropy
from mellg.forms.rotation import in_rotated_lattice
from mellg.forms.terms import material_terms
from mellg.mesh.distributed.spaces import Space
from mellg.model.regions import magnetic_sides
from mellg.model.scales import Scales
from mellg.physics.base import Package, Physics, Setup
from mellg.system.local import LocalEnergy, QuadraticEnergyOfM, Symbols
from mellg.system.system import Equations
from mellg.system.terms import Energy

type Integrand = tuple[Expr, ufl.Measure]


class SiUnits:
    """Converts densities in SI for forms on a scaled mesh.

    The scales are UFL constants, so they stay out of the compiled code, which all cases then share.
    """

    def __init__(self, space: Space, scales: Scales) -> None:
        self._mesh = space.mesh
        self.length = self.constant(scales.length)
        self._energy_density = self.constant(scales.stress)

    def constant(self, value: object) -> fem.Constant:
        """Return a number or an array as a UFL constant."""
        return fem.Constant(self._mesh, np.array(value, float))

    def scaled(self, density: Expr) -> Expr:
        """Return the scaled form of a density in J/m³ whose gradients and positions are in m."""
        return in_metres(density, self.length) / self._energy_density


class _Builder:
    """Makes the energies that the materials and the [[surface]] tables switch on."""

    def __init__(self, setup: Setup) -> None:
        assert setup.model.magnet
        self._model = setup.model
        self._layout = setup.layout
        self._space = setup.model.magnet
        self._units = SiUnits(self._space, setup.model.scales)
        self.rotates = setup.model.case.physics.magnetorotation and "u" in setup.layout.fields

    def _energy(
        self, name: str, symbols: Symbols, integrands: Sequence[Integrand], quadratic: bool
    ) -> Energy:
        """Return the energy of some densities in J/m³, whose axes are those of the lattice."""
        forms = []
        for density, measure in integrands:
            scaled = self._units.scaled(density)
            if self.rotates:
                scaled = in_rotated_lattice(scaled, symbols["m"], symbols["u"])
            forms.append(scaled * measure)
        if quadratic and not self.rotates:
            return QuadraticEnergyOfM(name, symbols, forms)
        return LocalEnergy(name, symbols, forms)

    def bulk_energy(self, term: MaterialTerm) -> Energy | None:
        """Return the energy of one term in all materials, or None if it is zero in all."""
        symbols = Symbols(self._layout)
        integrands = []
        for part in self._model.magnetic_parts:
            if any(getattr(part.material, key) for key in term.strengths):
                constants = [part.si_symbol(key, self._space) for key in term.keys]
                dx = part.dx(self._space)
                if term.lumped:
                    dx = lumped(dx)
                integrands.append((term.density(symbols["m"], *constants), dx))
        if not integrands:
            return None
        return self._energy(term.name, symbols, integrands, term.quadratic)

    def surface_energy(self) -> Energy | None:
        """Return the energy of all surface anisotropies, or None if there are none."""
        symbols = Symbols(self._layout)
        units = self._units
        integrands = []
        for index, surface in enumerate(self._model.case.surface):
            axis = ufl.FacetNormal(self._space.mesh)
            if surface.axis:
                axis = units.constant(surface.axis)
            density = surface_anisotropy(symbols["m"], units.constant(surface.Ks), axis)
            ds = self._face_measure(surface.on, f"surface.{index}.on")
            integrands.append((density / units.length, lumped(ds)))
        if not integrands:
            return None
        return self._energy("surface", symbols, integrands, quadratic=True)

    def _face_measure(self, faces: Sequence[str | int], key: str) -> ufl.Measure:
        materials = self._model.case.material
        seams = self._model.domain.seams
        facets = self._space.facets(lambda data: magnetic_sides(data, materials, seams, faces, key))
        return self._space.ds(facets)


def _build(setup: Setup) -> Physics:
    builder = _Builder(setup)
    candidates = [*map(builder.bulk_energy, material_terms()), builder.surface_energy()]
    energies = [energy for energy in candidates if energy is not None]
    labels = [energy.name for energy in energies]
    if builder.rotates:
        labels.append("magnetorotation")
    return Physics(Equations(terms=[*energies]), labels)


PACKAGE = Package(_build, is_active=lambda model: model.magnet is not None)
