"""The commands and their flags."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from mellg import __version__
from mellg.cli import commands, exports, pictures
from mellg.cli.launch import is_first_rank
from mellg.errors import InputError
from mellg.studies.catalogue import COMMANDS

# The commands that repeat one of the solving commands.
_REPEATING = {
    "sweep": "do one run for each of some values",
    "converge": "repeat a command on finer meshes and steps, and say how many digits to trust",
}
_EPILOG = """\
Start with `mellg example`. Every solving command also runs under `mpirun -n N`.
Exit status: 0 done, 1 the run failed, 2 bad input, 3 stopped early and resumable."""


class _Parser(argparse.ArgumentParser):
    """A parser that raises InputError, and prints its help on one rank only."""

    def error(self, message: str) -> NoReturn:
        raise InputError("", message, f"See `{self.prog} --help`.")

    def print_help(self, file: Any = None) -> None:
        if is_first_rank():
            super().print_help(file)


def _add_case(parser: argparse.ArgumentParser) -> None:
    """Add the case file, and the flag that changes its keys."""
    parser.add_argument("case", type=Path, metavar="CASE", help="the case file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the case, as in material.0.alpha=0.1; repeatable",
    )


def _add_solving(parser: argparse.ArgumentParser, name: str) -> None:
    """Add the arguments of a solving command, or of one that repeats those."""
    _add_case(parser)
    default = f"CASE.{name}" if name in _REPEATING else "CASE.out"
    parser.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help=f"the folder for the results ({default})"
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
    parser.add_argument("--resume", action="store_true", help="continue the run in DIR, if any")
    parser.add_argument("--overwrite", action="store_true", help="replace the run in DIR")
    parser.add_argument(
        "--max-walltime",
        metavar="TIME",
        help='stop, resumably, after this long: seconds, "55 min" or 1:30:00',
    )
    if name in _REPEATING or "modes" in COMMANDS[name].tables:
        parser.add_argument("--count", type=int, metavar="N", help="how many modes (10)")
        parser.add_argument("--near", metavar="FREQ", help='those nearest to this, as in "8 GHz"')
    if name == "sweep":
        parser.add_argument(
            "--vary",
            action="append",
            required=True,
            metavar="KEY=LIST",
            help='as in \'loads.B.1=["0.2 mT", "0.6 mT"]\'; repeat it for every combination',
        )
    if name == "converge":
        parser.add_argument("--levels", type=int, metavar="N", help="how many meshes and steps (3)")
    if name in _REPEATING:
        parser.add_argument("--command", choices=list(COMMANDS), help="the command to repeat (run)")
    parser.set_defaults(action=commands.solve, name=name)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line. Each command sets `action` to its function."""
    parser = _Parser(
        prog="mellg",
        description="Finite-element simulation of magnetoelastic materials.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"mellg {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, purpose: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break with tomorrow's flag.
        return subparsers.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    example = add("example", "list the shipped cases, or write one into this folder")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.set_defaults(action=commands.example)
    check = add("check", "validate a case, describe it, and advise on step and cell size")
    _add_case(check)
    check.add_argument(
        "--compile", action="store_true", help="also fill the cache, for nodes without a compiler"
    )
    check.set_defaults(action=commands.check)
    solving = {name: command.purpose for name, command in COMMANDS.items()}
    for name, purpose in (solving | _REPEATING).items():
        _add_solving(add(name, purpose), name)
    pictures.add_plot(add("plot", "draw curves from the tables of runs or of a sweep"))
    pictures.add_render(add("render", "draw the fields of a run, as a picture or an animation"))
    exports.add_export(add("export", "write a frame of a run as OVF or VTU, for other programs"))
    return parser
