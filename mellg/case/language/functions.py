"""The operators and functions that a formula may use."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal

import numpy as np

# How the dimension of a result follows from the dimensions of the arguments.
type DimensionRule = Literal[
    "pure",  # the argument and the result are pure numbers
    "same",  # the arguments share one dimension, which the result has too
    "ratio",  # the arguments share one dimension, and the result is a pure number
    "product",
    "quotient",
    "power",
    "root",
]


@dataclass(frozen=True)
class Operation:
    """An operator or function, with one implementation for floats and one for arrays."""

    on_floats: Callable[..., float]
    """The faster one for a single value. It may raise where `on_arrays` gives inf or NaN."""
    on_arrays: Callable[..., Any]
    dimension_rule: DimensionRule = "pure"
    arguments: str = "s"
    """A function's parameter list as messages show it. A final "..." allows any number more."""

    def accepts(self, count: int) -> bool:
        """Return whether the function may be called with this number of arguments."""
        names = self.arguments.split(", ")
        if names[-1] == "...":
            return count >= len(names) - 1
        return count == len(names)


def _step(s: Any) -> Any:
    """Return Heaviside's function: 1 for s ≥ 0, 0 for s < 0, and NaN if s is not finite."""
    # Adding 0·s keeps a NaN argument from passing as "off".
    return (s >= 0) + 0.0 * s


def _pulse(s: Any, start: Any, stop: Any) -> Any:
    """Return 1 for start ≤ s < stop, and 0 elsewhere."""
    return _step(s - start) * (1.0 - _step(s - stop))


def _gaussian(exp: Callable[[Any], Any]) -> Callable[..., Any]:
    """Return the function exp(−(s − centre)² / (2 width²)), built on math's or NumPy's exp."""
    return lambda s, centre, width: exp(-0.5 * ((s - centre) / width) ** 2)


def _sinc(s: float) -> float:
    """Return sin(s) / s, and its limit 1 at s = 0."""
    if s == 0:
        return 1.0
    return math.sin(s) / s


def _extremum(of_two: Callable[[Any, Any], Any]) -> Operation:
    """Extend np.minimum or np.maximum to an operation on any number of arguments."""

    def on_arrays(*values: Any) -> Any:
        return reduce(of_two, values)

    def on_floats(*values: float) -> float:
        return float(on_arrays(*values))

    return Operation(on_floats, on_arrays, "same", "a, b, ...")


# These functions of a pure number have the same name in math and in NumPy.
_ELEMENTARY = (
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("exp", "log", "log10", "log2", "floor", "ceil"),
)

OPERATORS = {
    "+": Operation(operator.add, np.add, "same"),
    "-": Operation(operator.sub, np.subtract, "same"),
    "*": Operation(operator.mul, np.multiply, "product"),
    "/": Operation(operator.truediv, np.divide, "quotient"),
    "^": Operation(math.pow, np.power, "power"),
    "negative": Operation(operator.neg, np.negative, "same"),
}

FUNCTIONS = {
    **{name: Operation(getattr(math, name), getattr(np, name)) for name in _ELEMENTARY},
    "sech": Operation(lambda s: 1 / math.cosh(s), lambda s: 1 / np.cosh(s)),
    "sinc": Operation(_sinc, lambda s: np.sinc(s / np.pi)),
    "erf": Operation(math.erf, np.vectorize(math.erf, otypes=[float])),
    "sqrt": Operation(math.sqrt, np.sqrt, "root"),
    "abs": Operation(abs, np.abs, "same"),
    "sign": Operation(lambda s: float(np.sign(s)), np.sign, "ratio"),
    "step": Operation(_step, _step, "ratio"),
    "pulse": Operation(_pulse, _pulse, "ratio", "s, start, stop"),
    "gauss": Operation(_gaussian(math.exp), _gaussian(np.exp), "ratio", "s, centre, width"),
    "atan2": Operation(math.atan2, np.atan2, "ratio", "y, x"),
    "hypot": Operation(math.hypot, np.hypot, "same", "a, b"),
    "mod": Operation(operator.mod, np.mod, "same", "s, period"),
    "min": _extremum(np.minimum),
    "max": _extremum(np.maximum),
}

SYNONYMS = {
    "ln": "log",
    "heaviside": "step",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "arcsinh": "asinh",
    "arccosh": "acosh",
    "arctanh": "atanh",
}

OPERATIONS = OPERATORS | FUNCTIONS
