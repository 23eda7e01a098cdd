"""The list of solving commands. It imports nothing heavy, so that `mellg --help` is quick."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Command:
    """What must be known of a command before its code is loaded."""

    name: str
    """Its name on the command line, and that of its function in `mellg`."""
    purpose: str
    """Its line in `mellg --help`."""
    module: str
    """The module of `mellg.studies.commands` whose `STUDY` is its record."""
    tables: tuple[str, ...] = ()
    """The tables of a case that it reads, of those that not all commands read."""


COMMANDS = {
    command.name: command
    for command in (
        Command("run", "integrate in time", "dynamics", ("time",)),
        Command("relax", "find the nearest equilibrium", "relax"),
        Command(
            "hysteresis",
            "follow the equilibrium along a path of field or stress",
            "hysteresis",
            ("hysteresis",),
        ),
        Command("modes", "find eigenmodes about the equilibrium", "modes", ("modes",)),
        Command(
            "dispersion",
            "follow the Bloch modes of a periodic cell along a path of wave vectors",
            "dispersion",
            ("dispersion", "modes"),
        ),
        Command(
            "barrier",
            "find the path of least energy to another state, and its saddle",
            "barrier",
            ("barrier",),
        ),
        Command(
            "response",
            "find the steady motion under harmonic drives, against frequency",
            "response",
            ("response",),
        ),
    )
}


def tables_unread_by(command: Command) -> set[str]:
    """Return the tables of a case that belong to other commands, and mean nothing to this one."""
    return {table for other in COMMANDS.values() for table in other.tables} - set(command.tables)
