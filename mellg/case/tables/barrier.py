"""The [barrier] table."""

from os import PathLike
from pathlib import Path
from typing import Annotated, ClassVar

from mellg.case.language.prescribed_field import PrescribedField
from mellg.case.language.python_functions import refuse_unsaved_function
from mellg.case.readers.fields import read_magnetic_state
from mellg.case.readers.file_paths import read_file_path
from mellg.case.readers.values import integer, read_by
from mellg.case.section import Section


def _read_state(value: object) -> PrescribedField | Path | str:
    """Read a magnetic state: any text is the path of a run folder, and the rest is a field."""
    if isinstance(value, str):
        refuse_unsaved_function(value)
    if isinstance(value, str | PathLike):
        return read_file_path(value)
    return read_magnetic_state(value)


class Barrier(Section):
    """The [barrier] table, which sets up the search for an energy barrier by `mellg barrier`.

    The command finds the minimum energy path from the initial state to a second state, and the
    saddle point on that path.
    """

    example = "to = [-1, 0, 0]"
    suggestions: ClassVar = {
        "end": "to",
        "final": "to",
        "m": "to",
        "through": "via",
        "steps": "images",
    }

    to: Annotated[PrescribedField | Path, read_by(_read_state)]
    """The state at the far end of the path, which is relaxed first: a field for m, or a run folder
    whose last state is taken."""
    via: Annotated[PrescribedField | Path | None, read_by(_read_state)] = None
    """A state on the way, as a field for m or a run folder. It only shapes the first guess."""
    images: Annotated[int, read_by(integer(5, 1000))] = 17
    """The number of states on the path, including its two ends."""
