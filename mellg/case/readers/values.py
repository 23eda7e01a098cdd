"""Readers for the plain values of a case: bounded quantities, counts, names and lists.

A reader is a function that takes a value as the user wrote it, and returns it validated and in SI
or raises InputError. Some functions here are readers, and the others build readers.
"""

import math
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeGuard
from unicodedata import normalize

import numpy as np
from pydantic import BeforeValidator

from mellg.case.language.quantities import read_quantity
from mellg.case.messages import brief_repr, did_you_mean, prefix_error_keys
from mellg.errors import InputError

type Reader[T] = Callable[[Any], T]
type Vector = tuple[float, float, float]

_MAX_TAG = 2**31 - 1  # mesh tags are 32-bit integers
_UNIT_LENGTH_TOLERANCE = 1e-14


def read_by(reader: Reader[Any]) -> BeforeValidator:
    """Return the annotation that makes pydantic pass a key's value through a reader."""
    # Pydantic would hand its own context to a reader that has a second parameter.
    return BeforeValidator(lambda value: reader(value))


def quantity(
    kind: str,
    low: float = -math.inf,
    high: float = math.inf,
    fix: str = "",
    *,
    ends: Literal["[]", "[)", "(]", "()"] = "[]",
) -> Reader[float]:
    """Return a reader for a constant of a kind, such as "length", from `low` to `high` in SI.

    `ends` is the interval's pair of brackets: a round one excludes that end. `fix` is the advice
    that follows the error for a value outside the interval.
    """

    def read(value: object) -> float:
        result = read_quantity(value, kind)
        bound = _violated_bound(result, low, high, ends)
        if bound is None:
            return result
        requirement = f"must be {bound}"
        if kind != "number":
            requirement += " in SI units"
        general_fix = f"Give a value {bound.replace('at ', 'of at ')}."
        raise InputError("", f"{requirement}, but is {result:.10g}", fix or general_fix)

    return read


def _violated_bound(value: float, low: float, high: float, ends: str) -> str | None:
    """Return the bound that a value violates, in words such as "at least 0.5", or None."""
    if ends.startswith("(") and value <= low:
        return f"above {low:g}"
    if value < low:
        return f"at least {low:g}"
    if ends.endswith(")") and value >= high:
        return f"below {high:g}"
    if value > high:
        return f"at most {high:g}"
    return None


coordinate = quantity("length", -1, 1, 'A bare number is in metres: write "5 nm".', ends="()")


def integer(low: int, high: int) -> Reader[int]:
    """Return a reader for a whole number from `low` to `high`, which may be written as 1e4."""

    def read(value: object) -> int:
        result = _read_exact_number(value)
        if result != int(result) or not low <= result <= high:
            fix = f"Give a whole number from {low} to {high}."
            raise InputError("", f"cannot be {brief_repr(value)}", fix)
        return int(result)

    return read


def _read_exact_number(value: object) -> int | float:
    """Read a pure number. An integer stays one, since a large seed would not survive a float."""
    if _is_integer(value):
        return int(value)
    return read_quantity(value, "number")


def _is_integer(value: object) -> TypeGuard[numbers.Integral]:
    """Return whether a value is a Python or NumPy integer, and not a boolean."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def is_boolean(value: object) -> bool:
    """Return whether a value is a boolean, or the word true or false in any letter case."""
    if isinstance(value, str):
        return value.strip().lower() in ("true", "false")
    return isinstance(value, bool | np.bool_)


def boolean(value: object) -> bool:
    """Read true or false, as a boolean or as a word. The numbers 0 and 1 are refused."""
    if not is_boolean(value):
        cause = f"{brief_repr(value)} is neither true nor false"
        raise InputError("", cause, "Write true or false.")
    if isinstance(value, str):
        return value.strip().lower() == "true"
    return bool(value)


def choice(*options: str, aliases: Mapping[str, str] | None = None) -> Reader[str]:
    """Return a reader for one of the options, in any letter case.

    `aliases` maps further accepted words, in lower case, to the options that they stand for.
    """
    spellings = {option.casefold(): option for option in options}
    spellings.update(aliases or {})

    def read(value: object) -> str:
        word = ""
        if isinstance(value, str):
            word = normalize("NFKC", value).strip().casefold()
        if word not in spellings:
            fix = f"{did_you_mean(word, options)} The choices are {', '.join(options)}."
            raise InputError("", f"{brief_repr(value)} is not known", fix.strip())
        return spellings[word]

    return read


def label(value: object) -> str | int:
    """Read the name or the integer tag of a region or face."""
    if isinstance(value, str) and value.strip():
        return str(value).strip()
    if _is_integer(value):
        return integer(0, _MAX_TAG)(value)
    fix = 'Give one name, such as "film", or one integer tag.'
    raise InputError("", f"{brief_repr(value)} is not a name or a tag", fix)


def identifier(value: object) -> str:
    """Read a name that is fit to be the prefix of columns in the output table."""
    if isinstance(value, str) and re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,63}", value.strip()):
        return str(value).strip()
    fix = 'Use up to 64 letters, digits and underscores, starting with a letter, as in "tip".'
    raise InputError("", f"{brief_repr(value)} cannot head a column of the table", fix)


def is_list(value: object) -> TypeGuard[Sequence[Any]]:
    """Return whether a value is a sequence or an array. Text does not count."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes | bytearray)


def is_list_of_lists(value: object) -> bool:
    """Return whether a value is a list whose entries are all lists."""
    return is_list(value) and all(is_list(item) for item in value)


def as_list(value: object) -> Sequence[Any]:
    """Return a list unchanged, and any other value as a list of one."""
    if is_list(value):
        return value
    return [value]


def list_of[T](reader: Reader[T], size: int | None = None) -> Reader[tuple[T, ...]]:
    """Return a reader for a list, of exactly `size` entries if that is given.

    Each entry goes through `reader`, and an error in it has the entry's index in its key.
    """

    def read(value: object) -> tuple[T, ...]:
        results = []
        for index, item in enumerate(_require_list(value, size)):
            with prefix_error_keys(index):
                results.append(reader(item))
        return tuple(results)

    return read


def _require_list(value: object, size: int | None) -> Sequence[Any]:
    """Return the value if it is a list, of `size` entries if that is given. Else raise."""
    requirement = "must be a list"
    if size:
        requirement += f" of {size} values"
    if not is_list(value):
        fix = 'Use square brackets, and give each value its own unit: [0, "1 mT", 0].'
        if isinstance(value, str) and value.startswith("["):
            fix += " In a shell, put single quotes around the whole setting."
        raise InputError("", f"{requirement}, but is {brief_repr(value)}", fix)
    if size is not None and len(value) != size:
        fix = "Give every component, and write decimals with a point."
        raise InputError("", f"{requirement}, but has {len(value)}", fix)
    return value


def one_or_more[T](reader: Reader[T]) -> Reader[tuple[T, ...]]:
    """Return a reader for a list, in which a single value needs no brackets."""

    def read(value: object) -> tuple[T, ...]:
        if is_list(value):
            return list_of(reader)(value)
        return (reader(value),)

    return read


def distinct[T](reader: Reader[T]) -> Reader[tuple[T, ...]]:
    """Return a reader for one value or a list, which drops repeats and keeps the order."""
    return lambda value: tuple(dict.fromkeys(one_or_more(reader)(value)))


def array_of(reader: Reader[Any], *shape: int) -> Reader[Any]:
    """Return a reader for nested lists of the given shape, which it returns as nested tuples."""
    for size in reversed(shape):
        reader = list_of(reader, size)
    return reader


def direction(value: object) -> tuple[float, ...]:
    """Read three numbers, not all zero, and return the unit vector along them."""
    vector = list_of(quantity("number", -1e100, 1e100), 3)(value)
    length = math.hypot(*vector)
    if length < 1e-100:
        raise InputError("", "is zero, so it has no direction", "Give a vector such as [0, 0, 1].")
    if abs(length - 1) < _UNIT_LENGTH_TOLERANCE:
        # Normalising again could change the last digit of a stored case.
        return vector
    return tuple(component / length for component in vector)


def axis_names(value: object) -> tuple[str, ...]:
    """Read any of "x", "y" and "z", and return them in that order, each once."""
    names = distinct(choice("x", "y", "z"))(value)
    return tuple(sorted(names))
