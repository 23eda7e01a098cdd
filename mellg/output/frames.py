"""The choice of the run, frame and cells that a rendering or an export shows."""

from pathlib import Path

import numpy as np

from mellg.arrays import Bools
from mellg.case import parse_quantity
from mellg.errors import InputError
from mellg.output.store.kinds import has_time_axis
from mellg.output.store.stored_run import StoredRun
from mellg.output.store.sweeps import SWEEP_FILE
from mellg.runtime.formatting import format_quantity

_TIME_MARGIN = 1e-3  # how far outside the frames a time may lie, relative to the last one


def open_single_run(folder: Path) -> StoredRun:
    """Open a run folder, and refuse the folder of a sweep."""
    if (folder / SWEEP_FILE).exists():
        raise InputError(str(folder), "it is a sweep", "Give the folder of one of its points.")
    return StoredRun(folder)


def magnetic_cells(run: StoredRun) -> Bools:
    """Flag the cells whose material is magnetic."""
    is_magnetic = np.array(["Ms" in material for material in run.info["case"]["material"]])
    return is_magnetic[run.materials]


def check_one_choice(frame: int | None, time: float | str | None, mode: int | None) -> None:
    """Refuse a request that gives more than one of a frame, a time and a mode."""
    if sum(choice is not None for choice in (frame, time, mode)) > 1:
        raise InputError("", "give only one of frame, time and mode")


def require_frames(run: StoredRun) -> None:
    """Refuse a run that has stored no fields."""
    if not len(run.times):
        raise InputError(str(run.folder), "it has no fields", "Run it with output.fields.")


def chosen_frame(run: StoredRun, frame: int | None, time: float | str | None) -> int:
    """Return the frame nearest to `time`, or else `frame`.

    With neither, it is the saddle if the run found one, and otherwise -1 for the last frame.
    """
    require_frames(run)
    if time is not None:
        return _frame_nearest_to(run, time)
    if frame is not None:
        return frame
    return run.info.get("results", {}).get("saddle", -1)


def _frame_nearest_to(run: StoredRun, time: float | str) -> int:
    """Return the frame nearest to a time, given in seconds or as text with a unit."""
    if not has_time_axis(run.info):
        cause = f"the frames of `{run.info['command']}` have no time"
        raise InputError("time", cause, "Use frame.")
    wanted = parse_quantity(time, "time", "time")
    first = run.times[0]
    last = run.times[-1]
    if not first - _TIME_MARGIN * last <= wanted <= (1 + _TIME_MARGIN) * last:
        span = f"{format_quantity(first, 's')} to {format_quantity(last, 's')}"
        raise InputError("time", f"{format_quantity(wanted, 's')} is outside the frames, {span}")
    return int(np.abs(run.times - wanted).argmin())
