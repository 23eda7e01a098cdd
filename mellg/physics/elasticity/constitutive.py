"""The elastic energy of the body, put together from the densities in `forms/`."""

from collections.abc import Callable
from functools import cached_property, partial

from mpi4py import MPI  # noqa: F401

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from mellg.arrays import Floats
from mellg.forms import elasticity, electricity, energy_law
from mellg.mesh.distributed.spaces import Space
from mellg.model.mandel import from_mandel
from mellg.model.model import Model
from mellg.model.parts import Part
from mellg.physics.elasticity.coefficients import MAGNETOSTRICTION, PIEZOELECTRIC, STIFFNESS
from mellg.physics.elasticity.eigenstrain import Eigenstrain, Strains
from mellg.runtime.jit import assemble_vector
from mellg.system.layout import Layout
from mellg.system.local import LocalEnergy, Symbols
from mellg.system.state import Configuration, State
from mellg.system.terms import SchemeErrors


def is_magnetostrictive(part: Part) -> bool:
    return bool(part.material.Z.any())


class ConstitutiveLaw:
    """One material's elastic energy density, for forms on a space's mesh.

    Its methods take `body`, the UFL function of the storage block that holds u and any potential.
    `p` is m normalised. Without magnetostriction it is None, and so is a missing eigenstrain.
    """

    def __init__(self, part: Part, layout: Layout, space: Space) -> None:
        self._block = layout.block_of("u")
        self.C = part.symbol(STIFFNESS, space)
        self.Z = part.symbol(MAGNETOSTRICTION, space)
        self._e = part.symbol(PIEZOELECTRIC, space) if part.material.piezoelectric else None

    def total_strain(self, body: Expr) -> Expr:
        return elasticity.strain(self._block.select(body, "u"))

    def elastic_strain(self, body: Expr, p: Expr | None, eigenstrain: Expr | None) -> Expr:
        """Return the total strain less the magnetostrain and the eigenstrain."""
        strain = self.total_strain(body)
        if p is not None:
            strain -= elasticity.magnetostrain(self.Z, p)
        if eigenstrain is not None:
            strain -= eigenstrain
        return strain

    def _energy_of_strain(self, body: Expr, elastic_strain: Expr) -> Expr:
        density = elasticity.elastic_energy(self.C, elastic_strain)
        if self._e is not None:
            potential = self._block.select(body, "potential")
            density += electricity.piezoelectric_enthalpy(self._e, elastic_strain, potential)
        return density

    def energy(self, body: Expr, p: Expr | None, eigenstrain: Expr | None) -> Expr:
        """Return the elastic energy density, plus any piezoelectric part of the enthalpy."""
        return self._energy_of_strain(body, self.elastic_strain(body, p, eigenstrain))

    def stress(self, body: Expr, p: Expr | None, eigenstrain: Expr | None) -> Expr:
        """Return the stress, with any piezoelectric part."""
        energy = partial(self._energy_of_strain, body)
        return elasticity.stress(energy, self.elastic_strain(body, p, eigenstrain))


class MechanicalSymbols:
    """The UFL functions of one configuration that a `ConstitutiveLaw` takes."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self._parts = model.parts
        self.symbols = Symbols(layout)
        self.body = self.symbols.function_of(layout.block_of("u"))
        self._eigenstrain: fem.Function | None = None
        if any(part.material.prestrained for part in model.parts):
            element = ("DG", model.body.degree - 1, (6,))
            self._eigenstrain = fem.Function(fem.functionspace(model.body.mesh, element))

    def p_in(self, part: Part) -> Expr | None:
        """Return the function for m normalised, or None if a material has no magnetostriction."""
        return self.symbols["m"] if is_magnetostrictive(part) else None

    def eigenstrain_in(self, part: Part) -> Expr | None:
        """Return the function for the eigenstrain, or None if a material has none."""
        return self._eigenstrain if part.material.prestrained else None

    def arguments_in(self, part: Part) -> tuple[Expr, Expr | None, Expr | None]:
        """Return the arguments `body`, `p` and `eigenstrain` of one material's law."""
        return self.body, self.p_in(part), self.eigenstrain_in(part)

    def assign(self, at: Configuration, eigenstrain: Strains) -> None:
        """Give the functions the values of a configuration, with m normalised."""
        self.symbols.assign(at.direction, at.x)
        for index, values in eigenstrain.items():
            assert self._eigenstrain is not None
            rows = self._eigenstrain.function_space.dofmap.list[self._parts[index].cells]
            self._eigenstrain.x.array.reshape(-1, 6)[rows] = values


class ElasticEnergy(LocalEnergy):
    """The sum of the materials' `ConstitutiveLaw.energy`, by assembling its forms."""

    implicit_in_x = True
    frame_indifferent = True

    def __init__(self, model: Model, layout: Layout, eigenstrain: Eigenstrain) -> None:
        self._model = model
        self._eigenstrain = eigenstrain
        self._symbols = MechanicalSymbols(model, layout)
        self._laws = {part: ConstitutiveLaw(part, layout, model.body) for part in model.parts}
        forms = [
            law.energy(*self._symbols.arguments_in(part)) * part.dx(model.body)
            for part, law in self._laws.items()
        ]
        super().__init__("elastic", self._symbols.symbols, forms)

    def assign(self, at: Configuration) -> None:
        self._symbols.assign(at, self._eigenstrain(at.t))

    def energy_with(self, at: Configuration, eigenstrain: Strains) -> float:
        """Return this rank's share of the energy with another eigenstrain than that of its time."""
        self._symbols.assign(at, eigenstrain)
        return self.functional.value()

    def external_work(self, old: State, new: State, centred: bool) -> float:
        """Return −(σ, δε) for the change δε of the eigenstrain, with the mean or the new stress.

        The energy is quadratic in the eigenstrain, so differences of it give that exactly.
        """
        if not self._eigenstrain.varies:
            return 0.0
        before = self._eigenstrain(old.t)
        after = self._eigenstrain(new.t)
        if centred:
            with_old_stress = self.energy_with(old, after) - self.energy_with(old, before)
            with_new_stress = self.energy_with(new, after) - self.energy_with(new, before)
            return (with_old_stress + with_new_stress) / 2
        beyond = {index: 2 * after[index] - before[index] for index in after}
        return (self.energy_with(new, beyond) - self.energy_with(new, before)) / 2

    # The first-order energy law

    @cached_property
    def _energy_law(self) -> tuple[MechanicalSymbols, list[fem.Form], list[fem.Form]]:
        """Symbols for the old state, and the forms of the strain jump and magnetostrain work."""
        old = MechanicalSymbols(self._model, self._layout)
        new = self._symbols
        jumps = []
        works = []
        for part, law in self._laws.items():
            dx = part.dx(self._model.body)
            old_strain = law.elastic_strain(*old.arguments_in(part))
            new_strain = law.elastic_strain(*new.arguments_in(part))
            jumps.append(energy_law.strain_jump_energy(law.C, old_strain, new_strain) * dx)
            if is_magnetostrictive(part):
                stress = law.stress(*new.arguments_in(part))
                work = energy_law.magnetostrain_work(law.Z, stress, old.p_in(part), new.p_in(part))
                works.append(work * dx)
        return old, self.functional.compile(jumps), self.functional.compile(works)

    def scheme_errors(self, old: State, new: State) -> SchemeErrors:
        old_symbols, jumps, works = self._energy_law
        old_symbols.assign(old, self._eigenstrain(old.t))
        self.assign(new)
        return SchemeErrors(
            numerical=sum(map(fem.assemble_scalar, jumps)),
            coupling=sum(map(fem.assemble_scalar, works)),
        )

    # Strain and stress

    def _cell_mean_forms(self, tensor: Callable[[Part, ConstitutiveLaw], Expr]) -> list[fem.Form]:
        """Return linear forms whose vector holds the mean of a Mandel vector over each cell."""
        body = self._model.body
        mean = ufl.TestFunction(self._mandel_space) / ufl.CellVolume(body.mesh)
        laws = self._laws.items()
        forms = [ufl.dot(tensor(part, law), mean) * part.dx(body) for part, law in laws]
        return self.functional.compile(forms)

    @cached_property
    def _mandel_space(self) -> fem.FunctionSpace:
        return fem.functionspace(self._model.body.mesh, ("DG", 0, (6,)))

    @cached_property
    def _strain_forms(self) -> list[fem.Form]:
        return self._cell_mean_forms(lambda part, law: law.total_strain(self._symbols.body))

    @cached_property
    def _stress_forms(self) -> list[fem.Form]:
        return self._cell_mean_forms(
            lambda part, law: law.stress(*self._symbols.arguments_in(part))
        )

    def _cell_means(self, forms: list[fem.Form], at: Configuration) -> Floats:
        self.assign(at)
        rows = self._mandel_space.dofmap.list[: len(self._model.body.cells), 0]
        return from_mandel(assemble_vector(forms)[rows])

    def mean_strains(self, at: Configuration) -> Floats:
        """Return the mean total strain of each owned cell, as (cells, 3, 3)."""
        return self._cell_means(self._strain_forms, at)

    def mean_stresses(self, at: Configuration) -> Floats:
        """Return the mean scaled stress of each owned cell, as (cells, 3, 3)."""
        return self._cell_means(self._stress_forms, at)
