"""Spin torques, and torques that the user writes in UFL, as forces on m."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from mellg.arrays import Floats, Ints
from mellg.case import PrescribedField, Torque
from mellg.errors import InputError
from mellg.forms import torques
from mellg.forms.calculus import lumped
from mellg.mesh.data import MeshData
from mellg.mesh.distributed.spaces import assign
from mellg.model.loads import Contribution, SourceSum
from mellg.model.parts import Coefficient, Part
from mellg.model.regions import magnetic_region
from mellg.model.scales import round_time
from mellg.model.sources import Source
from mellg.physics.base import Package, Physics, Setup
from mellg.physics.lattice_energies import SiUnits
from mellg.physics.magnet.package import rough_directions
from mellg.runtime.formatting import format_quantity
from mellg.runtime.jit import assemble_vector, compile_form
from mellg.runtime.parallel import global_max
from mellg.system.algebra.vectors import lengths, normalised
from mellg.system.system import Equations
from mellg.system.terms import Drive, SampleTime

_SPIN_IN_SI = Coefficient("Ms/gamma", lambda part, _: part.constant("Ms") / part.constant("gamma"))


@dataclass(frozen=True)
class TorqueTerm:
    """A torque of your own, which has no energy, to pass to `Simulation` among its `terms`.

    Its work goes to the table's column `ledger_torque`.

    Parameters
    ----------
    name
        How messages call it.
    torque
        `torque(m, x, t)` returns a UFL vector in 1/s, which is added to ∂m/∂t in Gilbert's form of
        the equation. x and every derivative are in metres, and t is in seconds.
    region
        It acts on the magnetic cells of this region, by default on all.
    """

    name: str
    torque: Callable[[Expr, Expr, Expr], Expr]
    region: str | int | None = None


class SpinTorques(Drive):
    """The sum of some torques, integrated at the nodes. `m` and `t` stand in their forms."""

    account = "torque"

    def __init__(self, setup: Setup) -> None:
        model = setup.model
        if model.magnet is None:
            raise InputError("terms", "a torque acts on a magnet, but no material has Ms")
        self._model = model
        self.space = model.magnet
        self.units = SiUnits(self.space, model.scales)
        self.m = self.space.function()
        self.t = self.units.constant(0.0)
        self.sources: list[Source] = []
        self._updates: list[Callable[[SampleTime], None]] = []  # of the functions that vary
        self._forms: dict[str, list[fem.Form]] = {}

    def add(self, key: str, torque: Callable[[Part, Expr], Expr], cells: Ints | None) -> None:
        """Add a torque in 1/s on some cells of the magnet, as a function of a part and its Ms/γ."""
        space = self.space
        test = ufl.TestFunction(space.vectors)
        for part in self._model.magnetic_parts:
            own_cells = part.cells_in(space)
            if cells is not None:
                own_cells = np.intersect1d(own_cells, cells)
            if global_max(space.comm, len(own_cells)):
                spin = part.symbol(_SPIN_IN_SI, space)
                force = self.units.scaled(
                    torques.equivalent_force(spin, self.m, torque(part, spin))
                )
                form = ufl.dot(force, test) * lumped(space.dx(own_cells))
                self._forms.setdefault(key, []).append(compile_form(form, space.entity_maps))

    def _source(self, formula: PrescribedField, cells: Ints | None) -> Source:
        """Return a formula in SI at the nodes of some cells, and add it to `sources`."""
        nodes = None
        if cells is not None:
            nodes = np.flatnonzero(self.space.from_cells(np.ones((len(cells), 1, 1)), cells))
        self.sources.append(Source(formula, 1.0, self.space, self._model.scales, nodes))
        return self.sources[-1]

    def _at_all_nodes(self, source: Source, values: Floats) -> Floats:
        """Return a source's values with zeros at the other nodes. A scalar fills each component."""
        whole = self.space.zeros()
        whole[source.where] = values
        return whole

    def current_density(self, formula: PrescribedField, cells: Ints | None) -> fem.Function:
        """Return a vector function that follows a current density, with its pulses weighed."""
        source = self._source(formula, cells)
        contribution = Contribution(source, partial(self._at_all_nodes, source))
        current = SourceSum((self.space.owned, 3), [contribution])
        function = self.space.function(current(0.0))
        if source.varies:
            self._updates.append(lambda when: assign(function, current(when.t, when.window)))
        return function

    def direction(self, formula: PrescribedField, cells: Ints | None) -> fem.Function:
        """Return a function that follows the direction of a vector formula."""
        source = self._source(formula, cells)

        def unit_vectors(t: float) -> Floats:
            values = np.atleast_2d(source(t))
            if global_max(source.comm, (lengths(values) == 0).any()):
                raise InputError(source.key, "is zero somewhere, so it has no direction")
            return self._at_all_nodes(source, normalised(values))

        function = self.space.function(unit_vectors(0.0))
        if source.varies:
            self._updates.append(lambda when: assign(function, unit_vectors(when.t)))
        return function

    def _assign(self, m: Floats, when: SampleTime) -> None:
        assign(self.m, m)
        self.t.value = round_time(when.t * self._model.scales.time)
        for update in self._updates:
            update(when)

    def force(self, m: Floats, when: SampleTime) -> Floats:
        self._assign(m, when)
        return assemble_vector([form for forms in self._forms.values() for form in forms])

    def acting_inputs(self, t: float) -> list[str]:
        self._assign(rough_directions(self.space), SampleTime(t, 0.0, t))
        comm = self.space.comm
        return [
            key
            for key, forms in self._forms.items()
            if global_max(comm, assemble_vector(forms).any())
        ]

    def as_physics(self) -> Physics:
        """Return the physics that has this drive as its only term."""
        return Physics(Equations(terms=[self]), ["torque drive"], self.sources)


def _add_zhang_li(drive: SpinTorques, setup: Setup, current: PrescribedField) -> None:
    """Add the torque of a current within the magnets that have a spin polarisation."""
    polarised = [part for part in setup.model.magnetic_parts if part.material.polarisation]
    cells = np.concatenate([part.cells_in(drive.space) for part in polarised])
    j = drive.current_density(current, cells)

    def torque(part: Part, spin: Expr) -> Expr:
        constants = [part.si_symbol(key, drive.space) for key in ("Ms", "polarisation", "xi")]
        return torques.zhang_li_torque(drive.m, j, *constants)

    drive.add("loads.current", torque, cells)


def _mean_thickness(data: MeshData, cells: Ints) -> float:
    """Return the mean extent of some cells along z: their volume over the area that faces up."""
    corners = data.points[data.surface(cells)]
    upward_areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, 2] / 2
    return float(data.volumes()[cells].sum() / upward_areas.clip(0).sum())


def _add_slonczewski(drive: SpinTorques, setup: Setup, entry: Torque, key: str) -> None:
    """Add the torque of spins that a [[torque]] injects through a face of a layer."""
    model = setup.model
    constant = drive.units.constant
    cells = model.region_cells(drive.space, entry.region, f"{key}.region")

    def measure_thickness(data: MeshData) -> float:
        return _mean_thickness(data, magnetic_region(data, model.case.material, entry.region, key))

    thickness = entry.thickness
    if thickness is None:
        thickness = model.domain.evaluate(measure_thickness)
        setup.log.say(
            f"{key} takes its layer's thickness along z, {format_quantity(thickness, 'm')}"
        )
    j = drive.current_density(entry.current, cells)[0]
    p = drive.direction(entry.polariser, cells)
    strength = constant(entry.polarisation or entry.spin_hall_angle or 0)
    damping_like = torques.slonczewski_efficiency(drive.m, p, strength, constant(entry.Lambda or 1))
    field_like = constant(entry.field_like) * damping_like + constant(entry.epsilon_prime or 0)

    def torque(part: Part, spin: Expr) -> Expr:
        d = constant(thickness)
        return torques.slonczewski_torque(drive.m, p, j, spin, d, damping_like, field_like)

    drive.add(key, torque, cells)


def _build_case_torques(setup: Setup) -> Physics:
    case = setup.model.case
    drive = SpinTorques(setup)
    if case.loads.current is not None:
        _add_zhang_li(drive, setup, case.loads.current)
    for index, entry in enumerate(case.torque):
        _add_slonczewski(drive, setup, entry, f"torque.{index}")
    return drive.as_physics()


def _build_user_torque(term: TorqueTerm, setup: Setup) -> Physics:
    key = f"terms.{term.name}"
    drive = SpinTorques(setup)
    torque = term.torque(drive.m, ufl.SpatialCoordinate(drive.space.mesh), drive.t)
    if not isinstance(torque, Expr) or torque.ufl_shape != (3,):
        raise InputError(key, "the torque must be a UFL vector of three components, in 1/s")
    cells = setup.model.region_cells(drive.space, term.region, f"{key}.region")
    drive.add(key, lambda part, spin: torque, cells)
    return drive.as_physics()


def torque_package(term: TorqueTerm) -> Package:
    """Return the package that adds a user's torque to a simulation."""
    return Package(partial(_build_user_torque, term))


PACKAGE = Package(
    _build_case_torques, is_active=lambda model: bool(model.case.torque or model.case.loads.current)
)
