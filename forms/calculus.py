"""Operations on densities: variations, mass lumping, and the change from SI to a scaled mesh."""

from collections.abc import Callable

import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

type Density = Callable[[Expr], Expr]


def variation(density: Density, at: Expr, test: ufl.Argument) -> Expr:
    """Return the Gateaux derivative d/dε density(at + ε test) at ε = 0.

    For a quadratic density this is its symmetric bilinear form, applied to `at` and `test`.
    """
    field = ufl.Coefficient(test.ufl_function_space())
    derivative = expand_derivatives(ufl.derivative(density(field), field, test))
    return ufl.replace(derivative, {field: at})


def second_variation(density: Density, at: Expr, change: Expr, test: ufl.Argument) -> Expr:
    """Return the second Gateaux derivative of a density at `at`, along `change` and `test`."""
    trial = ufl.TrialFunction(test.ufl_function_space())
    bilinear = variation(lambda field: variation(density, field, test), at, trial)
    return ufl.replace(bilinear, {trial: change})


def lumped(measure: ufl.Measure) -> ufl.Measure:
    """Return the measure with the vertex rule, which gives the lumped product (·,·)_h."""
    return measure(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})


def _order_of_gradient(node: Expr) -> int:
    """Count the gradients that are nested at the top of an expression."""
    order = 0
    while isinstance(node, ufl.classes.Grad):
        node = node.ufl_operands[0]
        order += 1
    return order


def in_metres(density: Expr, unit: float | Expr) -> Expr:
    """Read the gradients and coordinates in `density` as SI, on a mesh with this unit of length."""
    density = expand_derivatives(density)
    replacements = {}
    for node in unique_pre_traversal(density):
        if isinstance(node, ufl.classes.Grad):
            replacements[node] = node / unit ** _order_of_gradient(node)
        elif isinstance(node, ufl.SpatialCoordinate):
            replacements[node] = node * unit
    return ufl.replace(density, replacements)
