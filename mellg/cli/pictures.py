"""The commands `mellg plot` and `mellg render`, and their flags."""

import argparse
from pathlib import Path

import mellg
from mellg.cli.launch import is_first_rank
from mellg.errors import InputError

# The flags of `mellg render` that are keywords of `mellg.render`.
_RENDER_OPTIONS = (
    "frame",
    "time",
    "mode",
    "point",
    "cells",
    "animate",
    "color",
    "scale",
    "arrows",
    "view",
)


def _plot(arguments: argparse.Namespace) -> None:
    """Carry out `mellg plot`, on the first rank only."""
    if not is_first_rank():
        return
    path = mellg.plot(
        arguments.folders,
        arguments.output,
        columns=arguments.columns,
        x=arguments.x,
        spectrum=arguments.spectrum,
    )
    print(f"wrote {path}")


def add_plot(parser: argparse.ArgumentParser) -> None:
    """Give the parser of `mellg plot` its flags and its action."""
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="DIR", help="the folder of a run or of a sweep")
    add("-o", "--output", type=Path, metavar="FILE", help="a .png, .pdf or .svg (DIR/plot.png)")
    add("--columns", action="append", default=[], metavar="NAMES", help="as in mx,my,E_total")
    add("--x", metavar="NAME", help="the column, or the key that a sweep varies, on the x axis")
    add("--spectrum", metavar="COLUMN", help="draw this column's spectrum (DIR/spectrum.png)")
    parser.set_defaults(action=_plot)


def _load_changed_case(path: Path, settings: list[str]) -> mellg.Case:
    """Load a case file with the KEY=VALUE settings of --set applied. Refuse a folder."""
    from mellg.case import load_case, parse_setting

    if path.is_dir():
        raise InputError("--set", "it changes a case file, and this is a folder")
    return load_case(path, dict(map(parse_setting, settings)))


def _render(arguments: argparse.Namespace) -> None:
    """Carry out `mellg render`, on the first rank only."""
    if not is_first_rank():
        return
    from mellg.output.pictures.renders import mesh_picture_name

    subject = arguments.folder
    out = arguments.output
    if arguments.set:
        subject = _load_changed_case(arguments.folder, arguments.set)
        out = out or mesh_picture_name(arguments.folder)
    flags = vars(arguments)
    options = {name: flags[name] for name in _RENDER_OPTIONS if flags[name] is not None}
    path = mellg.render(subject, out, **options)
    print(f"wrote {path}")


def add_render(parser: argparse.ArgumentParser) -> None:
    """Give the parser of `mellg render` its flags and its action."""
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the folder of a run, or a case file for its mesh")
    add("-o", "--output", type=Path, metavar="FILE", help="a .png or a .gif (DIR/render.png)")
    add("--frame", type=int, metavar="N", help="the frame, counted from 0 (the last)")
    add("--time", metavar="TIME", help='the frame nearest to this time, as in "0.5 ns"')
    add("--mode", type=int, metavar="N", help="an eigenmode, by its number in modes.csv")
    add("--point", type=int, metavar="N", help="the point of dispersion.csv that has the mode")
    add("--cells", type=int, metavar="N", help="how many periodic cells show it (two wavelengths)")
    add("--animate", action="store_true", help="all frames, or a mode's period (DIR/render.gif)")
    add("--color", metavar="NAME", help="a field or a component, as in mz, u or stress_xy")
    add("--scale", type=float, metavar="FACTOR", help="magnify the displacement (automatic)")
    add("--arrows", type=int, metavar="N", help="about how many arrows show m (300); 0 for none")
    add("--view", choices=list("xyz"), help="look along this axis (obliquely)")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change a key of a case")
    parser.set_defaults(action=_render)
