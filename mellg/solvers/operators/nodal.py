"""Scalar matrices and weights, which act alike on each component of a field."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from mellg.arrays import Floats, Ints
from mellg.forms import problems
from mellg.mesh.spaces import Halo, Space
from mellg.runtime.jit import assemble_vector, compile_form
from mellg.runtime.native import bind
from mellg.runtime.parallel import Comm, largest

type Rows = tuple[int, Ints, Ints, Floats]  # their number and starts, then columns and entries

LOOPS = Path(__file__).with_name("nodal.c")
_ONES = np.ones(3)  # a product sums short rows several times faster than `sum` does


def lengths(field: Floats) -> Floats:
    return np.sqrt((field * field) @ _ONES)


def longest(comm: Comm, field: Floats) -> float:
    """The largest length at a node, over all ranks."""
    return float(largest(comm, lengths(field).max(initial=0)))


def normalised(field: Floats) -> Floats:
    return field / lengths(field)[:, None]


def tangential(m: Floats, field: Floats) -> Floats:
    return field - np.einsum("ij,ij->i", m, field)[:, None] * m


def random_directions(count: int, seed: int) -> Floats:
    return normalised(np.random.default_rng(seed).standard_normal((count, 3)))


class Weighted:
    """The scalar product (weight a, b) over a measure, exact or lumped."""

    def __init__(self, nodes: Space, weight: fem.Function, measure: ufl.Measure) -> None:
        self.space, self._weight, self._measure = nodes, weight, measure
        form = weight * ufl.TestFunction(nodes.scalars) * measure
        self.lumped: Floats = assemble_vector([compile_form(form)])[:, 0]

    def exact(self) -> NodalMatrix:
        a, b = ufl.TrialFunction(self.space.scalars), ufl.TestFunction(self.space.scalars)
        return NodalMatrix(problems.product(self._weight, a, b) * self._measure)


def stiffness_matrix(nodes: Space, weight: fem.Function) -> NodalMatrix:
    a, b = ufl.TrialFunction(nodes.scalars), ufl.TestFunction(nodes.scalars)
    return NodalMatrix(problems.stiffness(weight, a, b) * nodes.dx())


class NodalMatrix:
    """This rank's complete rows of a matrix. `halo` holds every node that they touch."""

    def __init__(self, form: ufl.Form) -> None:
        matrix = fem.assemble_matrix(compile_form(form))
        matrix.scatter_reverse()
        self.size = matrix.index_map(0).size_local
        self.start = matrix.indptr[: self.size + 1].astype(np.int32)
        self._entries = matrix.data[: self.start[-1]].copy()
        columns, column_map = matrix.indices[: self.start[-1]].copy(), matrix.index_map(1)
        self.columns = column_map.local_to_global(columns).astype(PETSc.IntType)
        self.column_map, self.halo = column_map, Halo(column_map)
        self.rows: Rows = (self.size, self.start, columns, self._entries)
        self._result = np.zeros((self.size, 3))
        self._multiply = bind(LOOPS, "multiply", *self.rows, self.halo.all, self._result)
        self._laplace = bind(LOOPS, "laplace", *self.rows, self.halo.all, self._result)

    def __call__(self, field: Floats) -> Floats:
        self.halo.fill(field)
        self._multiply()
        return self._result.copy()

    def laplace(self, field: Floats) -> tuple[Floats, float]:
        """For a stiffness matrix: the product, and this rank's share of the energy."""
        self.halo.fill(field)
        energy = self._laplace()
        return self._result.copy(), energy

    def diagonal(self) -> Floats:
        size, start, columns, entries = self.rows
        return entries[columns == np.repeat(np.arange(size), np.diff(start))]

    def overlapping(self, comm: Comm) -> Rows:
        """As `rows`, for all the nodes of `halo` and the links among them. Collective."""
        if comm.size == 1:
            return self.rows
        from scipy import sparse  # slow to import

        nodes = self.column_map.local_to_global(np.arange(len(self.halo.all), dtype=np.int32))
        chosen = PETSc.IS().createGeneral(np.sort(nodes).astype(PETSc.IntType), MPI.COMM_SELF)
        [part], order = self.petsc(comm).createSubMatrices(chosen), np.argsort(np.argsort(nodes))
        rows = sparse.csr_array(part.getValuesCSR()[::-1], part.size)[order][:, order]
        return len(nodes), rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data

    def on_components(self, comm: Comm, factors: Floats) -> PETSc.Mat:
        """The matrix for flattened fields, with a factor for each of their columns."""
        from scipy import sparse  # slow to import

        shape = (self.size, self.column_map.size_global)
        rows = sparse.csr_array((self._entries, self.columns, self.start), shape).sorted_indices()
        rows = sparse.kron(rows, sparse.csr_array(np.diag(factors)), format="csr")
        width = len(factors)
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        sizes = [(width * self.size, None)] * 2
        return PETSc.Mat().createAIJ(sizes, bsize=width, csr=csr, comm=comm)

    def petsc(self, comm: Comm, scale: float = 1.0, diagonal: Floats | None = None) -> PETSc.Mat:
        """`scale` times this matrix, plus a diagonal."""
        matrix = PETSc.Mat().createAIJ([(self.size, None)] * 2, comm=comm, nnz=1)
        matrix.setPreallocationCSR(
            (self.start.astype(PETSc.IntType), self.columns, scale * self._entries)
        )
        if diagonal is not None:
            vector = PETSc.Vec().createWithArray(diagonal.copy(), (self.size, None), comm=comm)
            matrix.setDiagonal(vector, PETSc.InsertMode.ADD_VALUES)
        return matrix


def without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    """A copy that stores only the entries that are not zero."""
    start, columns, values = matrix.getValuesCSR()
    kept = values != 0
    start = np.concatenate([[0], np.cumsum(kept)])[start].astype(PETSc.IntType)
    csr = (start, columns[kept], values[kept])
    return PETSc.Mat().createAIJ(matrix.sizes, matrix.block_sizes, csr=csr, comm=matrix.comm)


class Product:
    """A PETSc matrix as a function of arrays, with `width` columns in its result."""

    def __init__(self, matrix: PETSc.Mat, width: int = 3) -> None:
        self.matrix, self._width = matrix, width
        self._right, self._left = self.matrix.createVecs()

    def __call__(self, values: Floats) -> Floats:
        self._right.array_w[:] = values.ravel()
        self.matrix.mult(self._right, self._left)
        return self._left.array_r.reshape(-1, self._width).copy()

    def transposed(self, values: Floats, width: int = 3) -> Floats:
        self._left.array_w[:] = values.ravel()
        self.matrix.multTranspose(self._left, self._right)
        return self._right.array_r.reshape(-1, width).copy()
