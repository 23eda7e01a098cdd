"""Inputs that once gave a plausible wrong number."""

import numpy as np
import pytest
from simulation.tools import NM, geometry, rigid_magnet, vector

import mellg
from cases import GAMMA, SOLID, box
from mellg.solvers.equilibria import stability

PULSES = [(0, 10), (0, 2), (0, 1), (0, 0.3), (3, 13), (2.3, 7.9), (0.7, 1.2), (4.1, 4.4)]


@pytest.mark.parametrize(("on", "off"), PULSES)
def test_a_field_pulse_turns_m_by_its_area_wherever_it_lies(on, off, folder):
    loads = {"B": [0, 0, f"0.01 T * pulse(t, {on} ps, {off} ps)"]}
    time = {"order": 2, "step": 1e-12, "end": 3e-11}
    case = rigid_magnet(box([4, 4, 4], 4), [1, 0, 0], {"alpha": 0}, loads=loads, time=time)
    run = mellg.run(case, folder, quiet=True)
    assert run.table["my"][-1] == pytest.approx(np.sin(GAMMA * 0.01 * (off - on) * 1e-12), rel=1e-5)
    assert not [text for text in run.info["warnings"] if "energy balance" in text]


@pytest.mark.parametrize(("on", "off"), PULSES)
def test_a_force_pulse_gives_a_body_its_impulse_wherever_it_lies(on, off):
    case = mellg.Case(
        mesh=box([4, 4, 4], 4, u_degree=1),
        material=[SOLID],
        loads={"gravity": [f"1e12 m/s^2 * (step(t - {on} ps) - step(t - {off} ps))", 0, 0]},
        time={"order": 2, "step": 1e-12, "end": 2e-11},
    )
    simulation = mellg.Simulation(case)
    simulation.advance()
    speed = np.sqrt(2 * simulation.row()["E_kinetic"] / (SOLID["rho"] * (4 * NM) ** 3))
    assert speed == pytest.approx(off - on, rel=1e-6)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("at", "nearest"),
    [([20.9, 10, 7], [20, 10, 7]), ([20.4, -0.3, 7], [20, 0, 7]), ([-0.2, -0.2, 20.3], [0, 0, 20])],
)
def test_a_probe_just_outside_reads_the_nearest_point(at, nearest):
    probes = [
        {"name": n, "at": (NM * np.array(x)).tolist()} for n, x in (("a", at), ("b", nearest))
    ]
    m = ["cos(x / 5 nm)", "sin(x / 5 nm)", "(y + z) / 20 nm"]
    simulation = mellg.Simulation(rigid_magnet(box([20, 20, 20], 5), m, probe=probes))
    row = simulation.row()
    np.testing.assert_allclose(vector(row, "a_m"), vector(row, "b_m"), atol=1e-12)
    (warning,) = simulation._engine.log.warnings
    assert warning.startswith("probe.0.at lies")


@pytest.mark.parametrize("corner", ["4, 4, 0", "4, 4, 4"])
def test_solids_that_hang_on_an_edge_or_a_point_are_refused(corner, folder):
    script = f"Box(1) = {{0, 0, 0, 4, 4, 4}}; Box(2) = {{{corner}, 4, 4, 4}}; Coherence;"
    clamps = [{"on": face, "displacement": [0, 0, 0]} for face in ("xmin", "xmax")]
    case = mellg.Case(mesh=geometry(folder, script, 4), material=[SOLID], boundary=clamps)
    assert mellg.Simulation(case).relax().converged
    with pytest.raises(mellg.InputError, match=r"only along an edge or at a point, as at \(4 nm"):
        mellg.Simulation(case.changed({"boundary.1": {"on": "xmax", "traction": [0, 1e6, 0]}}))


def test_an_unfinished_search_for_a_way_down_does_not_call_a_state_stable(monkeypatch, folder):
    case = rigid_magnet(
        box([40, 8, 8], 2), [0, 0, 1], loads={"B": [0, 0, "0.1 T * (x / 20 nm - 0.3)"]}
    )
    monkeypatch.setattr(stability, "_MAX_ITERATIONS", 1)
    run = mellg.relax(case, folder, quiet=True)
    assert not (run.info["results"]["stable"] or run.info["results"]["checked"])
    assert any("could not be decided" in text for text in run.info["warnings"])
