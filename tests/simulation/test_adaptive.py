"""`time.tolerance`."""

import numpy as np
import pytest

import mellg
from cases import GAMMA, MAGNET, RHO, SHEAR, SOLID, box, reference_case, table


def spin(field, end, **time):
    return mellg.Case(
        mesh=box([2, 2, 2], 2),
        material=[MAGNET | {"alpha": 0}],
        physics={"elasticity": False},
        initial={"m": [1, 0, 0]},
        loads={"B": [0, 0, field]},
        time={"order": 2, "step": 1e-12, "end": end, "tolerance": 1e-6} | time,
    )


def test_the_error_falls_with_the_tolerance():
    errors, steps = [], []
    for tolerance in (1e-4, 1e-4 / 64):
        rows = table(mellg.Simulation(spin(0.1, 1e-9, tolerance=tolerance)))
        errors.append(np.abs(rows["mx"] - np.cos(GAMMA * 0.1 * rows["t"])).max())
        steps.append(len(rows["t"]))
    # The error of a step is of third order, and that of the run of second.
    assert steps[1] / steps[0] == pytest.approx(4, rel=0.3)
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.3)
    assert errors[1] < 2e-3


@pytest.mark.parametrize(
    ("field", "area"),
    [
        ("1 T * pulse(t, 7.3 ns, 7.304 ns)", 4e-12),
        ("1 T * pulse(t, 7.3 ns, 7.30001 ns)", 1e-14),
        ("1 T * exp(-((t - 7.3 ns) / (2 ps))^2)", 2e-12 * np.sqrt(np.pi)),
        (lambda x, y, z, t: np.exp(-(((t - 7.3e-9) / 2e-12) ** 2)), 2e-12 * np.sqrt(np.pi)),
    ],
    ids=["square", "shorter than the first step", "Gaussian", "function"],
)
def test_a_short_pulse_after_a_long_calm_is_not_missed(field, area):
    rows = table(mellg.Simulation(spin(field, 1e-8, tolerance=1e-7)))
    assert np.arctan2(rows["my"][-1], rows["mx"][-1]) == pytest.approx(GAMMA * area, rel=2e-3)
    assert rows["step"].max() > 5e-10
    assert len(rows["t"]) < 1500


def test_steps_land_on_output_times_that_have_no_common_measure(tmp_path):
    output = {"table_every": 7e-12, "fields_every": 3.1e-11}
    run = mellg.run(spin(0.1, 1e-10).changed({"output": output}), tmp_path, quiet=True)
    np.testing.assert_allclose(run.table["t"], [*np.arange(15) * 7e-12, 1e-10], rtol=1e-12)
    np.testing.assert_allclose(run.times, [0, 3.1e-11, 6.2e-11, 9.3e-11, 1e-10], rtol=1e-12)
    np.testing.assert_allclose(run.table["my"], np.sin(GAMMA * 0.1 * run.table["t"]), atol=3e-4)


def test_advance_lands_on_its_time_and_sees_a_pulse_past_the_end():
    field = "1 T * exp(-((t - 7.3 ns) / (2 ps))^2)"
    simulation = mellg.Simulation(spin(field, 1e-9, tolerance=1e-7))
    for until in (0.777e-9, 9.1e-9):
        simulation.advance(until)
        assert simulation.t == until
    row = simulation.row()
    assert np.arctan2(row["my"], row["mx"]) == pytest.approx(GAMMA * 2e-12 * np.pi**0.5, rel=2e-3)


@pytest.mark.parametrize("cause", ["traction", "velocity"])
def test_a_tiny_wave_is_resolved_beside_a_large_static_strain(cause):
    material = MAGNET | {"rho": RHO, "young": 1e11, "poisson": 0, "lambda_s": 3e-5}
    speed, ends = np.sqrt(1e11 / RHO), [{"on": "xmin", "displacement": [0, "free", "free"]}]
    initial, omega = {"m": [1, 0, 0], "relax": True}, np.pi / 2 * speed / 40e-9
    if cause == "traction":  # at resonance, so the amplitude grows as t
        ends.append({"on": "xmax", "traction": [f"100 * sin({omega} * t)", 0, 0]})
    else:
        initial["velocity"] = ["1e-6 * sin(pi * x / 80e-9)", 0, 0]
    case = mellg.Case(
        mesh=box([40, 1, 1], 1),
        material=[material],
        initial=initial,
        loads={"B": [1, 0, 0]},
        boundary=ends,
        time={"order": 2, "step": 1e-12, "end": 8 * np.pi / omega, "tolerance": 1e-5},
    )
    rows = table(mellg.Simulation(case))
    t, moved = rows["t"], rows["ux"] - rows["ux"][0]
    if cause == "traction":
        exact = -100 / (RHO * 40e-9 * omega) * t * np.cos(omega * t) * 2 / np.pi
        exact += 100 / (RHO * 40e-9 * omega**2) * np.sin(omega * t) * (np.pi**2 / 8 - 2 / np.pi)
    else:
        exact = 1e-6 / omega * np.sin(omega * t) * 2 / np.pi
    assert np.abs(moved - exact).max() < 0.02 * np.abs(exact).max()
    assert np.abs(exact).max() < 1e-3 * rows["ux"][0]


@pytest.mark.parametrize(
    ("field", "flaw"),
    [
        ("1 T * pulse(t, 7.2 ps, 7.7 ps)", "pulse of 500 fs acts for 0 s"),
        ("1 T * pulse(t, 6.9 ps, 9.1 ps)", "pulse of 2.2 ps acts for 3 ps"),
        ("1 T * gauss(t, 7.5 ps, 0.1 ps)", "peak near t = 7."),
        ("1 T * exp(-t / 1 ps)", "curves too much within one step"),
        ("1 mT * sin(2 * pi * 1 THz * t)", "peak near"),
        ("1 T * step(t - 7 ps) * exp(-(t - 7 ps) / 0.02 ps)", "curves too much"),
        ("1 T * step(t - 7.3 ps) * exp(-(t - 7.3 ps) / 0.02 ps)", "curves too much"),
        ("1 T * pulse(t, 7 ps, 9 ps)", None),
        ("1 T * step(t - 11 ps) * exp(-(t - 11 ps) / 5 ps)", None),
        ("1 T * step(t - 7.1 ps) * exp(-(t - 7.1 ps) / 5 ps)", None),
        ("1 mT * sin(2 * pi * 100 GHz * t) * step(x - 100 m/s * t)", None),
        ("1 mT * sign(sin(2 * pi * 70 GHz * t))", None),
    ],
)
def test_fixed_steps_warn_of_a_load_that_they_cannot_follow(field, flaw, tmp_path):
    case = spin(field, 0).changed({"time": {"step": 1e-12, "end": 2e-11}})
    warnings = mellg.run(case, tmp_path, quiet=True).info["warnings"]
    said = [text for text in warnings if text.startswith("loads.B is too quick")]
    assert [flaw in text for text in said] == [True] if flaw else not said


def test_max_step_holds():
    rows = table(mellg.Simulation(spin(0, 1e-9, max_step=3e-11)))
    assert 1.5e-11 <= rows["step"].max() <= 3e-11


@pytest.mark.parametrize("amplitude", [1e-12, 1e-18])
def test_a_wave_is_resolved_however_small_and_while_m_is_still(amplitude):
    period = 2 * 20e-9 / np.sqrt(SHEAR / RHO)
    case = mellg.Case(
        mesh=box([20, 1, 1], [0.5, 1, 1]),
        material=[MAGNET | SOLID],
        initial={"m": [1, 0, 0], "u": [0, f"{amplitude} * sin(pi * x / 20e-9)", 0]},
        boundary=[
            {"on": ["xmin", "xmax"], "displacement": [0, 0, 0]},
            {"on": ["ymin", "ymax"], "displacement": [0, "free", 0]},
        ],
        time={"order": 2, "step": period, "end": 2 * period, "tolerance": 1e-5},
    )
    rows = table(mellg.Simulation(case))
    exact = rows["uy"][0] * np.cos(2 * np.pi * rows["t"] / period)
    assert np.abs(rows["uy"] - exact).max() < 0.01 * rows["uy"][0]


@pytest.mark.ranks
def test_a_coupled_run_agrees_with_short_steps_and_needs_few_matrices(folder):
    case = reference_case("hemisphere_nutation").changed({"time.order": 2, "time.end": 1.5e-12})
    fixed = mellg.run(case.changed({"time.step": 5e-15}), folder / "fixed", quiet=True)
    run = mellg.run(case.changed({"time.tolerance": 1e-4}), folder / "adaptive", quiet=True)
    for name in ("t", "my", "mz", "ux", "uy"):
        scale = np.abs(fixed.table[name]).max()
        np.testing.assert_allclose(run.table[name], fixed.table[name], atol=3e-3 * scale)
    results = run.info["results"]
    assert len(set(run.table["step"].round(20))) > 1
    assert results["elastic_matrices"] < results["steps"] / 20
