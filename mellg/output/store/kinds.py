"""The kinds of result that a run folder can hold.

Everything that reads a run folder dispatches on its kind, never on the command that wrote it.
"""

from collections.abc import Mapping
from enum import StrEnum, auto
from types import MappingProxyType
from typing import Any

from mellg.errors import InputError


class ResultKind(StrEnum):
    """What the tables and frames of a run describe. run.json stores the value under "kind"."""

    TIME_SERIES = auto()  # rows and frames at successive times
    EQUILIBRIUM = auto()  # the initial state, and the equilibrium reached from it
    LOAD_PATH = auto()  # an equilibrium at each point of a path of loads
    MODES = auto()  # eigenfrequencies and mode shapes
    DISPERSION = auto()  # the modes at each point of a path of wave vectors
    FREQUENCY_RESPONSE = auto()  # the steady state at each frequency of a harmonic drive
    ENERGY_PATH = auto()  # the images of a minimum energy path, and its saddle


# Formats 1 and 2 of run.json have no "kind". This table is complete for them, and never grows.
_KIND_OF_LEGACY_COMMAND = MappingProxyType(
    {
        "run": ResultKind.TIME_SERIES,
        "relax": ResultKind.EQUILIBRIUM,
        "hysteresis": ResultKind.LOAD_PATH,
        "modes": ResultKind.MODES,
        "dispersion": ResultKind.DISPERSION,
        "response": ResultKind.FREQUENCY_RESPONSE,
        "barrier": ResultKind.ENERGY_PATH,
    }
)


def kind_of(info: Mapping[str, Any]) -> ResultKind:
    """Return the kind of result of a run, given the contents of its run.json."""
    try:
        if "kind" in info:
            return ResultKind(info["kind"])
        return _KIND_OF_LEGACY_COMMAND[info["command"]]
    except KeyError, ValueError:
        cause = f"this mellg cannot read the results of `{info.get('command')}`"
        raise InputError("run.json", cause, "Upgrade mellg.") from None


def has_time_axis(info: Mapping[str, Any]) -> bool:
    """Return whether the rows and frames of a run are at physical times, given its run.json."""
    return kind_of(info) is ResultKind.TIME_SERIES
