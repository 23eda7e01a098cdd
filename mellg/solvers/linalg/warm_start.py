"""Initial guesses for a sequence of related linear systems."""

from collections.abc import Callable

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.runtime.parallel import Comm, global_sum

# Successive right-hand sides are nearly parallel, so their Gram matrix needs regularising.
_REGULARISATION = 1e-14


class WarmStart:
    """Guesses each solution from the last `depth` ones, for vectors of `size` entries on this rank.

    The guess is Σ cᵢ xᵢ, with the coefficients that minimise ‖b − Σ cᵢ bᵢ‖ over the earlier
    right-hand sides bᵢ and their solutions xᵢ.

    If `kind` is `complex`, consecutive pairs of entries count as complex numbers, so that the
    coefficients can also rotate the pairs. Where all pairs turn the same way, as in precession,
    the guess is then a hundred times closer.
    """

    def __init__(self, comm: Comm, size: int, depth: int, kind: type = float) -> None:
        self._comm = comm
        self._size = size
        self._depth = depth
        self._kind = kind
        self._regularisation = _REGULARISATION * np.eye(depth)
        self.forget()

    def forget(self) -> None:
        """Drop the earlier solutions and their memory: zeros take none until they are written."""
        shape = (self._depth, self._size)
        self._solve_count = 0
        # Each pair of a right-hand side and its solution is divided by the norm of the former.
        self._right_sides: Complexes = np.zeros(shape).view(self._kind)
        self._solutions: Complexes = np.zeros(shape).view(self._kind)
        self._gram: Complexes = np.zeros((self._depth, self._depth), self._kind)

    def solve(self, solver: Callable[[Floats, Floats], Floats], b: Floats) -> Floats:
        """Return `solver(b, guess)`, and remember it in place of the oldest solution."""
        right_side: Complexes = b.ravel().view(self._kind)
        # One reduction gives the products with the earlier right-hand sides, and with itself.
        local = np.append(np.vecdot(self._right_sides, right_side), np.vdot(right_side, right_side))
        products: Complexes = global_sum(self._comm, local.view(float)).view(self._kind)
        norm = products[-1].real ** 0.5
        if not 0 < norm < np.inf:
            return solver(b, np.zeros_like(b))

        cosines = products[:-1] / norm
        coefficients = np.linalg.solve(self._gram + self._regularisation, cosines * norm)
        guess = coefficients @ self._solutions
        x = solver(b, guess.view(float))

        oldest = self._solve_count % self._depth
        cosines[oldest] = 1
        self._gram[:, oldest] = cosines
        self._gram[oldest] = cosines.conj()
        np.multiply(right_side, 1 / norm, out=self._right_sides[oldest])
        np.multiply(x.ravel().view(self._kind), 1 / norm, out=self._solutions[oldest])
        self._solve_count += 1
        return x
