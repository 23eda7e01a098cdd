"""A complex sparse matrix as two real ones, since PETSc is real."""

from collections.abc import Callable, Sequence
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Complexes, Floats


def both_parts(real_map: Callable[[Floats], Floats], y: Complexes) -> Complexes:
    """A real linear map, of a vector that may be complex."""
    if np.isrealobj(y):
        return real_map(y.real)
    return real_map(y.real) + 1j * real_map(y.imag)


def _sum(terms: Sequence[tuple[float, PETSc.Mat | None]]) -> PETSc.Mat | None:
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


def _nested(blocks: Sequence[Sequence[PETSc.Mat | None]]) -> PETSc.Mat:
    """One matrix, in which each rank holds its rows of each block in turn."""
    comm = next(block for row in blocks for block in row if block is not None).comm
    return PETSc.Mat().createNest(blocks, comm=comm).convert("aij", PETSc.Mat())


def _empty(like: PETSc.Mat) -> PETSc.Mat:
    matrix = PETSc.Mat().createAIJ(like.sizes, like.block_sizes, nnz=0, comm=like.comm)
    matrix.assemble()
    return matrix


class ComplexMatrix:
    """A real matrix has no `imag`. Calling it multiplies a vector of this rank's components."""

    def __init__(self, real: PETSc.Mat, imag: PETSc.Mat | None = None) -> None:
        self.real, self.imag = real, imag

    @staticmethod
    def sum(terms: Sequence[tuple[complex, ComplexMatrix]]) -> ComplexMatrix:
        real = _sum([t for c, a in terms for t in ((c.real, a.real), (-c.imag, a.imag))])
        imag = _sum([t for c, a in terms for t in ((c.imag, a.real), (c.real, a.imag))])
        return ComplexMatrix(_empty(terms[0][1].real) if real is None else real, imag)

    @staticmethod
    def of_blocks(blocks: Sequence[Sequence[ComplexMatrix | None]]) -> ComplexMatrix:
        real = _nested([[block and block.real for block in row] for row in blocks])
        if all(block is None or block.imag is None for row in blocks for block in row):
            return ComplexMatrix(real)
        return ComplexMatrix(real, _nested([[b and b._imag for b in row] for row in blocks]))

    @property
    def _imag(self) -> PETSc.Mat:
        return _empty(self.real) if self.imag is None else self.imag

    def adjoint(self) -> ComplexMatrix:
        imag = None if self.imag is None else self.imag.transpose(PETSc.Mat())
        return ComplexMatrix(self.real.transpose(PETSc.Mat()), _sum([(-1.0, imag)]))

    def __matmul__(self, other: ComplexMatrix) -> ComplexMatrix:
        terms: list[tuple[complex, ComplexMatrix]] = [
            (a * b, ComplexMatrix(left.matMult(right)))
            for a, left in ((1, self.real), (1j, self.imag))
            for b, right in ((1, other.real), (1j, other.imag))
            if left is not None and right is not None
        ]
        return terms[0][1] if len(terms) == 1 else ComplexMatrix.sum(terms)

    def between(self, T: ComplexMatrix) -> ComplexMatrix:
        """TᴴAT."""
        if T.imag is not None:
            return T.adjoint() @ (self @ T)
        return ComplexMatrix(
            self.real.ptap(T.real), None if self.imag is None else self.imag.ptap(T.real)
        )

    def as_real(self) -> PETSc.Mat:
        """The matrix that acts on a rank's real parts followed by its imaginary ones."""
        if self.imag is None:
            return self.real
        return _nested([[self.real, _sum([(-1.0, self.imag)])], [self.imag, self.real]])

    @cached_property
    def _vectors(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        return self.real.createVecs()

    def _times(self, matrix: PETSc.Mat, y: Complexes) -> Complexes:
        right, left = self._vectors

        def product(part: Floats) -> Floats:
            right.array_w[:] = part.ravel()
            matrix.mult(right, left)
            return left.array_r.copy()

        return both_parts(product, y)

    def __call__(self, y: Complexes) -> Complexes:
        result = self._times(self.real, y)
        return result if self.imag is None else result + 1j * self._times(self.imag, y)
