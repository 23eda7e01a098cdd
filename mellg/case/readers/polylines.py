"""Paths that run in straight legs between corner points, with equal steps on each leg."""

from itertools import pairwise

import numpy as np

from mellg.arrays import Floats
from mellg.case.readers.values import Reader, integer, is_list, is_list_of_lists, list_of
from mellg.errors import InputError

MAX_PATH_STEPS = 10**6

type Corners = tuple[tuple[float, ...], ...]
# One number of steps for all legs, or a number for each leg.
type Steps = int | tuple[int, ...]


def read_corners(value: object, read_point: Reader[tuple[float, ...]], fix: str) -> Corners:
    """Read a list of two or more points. `fix` is the advice for any other value."""
    if is_list_of_lists(value):
        corners = list_of(read_point)(value)
        if len(corners) >= 2:
            return corners
    raise InputError("", "needs at least two corner points", fix)


def read_steps(value: object) -> Steps:
    """Read one number of steps, or a list of them."""
    read_count = integer(1, MAX_PATH_STEPS)
    if is_list(value):
        return list_of(read_count)(value)
    return read_count(value)


def check_steps(steps: Steps, corner_count: int) -> None:
    """Refuse a list of steps that does not match the legs, and too many steps in all."""
    leg_count = corner_count - 1
    per_leg = _steps_per_leg(steps, leg_count)
    if len(per_leg) != leg_count:
        cause = f"has {len(per_leg)} entries for {leg_count} leg(s)"
        raise InputError("steps", cause, "Give one number, or one for each leg.")
    if sum(per_leg) > MAX_PATH_STEPS:
        raise InputError("steps", f"add up to {sum(per_leg)}", f"The limit is {MAX_PATH_STEPS}.")


def points_along(corners: Corners | Floats, steps: Steps) -> Floats:
    """Return the points of a path, one in each row, in which each corner appears once."""
    per_leg = _steps_per_leg(steps, len(corners) - 1)
    legs = []
    for (start, stop), count in zip(pairwise(corners), per_leg, strict=True):
        # A leg's start is the end of the leg before it.
        legs.append(np.linspace(start, stop, count + 1)[1:])
    return np.vstack([corners[0], *legs])


def _steps_per_leg(steps: Steps, leg_count: int) -> tuple[int, ...]:
    """Return a list of steps as it is, and a single number repeated for each leg."""
    if isinstance(steps, int):
        return (steps,) * leg_count
    return steps
