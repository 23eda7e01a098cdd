"""The one frame of the one run that a picture or an export shows."""

from pathlib import Path

import numpy as np

from mellg.arrays import Flags
from mellg.case import parse_quantity
from mellg.errors import InputError
from mellg.output.results import Run
from mellg.output.sweeps import SWEEP_FILE
from mellg.runtime.log import pretty


def single_run(folder: Path) -> Run:
    if (folder / SWEEP_FILE).exists():
        raise InputError(str(folder), "it is a sweep", "Give the folder of one of its points.")
    return Run(folder)


def magnetic_cells(run: Run) -> Flags:
    return np.array(["Ms" in material for material in run.info["case"]["material"]])[run.materials]


def check_one_choice(frame: int | None, time: float | str | None, mode: int | None) -> None:
    if sum(choice is not None for choice in (frame, time, mode)) > 1:
        raise InputError("", "give only one of frame, time and mode")


def frame_count(run: Run) -> int:
    if not len(run.times):
        raise InputError(str(run.folder), "it has no fields", "Run it with output.fields.")
    return len(run.times)


def chosen_frame(run: Run, frame: int | None, time: float | str | None) -> int:
    """The frame nearest to `time`, or `frame`, or else a barrier's saddle or the last."""
    frame_count(run)
    if time is None:
        return run.info.get("results", {}).get("saddle", -1) if frame is None else frame
    if run.info["command"] != "run":
        raise InputError(
            "time", f"the frames of `{run.info['command']}` have no time", "Use frame."
        )
    wanted, first, last = parse_quantity(time, "time", "time"), run.times[0], run.times[-1]
    if not first - 1e-3 * last <= wanted <= 1.001 * last:
        span = f"{pretty(first, 's')} to {pretty(last, 's')}"
        raise InputError("time", f"{pretty(wanted, 's')} is outside the frames, {span}")
    return int(np.abs(run.times - wanted).argmin())
