"""From parsed arguments to the Python interface."""

import re
import time
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mellg
from mellg.cli.launch import is_first_rank, join_other_ranks
from mellg.errors import InputError
from mellg.examples import example_files

if TYPE_CHECKING:
    from mellg.case import Case


def _load(arguments: Namespace) -> Case:
    from mellg.case import load_case, parse_setting

    join_other_ranks()
    changes = dict(map(parse_setting, arguments.set))
    for flag in ("count", "near"):
        if (value := getattr(arguments, flag, None)) is not None:
            changes[f"modes.{flag}"] = value
    return load_case(arguments.case, changes)


def _seconds(text: str) -> float:
    from mellg.case import parse_quantity

    fix = 'Give seconds, a quantity such as "55 min", H:MM:SS or D-HH:MM:SS.'
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        parts = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
        seconds = float(sum(int(part) * unit for part, unit in parts))
    elif ":" in text:  # schedulers disagree on what 1:30 means
        raise InputError("--max-walltime", f"{text!r} is not a duration", fix)
    else:
        seconds = parse_quantity(text, "time", "--max-walltime")
    if seconds <= 0:
        raise InputError("--max-walltime", "it must be positive", fix)
    return seconds


def solve(arguments: Namespace) -> None:
    started, case = time.monotonic(), _load(arguments)
    limit = arguments.max_walltime and _seconds(arguments.max_walltime)
    options: dict[str, Any] = {
        name: getattr(arguments, name) for name in ("resume", "overwrite", "quiet")
    }
    suffix = ".out"
    if arguments.name in ("sweep", "converge"):
        asks_for_modes = arguments.count or arguments.near
        options["command"] = arguments.command or ("modes" if asks_for_modes else "run")
        suffix = f".{arguments.name}"
    if arguments.name == "sweep":
        from mellg.case import parse_setting

        options["vary"] = dict(map(parse_setting, arguments.vary))
    if arguments.name == "converge":
        options["levels"] = arguments.levels
    study = getattr(mellg, arguments.name)
    if limit:  # the time that the imports took counts too
        options["max_walltime"] = max(limit - (time.monotonic() - started), 1e-9)
    study(case, arguments.output or Path(arguments.case.stem + suffix), **options)


def check(arguments: Namespace) -> None:
    case = _load(arguments)

    from mellg.studies.check import check_case

    check_case(case, arguments.compile)


def example(arguments: Namespace) -> None:
    if not is_first_rank():
        return
    files = example_files()
    if arguments.name is None:
        for name, path in files.items():
            print(f"{name:18}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
        return
    name = arguments.name.lower().removesuffix(".toml")
    if name not in files:
        raise InputError("", f"there is no example {name!r}", f"There are: {', '.join(files)}.")
    target, content = Path(files[name].name), files[name].read_bytes()
    try:
        if target.exists() and target.read_bytes() != content:
            raise InputError(str(target), "it exists and differs", "Move it away first.")
        target.write_bytes(content)
    except OSError as error:
        raise InputError(str(target), f"cannot write it: {error.strerror}") from None
    print(f"wrote {target}; its first lines say how to run it")
