"""An OpenGL context without a display.

VTK crashes where it finds none, so each kind of window is first tried in a subprocess.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from mellg.errors import RunError

_WINDOW_VARIABLE = "VTK_DEFAULT_OPENGL_WINDOW"
_WINDOW_CLASSES = ("vtkEGLRenderWindow", "vtkOSOpenGLRenderWindow", "vtkXOpenGLRenderWindow")
_TRIAL_SECONDS = 120
_TRIAL_SCRIPT = """
import resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.Render()
print(window.GetClassName())
"""


def _try_window(window_class: str) -> str | None:
    """Render in a subprocess, and return the class of window that did so, or None on failure.

    VTK may fall back to another class than the one that was asked for.
    """
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL_SCRIPT],
            env=os.environ | {_WINDOW_VARIABLE: window_class},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_TRIAL_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return None
    if trial.returncode != 0:
        return None
    return trial.stdout.split()[-1]


@cache
def _working_window(user_choice: str | None) -> str:
    """Return a class of VTK window that renders here. If the user chose one, try only that."""
    if user_choice:
        working = _try_window(user_choice)
        if working is None:
            raise RunError(f"cannot draw with {_WINDOW_VARIABLE}={user_choice}.\n  Unset it.")
        return working
    for window_class in _WINDOW_CLASSES:
        working = _try_window(window_class)
        if working is not None:
            return working
    raise RunError(
        "cannot draw without a display: neither EGL nor OSMesa works here.\n"
        "  Install one: `apt-get install libegl1` or `dnf install mesa-libEGL mesa-dri-drivers`."
    )


@contextmanager
def off_screen() -> Iterator[None]:
    """Make VTK open windows of a class that works here, for the duration of the block."""
    user_choice = os.environ.get(_WINDOW_VARIABLE)
    os.environ[_WINDOW_VARIABLE] = _working_window(user_choice)
    try:
        yield
    finally:
        os.environ.pop(_WINDOW_VARIABLE)
        if user_choice is not None:
            os.environ[_WINDOW_VARIABLE] = user_choice
