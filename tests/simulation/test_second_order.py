"""`order = 2`: its rate, its stability where simpler schemes blow up, and its work per step."""

from itertools import pairwise

import numpy as np
import pytest

import mellg
from cases import GAMMA, MAGNET, RHO, SHEAR, SOLID, box, rates, reference_case, table

pytestmark = pytest.mark.filterwarnings("error")


def final_fields(case):
    simulation = mellg.Simulation(case)
    simulation.advance()
    return simulation.m.x.array.copy(), simulation.u.x.array.copy()


def orders(case, steps):
    """The rates of m and of u, from the differences between successive steps."""
    results = [final_fields(case.changed({"time.step": step})) for step in steps]
    gaps = [
        [np.linalg.norm(a - b) for a, b in zip(*pair, strict=True)] for pair in pairwise(results)
    ]
    return rates(gaps)


def test_m_and_u_converge_at_second_order_on_the_coupled_hemisphere():
    field = ["1.885 T", "0.5 T * sin(2*pi * 200 GHz * t)", 0]
    changes = {"loads.B": field, "time.order": 2, "time.end": 2e-12, "solver.rtol": 1e-11}
    measured = orders(
        reference_case("hemisphere_nutation").changed(changes), 4e-15 / 2.0 ** np.arange(4)
    )
    print("orders in m and u:", measured)
    assert measured.min() > 1.9


@pytest.mark.parametrize("tau", [0, 1e-12])
def test_the_order_holds_with_every_term_and_every_kind_of_load(tau):
    terms = {"Ku": 1e5, "Ku_axis": [1, 1, 0], "Kc1": 5e4, "D_interface": 1e-3, "D_bulk": 1e-3}
    wave = "sin(1e12 * t)^3"
    case = mellg.Case(
        mesh=box([8, 4, 4], 4),
        material=[MAGNET | SOLID | terms | {"lambda_s": 1e-3, "tau": tau, "rayleigh_mass": 1e11}],
        physics={"demag": True},
        initial={"m": [1, 0.3, 0.1], "dm_dt": [0, 0, 1e11]},
        loads={"B": [0.5, f"0.3 * {wave}", 0], "body_force": [0, 0, f"1e15 * {wave}"]},
        boundary=[
            {"on": "xmin", "displacement": [0, f"1e-12 * {wave}", 0]},
            {"on": "xmax", "traction": [f"1e7 * {wave}", 0, 0], "absorbing": True},
        ],
        time={"order": 2, "step": 1e-14, "end": 2e-12},
        solver={"rtol": 1e-12},
    )
    assert orders(case, [2e-14, 1e-14, 5e-15]).min() > 1.9


@pytest.mark.parametrize(("strain", "alpha"), [(3e-5, 0), (1e-3, 0.005), (1e-3, 0)])
def test_the_bar_never_gains_energy_at_steps_that_do_not_resolve_sound(strain, alpha):
    changes = {"material.0.lambda_s": strain, "material.0.alpha": alpha, "initial.m": [0.9, 0.2, 0]}
    changes |= {"loads": {"B": [0.1, 0, 0]}, "time.order": 2, "time.end": 3e-9}
    changes |= {"mesh.u_degree": 1}
    simulation = mellg.Simulation(reference_case("bar_field").changed(changes))
    rows = table(simulation, every=10)
    assert np.diff(rows["E_total"]).max() < 0
    # m is normalised after each step, so look at what the steps made of it before that.
    assert simulation._engine.largest_m < 1 + 1e-3


def test_a_rods_wave_keeps_its_amplitude_at_forty_steps_a_period():
    period = 2 * 100e-9 / np.sqrt(SHEAR / RHO)
    case = mellg.Case(
        mesh=box([100, 2, 2], 2),
        material=[SOLID],
        initial={"u": [0, "1 pm * sin(pi * x / (100 nm))", 0]},
        boundary=[
            {"on": ["xmin", "xmax"], "displacement": [0, 0, 0]},
            {"on": ["ymin", "ymax"], "displacement": [0, "free", 0]},
        ],
        time={"order": 2, "step": period / 40, "end": 10 * period},
    )
    rows = table(mellg.Simulation(case))
    kept = np.sqrt(rows["E_total"][-1] / rows["E_total"][0])
    print("amplitude kept:", kept)
    assert 0.99 < kept < 1
    # Two samples a quarter of a period apart give the amplitude, whatever the phase.
    assert np.hypot(rows["uy"][-1], rows["uy"][-11]) > 0.99 * rows["uy"][0]


def test_undamped_precession_keeps_its_cone_and_its_frequency():
    period = 2 * np.pi / GAMMA
    case = mellg.Case(
        mesh=box([2, 2, 2], 2),
        material=[MAGNET | {"alpha": 0}],
        physics={"elasticity": False},
        initial={"m": [0.6, 0, 0.8]},
        loads={"B": [0, 0, 1]},
        time={"order": 2, "step": period / 200, "end": 5 * period},
    )
    rows = table(mellg.Simulation(case))
    phase = np.unwrap(np.arctan2(rows["my"], rows["mx"]))
    assert phase[-1] == pytest.approx(10 * np.pi, rel=1e-3)
    assert np.abs(rows["mz"] - 0.8).max() < 2e-4
    # After the few steps in which the start dies away, the energy only falls.
    assert np.diff(rows["E_total"][10:]).max() < 0


def test_a_step_solves_each_problem_once(monkeypatch):
    from mellg.physics.stray_field.energy import StrayField
    from mellg.solvers.dynamics.implicit_step import ImplicitStep
    from mellg.solvers.dynamics.tangent_step import TangentSolver

    calls = []

    def counted(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: calls.append(name) or original(*a))

    changes = {"physics.demag": True, "time.order": 2, "output.ledger": True}
    simulation = mellg.Simulation(reference_case("hemisphere_nutation").changed(changes))
    simulation.step()  # the first is taken twice
    for owner, name in ((TangentSolver, "solve"), (ImplicitStep, "advance"), (StrayField, "force")):
        counted(owner, name)
    table(simulation, steps=3)
    assert calls == ["solve", "advance", "force"] * 3
