"""The mechanical loads: gravity, body forces, tractions, and a uniform stress on the surface."""

from collections.abc import Callable, Sequence
from functools import cached_property

import ufl
from ufl.core.expr import Expr

from mellg.arrays import Bools, Complexes, Floats, Ints
from mellg.case import Boundary, PrescribedField
from mellg.case.tables.response import HarmonicLoad
from mellg.errors import InputError
from mellg.forms import elasticity
from mellg.model.loads import Contribution, SourceSum, SummedLoad, distributed_force
from mellg.model.mandel import from_voigt
from mellg.model.model import UNITY, Model
from mellg.model.parts import Coefficient
from mellg.model.sources import Source, nodal_phasors
from mellg.physics.elasticity.coefficients import DENSITY, largest_density, largest_modulus
from mellg.physics.elasticity.faces import Face, locate_face
from mellg.runtime.jit import assemble_vector, compile_form
from mellg.runtime.parallel import global_max
from mellg.system.algebra.complex import apply_to_parts
from mellg.system.algebra.nodal import WeightedProduct
from mellg.system.layout import Layout


class MechanicalLoads:
    """Turns the case's mechanical loads into forces on x. `term` is their sum."""

    def __init__(self, model: Model, layout: Layout, faces: Sequence[Face]) -> None:
        self._model = model
        self._body = model.body
        self._layout = layout
        on_x = [self._on_x(contribution) for contribution in self._forces_on_u(faces)]
        self.term = SummedLoad("load", acts_on_m=False, forces=SourceSum((layout.x_size,), on_x))

    def _on_x(self, on_u: Contribution) -> Contribution:
        pack = self._layout.pack
        return Contribution(on_u.source, lambda values: pack({"u": on_u.to_nodes(values)}))

    def _work(self, weight: Coefficient, measure: ufl.Measure) -> WeightedProduct:
        """Return the product that gives the work of a load which is multiplied by a coefficient."""
        function = self._model.cellwise(weight, self._body)

        def work(load: Expr, u: Expr) -> Expr:
            return -elasticity.load_energy(function * load, u)

        return WeightedProduct(self._body, work, measure)

    def _source(
        self, formula: PrescribedField, unit: float, stress: float, nodes: Ints | None = None
    ) -> Source:
        """Return a load's source, one unit of which puts about this scaled stress on a cell."""
        model = self._model
        displacement = stress * model.cell_size / model.scales.length / largest_modulus(model)
        return Source(
            formula, unit, self._body, model.scales, nodes, displacement_scale=displacement
        )

    def _forces_on_u(self, faces: Sequence[Face]) -> list[Contribution]:
        model = self._model
        loads = model.case.loads
        scales = model.scales
        cell = model.cell_size / scales.length
        forces = []
        if loads.gravity is not None:
            source = self._source(loads.gravity, scales.acceleration, cell * largest_density(model))
            forces.append(distributed_force(source, self._work(DENSITY, self._body.dx())))
        if loads.body_force is not None:
            source = self._source(loads.body_force, scales.body_force, cell)
            forces.append(distributed_force(source, self._work(UNITY, self._body.dx())))
        for face in faces:
            if face.boundary.traction is not None:
                source = self._source(face.boundary.traction, scales.stress, 1.0, face.nodes)
                forces.append(
                    distributed_force(source, self._work(UNITY, self._body.ds(face.facets)))
                )
        if loads.stress is not None:
            source = self._source(loads.stress, scales.stress, 1.0)
            forces.append(Contribution(source, self.force_of_stress))
        return forces

    @cached_property
    def force_of_stress(self) -> Callable[[Floats], Floats]:
        """The map from a uniform σ, in Voigt order, to the force of the surface traction σn."""
        divergence = ufl.div(ufl.TestFunction(self._body.vectors)) * self._body.dx()
        nodal_area_vectors = assemble_vector([compile_form(divergence)])
        return lambda components: nodal_area_vectors @ from_voigt(components)

    def harmonic_traction(
        self, face_name: str, drive: HarmonicLoad, wave_vector: Floats, is_fixed: Bools
    ) -> Complexes:
        """Return the force on x of a harmonic traction, refusing one that could move nothing.

        `is_fixed` flags the prescribed components of u, as (nodes, 3).
        """
        key = drive.amplitude.key
        try:
            face = locate_face(self._model, Boundary(on=face_name, absorbing=False), key)
        except InputError as error:
            raise InputError(key, error.cause, error.fix) from None
        traction = nodal_phasors(drive, self._body, wave_vector, face.nodes)
        acts = global_max(self._body.comm, (traction != 0).any(axis=0))
        moves = global_max(self._body.comm, ((traction != 0) & ~is_fixed).any(axis=0))
        for index, axis in enumerate("xyz"):
            if acts[index] and not moves[index]:
                raise InputError(key, f"it acts along {axis}, where the displacement is prescribed")
        work = self._work(UNITY, self._body.ds(face.facets))
        force = apply_to_parts(work.consistent, traction / self._model.scales.stress)
        return self._layout.pack({"u": force})
