"""The tables that control a run: [physics], [time], [solver], [output] and [[probe]]."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pydantic

from mellg.case.messages import add_note, brief_repr, prefix_error_keys
from mellg.case.readers.values import (
    Vector,
    boolean,
    choice,
    coordinate,
    distinct,
    identifier,
    integer,
    is_boolean,
    label,
    list_of,
    quantity,
    read_by,
)
from mellg.case.section import Section
from mellg.errors import InputError

MAX_STEPS = 1e9

_MAX_SIMULATED_TIME = 0.1  # s
_SECONDS_FIX = 'This is a simulated time, and a bare number is in seconds: write "2 ps" or "1 ns".'

_interval = quantity("time", 0, _MAX_SIMULATED_TIME, _SECONDS_FIX, ends="()")
_tolerance = quantity("number", 0, 1, "Give a small relative error, such as 1e-5.", ends="()")
_length_unit = quantity("length", 1e-12, 1, 'Give a length such as "nm" or "1 um".')
_walltime = quantity("time", 0, fix='Give a duration such as "5 min".', ends="(]")
_elastic_solver = choice("auto", "cg", "direct")
_column_group = choice("strain", "stress", "moment", "B")
_field_name = choice(
    "m",
    "u",
    "strain",
    "stress",
    "effective_field",
    "potential",
    aliases={"h_eff": "effective_field"},
)


def refuse_too_many_steps(key: str, interval: float | None, end: float) -> None:
    """Raise an InputError for `key` if more than `MAX_STEPS` intervals fit into the time `end`."""
    if not interval:
        return
    steps = end / interval
    # The margin lets exactly MAX_STEPS pass in spite of rounding.
    if steps > MAX_STEPS * (1 + 1e-12):
        cause = f"{end:g} s in steps of {interval:g} s is {steps:.3g} steps"
        raise InputError(key, cause, f"The limit is {MAX_STEPS:g}: check the units of both.")


def _read_elasticity(value: object) -> bool | str:
    """Read true, false or "static"."""
    if isinstance(value, str) and not is_boolean(value):
        return choice("true", "false", "static")(value)
    return boolean(value)


def _read_regions(value: object) -> bool | tuple[str | int, ...]:
    """Read true for all regions, false for none, or names and tags. An empty list is false."""
    if is_boolean(value):
        return boolean(value)
    regions = distinct(label)(value)
    if not regions:
        return False
    return regions


def _read_petsc_options(value: object) -> dict[str, Any]:
    """Read a table of PETSc options, and return it with lower-case names and no leading dashes."""
    fix = 'Write a table such as {ksp_type = "gmres", ksp_monitor = true}.'
    if not isinstance(value, Mapping):
        raise InputError("", f"must be a table, but is {brief_repr(value)}", fix)
    options = {}
    for spelling, setting in value.items():
        name = str(spelling).strip().lstrip("-").lower()
        if not re.fullmatch(r"[a-z]\w*", name) or name in options:
            raise InputError(str(spelling), "is not an option's name, or is given twice", fix)
        with prefix_error_keys(name):
            options[name] = _read_petsc_setting(setting)
    return options


def _read_petsc_setting(value: object) -> object:
    """Read the value of one PETSc option: a word, a finite number, a boolean or None."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    raise InputError("", f"cannot be {brief_repr(value)}", "Give a word, a number, true or false.")


class Physics(Section):
    """The [physics] table, which switches parts of the model on and off."""

    suggestions: ClassVar = {"stray_field": "demag", "elastic": "elasticity"}

    elasticity: Annotated[bool | Literal["static"], read_by(_read_elasticity)] = True
    """True solves elastodynamics, and "static" keeps the body in equilibrium without inertia. False
    solves LLG alone, and ignores mechanical loads, boundaries and electrodes with a note."""
    demag: Annotated[bool, read_by(boolean)] = False
    """Whether the stray field, or demagnetising field, is included."""
    magnetorotation: Annotated[bool, read_by(boolean)] = False
    """Whether anisotropy and DMI turn with the local rotation of the lattice."""


class Time(Section):
    """The [time] table, which sets the duration and the time stepping of `mellg run`."""

    example = 'step = "2 ps" and end = "1 ns"'
    suggestions: ClassVar = {
        "dt": "step",
        "k": "step",
        "t_end": "end",
        "duration": "end",
        "stop": "end",
    }

    step: Annotated[float, read_by(_interval)]
    """The time step, in s. With a `tolerance`, it is only the first step."""
    end: Annotated[float, read_by(quantity("time", 0, fix=_SECONDS_FIX))]
    """The final time, in s. With 0, the run writes the initial state and stops."""
    order: Annotated[int, read_by(integer(1, 2))] = 1
    """The order of accuracy in time: 1 for Normington and Ruggeri's scheme, or 2."""
    theta: Annotated[float, read_by(quantity("number", 0.5, 1))] = 0.50000005
    """The implicitness θ of the exchange term, a pure number from 0.5 to 1. Only order 1 uses
    it."""
    tolerance: Annotated[float | None, read_by(_tolerance)] = None
    """The error allowed in one adaptive step, a pure number: absolute for m, and relative for u.
    It needs `order = 2`, and without it the step is fixed."""
    max_step: Annotated[float | None, read_by(_interval)] = None
    """The longest adaptive step, in s."""

    def _check(self) -> None:
        """Refuse adaptive steps at order 1, and a run that is too long or has too many steps."""
        if self.tolerance is None:
            refuse_too_many_steps("end", self.step, self.end)
            if self.max_step is not None:
                add_note("max_step", "ignored, because the step is fixed without a tolerance")
        elif self.order != 2:
            raise InputError("tolerance", "adaptive steps need order 2", "Add order = 2.")
        else:
            refuse_too_many_steps("max_step", self.max_step, self.end)
        if self.end >= _MAX_SIMULATED_TIME:
            raise InputError("end", f"{self.end:g} s is too long to simulate", _SECONDS_FIX)


class Solver(Section):
    """The [solver] table, which tunes the linear solvers, the assembly and the stray field."""

    suggestions: ClassVar = {"tol": "rtol", "petsc": "m_options or u_options"}

    rtol: Annotated[float, read_by(_tolerance)] = 1e-8
    """The relative tolerance of the linear solves, a pure number."""
    elastic: Annotated[Literal["auto", "cg", "direct"], read_by(_elastic_solver)] = "auto"
    """How the elastic problem is solved: "cg" for conjugate gradients, "direct" for a
    factorisation, or "auto" to choose between them."""
    m_options: Annotated[dict[str, Any], read_by(_read_petsc_options)] = pydantic.Field(default={})
    """PETSc options that are merged into the defaults of the solver for m, such as
    `{ksp_type = "bcgs"}`."""
    u_options: Annotated[dict[str, Any], read_by(_read_petsc_options)] = pydantic.Field(default={})
    """PETSc options that are merged into the defaults of the solver for u."""
    assembly: Annotated[Literal["fast", "forms"], read_by(choice("fast", "forms"))] = "fast"
    """How a time step is assembled: "fast" uses compiled kernels that equal the UFL forms, and
    "forms" assembles the forms themselves at every step."""
    demag_tolerance: Annotated[float, read_by(_tolerance)] = 1e-5
    """The error in energy that the stray field's grid may cause, as a fraction of Km V, where
    Km = μ0 Ms²/2 and V is the magnet's volume."""


class Output(Section):
    """The [output] table, which says what a run writes to its folder, and how often."""

    table_every: Annotated[float | None, read_by(_interval)] = None
    """The simulated time between rows of the table, in s. By default every step has a row."""
    fields_every: Annotated[float | None, read_by(_interval)] = None
    """The simulated time between frames of the fields, in s. By default only the start and the end
    are written."""
    checkpoint_every: Annotated[float | None, read_by(_interval)] = None
    """The simulated time between checkpoints, in s."""
    checkpoint_walltime: Annotated[float, read_by(_walltime)] = 300.0
    """The wall-clock time between checkpoints, in s."""
    fields: Annotated[tuple[str, ...], read_by(distinct(_field_name))] = ("m", "u")
    """The fields in each frame: any of `m`, `u`, `strain`, `stress`, `effective_field` (or `H_eff`)
    and `potential`. An empty list writes none."""
    format: Annotated[Literal["xdmf", "vtx"], read_by(choice("xdmf", "vtx"))] = "xdmf"
    """The file format of the frames: "xdmf" or "vtx"."""
    length_unit: Annotated[float, read_by(_length_unit)] = 1.0
    """The unit of the coordinates in the files for ParaView, as a length in m, such as "nm"."""
    ledger: Annotated[bool, read_by(boolean)] = False
    """Whether the table has the columns of the energy ledger, which balances work and dissipation
    against the change in energy."""
    regions: Annotated[bool | tuple[str | int, ...], read_by(_read_regions)] = False
    """The regions that get their own means in the table: true for all the mesh's regions, or a list
    of names and tags."""
    columns: Annotated[tuple[str, ...], read_by(distinct(_column_group))] = ()
    """Further groups of means in the table: any of `strain`, `stress`, `moment` and `B`."""


class Probe(Section):
    """A [[probe]] table, which adds the values of m and u at one point to the output table."""

    example = 'name = "tip" and at = ["60 nm", 0, 0]'
    suggestions: ClassVar = {"position": "at", "point": "at"}

    name: Annotated[str, read_by(identifier)]
    """A unique prefix for the probe's columns: a letter, then letters, digits and underscores."""
    at: Annotated[Vector, read_by(list_of(coordinate, 3))]
    """The position of the point, as three lengths in m."""
