"""Pictures and animations of a run's fields."""

import io
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image

from mellg.case import Case, load_case
from mellg.errors import InputError
from mellg.output.frames import check_one_choice, chosen_frame, frame_count, single_run
from mellg.output.pictures.destination import destination, write_picture
from mellg.output.pictures.fields.scenes import of_frames, of_mode
from mellg.output.results import Location, Run

_MOST_FRAMES = _MOST_CELLS = 200
_ARROWS, _MOST_ARROWS = 300, 20_000
_FRAME_MILLISECONDS = 80


def _frames(run: Run, frame: int | None, time: float | str | None, moving: bool) -> list[int]:
    if not moving:
        return [chosen_frame(run, frame, time)]
    if frame is not None or time is not None:
        raise InputError("animate", "an animation shows all frames", "Leave out frame and time.")
    count = frame_count(run)
    return np.linspace(0, count - 1, min(count, _MOST_FRAMES)).round().astype(int).tolist()


def _encode(pixels: Iterable[np.ndarray], moving: bool) -> bytes:
    first, *others = (
        Image.fromarray(p).quantize() if moving else Image.fromarray(p) for p in pixels
    )
    content = io.BytesIO()
    if moving:
        first.save(
            content,
            "gif",
            save_all=True,
            append_images=others,
            duration=_FRAME_MILLISECONDS,
            loop=0,
        )
    else:
        first.save(content, "png")
    return content.getvalue()


def _check_look(scale: float | None, arrows: int, view: str | None) -> None:
    if scale is not None and not 0 <= scale < float("inf"):
        raise InputError("scale", f"it must be 0 or more, not {scale}")
    if not 0 <= arrows <= _MOST_ARROWS:
        raise InputError("arrows", f"it must be from 0 to {_MOST_ARROWS}, not {arrows}")
    if view not in (None, "x", "y", "z"):
        raise InputError("view", f"it must be x, y or z, not {view!r}")


def _check_wave(mode: int | None, point: int | None, cells: int | None) -> None:
    for name, value in (("point", point), ("cells", cells)):
        if mode is None and value is not None:
            raise InputError(name, "it is for the picture of a mode", "Give mode too.")
    if cells is not None and not 1 <= cells <= _MOST_CELLS:
        raise InputError("cells", f"it must be from 1 to {_MOST_CELLS}, not {cells}")


def _is_case_file(path: Location) -> bool:
    return not Path(path).is_dir() and (
        Path(path).is_file() or Path(path).suffix.lower() == ".toml"
    )


def mesh_picture_name(case: Location | Case) -> Path:
    return Path("mesh.png" if isinstance(case, Case) else f"{Path(case).stem}.mesh.png")


def _render_mesh(case: Location | Case, out: Location | None, view: str | None) -> Path:
    from mellg.output.pictures.fields.meshes import mesh_picture

    path = destination(out, mesh_picture_name(case), (".png",))
    return write_picture(
        path, mesh_picture(case if isinstance(case, Case) else load_case(case), view)
    )


def render(
    run: Location | Run | Case,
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
    arrows: int = _ARROWS,
    view: str | None = None,
) -> Path:
    """Draw the deformed body into the file `out`, and return its path. A .gif is an animation.

    It shows the last frame, or else `frame`, that nearest to `time`, or `mode`. `color` is a field
    or a component, such as "mz" or "stress_xy"; `scale` magnifies the displacement; `arrows` is
    about how many show m; `view` is the axis to look along.

    A mode of a dispersion is that at `point`. One of a periodic cell is drawn over about two
    wavelengths, or over so many `cells`.

    Given a case or its file, it draws the mesh with its regions and faces instead.
    """
    if isinstance(run, Case) or (not isinstance(run, Run) and _is_case_file(run)):
        _check_look(scale, arrows, view)
        unused = {"frame": frame, "time": time, "mode": mode, "color": color, "scale": scale}
        unused |= {"point": point, "cells": cells}
        unused |= {"animate": animate or None, "arrows": None if arrows == _ARROWS else arrows}
        for name in (name for name, value in unused.items() if value is not None):
            raise InputError(name, "a case has no fields yet", "Give the folder of its run.")
        return _render_mesh(run, out, view)
    folder = run.folder if isinstance(run, Run) else Path(run)
    run = single_run(folder)
    _check_look(scale, arrows, view)
    check_one_choice(frame, time, mode)
    _check_wave(mode, point, cells)
    default = folder / ("render.gif" if animate else "render.png")
    path = destination(out, default, (".gif",) if animate else (".png", ".gif"))
    moving = path.suffix.lower() == ".gif"
    if mode is None:
        story = of_frames(run, _frames(run, frame, time, moving), color, scale)
    else:
        story = of_mode(run, mode, color, scale, moving, point, cells)

    from mellg.output.pictures.fields.viewer import images

    return write_picture(path, _encode(images(story, arrows, view), moving))
