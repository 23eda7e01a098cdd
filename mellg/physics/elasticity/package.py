"""The elastic body as a physics: its field u, its terms, its columns and its warnings."""

from collections.abc import Sequence
from functools import partial
from math import hypot, inf, sqrt

import numpy as np

from mellg.arrays import Floats
from mellg.case import Response
from mellg.errors import InputError
from mellg.model.model import Model
from mellg.physics.base import (
    HarmonicDrives,
    Observable,
    Package,
    Physics,
    Setup,
    StepAdvice,
    field_observable,
)
from mellg.physics.elasticity.coefficients import (
    largest_density,
    largest_magnetostrain,
    largest_modulus,
    magnetostrain_size,
    sound_speeds,
)
from mellg.physics.elasticity.constitutive import ElasticEnergy
from mellg.physics.elasticity.damping import absorbers, rayleigh_damping, warn_of_thin_layers
from mellg.physics.elasticity.eigenstrain import Eigenstrain
from mellg.physics.elasticity.faces import locate_face
from mellg.physics.elasticity.inertia import kinetic_energy
from mellg.physics.elasticity.kernel import CompiledElasticEnergy, kernel_applies
from mellg.physics.elasticity.loads import MechanicalLoads
from mellg.physics.elasticity.prestress import PrestressCheck
from mellg.physics.elasticity.rigid_motions import free_rigid_motions
from mellg.physics.elasticity.supports import Supports
from mellg.runtime.formatting import format_quantity
from mellg.runtime.parallel import global_max, global_sum
from mellg.solvers.statics.statics import Statics
from mellg.system.algebra.vectors import largest_entry, lengths
from mellg.system.fields import Field
from mellg.system.state import State
from mellg.system.system import Equations, RigidBodies, System
from mellg.system.terms import Energy, Inertia, RateForm, Term

_OBLIQUE = np.array([2, 3, 6]) / 7  # a unit vector along no axis of symmetry


def _elastic_energy(setup: Setup, eigenstrain: Eigenstrain) -> ElasticEnergy:
    """Return the elastic energy, with the compiled kernel where that equals its forms."""
    if setup.use_kernels and kernel_applies(setup.model):
        return CompiledElasticEnergy(setup.model, setup.layout, eigenstrain)
    energy = ElasticEnergy(setup.model, setup.layout, eigenstrain)
    if not energy.functional.has_constant_hessian_in_x():
        cause = "the elastic energy's second derivative by u depends on u or on m"
        raise InputError("mellg.forms", cause, "Give that part of it as an EnergyTerm instead.")
    return energy


class Elasticity(Physics):
    """Elastodynamics, or elastostatics for a body without inertia."""

    def __init__(self, setup: Setup) -> None:
        model = setup.model
        layout = setup.layout
        self._model = model
        self._log = setup.log
        self.has_inertia = model.case.physics.elasticity != "static"
        boundaries = enumerate(model.case.boundary)
        faces = [locate_face(model, table, f"boundary.{index}") for index, table in boundaries]
        self.supports = Supports(model, layout, faces)
        self.eigenstrain = Eigenstrain(model)
        self.loads = MechanicalLoads(model, layout, faces)
        self.energy = _elastic_energy(setup, self.eigenstrain)
        mass = kinetic_energy(model, layout, setup.use_kernels)
        rayleigh = rayleigh_damping(setup)
        dissipations = [term for term in (rayleigh, absorbers(setup, faces)) if term]
        self._prestress = PrestressCheck(model, layout, mass, setup.log)

        # What `forms.problems.elastic_problem` states itself.
        self.terms_of_elastic_problem: list[Energy | RateForm] = [self.energy, mass]
        if rayleigh:
            self.terms_of_elastic_problem.append(rayleigh.form)

        terms: list[Term] = [self.energy, self.loads.term, *dissipations]
        find_motions = partial(free_rigid_motions, model, layout, self.supports.is_fixed)
        if self.has_inertia:
            terms.append(Inertia(mass))
            bodies = RigidBodies(find_motions)
        else:
            bodies = RigidBodies(find_motions, nominal_mass=mass.times)
        equations = Equations(terms, [self.supports], rigid_bodies=bodies)
        sources = [
            *self.supports.sources,
            *self.loads.term.forces.sources,
            *self.eigenstrain.sources,
        ]
        super().__init__(equations, self._labels(is_damped=bool(dissipations)), sources)
        self._field = layout.fields["u"]

    def observables(self) -> dict[str, Observable]:
        return {
            "u": field_observable(self._field),
            "strain": Observable(self._model.body, self._strain, on_cells=True),
            "stress": Observable(self._model.body, self._stress, on_cells=True),
        }

    def _labels(self, is_damped: bool) -> list[str]:
        """Return the names of the features in use, for `mellg check` to list."""
        features = {
            "elasticity": self.has_inertia,
            "static elasticity": not self.has_inertia,
            "magnetostriction": largest_magnetostrain(self._model),
            "eigenstrain": self.eigenstrain.sources,
            "mechanical loads": self.loads.term.forces.sources,
            "mechanical damping": is_damped,
        }
        return [label for label, is_present in features.items() if is_present]

    def _strain(self, system: System, state: State) -> Floats:
        return self.energy.mean_strains(state)

    def _stress(self, system: System, state: State) -> Floats:
        return self.energy.mean_stresses(state) * self._model.scales.stress

    def add_harmonic_drives(self, wanted: Response, drives: HarmonicDrives) -> None:
        drives.used_keys.add("traction")
        is_fixed = self.supports.is_fixed
        for face, drive in wanted.traction.items():
            force = self.loads.harmonic_traction(face, drive, drives.transverse_k, is_fixed)
            drives.on_x = drives.on_x + force

    # Estimates and advice

    def slow_frequency(self, k: Floats) -> float:
        """Return a small fraction of the frequency of the longest shear or bending wave."""
        if not self.has_inertia:
            return inf
        model = self._model
        speed = min(sound_speeds(part.material).slowest for part in model.parts)
        length = model.extent
        if k.any():
            length = max(length, model.scales.length / hypot(*k))
        bending_factor = min(1.0, 10 * model.degree_choice.wall_thickness / length)
        return 0.03 * bending_factor * speed / length * model.scales.time

    def typical_displacements(self, system: System, state: State) -> list[float]:
        model = self._model
        cell = system.sizes.cell
        modulus = largest_modulus(model)
        crossing_time = cell * sqrt(largest_density(model) / modulus)
        displacements = [cell * magnetostrain_size(part.material) for part in model.parts]
        displacements.append(largest_entry(state["u"]))
        displacements.append(crossing_time * largest_entry(state["velocity"]))
        if system.explicit_in_x:  # they may exert no force in a symmetric initial state
            oblique = system.configuration(state.t, np.tile(_OBLIQUE, (len(state.m), 1)), state.x)
            force = largest_entry(system.explicit_force_on_x(oblique))
            displacements.append(force / (cell * modulus))
        return displacements

    def step_advice(self, system: System, state: State, times: Sequence[float]) -> StepAdvice:
        if not self.has_inertia:
            return StepAdvice()
        speed = max(sound_speeds(part.material).fastest for part in self._model.parts)
        period = 2 * self._model.extent / speed
        reason = (
            f"sound crosses the body and back in {format_quantity(period, 's')}; "
            "order 1 damps that wave "
            f"by a tenth each period at steps of {format_quantity(period / 200, 's')}"
        )
        return StepAdvice(second_order=period / 40, reasons=[reason])

    # Checks and warnings

    def check_loads(self, t: float) -> None:
        self.supports.check_consistency(t)

    def warn_before_stepping(
        self, system: System, statics: Statics, state: State, step: float
    ) -> None:
        """Judge an eigenstrain at the start by the stress that it would leave at rest."""
        if self._prestress.has_warned:
            return
        strains = self.eigenstrain(state.t).values()
        is_strained = global_max(system.comm, any(strain.any() for strain in strains))
        if is_strained and state.t == 0 and not self._model.case.initial.relax:
            self._prestress.judge(statics, self.energy.mean_stresses(statics.equilibrate(state)))

    def warn_of_equilibrium(self, system: System, statics: Statics, state: State) -> None:
        if not self._prestress.has_warned:
            self._prestress.judge(statics, self.energy.mean_stresses(state))
        if self._is_held_against_net_force(system, state):
            cause = "the magnet" if system.m_equation else "an energy term"
            self._log.warn(
                f"{cause} puts a net torque or force on a body that is free to move. This "
                "equilibrium holds it in its mean place and orientation; inertia would not."
            )

    def _is_held_against_net_force(self, system: System, state: State) -> bool:
        """Say whether the explicit energies would move a free body as a whole.

        A moment no larger than what the remaining torque on m could cause counts as none.
        """
        force = state.explicit_force_on_x
        if force is None:
            return False
        model = self._model
        nodal_forces = lengths(system.layout.view(force, "u"))
        gross_moment = global_sum(system.comm, nodal_forces.sum()) * system.sizes.extent
        uncertainty = 0.0
        if system.m_equation:
            torque = model.case.relax.torque / model.scales.induction
            magnetic_moment = float(global_sum(system.comm, system.m_equation.moment.sum()))
            uncertainty = 10 * torque * magnetic_moment
        return bool(gross_moment > 100 * uncertainty) and not system.null_space.is_balanced(force)

    def warn_of_frequencies(self, frequencies: Floats) -> None:
        warn_of_thin_layers(self._model, self._log, float(frequencies.min()))


def _fields(model: Model) -> list[Field]:
    return [Field("u", model.body, model.scales.length, width=3, rate_name="velocity")]


PACKAGE = Package(Elasticity, _fields, is_active=lambda model: bool(model.case.physics.elasticity))
