"""The tables that hold fields: [initial], [loads], [[boundary]] and [[electrode]]."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import pydantic

from mellg.case.language.field import Field, refuse_lost_function
from mellg.case.messages import note, shown
from mellg.case.paths import read_path
from mellg.case.section import Section
from mellg.case.values import (
    coordinate,
    flag,
    identifier,
    integer,
    is_list,
    label,
    list_of,
    one_or_more,
    quantity,
    reads,
)
from mellg.errors import InputError

ONE_FIELD = "They are the same field, B = μ0 H: keep one."
_STRONG_TESLA = 20


def _held(field: Field) -> Field:
    if any(field.free):
        cause = 'only a boundary\'s displacement may be "free"'
        raise InputError(str(field.free.index(True)), cause, "Write 0 for none.")
    return field


def vector(kind: str) -> pydantic.BeforeValidator:
    """The annotation of a key that holds a Field of that kind."""

    def read(value: object, info: pydantic.ValidationInfo) -> Field:
        return _held(Field(value, kind, key=info.field_name or ""))

    return pydantic.BeforeValidator(read)


def read_m(value: object) -> Field | str:
    if isinstance(value, str):
        if value.strip().lower() == "random":
            return "random"
        refuse_lost_function(value)
        fix = 'Give a vector such as [1, 0, 0], or "random".'
        raise InputError("", f"{shown(value)} is not a state", fix)
    field = _held(Field(value, key="m"))
    if field.constant and not field.at(0).any():
        raise InputError("", "is zero, so it has no direction", "Give a vector such as [1, 0, 0].")
    return field


def _stress(value: object) -> Field:
    field = _held(Field(value, "stress", 6, "stress"))
    if not field.uniform:
        fix = "Use numbers or formulas in t; for a load that varies in space, use a traction."
        raise InputError("", "may depend on t only", fix)
    return field


def scalar(value: object, kind: str) -> Field:
    """A field of one component, which needs no brackets."""
    field = value if isinstance(value, Field) or is_list(value) else [value]
    try:
        return _held(Field(field, kind, 1, kind))
    except InputError as error:
        raise InputError("", error.cause, error.fix) from None


def _temperature(value: object) -> Field:
    field = scalar(value, "temperature")
    if field.constant and not 0 <= (kelvin := field.at(0)[0]) <= 1e6:
        fix = "A temperature in kelvin cannot be negative, or above a million."
        raise InputError("", f"is {kelvin:g} K", fix)
    return field


def _displacement(value: object) -> Field:
    return Field(value, "length", key="displacement")


def refuse_metres(key: str, field: Field | None) -> None:
    if field and field.constant and (size := abs(field.at(0)).max()) >= 0.01:
        fix = 'A bare number is in metres: add the unit, as in "0.1 nm".'
        raise InputError(key, f"{size:g} m is not a plausible displacement", fix)


class Initial(Section):
    """The state at t = 0."""

    foreign: ClassVar = {"m0": "m", "magnetization": "m", "magnetisation": "m", "displacement": "u"}

    m: Annotated[Field | Literal["random"] | None, reads(read_m)] = None
    seed: Annotated[int, reads(integer(0, 2**63 - 1))] = 0
    u: Annotated[Field | None, vector("length")] = None
    velocity: Annotated[Field | None, vector("velocity")] = None
    dm_dt: Annotated[Field | None, vector("rate")] = None
    from_: Annotated[Path | None, reads(read_path), pydantic.Field(alias="from")] = None
    file: Annotated[Path | None, reads(read_path)] = None
    file_shift: Annotated[tuple[float, ...] | None, reads(list_of(coordinate, 3))] = None
    relax: Annotated[bool, reads(flag)] = False

    @property
    def source(self) -> Path | None:
        """The run folder or the OVF file that the state comes from."""
        return self.from_ or self.file

    def _check(self) -> None:
        fix = "The earlier run supplies the whole state: remove one of them."
        self._exclusive("from", "m", "file", "u", "velocity", "dm_dt", fix=fix)
        self._exclusive("file", "m", fix="The file supplies m: remove one of them.")
        if self.file_shift and not self.file:
            raise InputError("file_shift", "there is no file to move", "Give file, or remove it.")
        refuse_metres("u", self.u)


class Loads(Section):
    """What acts on the whole body."""

    foreign: ClassVar = {
        "b_ext": "B",
        "h_ext": "H",
        "field": "B or H",
        "force": "body_force",
        "g": "gravity",
        "j": "current",
        "t": "temperature",
        "temp": "temperature",
    }

    B: Annotated[Field | None, vector("B")] = None
    H: Annotated[Field | None, vector("H")] = None
    gravity: Annotated[Field | None, vector("acceleration")] = None
    body_force: Annotated[Field | None, vector("force_density")] = None
    stress: Annotated[Field | None, reads(_stress)] = None
    current: Annotated[Field | None, vector("current_density")] = None
    temperature: Annotated[Field | None, reads(_temperature)] = None

    @property
    def heated(self) -> bool:
        """Whether the temperature may be above zero."""
        field = self.temperature
        return field is not None and not (field.constant and field.at(0)[0] == 0)

    def _check(self) -> None:
        self._exclusive("B", "H", fix=ONE_FIELD)
        if self.B and self.B.constant and (size := abs(self.B.at(0)).max()) >= _STRONG_TESLA:
            note("B", f"{size:g} T is very strong; a bare number is in tesla")


_layer_thickness = quantity(
    "length", 1e-12, 0.1, 'A bare number is in metres: add the unit, as in "2 um".', ends="[)"
)


class Boundary(Section):
    """A mechanical condition on one or more faces."""

    example = 'on = "xmin"'
    foreign: ClassVar = {"face": "on", "name": "on", "u": "displacement", "fixed": "displacement"}

    on: Annotated[tuple[str | int, ...], reads(one_or_more(label))]
    displacement: Annotated[Field | None, reads(_displacement)] = None
    traction: Annotated[Field | None, vector("stress")] = None
    absorbing: Annotated[bool, reads(flag)] = False
    absorbing_layer: Annotated[float | None, reads(_layer_thickness)] = None

    def _check(self) -> None:
        if not self.on:
            raise InputError("on", "names no face", f"Example: {self.example}")
        if self.absorbing_layer and self.traction:
            fix = "Drive another face, or use absorbing = true, which lets a traction through."
            raise InputError("traction", "would be swallowed by the absorbing_layer", fix)
        given = self.displacement or self.traction or self.absorbing_layer
        if not (given or "absorbing" in self._given):
            fix = "Add displacement, traction or absorbing = true. A face is free by default."
            raise InputError("displacement", "is missing, so the table sets no condition", fix)
        if self.displacement is None:
            return
        refuse_metres("displacement", self.displacement)
        if self.absorbing and not any(self.displacement.free):
            raise InputError("absorbing", "a clamped face cannot absorb", "Remove one of them.")
        if self.traction:
            self._check_traction(self.traction.source, self.displacement.free)

    @staticmethod
    def _check_traction(traction: Any, free: tuple[bool, ...]) -> None:
        for index, axis in enumerate("xyz"):
            if not free[index] and (callable(traction) or traction[index] != 0):
                cause = f"acts along {axis}, where the displacement is prescribed"
                fix = 'Make that component of the displacement "free", or that of the traction 0.'
                raise InputError("traction", cause, fix)


def _voltage(value: object) -> Field:
    field = scalar(value, "voltage")
    if not (field.uniform or field.has_callable):
        raise InputError("", "may depend on t only", "An electrode has one potential.")
    if field.constant and abs(volts := field.at(0)[0]) >= 1e9:
        raise InputError("", f"{volts:g} V is not a plausible voltage", 'Give one such as "1 V".')
    return field


class Electrode(Section):
    """A conductor on some faces, or a region as one. Without a voltage it floats, uncharged."""

    example = 'name = "top", on = "zmax" and voltage = "1 V"'
    foreign: ClassVar = {"face": "on", "potential": "voltage", "v": "voltage"}

    name: Annotated[str, reads(identifier)]
    on: Annotated[tuple[str | int, ...], reads(one_or_more(label))] = ()
    region: Annotated[str | int | None, reads(label)] = None
    voltage: Annotated[Field | None, reads(_voltage)] = None

    def _check(self) -> None:
        if bool(self.on) == (self.region is not None):
            raise InputError("on", "give either this or a region", f"Example: {self.example}")
