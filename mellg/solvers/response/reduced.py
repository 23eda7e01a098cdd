"""The driven problem projected on a few vectors, which then serve a whole band of frequencies."""

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.runtime.parallel import global_sum
from mellg.solvers.modes.shifted_inverse import ShiftedInverse
from mellg.solvers.response.driven import DrivenProblem, Readings
from mellg.system.algebra.vectors import inner_products

_PROBES = 4  # random vectors that estimate the size of an error
_DEPENDENT = 1e-10  # the share of a vector outside the basis, below which it adds nothing
_ROUGH_TOLERANCE = 1e-3  # an iterative solve only has to give a new direction
_ROUNDING = 20 * np.finfo(float).eps


class ReducedModel:
    """The Galerkin projection on a basis V, in which the power in equals the power lost.

    V is orthonormal in the energy, and grows up to `capacity` vectors by solves with one
    factorisation, at `shift`. A response is V times a vector of coefficients.
    """

    def __init__(self, problem: DrivenProblem, shift: complex, capacity: int) -> None:
        linear = problem.linear
        self.shift = shift
        self.size = 0
        self._problem = problem
        self._comm = linear.comm
        self._inverse = ShiftedInverse(linear, shift)
        self._weights = problem.energy_weights(abs(shift))
        self._basis = np.zeros((capacity, linear.size), complex)
        # Keeping KV spares a nonlocal term a second product.
        self._stiffness_times_basis = np.zeros((capacity, linear.size), complex)
        self._matrices = np.zeros((3, capacity, capacity), complex)  # K, C and M
        self._dissipation = np.zeros((len(linear.dissipation), capacity, capacity), complex)
        self._force = np.zeros(capacity, complex)
        self._readings: list[Complexes] = []

        # A residual's products with the probes give the size of the correction that it calls for.
        random = np.random.default_rng(self._comm.rank)
        loads = random.standard_normal((_PROBES, linear.size)) * self._weights**0.5 + 0j
        self._probes = np.array([self._inverse(load, _ROUGH_TOLERANCE) for load in loads])
        self._probes /= _PROBES**0.5
        self._probed_force = inner_products(self._comm, self._probes, problem.force)
        self._probed_matrices = np.zeros((3, capacity, _PROBES), complex)
        self._rounding_weights = np.sum(np.abs(self._probes) ** 2, axis=0) / linear.equilibration**4
        self._rounding_errors = np.zeros(capacity)

        self._extend(self._inverse(problem.force, _ROUGH_TOLERANCE))

    @property
    def spare_capacity(self) -> int:
        return len(self._basis) - self.size

    def _norm(self, y: Complexes) -> float:
        return float(global_sum(self._comm, self._weights @ np.abs(y) ** 2)) ** 0.5

    def _project(self, vectors: Complexes) -> Complexes:
        """Return Vᴴ times each of these vectors."""
        return inner_products(self._comm, vectors, self._basis[: self.size]).conj()

    def _extend(self, y: Complexes) -> bool:
        """Add the part of y outside the basis to it, and say whether there was any."""
        norm_before = self._norm(y)
        for _ in range(2):
            y = y - self.expand(self._project(self._weights * y))
        norm = self._norm(y)
        if not norm > _DEPENDENT * norm_before:
            return False
        self._append(y / norm)
        return True

    def _append(self, y: Complexes) -> None:
        """Append an orthonormal vector to the basis, and a row and a column to each matrix."""
        linear = self._problem.linear
        comm = self._comm
        new = self.size
        self.size += 1
        forces = np.array(
            [linear.stiffness_times(y), linear.damping_times(y), linear.mass_times(y)]
        )
        self._basis[new] = y
        self._stiffness_times_basis[new] = forces[0]

        columns = self._project(np.vstack([forces, linear.dissipative_forces(y)]))
        _, C_column, M_column = columns[:3]
        dissipation_columns = columns[3:]
        K_row = inner_products(comm, y, self._stiffness_times_basis[: self.size])
        # C is the dissipation, which is Hermitian, plus the gyration, which is skew.
        C_row = (2 * dissipation_columns.sum(axis=0) - C_column).conj()
        self._matrices[:, new, : self.size] = (K_row, C_row, M_column.conj())
        self._matrices[:, : self.size, new] = columns[:3]
        self._dissipation[:, new, : self.size] = dissipation_columns.conj()
        self._dissipation[:, : self.size, new] = dissipation_columns

        self._force[new] = inner_products(comm, y, self._problem.force)
        self._probed_matrices[:, new] = inner_products(comm, self._probes, forces).T
        squared_rounding = global_sum(comm, self._rounding_weights @ np.abs(y) ** 2)
        self._rounding_errors[new] = squared_rounding**0.5 * _ROUNDING
        self._readings.append(self._problem.read(y))

    def solve(self, s: Complexes) -> Complexes:
        """Return the coefficients of the response at each s, as rows."""
        K, C, M = self._matrices[:, : self.size, : self.size]
        force = self._force[: self.size]
        solutions = [np.linalg.solve(K + each * C + each * each * M, force) for each in s]
        return np.reshape(solutions, (len(s), self.size))

    def expand(self, coefficients: Complexes) -> Complexes:
        """Return the vector of unknowns that has these coefficients."""
        return coefficients @ self._basis[: self.size]

    def improve_at(self, s: complex) -> bool:
        """Add the correction that the residual at s calls for, and say whether it was new."""
        (coefficients,) = self.solve(np.array([s]))
        stiffness_times_y = coefficients @ self._stiffness_times_basis[: self.size]
        residual = self._problem.residual(s, self.expand(coefficients), stiffness_times_y)
        return self._extend(self._inverse(residual, _ROUGH_TOLERANCE))

    def error_estimates(self, s: Complexes, coefficients: Complexes, forced: bool = True) -> Floats:
        """Return, for each s, the relative size of the correction that the residual calls for.

        Rounding is left out. Unless `forced`, the coefficients are those of free motions.
        """
        K, C, M = coefficients @ self._probed_matrices[:, : self.size]
        residuals = -K - s[:, None] * C - s[:, None] ** 2 * M
        if forced:
            residuals += self._probed_force
        rounding = np.linalg.norm(coefficients * self._rounding_errors[: self.size], axis=1)
        excess = np.maximum(np.linalg.norm(residuals, axis=1) - rounding, 0)
        return excess / np.linalg.norm(coefficients, axis=1).clip(1e-300)

    def poles(self) -> Complexes:
        """Return the model's finite eigenvalues s, by shift and invert since M may be singular."""
        shift = self.shift
        unit = abs(shift)
        K, C, M = self._matrices[:, : self.size, : self.size]
        derivatives = np.hstack([unit * (C + 2 * shift * M), unit**2 * M])
        first_rows = -np.linalg.solve(K + shift * C + shift**2 * M, derivatives)
        companion = np.vstack([first_rows, np.eye(self.size, 2 * self.size)])
        values = np.linalg.eigvals(companion)
        return shift + unit / values[np.abs(values) > 1e-6]

    def residues(self, poles: Complexes) -> Complexes:
        """Return the coefficients of the response's residue at each pole, as rows."""
        step = 1e-8 * np.abs(poles)
        return (self.solve(poles + step) - self.solve(poles - step)) * step[:, None] / 2

    def readings(self, omegas: Floats, coefficients: Complexes) -> Readings:
        """Return the readings of the responses with these coefficients."""
        losses = np.zeros((len(omegas), len(self._dissipation)))
        for loss, matrix in zip(losses.T, self._dissipation, strict=True):
            forces = coefficients @ matrix[: self.size, : self.size].T
            loss[:] = np.sum(coefficients.conj() * forces, axis=1).real
        linear_parts = coefficients @ np.array(self._readings)
        return self._problem.complete_readings(omegas, linear_parts, losses)
