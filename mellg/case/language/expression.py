"""The tree of a formula, and its evaluation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from mellg.case.language.functions import OPERATIONS
from mellg.case.language.units import ONE, Dimension

VARIABLES = ("x", "y", "z", "t")
STEPWISE = ("step", "pulse", "sign", "floor", "ceil")


@dataclass(frozen=True)
class Node:
    """A number in SI, a variable, or an operation on other nodes."""

    name: str
    arguments: tuple[Node, ...] = ()
    value: float = 0.0
    dimension: Dimension = ONE

    @cached_property
    def variables(self) -> frozenset[str]:
        own = frozenset({self.name}).intersection(VARIABLES)
        return own.union(*[argument.variables for argument in self.arguments])

    @cached_property
    def height(self) -> int:
        return 1 + max([argument.height for argument in self.arguments], default=0)


def number(value: float, dimension: Dimension = ONE) -> Node:
    return Node("number", value=value, dimension=dimension)


def evaluate(node: Node, x: Any = 0.0, y: Any = 0.0, z: Any = 0.0, t: Any = 0.0) -> Any:
    """The value on arrays that broadcast together; the caller deals with inf and NaN."""
    values = {name: np.asarray(v, float) for name, v in zip(VARIABLES, (x, y, z, t), strict=True)}

    def visit(node: Node) -> Any:
        if node.arguments:
            return OPERATIONS[node.name].array(*[visit(argument) for argument in node.arguments])
        return values.get(node.name, np.float64(node.value))

    with np.errstate(all="ignore"):
        result = visit(node)
        return result if np.isfinite(result).all() else _gated(node, values)[0]


def _gated(node: Node, values: dict[str, Any]) -> tuple[Any, Any]:
    """The value, and where it is flat: constant on one side at least, as a step is everywhere.

    A flat zero is a closed gate, and switches off whatever it multiplies. A zero that is only
    passed through does not, so sin(t) / t is still undefined at 0.
    """
    if not node.arguments:
        return values.get(node.name, np.float64(node.value)), np.bool_(node.name not in values)
    arguments, flats = zip(*[_gated(argument, values) for argument in node.arguments], strict=True)
    value, flat = OPERATIONS[node.name].array(*arguments), reduce(np.logical_and, flats)
    pairs = list(zip(arguments, flats, strict=True))
    if node.variables and node.name in ("*", "/"):
        gates = pairs if node.name == "*" else pairs[: bool(node.arguments[0].variables)]
        closed = reduce(np.logical_or, [(a == 0) & level for a, level in gates], np.False_)
        return np.where(closed, 0.0, value), flat | closed
    if node.name in ("min", "max"):
        return value, reduce(np.logical_and, [(a != value) | level for a, level in pairs])
    if node.name == "sign":
        return value, flat | (value != 0)
    return value, flat | (node.name in STEPWISE)


def fold(node: Node) -> Node:
    """The same formula with its constant parts worked out."""
    if not node.variables:
        return number(float(evaluate(node)))
    return Node(node.name, tuple([fold(argument) for argument in node.arguments]))


def function_of_time(node: Node) -> Callable[[float], float]:
    """Nested closures on plain floats: ten times faster than numpy on a single value."""
    if node.name == "t":
        return float
    if not node.arguments:
        value = node.value
        return lambda t: value
    apply = OPERATIONS[node.name].scalar
    match [function_of_time(argument) for argument in node.arguments]:
        case [only]:
            return lambda t: apply(only(t))
        case [left, right]:
            return lambda t: apply(left(t), right(t))
        case several:
            return lambda t: apply(*[argument(t) for argument in several])
