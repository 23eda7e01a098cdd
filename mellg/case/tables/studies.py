"""The tables [relax], [hysteresis], [modes] and [dispersion]."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, pairwise
from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic

from mellg.arrays import Floats
from mellg.case.language.prescribed_field import PrescribedField
from mellg.case.language.quantities import read_quantity
from mellg.case.language.units import MU0
from mellg.case.messages import dotted_key
from mellg.case.readers.fields import B_OR_H_FIX, vector_field
from mellg.case.readers.polylines import (
    Corners,
    check_steps,
    points_along,
    read_corners,
    read_steps,
)
from mellg.case.readers.values import Reader, Vector, boolean, integer, list_of, quantity, read_by
from mellg.case.section import Section
from mellg.case.tables.path_targets import (
    PathEntry,
    PathTarget,
    corner_array,
    parse_target,
    read_path_table,
)
from mellg.errors import InputError

_LOWEST_BARE_FREQUENCY = 1e3  # Hz
# A component of a wave vector counts as zero below this fraction of the largest on the path.
_ROUNDING_ERROR = 1e-14

wave_vector = list_of(quantity("wavenumber", -1e12, 1e12, "It is in rad/m."), 3)
_torque = quantity("B", 0, fix='Give a small field, such as "1 uT".', ends="(]")
_frequency = quantity("frequency", 0, fix='Give a frequency such as "5 GHz".')


def _load_corners(key: str, size: int) -> Reader[Corners]:
    """Return a reader for the corners of "B", "H" or "stress", each of `size` components."""
    read_point = list_of(lambda item: read_quantity(item, kind=key, note_key=key), size)
    fix = f"Give a list of lists, each of {size} values."
    return lambda value: read_corners(value, read_point, fix)


def _read_wave_vector_corners(value: object) -> Corners:
    """Read two or more wave vectors, in rad/m."""
    fix = 'Give a list of wave vectors, as in [[0, 0, 0], ["10 / um", 0, 0]].'
    return read_corners(value, wave_vector, fix)


def _read_target_frequency(value: object) -> float:
    """Read a frequency in Hz, refusing a low one without a unit, where GHz was probably meant."""
    frequency = _frequency(value)
    if 0 < frequency < _LOWEST_BARE_FREQUENCY and "hz" not in str(value).casefold():
        fix = f'A bare number is in hertz: add the unit, as in "5 GHz" or "{frequency:g} Hz".'
        raise InputError("", f"{frequency:g} Hz is far below most modes", fix)
    return frequency


class Relax(Section):
    """The [relax] table, which controls the search for an equilibrium in every command."""

    torque: Annotated[float, read_by(_torque)] = 1e-6
    """The largest torque |m × B_eff| that is accepted as equilibrium, in T."""
    max_iterations: Annotated[int, read_by(integer(1, 10**9))] = 10000
    """The greatest number of iterations that one search may take."""
    escape_saddles: Annotated[bool, read_by(boolean)] = True
    """Whether the search leaves an equilibrium that is not a minimum of the energy."""
    B: Annotated[PrescribedField | None, vector_field("B")] = None
    """The applied magnetic field μ0 H while relaxing, as a field in T. By default it is that of
    [loads]."""
    H: Annotated[PrescribedField | None, vector_field("H")] = None
    """The applied magnetic field while relaxing, as a field in A/m, in place of `B`."""

    def _check(self) -> None:
        """Refuse B together with H."""
        self._refuse_together("B", "H", fix=B_OR_H_FIX)


class Hysteresis(Section):
    """The [hysteresis] table, which gives the path of loads that `mellg hysteresis` follows.

    The path runs in straight legs between corner points, and the command finds the equilibrium at
    each step. Loads that move together need the same number of corners.
    """

    B: Annotated[Corners | None, read_by(_load_corners("B", 3))] = None
    """Two or more corner points of the applied field μ0 H, each of three components in T."""
    H: Annotated[Corners | None, read_by(_load_corners("H", 3))] = None
    """Two or more corner points of the applied field, each of three components in A/m, in place of
    `B`."""
    stress: Annotated[Corners | None, read_by(_load_corners("stress", 6))] = None
    """Two or more corner points of the uniform applied stress, each of six components in Pa: xx,
    yy, zz, yz, xz, xy."""
    path_: Annotated[
        dict[str, Any] | None, read_by(read_path_table), pydantic.Field(alias="path")
    ] = None
    """The corner points of any loads or their components, by dotted key and in each load's own
    unit, as in `{"electrode.0.voltage" = ["0 V", "2 V"]}`. In Python, the attribute is `path_`."""
    steps: Annotated[int | tuple[int, ...], read_by(read_steps)] = 20
    """The number of equal steps on each leg: one number, or a list with one for each leg."""

    def path(self) -> tuple[Floats | None, Floats | None]:
        """Return the values of the keys `B` or `H`, and `stress`, at the P points of the path.

        Returns
        -------
        field : ndarray of shape (P, 3), or None
            The applied field μ0 H, in T.
        stress : ndarray of shape (P, 6), or None
            The applied stress, in Pa.
        """
        field = None
        if self.H:
            field = MU0 * points_along(self.H, self.steps)
        elif self.B:
            field = points_along(self.B, self.steps)
        stress = None
        if self.stress:
            stress = points_along(self.stress, self.steps)
        return field, stress

    def entries(self) -> Iterator[PathEntry]:
        """Yield the key, the target and the corners of each load or component that moves."""
        for name in ("B", "H", "stress"):
            corners = getattr(self, name)
            if corners:
                yield PathEntry(name, PathTarget("loads", None, name, None), np.array(corners))
        yield from self._entries_of_path_table()

    def corners(self) -> dict[PathTarget, Floats]:
        """Return each load that moves, with its values in SI as (corners, all its components).

        A component that the path does not set is NaN.
        """
        loads: dict[PathTarget, Floats] = {}
        for entry in self.entries():
            load = replace(entry.target, component=None)
            if load not in loads:
                loads[load] = np.full((len(entry.corners), load.size), np.nan)
            loads[load][:, entry.target.components] = entry.corners
        return loads

    def points(self) -> dict[PathTarget, Floats]:
        """Return each load that moves, with its values in SI as (points, all its components).

        A component that the path does not set is NaN.
        """
        return {load: points_along(rows, self.steps) for load, rows in self.corners().items()}

    def columns(self) -> dict[str, Floats]:
        """Return the columns that the key `path` adds to the output table.

        Each component that it sets has one, named by its dotted key, with a value for each point.
        """
        columns = {}
        for entry in self._entries_of_path_table():
            target = entry.target
            points = points_along(entry.corners, self.steps)
            for component, values in zip(target.components, points.T, strict=True):
                if np.isnan(values).any():
                    continue  # the component is "free"
                if target.size == 1:
                    columns[target.load] = values
                else:
                    columns[dotted_key(target.load, component)] = values
        return columns

    def _entries_of_path_table(self) -> Iterator[PathEntry]:
        """Yield an entry for each load or component under the key `path`."""
        for key, corners in (self.path_ or {}).items():
            yield PathEntry(f"path.{key}", parse_target(key), corner_array(corners))

    def _check(self) -> None:
        """Require at least one load, and loads and steps that fit together into one path."""
        self._refuse_together("B", "H", fix=B_OR_H_FIX)
        entries = list(self.entries())
        if not entries:
            fix = 'Give B, H, stress or path, as in B = [["0.1 T", 0, 0], ["-0.1 T", 0, 0]].'
            raise InputError("B", "is missing, so there is no path", fix)
        for first, second in combinations(entries, 2):
            _check_compatible(first, second)
        check_steps(self.steps, len(entries[0].corners))


def _check_compatible(first: PathEntry, second: PathEntry) -> None:
    """Refuse two entries of a path that differ in their number of corners or move the same load."""
    if len(second.corners) != len(first.corners):
        cause = f"has {len(second.corners)} corners, but {first.key} has {len(first.corners)}"
        raise InputError(second.key, cause, "Give every load at every corner.")
    if {first.target.name, second.target.name} == {"B", "H"}:
        raise InputError(second.key, f"cannot be given together with {first.key}", B_OR_H_FIX)
    shared_components = set(first.target.components) & set(second.target.components)
    if first.target.load == second.target.load and shared_components:
        raise InputError(second.key, f"moves the same load as {first.key}", "Keep one.")


class Modes(Section):
    """The [modes] table, which selects the eigenmodes for `mellg modes` and `mellg dispersion`."""

    suggestions: ClassVar = {"n": "count", "frequency": "near", "target": "near"}

    count: Annotated[int, read_by(integer(1, 1000))] = 10
    """The number of modes to find, up to 1,000."""
    near: Annotated[float | None, read_by(_read_target_frequency)] = None
    """The frequency, in Hz, to which the modes are nearest. By default the lowest modes are
    found."""
    k: Annotated[Vector | None, read_by(wave_vector)] = None
    """The wave vector of Bloch modes in a periodic cell, in rad/m. It is zero by default."""


class Dispersion(Section):
    """The [dispersion] table, which gives the path of wave vectors for `mellg dispersion`.

    The path runs in straight legs between corner points. [modes] selects the modes at each point.
    """

    example = 'k = [[0, 0, 0], ["10 / um", 0, 0]]'
    suggestions: ClassVar = {"path": "k", "corners": "k", "points": "steps"}

    k: Annotated[Corners, read_by(_read_wave_vector_corners)]
    """Two or more corner points of the path, each a wave vector in rad/m."""
    steps: Annotated[int | tuple[int, ...], read_by(read_steps)] = 20
    """The number of equal steps on each leg: one number, or a list with one for each leg."""

    def points(self) -> Floats:
        """Return the (P, 3) wave vectors along the path, in rad/m, with each corner once."""
        points = points_along(self.k, self.steps)
        # A leg that passes through zero must not miss it by rounding.
        threshold = _ROUNDING_ERROR * np.abs(points).max()
        return np.where(np.abs(points) > threshold, points, 0.0)

    def _check(self) -> None:
        """Require steps that match the legs, and refuse a leg of zero length."""
        check_steps(self.steps, len(self.k))
        for index, (previous, corner) in enumerate(pairwise(self.k), start=1):
            if corner == previous:
                raise InputError(f"k.{index}", "repeats the corner before it", "Remove one.")
