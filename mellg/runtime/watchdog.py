"""The last resort of a request to stop: a thread in C that ends the process with exit status 3.

The watchdog waits for the end of a `stops.undisturbed` block, in which files are written. It never
ends a user's Python program that would otherwise have lived: there it acts only on a signal for
which the program has no handler.
"""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mellg.errors import RunError
from mellg.runtime import stops

# The shortest and the longest grace period in seconds, counted from the request or from the last
# file written. Between these it is as long as the unsaved work took. Slurm kills after 30 s.
GRACE = (6.0, 25.0)
MESSAGE = "stopped in the middle of a long computation. Every file is whole."

_SOURCE = Path(__file__).with_suffix(".c")
_running = False


@contextmanager
def watching(enforce_deadline: bool) -> Iterator[None]:
    """Run the watchdog during this block, unless an enclosing block runs it already.

    With `enforce_deadline` it acts on the wall-time limit too, and not only on fatal signals.
    """
    global _running
    started_here = False
    if not _running:
        started_here = _start_thread(enforce_deadline)
        _running = started_here
        _configure("watchdog_set_message", f"mellg: {MESSAGE}\n".encode())
    _register_mpi_abort()
    try:
        yield
    finally:
        if started_here:
            _call_native("watchdog_stop")
            _running = False


def listen_to(number: int, fatal: bool) -> None:
    """Record the arrival of a signal even while Python is blocked in compiled code.

    Call this after installing the signal's Python handler, which still runs. The watchdog ends the
    process only for a `fatal` signal.
    """
    _configure("watchdog_listen_to", number, fatal)


def write_on_exit(path: Path, partial: Path, content: bytes) -> None:
    """Have the watchdog write a file if it ends the process, in place of any given before.

    The text `content` is written to `partial`, which is then renamed to `path`.
    """
    target = os.fsencode(path.absolute())
    temporary = os.fsencode(partial.absolute())
    _configure("watchdog_set_file", target, temporary, content)


def cancel_write_on_exit() -> None:
    """Cancel `write_on_exit`, so that the watchdog writes no file."""
    _configure("watchdog_set_file", None, None, None)


def _start_thread(enforce_deadline: bool) -> bool:
    """Start the watchdog's thread, and return whether that worked."""
    try:
        return _call_native("watchdog_start", stops.times, *GRACE, enforce_deadline) == 0
    except RunError:  # there is no compiler, which the set-up will report
        return False


def _register_mpi_abort() -> None:
    """On several ranks, have the watchdog end the whole job through MPI_Abort."""
    mpi = sys.modules.get("mpi4py.MPI")  # importing it would initialise MPI
    if mpi is None or mpi.COMM_WORLD.size == 1:
        return
    from mellg.runtime.parallel import abort_delay

    address = ctypes.cast(ctypes.CDLL(mpi.__file__).MPI_Abort, ctypes.c_void_p).value
    _configure("watchdog_set_mpi_abort", address, mpi.COMM_WORLD.handle, abort_delay())


def _configure(function: str, *arguments: Any) -> None:
    """Call a function of watchdog.c if the watchdog is running, and else do nothing."""
    if _running:
        _call_native(function, *arguments)


def _call_native(function: str, *arguments: Any) -> float:
    """Call a function of watchdog.c, passing bytes as a C string and `stops.times` as a pointer."""
    # NumPy takes a while to load, and the signals must have their handlers before that.
    import numpy as np

    from mellg.runtime.native import bind

    def as_argument(value: Any) -> Any:
        if isinstance(value, bytes):
            return np.frombuffer(value + b"\0", np.uint8)
        if value is stops.times:
            return np.frombuffer(value)
        return value

    return bind(_SOURCE, function)(*map(as_argument, arguments))
