"""Dimensional analysis of a formula that names units.

Throughout this module, None is the dimension of a zero without a unit, which fits any dimension.
"""

import math

from mellg.case.language.expression import Node, evaluate
from mellg.case.language.functions import OPERATIONS
from mellg.case.language.units import DIMENSIONLESS, Dimension
from mellg.errors import InputError

_FIX = (
    "Once a formula names a unit, every number that has a dimension needs its unit, "
    'as in "1 mT * sin(2*pi * 5 GHz * t)". Time is t; T is the tesla.'
)


def dimension_of(node: Node) -> Dimension | None:
    """Return the dimension of a formula, or None if it is a zero that fits any dimension.

    Raises InputError if the formula is inconsistent, as a sum of a length and a time is.
    """
    if not node.arguments:
        if node.name == "number" and node.value == 0 and node.dimension == DIMENSIONLESS:
            return None
        return node.dimension

    dimensions = [dimension_of(argument) for argument in node.arguments]
    match OPERATIONS[node.name].dimension_rule, dimensions:
        case "product", [Dimension() as left, Dimension() as right]:
            return left * right
        case "quotient", [Dimension() as numerator, Dimension() as denominator]:
            return numerator / denominator
        case "root", [Dimension() as radicand]:
            return radicand**0.5
        case "power", [base, exponent]:
            _require_dimensionless("an exponent", exponent)
            return _dimension_of_power(base, node.arguments[1])
        case "same", _:
            return _common_dimension(node.name, dimensions)
        case "ratio", _:
            _common_dimension(node.name, dimensions)
            return DIMENSIONLESS
        case "pure", [argument]:
            _require_dimensionless(f"the argument of {node.name}", argument)
            return DIMENSIONLESS
    # What remains is a product, quotient or root in which a zero without a unit takes part.
    return None


def _require_dimensionless(subject: str, dimension: Dimension | None) -> None:
    """Raise an InputError about `subject` unless it is a pure number."""
    if dimension not in (DIMENSIONLESS, None):
        raise InputError("", f"{subject} must be a pure number, but is {dimension}", _FIX)


def _common_dimension(operation: str, dimensions: list[Dimension | None]) -> Dimension | None:
    """Return the one dimension that an operation's arguments share. Raise if they differ."""
    common = None
    for dimension in dimensions:
        if common is None:
            common = dimension
        elif dimension is not None and dimension != common:
            cause = f"one side of '{operation}' is {common}, another {dimension}"
            raise InputError("", cause, _FIX)
    return common


def _dimension_of_power(base: Dimension | None, exponent: Node) -> Dimension:
    """Return the dimension of base^exponent. A base with a dimension needs a constant exponent."""
    if base is None or base == DIMENSIONLESS:
        return DIMENSIONLESS
    if not exponent.variables:
        power = float(evaluate(exponent))
        if math.isfinite(power):
            return base**power
    raise InputError("", f"a power of something that is {base} needs a constant exponent", _FIX)
