"""The solver for symmetric matrices: quasi-definite ones, and what a set-up costs."""

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import sparse

import mellg
from mellg.solvers.linalg import multigrid, symmetric
from mellg.solvers.linalg.cholesky.factor import factorise
from mellg.solvers.linalg.fill import Fill
from mellg.solvers.linalg.krylov import Settings
from mellg.solvers.linalg.symmetric import SymmetricSolver, hold_rows

COMM = MPI.COMM_WORLD
SETTINGS = Settings("test", 1e-10)
SMALL_FILL = Fill(entries=1e3, operations=1e4)


def quasi_definite(side, block, negative):
    """A Laplacian on a cube of side³ nodes, times a dense block with so many negative pivots."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    laplacian = sparse.kronsum(sparse.kronsum(line, line), line)
    noise = np.random.default_rng(block).uniform(-0.5, 0.5, (block, block)) / block
    signs = np.where(np.arange(block) < block - negative, 1.0, -1.0)
    return sparse.kron(laplacian, np.diag(2 * signs) + noise + noise.T, format="csr")


def distributed(whole, block):
    """The PETSc matrix, and this rank's rows of it."""
    nodes = whole.shape[0] // block
    first = block * (nodes * COMM.rank // COMM.size)
    last = block * (nodes * (COMM.rank + 1) // COMM.size)
    rows = whole[first:last]
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    matrix = PETSc.Mat().createAIJ([(last - first, None)] * 2, block, csr=csr, comm=COMM)
    return matrix, slice(first, last)


@pytest.mark.ranks
@pytest.mark.parametrize("method", ["multigrid", "double", "single"])
@pytest.mark.parametrize(("block", "negative"), [(4, 1), (2, 2), (9, 4), (5, 2)])
def test_any_number_of_negative_unknowns(block, negative, method, monkeypatch):
    """The separators of this cube are large enough for the recursive dense factorisation."""
    whole = quasi_definite(7, block, negative)
    matrix, mine = distributed(whole, block)
    x = np.random.default_rng(0).standard_normal(whole.shape[0])
    if method == "single":
        monkeypatch.setattr(symmetric, "_SINGLE_PRECISION_FROM", 0)
    asked, used, most_iterations = {
        "multigrid": ("cg", "multigrid", 25),
        "double": ("direct", "direct", 1),
        "single": ("direct", "direct", 2),
    }[method]
    solver = SymmetricSolver(matrix, SETTINGS, SMALL_FILL, asked, evolving=True, negative=negative)
    np.testing.assert_allclose(solver.solve((whole @ x)[mine]), x[mine], atol=1e-7)
    assert solver.method == used
    assert solver.iterations <= most_iterations


@pytest.mark.ranks
def test_the_sweep_for_large_blocks_equals_the_unrolled_one(monkeypatch):
    matrix, _ = distributed(quasi_definite(7, 4, 0), 4)
    b = np.random.default_rng(COMM.rank).standard_normal(matrix.local_size[0])
    unrolled = multigrid.VCycle(matrix, "test")(b)
    monkeypatch.setattr(multigrid, "_LARGEST_SMALL_BLOCK", 0)
    np.testing.assert_allclose(multigrid.VCycle(matrix, "test")(b), unrolled, atol=1e-6)


@pytest.mark.parametrize("claimed", [0, 1, 3])
def test_the_factorisation_notices_a_wrong_number_of_negative_unknowns(claimed):
    matrix, _ = distributed(quasi_definite(3, 5, 2), 5)
    with pytest.raises(mellg.RunError, match="definite"):
        factorise(matrix, 5, single=False, negative=claimed)


@pytest.mark.parametrize("negative", [-1, 6])
def test_a_number_of_negative_unknowns_outside_the_block_is_refused(negative):
    matrix, _ = distributed(quasi_definite(3, 5, 2), 5)
    with pytest.raises(ValueError, match="a block of 5 cannot"):
        SymmetricSolver(matrix, SETTINGS, SMALL_FILL, negative=negative)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("negative", "signs"), [(0, [1, 1, 1, 1, 1]), (1, [1, 1, 1, 1, -1]), (2, [1, 1, 1, -1, -1])]
)
def test_an_empty_diagonal_entry_takes_the_sign_of_its_unknown(negative, signs):
    matrix, _ = distributed(sparse.csr_array((30, 30)), 5)
    diagonal = hold_rows(matrix, np.arange(5), negative).getDiagonal().array
    assert (diagonal.reshape(-1, 5) == signs).all()


@pytest.mark.parametrize(("side", "trims"), [(3, 0), (16, 1)])
def test_only_a_large_set_up_trims_memory_and_only_once(side, trims, monkeypatch):
    calls = []
    monkeypatch.setattr(symmetric, "return_memory", lambda: calls.append(1))
    matrix, _ = distributed(quasi_definite(side, 3, 0), 3)
    solver = SymmetricSolver(matrix, SETTINGS, SMALL_FILL, "direct")
    for _ in range(2):
        solver.solve(np.ones(matrix.local_size[0]))
    assert len(calls) == trims
