"""The syntax tree of a formula, and its evaluation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mellg.case.language.functions import OPERATIONS
from mellg.case.language.units import DIMENSIONLESS, Dimension

VARIABLES = ("x", "y", "z", "t")
PIECEWISE_CONSTANT = ("step", "pulse", "sign", "floor", "ceil")


@dataclass(frozen=True)
class Node:
    """A node of a syntax tree: a number, a variable, or an operation on other nodes."""

    name: str
    """Either "number", one of `VARIABLES`, or a key of `OPERATIONS`."""
    arguments: tuple[Node, ...] = ()
    """The operands of an operation. A number or a variable has none."""
    value: float = 0.0
    """The value of a number, in SI."""
    dimension: Dimension = DIMENSIONLESS
    """The dimension of a number or a variable."""

    @cached_property
    def variables(self) -> frozenset[str]:
        """The variables, out of x, y, z and t, that occur in this subtree."""
        if self.name in VARIABLES:
            return frozenset({self.name})
        return frozenset().union(*[argument.variables for argument in self.arguments])

    @cached_property
    def height(self) -> int:
        """The number of nodes on the longest path from this node to a leaf."""
        return 1 + max([argument.height for argument in self.arguments], default=0)


def number(value: float, dimension: Dimension = DIMENSIONLESS) -> Node:
    """Return the leaf for a constant in SI."""
    return Node("number", value=value, dimension=dimension)


def evaluate(node: Node, x: Any = 0.0, y: Any = 0.0, z: Any = 0.0, t: Any = 0.0) -> Any:
    """Evaluate a formula at positions in m and times in s, as arrays that broadcast together.

    A closed gate makes a product zero even where the other factor is undefined, as in
    step(t) * sqrt(t) for t < 0. Any other inf or NaN is returned, for the caller to deal with.
    """
    variables = {
        "x": np.asarray(x, float),
        "y": np.asarray(y, float),
        "z": np.asarray(z, float),
        "t": np.asarray(t, float),
    }
    with np.errstate(all="ignore"):
        result = _evaluate_directly(node, variables)
        if np.isfinite(result).all():
            return result
        # Tracking gates is slower, and only makes a difference where the result is not finite.
        return _evaluate_with_gates(node, variables).value


def _evaluate_directly(node: Node, variables: Mapping[str, Any]) -> Any:
    """Evaluate a formula in floating-point arithmetic, in which 0 * inf and 0 * NaN are NaN."""
    if not node.arguments:
        return variables.get(node.name, np.float64(node.value))
    operands = [_evaluate_directly(argument, variables) for argument in node.arguments]
    return OPERATIONS[node.name].on_arrays(*operands)


class _Samples(NamedTuple):
    """The values of a subexpression, and a mask of the samples at which it is flat.

    Flat means constant on at least one side of the sample, as a step function is everywhere.
    """

    value: Any
    flat: Any


def _evaluate_with_gates(node: Node, variables: Mapping[str, Any]) -> _Samples:
    """Evaluate a formula so that a closed gate switches off whatever it multiplies.

    A closed gate is a factor that is both zero and flat. A factor that only passes through zero
    is no gate, so sin(t) / t is still undefined at t = 0.
    """
    if node.name in variables:
        return _Samples(variables[node.name], flat=np.False_)
    if not node.arguments:
        return _Samples(np.float64(node.value), flat=np.True_)

    operands = [_evaluate_with_gates(argument, variables) for argument in node.arguments]
    value = OPERATIONS[node.name].on_arrays(*[operand.value for operand in operands])
    flat = _flat_mask(node.name, value, operands)
    for gate in _possible_gates(node, operands):
        closed = (gate.value == 0) & gate.flat
        value = np.where(closed, 0.0, value)
        flat = flat | closed
    return _Samples(value, flat)


def _flat_mask(operation: str, value: Any, operands: list[_Samples]) -> Any:
    """Return a mask of the samples at which an operation's result, `value`, is flat."""
    flat = np.True_
    if operation in ("min", "max"):
        # Only the operands that attain the extremum matter.
        for operand in operands:
            flat = flat & (operand.flat | (operand.value != value))
        return flat

    for operand in operands:
        flat = flat & operand.flat
    if operation == "sign":
        # sign(s) is zero at a single point, unless s itself is flat there.
        return flat | (value != 0)
    return flat | (operation in PIECEWISE_CONSTANT)


def _possible_gates(node: Node, operands: list[_Samples]) -> list[_Samples]:
    """Return the operands that can switch a node off: a product's factors, or a numerator.

    Gates act only where something varies, so that a constant such as 0 / 0 stays undefined.
    """
    if node.name == "*" and node.variables:
        return operands
    if node.name == "/" and node.arguments[0].variables:
        return operands[:1]
    return []


def fold_constants(node: Node) -> Node:
    """Return the same formula with each constant subexpression replaced by its value."""
    if not node.variables:
        return number(float(evaluate(node)))
    return Node(node.name, tuple([fold_constants(argument) for argument in node.arguments]))


def function_of_time(node: Node) -> Callable[[float], float]:
    """Compile a formula in t alone into a function of one float.

    Nested closures on plain floats are ten times faster than NumPy on a single value. The function
    knows no gates, and may raise ArithmeticError or ValueError where NumPy gives inf or NaN.
    """
    if node.name == "t":
        return float
    if not node.arguments:
        value = node.value
        return lambda t: value
    apply = OPERATIONS[node.name].on_floats
    match [function_of_time(argument) for argument in node.arguments]:
        case [only]:
            return lambda t: apply(only(t))
        case [left, right]:
            return lambda t: apply(left(t), right(t))
        case several:
            return lambda t: apply(*[argument(t) for argument in several])
