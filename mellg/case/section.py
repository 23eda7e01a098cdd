"""The base class of all tables of a case."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, PrivateAttr, ValidationError

from mellg.case.keys import duplicate_key_error, normalise_key
from mellg.case.language.prescribed_field import PrescribedField
from mellg.case.messages import (
    MAX_QUOTED,
    Note,
    brief_repr,
    collect_notes,
    did_you_mean,
    dotted_key,
)
from mellg.case.notebook import section_html
from mellg.case.readers.values import as_list, is_list, list_of
from mellg.errors import InputError

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _SectionMetaclass(ModelMetaclass):
    """Pydantic's metaclass, without its `dataclass_transform` marker.

    With the marker, type checkers would derive a constructor from the validated types, and would
    refuse `step="2 ps"` because `step` is a float.
    """


class Section(BaseModel, metaclass=_SectionMetaclass):
    """An immutable, validated table of a case, with its values in SI.

    A subclass declares each key as an annotated attribute, with the reader that validates its
    value and a docstring that gives its meaning and unit. Checks across keys go in `_check`.

    Keys are accepted in any letter case, and a key set to None counts as left out. Every fault is
    raised as an InputError that names the key.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    # A valid use of the table, which is shown when a required key is missing.
    example: ClassVar[str] = ""
    # Maps other codes' words, in lower case, to this table's keys. These are suggested in the
    # error for an unknown key, and never accepted.
    suggestions: ClassVar[Mapping[str, str]] = {}

    # The input as the user gave it, so that it can be edited and validated again.
    _given: dict[str, Any] = PrivateAttr(default_factory=dict)
    _notes: list[Note] = PrivateAttr(default_factory=list)

    def __init__(self, /, **values: Any) -> None:
        given = self._with_canonical_keys(values)
        with collect_notes() as notes:
            try:
                super().__init__(**self._with_implied_values(given))
            except ValidationError as error:
                raise self._as_input_error(error) from None
            # A path is kept absolute, in case the working folder changes.
            paths = {key: value for key, value in self._items() if isinstance(value, Path)}
            self._given = as_input(given) | paths
            self._check()
        self._notes = notes

    @classmethod
    def read(cls, value: object) -> Self:
        """Validate a mapping as this table. An instance of the table is returned as it is."""
        if isinstance(value, cls):
            return value
        if not isinstance(value, Mapping):
            keys = ", ".join(cls._keys())
            fix = f"Write one [{cls.__name__.lower()}] table; its keys are {keys}."
            raise InputError("", f"must be a table, but is {brief_repr(value)}", fix)
        return cls(**{str(key): item for key, item in value.items()})

    @classmethod
    def read_list(cls, value: object) -> tuple[Self, ...]:
        """Validate a list of these tables. A single table counts as a list of one."""
        return list_of(cls.read)(as_list(value))

    def resolved(self) -> dict[str, Any]:
        """Return every value that is set, including defaults and presets, ready for JSON.

        Numbers are in SI, and formulas and paths are text.
        """
        return {key: _as_json(value) for key, value in self._items() if value is not None}

    # Hooks and helpers for subclasses.

    @classmethod
    def _with_implied_values(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Return the values to validate. A subclass may add to those given, as a preset does."""
        return given

    def _check(self) -> None:
        """Refuse values that are valid alone but not together. It runs after all readers."""

    def _set_derived(self, name: str, value: Any) -> None:
        """Set a value that follows from the others. Only `_check` may do so."""
        self.__dict__[name] = value

    def _refuse_together(self, first: str, *others: str, fix: str) -> None:
        """Raise InputError if the user gave the key `first` and also any of the `others`."""
        for other in others:
            if first in self._given and other in self._given:
                raise InputError(other, f"cannot be given together with {first}", fix)

    def _items(self) -> Iterator[tuple[str, Any]]:
        """Yield each key, as a case file spells it, with its validated value."""
        for name, field in type(self).model_fields.items():
            yield field.alias or name, getattr(self, name)

    def _note_lines(self) -> list[str]:
        """Return the notes on how this table was read, each as "key: text"."""
        return [f"{note.key}: {note.text}" for note in self._notes]

    # Keys and errors.

    @classmethod
    def _keys(cls) -> list[str]:
        """Return the table's keys as a case file spells them."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def _with_canonical_keys(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values that are not None, under the table's own spelling of each key."""
        canonical = {normalise_key(key): key for key in cls._keys()}
        given: dict[str, Any] = {}
        for spelling, value in values.items():
            key = canonical.get(normalise_key(spelling))
            if key is None:
                fix = cls._advice_for_unknown_key(spelling)
                raise InputError(spelling[:MAX_QUOTED] or '""', "is not a known key", fix)
            if key in given:
                raise duplicate_key_error(key)
            if value is not None:
                given[key] = value
        return given

    @classmethod
    def _advice_for_unknown_key(cls, spelling: str) -> str:
        """Suggest the key that was probably meant, or the table in which this key belongs."""
        word = normalise_key(spelling)
        if word in cls.suggestions:
            return f"Did you mean {cls.suggestions[word]}?"
        advice = did_you_mean(word, cls._keys())
        tables = _tables_with_key(word)
        if tables:
            advice = f"{advice} It belongs in {' or '.join(tables)}.".strip()
        return advice or f"The keys here are {', '.join(cls._keys())}."

    @classmethod
    def _as_input_error(cls, error: ValidationError) -> InputError:
        """Convert the first fault that pydantic reports into an InputError with a dotted key."""
        fault = error.errors()[0]
        key = dotted_key(*fault["loc"])
        reader_error = fault.get("ctx", {}).get("error")
        if isinstance(reader_error, InputError):
            full_key = dotted_key(key, reader_error.key)
            return InputError(full_key, reader_error.cause, reader_error.fix)

        cause = fault["msg"]
        if fault["type"] == "missing":
            cause = "is required"
        if cls.example:
            return InputError(key, cause, f"Example: {cls.example}")
        return InputError(key, cause)

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse to change a key, and say how to make a changed case instead."""
        if not name.startswith("_"):
            fix = 'Make a new case, as in case.changed({"time.end": "2 ns"}).'
            raise InputError(name, "cannot be changed in place", fix)
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        """Compare the validated values, so that "2 ps" equals 2e-12."""
        return type(other) is type(self) and self.__dict__ == other.__dict__

    def _repr_html_(self) -> str:
        """Show the table in a Jupyter notebook."""
        title = f"mellg.{type(self).__name__}"
        return str(section_html(title, self._given, self.resolved(), self._note_lines()))


def as_input(value: Any) -> Any:
    """Return a deep copy of what the user gave for a value, as plain dicts and lists."""
    if isinstance(value, Section):
        return as_input(value._given)
    if isinstance(value, PrescribedField):
        return value.source
    if isinstance(value, Mapping):
        return {key: as_input(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    if is_list(value):
        return [as_input(item) for item in value]
    return value


def _as_json(value: Any) -> Any:
    """Convert a validated value to the types that JSON has."""
    if isinstance(value, Section | PrescribedField):
        return value.resolved()
    if isinstance(value, tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, dict):
        return dict(value)
    if isinstance(value, Path):
        return str(value)
    return value


def _tables_with_key(normalised_key: str) -> list[str]:
    """Return the tables that have this key, named as a message names them, such as "[time]"."""
    names = []
    for table in Section.__subclasses__():
        if normalised_key not in map(normalise_key, table._keys()):
            continue
        if table.__name__ == "Case":
            names.append("the top level")
        else:
            names.append(f"[{table.__name__.lower()}]")
    return names
