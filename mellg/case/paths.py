"""Paths in a case: relative to its file, and typed on any system."""

import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from mellg.case.messages import shown
from mellg.errors import InputError

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


def current_folder() -> Path:
    return _folder.get() or Path.cwd()


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def read_path(value: object) -> Path:
    """An absolute path. It need not exist: a stored case stays readable after its mesh is gone."""
    text = os.fspath(value) if isinstance(value, str | os.PathLike) else None
    if not isinstance(text, str) or not text.strip():
        raise InputError("", f"{shown(value)} is not a path", "Give a path in quotes.")
    if re.search(r"[\x00-\x1f]", text):
        cause = f"{shown(text)} holds a control character, probably from a backslash"
        raise InputError("", cause, "Separate folders with /.")
    portable = text.strip().replace("\\", "/")
    if os.name != "nt" and re.match("[A-Za-z]:/", portable):
        fix = "Copy it beside the case file and give the path from there."
        raise InputError("", f"{portable} is on a Windows drive, which this system lacks", fix)
    # macOS and Linux store the accents in a file's name differently.
    spellings = [portable, text, *(unicodedata.normalize(f, portable) for f in ("NFC", "NFD"))]
    paths = [_absolute(spelling) for spelling in spellings]
    return next(filter(os.path.exists, paths), paths[0])


def _absolute(text: str) -> Path:
    try:
        path = Path(text).expanduser()
    except RuntimeError, ValueError:
        path = Path(text)
    return current_folder() / path
