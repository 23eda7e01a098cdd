"""Matrices with one entry for each pair of nodes, which act alike on each component of a field."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.core.expr import Expr

from mellg.arrays import Floats, Ints
from mellg.mesh.distributed.spaces import Halo, Space
from mellg.runtime.jit import assemble_vector, compile_form
from mellg.runtime.native import bind
from mellg.runtime.parallel import Comm

NODAL_LOOPS = Path(__file__).with_name("nodal.c")


class CsrRows(NamedTuple):
    """Rows of a sparse matrix with local column indices, as the compiled loops take them."""

    size: int
    starts: Ints
    columns: Ints
    entries: Floats


class NodalMatrix:
    """This rank's complete rows of the matrix of a scalar bilinear form.

    `halo` holds every node that those rows touch, and `rows.columns` count within it.
    """

    def __init__(self, form: ufl.Form) -> None:
        matrix = fem.assemble_matrix(compile_form(form))
        matrix.scatter_reverse()
        self.size = matrix.index_map(0).size_local
        starts = matrix.indptr[: self.size + 1].astype(np.int32)
        columns = matrix.indices[: starts[-1]].copy()
        self.rows = CsrRows(self.size, starts, columns, matrix.data[: starts[-1]].copy())
        self.column_map = matrix.index_map(1)
        self.global_columns = self.column_map.local_to_global(columns).astype(PETSc.IntType)
        self.halo = Halo(self.column_map)
        self._result = np.zeros((self.size, 3))
        self._multiply = bind(NODAL_LOOPS, "multiply", *self.rows, self.halo.all, self._result)
        self._laplace = bind(NODAL_LOOPS, "laplace", *self.rows, self.halo.all, self._result)

    def __call__(self, field: Floats) -> Floats:
        """Return the product with a field of shape (nodes, 3)."""
        self.halo.fill(field)
        self._multiply()
        return self._result.copy()

    def laplace(self, field: Floats) -> tuple[Floats, float]:
        """Return A·field and this rank's share of ½ field·A·field, for rows that sum to zero.

        Both come from differences between nodes, and so are exactly zero for a uniform field.
        """
        self.halo.fill(field)
        energy = self._laplace()
        return self._result.copy(), energy

    def diagonal(self) -> Floats:
        """Return the diagonal entry of each owned row."""
        row_of_entry = np.repeat(np.arange(self.size), np.diff(self.rows.starts))
        return self.rows.entries[self.rows.columns == row_of_entry]

    def overlapping_rows(self, comm: Comm) -> CsrRows:
        """Return the square submatrix of all the nodes in `halo`. Collective."""
        if comm.size == 1:
            return self.rows
        from scipy import sparse  # slow to import

        nodes = self.column_map.local_to_global(np.arange(len(self.halo.all), dtype=np.int32))
        chosen = PETSc.IS().createGeneral(np.sort(nodes).astype(PETSc.IntType), MPI.COMM_SELF)
        [submatrix] = self.to_petsc(comm).createSubMatrices(chosen)
        starts, columns, entries = submatrix.getValuesCSR()
        halo_order = np.argsort(np.argsort(nodes))
        rows = sparse.csr_array((entries, columns, starts), submatrix.size)
        rows = rows[halo_order][:, halo_order]
        return CsrRows(
            len(nodes), rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
        )

    def to_petsc(self, comm: Comm, added_diagonal: Floats | None = None) -> PETSc.Mat:
        """Return a PETSc copy of this matrix, plus a diagonal if one is given."""
        matrix = PETSc.Mat().createAIJ([(self.size, None)] * 2, comm=comm, nnz=1)
        starts = self.rows.starts.astype(PETSc.IntType)
        matrix.setPreallocationCSR((starts, self.global_columns, self.rows.entries))
        if added_diagonal is not None:
            vector = PETSc.Vec().createWithArray(
                added_diagonal.copy(), (self.size, None), comm=comm
            )
            matrix.setDiagonal(vector, PETSc.InsertMode.ADD_VALUES)
        return matrix


class WeightedProduct:
    """A scalar product such as ∫ ρ a b dx on a space, in its lumped and its consistent form.

    `integrand` takes the two scalar factors.
    """

    def __init__(
        self, space: Space, integrand: Callable[[Expr, Expr], Expr], measure: ufl.Measure
    ) -> None:
        self.space = space
        self._integrand = integrand
        self._measure = measure

    @cached_property
    def lumped(self) -> Floats:
        """The product of the constant 1 with each owned node's shape function."""
        one = fem.Constant(self.space.mesh, 1.0)
        form = self._integrand(one, ufl.TestFunction(self.space.scalars)) * self._measure
        return assemble_vector([compile_form(form)])[:, 0]

    @cached_property
    def consistent(self) -> NodalMatrix:
        """The products of all pairs of shape functions."""
        trial = ufl.TrialFunction(self.space.scalars)
        test = ufl.TestFunction(self.space.scalars)
        return NodalMatrix(self._integrand(trial, test) * self._measure)


def nodal_volumes(space: Space, density: fem.Function) -> Floats:
    """Return the integral of a density times each owned node's shape function."""
    return WeightedProduct(space, lambda a, b: density * a * b, space.dx()).lumped
