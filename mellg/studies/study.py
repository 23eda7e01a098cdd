"""The record that describes a solving command to everything that runs or repeats it."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from mellg.case import Case
from mellg.errors import InputError
from mellg.output.store.kinds import ResultKind
from mellg.simulation.engine import Engine
from mellg.studies.catalogue import COMMANDS, Command
from mellg.studies.figures import Headlines
from mellg.studies.jobs.job import Job


class Treatment(Enum):
    """What a command does about a drive, which has no energy: a torque, or thermal noise."""

    USE = auto()
    WARN = auto()  # that it is left out
    REFUSE = auto()


@dataclass(frozen=True, kw_only=True)
class Study:
    """A command's checks, its work, the inputs that its results depend on, and its figures."""

    command: Command
    kind: ResultKind
    work: Callable[[Job], None]
    """Fills the run folder, from wherever the job's checkpoint left off."""
    headlines: Headlines

    # What `preflight.check_input` does before the folder is touched
    check: Callable[[Engine], object] = lambda engine: None
    """Refuses bad input, beyond what the entries below describe."""
    required_table: tuple[str, str] | None = None
    """The table without which it cannot run, and the advice for a case that lacks it."""
    finds_equilibrium: Callable[[Engine], bool] = lambda engine: True
    """Whether it will relax this engine's state, so that the loads must admit an equilibrium."""
    torques: Treatment = Treatment.REFUSE
    """What it does about a spin torque that acts at the start."""
    noise: Treatment = Treatment.WARN
    """What it does about a temperature."""
    has_settings: Callable[[Case], object] = lambda case: False
    """Whether a case has settings for it, if it has no required table that would tell."""

    # What `dependencies` compares with a stored run
    may_change: frozenset[str] = frozenset()
    """Keys of its own tables that a resumed run may change."""
    stored_inputs: Callable[[Case], dict[str, Path]] = lambda case: {}
    """The files and run folders that it reads, by their keys, beside those of [initial]."""
    extent_key: str | None = None
    """The key by which a finished run can be made to go further."""

    @property
    def name(self) -> str:
        return self.command.name

    @property
    def takes_steps(self) -> bool:
        """Whether the command integrates in time."""
        return "time" in self.command.tables

    def is_asked_for_by(self, case: Case) -> bool:
        """Say whether a case is meant for this command, so that `mellg check` makes its checks."""
        if self.required_table:
            return getattr(case, self.required_table[0]) is not None
        return bool(self.has_settings(case))


def study_named(name: str) -> Study:
    """Load and return the record of a command."""
    if name not in COMMANDS:
        raise InputError("command", f"{name!r} is unknown", f"Use one of {', '.join(COMMANDS)}.")
    return importlib.import_module(f"mellg.studies.commands.{COMMANDS[name].module}").STUDY
