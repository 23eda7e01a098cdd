"""The wrapper of PETSc's solvers: what comes out of a callback, and how long options last."""

import gc
import pickle

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import sparse
from slepc4py import SLEPc

import mellg
from mellg.solvers.linalg.callbacks import ShellMatrix, guarded
from mellg.solvers.linalg.krylov import (
    CG,
    GMRES,
    Krylov,
    OptionsRefused,
    Settings,
)

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")

SIZE = 400
LAPLACIAN = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(SIZE, SIZE)).tocsr()
ERRORS = [mellg.Stopped("stop"), mellg.RunError("no"), KeyboardInterrupt(), ZeroDivisionError()]


class FailsOnce:
    def __init__(self, error, function):
        self.error, self.function, self.calls = error, function, 0

    def __call__(self, x):
        self.calls += 1
        if self.calls == 3:
            raise self.error
        return self.function(x)


def stored(factor=1.0):
    csr = (LAPLACIAN.indptr, LAPLACIAN.indices, factor * LAPLACIAN.data)
    return PETSc.Mat().createAIJ((SIZE, SIZE), csr=csr, comm=MPI.COMM_SELF)


@pytest.mark.parametrize("error", ERRORS, ids=repr)
@pytest.mark.parametrize("method", [CG, GMRES], ids=["cg", "gmres"])
@pytest.mark.parametrize("place", ["matrix", "preconditioner"])
def test_an_error_in_a_callback_is_itself_and_the_solver_works_on(error, method, place, capfd):
    product = FailsOnce(error, LAPLACIAN.dot) if place == "matrix" else LAPLACIAN.dot
    correction = (lambda x: x) if place == "matrix" else FailsOnce(error, np.copy)
    shell = ShellMatrix(MPI.COMM_SELF, SIZE, product)
    solver, b = Krylov(shell, method, Settings("test", 1e-10), correction), np.ones(SIZE)
    with pytest.raises(type(error)) as caught:
        solver.solve(b)
    assert caught.value is error
    np.testing.assert_allclose(LAPLACIAN @ solver.solve(b), b, atol=1e-8)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("error", ERRORS, ids=repr)
def test_an_error_passes_through_a_solver_inside_the_eigensolver(error, capfd):
    shell = ShellMatrix(MPI.COMM_SELF, SIZE, FailsOnce(error, LAPLACIAN.dot))
    inner = Krylov(shell, {**CG, "pc_type": "none"}, Settings("inner", 1e-10))
    outer, solver = ShellMatrix(MPI.COMM_SELF, SIZE, inner.solve), SLEPc.EPS().create(MPI.COMM_SELF)
    solver.setOperators(outer)
    with pytest.raises(type(error)) as caught, guarded("eigenvalue", solver):
        solver.solve()
    assert caught.value is error
    assert capfd.readouterr().err == ""


def test_an_error_of_the_library_is_one_line():
    shell = ShellMatrix(MPI.COMM_SELF, SIZE, lambda x: x * np.nan)
    solver = SLEPc.EPS().create(MPI.COMM_SELF)
    solver.setOperators(shell)
    with (
        pytest.raises(mellg.RunError, match=r"^the test solver failed: \w.*$"),
        guarded("test", solver),
    ):
        solver.solve()


def test_a_failed_solve_does_not_blame_a_time_step():
    solver = Krylov(stored(), {**CG, "pc_type": "none", "ksp_max_it": 2}, Settings("test", 1e-10))
    with pytest.raises(mellg.RunError, match="after 2 iterations") as caught:
        solver.solve(np.ones(SIZE))
    assert "time" not in str(caught.value)


def test_refused_options_name_their_key_and_can_be_sent_to_other_ranks():
    settings = Settings("test", 1e-10, "solver.u_options", {"pc_type": "nonsense"})
    with pytest.raises(OptionsRefused) as caught:
        Krylov(stored(), CG, settings).solve(np.ones(SIZE))
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.key == "solver.u_options"
    assert error.cause.startswith("PETSc refused these options: ")
    assert "nonsense" in error.cause


def test_nested_options_last_as_long_as_the_solver():
    options = {"pc_type": "gamg", "mg_levels_pc_type": "ilu", "mg_levels_ksp_type": "richardson"}
    solver = Krylov(stored(), GMRES, Settings("test", 1e-10, options=options))
    for factor in (1.0, 2.0, 3.0):
        solver.ksp.setOperators(stored(factor))
        solver.solve(np.ones(SIZE))
        smoother = solver.ksp.pc.getMGSmoother(1)
        assert (smoother.getType(), smoother.pc.getType()) == ("richardson", "ilu")
    key = solver.ksp.getOptionsPrefix() + "pc_type"
    assert key in PETSc.Options()
    del solver
    gc.collect()
    assert key not in PETSc.Options()
