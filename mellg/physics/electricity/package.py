"""Electrostatics as a physics: the potential, the electrodes' columns, and their drives."""

from collections.abc import Collection
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Complexes, Floats, Ints
from mellg.case import Response
from mellg.case.messages import did_you_mean
from mellg.errors import InputError
from mellg.mesh.periodic import is_unbounded_along
from mellg.model.model import Model
from mellg.model.sources import phasors
from mellg.physics.base import HarmonicDrives, Observable, Package, Physics, Setup, field_observable
from mellg.physics.electricity.conductors import Conductor, find_wiring
from mellg.physics.electricity.terms import Conductors, DielectricEnthalpy
from mellg.runtime.parallel import global_sum
from mellg.solvers.linalg.constrained import ConstrainedSolver, LinearSolver
from mellg.solvers.linalg.fill import estimate_fill
from mellg.solvers.linalg.krylov import Settings
from mellg.solvers.linalg.symmetric import hold_rows, scalar_solver
from mellg.solvers.response.driven import Motion
from mellg.system.algebra.bilinear import ZERO_WAVE_VECTOR
from mellg.system.fields import Field
from mellg.system.state import Configuration, State
from mellg.system.system import Equations, System


def _unit_envelope(conductor: Conductor, k: Floats) -> Complexes:
    """Return the envelope of a unit potential at a conductor's nodes, for the wave vector k."""
    if is_unbounded_along(conductor.repeats, k):
        k = ZERO_WAVE_VECTOR
    return np.exp(1j * conductor.points @ k)


class Electricity(Physics):
    """The quasistatic electric field in the body's dielectrics."""

    def __init__(self, setup: Setup) -> None:
        model = setup.model
        self._model = model
        self._layout = setup.layout
        self._wiring = find_wiring(model)
        self._enthalpy = DielectricEnthalpy(model, setup.layout)
        self._conductors = Conductors(model, setup.layout, self._wiring)
        by_name = {c.electrode.name: c for c in self._wiring.conductors if c.electrode}
        self._electrodes = {table.name: by_name[table.name] for table in model.case.electrode}
        self._node_counts = {
            name: float(global_sum(model.comm, len(conductor.nodes)))
            for name, conductor in self._electrodes.items()
        }
        equations = Equations([self._enthalpy], [self._conductors])
        super().__init__(equations, ["electric potential"], self._conductors.sources)
        self._field = setup.layout.fields["potential"]

    def observables(self) -> dict[str, Observable]:
        return {"potential": field_observable(self._field)}

    # The initial potential

    @cached_property
    def _poisson_solver(self) -> ConstrainedSolver:
        """The solver from free charges to the potential that they cause at a fixed strain."""
        model = self._model
        settings = Settings("electric", model.case.solver.rtol)

        def make_inner(matrix: PETSc.Mat, held: Ints) -> LinearSolver:
            return scalar_solver(hold_rows(matrix, held), settings, estimate_fill(model.body))

        capacitance = self._enthalpy.hessian.matrix.copy()
        capacitance.scale(-1.0)
        given, floating = self._wiring.constraints(ZERO_WAVE_VECTOR)
        return ConstrainedSolver(capacitance, make_inner, given, [c.nodes for c in floating])

    def complete_initial_state(self, system: System, at: Configuration) -> Configuration:
        """Find the potential that leaves free charge only on the electrodes that have a voltage."""
        x = at.x.copy()
        potential = self._layout.view(x, "potential")
        potential[:] = 0
        self._conductors.impose(x, at.t)
        charges = self._layout.view(system.implicit_force_on_x(at.with_x(x)), "potential")
        potential[:, 0] -= self._poisson_solver.solve(charges[:, 0].copy())
        return at.with_x(x)

    # Columns

    def _readings(self, name: str, x: Complexes, force: Complexes, k: Floats) -> Complexes:
        """Return this rank's share of an electrode's voltage and charge, in SI."""
        scales = self._model.scales
        conductor = self._electrodes[name]
        entries = self._conductors.entries[conductor.nodes]
        envelope = _unit_envelope(conductor, k)
        voltage = np.vdot(envelope, x[entries]) / self._node_counts[name] * scales.voltage
        charge = np.vdot(envelope, force[entries]) * scales.charge
        return np.array([voltage, charge])

    def columns(self, state: State) -> dict[str, float]:
        columns = {}
        for name in self._electrodes:
            readings = self._readings(name, state.x, state.implicit_force_on_x, ZERO_WAVE_VECTOR)
            columns[f"{name}_voltage"], columns[f"{name}_charge"] = readings.real.tolist()
        return columns

    def harmonic_columns(self, motion: Motion, k: Floats) -> dict[str, complex]:
        columns = {}
        for name in self._electrodes:
            readings = self._readings(name, motion.x, motion.internal_force_on_x, k)
            columns[f"{name}_voltage"], columns[f"{name}_current"] = readings.tolist()
        return columns

    def rate_columns(self) -> list[str]:
        return [f"{name}_current" for name in self._electrodes]

    # Harmonic voltages

    def add_harmonic_drives(self, wanted: Response, drives: HarmonicDrives) -> None:
        drives.used_keys.add("voltage")
        for name, drive in wanted.voltage.items():
            conductor = self._driven_conductor(name, drive.amplitude.key, drives)
            volts = phasors(drive, np.zeros((1, 3)), drives.transverse_k)[0, 0]
            values = volts / self._model.scales.voltage * _unit_envelope(conductor, drives.k)
            drives.prescribed.append((self._conductors.entries[conductor.nodes], values))
        self._require_return_path(wanted.voltage.keys())

    def _driven_conductor(self, name: str, key: str, drives: HarmonicDrives) -> Conductor:
        """Return the electrode of this name, refusing one that the drives' wave cannot drive."""
        if name not in self._electrodes:
            fix = "Add it first."
            if self._electrodes:
                known = ", ".join(self._electrodes)
                fix = f"{did_you_mean(name, self._electrodes)} There are: {known}.".strip()
            raise InputError(key, "there is no such electrode", fix)
        if drives.transverse_k.any():
            cause = "a voltage can be a wave only along periodic directions, from cell to cell"
            raise InputError("response.k", cause, "Give each electrode its own phase instead.")
        if is_unbounded_along(self._electrodes[name].repeats, drives.k):
            cause = "this electrode has no end along response.k, and can have only one potential"
            raise InputError(key, cause, "Remove k, or leave a gap in the electrode.")
        return self._electrodes[name]

    def _require_return_path(self, driven: Collection[str]) -> None:
        """Refuse a current through a floating conductor that is only the potential's gauge."""
        tables = self._model.case.electrode
        if not any(table.name in driven and not table.voltage for table in tables):
            return
        for gauge in self._wiring.gauges:
            if gauge.conductor is None:
                continue
            electrode = gauge.conductor.electrode
            if electrode is None or electrode.name not in driven or len(driven) == 1:
                cause = "no electrode has a voltage, so the current has no way back"
                raise InputError("response.voltage", cause, "Ground one with voltage = 0.")


def _fields(model: Model) -> list[Field]:
    unit = model.scales.voltage
    return [Field("potential", model.body, unit, maximised=True, interleaved_with="u")]


PACKAGE = Package(Electricity, _fields, is_active=lambda model: model.case.electric)
