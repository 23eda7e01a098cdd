"""The options that every solving command takes."""

import time
from dataclasses import dataclass, replace
from typing import TypedDict

from mellg.case import parse_quantity
from mellg.errors import InputError
from mellg.runtime.parallel import Comm


class Options(TypedDict, total=False):
    """The keywords of every solving function."""

    resume: bool
    """Continue the run in the folder, or start one if there is none."""
    overwrite: bool
    """Replace the run in the folder."""
    quiet: bool
    """Print warnings only."""
    max_walltime: float | str | None
    """Stop, resumably, after this long: seconds, or a quantity such as "55 min"."""
    comm: Comm | None
    """The ranks to use, by default all."""


@dataclass(frozen=True)
class Request:
    """`Options` with their defaults, checked against each other."""

    resume: bool = False
    overwrite: bool = False
    quiet: bool = False
    max_walltime: float | str | None = None
    comm: Comm | None = None

    def __post_init__(self) -> None:
        if self.resume and self.overwrite:
            raise InputError("--resume", "it contradicts --overwrite", "Give one of them.")

    def deadline(self) -> float:
        """Return the time on the monotonic clock at which work that starts now must stop."""
        if self.max_walltime is None:
            return float("inf")
        return time.monotonic() + parse_quantity(self.max_walltime, "time", "--max-walltime")

    def until(self, deadline: float) -> Request:
        """Return the request for a part of some work, which must stop at that work's deadline."""
        if self.max_walltime is None:
            return self
        return replace(self, max_walltime=max(deadline - time.monotonic(), 1e-9))
