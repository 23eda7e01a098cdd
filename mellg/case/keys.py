"""The spelling of keys, and dotted keys such as "material.0.alpha"."""

from collections.abc import Mapping
from typing import Any

from mellg.case.messages import dotted_key
from mellg.errors import InputError

_MAX_INDEX_DIGITS = 9


def normalise_key(key: str) -> str:
    """Return the form in which keys are compared: lower case, with underscores between words.

    A final underscore is dropped, because `from_` is Python's spelling of `from`.
    """
    return key.strip().casefold().replace("-", "_").replace(" ", "_").removesuffix("_")


def key_parts(key: object) -> list[str]:
    """Split "material.0.alpha" or "material[0].alpha" into ["material", "0", "alpha"]."""
    with_dots = str(key).replace("[", ".").replace("]", "")
    return [part.strip() for part in with_dots.split(".")]


def is_index(part: str) -> bool:
    """Return whether one part of a dotted key is a position in a list."""
    return part.isascii() and part.isdigit() and len(part) <= _MAX_INDEX_DIGITS


def flatten_table(table: Mapping[Any, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """List the values in nested tables as (dotted key, value), leaving out those that are None.

    This undoes TOML's reading of a dotted key without quotes as tables within tables.
    """
    entries = []
    for part, value in table.items():
        key = dotted_key(prefix, str(part))
        if isinstance(value, Mapping):
            entries.extend(flatten_table(value, key))
        elif value is not None:
            entries.append((key, value))
    return entries


def duplicate_key_error(key: str) -> InputError:
    """Return the error for a key that a table has in two spellings, such as Ms and ms."""
    return InputError(key, "is given twice, in different spellings", "Keep one.")
