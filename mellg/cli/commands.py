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
from mellg.studies.catalogue import COMMANDS

if TYPE_CHECKING:
    from mellg.case import Case


def _load(arguments: Namespace) -> Case:
    """Read the case file, with the changes that the flags make."""
    from mellg.case import load_case, parse_setting

    join_other_ranks()
    changes = dict(map(parse_setting, arguments.set))
    for flag in ("count", "near"):
        if (value := getattr(arguments, flag, None)) is not None:
            changes[f"modes.{flag}"] = value
    return load_case(arguments.case, changes)


def _seconds(text: str) -> float:
    """Read the value of --max-walltime: seconds, a quantity, or a scheduler's H:MM:SS."""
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


def _options_of_repeating(arguments: Namespace) -> dict[str, Any]:
    """Return the keywords that `sweep` or `converge` takes beside the common ones."""
    from mellg.case import parse_setting

    asks_for_modes = arguments.count or arguments.near
    command = arguments.command or ("modes" if asks_for_modes else "run")
    if arguments.name == "sweep":
        return {"command": command, "vary": dict(map(parse_setting, arguments.vary))}
    return {"command": command, "levels": arguments.levels}


def solve(arguments: Namespace) -> None:
    """Call the public function of a solving command, or of one that repeats those."""
    started = time.monotonic()
    case = _load(arguments)
    walltime = arguments.max_walltime and _seconds(arguments.max_walltime)
    options = {name: getattr(arguments, name) for name in ("resume", "overwrite", "quiet")}
    suffix = ".out"
    if arguments.name not in COMMANDS:
        options |= _options_of_repeating(arguments)
        suffix = f".{arguments.name}"
    function = getattr(mellg, arguments.name)
    if walltime:  # the time that the imports took counts too
        options["max_walltime"] = max(walltime - (time.monotonic() - started), 1e-9)
    function(case, arguments.output or Path(arguments.case.stem + suffix), **options)


def check(arguments: Namespace) -> None:
    """Validate a case, and print its description."""
    case = _load(arguments)

    from mellg.studies.check import check_case

    check_case(case, arguments.compile)


def example(arguments: Namespace) -> None:
    """List the shipped cases, or write the named one into the current folder."""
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
    target = Path(files[name].name)
    content = files[name].read_bytes()
    try:
        if target.exists() and target.read_bytes() != content:
            raise InputError(str(target), "it exists and differs", "Move it away first.")
        target.write_bytes(content)
    except OSError as error:
        raise InputError(str(target), f"cannot write it: {error.strerror}") from None
    print(f"wrote {target}; its first lines say how to run it")
