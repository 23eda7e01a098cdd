"""From what the user wrote to SI: the one place where units are converted on the way in."""

import math
import numbers
from decimal import Decimal

import numpy as np

from mellg.case.language.dimensions import dimension_of
from mellg.case.language.expression import Node, fold, number
from mellg.case.language.parser import parse
from mellg.case.language.units import KINDS, Kind
from mellg.case.messages import note, shown, under
from mellg.errors import InputError


def parse_quantity(value: object, kind: str, key: str) -> float:
    """A bare number (SI) or a text such as "2 ps", in SI. `kind` is a key of `KINDS`."""
    with under(key):
        return read_quantity(value, kind)


def read_quantity(value: object, kind: str, name: str = "") -> float:
    node = read_formula(value, kind, name)
    if node.variables:
        cause = f"{shown(value)} depends on {', '.join(sorted(node.variables))}"
        fix = "Only initial states, loads and boundary values vary. Tesla is a capital T."
        raise InputError("", cause, fix)
    return node.value


def read_formula(value: object, kind: str, name: str = "") -> Node:
    """The folded tree of a number or a formula. A conversion is noted under `name`."""
    if isinstance(value, str):
        node = _from_text(value, KINDS[kind], name)
    else:
        node = number(_from_number(value, KINDS[kind]))
    if not node.variables and not math.isfinite(node.value):
        raise InputError("", f"{shown(value)} is not a finite number", _advice(KINDS[kind]))
    return node


def _advice(kind: Kind) -> str:
    return f"Give {kind.noun}, such as {kind.example}."


def _from_number(value: object, kind: Kind) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real | Decimal):
        raise InputError("", f"{shown(value)} is not a number", _advice(kind))
    try:
        return float(value)
    except OverflowError, ValueError:
        return math.inf


def _from_text(text: str, kind: Kind, name: str) -> Node:
    if not text.strip():
        raise InputError("", "is empty", _advice(kind))
    parsed = parse(text)
    if kind is KINDS["frequency"] and any(unit.endswith("rad") for unit in parsed.units):
        raise InputError("", f"{shown(text)} is an angular frequency", "Divide by 2π and use Hz.")
    found = dimension_of(parsed.tree) if parsed.units else None
    if found in (None, kind.dimension):
        return fold(parsed.tree)
    if kind.other and found == kind.other[0]:
        _, factor, remark = kind.other
        note(name, remark)
        return fold(Node("*", (parsed.tree, number(factor))))
    raise InputError("", f"{shown(text)} is {found}, not {kind.noun}", _advice(kind))
