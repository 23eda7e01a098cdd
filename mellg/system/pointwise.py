"""A UFL density and its derivatives, evaluated at a list of points that are no part of the mesh."""

from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from mellg.arrays import Floats
from mellg.runtime.jit import assemble_vector, compile_form


class PointwiseDensity:
    """The function density(unknowns, constants) of two vectors, at some points of this rank.

    `constants` has a row for each point, and `width` is the number of unknowns at a point. Each
    point is a cell of unit length in a private mesh, so that the form compiler does the work.
    """

    def __init__(
        self, density: Callable[[Expr, Expr], Expr], width: int, constants: Floats
    ) -> None:
        self._count = len(constants)
        cells = max(self._count, 1)
        self._mesh = dolfinx.mesh.create_interval(MPI.COMM_SELF, cells, [0.0, float(cells)])
        self._width = width
        self._unknowns = fem.Function(self._space((width,)))
        given = fem.Function(self._space(constants.shape[1:]))
        given.x.array[: constants.size] = constants.ravel()
        self._variable = ufl.variable(self._unknowns)
        self._density = density(self._variable, given)

    def _space(self, shape: tuple[int, ...]) -> fem.FunctionSpace:
        return fem.functionspace(self._mesh, ("DG", 0, shape))

    def _compile(self, expression: Expr) -> fem.Form:
        """Return the linear form whose vector holds the expression's value at each point."""
        test = ufl.TestFunction(self._space(expression.ufl_shape))
        return compile_form(ufl.inner(expression, test) * ufl.dx(domain=self._mesh))

    @cached_property
    def _value_form(self) -> fem.Form:
        return self._compile(self._density)

    @cached_property
    def _gradient_form(self) -> fem.Form:
        return self._compile(ufl.diff(self._density, self._variable))

    @cached_property
    def _hessian_form(self) -> fem.Form:
        return self._compile(ufl.diff(ufl.diff(self._density, self._variable), self._variable))

    def _evaluate(self, form: fem.Form, unknowns: Floats) -> Floats:
        self._unknowns.x.array[: unknowns.size] = unknowns.ravel()
        return assemble_vector([form])[: self._count]

    def values(self, unknowns: Floats) -> Floats:
        """Return the density at each point, given the unknowns as (points, width)."""
        return self._evaluate(self._value_form, unknowns)[:, 0]

    def gradients(self, unknowns: Floats) -> Floats:
        """Return the first derivatives by the unknowns, as (points, width)."""
        return self._evaluate(self._gradient_form, unknowns)

    def hessians(self, unknowns: Floats) -> Floats:
        """Return the second derivatives by the unknowns, as (points, width, width)."""
        shape = (self._count, self._width, self._width)
        return np.reshape(self._evaluate(self._hessian_form, unknowns), shape)
