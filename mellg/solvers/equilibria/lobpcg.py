"""LOBPCG: the lowest eigenpairs of a Hessian that is known only by its products."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mellg.arrays import Floats
from mellg.runtime.parallel import Comm, global_sum


@dataclass(frozen=True)
class Eigenpairs:
    """Approximate solutions of H x = value · weights · x, lowest first."""

    values: Floats
    vectors: Floats
    """Orthonormal in the weights, of shape (pairs, nodes, components)."""
    residuals: Floats
    errors: Floats
    """The norms of the residuals, in the unit of the values."""


def _ritz_pairs(stiffness: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues, lowest first, and the eigenvectors of a small generalised problem.

    The basis of the two matrices may be nearly dependent.
    """
    scale = 1 / np.sqrt(np.maximum(np.diag(mass), 1e-300))
    sizes, axes = np.linalg.eigh(mass * np.outer(scale, scale))
    independent = sizes > 1e-10
    basis = scale[:, None] * axes[:, independent] / np.sqrt(sizes[independent])
    values, vectors = np.linalg.eigh(basis.T @ (stiffness + stiffness.T) @ basis / 2)
    return values, basis @ vectors


def lobpcg(
    comm: Comm,
    hessian: Callable[[Floats], Floats],
    weights: Floats,
    precondition: Callable[[Floats], Floats],
    start: Floats,
) -> Iterator[Eigenpairs]:
    """Yield ever better eigenpairs, one for each vector in `start`, until the caller stops."""

    def products(a: Floats, b: Floats) -> Floats:
        return global_sum(comm, np.tensordot(a, b, ([1, 2], [1, 2])))

    count = len(start)
    basis = start
    images = np.array([hessian(vector) for vector in start])
    while True:
        values, coefficients = _ritz_pairs(
            products(basis, images), products(basis, weights * basis)
        )
        values = values[:count]
        coefficients = coefficients[:, :count].T
        vectors = np.tensordot(coefficients, basis, 1)
        vector_images = np.tensordot(coefficients, images, 1)
        residuals = vector_images - values[:, None, None] * weights * vectors
        errors = np.sqrt(np.diag(products(residuals, residuals / weights)))
        yield Eigenpairs(values, vectors, residuals, errors)

        # The next basis: the vectors, their preconditioned residuals, and their last changes.
        searches = [precondition(residual) for residual in residuals]
        changes = np.tensordot(coefficients[:, count:], basis[count:], 1)
        change_images = np.tensordot(coefficients[:, count:], images[count:], 1)
        basis = np.concatenate([vectors, searches, changes])
        images = np.concatenate([vector_images, [hessian(z) for z in searches], change_images])
