"""Calling a user's Python function f(x, y, z, t), and describing it in a stored case."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mellg.arrays import Floats
from mellg.case.messages import brief_repr
from mellg.case.readers.values import is_list
from mellg.errors import InputError

type UserFunction = Callable[[Floats, Floats, Floats, float], Any]

# A function cannot be stored, so a resolved case holds this text and the function's name.
DESCRIPTION_PREFIX = "Python function "

# NumPy's codes for booleans, signed and unsigned integers, and floats.
_REAL_DTYPE_KINDS = "biuf"


def describe_function(function: UserFunction) -> str:
    """Return the text that stands for a function in a resolved case and in messages."""
    name = getattr(function, "__qualname__", type(function).__name__)
    return DESCRIPTION_PREFIX + name


def refuse_unsaved_function(text: str) -> None:
    """Raise InputError if a text read back from a stored case is the description of a function."""
    if text.startswith(DESCRIPTION_PREFIX):
        cause = f"{brief_repr(text)} stands for a function that was not saved"
        raise InputError("", cause, "Pass the function again from Python, or write a formula.")


def call_function(
    function: UserFunction, points: Floats, t: float, components: int | None = None
) -> Floats:
    """Evaluate a user's function at (N, 3) points in m and one time in s.

    The result has the shape (N,) for a scalar function, or (N, components) if `components` is
    given. An exception in the function, or a result of the wrong form, becomes an InputError.
    """
    # The copy keeps a function that works in place from moving the mesh.
    x, y, z = points.T.copy()
    try:
        with np.errstate(all="ignore"):
            result = function(x, y, z, t)
            if components is None:
                return _as_column(result, len(points))
            return _as_columns(result, len(points), components)
    except Exception as error:
        cause = f"the {describe_function(function)} failed: {type(error).__name__}: {error}"
        fix = "It is called as f(x, y, z, t), with arrays in metres and one time in seconds."
        raise InputError("", cause, fix) from error


def _as_columns(result: Any, count: int, components: int) -> Floats:
    """Convert a vector function's result to an array of shape (count, components).

    The result lists the components first, as in DOLFINx. Accepting points first as well would be
    ambiguous on three points.
    """
    if not is_list(result) or len(result) != components:
        raise ValueError(f"it must return {components} components, each a number or like x")
    return np.column_stack([_as_column(component, count) for component in result])


def _as_column(result: Any, count: int) -> Floats:
    """Convert one real number, or one for each of `count` points, to floats of shape (count,)."""
    array = np.asarray(result)
    if array.dtype.kind not in _REAL_DTYPE_KINDS:
        raise TypeError(f"it returned {brief_repr(result)}, not real numbers")
    if array.shape not in ((), (count,)):
        raise ValueError(f"it returned shape {array.shape} for {count} points")
    return np.broadcast_to(array, count).astype(float)
