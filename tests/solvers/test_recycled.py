"""The solver that keeps its space, on a matrix too indefinite for restarts."""

from mpi4py import MPI

import numpy as np
import pytest

from mellg.solvers.linalg import recycled


def solver(matrix):
    size, kind = len(matrix), matrix.dtype.type
    return recycled.RecycledGCR(MPI.COMM_SELF, matrix.__matmul__, np.copy, size, kind, "test")


@pytest.mark.parametrize("damping", [0, 1e-4j])
def test_all_solves_together_take_no_more_iterations_than_unknowns(damping):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(150, 150))
    matrix = matrix + matrix.T + damping * np.eye(150)
    method, iterations = solver(matrix), 0
    for b in rng.normal(size=(10, 150)):
        assert np.linalg.norm(matrix @ method.solve(b, 1e-8) - b) < 2e-8 * np.linalg.norm(b)
        iterations += method.iterations
    assert iterations <= 150


def test_a_full_space_is_halved(monkeypatch):
    monkeypatch.setattr(recycled, "_MEMORY_BUDGET", 0)
    matrix, b = np.diag(np.linspace(0.001, 1, 400)), np.ones(400)
    method = solver(matrix)
    assert np.abs(matrix @ method.solve(b, 1e-9) - b).max() < 1e-7
    assert method.iterations > 100
