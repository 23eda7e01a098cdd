"""Analysis of how a formula depends on time, so that no time step jumps over a pulse."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from mellg.case.language.expression import PIECEWISE_CONSTANT, Node


def time_factors(node: Node, gates: tuple[Node, ...] = ()) -> Iterator[Node]:
    """Yield the largest subexpressions of a formula that depend on t alone.

    Each is multiplied by the gates of the products that enclose it, so that it is zero while it
    has no effect. A gate is a formula in t whose value is 0 or 1; `gates` holds those found so far.
    """
    if node.variables == {"t"}:
        factor = node
        for gate in gates:
            factor = Node("*", (gate, factor))
        yield factor
    elif "t" in node.variables:
        distinct_gates = tuple(dict.fromkeys([*gates, *_gates_of_product(node)]))
        for argument in node.arguments:
            yield from time_factors(argument, distinct_gates)


def _gates_of_product(node: Node) -> Iterator[Node]:
    """Yield |sign(f)| for each factor f of a product that is a piecewise constant function of t."""
    if node.variables == {"t"} and _is_piecewise_constant(node):
        yield Node("abs", (Node("sign", (node,)),))
    elif node.name == "*":
        for factor in node.arguments:
            yield from _gates_of_product(factor)
    elif node.name in ("/", "negative"):
        yield from _gates_of_product(node.arguments[0])


def _is_piecewise_constant(node: Node) -> bool:
    """Return whether t enters a formula only through functions such as step and floor."""
    if node.name in PIECEWISE_CONSTANT:
        return True
    if node.name == "t":
        return False
    return all(map(_is_piecewise_constant, node.arguments))


def switching_times(node: Node) -> Iterator[float]:
    """Yield the times, in s, at which a step, sign or pulse with an argument linear in t jumps."""
    for argument in node.arguments:
        yield from switching_times(argument)
    for expression in _switching_expressions(node):
        time = _zero_crossing(expression)
        if time is not None:
            yield time


def _switching_expressions(node: Node) -> list[Node]:
    """Return the expressions at whose zeros a step, sign or pulse jumps. Other nodes have none."""
    if node.name in ("step", "sign"):
        return [node.arguments[0]]
    if node.name == "pulse":
        s, start, stop = node.arguments
        return [Node("-", (s, start)), Node("-", (s, stop))]
    return []


def _zero_crossing(node: Node) -> float | None:
    """Return the time at which a formula linear in t is zero, or None if there is no such time."""
    line = _as_line(node)
    if line is None or line.slope == 0:
        return None
    # Subtracting from 0.0, unlike negating, never gives -0.0.
    time = 0.0 - line.intercept / line.slope
    if not math.isfinite(time):
        return None
    return time


class _Line(NamedTuple):
    """The function slope * t + intercept."""

    slope: float
    intercept: float


def _as_line(node: Node) -> _Line | None:
    """Return a formula with folded constants as a line in t, or None if it is anything else."""
    match node.name, [_as_line(argument) for argument in node.arguments]:
        case "number", _:
            return _Line(0.0, node.value)
        case "t", _:
            return _Line(1.0, 0.0)
        case "negative", [_Line() as f]:
            return _Line(-f.slope, -f.intercept)
        case "+", [_Line() as f, _Line() as g]:
            return _Line(f.slope + g.slope, f.intercept + g.intercept)
        case "-", [_Line() as f, _Line() as g]:
            return _Line(f.slope - g.slope, f.intercept - g.intercept)
        case "*", [_Line() as f, _Line() as g] if f.slope == 0 or g.slope == 0:
            slope = f.slope * g.intercept + f.intercept * g.slope
            return _Line(slope, f.intercept * g.intercept)
        case "/", [_Line() as f, _Line() as g] if g.slope == 0 and g.intercept != 0:
            return _Line(f.slope / g.intercept, f.intercept / g.intercept)
    return None
