"""Run a module in a child process, where a crash or an endless loop cannot harm the caller.

Gmsh and the mesh readers run this way. This module is also the child's entry point.
"""

import ctypes
import os
import runpy
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mellg.runtime import stops

OUT_OF_TIME = -signal.SIGPROF  # the exit status of a child that `limit_cpu_time` ended

# The processor time allowed for reading a file: a fixed part, and a part that grows with its size.
_BASE_SECONDS = 10.0
_SECONDS_PER_MEGABYTE = 5.0
_POLL_INTERVAL = 0.2  # seconds between two stop points, while the child runs
_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>


def run_child(module: str, folder: Path) -> tuple[int, str]:
    """Run `python -m module folder`, and return its exit status and its standard error output.

    The wait is a stop point. The child is killed if the wait ends with an exception.
    """
    command = [sys.executable, "-P", "-m", __name__, module, str(folder)]
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": _python_path()},
    ) as child:
        try:
            while True:
                stops.check()
                with suppress(subprocess.TimeoutExpired):
                    _, stderr = child.communicate(timeout=_POLL_INTERVAL)
                    return child.returncode, stderr.decode(errors="replace").strip()
        finally:
            child.kill()


def _python_path() -> str:
    """Return a PYTHONPATH with which the child imports this very copy of mellg.

    The caller may have found mellg through its working directory, or by editing `sys.path`.
    """
    entries = []
    package_parent = Path(__file__).parents[2]
    if not package_parent.name.endswith("-packages"):  # site-packages is searched anyway
        entries.append(str(package_parent))
    if os.environ.get("PYTHONPATH"):
        entries.append(os.environ["PYTHONPATH"])
    return os.pathsep.join(entries)


@contextmanager
def limit_cpu_time(size: int) -> Iterator[None]:
    """Kill this process if the block takes far more processor time than reading `size` bytes can.

    A damaged file can send a reader into an endless loop. The exit status is then `OUT_OF_TIME`.
    """
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_PROF, _BASE_SECONDS + _SECONDS_PER_MEGABYTE * size / 1e6)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _die_with_parent() -> None:
    """Ask Linux to kill this process when its parent dies, since a killed parent cannot do so."""
    with suppress(AttributeError):  # other systems have no prctl
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


if __name__ == "__main__":
    _die_with_parent()
    runpy.run_module(sys.argv.pop(1), run_name="__main__")
