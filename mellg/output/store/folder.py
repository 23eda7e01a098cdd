"""Ownership of a run folder: its lock, and which of its files mellg may replace."""

import errno
import fcntl
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from mellg.errors import InputError
from mellg.mesh.store import MESH_FILE
from mellg.output.store.series import Series
from mellg.output.store.table import (
    DISPERSION_FILE,
    LINES_FILE,
    MODES_FILE,
    RESPONSE_FILE,
    TABLE_FILE,
)
from mellg.runtime.files import CHECKPOINT_FILE, INFO_FILE, PARTIAL, read_json

VTX_FILE = "fields.bp"
PARTIAL_VTX_FILE = f"partial.{VTX_FILE}"
CHOOSE_ANOTHER_FOLDER = "Choose another folder with -o."

_LOCK_FILE = ".mellg.lock"
# The ranks of a killed job outlive their launcher by a moment, so a held lock is tried again.
_LOCK_ATTEMPTS = 10
_LOCK_RETRY_SECONDS = 0.1

_SERIES_NAMES = ("fields", "modes")
# The checkpoint comes first: without it, what is left of a run cannot be resumed by mistake.
_RESULT_FILES = (
    CHECKPOINT_FILE,
    TABLE_FILE,
    MODES_FILE,
    RESPONSE_FILE,
    LINES_FILE,
    DISPERSION_FILE,
    MESH_FILE,
    VTX_FILE,
    PARTIAL_VTX_FILE,
)
_PICTURE_FILES = ("plot.png", "spectrum.png", "render.png", "render.gif")


def _is_same_file(handle: IO[str], path: Path) -> bool:
    """Return whether `path` still names the file that is open as `handle`."""
    try:
        return os.path.samestat(os.fstat(handle.fileno()), path.stat())
    except FileNotFoundError:
        return False


def _acquire_lock(handle: IO[str], lock_file: Path) -> bool:
    """Try to lock the open lock file exclusively, and return whether this job may write."""
    for _ in range(_LOCK_ATTEMPTS):
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return True  # some cluster file systems have no locks at all
            time.sleep(_LOCK_RETRY_SECONDS)
        else:
            # The last holder may have removed the file since it was opened here.
            return _is_same_file(handle, lock_file)
    return False


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, so that no other job writes there during the block.

    The folder and its parents are created if need be, and removed again if they stay empty.
    """
    lock_file = folder / _LOCK_FILE
    try:
        created = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        handle = lock_file.open("a")
    except OSError as error:
        reason = error.strerror
        if isinstance(error, FileExistsError):
            reason = "it is a file"
        cause = f"cannot write there: {reason}"
        raise InputError(str(folder), cause, CHOOSE_ANOTHER_FOLDER) from None
    with handle:
        if not _acquire_lock(handle, lock_file):
            cause = "another job is writing to this folder"
            raise InputError(str(folder), cause, "Wait for it, or choose another with -o.")
        try:
            yield
        finally:
            with suppress(OSError):
                lock_file.unlink()
                for path in created:
                    path.rmdir()


def read_info(folder: Path) -> dict[str, Any]:
    """Return the contents of the folder's run.json. Refuse a folder that is not a run's."""
    if not (folder / INFO_FILE).exists():
        raise InputError(str(folder), f"it is not a run folder: it has no {INFO_FILE}")
    info = read_json(folder / INFO_FILE)
    if "mellg" not in info.get("versions", ()):
        raise InputError(str(folder / INFO_FILE), "it is not mellg's")
    return info


def earlier_run(folder: Path) -> dict[str, Any] | None:
    """Return the contents of run.json if the folder holds a run, or else None.

    A folder without a run is refused if a new run would replace one of its files.
    """
    if (folder / INFO_FILE).exists():
        return read_info(folder)
    conflicts = [folder / name for name in _RESULT_FILES if (folder / name).exists()]
    for name in _SERIES_NAMES:
        conflicts += Series(folder, name).files()
    if conflicts:
        conflict = conflicts[0].relative_to(folder)
        cause = f"it holds {conflict}, which is not from a run and would be replaced"
        raise InputError(str(folder), cause, CHOOSE_ANOTHER_FOLDER)
    return None


def clear_results(folder: Path) -> None:
    """Remove what a run wrote, except run.json, which marks the folder as a run's."""
    for name in _RESULT_FILES + _PICTURE_FILES:
        for path in (folder / name, folder / (name + PARTIAL)):
            if name.endswith(".bp") and path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
    for name in _SERIES_NAMES:
        Series(folder, name).truncate(0)
