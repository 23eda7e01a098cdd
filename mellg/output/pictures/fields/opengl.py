"""An OpenGL context without a display. VTK crashes where it finds none, so it is tried apart."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from mellg.errors import RunError

_CHOICE = "VTK_DEFAULT_OPENGL_WINDOW"
_WINDOWS = ("vtkEGLRenderWindow", "vtkOSOpenGLRenderWindow", "vtkXOpenGLRenderWindow")
_TRIAL = """
import resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.Render()
print(window.GetClassName())
"""


def _try(window: str) -> str | None:
    """The kind of window that drew. VTK may go on to another than the one asked for."""
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL],
            env=os.environ | {_CHOICE: window},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
        )
    except subprocess.TimeoutExpired:
        return None
    return trial.stdout.split()[-1] if trial.returncode == 0 else None


@cache
def _working_window(chosen: str | None) -> str:
    for window in filter(None, map(_try, [chosen] if chosen else _WINDOWS)):
        return window
    raise RunError(
        f"cannot draw with {_CHOICE}={chosen}.\n  Unset it."
        if chosen
        else "cannot draw without a display: neither EGL nor OSMesa works here.\n"
        "  Install one: `apt-get install libegl1` or `dnf install mesa-libEGL mesa-dri-drivers`."
    )


@contextmanager
def off_screen() -> Iterator[None]:
    """Windows opened inside are of a kind that works. The user's own choice is respected."""
    chosen = os.environ.get(_CHOICE)
    os.environ[_CHOICE] = _working_window(chosen)
    try:
        yield
    finally:
        os.environ.pop(_CHOICE)
        if chosen is not None:
            os.environ[_CHOICE] = chosen
