"""Terms that are integrals of UFL densities. Their forces and matrices are derivatives of those."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from mellg.arrays import Floats
from mellg.mesh.distributed.spaces import assign
from mellg.runtime.jit import assemble_vector, compile_form
from mellg.system.algebra.bilinear import ZERO_WAVE_VECTOR, BilinearForm
from mellg.system.algebra.complex import ComplexMatrix
from mellg.system.algebra.matrices import MatrixProduct, without_zeros
from mellg.system.layout import Layout, StorageBlock
from mellg.system.state import Configuration, Forces
from mellg.system.terms import Energy, RateForm, SplitOperator

_PIECEWISE = (ufl.classes.Condition, ufl.classes.Abs, ufl.classes.MinValue, ufl.classes.MaxValue)


class Symbols:
    """UFL functions that stand for the fields in a form: `symbols["u"]` is the field u, scaled."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.functions: dict[StorageBlock, fem.Function] = {}

    def function_of(self, block: StorageBlock) -> fem.Function:
        """Return the function that holds all the fields of a storage block."""
        if block not in self.functions:
            self.functions[block] = fem.Function(block.function_space)
        return self.functions[block]

    def __getitem__(self, name: str) -> Expr:
        block = self.layout.block_of(name)
        return block.select(self.function_of(block), name)

    def assign(self, m: Floats, x: Floats) -> None:
        """Give the functions these values. Collective."""
        for block, function in self.functions.items():
            assign(function, m if block is self.layout.m_block else block.view(x))


def _has_kink(form: ufl.Form, functions: set[fem.Function]) -> bool:
    """Say whether one of the functions stands in a condition, or under abs, min or max."""
    for integral in form.integrals():
        for node in unique_pre_traversal(integral.integrand()):
            if isinstance(node, _PIECEWISE) and functions.intersection(extract_coefficients(node)):
                return True
    return False


class Functional:
    """A sum of scalar UFL forms of some symbols, with its first and second derivatives.

    Each derivative is compiled when it is first needed, and evaluated at the symbols' values.
    """

    def __init__(self, symbols: Symbols, forms: Sequence[ufl.Form]) -> None:
        self.symbols = symbols
        self.layout = symbols.layout
        self._forms = forms
        self._entity_maps: list[Any] = []
        for space in dict.fromkeys(field.space for field in self.layout.fields.values()):
            self._entity_maps += space.entity_maps
        self.blocks = [block for block in symbols.functions if self._forms_with(block)]
        self.x_blocks = [block for block in self.blocks if block is not self.layout.m_block]
        self._gradients: dict[StorageBlock, list[fem.Form]] = {}
        self._hessians: dict[tuple[StorageBlock, StorageBlock], BilinearForm | None] = {}

    def _forms_with(self, block: StorageBlock) -> list[ufl.Form]:
        """Return the forms that contain a field of this storage block."""
        function = self.symbols.functions[block]
        return [form for form in self._forms if function in set(form.coefficients())]

    def compile(self, forms: Sequence[ufl.Form]) -> list[fem.Form]:
        """Compile forms whose fields may lie on different parts of the mesh."""
        return [compile_form(form, self._entity_maps) for form in forms]

    @cached_property
    def _compiled(self) -> list[fem.Form]:
        return self.compile(self._forms)

    def value(self) -> float:
        """Return this rank's share of the functional."""
        return sum(fem.assemble_scalar(form) for form in self._compiled)

    def gradient(self, block: StorageBlock) -> Floats:
        """Return the derivative by the fields of one storage block, of shape (nodes, width)."""
        if block not in self._gradients:
            function = self.symbols.functions[block]
            derivatives = [ufl.derivative(form, function) for form in self._forms_with(block)]
            self._gradients[block] = self.compile(derivatives)
        return assemble_vector(self._gradients[block])

    def gradient_in_x(self) -> Floats:
        """Return the derivative by the vector x."""
        parts = [self.layout.pack_block(block, self.gradient(block)) for block in self.x_blocks]
        return sum(parts[1:], parts[0])

    def hessian(self, rows: StorageBlock, columns: StorageBlock) -> BilinearForm | None:
        """Return the second derivative by two storage blocks, or None if it is zero."""
        if (rows, columns) not in self._hessians:
            self._hessians[rows, columns] = self._differentiate_twice(rows, columns)
        return self._hessians[rows, columns]

    def _differentiate_twice(
        self, rows: StorageBlock, columns: StorageBlock
    ) -> BilinearForm | None:
        if rows not in self.blocks or columns not in self.blocks:
            return None
        functions = self.symbols.functions
        test = ufl.TestFunction(rows.function_space)
        trial = ufl.TrialFunction(columns.function_space)
        derivatives = []
        for form in self._forms_with(rows):
            first = ufl.derivative(form, functions[rows], test)
            second = expand_derivatives(ufl.derivative(first, functions[columns], trial))
            if not second.empty():
                derivatives.append(second)
        if not derivatives:
            return None
        return BilinearForm(self.layout.comm, derivatives, self._entity_maps)

    def hessians(
        self, rows: Sequence[StorageBlock], columns: Sequence[StorageBlock]
    ) -> dict[tuple[StorageBlock, StorageBlock], BilinearForm]:
        """Return the second derivatives that are not zero, for each pair of storage blocks."""
        found = {(row, column): self.hessian(row, column) for row in rows for column in columns}
        return {pair: form for pair, form in found.items() if form is not None}

    def hessian_matrix(
        self, rows: Sequence[StorageBlock], columns: Sequence[StorageBlock], k: Floats
    ) -> ComplexMatrix | None:
        """Return the second derivatives at a wave vector as one new matrix, or None if zero."""
        matrices = {pair: form.matrix(k) for pair, form in self.hessians(rows, columns).items()}
        if not matrices:
            return None
        return self.layout.merge(rows, columns, matrices)

    def has_constant_hessian_in_x(self) -> bool:
        """Say whether the derivative by x is affine in x, with a matrix that no field changes."""
        # UFL drops the jump of the force at a kink, so the second derivative does not show it.
        functions_of_x = {self.symbols.functions[block] for block in self.x_blocks}
        if any(_has_kink(form, functions_of_x) for form in self._forms):
            return False
        fields = set(self.symbols.functions.values())
        hessians = self.hessians(self.x_blocks, self.x_blocks).values()
        forms = [form for hessian in hessians for form in hessian.forms]
        return all(fields.isdisjoint(form.coefficients()) for form in forms)


class LocalEnergy(Energy):
    """The energy that is the sum of these scalar UFL forms of the symbols, in scaled units.

    Time steps take it implicitly if it is a polynomial of degree two in x and does not depend on m.
    """

    def __init__(self, name: str, symbols: Symbols, forms: Sequence[ufl.Form]) -> None:
        self.name = name
        self.functional = Functional(symbols, forms)
        self._layout = symbols.layout
        self._m_blocks = [
            block for block in self.functional.blocks if block is self._layout.m_block
        ]
        self.depends_on_m = bool(self._m_blocks)
        self.depends_on_x = bool(self.functional.x_blocks)
        if self.depends_on_x and not self.depends_on_m and not self.implicit_in_x:
            self.implicit_in_x = self.functional.has_constant_hessian_in_x()

    def assign(self, at: Configuration) -> None:
        """Give the symbols the values of a configuration."""
        self.functional.symbols.assign(at.m, at.x)

    def forces(self, at: Configuration) -> Forces:
        self.assign(at)
        on_m = None
        on_x = None
        if self.depends_on_m:
            on_m = -self.functional.gradient(self._m_blocks[0])
        if self.depends_on_x:
            on_x = -self.functional.gradient_in_x()
        return Forces(on_m, on_x)

    def force_on_x(self, at: Configuration) -> Floats:
        self.assign(at)
        return -self.functional.gradient_in_x()

    def energy(self, at: Configuration, forces: Forces) -> float:
        if forces.energy is not None:
            return forces.energy
        self.assign(at)
        return self.functional.value()

    def stiffness_mm(self, at: Configuration, k: Floats) -> SplitOperator | None:
        self.assign(at)
        matrix = self.functional.hessian_matrix(self._m_blocks, self._m_blocks, k)
        if matrix is None:
            return None
        return SplitOperator(matrix)

    def stiffness_mx(self, at: Configuration, k: Floats) -> ComplexMatrix | None:
        self.assign(at)
        return self.functional.hessian_matrix(self._m_blocks, self._layout.x_blocks, k)

    def stiffness_xx(self, at: Configuration, k: Floats) -> ComplexMatrix | None:
        self.assign(at)
        return self.functional.hessian_matrix(self._layout.x_blocks, self._layout.x_blocks, k)

    @cached_property
    def _hessian_actions(self) -> tuple[Symbols, dict[StorageBlock, list[fem.Form]]]:
        """Symbols for a change of x, and the linear forms of ∂²E/∂x² times it, by block of rows."""
        change = Symbols(self._layout)
        blocks = self.functional.x_blocks
        actions: dict[StorageBlock, list[fem.Form]] = {}
        for (rows, columns), hessian in self.functional.hessians(blocks, blocks).items():
            forms = [ufl.action(form, change.function_of(columns)) for form in hessian.forms]
            actions.setdefault(rows, []).extend(self.functional.compile(forms))
        return change, actions

    def stiffness_xx_times(self, at: Configuration, change: Floats) -> Floats:
        symbols, actions = self._hessian_actions
        self.assign(at)
        symbols.assign(at.m, change)
        result = np.zeros_like(change)
        for block, forms in actions.items():
            block.view(result)[:] = assemble_vector(forms)
        return result


class QuadraticEnergyOfM(LocalEnergy):
    """A local energy ½ m·Hm, whose matrix H is assembled once."""

    def __init__(self, name: str, symbols: Symbols, forms: Sequence[ufl.Form]) -> None:
        super().__init__(name, symbols, forms)
        matrix = self.functional.hessian_matrix(self._m_blocks, self._m_blocks, ZERO_WAVE_VECTOR)
        assert matrix
        self._product = MatrixProduct(without_zeros(matrix.real))

    def forces(self, at: Configuration) -> Forces:
        return Forces(on_m=-self._product(at.m).reshape(-1, 3))

    def energy(self, at: Configuration, forces: Forces) -> float:
        assert forces.on_m is not None
        return -float(np.vdot(at.m, forces.on_m)) / 2

    def stiffness_mm(self, at: Configuration, k: Floats) -> SplitOperator | None:
        if k.any():
            return super().stiffness_mm(at, k)
        return SplitOperator(ComplexMatrix(self._product.matrix))


class LocalRateForm(RateForm):
    """A kinetic energy or a dissipation function that is the sum of these scalar UFL forms.

    In the forms, the symbols stand for the rates of the fields.
    """

    def __init__(self, rates: Symbols, forms: Sequence[ufl.Form]) -> None:
        self._functional = Functional(rates, forms)
        self.acts_on_m = not self._functional.x_blocks
        self._blocks = rates.layout.x_blocks
        if self.acts_on_m:
            self._blocks = self._functional.blocks
        elif rates.layout.m_block in self._functional.blocks:
            raise ValueError("a kinetic energy or a dissipation cannot contain both m and x")

    def _assemble(self, k: Floats) -> ComplexMatrix:
        matrix = self._functional.hessian_matrix(self._blocks, self._blocks, k)
        if matrix is None:
            raise ValueError("a kinetic energy or a dissipation must be quadratic in the rates")
        return matrix

    @cached_property
    def _product(self) -> MatrixProduct:
        return MatrixProduct(without_zeros(self._assemble(ZERO_WAVE_VECTOR).real))

    def matrix(self, k: Floats) -> ComplexMatrix:
        if k.any():
            hessians = self._functional.hessians(self._blocks, self._blocks).values()
            if any(hessian.depends_on(k) for hessian in hessians):
                return self._assemble(k)
        return ComplexMatrix(self._product.matrix)

    def times(self, rate: Floats) -> Floats:
        return self._product(rate).reshape(rate.shape)
