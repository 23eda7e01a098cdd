"""File paths in a case. They are relative to the case file, and may be typed on any system."""

import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from mellg.case.messages import brief_repr
from mellg.errors import InputError

_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f]")
_WINDOWS_DRIVE = re.compile("[A-Za-z]:/")

_base_folder: ContextVar[Path | None] = ContextVar("base_folder", default=None)


def base_folder() -> Path:
    """Return the folder that relative paths start from: the case file's, or the working folder."""
    return _base_folder.get() or Path.cwd()


@contextmanager
def use_base_folder(folder: Path) -> Iterator[None]:
    """Make the relative paths that are read in the block start from this folder."""
    token = _base_folder.set(folder)
    try:
        yield
    finally:
        _base_folder.reset(token)


def read_file_path(value: object) -> Path:
    """Read the path of a file or folder, and return it as an absolute path.

    It need not exist, so that a stored case stays readable after its mesh is gone.
    """
    text = _path_text(value)
    portable = text.strip().replace("\\", "/")
    if os.name != "nt" and _WINDOWS_DRIVE.match(portable):
        fix = "Copy it beside the case file and give the path from there."
        raise InputError("", f"{portable} is on a Windows drive, which this system lacks", fix)

    # macOS and Linux store the accents in a file's name in different normal forms.
    composed = unicodedata.normalize("NFC", portable)
    decomposed = unicodedata.normalize("NFD", portable)
    candidates = [_absolute_path(spelling) for spelling in (portable, text, composed, decomposed)]
    existing = filter(os.path.exists, candidates)
    return next(existing, candidates[0])


def _path_text(value: object) -> str:
    """Return the text of a path, refusing other values, blank text and control characters."""
    text = value
    if isinstance(value, os.PathLike):
        text = os.fspath(value)
    if not isinstance(text, str) or not text.strip():
        raise InputError("", f"{brief_repr(value)} is not a path", "Give a path in quotes.")
    if _CONTROL_CHARACTER.search(text):
        cause = f"{brief_repr(text)} holds a control character, probably from a backslash"
        raise InputError("", cause, "Separate folders with /.")
    return text


def _absolute_path(text: str) -> Path:
    """Return a path from the base folder, with a leading ~ expanded if it names a known user."""
    try:
        path = Path(text).expanduser()
    except RuntimeError, ValueError:
        path = Path(text)
    return base_folder() / path
