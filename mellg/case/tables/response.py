"""The [response] table: harmonic drives, and the frequencies at which they act."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pydantic

from mellg.arrays import Floats
from mellg.case.keys import duplicate_key_error, normalise_key
from mellg.case.language.prescribed_field import PrescribedField
from mellg.case.messages import (
    MAX_QUOTED,
    add_note,
    brief_repr,
    did_you_mean,
    dotted_key,
    prefix_error_keys,
)
from mellg.case.readers.fields import B_OR_H_FIX
from mellg.case.readers.values import (
    Reader,
    Vector,
    choice,
    integer,
    is_list,
    label,
    one_or_more,
    quantity,
    read_by,
)
from mellg.case.section import Section
from mellg.case.tables.studies import wave_vector
from mellg.errors import InputError

MAX_FREQUENCIES = 10**6

_VERY_LOW_FREQUENCY = 1e3  # Hz
# A whole turn, with room for a 2π that was rounded up.
_MAX_PHASE = 2.001 * np.pi
_FACES_OF_A_PART = {"top", "bottom", "side"}
_FREQUENCIES_FIX = 'Give a list, or {from = "1 GHz", to = "10 GHz", count = 1000}.'

_frequency = quantity("frequency", 0, 1e15, 'Give a frequency such as "5 GHz".', ends="(]")


@dataclass(frozen=True)
class HarmonicLoad:
    """A harmonic load, each of whose components is Re[amplitude exp(i(ωt + phase))].

    The amplitude is in SI and the phase in rad. Both may vary in space, but not in time.
    """

    amplitude: PrescribedField
    phase: PrescribedField

    def resolved(self) -> dict[str, Any]:
        """Return the amplitude and the phase as a table that is ready for JSON."""
        return {"amplitude": self.amplitude.resolved(), "phase": self.phase.resolved()}


_Drives = dict[str, HarmonicLoad]  # by the name of an electrode or a face


def _read_inline_table(table: Mapping[Any, Any], known_keys: tuple[str, ...]) -> dict[str, Any]:
    """Return a table's values that are not None, by normalised key. Unknown keys are refused."""
    entries: dict[str, Any] = {}
    for spelling, value in table.items():
        key = normalise_key(str(spelling))
        if key not in known_keys:
            fix = f"{did_you_mean(key, known_keys)} The keys here are {', '.join(known_keys)}."
            raise InputError(str(spelling)[:MAX_QUOTED], "is not a known key", fix.strip())
        if key in entries:
            raise duplicate_key_error(key)
        entries[key] = value
    return {key: value for key, value in entries.items() if value is not None}


def _read_frequencies(value: object) -> tuple[float, ...] | dict[str, Any]:
    """Read one frequency or a list of them as a tuple, or a band as a table, in Hz."""
    if isinstance(value, Mapping):
        return _read_band(value)
    frequencies = one_or_more(_frequency)(value)
    if not 1 <= len(frequencies) <= MAX_FREQUENCIES:
        raise InputError("", f"needs from 1 to {MAX_FREQUENCIES} frequencies", _FREQUENCIES_FIX)
    return frequencies


def _read_band(table: Mapping[Any, Any]) -> dict[str, Any]:
    """Read a band of frequencies, {from, to, count, spacing}, whose spacing defaults to linear."""
    readers: dict[str, Reader[Any]] = {
        "from": _frequency,
        "to": _frequency,
        "count": integer(1, MAX_FREQUENCIES),
        "spacing": choice("linear", "log"),
    }
    given = _read_inline_table(table, tuple(readers))
    given.setdefault("spacing", "linear")
    band = {}
    for key, read in readers.items():
        if key not in given:
            raise InputError(key, "is required", _FREQUENCIES_FIX)
        with prefix_error_keys(key):
            band[key] = read(given[key])

    has_one_frequency = band["count"] == 1
    has_zero_width = band["from"] == band["to"]
    if has_one_frequency != has_zero_width:
        raise InputError("count", "must be 1 if from equals to, and only then", _FREQUENCIES_FIX)
    return band


def _read_steady_field(value: object, kind: str, size: int, key: str) -> PrescribedField:
    """Read an amplitude or a phase, which cannot depend on t. A scalar is a uniform voltage's."""
    if size == 1 and not (is_list(value) or isinstance(value, PrescribedField)):
        try:
            field = PrescribedField([value], kind, size, key)
        except InputError as error:
            # The user wrote no list, so the error's key should have no index.
            raise InputError("", error.cause, error.fix) from None
    else:
        field = PrescribedField(value, kind, size, key)

    if any(field.free):
        raise InputError("", 'a drive cannot be "free"', "Write 0 for none.")
    if not (field.steady or field.has_python_function):
        fix = "Give only the amplitude: the drive oscillates at each frequency in turn."
        raise InputError("", "cannot depend on t", fix)
    if size == 1 and not field.uniform:
        raise InputError("", "must be one number", "An electrode has one potential.")
    return field


def _read_phase(value: object, size: int, drive_key: str) -> PrescribedField:
    """Read a drive's phase in rad: one angle for all `size` components, or one for each."""
    if not is_list(value):
        value = [value] * size
    with prefix_error_keys("phase"):
        phase = _read_steady_field(value, "number", size, dotted_key(drive_key, "phase"))
        if phase.uniform:
            largest = np.abs(phase.at(0)).max()
            if largest > _MAX_PHASE:
                fix = 'A bare number is in radians: add the unit, as in "90 deg".'
                raise InputError("", f"{largest:g} is more than a whole turn", fix)
    return phase


def _read_drive(value: object, kind: str, size: int, key: str) -> HarmonicLoad:
    """Read a drive of `size` components: an amplitude alone, or a table {amplitude, phase}."""
    if not isinstance(value, Mapping):
        amplitude = _read_steady_field(value, kind, size, key)
        return HarmonicLoad(amplitude, _read_phase(0, size, key))

    given = _read_inline_table(value, ("amplitude", "phase"))
    if "amplitude" not in given:
        raise InputError("amplitude", "is required", 'Write {amplitude = ..., phase = "90 deg"}.')
    with prefix_error_keys("amplitude"):
        amplitude = _read_steady_field(given["amplitude"], kind, size, key)
    return HarmonicLoad(amplitude, _read_phase(given.get("phase", 0), size, key))


def _magnetic_drive(kind: str) -> Reader[HarmonicLoad]:
    """Return a reader for the drive by an applied field, whose kind is "B" or "H"."""
    return lambda value: _read_drive(value, kind, 3, f"response.{kind}")


def _drives_by_name(key: str, kind: str, size: int, example: str) -> Reader[_Drives]:
    """Return a reader for `response.<key>`, a table with a drive for each electrode or face."""

    def read(value: object) -> _Drives:
        if not isinstance(value, Mapping):
            cause = f"must be a table, but is {brief_repr(value)}"
            raise InputError("", cause, f"Write {example}.")
        drives = {}
        for spelling, drive in _join_face_names(value):
            if drive is None:
                continue
            with prefix_error_keys(str(spelling)[:MAX_QUOTED]):
                name = str(label(spelling))
                drives[name] = _read_drive(drive, kind, size, dotted_key("response", key, name))
        return drives

    return read


def _join_face_names(table: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """Yield a table's items, with {film: {top: drive}} turned back into ("film.top", drive).

    TOML reads the name of a part's face, if it has no quotes, as a table within a table.
    """
    for name, item in table.items():
        if isinstance(item, Mapping) and item and set(item) <= _FACES_OF_A_PART:
            for face, drive in item.items():
                yield dotted_key(name, face), drive
        else:
            yield name, item


_voltages = _drives_by_name("voltage", "voltage", size=1, example='{top = "1 V"}')
_tractions = _drives_by_name("traction", "stress", size=3, example='{zmax = [0, 0, "1 kPa"]}')


class Response(Section):
    """The [response] table, which sets the harmonic drives and frequencies of `mellg response`.

    The command finds the steady, linearised motion about the equilibrium. Each drive is
    Re[amplitude exp(i(ωt − k·x + phase))], and all act together. A drive is written as its
    amplitude alone, or as `{amplitude = ..., phase = ...}` with the phase in rad.
    """

    example = 'frequencies = {from = "1 GHz", to = "10 GHz", count = 1000} and B = [0, "1 uT", 0]'
    suggestions: ClassVar = {"frequency": "frequencies", "f": "frequencies", "field": "B or H"}

    frequencies: Annotated[tuple[float, ...] | dict[str, Any], read_by(_read_frequencies)]
    """The frequencies of the drives, in Hz: one, a list, or a band `{from, to, count}`, which may
    have `spacing = "log"`."""
    B: Annotated[HarmonicLoad | None, read_by(_magnetic_drive("B"))] = None
    """The amplitude of an applied magnetic field μ0 H, as a field without t, in T. Give either this
    or `H`."""
    H: Annotated[HarmonicLoad | None, read_by(_magnetic_drive("H"))] = None
    """The amplitude of an applied magnetic field, as a field without t, in A/m. Give either this or
    `B`."""
    voltage: Annotated[_Drives, read_by(_voltages)] = pydantic.Field(default_factory=dict)
    """The amplitude, in V, of each driven electrode, as a table by the electrodes' names."""
    traction: Annotated[_Drives, read_by(_tractions)] = pydantic.Field(default_factory=dict)
    """The amplitude of the traction on each driven face, as a table by the faces' names. Each is a
    field without t, in Pa."""
    k: Annotated[Vector | None, read_by(wave_vector)] = None
    """A wave vector, in rad/m. All drives are multiplied by exp(−ik·x)."""
    method: Annotated[Literal["auto", "direct"], read_by(choice("auto", "direct"))] = "auto"
    """With "auto", many frequencies are solved through a reduced model. With "direct", every
    frequency is solved by itself."""
    tolerance: Annotated[float, read_by(quantity("number", 1e-8, 0.01))] = 1e-4
    """The relative error allowed in the reduced model, a pure number."""
    shapes: Annotated[tuple[float, ...], read_by(one_or_more(_frequency))] = ()
    """The frequencies, in Hz, at which the whole motion is stored for viewing."""

    def listed(self) -> Floats:
        """Return every frequency, in Hz and in the order given, with a band written out."""
        if not isinstance(self.frequencies, dict):
            return np.array(self.frequencies)
        band = self.frequencies
        if band["spacing"] == "log":
            return np.geomspace(band["from"], band["to"], band["count"])
        return np.linspace(band["from"], band["to"], band["count"])

    def drives(self) -> Iterator[HarmonicLoad]:
        """Yield every drive: the magnetic field, then the voltages, then the tractions."""
        for drive in (self.B, self.H):
            if drive is not None:
                yield drive
        yield from self.voltage.values()
        yield from self.traction.values()

    def resolved(self) -> dict[str, Any]:
        """Return the table in SI, ready for JSON, with each drive as {amplitude, phase}."""
        values = super().resolved()
        for key in ("B", "H"):
            if key in values:
                values[key] = values[key].resolved()
        for key in ("voltage", "traction"):
            values[key] = {name: drive.resolved() for name, drive in values[key].items()}
        return values

    def _check(self) -> None:
        """Require a drive, and note frequencies so low that their unit may be missing."""
        self._refuse_together("B", "H", fix=B_OR_H_FIX)
        if not list(self.drives()):
            fix = 'Give B, H, voltage or traction, as in B = [0, "1 uT", 0].'
            raise InputError("B", "is missing, so nothing drives the body", fix)
        highest = self.listed().max()
        if highest < _VERY_LOW_FREQUENCY:
            add_note("frequencies", f"{highest:g} Hz is very low; a bare number is in hertz")
