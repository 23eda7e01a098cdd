"""The local energies that a case switches on, and the user's own, as terms on the mesh."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from mellg.errors import InputError
from mellg.forms.density import MaterialTerm, in_metres
from mellg.forms.interfaces import surface_anisotropy
from mellg.forms.problems import lumped
from mellg.forms.rotation import with_lattice
from mellg.forms.terms import material_terms
from mellg.mesh.spaces import Space
from mellg.model.model import Model
from mellg.model.regions import magnet_cells, magnet_facets
from mellg.runtime.log import Log
from mellg.solvers.operators.terms import CoupledTerm, FormTerm, QuadraticTerm, Term


@dataclass(frozen=True)
class EnergyTerm:
    """An energy of your own. Its table column is `E_<name>`.

    `density(m, x)` or `density(m, x, u)` returns a UFL expression in J/m³. The position x, the
    displacement u and every derivative are in metres, whatever the unit of the mesh. It acts on
    the magnetic cells of `region`.
    """

    name: str
    density: Callable[..., Expr]
    region: str | int | None = None


def _required(density: Callable[..., Expr]) -> list[str]:
    """The names of the arguments that have no default."""
    try:
        parameters = inspect.signature(density).parameters.values()
    except TypeError, ValueError:
        return []
    variable = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    return [p.name for p in parameters if p.default is p.empty and p.kind not in variable]


class _Builder:
    """The functions that all densities are written in, and the way from SI to scaled units."""

    def __init__(self, model: Model, nodes: Space, log: Log) -> None:
        self._model, self._nodes, self._log, physics = model, nodes, log, model.case.physics
        self._m = nodes.function()
        self._turning = bool(physics.elasticity) and physics.magnetorotation
        # As constants, the scales stay out of the compiled code, which every material then shares.
        self._unit, self._stress = self._constants(model.scales.length, model.scales.stress)

    @cached_property
    def _joined(self) -> fem.Function:
        return self._model.body.function(width=self._model.width)

    @property
    def _u(self) -> Expr:
        return ufl.as_vector([self._joined[axis] for axis in range(3)])

    def _constants(self, *values: object) -> list[fem.Constant]:
        return [fem.Constant(self._nodes.mesh, np.array(value, float)) for value in values]

    def _scaled(self, density: Expr) -> Expr:
        return in_metres(density, self._unit) / self._stress

    def _of_lattice(
        self, name: str, parts: Sequence[tuple[Expr, ufl.Measure]], quadratic: bool
    ) -> Term | CoupledTerm:
        """A term from densities in J/m³ whose axes are the lattice's."""
        densities = [(self._scaled(density), measure) for density, measure in parts]
        if self._turning:
            energies = [with_lattice(d, self._m, self._u) * measure for d, measure in densities]
            return CoupledTerm(name, self._nodes, self._m, self._joined, energies)
        general = FormTerm(name, self._nodes, self._m, [d * measure for d, measure in densities])
        if not quadratic:
            return general
        return QuadraticTerm(general, self._nodes.zeros())

    def of_materials(self, term: MaterialTerm) -> Iterator[Term | CoupledTerm]:
        parts = []
        for part in self._model.magnetic_parts:
            if any(getattr(part.material, key) for key in term.strengths):
                values = self._constants(*(getattr(part.material, key) for key in term.keys))
                dx = self._nodes.dx(part.magnet_cells)
                parts.append((term.density(self._m, *values), lumped(dx) if term.lumped else dx))
        if parts:
            yield self._of_lattice(term.name, parts, term.quadratic)

    def of_surfaces(self) -> Iterator[Term | CoupledTerm]:
        parts = []
        for index, surface in enumerate(self._model.case.surface):
            Ks, axis = self._constants(surface.Ks, surface.axis or (0, 0, 0))
            axis = axis if surface.axis else ufl.FacetNormal(self._nodes.mesh)
            facets = magnet_facets(self._model, self._nodes, surface.on, f"surface.{index}.on")
            ds = self._nodes.ds(facets)
            parts.append((surface_anisotropy(self._m, Ks, axis) / self._unit, lumped(ds)))
        if parts:
            yield self._of_lattice("surface", parts, quadratic=True)

    def _own_density(self, term: EnergyTerm, key: str) -> Expr:
        given = {"m": self._m, "x": ufl.SpatialCoordinate(self._nodes.mesh)}
        if len(names := _required(term.density)) > 2:
            if not self._model.case.physics.elasticity:
                fix = "Set physics.elasticity = true, or write density(m, x)."
                raise InputError(key, "the density takes u, but there is no elasticity", fix)
            given["u"] = self._u * self._unit
        elif names[1:] == ["u"]:
            self._log.warn(f"{key}: the second argument is the position. For u, take (m, x, u).")
        if len(names) > 2 and names != list(given) and set(names) == set(given):
            return term.density(**given)
        if len(names) > 3:
            raise InputError(key, "the density must take (m, x) or (m, x, u)")
        return term.density(*given.values())

    def of_user(self, term: EnergyTerm) -> Term | CoupledTerm:
        key = f"terms.{term.name}"
        density = self._own_density(term, key)
        if not isinstance(density, Expr) or density.ufl_shape != ():
            raise InputError(key, "the density must be a scalar UFL expression, in J/m³")
        if self._m not in (functions := extract_coefficients(density)):
            raise InputError(key, "the density does not depend on m")
        cells = magnet_cells(self._model, self._nodes, term.region, f"{key}.region")
        energies = [self._scaled(density) * self._nodes.dx(cells)]
        if not any(function is self._joined for function in functions):
            return FormTerm(term.name, self._nodes, self._m, energies)
        bending = ufl.grad(ufl.grad(self._joined))
        if bending in set(unique_pre_traversal(expand_derivatives(density))):
            raise InputError(
                key, "the density has second derivatives of u, which its elements lack"
            )
        return CoupledTerm(term.name, self._nodes, self._m, self._joined, energies)


def local_terms(
    model: Model, nodes: Space, own: Sequence[EnergyTerm], log: Log
) -> tuple[list[Term | CoupledTerm], list[Term | CoupledTerm]]:
    """The terms that the case switches on, and the user's."""
    build = _Builder(model, nodes, log)
    terms = [term for kind in material_terms() for term in build.of_materials(kind)]
    return [*terms, *build.of_surfaces()], [build.of_user(term) for term in own]
