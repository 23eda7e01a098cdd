"""The folders of compiled code, shared safely between jobs and nodes.

An entry is a folder. It is built under a private name and renamed into place, so that it is whole
or absent whatever dies, and needs no lock. Reading one writes nothing.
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
from math import inf
from pathlib import Path

from mellg.errors import RunError
from mellg.runtime import stops

_CONTENTS = "contents.json"
_LONGEST_WAIT = 120.0  # seconds, for another process that builds the same entry
_ABANDONED = 86400.0  # seconds, after which a private folder can only be a dead job's


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("MELLG_CACHE"):
        yield Path(chosen)
    if base := os.environ.get("XDG_CACHE_HOME"):
        yield Path(base) / "mellg"
    with suppress(RuntimeError):
        yield Path.home() / ".cache" / "mellg"


@functools.cache
def cache_folder() -> Path:
    """The first usual place that can be written, else a private temporary folder."""
    for folder in _candidates():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder):
                return folder.resolve()
    folder = Path(tempfile.gettempdir()) / f"mellg-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    # Code is loaded from here, so a folder that someone else prepared will not do.
    return folder if folder.lstat().st_uid == os.getuid() else Path(tempfile.mkdtemp())


def _whole(entry: Path) -> bool:
    """A crash of the machine can leave files short, and a purge of scratch space takes some."""
    try:
        sizes = json.loads((entry / _CONTENTS).read_bytes())
        return all((entry / name).stat().st_size == size for name, size in sizes.items())
    except OSError, ValueError:
        return False


def _places() -> Iterator[Path]:
    """The usual places that cannot be written, then the first that can."""
    for folder in _candidates():
        if os.path.realpath(folder) == str(cache_folder()):
            break
        yield folder.absolute()
    yield cache_folder()


@contextmanager
def _taking_turns(lock: Path) -> Iterator[None]:
    """Only saves work: where locks are missing or local to a node, several build the same."""
    with ExitStack() as stack:
        deadline = time.monotonic() + _LONGEST_WAIT
        with suppress(OSError):
            handle = stack.enter_context(lock.open("a"))
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                stops.check()
                time.sleep(0.05)
        yield
        with suppress(OSError):
            lock.unlink()


def _clear_abandoned(folder: Path) -> None:
    for private in folder.glob("*.partial"):
        with suppress(OSError):
            if time.time() - private.stat().st_mtime > _ABANDONED:
                shutil.rmtree(private)


def _install(entry: Path, build: Callable[[Path], None]) -> None:
    private = entry.with_name(f"{uuid.uuid4().hex}.partial")
    private.mkdir()
    try:
        build(private)
        sizes = {path.name: path.stat().st_size for path in private.iterdir() if path.is_file()}
        (private / _CONTENTS).write_text(json.dumps(sizes))
        if entry.exists() and not _whole(entry):
            shutil.rmtree(entry, ignore_errors=True)
        try:
            private.rename(entry)
        except OSError:
            if not _whole(entry):  # else another node was quicker
                raise
    finally:
        shutil.rmtree(private, ignore_errors=True)


def cached(name: str, build: Callable[[Path], None]) -> Path:
    """The entry of this name. If no cache has it, `build` fills an empty folder."""
    for place in _places():
        if _whole(place / name):
            return place / name
    entry = cache_folder() / name
    try:
        with _taking_turns(entry.with_name(f"{name}.lock")):
            if not _whole(entry):
                _clear_abandoned(entry.parent)
                _install(entry, build)
    except OSError as error:
        raise RunError(
            f"cannot write to the cache {entry.parent}: {error.strerror or error}.\n"
            "  Make room, or choose another folder with MELLG_CACHE."
        ) from error
    except RunError:
        if stops.times[stops.SIGNAL] < inf:  # sent to the group, it ends the compiler too
            raise stops.Interrupted from None
        raise
    return entry
