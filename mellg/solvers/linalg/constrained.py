"""A symmetric system in which some unknowns are held at zero, and some move only together."""

from collections.abc import Callable, Sequence
from typing import Protocol

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Floats, Ints
from mellg.runtime.parallel import global_sum
from mellg.system.algebra.matrices import MatrixProduct


class LinearSolver(Protocol):
    """Solves with one matrix, and says how it did so last."""

    method: str
    iterations: int

    def solve(self, b: Floats) -> Floats: ...


class ConstrainedSolver:
    """Solves Ax = b with the `fixed` entries at zero, and one unknown for each of the `groups`.

    A group as an unknown would put a dense row into the matrix. So the groups are held at zero too,
    and then found from their Schur complement, for which each costs one solve in the set-up.

    `make_inner(matrix, held)` takes the matrix over, and returns the solver for the problem with
    all those entries held. That may leave out the entries from `inner_size` on, which are all held.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        make_inner: Callable[[PETSc.Mat, Ints], LinearSolver],
        fixed: Ints,
        groups: Sequence[Ints] = (),
        inner_size: int | None = None,
    ) -> None:
        self._comm = matrix.comm.tompi4py()
        self._held = np.concatenate([fixed, *groups])
        self._inner_entries = slice(inner_size)
        # Each group's response to a unit value of its own, while the other groups stay at zero.
        self._unit_responses = np.zeros((len(groups), matrix.getLocalSize()[0]))
        for response, entries in zip(self._unit_responses, groups, strict=True):
            response[entries] = 1
        forces = _products(matrix, self._unit_responses)
        self.inner = make_inner(matrix, self._held)
        for response, force in zip(self._unit_responses, forces, strict=True):
            response -= self._solve_with_groups_held(force)
        schur_complement = global_sum(self._comm, forces @ self._unit_responses.T)
        self._compliance = _pseudo_inverse(schur_complement)

    def _solve_with_groups_held(self, b: Floats) -> Floats:
        """Return the solution with the fixed entries and all groups at zero."""
        x = b.copy()
        x[self._held] = 0
        x[self._inner_entries] = self.inner.solve(x[self._inner_entries])
        x[self._held] = 0
        return x

    def solve(self, b: Floats) -> Floats:
        """Return the solution for a flat right side."""
        x = self._solve_with_groups_held(b)
        if len(self._unit_responses):
            values = self._compliance @ global_sum(self._comm, self._unit_responses @ b)
            x += values @ self._unit_responses
        return x


def _products(matrix: PETSc.Mat, vectors: Floats) -> Floats:
    """Return the matrix times each row of `vectors`."""
    product = MatrixProduct(matrix)
    return np.reshape([product(vector) for vector in vectors], vectors.shape)


def _pseudo_inverse(matrix: Floats) -> Floats:
    """Invert a small matrix whose rows have unlike units. An empty row gets zero."""
    if not len(matrix):
        return matrix
    diagonal = np.abs(np.diag(matrix))
    scaling = np.where(diagonal > 0, diagonal, 1) ** -0.5
    both = np.outer(scaling, scaling)
    return np.linalg.pinv(matrix * both, 1e-14) * both
