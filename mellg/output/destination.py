"""The file that a picture or an export is written to."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from mellg.errors import InputError
from mellg.output.store.stored_run import Location
from mellg.runtime.files import write_atomically


def picture_path(out: Location | None, default: Path, suffixes: Collection[str]) -> Path:
    """Return the path `out`, or else `default`.

    It must end in one of `suffixes`, so that a slip cannot replace a table with a picture.
    """
    path = default
    if out is not None:
        path = Path(out)
    if path.suffix.lower() not in suffixes:
        raise InputError(str(path), f"the picture's name must end in {' or '.join(suffixes)}")
    return path


def write_output(path: Path, content: bytes) -> Path:
    """Write a file atomically, creating its folder if need be, and return its path."""
    # The name is unique, since under mpirun every rank of a script writes the same file at once.
    temporary = path.with_name(f".{uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(temporary, content)
        temporary.replace(path)
    except OSError as error:
        with suppress(OSError):
            temporary.unlink()
        cause = f"cannot write it: {error.strerror}"
        raise InputError(str(path), cause, "Choose another file with -o.") from None
    return path
