"""m and u as DOLFINx functions in SI, kept in step with the solver's own arrays."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.mesh.distributed.spaces import Space, assign
from mellg.runtime.parallel import global_max
from mellg.simulation.engine import Engine


class Views:
    """The DOLFINx functions through which users of a `Simulation` read and edit m and u.

    u is interpolated to degree 1, unless `show_quadratic` keeps the solver's own space.
    """

    def __init__(self, engine: Engine, show_quadratic: bool) -> None:
        self._engine = engine
        self._show_quadratic = show_quadratic
        self._functions: dict[str, fem.Function] = {}

    def _spaces(self, name: str) -> tuple[Space, Space]:
        """Return the space in which "m" or "u" is solved for, and the one in which it is shown."""
        model = self._engine.model
        if name == "u":
            return model.body, model.body if self._show_quadratic else model.vertices
        if model.magnet is None:
            raise InputError("material", "no material has Ms, so there is no m")
        return model.magnet, model.magnet

    def _function_values(self, name: str) -> Floats:
        """Return "m" or "u" in SI at the nodes of its `Function`, as an (N, 3) array.

        N is zero if the field is not solved for. "m" without a magnet raises InputError.
        """
        solved, shown = self._spaces(name)
        field = self._engine.system.layout.fields.get(name)
        if field is None:
            return np.zeros((0, 3))
        values = self._engine.state[name] * field.unit
        if solved is shown:
            return values
        return shown.interpolate(values, solved)

    def _edits_to_solver_values(self, name: str, before: Floats, after: Floats) -> Floats:
        """Return the scaled field, given its `Function`'s values in SI before and after an edit.

        If a quadratic u is exposed at degree 1, it becomes linear on each edge with an edited end.
        The other edges keep their midpoint values.
        """
        solved, shown = self._spaces(name)
        unit = self._engine.system.layout.fields[name].unit
        if solved is shown:
            return after / unit
        # An edge keeps its curvature only if both of its ends were left alone.
        is_touched = solved.interpolate((after != before).astype(float), shown) > 0
        edited = solved.interpolate(after / unit, shown)
        return np.where(is_touched, edited, self._engine.state[name])

    def function(self, name: str) -> fem.Function:
        """Return the function that shows "m" or "u". It is the same object each time."""
        if name not in self._functions:
            _, shown = self._spaces(name)
            self._functions[name] = shown.function(self._function_values(name), name)
        return self._functions[name]

    @contextmanager
    def synchronised(self) -> Iterator[Engine]:
        """Take over what the user wrote into the functions, and show them the state afterwards."""
        edits = {}
        for name, function in self._functions.items():
            before = self._function_values(name)
            after = function.x.array[: before.size].reshape(before.shape)
            if global_max(self._engine.comm, not np.array_equal(before, after)):
                edits[name] = self._edits_to_solver_values(name, before, after)
        if edits:
            self._engine.edit(edits)
        try:
            yield self._engine
        finally:
            self.follow(self._engine)

    def follow(self, engine: Engine) -> None:
        """Show the state of this engine, which has the same mesh."""
        self._engine = engine
        for name, function in self._functions.items():
            assign(function, self._function_values(name))
