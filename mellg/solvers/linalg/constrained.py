"""A symmetric system in which some unknowns are held at zero, and some move only together."""

from collections.abc import Callable, Sequence

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Complexes, Floats, Ints
from mellg.runtime.parallel import largest, total
from mellg.solvers.linalg.complex import ComplexMatrix
from mellg.solvers.linalg.symmetric import SymmetricSolver, hold_rows


class ConstrainedSolver:
    """Takes the matrix over. `tied` are groups among the `held` rows that share one free value.

    A group as an unknown would put a dense row into the matrix. So it is held, and its response
    to a unit value, found once, is added to each solution in the right amount.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        make: Callable[[PETSc.Mat], SymmetricSolver],
        held: Ints,
        tied: Sequence[Ints] = (),
        negative: int = 0,
    ) -> None:
        self._comm, self._held = matrix.comm.tompi4py(), held
        unit, image = matrix.createVecs()
        self._shapes, pulls = np.zeros((2, len(tied), unit.local_size))
        for shape, pull, rows in zip(self._shapes, pulls, tied, strict=True):
            shape[rows] = 1
            unit.array_w[:] = shape
            matrix.mult(unit, image)
            pull[:] = image.array_r
        self.inner = make(hold_rows(matrix, held, negative))
        for shape, pull in zip(self._shapes, pulls, strict=True):
            shape -= self._with_all_held(pull)
        stiffness = total(self._comm, pulls @ self._shapes.T)
        # A conductor that touches no dielectric has no capacitance, and keeps its potential.
        self._compliance = np.linalg.pinv(stiffness, 1e-14) if len(tied) else stiffness

    def _with_all_held(self, b: Floats) -> Floats:
        b = b.copy()
        b.ravel()[self._held] = 0
        x = self.inner.solve(b)
        x.ravel()[self._held] = 0
        return x

    def solve(self, b: Floats) -> Floats:
        x = self._with_all_held(b)
        if len(self._shapes):
            values = self._compliance @ total(self._comm, self._shapes @ b.ravel())
            x += (values @ self._shapes).reshape(x.shape)
        return x


def tying_matrix(
    like: PETSc.Mat, free: Floats, tied: Sequence[tuple[Ints, Complexes]]
) -> tuple[ComplexMatrix, Floats]:
    """T, with which TᴴAT has each group's value in one of its rows; and the rows that then count.

    `free` is one in the rows that are unknowns by themselves. A group has rows and their factors.
    """
    comm, (first, last) = like.comm.tompi4py(), like.getOwnershipRange()
    columns, weights, counted = np.arange(first, last), free.astype(complex), free.copy()
    for rows, factors in tied:
        leader = int(largest(comm, (first + rows).max(initial=-1)))
        columns[rows], weights[rows] = leader, factors
        counted[rows] = first + rows == leader
    pattern = np.arange(last - first + 1, dtype=PETSc.IntType), columns.astype(PETSc.IntType)
    parts = [weights.real, weights.imag][: 1 + int(largest(comm, weights.imag.any()))]
    matrices = (
        PETSc.Mat().createAIJ(like.sizes, csr=(*pattern, p.copy()), comm=comm) for p in parts
    )
    return ComplexMatrix(*matrices), counted
