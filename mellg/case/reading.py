"""Reading a case from its file, and a `--set` setting from the command line."""

import codecs
import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mellg.case.case import Case
from mellg.case.messages import MAX_QUOTED, brief_repr
from mellg.case.overrides import apply_overrides
from mellg.case.readers.file_paths import use_base_folder
from mellg.case.toml import PATH_KEYS, parse_toml
from mellg.errors import InputError

MAX_FILE_BYTES = 2**20

_OPENING_QUOTES = "\"'“‘"


def load_case(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and validate a case file.

    Parameters
    ----------
    path : str or path-like
        The TOML file. Paths in it, and in the overrides, are relative to its folder.
    overrides : mapping, optional
        New values by dotted key, such as ``{"time.end": "2 ns"}``. They act as edits of the file,
        made in order before it is validated. None removes a key.

    Returns
    -------
    Case
        The validated case, with all its values in SI.

    Raises
    ------
    InputError
        If the file cannot be read, or the case is not valid. The error names the key.
    """
    path = Path(path)
    decoded = _decode(_read_bytes(path), str(path))
    data = parse_toml(decoded.text, str(path))
    if not data:
        raise InputError(str(path), "is empty", "`mellg example` lists cases to start from.")
    with use_base_folder(path.absolute().parent):
        case = Case.read(apply_overrides(data, overrides or {}))
    case._file_notes = decoded.notes
    return case


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split KEY=VALUE into the key and the value, which is read as TOML or else kept as text."""
    key, _, text = setting.partition("=")
    key = key.strip()
    text = text.strip()
    if not key or not text:
        cause = f"{brief_repr(setting)} is not KEY=VALUE"
        raise InputError(key[:MAX_QUOTED], cause, "Write material.0.alpha=0.1, say.")
    return key, _parse_setting_value(key, text)


def _parse_setting_value(key: str, text: str) -> Any:
    """Return the text as a TOML value, or unchanged if it is none or is a path without quotes."""
    toml_key = "value"
    last_part = key.rpartition(".")[2]
    if last_part.lower() in PATH_KEYS:
        if text[0] not in _OPENING_QUOTES:
            return text
        # Under a path's key, parse_toml takes a backslash for a separator and not for an escape.
        toml_key = "file"
    try:
        # An inline table's closing brace fails if a # or a new line would hide part of the text.
        row = parse_toml(f"row = {{{toml_key} = {text}}}", key)["row"]
        (value,) = row.values()
    except ValueError:
        return text
    # No key takes a date, so a text such as 2024-05-01 is a name.
    if isinstance(value, datetime.date | datetime.time):
        return text
    return value


def _read_bytes(path: Path) -> bytes:
    """Return the contents of a case file, refusing one that is unreadable or too large."""
    try:
        with path.open("rb") as file:
            contents = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        fix = "Give the path of a case file; `mellg example` lists cases to start from."
        raise InputError(str(path), f"cannot be read: {reason}", fix) from None
    if len(contents) > MAX_FILE_BYTES:
        fix = "Give the TOML case file; a mesh is named in it, under [mesh]."
        raise InputError(str(path), "is larger than a case file may be (1 MiB)", fix)
    return contents


class _DecodedFile(NamedTuple):
    """The text of a file, with a note for the user if its encoding had to be guessed."""

    text: str
    notes: tuple[str, ...] = ()


def _decode(contents: bytes, file_name: str) -> _DecodedFile:
    """Decode a file as UTF-8, UTF-16 or UTF-32, or failing that as Windows-1252."""
    encoding = _detect_encoding(contents)
    text = _try_decoding(contents, encoding)
    if text is not None:
        return _DecodedFile(text)

    utf8_was_a_guess = encoding == "utf-8-sig" and not contents.startswith(codecs.BOM_UTF8)
    if utf8_was_a_guess:
        text = _try_decoding(contents, "cp1252")
        if text is not None:
            note = f"{file_name}: is not UTF-8, so it was read as Windows-1252"
            return _DecodedFile(text, (note,))
    fix = "Save it as plain text in UTF-8."
    raise InputError(file_name, "is not text in a known encoding", fix)


def _try_decoding(contents: bytes, encoding: str) -> str | None:
    """Return the decoded text, or None if the bytes are invalid or decode to a null character."""
    try:
        text = contents.decode(encoding)
    except UnicodeDecodeError:
        return None
    if "\0" in text:
        return None
    return text


def _detect_encoding(contents: bytes) -> str:
    """Return the Unicode codec that the byte-order mark or the zero bytes suggest, else UTF-8."""
    # UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
    if contents.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if contents.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"

    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    zeros_at_even = contents[::2].count(0)
    zeros_at_odd = contents[1::2].count(0)
    if max(zeros_at_even, zeros_at_odd) <= len(contents) / 4:
        return "utf-8-sig"
    if zeros_at_even > zeros_at_odd:
        return "utf-16-be"
    return "utf-16-le"
