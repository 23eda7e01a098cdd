"""What programs are written against stays as it is: names, arguments, case keys and flags."""

import argparse
import inspect
from pathlib import Path

from pydantic import BaseModel

import mellg
from mellg.cli.arguments import build_parser
from mellg.studies.jobs.request import Options

PROMISED = Path(__file__).parent / "data" / "interface.txt"


def arguments(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, p in enumerate(parameters):
        if p.kind is p.VAR_KEYWORD:
            yield from (f"{name}({option}=)" for option in Options.__annotations__)
        elif p.kind is p.KEYWORD_ONLY:
            yield f"{name}({p.name}=)"
        else:
            yield f"{name}({position}: {p.name}{'' if p.default is p.empty else '='})"


def python_names():
    for name in mellg.__all__:
        yield name
        thing = getattr(mellg, name)
        if inspect.isfunction(thing):
            yield from arguments(name, thing)
        elif issubclass(thing, BaseModel):
            yield from (f"{name}.{key}" for key in thing.model_fields)
        elif not issubclass(thing, BaseException):
            yield from arguments(name, thing)
            members = {}
            for base in reversed(thing.__mro__):
                if base.__module__.startswith("mellg"):
                    members |= vars(base)
            for member, value in members.items():
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if inspect.isfunction(value):
                        yield from arguments(f"{name}.{member}", value)


def flags():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            yield from (f"mellg {command} {flag}" for flag in action.option_strings)


def test_the_interface_is_the_promised_one():
    promised, offered = set(PROMISED.read_text().splitlines()), {*python_names(), *flags()}
    assert not promised - offered, "users' programs may rely on these"
    assert not offered - promised, f"new, and then kept for good: add them to {PROMISED.name}"
