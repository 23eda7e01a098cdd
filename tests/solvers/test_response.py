"""The response to harmonic drives against closed forms, a run in time, and direct solves."""

import numpy as np
import pytest

import mellg
from cases import GAMMA, MAGNET, MS, RHO, SHEAR, SOLID, A, box, example, table

SIDES = ["xmin", "xmax", "ymin", "ymax"]
EPSILON0 = 8.8541878128e-12


@pytest.fixture
def solve(folder):
    def work(case):
        run = mellg.response(case, folder, overwrite=True, quiet=True)
        assert run.response and run.lines  # read before the next run replaces them
        return run

    return work


def phasor(columns, name):
    return columns[f"{name}_re"] + 1j * columns[f"{name}_im"]


def assert_balanced(columns):
    lost = columns["power_gilbert"] + columns["power_mechanical"]
    print("balance:", np.abs(columns["power_in"] / lost - 1).max())
    np.testing.assert_allclose(columns["power_in"], lost, rtol=1e-6)


def magnet(response, alpha=0.01, **changes):
    case = mellg.Case(
        mesh=box([4, 4, 4], 2),
        material=[MAGNET | {"alpha": alpha}],
        physics={"elasticity": False},
        initial={"m": [0, 0, 1]},
        loads={"B": [0, 0, 0.5]},
        response=response,
    )
    return case.changed(changes)


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_kittels_susceptibility(solve, method):
    drive = {"B": [1e-4, 0, 0], "frequencies": {"from": 10e9, "to": 25e9, "count": 16}}
    hard = {"material.0.Ku": -3e5, "material.0.Ku_axis": [1, 0, 0]}
    run = solve(magnet(drive | {"method": method}, **hard))
    s = 2j * np.pi * run.response["frequency"]
    stiff, soft = GAMMA * (0.5 + 6e5 / MS) + 0.01 * s, GAMMA * 0.5 + 0.01 * s
    mx, my = GAMMA * 1e-4 * np.array([soft, -s]) / (stiff * soft + s * s)
    np.testing.assert_allclose(phasor(run.response, "mx"), mx, rtol=1e-8)
    np.testing.assert_allclose(phasor(run.response, "my"), my, rtol=1e-8)
    np.testing.assert_allclose(run.response["power_in"], (s * mx).real * MS * 1e-4 * 32e-27, 1e-8)
    assert_balanced(run.response)
    pole = np.roots([1.0001, 0.01 * GAMMA * (1 + 6e5 / MS), GAMMA**2 * 0.5 * (0.5 + 6e5 / MS)])[0]
    lines = np.array([[abs(pole.imag) / 2], [-pole.real]])[:, : method == "auto"] / np.pi
    np.testing.assert_allclose([run.lines["frequency"], run.lines["linewidth"]], lines, rtol=1e-7)


@pytest.mark.parametrize("sense", [1, -1])
def test_only_a_field_that_turns_with_the_precession_resonates(solve, sense):
    circle = {"amplitude": ["1 A/m", "1 A/m", 0], "phase": [0, f"{-90 * sense} deg", 0]}
    row = solve(magnet({"H": circle, "frequencies": GAMMA * 0.5 / (2 * np.pi)})).response
    assert phasor(row, "mx") == pytest.approx(4e-7 * np.pi / (0.5 * (1 - sense + 0.01j)), rel=1e-6)


def test_a_drive_along_m_moves_nothing_and_says_so(solve):
    run = solve(magnet({"B": [0, 0, 1e-4], "frequencies": {"from": 1e9, "to": 2e9, "count": 9}}))
    assert not run.response["mx_re"].any() and "no force" in run.info["warnings"][0]


@pytest.mark.ranks
def test_a_travelling_field_drives_the_spin_wave_of_its_k(solve):
    k, probe = 2e8, {"name": "p", "at": [3e-9, 0, 0]}
    drive = {"B": [1e-4, 0, 0], "k": [k, 0, 0], "frequencies": [2e10, 3.6e10]}
    row = solve(magnet(drive, **{"mesh.periodic": "x", "probe": [probe]})).response
    s = 2j * np.pi * row["frequency"]
    rate = GAMMA * (0.5 + 2 * A * k * k / MS) + 0.01 * s
    mx = GAMMA * 1e-4 * rate / (rate**2 + s * s)
    np.testing.assert_allclose(phasor(row, "mx"), mx, rtol=5e-3)
    np.testing.assert_allclose(phasor(row, "p_mx"), mx * np.exp(-3e-9j * k), rtol=5e-2)


@pytest.mark.slow
@pytest.mark.ranks
def test_a_wave_of_voltages_in_one_cell_equals_phased_electrodes_in_two(solve):
    def grating(count, drive):
        places = [(0.25 + index) * 1e-6 for index in range(count)]
        parts = [
            {"region": f"e{i}", "shape": "box", "size": [5e-7, 1.25e-7, 0], "at": [x, 0, 5e-7]}
            for i, x in enumerate(places)
        ]
        case = mellg.Case(
            mesh=box([1000 * count, 125, 500], 125, periodic=["x", "y"], u_degree=2, part=parts),
            material=[{"preset": "AlN", "quality_factor": 30, "quality_frequency": "5 GHz"}],
            electrode=[{"name": f"e{i}", "on": f"e{i}", "voltage": 0} for i in range(count)],
            probe=[{"name": "p", "at": [5e-7, 0, 5e-7]}],
            response={"frequencies": ["1 GHz", "3 GHz"]} | drive,
        )
        return solve(case).response

    one = grating(1, {"voltage": {"e0": 1}, "k": [np.pi / 1e-6, 0, 0]})
    two = grating(2, {"voltage": {"e0": 1, "e1": -1}})
    assert_balanced(one)
    for name in ("e0_voltage", "e0_current", "p_uz"):
        np.testing.assert_allclose(phasor(one, name), phasor(two, name), rtol=0.02)


@pytest.mark.slow
def test_the_lines_of_a_travelling_drive_are_the_bloch_modes(solve, folder):
    k = [1e6, 0, 0]
    film = {"physics.demag": True, "material.1.Ku": 0, "modes": {"k": k, "near": 2.7e9, "count": 2}}
    drive = {"response.voltage": None, "response.B": [0, 0, 1e-6], "response.k": k}
    case = example("resonator").changed(film | drive)
    run = solve(case)
    assert_balanced(run.response)
    modes = mellg.modes(case, folder, overwrite=True, quiet=True).modes
    for name in ("frequency", "linewidth"):
        np.testing.assert_allclose(run.lines[name], modes[name], rtol=1e-6)


def plate(drive, **changes):
    """A column through 1 µm of AlN."""
    case = mellg.Case(
        mesh=box([100, 100, 1000], [100, 100, 25], u_degree=2),
        material=[{"preset": "AlN", "quality_factor": 300, "quality_frequency": "5 GHz"}],
        boundary=[{"on": SIDES, "displacement": [0, 0, "free"]}],
        electrode=[{"name": "top", "on": "zmax"}, {"name": "base", "on": "zmin", "voltage": 0}],
        response=drive,
    )
    return case.changed(changes)


def admittance(frequency):
    s, e, kappa = 2j * np.pi * frequency, 1.55, 10.7 * EPSILON0
    c = 395e9 * (1 + s / (2 * np.pi * 5e9 * 300)) + e * e / kappa
    x = s.imag * np.sqrt(3260 / c) * 0.5e-6
    return s * kappa * 1e-14 / 1e-6 / (1 - e * e / (kappa * c) * np.tan(x) / x)


@pytest.mark.parametrize("bias", [pytest.param(None, marks=pytest.mark.ranks), "3 V"])
def test_a_plates_admittance(solve, bias):
    drive = {"voltage": {"top": {"amplitude": "2 V", "phase": "90 deg"}}}
    drive["frequencies"] = {"from": "0.1 GHz", "to": "8 GHz", "count": 400}
    row = solve(plate(drive, **{"electrode.0.voltage": bias})).response
    exact = 2j * admittance(row["frequency"])
    print("admittance:", np.abs(phasor(row, "top_current") / exact - 1).max())
    np.testing.assert_allclose(phasor(row, "top_current"), exact, rtol=2e-3)
    np.testing.assert_allclose(phasor(row, "base_current"), -exact, rtol=2e-3)
    np.testing.assert_allclose(phasor(row, "top_voltage"), 2j, rtol=1e-12)
    assert_balanced(row)


def test_a_squeezed_plate_without_inertia_raises_its_open_circuit_voltage(solve):
    squeeze = {"zmax": [0, 0, "-1 MPa"], "zmin": [0, 0, "1 MPa"]}
    drive = {"traction": squeeze, "frequencies": {"from": 1e3, "to": 1e4, "count": 9}}
    case = plate(drive, material=[{"preset": "AlN"}], physics={"elasticity": "static"})
    row = solve(case).response
    volts = -1e6 * 1.55 / (395e9 * 10.7 * EPSILON0 + 1.55**2) * 1e-6
    np.testing.assert_allclose(phasor(row, "top_voltage"), volts, rtol=1e-7)
    assert np.abs(phasor(row, "uz")).max() < 1e-20 > np.abs(phasor(row, "top_current")).max()
    with pytest.raises(mellg.InputError, match="net force"):
        solve(case.changed({"response.traction.zmin": None}))


def test_a_free_body_far_below_its_modes_follows_newton_and_is_strained_as_at_rest(solve):
    band = {"from": "10 kHz", "to": "100 kHz", "count": 9}
    ends = [{"name": name, "at": [0, 0, z]} for name, z in (("low", 0), ("high", 1e-6))]
    case = plate({"voltage": {"top": 1}, "frequencies": band}, probe=ends)
    row = solve(case).response
    np.testing.assert_allclose(phasor(row, "high_uz"), -1.55 / 395e9 / 2, rtol=1e-4)
    pushed = {"response.voltage": None, "response.traction": {"zmax": [0, 0, 1]}}
    row = solve(case.changed(pushed)).response
    newton = -1 / (3260e-6 * (2 * np.pi * row["frequency"]) ** 2)
    np.testing.assert_allclose(phasor(row, "uz"), newton, rtol=1e-9)
    np.testing.assert_allclose(row["power_in"], row["power_mechanical"], rtol=1e-5)


def coupled(**changes):
    """A magnet on a piezoelectric base, under all three drives."""
    layers = [{"region": "base", "thickness": "8 nm"}, {"region": "film", "thickness": "4 nm"}]
    film = MAGNET | SOLID | {"region": "film", "alpha": 0.3, "lambda_s": 2e-3, "conductor": True}
    lossy = {"quality_factor": 3, "quality_frequency": "50 GHz"}
    case = mellg.Case(
        mesh=box([8, 4, 12], 4, layers=layers, u_degree=1),
        material=[{"region": "base", "preset": "ZnO"} | lossy, film | lossy],
        initial={"m": [1, 0, 1], "relax": True},
        loads={"B": [1.5, 0, 1.5]},
        boundary=[{"on": "zmin", "displacement": [0, 0, 0]}],
        electrode=[
            {"name": "top", "region": "film", "voltage": 0},
            {"name": "earth", "on": "zmin", "voltage": 0},
        ],
        probe=[{"name": "tip", "at": ["8 nm", "4 nm", "12 nm"]}],
        relax={"torque": 1e-10},
        output={"regions": True},
        response={
            "frequencies": "50 GHz",
            "B": [0, "0.1 mT", 0],
            "voltage": {"top": {"amplitude": "1 mV", "phase": "90 deg"}},
            "traction": {"zmax": {"amplitude": ["10 kPa", 0, 0], "phase": "-45 deg"}},
        },
    )
    return case.changed(changes)


@pytest.mark.slow
@pytest.mark.ranks
def test_a_coupled_body_moves_as_in_a_driven_run(solve):
    row, angle = solve(coupled()).response, "2*pi * 50 GHz * t"
    assert_balanced(row)
    rise = "(1 - exp(-(t / (30 ps))**2))"
    driven = {
        "loads.B.1": f"0.1 mT * cos({angle}) * {rise}",
        "electrode.0.voltage": f"-1 mV * sin({angle}) * {rise}",
        "boundary.1": {"on": "zmax", "traction": [f"10 kPa * cos({angle} - pi/4) * {rise}", 0, 0]},
        "time": {"step": 2e-11 / 200, "end": 2e-10, "order": 2},
    }
    rows = table(mellg.Simulation(coupled(**driven)), every=10)
    turn = np.exp(-2j * np.pi * 50e9 * rows["t"][-20:])
    expected = {name: phasor(row, name) for name in ("mx", "my", "ux", "tip_uz", "film_ux")}
    expected["top_charge"] = phasor(row, "top_current") / (2j * np.pi * 50e9)
    for name, value in expected.items():
        print(name, abs(2 * np.mean(rows[name][-20:] * turn) / value - 1))
        assert 2 * np.mean(rows[name][-20:] * turn) == pytest.approx(value[0], rel=0.01)


@pytest.mark.parametrize(
    "changes",
    [{"physics.demag": True}, pytest.param({"solver.assembly": "forms"}, marks=pytest.mark.slow)],
)
def test_the_reduced_model_equals_direct_solves(solve, changes):
    sharp = {f"material.{i}.quality_factor": 3000 for i in (0, 1)} | {"material.1.alpha": 1e-3}
    band = {"from": "5 GHz", "to": "300 GHz", "count": 200}
    case = coupled(**sharp, **changes, **{"response.frequencies": band})
    run = solve(case)
    assert run.info["results"]["direct"] == 0
    assert_balanced(run.response)
    picks = [*run.response["frequency"][::50], *run.lines["frequency"][::3]]
    direct = solve(case.changed({"response.frequencies": picks, "response.method": "direct"}))
    assert_balanced(direct.response)
    for name in ("my", "tip_ux", "top_current"):
        found = [*phasor(run.response, name)[::50], *phasor(run.lines, name)[::3]]
        np.testing.assert_allclose(found, phasor(direct.response, name), rtol=1e-4)


@pytest.mark.parametrize(("quality", "vectors"), [(None, 160), (1e7, 20)])
def test_no_narrow_line_is_missed(solve, monkeypatch, quality, vectors):
    """The drive favours the odd modes of a rod 10,000 times, and all lie between two rows."""
    monkeypatch.setattr("mellg.solvers.response.bands.MAX_VECTORS", vectors)
    first = (SHEAR / RHO) ** 0.5 / 400e-9
    lossy = {"quality_factor": quality, "quality_frequency": quality and first}
    case = mellg.Case(
        mesh=box([2, 2, 200], [2, 2, 5], u_degree=2),
        material=[SOLID | lossy],
        boundary=[{"on": SIDES, "displacement": ["free", 0, 0]}],
        response={
            "traction": {"zmin": [1, 0, 0], "zmax": [-1.0002, 0, 0]},
            "frequencies": {"from": 0.47 * first, "to": 8.4 * first, "count": 100},
        },
    )
    run, orders = solve(case), np.arange(1, 9)
    assert (run.info["results"]["models"] > 1) == (vectors == 20)
    np.testing.assert_allclose(run.lines["frequency"], first * orders, rtol=2e-4)
    if quality:
        np.testing.assert_allclose(run.lines["linewidth"], first * orders**2 / quality, rtol=1e-3)
        forces = np.where(orders % 2, 2.0002, 0.0002) * 4e-18
        friction = RHO * 400e-27 * 2 * np.pi * run.lines["linewidth"]
        np.testing.assert_allclose(run.lines["power_in"], forces**2 / friction / 2, rtol=5e-3)
    else:
        assert not run.lines["linewidth"].any() and np.isnan(run.lines["ux_re"]).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"response": None}, r"no \[response\]"),
        ({"response.voltage": None}, "nothing drives"),
        ({"response.frequencies": {"from": 1e9, "count": 5}}, "frequencies.to: is required"),
        ({"response.frequencies": [0]}, "above 0"),
        ({"response.voltage.top": "1 V * sin(t / 1 ns)"}, "cannot depend on t"),
        ({"response.voltage.top": {"amplitude": 1, "phase": 90}}, "in radians"),
        ({"response.voltage": {"tp": 1}}, "Did you mean top"),
        ({"response.B": [1, 0, 0]}, "needs a magnetic"),
        ({"response.k": [1e6, 0, 0]}, "own phase"),
        ({"response.k": [1e6, 0, 0], "mesh.periodic": "x", "boundary": []}, "no end"),
        ({"response.traction": {"lid": [0, 0, 1]}}, "traction.lid: the mesh has no face"),
        ({"response.traction": {"xmax": [1, 0, 0]}}, "prescribed"),
        ({"electrode.1.voltage": None}, "no way back"),
    ],
)
def test_a_drive_that_cannot_act_is_refused(solve, changes, words):
    coarse = {"mesh.cell_size": [1e-7, 1e-7, 5e-7]}
    with pytest.raises(mellg.InputError, match=words):
        solve(plate({"frequencies": 1e9, "voltage": {"top": 1}}, **coarse, **changes))
