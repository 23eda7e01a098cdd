"""The largest eigenvalues of an operator, each as often as it is repeated."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI  # noqa: F401

import numpy as np
from slepc4py import SLEPc

from mellg.arrays import Complexes, Floats
from mellg.errors import RunError
from mellg.runtime.parallel import Comm, global_sum
from mellg.solvers.linalg.callbacks import ShellMatrix, guarded
from mellg.system.algebra.vectors import inner_products

_ROUGH_TOLERANCE = 1e-2
_MAX_RESTARTS = 300

type Operator = Callable[[Complexes, float], Complexes]
"""A linear map of a vector, which also takes the relative error that it is allowed."""


class InvariantSubspace:
    """A subspace that the operator maps to itself, grown by SLEPc's Krylov–Schur method.

    One Krylov search sees only one copy of a repeated eigenvalue for certain. So each search starts
    from a new vector, with what has been found deflated. Vectors have `size` entries on this rank.
    """

    def __init__(
        self, comm: Comm, operator: Operator, size: int, dtype: type, tolerance: float
    ) -> None:
        self._comm = comm
        self._operator = operator
        self._tolerance = tolerance
        self._basis: Complexes = np.zeros((0, size), dtype)  # orthonormal rows
        self._images = self._basis
        # PETSc is real, and sees a complex vector as one of twice the size.
        self._real_parts = 2 if dtype is complex else 1
        self._global_size = int(global_sum(comm, size))
        self._random = np.random.default_rng(comm.rank)

    @property
    def codimension(self) -> int:
        """The number of eigenvalues that have not been found."""
        return self._global_size - len(self._basis)

    def _deflate(self, vectors: Complexes, basis: Complexes) -> Complexes:
        """Return the vectors less their parts along an orthonormal basis."""
        return vectors - inner_products(self._comm, basis, vectors).T @ basis

    def _orthonormalise(self, vectors: Complexes, threshold: float) -> Complexes:
        """Return an orthonormal basis of the directions whose squared size exceeds a threshold."""
        sizes, combinations = np.linalg.eigh(inner_products(self._comm, vectors, vectors))
        kept = sizes > threshold
        return (combinations[:, kept] / np.sqrt(sizes[kept])).T @ vectors

    def _apply_operator(self, vectors: Complexes) -> Complexes:
        return np.reshape([self._operator(x, self._tolerance) for x in vectors], vectors.shape)

    def start_with(self, vectors: Complexes) -> None:
        """Take these vectors as found, if they do span an invariant subspace."""
        basis = self._orthonormalise(vectors.astype(self._basis.dtype), 0.0)
        images = self._apply_operator(basis)
        outside = self._deflate(images, basis)
        squared_outside = np.trace(inner_products(self._comm, outside, outside)).real
        squared_images = np.trace(inner_products(self._comm, images, images)).real
        if squared_outside <= (10 * self._tolerance) ** 2 * squared_images:
            self._basis = basis
            self._images = images

    @contextmanager
    def _search(self, count: int, tolerance: float) -> Iterator[SLEPc.EPS]:
        """Yield SLEPc's solver once it holds the `count` largest eigenvalues not yet found."""
        basis = self._basis
        count = min(count, self.codimension) * self._real_parts

        def deflated_operator(x: Floats) -> Floats:
            image = self._operator(self._deflate(x.view(basis.dtype), basis), tolerance)
            return self._deflate(image, basis).view(float)

        matrix = ShellMatrix(self._comm, basis.shape[1] * self._real_parts, deflated_operator)
        start = matrix.createVecRight()
        start.array_w[:] = self._random.standard_normal(start.local_size)
        solver = SLEPc.EPS().create(self._comm)
        solver.setOperators(matrix)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setDimensions(count, min(matrix.size[0], 2 * count + 10))
        solver.setTolerances(tolerance, _MAX_RESTARTS)
        solver.setInitialSpace(start)
        with guarded("eigenvalue", solver):
            solver.solve()
        if solver.getConverged() < count:
            raise RunError(
                f"only {solver.getConverged()} of {count} eigenvalues converged.\n"
                "  Ask for fewer modes, or for those near a frequency."
            )
        yield solver
        solver.destroy()

    def grow(self, count: int) -> float:
        """Add at least `count` of the largest eigenvalues left, and return the first one's size."""
        with self._search(count, self._tolerance) as solver:
            largest = abs(solver.getEigenvalue(0))
            found = np.array([vector.array_r for vector in solver.getInvariantSubspace()])
        # A complex direction is found twice: as x and as ix.
        new = self._orthonormalise(self._deflate(found.view(self._basis.dtype), self._basis), 0.1)
        self._basis = np.concatenate([self._basis, new])
        self._images = np.concatenate([self._images, self._apply_operator(new)])
        return float(largest)

    def bound_on_remaining(self) -> float:
        """Return a quick upper estimate of the size of the largest eigenvalue not yet found."""
        with self._search(1, _ROUGH_TOLERANCE) as solver:
            return float(abs(solver.getEigenvalue(0))) * (1 + 2 * _ROUGH_TOLERANCE)

    def eigenpairs(self) -> Iterator[tuple[complex, Complexes]]:
        """Yield each eigenvalue found, with the operator's image of its unit eigenvector."""
        values, vectors = np.linalg.eig(inner_products(self._comm, self._basis, self._images))
        for value, coefficients in zip(values, vectors.T, strict=True):
            yield complex(value), (coefficients @ self._images).astype(complex)
