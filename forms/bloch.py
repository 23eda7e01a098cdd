"""Any bilinear form, for fields that are a periodic envelope times an exponential."""

import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrands
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal


def _differentiated_argument(node: Expr) -> ufl.Argument | None:
    """Return the test or trial function of which `node` is a gradient of any order, if it is."""
    if not isinstance(node, ufl.classes.Grad):
        return None
    while isinstance(node, ufl.classes.Grad):
        node = node.ufl_operands[0]
    if isinstance(node, ufl.Argument):
        return node
    return None


def _shifted_gradient(node: Expr, exponent: Expr) -> Expr:
    """Replace each of the nested gradients at the top of `node` by ∇ + exponent."""
    if not isinstance(node, ufl.classes.Grad):
        return node
    operand = _shifted_gradient(node.ufl_operands[0], exponent)
    indices = ufl.indices(len(operand.ufl_shape) + 1)
    component = operand
    if operand.ufl_shape:
        component = operand[indices[:-1]]
    return ufl.grad(operand) + ufl.as_tensor(component * exponent[indices[-1]], indices)


def _with_estimated_degree(integral: ufl.Integral) -> ufl.Integral:
    """Drop a fixed quadrature degree, which is too low once gradients have become values."""
    if "quadrature_rule" in integral.metadata():
        return integral
    return integral.reconstruct(metadata={})


def envelope_form(form: ufl.Form, test_exponent: Expr, trial_exponent: Expr) -> ufl.Form | None:
    """Return the form of test·exp(test_exponent·x) and trial·exp(trial_exponent·x).

    The two exponentials are divided out. A Bloch wave has the exponents ik and −ik. The result is
    None if the form takes no gradient of either function, since it is then unchanged.
    """
    form = expand_derivatives(form)
    exponents = (test_exponent, trial_exponent)
    replacements = {}
    for integral in form.integrals():
        for node in unique_pre_traversal(integral.integrand()):
            argument = _differentiated_argument(node)
            if argument is not None:
                replacements[node] = _shifted_gradient(node, exponents[argument.number()])
    if not replacements:
        return None
    form = map_integrands(lambda integrand: ufl.replace(integrand, replacements), form)
    return ufl.Form([_with_estimated_degree(integral) for integral in form.integrals()])
