"""The command `mellg export` and its flags."""

import argparse
from pathlib import Path

import mellg
from mellg.cli.launch import is_first_rank


def _parse_cell_size(text: str | None) -> str | list[str] | None:
    """Split a list of lengths at its commas, dropping brackets and quotes. Keep one as it is."""
    if text is None or "," not in text:
        return text
    return [length.strip(" \"'") for length in text.strip("[] ").split(",")]


def _export(arguments: argparse.Namespace) -> None:
    """Carry out `mellg export`, on the first rank only."""
    if not is_first_rank():
        return
    path = mellg.export(
        arguments.folder,
        arguments.output,
        frame=arguments.frame,
        time=arguments.time,
        mode=arguments.mode,
        cell_size=_parse_cell_size(arguments.cell_size),
    )
    print(f"wrote {path}")


def add_export(parser: argparse.ArgumentParser) -> None:
    """Give the parser of `mellg export` its flags and its action."""
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the folder of a run")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="an .ovf or a .vtu")
    add("--cell-size", metavar="SIZE", help='of the OVF grid: "5 nm", or "5 nm, 5 nm, 3 nm"')
    add("--frame", type=int, metavar="N", help="the frame, counted from 0 (the last)")
    add("--time", metavar="TIME", help='the frame nearest to this time, as in "0.5 ns"')
    add("--mode", type=int, metavar="N", help="an eigenmode, by its number in modes.csv")
    parser.set_defaults(action=_export)
