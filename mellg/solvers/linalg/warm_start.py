"""A starting guess for each of a sequence of related linear systems."""

from collections.abc import Callable

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.runtime.parallel import Comm, total


class WarmStart:
    """The blend of the last few solutions whose right sides come closest to the new one.

    With `complex`, consecutive pairs count as complex numbers. For tangent vectors that lets the
    blend turn them, and as all spin waves turn the same way it gains a factor of a hundred.
    """

    def __init__(self, comm: Comm, size: int, depth: int, kind: type = float) -> None:
        self._comm, self._kind, self._shape = comm, kind, (depth, size)
        self.forget()
        # Successive right sides are nearly parallel. This keeps their Gram matrix regular.
        self._ridge = 1e-14 * np.eye(depth)

    def forget(self) -> None:
        """Pages that are never written take no memory."""
        self._count, depth = 0, self._shape[0]
        self._sides: Complexes = np.zeros(self._shape).view(self._kind)
        self._solutions: Complexes = np.zeros(self._shape).view(self._kind)
        self._gram: Complexes = np.zeros((depth, depth), self._kind)

    def solve(self, solver: Callable[[Floats, Floats], Floats], b: Floats) -> Floats:
        side: Complexes = b.ravel().view(self._kind)
        slot = self._count % len(self._gram)
        products = np.append(np.vecdot(self._sides, side), np.vdot(side, side))
        products = total(self._comm, products.view(float)).view(self._kind)
        norm = products[-1].real ** 0.5
        if not 0 < norm < np.inf:
            return solver(b, np.zeros_like(b))
        products = products[:-1] / norm
        amounts = np.linalg.solve(self._gram + self._ridge, products * norm)
        x = solver(b, (amounts @ self._solutions).view(float))
        products[slot] = 1
        self._gram[:, slot], self._gram[slot] = products, products.conj()
        np.multiply(side, 1 / norm, out=self._sides[slot])
        np.multiply(x.ravel().view(self._kind), 1 / norm, out=self._solutions[slot])
        self._count += 1
        return x
