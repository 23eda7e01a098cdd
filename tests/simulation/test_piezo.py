"""Piezoelectric bodies against their exact solutions."""

import numpy as np
import pytest
from scipy import optimize
from simulation.tools import NM, TIGHT, general_coupling, misfit, nodal, stack

import mellg
from cases import MAGNET, SOLID, box, rates, table
from mellg.case.materials.presets import shipped_presets

EPS0 = 8.8541878188e-12
VOIGT = ("xx", "yy", "zz", "yz", "xz", "xy")
PZT = {key: shipped_presets()["PZT-5H"][key] for key in ("rho", "stiffness")}
D31, D33, D15 = -274e-12, 593e-12, 741e-12
PZT_D = PZT | {
    "piezo_d": [[0, 0, 0, 0, D15, 0], [0, 0, 0, D15, 0, 0], [D31, D31, D33, 0, 0, 0]],
    "permittivity": [3130, 3130, 3400],
}
GROUND = {"name": "ground", "on": "zmin", "voltage": 0}


def plates(voltage=None):
    return [GROUND, {"name": "top", "on": "zmax", "voltage": voltage}]


def last(run):
    return {name: column[-1] for name, column in run.table.items()}


def strain_form(preset):
    """d and the permittivity at constant stress, in the crystal's axes."""
    c, e = (np.array(shipped_presets()[preset][key]) for key in ("stiffness", "piezo_e"))
    d = e @ np.linalg.inv(c)
    return d, EPS0 * np.diag(shipped_presets()[preset]["permittivity"]) + d @ e.T


@pytest.mark.ranks
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("material", "size", "bound"),
    [(PZT_D, 1e6, 1e-9), ({"preset": "PZT-5H"}, 10, 1e-3)],
    ids=["d", "e"],
)
def test_a_free_block_has_the_strain_and_charge_of_its_constants(
    material, size, bound, degree, folder
):
    """The preset is in the other form, and agrees to the three digits of the table."""
    mesh = box([3 * size, 2 * size, size], size, u_degree=degree)
    case = mellg.Case(mesh=mesh, material=[material], electrode=plates("0.1 V"))
    row, field = last(mellg.relax(case, folder, quiet=True)), -0.1 / (size * NM)
    strain = [row[f"strain_{part}"] for part in VOIGT]
    assert misfit(strain, field * np.array([D31, D31, D33, 0, 0, 0])) < bound
    charge = -3400 * EPS0 * field * 6 * (size * NM) ** 2
    assert row["top_charge"] == pytest.approx(charge, rel=bound, abs=0)
    assert row["ground_charge"] == pytest.approx(-row["top_charge"], rel=1e-9, abs=0)
    assert row["E_total"] == pytest.approx(0.1 * row["top_charge"] / 2, rel=1e-9, abs=0)
    assert row["top_voltage"] == pytest.approx(0.1, rel=1e-12)


@pytest.mark.ranks
@pytest.mark.parametrize("form", ["e", "d"])
def test_a_rotated_cut(form, folder):
    """Its sides carry no charge, so D lies along z, and E does not. Fringes are cancelled by
    making the permittivity at constant stress isotropic."""
    (d, free), axes = (
        strain_form("LiNbO3"),
        np.array([[1, 0, 0], [0, 0.788011, -0.615661], [0, 0.615661, 0.788011]]),
    )
    constants = shipped_presets()["LiNbO3"]
    material = {key: constants[key] for key in ("rho", "stiffness")} | {"euler": [0, "38 deg", 0]}
    if form == "d":
        material |= {"piezo_d": d.tolist(), "permittivity": 90}
    else:
        clamped = 90 * np.eye(3) - free / EPS0 + np.diag(constants["permittivity"])
        material |= {"piezo_e": constants["piezo_e"], "permittivity": clamped.tolist()}
    case = mellg.Case(mesh=box([4e3, 2e3, 2e3], 1e3), material=[material], electrode=plates(1))
    row = last(mellg.relax(case, folder, quiet=True))
    xx, yy, zz, yz, xz, xy = axes @ [0, 0, -1 / 2e-6] @ d / [1, 1, 1, 2, 2, 2]
    tensor = axes.T @ [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]] @ axes
    exact = tensor[[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]]
    assert misfit([row[f"strain_{part}"] for part in VOIGT], exact) < 2e-6  # the axes' digits
    assert row["top_charge"] == pytest.approx(90 * EPS0 * 4e-6, rel=1e-8, abs=0)


@pytest.mark.ranks
@pytest.mark.parametrize("grounded", [True, False])
def test_a_floating_electrode_reads_the_open_circuit_voltage(grounded, folder):
    electrodes = plates() if grounded else [GROUND | {"voltage": None}, plates()[1]]
    case = mellg.Case(
        mesh=box([2e3, 2e3, 1e3], 500),
        material=[PZT_D],
        electrode=electrodes,
        loads={"stress": [0, 0, 1e6, 0, 0, 0]},
    )
    row = last(mellg.relax(case, folder, quiet=True))
    assert row["top_voltage"] - row["ground_voltage"] == pytest.approx(
        D33 / (3400 * EPS0), rel=1e-8
    )
    assert abs(row["top_charge"]) < 1e-8 * D33 * 1e6 * 4e-12


@pytest.mark.ranks
@pytest.mark.parametrize("elastic", ["auto", "cg"])
def test_dielectrics_in_series_around_a_floating_conductor(elastic, folder):
    case = mellg.Case(
        mesh=stack([40, 40], 10, low=20, metal=10, high=30, lid=10),
        material=[
            SOLID | {"region": "low", "permittivity": 4},
            SOLID | {"region": "metal", "conductor": True},
            SOLID | {"region": "high", "permittivity": [5, 7, 300]},
            SOLID | {"region": "lid"},
        ],
        electrode=[GROUND, {"name": "lid", "region": "lid", "voltage": "2 V"}],
        solver={"elastic": elastic},
    )
    capacitance = EPS0 * (40 * NM) ** 2 / (20 * NM / 4 + 30 * NM / 300)
    charge = last(mellg.relax(case, folder, quiet=True))["lid_charge"]
    assert charge == pytest.approx(2 * capacitance, rel=1e-7, abs=0)


@pytest.mark.ranks
def test_a_series_bimorph_bends_as_beam_theory_says(folder):
    length, height = 400e-6, 2e-6
    case = mellg.Case(
        mesh=stack([4e5, 1e4], [2e4, 1e4, 1e3], down=1e3, up=1e3),
        material=[
            {"region": "down", "preset": "AlN", "euler": [0, "180 deg", 0]},
            {"region": "up", "preset": "AlN"},
        ],
        boundary=[{"on": "xmin", "displacement": [0, 0, 0]}],
        electrode=plates("1 V"),
        probe={"name": "tip", "at": [length, 5e-6, 1e-6]},
    )
    tip = last(mellg.relax(case, folder, quiet=True))["tip_uz"]
    assert tip == pytest.approx(1.5 * strain_form("AlN")[0][2, 0] * length**2 / height**2, rel=0.01)


@pytest.mark.ranks
@pytest.mark.parametrize("near", [None, 1e6])
@pytest.mark.parametrize("shorted", [True, False])
def test_a_rod_has_its_resonance_and_antiresonance(shorted, near, folder):
    """A thin rod along its polar axis, held at its middle plane, with a sliding symmetry."""
    (d, free), length = strain_form("PZT-5H"), 1e-3
    s33 = np.linalg.inv(PZT["stiffness"])[2, 2]
    k2 = d[2, 2] ** 2 / (s33 * free[2, 2])
    antiresonance = 1 / (4 * length * np.sqrt(7500 * s33 * (1 - k2)))
    root = optimize.brentq(lambda x: k2 * np.tan(x) - x, 0.1, 1.57)
    case = mellg.Case(
        mesh=box([1e4, 1e4, 1e6], [1e4, 1e4, 1e5], u_degree=2),
        material=[{"preset": "PZT-5H"}],
        boundary=[
            {"on": f"{axis}min", "displacement": [0 if a == axis else "free" for a in "xyz"]}
            for axis in "xyz"
        ],
        electrode=plates(0 if shorted else None),
        modes={"count": 1, "near": near},
    )
    modes = mellg.modes(case, folder, quiet=True).modes
    exact = antiresonance * (2 * root / np.pi if shorted else 1)
    assert modes["frequency"][0] == pytest.approx(exact, rel=0.002)
    assert modes["residual"][0] < 1e-5


RISE = "sin(t / 1 ps)^2"


def driven(order, steps, degree=1, elasticity=True, **solver):
    """A magnet on a piezoelectric that is itself magnetostrictive, with a floating layer."""
    crystal = {"preset": "LiNbO3", "euler": [0.3, 0.7, 0.2]}
    strictive = {"magnetostriction": general_coupling(3, 1e-3).tolist()}
    heat = [f"1e-3 * {RISE} * z / 8 nm", 1e-4, 0, 0, f"1e-3 * {RISE}", 0]
    moving = elasticity is True
    return mellg.Case(
        mesh=stack([6, 4], 2, base=2, metal=2, active=2, film=2) | {"u_degree": degree},
        material=[
            crystal | {"region": "base", "rayleigh_stiffness": 2e-14 * moving},
            SOLID
            | {"region": "metal", "conductor": True, "residual_stress": [1e8, 2e8, 0, 0, 0, 0]},
            crystal | MAGNET | strictive | {"region": "active", "eigenstrain": heat},
            SOLID | MAGNET | {"region": "film", "conductor": True, "lambda_s": 1e-3},
        ],
        physics={"elasticity": elasticity},
        initial={"m": [1, 0.3, 0.2]},
        loads={"B": [0, 0, 1]},
        boundary=[
            {"on": "zmin", "displacement": [f"2 pm * {RISE}", 0, 0]},
            {"on": "xmax", "absorbing": moving},
        ],
        electrode=[GROUND, {"name": "top", "on": "zmax", "voltage": f"0.1 V + 0.5 V * {RISE}"}],
        time={"step": 2e-12 / steps, "end": 2e-12, "order": order},
        solver=TIGHT | {"rtol": 1e-13} | solver,
        output={"ledger": True},
    )


@pytest.mark.ranks
@pytest.mark.parametrize("elasticity", [True, "static"])
@pytest.mark.parametrize("degree", [1, 2])
def test_the_first_order_ledger_closes_under_a_voltage(degree, elasticity):
    rows = table(mellg.Simulation(driven(1, 10, degree, elasticity)))
    assert np.abs(rows["ledger_work"]).max() > 0.5 * rows["E_electric"].max() > 0
    assert np.abs(rows["ledger_residual"]).max() < 1e-11 * rows["E_total"].max()
    assert misfit(rows["top_charge"], -rows["ground_charge"]) < 1e-10


@pytest.mark.parametrize("elasticity", [True, "static"])
def test_the_second_order_ledger_closes_as_the_step_falls(elasticity):
    cases = (driven(2, steps, elasticity=elasticity) for steps in (40, 80))
    runs = [table(mellg.Simulation(case), every=5) for case in cases]
    errors = [np.abs(r["ledger_residual"]).max() / np.abs(r["ledger_work"]).max() for r in runs]
    assert errors[-1] < 1e-3 and rates(errors)[0] > 1.8


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("degree", "other"),
    [
        pytest.param(1, {"assembly": "forms"}, marks=pytest.mark.slow),
        (1, {"elastic": "cg"}),
        pytest.param(2, {"assembly": "forms"}, marks=pytest.mark.slow),
    ],
)
def test_every_route_gives_the_same_steps(degree, other):
    usual, second = (mellg.Simulation(driven(2, 40, degree, **solver)) for solver in ({}, other))
    ours, theirs = table(usual, 4), table(second, 4)
    for name in ("top_charge", "E_electric", "E_elastic", "my", "ledger_work"):
        assert misfit(ours[name], theirs[name]) < 1e-9
    assert misfit(nodal(usual, "u")[1], nodal(second, "u")[1]) < 1e-9


@pytest.mark.ranks
@pytest.mark.parametrize("elasticity", [True, "static"])
def test_a_driven_run_resumes(elasticity, folder):
    case = driven(2, 10, 2, elasticity)
    whole = mellg.run(case, folder / "whole", quiet=True).table
    mellg.run(case.changed({"time.end": 8e-13}), folder / "parts", quiet=True)
    parts = mellg.run(case, folder / "parts", resume=True, quiet=True).table
    assert (
        max(misfit(parts[name], whole[name]) for name in ("top_charge", "ux", "ledger_work")) < 1e-9
    )


@pytest.mark.ranks
def test_a_large_saddle_matrix_factors_in_single_precision(monkeypatch):
    from mellg.solvers.linalg import symmetric

    case = driven(2, 40, 2, rtol=1e-10).changed({"mesh.cell_size": [1 * NM, 1 * NM, 2 * NM]})
    exact = table(mellg.Simulation(case), 3)
    monkeypatch.setattr(symmetric, "_SINGLE_PRECISION_FROM", 0)
    single = table(mellg.Simulation(case), 3)
    assert misfit(single["top_charge"], exact["top_charge"]) < 1e-8
    assert single["u_iterations"].max() <= 3


def test_a_strain_from_a_voltage_shifts_the_magnets_resonance(folder):
    """A static body: Kittel's mode with the anisotropy 3/2 λσ, for a film too thin to matter."""
    film = {"region": "film", "conductor": True, "young": 1e9, "poisson": 0.3, "rho": 8e3}
    case = mellg.Case(
        mesh=stack([20, 20], 20, base=20, film=0.02),
        material=[PZT_D | {"region": "base"}, MAGNET | film | {"lambda_s": 1e-2, "alpha": 0}],
        physics={"elasticity": "static"},
        initial={"m": [0, 0, 1]},
        loads={"B": [0, 0, 0.5]},
        electrode=plates("0.1 V"),
        modes={"count": 1},
    )
    shifted, plain = (
        mellg.modes(case.changed({"electrode.1.voltage": v}), folder / str(v), quiet=True).modes
        for v in (0.1, 0)
    )
    stress = 1e9 / 0.7 * D31 * -0.1 / (20 * NM)
    shift = -MAGNET["gamma"] * 3 * 1e-2 * stress / MAGNET["Ms"] / (2 * np.pi)
    assert shifted["frequency"][0] - plain["frequency"][0] == pytest.approx(shift, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"material.0.permittivity": None}, "material.0.permittivity: is required with piezo_d"),
        ({"material.0.permittivity": [3130, -1, 3400]}, "permittivity: is not positive definite"),
        ({"material.0.permittivity": 1400}, "piezo_d: leaves a permittivity at constant strain"),
        ({"material.0.permittivity": 3e-8}, "divide F/m"),
        ({"material.0.conductor": True}, "conductor: a conductor holds no field"),
        ({"material.0.euler": [0, 38, 0]}, "A bare number is in radians"),
        ({"material.1.conductor": None}, "material.1.permittivity: is missing"),
        ({"electrode.0.on": "xmin"}, "electrode.1: it touches electrode.0"),
        ({"electrode.0.on": "nowhere"}, "electrode.0.on: the mesh has no face"),
        ({"electrode.0.voltage": "1 V * x / 1 nm"}, "voltage: may depend on t only"),
        ({"electrode.0.voltage": "1 mT"}, "electrode.0.voltage: .* not a voltage"),
        ({"electrode.0.voltage": 1e300}, "not a plausible voltage"),
        ({"electrode.0.name": "top"}, "already used"),
        ({"material.0": SOLID | {"region": "base"}}, "electrode.0: it touches no dielectric"),
        ({"physics.elasticity": "static", "material.0.rayleigh_mass": 1}, "cannot act"),
    ],
)
def test_refusals(changes, message):
    case = mellg.Case(
        mesh=stack([4, 4], 4, base=4, film=2),
        material=[PZT_D | {"region": "base"}, SOLID | {"region": "film", "conductor": True}],
        electrode=plates(1),
    )
    with pytest.raises(mellg.InputError, match=message):
        mellg.Simulation(case.changed(changes))


def test_a_material_needs_no_permittivity_where_an_electrode_shields_it():
    case = mellg.Case(
        mesh=stack([4, 4], 2, piezo=2, wafer=4, film=2),
        material=[
            PZT_D | {"region": "piezo"},
            SOLID | {"region": "wafer", "permittivity": 9},
            SOLID | {"region": "film"},
        ],
        electrode=[GROUND, {"name": "shield", "on": "piezo.top", "voltage": 1}],
    )
    assert mellg.Simulation(case).row()["shield_charge"] > 0
    with pytest.raises(mellg.InputError, match=r"material\.2\.permittivity: is missing"):
        mellg.Simulation(case.changed({"electrode.1": None}))
