"""Helpers for the errors that explain bad input, and for the notes on how input was read."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from mellg.errors import InputError

# A message quotes at most this many characters of a key or value that the user wrote.
MAX_QUOTED = 80

# Python refuses to print an integer of thousands of digits.
_MAX_PRINTED_BITS = 1024
_MIN_SIMILARITY = 0.7
_BRIEF = reprlib.Repr(maxstring=MAX_QUOTED, maxother=60, maxlevel=2)


class Note(NamedTuple):
    """A remark on how the value of a key was interpreted. The key is relative to its table."""

    key: str
    text: str


_current_notes: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


def brief_repr(value: object) -> str:
    """Return the repr of a value for a message, abbreviated if it is long."""
    if isinstance(value, int) and value.bit_length() > _MAX_PRINTED_BITS:
        return "a huge integer"
    return _BRIEF.repr(value)


def dotted_key(*parts: object) -> str:
    """Join names and indices into a key such as "material.0.alpha". Empty parts are skipped."""
    return ".".join(str(part) for part in parts if part != "")


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a question that names the known word closest to `word`, or "" if none is close."""
    spellings = {name.casefold(): name for name in known}
    misspelling = word[:MAX_QUOTED].casefold()
    matches = difflib.get_close_matches(misspelling, spellings, n=1, cutoff=_MIN_SIMILARITY)
    if not matches:
        return ""
    return f"Did you mean {spellings[matches[0]]}?"


@contextmanager
def prefix_error_keys(*prefix: object) -> Iterator[None]:
    """Put a prefix on the key of any InputError that is raised in the block.

    The reader of a value does not know where that value stands in the case, so it raises errors
    with an empty key. Each enclosing list or table adds its part of the key on the way out.
    """
    try:
        yield
    except InputError as error:
        raise InputError(dotted_key(*prefix, error.key), error.cause, error.fix) from None


def add_note(key: str, text: str) -> None:
    """Record a note, once, for the table that is being validated. Outside a table, do nothing."""
    notes = _current_notes.get()
    note = Note(key, text)
    if notes is not None and note not in notes:
        notes.append(note)


@contextmanager
def collect_notes() -> Iterator[list[Note]]:
    """Yield a list that receives every note added in the block, except in a nested such block."""
    notes: list[Note] = []
    token = _current_notes.set(notes)
    try:
        yield notes
    finally:
        _current_notes.reset(token)
