"""The initial and boundary conditions: [initial], [loads], [[boundary]] and [[electrode]]."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal

import pydantic

from mellg.case.language.prescribed_field import PrescribedField
from mellg.case.messages import add_note
from mellg.case.readers.fields import (
    B_OR_H_FIX,
    read_magnetic_state,
    read_scalar_field,
    refuse_free_components,
    refuse_implausible_displacement,
    vector_field,
)
from mellg.case.readers.file_paths import read_file_path
from mellg.case.readers.values import (
    boolean,
    coordinate,
    identifier,
    integer,
    label,
    list_of,
    one_or_more,
    quantity,
    read_by,
)
from mellg.case.section import Section
from mellg.errors import InputError

_VERY_STRONG_FIELD = 20  # T
_MAX_TEMPERATURE = 1e6  # K
_MAX_VOLTAGE = 1e9  # V

_layer_thickness = quantity(
    "length", 1e-12, 0.1, 'A bare number is in metres: add the unit, as in "2 um".', ends="[)"
)


def _read_stress(value: object) -> PrescribedField:
    """Read a uniform stress of six components, which may depend on time."""
    field = PrescribedField(value, "stress", size=6, key="stress")
    refuse_free_components(field)
    if not field.uniform:
        fix = "Use numbers or formulas in t; for a load that varies in space, use a traction."
        raise InputError("", "may depend on t only", fix)
    return field


def _read_temperature(value: object) -> PrescribedField:
    """Read a scalar field in kelvin, refusing a constant that is negative or implausibly high."""
    field = read_scalar_field(value, "temperature")
    if field.constant:
        kelvin = field.at(0)[0]
        if not 0 <= kelvin <= _MAX_TEMPERATURE:
            fix = "A temperature in kelvin cannot be negative, or above a million."
            raise InputError("", f"is {kelvin:g} K", fix)
    return field


def _read_displacement(value: object) -> PrescribedField:
    """Read a boundary's displacement, the one field whose components may be "free"."""
    return PrescribedField(value, "length", key="displacement")


def _read_voltage(value: object) -> PrescribedField:
    """Read a voltage, which may depend on time but not on position."""
    field = read_scalar_field(value, "voltage")
    if not (field.uniform or field.has_python_function):
        raise InputError("", "may depend on t only", "An electrode has one potential.")
    if field.constant:
        volts = field.at(0)[0]
        if abs(volts) >= _MAX_VOLTAGE:
            cause = f"{volts:g} V is not a plausible voltage"
            raise InputError("", cause, 'Give one such as "1 V".')
    return field


class Initial(Section):
    """The [initial] table, which gives the state at t = 0 that every command starts from.

    The state is given as fields, or taken from an earlier run or an OVF file.
    """

    suggestions: ClassVar = {
        "m0": "m",
        "magnetization": "m",
        "magnetisation": "m",
        "displacement": "u",
    }

    m: Annotated[PrescribedField | Literal["random"] | None, read_by(read_magnetic_state)] = None
    """The direction of the magnetisation: a dimensionless field, which is normalised at the nodes,
    or "random". A magnet needs this, `from` or `file`."""
    seed: Annotated[int, read_by(integer(0, 2**63 - 1))] = 0
    """The integer seed of a random `m`, and of the thermal field."""
    u: Annotated[PrescribedField | None, vector_field("length")] = None
    """The displacement, as a field in m. It is zero by default."""
    velocity: Annotated[PrescribedField | None, vector_field("velocity")] = None
    """The velocity ∂u/∂t, as a field in m/s. It is zero by default."""
    dm_dt: Annotated[PrescribedField | None, vector_field("rate")] = None
    """The rate ∂m/∂t for inertial LLG, as a field in 1/s. It is zero by default."""
    from_: Annotated[Path | None, read_by(read_file_path), pydantic.Field(alias="from")] = None
    """A run folder, on any mesh of this body, whose last state takes the place of `m`, `u`,
    `velocity` and `dm_dt`. The key is `from` in a case file, and `from_` in Python."""
    file: Annotated[Path | None, read_by(read_file_path)] = None
    """An OVF file that gives the magnetisation, in place of `m`."""
    file_shift: Annotated[tuple[float, ...] | None, read_by(list_of(coordinate, 3))] = None
    """Three lengths, in m, that are added to the coordinates in the OVF file."""
    relax: Annotated[bool, read_by(boolean)] = False
    """Whether to find the equilibrium before running. `velocity` and `dm_dt` are then added to
    that equilibrium."""

    @property
    def source(self) -> Path | None:
        """The run folder or the OVF file that the state comes from, if there is one."""
        return self.from_ or self.file

    def _check(self) -> None:
        """Refuse two sources for the same part of the state, and an implausible displacement."""
        fix = "The earlier run supplies the whole state: remove one of them."
        self._refuse_together("from", "m", "file", "u", "velocity", "dm_dt", fix=fix)
        self._refuse_together("file", "m", fix="The file supplies m: remove one of them.")
        if self.file_shift and not self.file:
            raise InputError("file_shift", "there is no file to move", "Give file, or remove it.")
        refuse_implausible_displacement("u", self.u)


class Loads(Section):
    """The [loads] table: the applied field, and the other loads that act on the whole body.

    A load that is left out is zero.
    """

    suggestions: ClassVar = {
        "b_ext": "B",
        "h_ext": "H",
        "field": "B or H",
        "force": "body_force",
        "g": "gravity",
        "j": "current",
        "t": "temperature",
        "temp": "temperature",
    }

    B: Annotated[PrescribedField | None, vector_field("B")] = None
    """The applied magnetic field μ0 H, as a field in T. Give either this or `H`."""
    H: Annotated[PrescribedField | None, vector_field("H")] = None
    """The applied magnetic field, as a field in A/m. Give either this or `B`."""
    gravity: Annotated[PrescribedField | None, vector_field("acceleration")] = None
    """An acceleration g, as a field in m/s². It exerts the force density ρ g."""
    body_force: Annotated[PrescribedField | None, vector_field("force_density")] = None
    """A force per volume, as a field in N/m³."""
    stress: Annotated[PrescribedField | None, read_by(_read_stress)] = None
    """A uniform stress σ in Pa, as six numbers or formulas in t: xx, yy, zz, yz, xz, xy. It acts
    as the traction σ·n on the whole surface."""
    current: Annotated[PrescribedField | None, vector_field("current_density")] = None
    """The conventional current density within the magnet, as a field in A/m². It exerts the
    Zhang–Li torque in the materials that have a `polarisation`."""
    temperature: Annotated[PrescribedField | None, read_by(_read_temperature)] = None
    """The temperature of the thermal field that acts on m, as a field of one component in K."""

    @property
    def heated(self) -> bool:
        """Whether the temperature may be above zero anywhere, at any time."""
        if self.temperature is None:
            return False
        always_zero = self.temperature.constant and self.temperature.at(0)[0] == 0
        return not always_zero

    def _check(self) -> None:
        """Refuse B together with H, and note a B so strong that its unit may be missing."""
        self._refuse_together("B", "H", fix=B_OR_H_FIX)
        if self.B is not None and self.B.constant:
            largest = abs(self.B.at(0)).max()
            if largest >= _VERY_STRONG_FIELD:
                add_note("B", f"{largest:g} T is very strong; a bare number is in tesla")


class Boundary(Section):
    """A [[boundary]] table, which holds, loads or absorbs sound on one or more faces.

    A face with no table is free of traction.
    """

    example = 'on = "xmin"'
    suggestions: ClassVar = {
        "face": "on",
        "name": "on",
        "u": "displacement",
        "fixed": "displacement",
    }

    on: Annotated[tuple[str | int, ...], read_by(one_or_more(label))]
    """The face, or a list of faces. Each is a physical name or tag, or one of `xmin`, `xmax`,
    `ymin`, `ymax`, `zmin` and `zmax`."""
    displacement: Annotated[PrescribedField | None, read_by(_read_displacement)] = None
    """The prescribed displacement, as a field in m. A component may be "free"."""
    traction: Annotated[PrescribedField | None, vector_field("stress")] = None
    """The applied force per area, as a field in Pa. Beside a `displacement`, it must be 0 in each
    component that is not free."""
    absorbing: Annotated[bool, read_by(boolean)] = False
    """Whether sound leaves the body through the face. This may be combined with a `traction`."""
    absorbing_layer: Annotated[float | None, read_by(_layer_thickness)] = None
    """The thickness, in m, of a layer behind the face that damps sound from any direction."""

    def _check(self) -> None:
        """Refuse a table that sets no condition, or conditions that contradict each other."""
        if not self.on:
            raise InputError("on", "names no face", f"Example: {self.example}")
        if self.absorbing_layer and self.traction:
            fix = "Drive another face, or use absorbing = true, which lets a traction through."
            raise InputError("traction", "would be swallowed by the absorbing_layer", fix)
        # An explicit absorbing = false counts as a condition, so that an override can set it.
        conditions = ("displacement", "traction", "absorbing", "absorbing_layer")
        if self._given.keys().isdisjoint(conditions):
            fix = "Add displacement, traction or absorbing = true. A face is free by default."
            raise InputError("displacement", "is missing, so the table sets no condition", fix)
        if self.displacement is None:
            return
        refuse_implausible_displacement("displacement", self.displacement)
        if self.absorbing and not any(self.displacement.free):
            raise InputError("absorbing", "a clamped face cannot absorb", "Remove one of them.")
        if self.traction is not None:
            _refuse_traction_where_held(self.traction, self.displacement)


def _refuse_traction_where_held(traction: PrescribedField, displacement: PrescribedField) -> None:
    """Refuse a traction that may be nonzero along an axis on which the face is not free."""
    for index, axis in enumerate("xyz"):
        if displacement.free[index]:
            continue
        if callable(traction.source) or traction.source[index] != 0:
            cause = f"acts along {axis}, where the displacement is prescribed"
            fix = 'Make that component of the displacement "free", or that of the traction 0.'
            raise InputError("traction", cause, fix)


class Electrode(Section):
    """An [[electrode]] table, which makes some faces or a region into a conductor.

    The electrode has one potential, which is either prescribed or floating.
    """

    example = 'name = "top", on = "zmax" and voltage = "1 V"'
    suggestions: ClassVar = {"face": "on", "potential": "voltage", "v": "voltage"}

    name: Annotated[str, read_by(identifier)]
    """A unique name, which is the prefix of the columns `NAME_voltage` and `NAME_charge`."""
    on: Annotated[tuple[str | int, ...], read_by(one_or_more(label))] = ()
    """The face or faces that the electrode covers, which may lie inside the body. Give either this
    or `region`."""
    region: Annotated[str | int | None, read_by(label)] = None
    """The name or tag of a region that is the electrode. Give either this or `on`."""
    voltage: Annotated[PrescribedField | None, read_by(_read_voltage)] = None
    """The potential in V, as a number or a formula in t. Without one, the electrode floats and
    carries no net charge."""

    def _check(self) -> None:
        """Require exactly one of `on` and `region`."""
        has_faces = bool(self.on)
        has_region = self.region is not None
        if has_faces == has_region:
            raise InputError("on", "give either this or a region", f"Example: {self.example}")
