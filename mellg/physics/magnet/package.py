"""The magnet as a physics: its field m, its terms, its columns and its advice."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import pi, sqrt

import numpy as np

from mellg.arrays import Floats
from mellg.case import MU0, PrescribedField, Response
from mellg.forms import magnet as forms
from mellg.mesh.distributed.spaces import Space
from mellg.model.loads import SourceSum, SummedLoad, distributed_force
from mellg.model.model import UNITY, Model
from mellg.model.scales import exchange_length
from mellg.model.sources import Source, nodal_phasors
from mellg.physics.base import (
    HarmonicDrives,
    Observable,
    Package,
    Physics,
    Setup,
    StepAdvice,
    field_observable,
)
from mellg.physics.magnet.coefficients import DAMPING, EXCHANGE, INERTIA, MOMENT, SPIN
from mellg.physics.magnet.resolution import ResolutionCheck, warn_of_coarse_envelope
from mellg.physics.magnet.terms import ExchangeEnergy, Gyration, LumpedRateForm
from mellg.runtime.formatting import format_quantity
from mellg.runtime.parallel import global_max, global_sum
from mellg.solvers.modes.mode import Eigenmode
from mellg.solvers.statics.statics import Statics
from mellg.system.algebra.complex import apply_to_parts
from mellg.system.algebra.nodal import WeightedProduct, nodal_volumes
from mellg.system.algebra.vectors import lengths, normalised
from mellg.system.fields import Field
from mellg.system.state import State
from mellg.system.system import Equations, System
from mellg.system.terms import Dissipation, Inertia, SampleTime, Term
from mellg.system.unit_vectors import UnitVectorEquation

_SLOW_FREQUENCY = 1e-3  # of γ μ0 Ms


def rough_directions(space: Space) -> Floats:
    """Return unit vectors without any symmetry, which are the same on any number of ranks."""
    return normalised(np.sin(np.outer(space.order.ids + 1.0, [1.0, 2.3, 3.7])))


class Magnet(Physics):
    """The Landau–Lifshitz–Gilbert equation with exchange and the applied field."""

    def __init__(self, setup: Setup) -> None:
        model = setup.model
        assert model.magnet
        space = model.magnet
        self.space = space
        self._model = model
        self._log = setup.log
        Ms = model.cellwise(MOMENT, space)
        self._zeeman_product = WeightedProduct(
            space, lambda B, m: -forms.zeeman_energy(Ms, B, m), space.dx()
        )
        applied_field = self._force_of_field(model.case.loads.B, model.case.loads.H)
        self._zeeman = SummedLoad("zeeman", acts_on_m=True, forces=applied_field)
        self.equation, terms = self._equation_and_terms(setup, nodal_volumes(space, Ms))

        labels = ["exchange"]
        if applied_field.sources:
            labels.append("zeeman")
        if self.equation.has_inertia:
            labels.append("inertia")
        equations = Equations([*terms, self._zeeman], m_equation=self.equation)
        super().__init__(equations, labels, applied_field.sources)

        self._field = setup.layout.fields["m"]
        volumes = nodal_volumes(space, model.cellwise(UNITY, space))
        self._volume_fractions = volumes / global_sum(space.comm, volumes.sum())
        self._resolution = ResolutionCheck(model, self.equation, setup.log)

    def observables(self) -> dict[str, Observable]:
        return {
            "m": field_observable(self._field),
            "moment": field_observable(self._field, weight=MOMENT),
            "B": Observable(self.space, self._applied_induction, weight=MOMENT),
            "effective_field": Observable(self.space, self._effective_field),
        }

    def _equation_and_terms(
        self, setup: Setup, moment: Floats
    ) -> tuple[UnitVectorEquation, list[Term]]:
        """Return the lumped equation of m, and the terms that it restates."""
        space = self.space
        cellwise = partial(setup.model.cellwise, space=space)
        rate_form = partial(LumpedRateForm, setup.layout, space, use_kernel=setup.use_kernels)
        exchange = ExchangeEnergy(setup.layout, space, cellwise(EXCHANGE), setup.use_kernels)
        gyration = Gyration(space, cellwise(SPIN))
        gilbert = rate_form(partial(forms.gilbert_dissipation, cellwise(DAMPING)))
        terms: list[Term] = [exchange, Dissipation("gilbert", gilbert)]

        has_inertia = any(part.material.tau for part in setup.model.magnetic_parts)
        inertia_weights = np.zeros(space.owned)
        if has_inertia:
            inertia = rate_form(partial(forms.inertial_energy, cellwise(INERTIA)))
            inertia_weights = inertia.weights
            terms.append(Inertia(inertia))
        equation = UnitVectorEquation(
            space,
            moment=moment,
            spin=gyration.weights,
            damping=gilbert.weights,
            inertia=inertia_weights,
            has_inertia=has_inertia,
            laplacian=exchange.laplacian,
            gyration=gyration,
        )
        return equation, terms

    # The applied field

    def _force_of_field(self, B: PrescribedField | None, H: PrescribedField | None) -> SourceSum:
        """Return the nodal force of an applied field that is given as B in T or as H in A/m."""
        scales = self._model.scales
        sources = []
        if B is not None:
            sources.append(Source(B, scales.induction, self.space, scales))
        if H is not None:
            sources.append(Source(H, scales.induction / MU0, self.space, scales))
        forces = [distributed_force(source, self._zeeman_product) for source in sources]
        return SourceSum((self.space.owned, 3), forces)

    @contextmanager
    def relaxation_loads(self) -> Iterator[None]:
        relax = self._model.case.relax
        applied_field = self._zeeman.forces
        if relax.B or relax.H:
            self._zeeman.forces = self._force_of_field(relax.B, relax.H)
        try:
            yield
        finally:
            self._zeeman.forces = applied_field

    def add_harmonic_drives(self, wanted: Response, drives: HarmonicDrives) -> None:
        drives.used_keys |= {"B", "H"}
        induction = self._model.scales.induction
        for drive, unit in ((wanted.B, induction), (wanted.H, induction / MU0)):
            if drive is not None:
                field = nodal_phasors(drive, self.space, drives.transverse_k) / unit
                drives.on_m = drives.on_m + apply_to_parts(self._zeeman_product.consistent, field)

    # Columns

    def _applied_induction(self, system: System, state: State) -> Floats:
        fields = (source(state.t) for source in self._zeeman.forces.sources)
        return sum(fields, np.zeros_like(state.m)) * self._model.scales.induction

    def _effective_field(self, system: System, state: State) -> Floats:
        """Return H_eff at the nodes, in A/m."""
        return self.equation.field(system.force_on_m(state)) * self._model.scales.induction / MU0

    def columns(self, state: State) -> dict[str, float]:
        comm = self.space.comm
        squares = np.einsum("ij,ij->i", state.m, state.m)
        longest = float(global_max(comm, squares.max(initial=0))) ** 0.5
        return {  # the shares of the ranks are summed, so only one reports the maximum
            "constraint_l1": float(self._volume_fractions @ np.abs(squares - 1)),
            "m_max": longest if comm.rank == 0 else 0.0,
        }

    # Estimates and advice

    def slow_frequency(self, k: Floats) -> float:
        return _SLOW_FREQUENCY

    def _strongest_field(self, system: System, state: State, times: Sequence[float]) -> float:
        """Return the typical field in T, with the applied one and the torques at their peak."""
        rough = rough_directions(self.space)
        torques = [drive for drive in system.drives if not drive.is_white_noise]

        def strength(t: float) -> float:
            """Return this rank's sum of the lengths of the nodal forces of loads and torques."""
            forces = [drive.force(rough, SampleTime(t, 0.0, t)) for drive in torques]
            return sum(float(lengths(force).sum()) for force in (system.load_on_m(t), *forces))

        comm = system.comm
        strongest = global_sum(comm, [strength(t) for t in times]).max()
        in_typical_field = global_sum(comm, lengths(system.load_on_m(state.t)).sum())
        excess = (strongest - in_typical_field) / global_sum(comm, self.equation.moment.sum())
        return float((system.typical_field(state.t) + excess) * self._model.scales.induction)

    def step_advice(self, system: System, state: State, times: Sequence[float]) -> StepAdvice:
        field = self._strongest_field(system, state, times)
        if not field:
            return StepAdvice()
        materials = [part.material for part in self._model.magnetic_parts]
        omega = field * max(material.gamma for material in materials)
        period = 2 * pi / omega
        # The first order's explicit terms feed precession at kω²/2, against damping at αω.
        least_alpha = min(material.alpha or 0 for material in materials)
        first_order = min(0.2 * least_alpha, 0.02) / omega
        has_torques = any(not drive.is_white_noise for drive in system.drives)
        causes = "fields and torques" if has_torques else "fields"
        strength = format_quantity(field, "T")
        reason = f"{causes} of {strength} turn m once in {format_quantity(period, 's')}"
        return StepAdvice(first_order, period / 100, [reason])

    def cell_advice(self) -> list[str]:
        advice = []
        for part in self._model.magnetic_parts:
            material = part.material
            length = exchange_length(material)
            anisotropy = max(abs(material.Ku), abs(material.Kc1))
            if anisotropy and material.A:
                length = min(length, sqrt(material.A / anisotropy))
            advice.append(
                f"material {part.index} wants cells below {format_quantity(length, 'm')} "
                "where m varies"
            )
        return advice

    # Warnings

    def warn_of_motion(self, state: State, steps: int, is_last: bool) -> None:
        # Under thermal noise, finer cells only raise the angle between neighbouring nodes.
        if not self._model.case.loads.heated:
            self._resolution.judge_motion(state, steps, is_last)

    def warn_of_equilibrium(self, system: System, statics: Statics, state: State) -> None:
        self._resolution.judge_equilibrium(state)

    def warn_of_modes(self, k: Floats, modes: Sequence[Eigenmode]) -> None:
        warn_of_coarse_envelope(self._model, self._log, k, modes)


def _fields(model: Model) -> list[Field]:
    assert model.magnet
    return [Field("m", model.magnet, width=3, rate_name="dm_dt", unit_length=True)]


PACKAGE = Package(Magnet, _fields, is_active=lambda model: model.magnet is not None)
