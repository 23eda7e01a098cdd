"""The cache of compiled code, which jobs and nodes can share safely.

An entry is a folder. It is built under a private name and then renamed into place, so it is either
complete or absent whenever a process dies, and correctness needs no lock. Reading an entry writes
nothing, so a read-only cache works too.
"""

import fcntl
import functools
import json
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TextIO

from mellg.errors import RunError
from mellg.runtime import stops

_MANIFEST = "contents.json"  # in each entry: the size of each of its files
_LOCK_TIMEOUT = 120.0  # seconds to wait for another process that builds the same entry
_LOCK_POLL_INTERVAL = 0.05  # seconds
_ABANDONED_AGE = 86400.0  # seconds, after which an unfinished entry can only be a dead job's


@functools.cache
def cache_folder() -> Path:
    """Return the folder in which new entries are built.

    It is the first of the standard locations that can be written, or else a temporary folder that
    belongs to this user.
    """
    for folder in _standard_locations():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder):
                return folder.resolve()
    folder = Path(tempfile.gettempdir()) / f"mellg-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    # Code is loaded from here, so a folder that someone else prepared will not do.
    if folder.lstat().st_uid != os.getuid():
        return Path(tempfile.mkdtemp())
    return folder


def cached(name: str, build: Callable[[Path], None]) -> Path:
    """Return the folder of the entry `name`. If no cache has it, `build` fills an empty folder."""
    for location in _search_path():
        if _is_complete(location / name):
            return location / name

    entry = cache_folder() / name
    try:
        with _advisory_lock(entry.with_name(f"{name}.lock")):
            if not _is_complete(entry):  # the previous holder of the lock may have built it
                _remove_abandoned_builds(entry.parent)
                _build_entry(entry, build)
    except OSError as error:
        raise RunError(
            f"cannot write to the cache {entry.parent}: {error.strerror or error}.\n"
            "  Make room, or choose another folder with MELLG_CACHE."
        ) from error
    except RunError:
        if stops.signal_arrived():  # a signal to the process group kills the compiler too
            raise stops.Interrupted from None
        raise
    return entry


def _standard_locations() -> Iterator[Path]:
    """Yield $MELLG_CACHE, $XDG_CACHE_HOME/mellg and ~/.cache/mellg, as far as they are defined."""
    if os.environ.get("MELLG_CACHE"):
        yield Path(os.environ["MELLG_CACHE"])
    if os.environ.get("XDG_CACHE_HOME"):
        yield Path(os.environ["XDG_CACHE_HOME"]) / "mellg"
    with suppress(RuntimeError):  # the user has no home directory
        yield Path.home() / ".cache" / "mellg"


def _search_path() -> Iterator[Path]:
    """Yield the read-only standard locations that precede `cache_folder`, and then that folder."""
    for folder in _standard_locations():
        if os.path.realpath(folder) == str(cache_folder()):
            break
        yield folder.absolute()
    yield cache_folder()


def _is_complete(entry: Path) -> bool:
    """Return whether an entry has all the files of its manifest, each with its full size.

    A crash of the machine can truncate files, and a purge of scratch space can remove some.
    """
    try:
        sizes = json.loads((entry / _MANIFEST).read_bytes())
        return all((entry / name).stat().st_size == size for name, size in sizes.items())
    except OSError, ValueError:
        return False


@contextmanager
def _advisory_lock(path: Path) -> Iterator[None]:
    """Hold a lock on the file `path` during the block if possible, and else run the block anyway.

    The lock only saves work. Where locks are missing or local to a node, several processes build
    the same entry.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            _wait_for_lock(stack.enter_context(path.open("a")))
        yield
        with suppress(OSError):
            path.unlink()


def _wait_for_lock(file: TextIO) -> None:
    """Lock an open file, or give up after `_LOCK_TIMEOUT`. The wait is a stop point."""
    deadline = time.monotonic() + _LOCK_TIMEOUT
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        stops.check()
        time.sleep(_LOCK_POLL_INTERVAL)


def _remove_abandoned_builds(folder: Path) -> None:
    """Delete the unfinished entries that killed jobs have left in a cache."""
    for unfinished in folder.glob("*.partial"):
        with suppress(OSError):
            if time.time() - unfinished.stat().st_mtime > _ABANDONED_AGE:
                shutil.rmtree(unfinished)


def _build_entry(entry: Path, build: Callable[[Path], None]) -> None:
    """Let `build` fill a private folder, add the manifest, and rename the folder to `entry`."""
    private = entry.with_name(f"{uuid.uuid4().hex}.partial")
    private.mkdir()
    try:
        build(private)
        sizes = {path.name: path.stat().st_size for path in private.iterdir() if path.is_file()}
        (private / _MANIFEST).write_text(json.dumps(sizes))
        if entry.exists() and not _is_complete(entry):
            shutil.rmtree(entry, ignore_errors=True)
        try:
            private.rename(entry)
        except OSError:
            if not _is_complete(entry):  # if it is complete, another node was quicker
                raise
    finally:
        shutil.rmtree(private, ignore_errors=True)
