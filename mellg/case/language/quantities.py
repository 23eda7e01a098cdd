"""Conversion of what the user wrote into SI. All input units are converted here.

Throughout, `kind` is a key of `units.KINDS`, such as "length", and says what a value measures.
"""

import math
import numbers
from decimal import Decimal

import numpy as np

from mellg.case.language.dimensions import dimension_of
from mellg.case.language.expression import Node, fold_constants, number
from mellg.case.language.parser import parse
from mellg.case.language.units import KINDS, Kind
from mellg.case.messages import add_note, brief_repr, prefix_error_keys
from mellg.errors import InputError


def parse_quantity(value: object, kind: str, key: str) -> float:
    """Return a bare number (SI) or a text such as "2 ps" in SI. Errors name `key`."""
    with prefix_error_keys(key):
        return read_quantity(value, kind)


def read_quantity(value: object, kind: str, note_key: str = "") -> float:
    """Return a constant in SI, refusing a formula that depends on x, y, z or t.

    A conversion from another dimension, such as from Oe to tesla, is noted under `note_key`.
    """
    tree = read_formula(value, kind, note_key)
    if tree.variables:
        cause = f"{brief_repr(value)} depends on {', '.join(sorted(tree.variables))}"
        fix = "Only initial states, loads and boundary values vary. Tesla is a capital T."
        raise InputError("", cause, fix)
    return tree.value


def read_formula(value: object, kind: str, note_key: str = "") -> Node:
    """Return the syntax tree of a number or a formula, in SI and with its constants folded.

    A conversion from another dimension, such as from Oe to tesla, is noted under `note_key`.
    """
    expected = KINDS[kind]
    if isinstance(value, str):
        tree = _read_text(value, expected, note_key)
    else:
        tree = number(_read_number(value, expected))
    if not tree.variables and not math.isfinite(tree.value):
        raise InputError("", f"{brief_repr(value)} is not a finite number", expected.advice)
    return tree


def _read_number(value: object, kind: Kind) -> float:
    """Return a real number of any Python or NumPy type as a float, or inf if no float holds it."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    # Booleans and time spans would pass for integers.
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real | Decimal):
        raise InputError("", f"{brief_repr(value)} is not a number", kind.advice)
    try:
        return float(value)
    except OverflowError, ValueError:
        return math.inf


def _read_text(text: str, kind: Kind, note_key: str) -> Node:
    """Parse a text, check that its dimension suits the kind, and return its folded tree."""
    if not text.strip():
        raise InputError("", "is empty", kind.advice)
    formula = parse(text)
    if not formula.units:
        # A formula that names no unit is SI throughout, so there is no dimension to check.
        return fold_constants(formula.tree)
    if kind is KINDS["frequency"] and any(unit.endswith("rad") for unit in formula.units):
        cause = f"{brief_repr(text)} is an angular frequency"
        raise InputError("", cause, "Divide by 2π and use Hz.")

    dimension = dimension_of(formula.tree)
    if dimension in (None, kind.dimension):
        return fold_constants(formula.tree)
    conversion = kind.conversion
    if conversion is not None and dimension == conversion.dimension:
        add_note(note_key, conversion.note)
        return fold_constants(Node("*", (formula.tree, number(conversion.factor))))
    raise InputError("", f"{brief_repr(text)} is {dimension}, not {kind.noun}", kind.advice)
