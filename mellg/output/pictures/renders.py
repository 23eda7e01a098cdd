"""`render`: pictures and animations of a run's fields, and the picture of a case's mesh."""

import io
import math
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from PIL import Image

from mellg.case import Case, load_case
from mellg.errors import InputError
from mellg.output.destination import picture_path, write_output
from mellg.output.frames import check_one_choice, chosen_frame, open_single_run, require_frames
from mellg.output.pictures.fields.frame_scenes import frame_scenes
from mellg.output.pictures.fields.mode_scenes import mode_scenes
from mellg.output.store.stored_run import Location, RunOrFolder, StoredRun, folder_of

_DEFAULT_ARROWS = 300
_MAX_ARROWS = 20_000
_MAX_FRAMES = 200  # of an animation
_MAX_PERIODIC_CELLS = 200
_FRAME_MILLISECONDS = 80


def _animation_frames(run: StoredRun, frame: int | None, time: float | str | None) -> list[int]:
    """Return the frames of an animation: all of them, or an evenly spaced choice of many."""
    if frame is not None or time is not None:
        raise InputError("animate", "an animation shows all frames", "Leave out frame and time.")
    require_frames(run)
    count = len(run.times)
    positions = np.linspace(0, count - 1, min(count, _MAX_FRAMES))
    return positions.round().astype(int).tolist()


def _as_png(pixels: np.ndarray) -> bytes:
    content = io.BytesIO()
    Image.fromarray(pixels).save(content, "png")
    return content.getvalue()


def _as_gif(images: Iterable[np.ndarray]) -> bytes:
    """Return the contents of a GIF file that shows these arrays of pixels in an endless loop."""
    first, *others = (Image.fromarray(pixels).quantize() for pixels in images)
    content = io.BytesIO()
    first.save(
        content, "gif", save_all=True, append_images=others, duration=_FRAME_MILLISECONDS, loop=0
    )
    return content.getvalue()


def _check_appearance(scale: float | None, arrows: int, view: str | None) -> None:
    """Refuse a magnification, a number of arrows or a view that is out of range."""
    if scale is not None and not 0 <= scale < math.inf:
        raise InputError("scale", f"it must be 0 or more, not {scale}")
    if not 0 <= arrows <= _MAX_ARROWS:
        raise InputError("arrows", f"it must be from 0 to {_MAX_ARROWS}, not {arrows}")
    if view not in (None, "x", "y", "z"):
        raise InputError("view", f"it must be x, y or z, not {view!r}")


def _check_mode_options(mode: int | None, point: int | None, cells: int | None) -> None:
    """Refuse `point` and `cells` without a mode, and a number of cells that is out of range."""
    for name, value in (("point", point), ("cells", cells)):
        if mode is None and value is not None:
            raise InputError(name, "it is for the picture of a mode", "Give mode too.")
    if cells is not None and not 1 <= cells <= _MAX_PERIODIC_CELLS:
        raise InputError("cells", f"it must be from 1 to {_MAX_PERIODIC_CELLS}, not {cells}")


def _refuse_field_options(is_given: Mapping[str, bool]) -> None:
    """Refuse the first option that is given, because it needs fields and a case has none."""
    for name, given in is_given.items():
        if given:
            raise InputError(name, "a case has no fields yet", "Give the folder of its run.")


def _is_case_file(location: Location) -> bool:
    """Return whether a path is meant as a case file, even a missing one, and not as a folder."""
    path = Path(location)
    if path.is_dir():
        return False
    return path.is_file() or path.suffix.lower() == ".toml"


def mesh_picture_name(case: Location | Case) -> Path:
    """Return the default file for the picture of the mesh of a case or of a case file."""
    if isinstance(case, Case):
        return Path("mesh.png")
    return Path(f"{Path(case).stem}.mesh.png")


def _render_mesh(case: Location | Case, out: Location | None, view: str | None) -> Path:
    """Draw the mesh of a case or of a case file, and return the path of the picture."""
    from mellg.output.pictures.fields.meshes import mesh_picture  # it loads PyVista

    path = picture_path(out, mesh_picture_name(case), (".png",))
    if not isinstance(case, Case):
        case = load_case(case)
    return write_output(path, mesh_picture(case, view))


def _render_path(out: Location | None, folder: Path, animate: bool) -> Path:
    """Return the file to write: `out`, or else render.png or render.gif in `folder`."""
    if animate:
        return picture_path(out, folder / "render.gif", (".gif",))
    return picture_path(out, folder / "render.png", (".png", ".gif"))


def render(
    run: RunOrFolder | Case,
    out: Location | None = None,
    *,
    frame: int | None = None,
    time: float | str | None = None,
    mode: int | None = None,
    point: int | None = None,
    cells: int | None = None,
    animate: bool = False,
    color: str | None = None,
    scale: float | None = None,
    arrows: int = _DEFAULT_ARROWS,
    view: str | None = None,
) -> Path:
    """Draw the deformed body of a run with its fields, or the mesh of a case.

    At most one of `frame`, `time` and `mode` may be given. With none, the last frame is drawn, or
    the saddle of a barrier.

    Parameters
    ----------
    run : Run, Case, str or path-like
        A run or its folder. A case or a case file is drawn as its mesh, with its regions and
        faces, and takes only `out` and `view`.
    out : str or path-like, optional
        The .png to write, or a .gif for an animation. By default it is render.png or render.gif
        in the run's folder.
    frame : int, optional
        The frame, counted from 0, or from the end if negative.
    time : float or str, optional
        Choose the frame nearest to this time, in seconds or with a unit, as in "0.5 ns".
    mode : int, optional
        The eigenmode, or the stored shape of a response, counted from 0.
    point : int, optional
        The point of a dispersion that has the mode.
    cells : int, optional
        How many periodic cells show the mode. By default they span about two wavelengths.
    animate : bool, optional
        Show all frames, or one period of the mode.
    color : str, optional
        The field or component that colours the body, such as "u", "mz" or "stress_xy".
    scale : float, optional
        The factor that magnifies the displacement. By default it is chosen to be visible.
    arrows : int, optional
        About how many arrows show m.
    view : {"x", "y", "z"}, optional
        The axis to look along. By default the view is oblique.

    Returns
    -------
    pathlib.Path
        The file that was written.
    """
    if isinstance(run, Case) or (not isinstance(run, StoredRun) and _is_case_file(run)):
        _check_appearance(scale, arrows, view)
        is_given = {
            "frame": frame is not None,
            "time": time is not None,
            "mode": mode is not None,
            "color": color is not None,
            "scale": scale is not None,
            "point": point is not None,
            "cells": cells is not None,
            "animate": animate,
            "arrows": arrows != _DEFAULT_ARROWS,
        }
        _refuse_field_options(is_given)
        return _render_mesh(run, out, view)

    folder = folder_of(run)
    run = open_single_run(folder)
    _check_appearance(scale, arrows, view)
    check_one_choice(frame, time, mode)
    _check_mode_options(mode, point, cells)
    path = _render_path(out, folder, animate)
    is_animation = path.suffix.lower() == ".gif"
    if mode is not None:
        scenes = mode_scenes(run, mode, color, scale, is_animation, point, cells)
    elif is_animation:
        scenes = frame_scenes(run, _animation_frames(run, frame, time), color, scale)
    else:
        scenes = frame_scenes(run, [chosen_frame(run, frame, time)], color, scale)

    from mellg.output.pictures.fields.viewer import draw_scenes  # it loads PyVista

    images = draw_scenes(scenes, arrows, view)
    if is_animation:
        return write_output(path, _as_gif(images))
    (pixels,) = images
    return write_output(path, _as_png(pixels))
