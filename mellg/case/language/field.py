"""Vector functions of position and time, in SI."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mellg.arrays import Floats
from mellg.case.language.expression import Node, evaluate, function_of_time, number
from mellg.case.language.quantities import read_formula
from mellg.case.language.switching import switching_times, time_factors
from mellg.case.messages import shown, under
from mellg.case.values import is_list, items
from mellg.errors import InputError

type UserFunction = Callable[[Floats, Floats, Floats, float], Any]

_CALLABLE = "Python function "


@dataclass(frozen=True)
class _Component:
    """`source` is what reads back as this component: SI for a constant, else what was given."""

    source: float | str | UserFunction
    tree: Node


class Field:
    """A vector of numbers, formulas and Python functions f(x, y, z, t), or one such function."""

    def __init__(self, value: object, kind: str = "number", size: int = 3, key: str = "") -> None:
        if isinstance(value, Field):
            value = value.source
        self.key, self.kind, self.size = key, kind, size
        self._whole: UserFunction | None = value if callable(value) else None
        self._components = () if callable(value) else _read_components(value, kind, size, key)
        sources = [component.source for component in self._components]
        variables = {name for part in self._components for name in part.tree.variables}
        self.has_callable = callable(value) or any(map(callable, sources))
        self.uniform = not self.has_callable and variables <= {"t"}
        self.steady = not self.has_callable and "t" not in variables
        self.constant = self.uniform and self.steady
        self.free = tuple(source == "free" for source in sources) or (False,) * size

    @property
    def source(self) -> Any:
        """What makes this field again."""
        if self._whole is not None:
            return self._whole
        return [component.source for component in self._components]

    def named(self, key: str) -> Field:
        renamed = copy.copy(self)
        renamed.key = key
        return renamed

    def resolved(self) -> str | list[float | str]:
        if self._whole is not None:
            return _describe(self._whole)
        return [_describe(source) if callable(source) else source for source in self.source]

    def __call__(self, points: Floats, t: float = 0.0) -> Floats:
        """The (N, size) values at (N, 3) points in metres."""
        points = np.asarray(points, float).reshape(-1, 3)
        values = self._values(points, float(t))
        if not np.isfinite(values).all():
            where = points[np.isfinite(values).all(axis=1).argmin()]
            place = "" if self.uniform else "({:.4g}, {:.4g}, {:.4g}) m, ".format(*where)
            fix = "Look for a division by zero, an overflow or the root of a negative number."
            raise InputError(self.key, f"is not finite at {place}t = {t:.6g} s", fix)
        return values

    def at(self, t: float) -> Floats:
        """The value of a uniform field."""
        if not self.uniform:
            raise InputError(self.key, "must be uniform here", "Leave out x, y and z.")
        try:
            values = [function(t) for function in self._functions_of_time]
            if math.isfinite(sum(values)):
                return np.array(values, float)
        except ArithmeticError, ValueError:
            pass
        # An overflow on the way can be harmless, as in 1 / (1 + exp(t / 1 fs)).
        return self(np.zeros((1, 3)), t)[0]

    def signals(self, times: Floats, points: Floats) -> Floats:
        """(T, S) samples: the components at each point, then each factor in t alone.

        The factors reveal a pulse that is confined to a place away from all the points.
        """
        times, points = np.asarray(times, float), np.asarray(points, float).reshape(-1, 3)
        values = np.empty((len(times), len(points), self.size))
        if self.has_callable:
            # A user's function is promised a single time, so that it may branch on it.
            for row, t in zip(values, times.tolist(), strict=True):
                row[:] = self._values(points, t)
        else:
            x, y, z = points.T
            for index, part in enumerate(self._components):
                values[:, :, index] = evaluate(part.tree, x, y, z, times[:, None])
        factors = dict.fromkeys(f for part in self._components for f in time_factors(part.tree))
        columns = [values.reshape(len(times), len(points) * self.size)]
        columns += [evaluate(factor, t=times)[:, None] for factor in factors]
        return np.nan_to_num(np.hstack(columns), posinf=0.0, neginf=0.0)

    def edges(self) -> list[float]:
        """The sorted times at which a step or pulse with an argument linear in t switches."""
        return sorted({t for part in self._components for t in switching_times(part.tree)})

    @cached_property
    def _functions_of_time(self) -> list[Callable[[float], float]]:
        return [function_of_time(component.tree) for component in self._components]

    def _values(self, points: Floats, t: float) -> Floats:
        values = np.empty((len(points), self.size))
        if not len(points):
            return values
        if self._whole is not None:
            with under(self.key):
                return _call(self._whole, points, t, self._vector)
        x, y, z = points.T
        for index, part in enumerate(self._components):
            if callable(part.source):
                with under(self.key):
                    values[:, index] = _call(part.source, points, t, _column)
            else:
                values[:, index] = evaluate(part.tree, x, y, z, t)
        return values

    def _vector(self, result: Any, count: int) -> Floats:
        """Components come first, as in DOLFINx: (N, 3) would be ambiguous on three points."""
        if not is_list(result) or len(result) != self.size:
            raise ValueError(f"it must return {self.size} components, each a number or like x")
        return np.column_stack([_column(component, count) for component in result])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Field) and (self.kind, self.source) == (other.kind, other.source)

    def __hash__(self) -> int:
        return hash((self.kind, self.free))

    def __repr__(self) -> str:
        return f"Field({self.resolved()!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self.source, self.kind, self.size, self.key)


def _read_components(value: object, kind: str, size: int, key: str) -> tuple[_Component, ...]:
    if isinstance(value, str):
        refuse_lost_function(value)
    components = []
    for index, item in enumerate(items(value, size)):
        with under(index):
            components.append(_read_component(item, kind, key))
    return tuple(components)


def _read_component(value: object, kind: str, key: str) -> _Component:
    if callable(value):
        return _Component(value, number(0.0))
    if isinstance(value, str):
        if value.strip().lower() == "free":
            return _Component("free", number(0.0))
        refuse_lost_function(value)
    tree = read_formula(value, kind, key)
    return _Component(" ".join(str(value).split()) if tree.variables else tree.value, tree)


def _describe(function: UserFunction) -> str:
    return _CALLABLE + getattr(function, "__qualname__", type(function).__name__)


def holds_function(resolved: object) -> bool:
    """Whether a resolved case, or a part of one, describes a Python function."""
    if isinstance(resolved, dict | list):
        return any(
            map(holds_function, resolved.values() if isinstance(resolved, dict) else resolved)
        )
    return isinstance(resolved, str) and resolved.startswith(_CALLABLE)


def refuse_lost_function(text: str) -> None:
    """A resolved case holds only the description of a Python function."""
    if text.startswith(_CALLABLE):
        cause = f"{shown(text)} stands for a function that was not saved"
        raise InputError("", cause, "Pass the function again from Python, or write a formula.")


def _call(
    function: UserFunction, points: Floats, t: float, shape: Callable[[Any, int], Floats]
) -> Floats:
    # The copy keeps a function that works in place from moving the mesh.
    x, y, z = points.T.copy()
    try:
        with np.errstate(all="ignore"):
            return shape(function(x, y, z, t), len(points))
    except Exception as error:
        cause = f"the {_describe(function)} failed: {type(error).__name__}: {error}"
        fix = "It is called as f(x, y, z, t), with arrays in metres and one time in seconds."
        raise InputError("", cause, fix) from error


def _column(result: Any, count: int) -> Floats:
    array = np.asarray(result)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"it returned {shown(result)}, not real numbers")
    if array.shape not in ((), (count,)):
        raise ValueError(f"it returned shape {array.shape} for {count} points")
    return np.broadcast_to(array, count).astype(float)
