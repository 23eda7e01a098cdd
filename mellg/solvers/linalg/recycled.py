"""A Krylov method that recycles its search space from one right-hand side to the next."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from mellg.arrays import Complexes
from mellg.runtime.parallel import Comm, global_max, global_sum, stop_point
from mellg.solvers.linalg.krylov import NotConverged

type Map = Callable[[Complexes], Complexes]

_MEMORY_BUDGET = 2**30  # bytes on a rank, for the search directions and their images
_MIN_DIRECTIONS = 100
_MAX_DIRECTIONS = 6000
_MAX_ITERATIONS = 30_000
_STAGNATION = 0.9  # ratio of successive residual norms, above which the iteration stagnates
_CANCELLATION = 10  # drop in a vector's norm, beyond which Gram–Schmidt needs a second pass
_BREAKDOWN = 1e-14  # relative norm of an orthogonalised image, below which it is only rounding


class RecycledGCR:
    """A generalised conjugate residual method (GCR) that keeps its directions between solves.

    It serves matrices so indefinite that restarted GMRES never converges. All solves together take
    at most about as many iterations as the rank of the preconditioner's error.

    The search directions Z satisfy A Z = Q R, with orthonormal images Q and an upper triangular R.
    The residual is then least for x = Z R⁻¹ Qᴴ b.

    `matrix` and `preconditioner` map this rank's `size` entries of a vector, whose `dtype` is float
    or complex. `name` is for messages. `iterations` counts those of the latest solve.
    """

    def __init__(
        self, comm: Comm, matrix: Map, preconditioner: Map, size: int, dtype: type, name: str
    ) -> None:
        self._comm = comm
        self._matrix = matrix
        self._preconditioner = preconditioner
        self._name = name
        self.iterations = 0

        bytes_per_direction = 2 * np.dtype(dtype).itemsize * global_max(comm, max(size, 1))
        affordable = _MEMORY_BUDGET // bytes_per_direction
        self._capacity = int(np.clip(affordable, _MIN_DIRECTIONS, _MAX_DIRECTIONS))
        self._count = 0
        # Z, Q and R are stored transposed, so that the unused rows are never written and take no
        # memory.
        self._directions: Complexes = np.zeros((self._capacity, size), dtype)
        self._images: Complexes = np.zeros((self._capacity, size), dtype)
        self._triangle: Complexes = np.zeros((self._capacity, self._capacity), dtype)

    def solve(
        self, b: Complexes, tolerance: float, max_iterations: int = _MAX_ITERATIONS
    ) -> Complexes:
        """Return x with ‖b − A x‖ ≤ `tolerance` ‖b‖, within `max_iterations`.

        When the search space is full, its newer half is dropped.
        """
        residual = b.astype(self._images.dtype)
        target = tolerance * self._norm(residual)
        x = np.zeros_like(residual)
        coefficients = [self._orthogonalise(residual)]
        previous_norm = np.inf
        for iteration in range(max_iterations):
            self.iterations = iteration
            norm = self._norm(residual)
            if norm <= target:
                return x + self._preimage(coefficients)
            stop_point(self._comm)
            if norm > _STAGNATION * previous_norm:
                # The residual would give the same direction again, so take an Arnoldi step.
                seed = self._images[self._count - 1]
            else:
                seed = residual / norm
            if self._count == self._capacity:
                x = x + self._preimage(coefficients)
                self._count //= 2
                coefficients = [np.zeros(self._count, x.dtype)]
            self._add_direction(seed)
            coefficients.append(self._orthogonalise(residual, first=self._count - 1))
            previous_norm = norm
        raise NotConverged(
            f"the {self._name} solve did not converge in {max_iterations} iterations."
        )

    def _norm(self, x: Complexes) -> float:
        """Return the Euclidean norm of a distributed vector."""
        return float(np.sqrt(global_sum(self._comm, np.vdot(x, x).real)))

    def _orthogonalise(self, x: Complexes, first: int = 0) -> Complexes:
        """Subtract from x its components along the images from `first` on, and return them."""
        images = self._images[first : self._count]
        local = (images @ x.conj()).conj()  # spares a conjugated copy of the images
        components = global_sum(self._comm, local.view(float)).view(x.dtype)
        np.subtract(x, components @ images, out=x)
        return components

    def _add_direction(self, seed: Complexes) -> None:
        """Append the preconditioned `seed` to the directions Z, and extend Q and R to match."""
        direction = self._preconditioner(seed)
        image = np.array(self._matrix(direction))
        original_norm = self._norm(image)
        components = self._orthogonalise(image)
        norm = self._norm(image)
        if norm < original_norm / _CANCELLATION:
            components = components + self._orthogonalise(image)
            norm = self._norm(image)
        if not norm > _BREAKDOWN * original_norm:
            raise NotConverged(f"the {self._name} solve met a singular matrix.")
        new = self._count
        self._directions[new] = direction
        self._images[new] = image / norm
        self._triangle[new, : new + 1] = np.append(components, norm)
        self._count += 1

    def _preimage(self, coefficients: list[Complexes]) -> Complexes:
        """Return Z R⁻¹ c, which the matrix maps to Q c. The vector c comes in pieces."""
        count = self._count
        R = self._triangle[:count, :count].T
        weights = solve_triangular(R, np.concatenate(coefficients), check_finite=False)
        return weights @ self._directions[:count]
