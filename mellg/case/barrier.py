"""The table [barrier]."""

from os import PathLike
from pathlib import Path
from typing import Annotated, ClassVar

from mellg.case.conditions import read_m
from mellg.case.language.field import Field, refuse_lost_function
from mellg.case.paths import read_path
from mellg.case.section import Section
from mellg.case.values import integer, reads


def _state(value: object) -> Field | Path | str:
    if isinstance(value, str):
        refuse_lost_function(value)
    return read_path(value) if isinstance(value, str | PathLike) else read_m(value)


class Barrier(Section):
    """The state that the path leads to, and one on its way: each a field for m, or a run folder."""

    example = "to = [-1, 0, 0]"
    foreign: ClassVar = {"end": "to", "final": "to", "m": "to", "through": "via", "steps": "images"}

    to: Annotated[Field | Path, reads(_state)]
    via: Annotated[Field | Path | None, reads(_state)] = None
    images: Annotated[int, reads(integer(5, 1000))] = 17
