"""The compiled route equals the assembled forms, and gives way to them once they are edited."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from simulation.tools import CUBIC, general_coupling, misfit, nodal, rotation, stack

import mellg
from cases import MAGNET, SOLID, table
from launch import cli
from mellg.physics import kernel_check
from mellg.physics.assembled_problems import AssembledTangentProblem

RISE = "sin(t / 1 ps)"
TENSORS = ("stress", "strain")


def device(order, degree, assembly):
    """Three materials with inertia, both kinds of damping, and every kind of load."""
    film = {"magnetostriction": general_coupling(1, 2e-3).tolist(), "Kc1": 2e5, "tau": 2e-13}
    return mellg.Case(
        mesh=stack([6, 4], 2, base=2, soft=2, film=2) | {"u_degree": degree},
        material=[
            SOLID | {"region": "base", "rayleigh_mass": 1e11, "rayleigh_stiffness": 2e-14},
            SOLID | MAGNET | {"region": "soft", "Ms": 5e5, "A": 5e-12, "gamma": 1.9e11},
            CUBIC | MAGNET | film | {"region": "film", "crystal_axes": rotation(2).tolist()},
        ],
        initial={"m": "random"},
        loads={"B": [f"1 T * {RISE} * x / 6 nm", 0, 0.5], "gravity": [0, 1e13, 0]},
        boundary=[
            {"on": "zmin", "displacement": [f"2 pm * {RISE}", 0, 0]},
            {"on": "xmax", "absorbing": True, "traction": [0, f"1 GPa * {RISE} * z / 6 nm", 0]},
        ],
        time={"step": 5e-14, "end": 3e-13, "order": order},
        solver={"rtol": 1e-13, "elastic": "direct", "assembly": assembly},
        output={"ledger": True},
    )


def assembles(simulation):
    return isinstance(simulation._engine.stepper.m_step.problem, AssembledTangentProblem)


@pytest.mark.ranks
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("order", [1, 2])
def test_the_two_routes_agree(order, degree):
    fast, stated = (mellg.Simulation(device(order, degree, route)) for route in ("fast", "forms"))
    ours, theirs = table(fast), table(stated)
    assert assembles(stated) and not assembles(fast)
    for name in "mu":
        assert misfit(nodal(fast, name)[1], nodal(stated, name)[1]) < 1e-10
    for name in ("E_elastic", "E_kinetic", "ledger_work", "ledger_mechanical"):
        assert misfit(ours[name], theirs[name]) < 1e-10
    if order == 1:
        assert np.abs(ours["ledger_residual"]).max() < 1e-11 * np.abs(ours["E_total"]).max()
    frames = [s._engine.observer.frame(s._engine.state, TENSORS) for s in (fast, stated)]
    if fast._engine.comm.rank == 0:
        assert max(misfit(frames[0][name], frames[1][name]) for name in TENSORS) < 1e-9


def test_these_are_the_forms_that_the_tests_have_seen():
    """If the routes still agree after an edit of the forms, record their new fingerprint."""
    assert kernel_check.fingerprint() == kernel_check.TESTED


@pytest.mark.parametrize("degree", [1, 2])
def test_an_edit_that_changes_nothing_keeps_the_fast_route(degree, monkeypatch):
    monkeypatch.setattr(kernel_check, "TESTED", "other")
    assert not assembles(mellg.Simulation(device(2, degree, "fast")))


@pytest.mark.slow
def test_editing_the_file_changes_a_run(tmp_path, monkeypatch):
    shutil.copytree(Path(mellg.__file__).parent, tmp_path / "mellg")
    source = tmp_path / "mellg/forms/elasticity.py"
    source.write_text(source.read_text().replace("return dot(Z, ", "return 2 * dot(Z, "))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    short = {"mesh.cell_size": "7 nm", "time.end": "20 ps", "output.table_every": "2 ps"}
    bar = tmp_path / "mellg/examples/bar.toml"
    done = cli("run", bar, *(f"--set={key}={value}" for key, value in short.items()), cwd=tmp_path)
    assert "follows the forms" in done.stderr
    twice = table(mellg.Simulation(mellg.load_case(bar, short | {"material.0.lambda_s": 6e-5})))
    assert misfit(mellg.open_run(tmp_path / "bar.out").table["ux"], twice["ux"]) < 1e-6
