"""The compiled loops equal the forms that state the problems."""

import numpy as np
import pytest

import mellg
from benchmarks.plain import PlainScheme
from cases import reference_case


def general_magnetostriction():
    Z = np.random.default_rng(5).normal(size=(3, 3, 3, 3)) * 1e-3
    Z = Z + Z.transpose(1, 0, 2, 3)
    return (Z + Z.transpose(0, 1, 3, 2)).tolist()


@pytest.mark.ranks
@pytest.mark.parametrize("elastic", ["cg", "direct"])
def test_the_default_path_equals_the_assembled_forms(elastic):
    crystal = {"c11": 250e9, "c12": 150e9, "c44": 120e9, "crystal_axes": [[1, 2, 2], [2, 1, -2]]}
    case = reference_case("bar_field").changed(
        {f"material.0.{key}": None for key in ("shear_modulus", "lame_lambda", "lambda_s")}
        | {f"material.0.{key}": value for key, value in crystal.items()}
        | {"material.0.magnetostriction": general_magnetostriction(), "initial.m": "random"}
        | {"loads.gravity": [0, 1e11, 0], "time.step": 1e-13, "time.theta": 0.7}
        | {"solver.rtol": 1e-13, "solver.elastic": elastic}
    )
    engine = mellg.Simulation(case)._engine
    plain = PlainScheme(engine)
    for _ in range(5):
        plain.step()
        engine.step()
    for theirs, ours in ((plain.m, engine.state.m), (plain.u, engine.state["u"])):
        np.testing.assert_allclose(ours, plain.owned(theirs), atol=1e-10 * np.abs(ours).max())


@pytest.mark.ranks
def test_the_tangent_matrix_and_its_matrix_free_product_agree():
    engine = mellg.Simulation(
        reference_case("cube_helix").changed({"initial.m": "random", "material.0.tau": 1e-12})
    )._engine
    engine.step()
    operator = engine.stepper.m_step.problem
    z, product = operator.matrix().createVecs()
    z.array[:] = np.random.default_rng(engine.comm.rank).normal(size=z.local_size)
    operator.matrix().mult(z, product)
    np.testing.assert_allclose(operator(z.array), product.array, atol=1e-12 * product.norm())


def test_every_solver_choice_gives_the_same_steps():
    """Long steps on a fine mesh, where the solvers change their methods on the way."""
    mesh = {"shape": "box", "size": [16e-9, 6e-9, 6e-9], "cell_size": 0.5e-9}
    case = reference_case("bar_field").changed(
        {"mesh": mesh, "boundary.0.on": "xmin", "time.step": 5e-11, "material.0.alpha": 0.5}
    )
    rows, methods = [], set()
    for solver in ({}, {"elastic": "cg"}):
        simulation = mellg.Simulation(case.changed({"solver": solver}))
        simulation.advance(5e-10)
        stepper = simulation._engine.stepper
        rows.append(simulation.row())
        methods |= {stepper.x_step.method, stepper.m_step.method}
    assert methods >= {"direct", "multigrid"}
    for name in ("my", "mz", "ux", "uz", "E_elastic"):
        assert rows[0][name] == pytest.approx(rows[1][name], rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "solver",
    [
        {"m_options": {"ksp_type": "preonly", "pc_type": "lu"}},
        {"m_options": {"ksp_type": "bcgs"}, "u_options": {"pc_type": "gamg"}},
        {"elastic": "direct", "u_options": {"mat_mumps_icntl_14": 80}},
    ],
)
def test_petsc_options_change_the_method_but_not_the_result(solver):
    rows = []
    for choice in ({}, solver):
        changes = {"solver": choice | {"rtol": 1e-11}, "time.end": 3e-13}
        simulation = mellg.Simulation(reference_case("cube_helix").changed(changes))
        simulation.advance()
        rows.append(simulation.row())
        assert not [text for text in simulation._engine.log.warnings if "PETSc" in text]
    for name in ("my", "ux", "E_total"):
        assert rows[1][name] == pytest.approx(rows[0][name], rel=1e-8, abs=0)


@pytest.mark.ranks
def test_multigrid_and_the_single_precision_factor_meet_the_tolerance(monkeypatch):
    from mellg.solvers.dynamics import tangent_step
    from mellg.solvers.linalg import symmetric

    case = reference_case("bar_field").changed({"solver.elastic": "direct", "time.end": 1e-11})
    usual = mellg.Simulation(case)
    usual.advance()
    monkeypatch.setattr(symmetric, "_SINGLE_PRECISION_FROM", 0)
    monkeypatch.setattr(tangent_step, "_PRECONDITIONERS", tangent_step._PRECONDITIONERS[-1:])
    large = mellg.Simulation(case)
    large.advance()
    assert large._engine.stepper.m_step.method == "multigrid"
    for name in ("my", "mz", "ux", "uz"):
        assert large.row()[name] == pytest.approx(usual.row()[name], rel=1e-6, abs=0)


@pytest.mark.ranks
@pytest.mark.parametrize("block", [1, 2, 3])
@pytest.mark.parametrize("nodes", [1, 2, 7, 150])
def test_the_cholesky_factor_solves_random_sparse_systems(block, nodes):
    from mpi4py import MPI

    from petsc4py import PETSc
    from scipy import sparse

    from mellg.solvers.linalg.cholesky.factor import factorise

    rng, comm, size = np.random.default_rng(nodes + block), MPI.COMM_WORLD, nodes * block
    links = np.kron(rng.random((nodes, nodes)) < 2 / nodes, np.ones((block, block)))
    dense = links * rng.normal(size=(size, size))
    dense = dense + dense.T
    dense += np.diag(np.abs(dense).sum(axis=1) + 0.1)
    first, last = (block * (nodes * rank // comm.size) for rank in (comm.rank, comm.rank + 1))
    rows = sparse.csr_array(dense[first:last])
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    matrix = PETSc.Mat().createAIJ([(last - first, size)] * 2, csr=csr, comm=comm)
    b = rng.normal(size=size)
    for single, tolerance in ((False, 1e-11), (True, 1e-5)):
        x = factorise(matrix, block, single)(b[first:last])
        np.testing.assert_allclose(x, np.linalg.solve(dense, b)[first:last], atol=tolerance)
