"""LOBPCG: the lowest eigenpairs of a Hessian that is known only by its products."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mellg.arrays import Floats
from mellg.runtime.parallel import Comm, total


@dataclass(frozen=True)
class Eigenpairs:
    """Of H x = value · weights · x, lowest first."""

    values: Floats
    vectors: Floats  # orthonormal in the weights
    residuals: Floats
    errors: Floats  # the residuals' norms, in the unit of the values


def _ritz_pairs(stiffness: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """The eigenpairs, lowest first, of two small matrices whose basis may be nearly dependent."""
    scale = 1 / np.sqrt(np.maximum(np.diag(mass), 1e-300))
    sizes, axes = np.linalg.eigh(mass * np.outer(scale, scale))
    good = sizes > 1e-10
    basis = scale[:, None] * axes[:, good] / np.sqrt(sizes[good])
    values, vectors = np.linalg.eigh(basis.T @ (stiffness + stiffness.T) @ basis / 2)
    return values, basis @ vectors


def lobpcg(
    comm: Comm,
    hessian: Callable[[Floats], Floats],
    weights: Floats,
    precondition: Callable[[Floats], Floats],
    start: Floats,
) -> Iterator[Eigenpairs]:
    """Ever better pairs, one for each vector in `start`. The caller decides when to stop."""

    def products(a: Floats, b: Floats) -> Floats:
        return total(comm, np.tensordot(a, b, ([1, 2], [1, 2])))

    count, basis, images = len(start), start, np.array([hessian(z) for z in start])
    while True:
        values, mixes = _ritz_pairs(products(basis, images), products(basis, weights * basis))
        values, mixes = values[:count], mixes[:, :count].T
        x, image = np.tensordot(mixes, basis, 1), np.tensordot(mixes, images, 1)
        residuals = image - values[:, None, None] * weights * x
        errors = np.sqrt(np.diag(products(residuals, residuals / weights)))
        yield Eigenpairs(values, x, residuals, errors)
        search = [precondition(residual) for residual in residuals]
        # The last change of x gives the other directions.
        kept = [np.tensordot(mixes[:, count:], a[count:], 1) for a in (basis, images)]
        basis = np.concatenate([x, search, kept[0]])
        images = np.concatenate([image, [hessian(z) for z in search], kept[1]])
