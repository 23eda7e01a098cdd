"""A complex sparse matrix as two real ones, since PETSc is built with real scalars."""

from collections.abc import Callable, Sequence
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Complexes, Floats
from mellg.system.algebra.matrices import MatrixProduct, merge_blocks


def apply_to_parts(real_map: Callable[[Floats], Floats], y: Complexes) -> Complexes:
    """Apply a real linear map to the real and the imaginary part of y, if it has one."""
    if np.isrealobj(y):
        return real_map(y.real)
    return real_map(y.real) + 1j * real_map(y.imag)


def _combination(terms: Sequence[tuple[float, PETSc.Mat | None]]) -> PETSc.Mat | None:
    """Return Σ factor·matrix as a new matrix, or None if every term is zero or None."""
    result = None
    for factor, matrix in terms:
        if matrix is None or not factor:
            continue
        if result is None:
            result = matrix.copy()
            result.scale(factor)
        else:
            result.axpy(factor, matrix, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
    return result


def _zero_like(matrix: PETSc.Mat) -> PETSc.Mat:
    zero = PETSc.Mat().createAIJ(matrix.sizes, matrix.block_sizes, nnz=0, comm=matrix.comm)
    zero.assemble()
    return zero


class ComplexMatrix:
    """The matrix real + i·imag, where `imag` is None for a real one. It is never changed."""

    def __init__(self, real: PETSc.Mat, imag: PETSc.Mat | None = None) -> None:
        self.real = real
        self.imag = imag

    @staticmethod
    def combination(terms: Sequence[tuple[complex, ComplexMatrix]]) -> ComplexMatrix:
        """Return Σ factor·matrix."""
        real_terms = []
        imaginary_terms = []
        for factor, matrix in terms:
            real_terms += [(factor.real, matrix.real), (-factor.imag, matrix.imag)]
            imaginary_terms += [(factor.imag, matrix.real), (factor.real, matrix.imag)]
        real = _combination(real_terms)
        if real is None:
            real = _zero_like(terms[0][1].real)
        return ComplexMatrix(real, _combination(imaginary_terms))

    @staticmethod
    def sum(matrices: Sequence[ComplexMatrix | None]) -> ComplexMatrix | None:
        """Return the sum, in which None stands for zero. A single matrix is not copied."""
        present = [matrix for matrix in matrices if matrix is not None]
        if len(present) > 1:
            return ComplexMatrix.combination([(1, matrix) for matrix in present])
        return next(iter(present), None)

    @staticmethod
    def from_blocks(blocks: Sequence[Sequence[ComplexMatrix]]) -> ComplexMatrix:
        """Return one matrix for a table of blocks. Each rank holds its rows of each in turn."""
        if len(blocks) == 1 and len(blocks[0]) == 1:
            return blocks[0][0]
        real = merge_blocks([[block.real for block in row] for row in blocks])
        if all(block.imag is None for row in blocks for block in row):
            return ComplexMatrix(real)
        imag = merge_blocks([[block._imag_or_zero() for block in row] for row in blocks])
        return ComplexMatrix(real, imag)

    def _imag_or_zero(self) -> PETSc.Mat:
        if self.imag is None:
            return _zero_like(self.real)
        return self.imag

    def _parts(self) -> list[tuple[complex, PETSc.Mat]]:
        """Return the real matrices that make up this one, each with its factor 1 or i."""
        if self.imag is None:
            return [(1, self.real)]
        return [(1, self.real), (1j, self.imag)]

    def adjoint(self) -> ComplexMatrix:
        """Return the conjugate transpose."""
        real = self.real.transpose(PETSc.Mat())
        if self.imag is None:
            return ComplexMatrix(real)
        imag = self.imag.transpose(PETSc.Mat())
        imag.scale(-1.0)
        return ComplexMatrix(real, imag)

    def __matmul__(self, other: ComplexMatrix) -> ComplexMatrix:
        terms = [
            (left_factor * right_factor, ComplexMatrix(left.matMult(right)))
            for left_factor, left in self._parts()
            for right_factor, right in other._parts()
        ]
        if len(terms) == 1:
            return terms[0][1]
        return ComplexMatrix.combination(terms)

    def projected(self, T: ComplexMatrix) -> ComplexMatrix:
        """Return the Galerkin projection TᴴAT of this matrix A."""
        if T.imag is not None:
            return T.adjoint() @ (self @ T)
        return ComplexMatrix(*(part.ptap(T.real) for _, part in self._parts()))

    def as_real(self) -> PETSc.Mat:
        """Return the real matrix that acts on a rank's real parts followed by its imaginary ones.

        A real matrix is returned as it is.
        """
        if self.imag is None:
            return self.real
        negated = _combination([(-1.0, self.imag)])
        return merge_blocks([[self.real, negated], [self.imag, self.real]])

    @cached_property
    def _products(self) -> list[MatrixProduct]:
        return [MatrixProduct(part) for _, part in self._parts()]

    def __call__(self, y: Complexes) -> Complexes:
        """Return this rank's part of the product with a vector, as a flat array."""
        result = apply_to_parts(self._products[0], y)
        if self.imag is None:
            return result
        return result + 1j * apply_to_parts(self._products[1], y)
