"""The [response] table: harmonic drives, and the frequencies at which they act."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pydantic

from mellg.arrays import Floats
from mellg.case.conditions import ONE_FIELD
from mellg.case.language.field import Field
from mellg.case.messages import did_you_mean, dotted, note, shown, under
from mellg.case.section import Section, folded
from mellg.case.studies import wave_vector
from mellg.case.values import (
    Reader,
    Vector,
    choice,
    integer,
    is_list,
    label,
    one_or_more,
    quantity,
    reads,
)
from mellg.errors import InputError

MOST_FREQUENCIES = 10**6

_frequency = quantity("frequency", 0, 1e15, 'Give a frequency such as "5 GHz".', ends="(]")


def _entries(value: Mapping[Any, Any], known: tuple[str, ...]) -> dict[str, Any]:
    """An inline table, with keys as forgiving as those of any other."""
    entries: dict[str, Any] = {}
    for key, item in value.items():
        if (word := folded(str(key))) not in known:
            fix = f"{did_you_mean(word, known)} The keys here are {', '.join(known)}."
            raise InputError(str(key)[:80], "is not a known key", fix.strip())
        if word in entries:
            raise InputError(word, "is given twice, in different spellings", "Keep one.")
        entries[word] = item
    return {key: item for key, item in entries.items() if item is not None}


def _frequencies(value: object) -> tuple[float, ...] | dict[str, Any]:
    fix = 'Give a list, or {from = "1 GHz", to = "10 GHz", count = 1000}.'
    if not isinstance(value, Mapping):
        if not 1 <= len(listed := one_or_more(_frequency)(value)) <= MOST_FREQUENCIES:
            raise InputError("", f"needs from 1 to {MOST_FREQUENCIES} frequencies", fix)
        return listed
    readers: dict[str, Reader[Any]] = {
        "from": _frequency,
        "to": _frequency,
        "count": integer(1, MOST_FREQUENCIES),
        "spacing": choice("linear", "log"),
    }
    given, band = {"spacing": "linear"} | _entries(value, tuple(readers)), {}
    for key, read in readers.items():
        if key not in given:
            raise InputError(key, "is required", fix)
        with under(key):
            band[key] = read(given[key])
    if (band["count"] == 1) != (band["from"] == band["to"]):
        raise InputError("count", "must be 1 if from equals to, and only then", fix)
    return band


@dataclass(frozen=True)
class Drive:
    """Re[amplitude exp(i(ωt + phase))], component by component."""

    amplitude: Field
    phase: Field

    def resolved(self) -> dict[str, Any]:
        return {"amplitude": self.amplitude.resolved(), "phase": self.phase.resolved()}


def _steady_field(value: Any, kind: str, size: int, key: str) -> Field:
    single = size == 1 and not (is_list(value) or isinstance(value, Field))
    try:
        field = Field([value] if single else value, kind, size, key)
    except InputError as error:
        raise InputError("" if single else error.key, error.cause, error.fix) from None
    if any(field.free):
        raise InputError("", 'a drive cannot be "free"', "Write 0 for none.")
    if not (field.steady or field.has_callable):
        fix = "Give only the amplitude: the drive oscillates at each frequency in turn."
        raise InputError("", "cannot depend on t", fix)
    if size == 1 and not field.uniform:
        raise InputError("", "must be one number", "An electrode has one potential.")
    return field


def _drive(value: Any, kind: str, size: int, key: str) -> Drive:
    tabled = isinstance(value, Mapping)
    given = _entries(value, ("amplitude", "phase")) if tabled else {"amplitude": value}
    if "amplitude" not in given:
        raise InputError("amplitude", "is required", 'Write {amplitude = ..., phase = "90 deg"}.')
    with under("amplitude" * tabled):
        amplitude = _steady_field(given["amplitude"], kind, size, key)
    with under("phase"):
        angles = given.get("phase", 0)
        angles = angles if is_list(angles) else [angles] * size
        phase = _steady_field(angles, "number", size, dotted(key, "phase"))
        if phase.uniform and (largest := np.abs(phase.at(0)).max()) > 2.001 * np.pi:
            fix = 'A bare number is in radians: add the unit, as in "90 deg".'
            raise InputError("", f"{largest:g} is more than a whole turn", fix)
    return Drive(amplitude, phase)


def _field(kind: str) -> pydantic.BeforeValidator:
    return reads(lambda value: _drive(value, kind, 3, f"response.{kind}"))


def _undotted(table: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """TOML reads the face of a part, film.top, as a table within a table."""
    for name, item in table.items():
        if isinstance(item, Mapping) and item and set(item) <= {"top", "bottom", "side"}:
            yield from ((dotted(name, face), drive) for face, drive in item.items())
        else:
            yield name, item


def _by_name(key: str, kind: str, size: int, example: str) -> pydantic.BeforeValidator:
    def read(value: object) -> dict[str, Drive]:
        if not isinstance(value, Mapping):
            raise InputError("", f"must be a table, but is {shown(value)}", f"Write {example}.")
        drives = {}
        for given, item in _undotted(value):
            with under(str(given)[:80]):
                if item is not None:
                    name = str(label(given))
                    drives[name] = _drive(item, kind, size, dotted("response", key, name))
        return drives

    return reads(read)


class Response(Section):
    """Small harmonic drives about the equilibrium. They act together."""

    example = 'frequencies = {from = "1 GHz", to = "10 GHz", count = 1000} and B = [0, "1 uT", 0]'
    foreign: ClassVar = {"frequency": "frequencies", "f": "frequencies", "field": "B or H"}

    frequencies: Annotated[tuple[float, ...] | dict[str, Any], reads(_frequencies)]
    B: Annotated[Drive | None, _field("B")] = None
    H: Annotated[Drive | None, _field("H")] = None
    voltage: Annotated[dict[str, Drive], _by_name("voltage", "voltage", 1, '{top = "1 V"}')] = (
        pydantic.Field(default_factory=dict)
    )
    traction: Annotated[
        dict[str, Drive], _by_name("traction", "stress", 3, '{zmax = [0, 0, "1 kPa"]}')
    ] = pydantic.Field(default_factory=dict)
    k: Annotated[Vector | None, reads(wave_vector)] = None
    method: Annotated[Literal["auto", "direct"], reads(choice("auto", "direct"))] = "auto"
    tolerance: Annotated[float, reads(quantity("number", 1e-8, 0.01))] = 1e-4
    shapes: Annotated[tuple[float, ...], reads(one_or_more(_frequency))] = ()

    def listed(self) -> Floats:
        """Every frequency, in Hz."""
        if not isinstance(band := self.frequencies, dict):
            return np.array(band)
        if band["spacing"] == "log":
            return np.geomspace(band["from"], band["to"], band["count"])
        return np.linspace(band["from"], band["to"], band["count"])

    def drives(self) -> Iterator[Drive]:
        yield from filter(None, (self.B, self.H, *self.voltage.values(), *self.traction.values()))

    def resolved(self) -> dict[str, Any]:
        plain = super().resolved()
        plain |= {key: plain[key].resolved() for key in ("B", "H") if key in plain}
        for key in ("voltage", "traction"):
            plain[key] = {name: drive.resolved() for name, drive in plain[key].items()}
        return plain

    def _check(self) -> None:
        self._exclusive("B", "H", fix=ONE_FIELD)
        if not any(self.drives()):
            fix = 'Give B, H, voltage or traction, as in B = [0, "1 uT", 0].'
            raise InputError("B", "is missing, so nothing drives the body", fix)
        if (highest := self.listed().max()) < 1e3:
            note("frequencies", f"{highest:g} Hz is very low; a bare number is in hertz")
