"""The functions of position and time that a case prescribes, such as loads and initial states."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mellg.arrays import Floats
from mellg.case.language.expression import Node, evaluate, function_of_time, number
from mellg.case.language.python_functions import (
    DESCRIPTION_PREFIX,
    UserFunction,
    call_function,
    describe_function,
    refuse_unsaved_function,
)
from mellg.case.language.quantities import read_formula
from mellg.case.language.time_dependence import switching_times, time_factors
from mellg.case.messages import prefix_error_keys
from mellg.case.readers.values import list_of
from mellg.errors import InputError


@dataclass(frozen=True)
class _Component:
    """One component of a field."""

    source: float | str | UserFunction
    """The input that gives this component: a number in SI, a formula, "free" or a function."""
    tree: Node
    """The syntax tree of a number or formula. It is the number 0 for "free" and for a function."""


class PrescribedField:
    """A prescribed vector function of position and time, in SI.

    Parameters
    ----------
    value : list, callable or PrescribedField
        One entry for each component: a number, a quantity, a formula, a Python function
        f(x, y, z, t), or "free". One Python function may instead return all the components.
    kind : str
        What the components measure, as a key of `units.KINDS`.
    size : int
        The number of components.
    key : str
        The case key that errors and notes name.

    Attributes
    ----------
    has_python_function : bool
        Whether a Python function gives any component. Such a field is taken to vary in both space
        and time.
    uniform, steady, constant : bool
        Whether the field is independent of position, of time, and of both.
    free : tuple of bool
        For each component, whether it is "free", that is, not prescribed. It then evaluates to 0.
    """

    def __init__(self, value: object, kind: str = "number", size: int = 3, key: str = "") -> None:
        if isinstance(value, PrescribedField):
            value = value.source
        self.key = key
        self.kind = kind
        self.size = size

        # Either one function gives the whole vector, or there are separate components.
        self._vector_function: UserFunction | None = None
        self._components: tuple[_Component, ...] = ()
        if callable(value):
            self._vector_function = value
            self.has_python_function = True
            self.free = (False,) * size
        else:
            self._components = _read_components(value, kind, size, key)
            sources = [component.source for component in self._components]
            self.has_python_function = any(callable(source) for source in sources)
            self.free = tuple(source == "free" for source in sources)

        variables: set[str] = set()
        for component in self._components:
            variables |= component.tree.variables
        self.uniform = not self.has_python_function and variables <= {"t"}
        self.steady = not self.has_python_function and "t" not in variables
        self.constant = self.uniform and self.steady

    @property
    def source(self) -> Any:
        """The `value` from which an equal field can be built: a list, or one Python function."""
        if self._vector_function is not None:
            return self._vector_function
        return [component.source for component in self._components]

    def with_key(self, key: str) -> PrescribedField:
        """Return a copy whose errors name the given case key."""
        renamed = copy.copy(self)
        renamed.key = key
        return renamed

    def resolved(self) -> str | list[float | str]:
        """Return the field for JSON: numbers in SI, and formulas and Python functions as text."""
        if self._vector_function is not None:
            return describe_function(self._vector_function)
        entries: list[float | str] = []
        for component in self._components:
            if callable(component.source):
                entries.append(describe_function(component.source))
            else:
                entries.append(component.source)
        return entries

    def __call__(self, points: Floats, t: float = 0.0) -> Floats:
        """Return the (N, size) values at (N, 3) points in m and a time in s.

        Raises InputError if any value is not finite.
        """
        points = np.asarray(points, float).reshape(-1, 3)
        values = self._evaluate(points, float(t))
        if np.isfinite(values).all():
            return values

        place = ""
        if not self.uniform:
            finite_rows = np.isfinite(values).all(axis=1)
            x, y, z = points[finite_rows.argmin()]
            place = f"({x:.4g}, {y:.4g}, {z:.4g}) m, "
        fix = "Look for a division by zero, an overflow or the root of a negative number."
        raise InputError(self.key, f"is not finite at {place}t = {t:.6g} s", fix)

    def at(self, t: float) -> Floats:
        """Return the (size,) value of a uniform field at a time in s."""
        if not self.uniform:
            raise InputError(self.key, "must be uniform here", "Leave out x, y and z.")
        try:
            values = [function(t) for function in self._functions_of_time]
            if math.isfinite(sum(values)):
                return np.array(values, float)
        except ArithmeticError, ValueError:
            pass
        # An overflow on the way can be harmless, as in 1 / (1 + exp(t / 1 fs)). NumPy decides.
        origin = np.zeros((1, 3))
        return self(origin, t)[0]

    def sample_in_time(self, times: Floats, points: Floats) -> Floats:
        """Sample the field at T times in s and (N, 3) points in m, to find out when it changes.

        The result has a row for each time. Its first N * size columns are the components at each
        point in turn. The others are the subexpressions that depend on t alone, which reveal a
        pulse that is confined to a place away from all the points. Undefined values become 0.
        """
        times = np.asarray(times, float)
        points = np.asarray(points, float).reshape(-1, 3)
        values = self._evaluate_at_times(points, times)
        columns = [values.reshape(len(times), len(points) * self.size)]
        for factor in self._distinct_time_factors():
            columns.append(evaluate(factor, t=times)[:, None])
        return np.nan_to_num(np.hstack(columns), posinf=0.0, neginf=0.0)

    def switching_times(self) -> list[float]:
        """Return the sorted times, in s, at which a step, sign or pulse jumps.

        Only those whose argument is linear in t, and free of x, y and z, are found.
        """
        times: set[float] = set()
        for component in self._components:
            times.update(switching_times(component.tree))
        return sorted(times)

    @cached_property
    def _functions_of_time(self) -> list[Callable[[float], float]]:
        """For each component of a uniform field, a fast function of t."""
        return [function_of_time(component.tree) for component in self._components]

    def _distinct_time_factors(self) -> list[Node]:
        """Return the subexpressions of all components that depend on t alone, each once."""
        factors: list[Node] = []
        for component in self._components:
            factors.extend(time_factors(component.tree))
        return list(dict.fromkeys(factors))

    def _evaluate(self, points: Floats, t: float) -> Floats:
        """Return the (N, size) values at (N, 3) points and one time, which may hold inf and NaN."""
        values = np.empty((len(points), self.size))
        if len(points) == 0:
            return values
        if self._vector_function is not None:
            with prefix_error_keys(self.key):
                return call_function(self._vector_function, points, t, self.size)
        x, y, z = points.T
        for index, component in enumerate(self._components):
            if callable(component.source):
                with prefix_error_keys(self.key):
                    values[:, index] = call_function(component.source, points, t)
            else:
                values[:, index] = evaluate(component.tree, x, y, z, t)
        return values

    def _evaluate_at_times(self, points: Floats, times: Floats) -> Floats:
        """Return the (T, N, size) values at (N, 3) points and T times, with any inf and NaN."""
        values = np.empty((len(times), len(points), self.size))
        if self.has_python_function:
            # A user's function is promised a single time, so that it may branch on it.
            for row, t in enumerate(times.tolist()):
                values[row] = self._evaluate(points, t)
        else:
            x, y, z = points.T
            for index, component in enumerate(self._components):
                values[:, :, index] = evaluate(component.tree, x, y, z, times[:, None])
        return values

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PrescribedField):
            return False
        return self.kind == other.kind and self.source == other.source

    def __hash__(self) -> int:
        return hash((self.kind, self.free))

    def __repr__(self) -> str:
        return f"PrescribedField({self.resolved()!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the field as its input, because its cached closures cannot be pickled."""
        return PrescribedField, (self.source, self.kind, self.size, self.key)


def describes_python_function(resolved: object) -> bool:
    """Return whether a resolved case, or a part of one, describes a Python function anywhere."""
    if isinstance(resolved, dict):
        return any(describes_python_function(item) for item in resolved.values())
    if isinstance(resolved, list):
        return any(describes_python_function(item) for item in resolved)
    return isinstance(resolved, str) and resolved.startswith(DESCRIPTION_PREFIX)


def _read_components(value: object, kind: str, size: int, key: str) -> tuple[_Component, ...]:
    """Read a list of exactly `size` components. Conversions of units are noted under `key`."""
    if isinstance(value, str):
        refuse_unsaved_function(value)
    read_list = list_of(lambda item: _read_component(item, kind, key), size)
    return read_list(value)


def _read_component(value: object, kind: str, key: str) -> _Component:
    """Read a number, a quantity, a formula, a Python function or the word "free"."""
    if callable(value):
        return _Component(value, number(0.0))
    if isinstance(value, str):
        if value.strip().lower() == "free":
            return _Component("free", number(0.0))
        refuse_unsaved_function(value)
    tree = read_formula(value, kind, key)
    if not tree.variables:
        return _Component(tree.value, tree)
    single_spaced = " ".join(str(value).split())
    return _Component(single_spaced, tree)
