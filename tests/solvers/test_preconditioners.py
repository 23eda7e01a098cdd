"""The own ILU and multigrid cycle, against dense algebra and against the other solvers."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy import sparse

import mellg
from cases import MAGNET, SOLID, box, reference_case
from mellg.runtime import stops
from mellg.solvers.dynamics import tangent_step
from mellg.solvers.linalg import multigrid, symmetric
from mellg.solvers.linalg.incomplete import ComplexILU
from mellg.solvers.linalg.krylov import CG, Krylov, Settings
from mellg.solvers.linalg.symmetric import hold_rows
from mellg.solvers.statics.linear import SolverFactory, implicit_matrix


def incompletely_solved(matrix, b, levels):
    rows, x = sparse.csr_array(matrix), b.copy()
    factors = ComplexILU(rows.indptr, rows.indices, levels)
    re, im = rows.data.real, rows.data.imag
    factors.factorise(np.column_stack([re, -im, im, re]))
    factors(x.view(float))
    return x


@pytest.mark.parametrize(
    ("links", "exact_from"), [([], 0), ([1], 0), ([1, 2, 3, 4, 5], 0), ([1, 8], 2)]
)
@pytest.mark.parametrize("levels", [0, 1])
def test_ilu_is_exact_where_it_drops_nothing(links, exact_from, levels):
    """A band has no fill in any order that follows it, and a grid has."""
    rng, size = np.random.default_rng(0), 40
    pattern = np.isin(np.abs(np.subtract.outer(*[np.arange(size)] * 2)), [0, *links])
    matrix = pattern * rng.normal(size=(size, 2 * size)).view(complex) + 12j * np.eye(size)
    b = rng.normal(size=2 * size).view(complex)
    error = np.abs(matrix @ incompletely_solved(matrix, b, levels) - b).max()
    assert error < 1e-6 if levels >= exact_from else 1e-5 < error < 0.3 / 3**levels


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("start", "more"), [(["1", "sin(x / 3 nm)", "cos(y / 2 nm)"], 1.2), ("random", 2)]
)
def test_the_complex_ilu_gives_the_same_steps_in_few_more_iterations(start, more, monkeypatch):
    """Between frames that are far from parallel a block is no complex number."""
    changes = {"mesh": box([12, 6, 5], 1), "boundary.0.on": "xmin", "initial.m": start}
    case = reference_case("bar_field").changed(changes | {"time.step": 3e-13, "solver.rtol": 1e-11})
    rows = []
    for nodes in (np.inf, 0):
        monkeypatch.setattr(tangent_step, "_IN_CACHE", nodes)
        simulation = mellg.Simulation(case)
        simulation.advance(3e-12)
        rows.append(simulation.row())
    assert simulation._engine.stepper.m_step._krylov.ksp.getType() == "fgmres"
    for name in ("mx", "my", "ux", "E_total"):
        assert rows[1][name] == pytest.approx(rows[0][name], rel=1e-8, abs=0)
    assert rows[1]["m_iterations"] <= more * rows[0]["m_iterations"]


def stiffness(size, cell, degree=1):
    case = mellg.Case(
        mesh=box(size, cell, u_degree=degree),
        material=[SOLID | MAGNET],
        initial={"m": [1, 0, 0]},
        boundary=[{"on": "xmin", "displacement": [0, 0, 0]}],
    )
    system = mellg.Simulation(case)._engine.system
    factory = SolverFactory(system, Settings("elastic", 1e-8), "auto")
    matrix = hold_rows(implicit_matrix(system, system.implicit_in_x), system.restriction().fixed)
    matrix.setNearNullSpace(factory._near_null_space)
    return matrix, factory  # whose mesh owns the communicator


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("size", "cell", "degree"), [([12, 9, 8], 1, 1), ([2e5, 1e5, 200], 2e4, 2), ([1, 1, 1], 1, 1)]
)
def test_the_cycle_is_symmetric_and_definite(size, cell, degree, monkeypatch):
    monkeypatch.setattr(multigrid, "_BATCH", 100)
    (matrix, _), comm = stiffness(size, cell, degree), MPI.COMM_WORLD
    cycle = multigrid.VCycle(matrix, "elastic", low_memory=degree == 1)
    fields = np.random.default_rng(comm.rank).normal(size=(8, matrix.local_size[0]))
    products = comm.allreduce(fields @ np.array([cycle(b).copy() for b in fields]).T)
    np.testing.assert_allclose(products, products.T, atol=1e-9 * products.max())
    assert np.linalg.eigvalsh(products).min() > 0


@pytest.mark.ranks
def test_its_iterations_hardly_grow_with_the_mesh():
    counts = []
    for cell in (2, 1):
        (matrix, _), settings = stiffness([16, 12, 12], cell), Settings("elastic", 1e-8)
        solver = Krylov(matrix, CG, settings, multigrid.VCycle(matrix, "elastic"))
        solver.solve(np.ones(matrix.local_size[0]))
        counts.append(solver.iterations)
    assert counts[1] <= min(1.5 * counts[0], 25)


def test_a_solver_goes_on_after_a_stop_in_a_change_of_method(monkeypatch):
    def stopped(*_):
        raise stops.Interrupted

    matrix, factory = stiffness([200, 2, 1], 1)
    solver = symmetric.SymmetricSolver(matrix, Settings("elastic", 1e-8), factory._fill, "cg")
    x, b = matrix.createVecs()
    x.array[:] = np.sin(np.arange(x.size))
    matrix.mult(x, b)
    with monkeypatch.context() as patch, pytest.raises(stops.Interrupted):
        patch.setattr(symmetric, "_build_cycle", stopped)
        solver.solve(b.array)
    assert solver.solve(b.array) == pytest.approx(x.array, abs=0.05)
    assert solver.method == "multigrid"
