"""Hysteresis along paths of any load, against exact solutions."""

import numpy as np
import pytest

import mellg
from cases import LAME, MAGNET, MS, MU0, SHEAR, SOLID, box
from mellg.solvers.statics.linear import SolverFactory
from mellg.studies.jobs.job import Job

YOUNG = SHEAR * (3 * LAME + 2 * SHEAR) / (LAME + SHEAR)
ROLLERS = [
    {"on": "xmin", "displacement": [0, "free", "free"]},
    {"on": "xmax", "displacement": [0, "free", "free"]},
]
PULLED = [{"on": face, "traction": [0, 0, 0]} for face in ("xmin", "xmax")]
PLATES = [
    {"name": "base", "on": "zmin", "voltage": 0},
    {"name": "top", "on": "zmax", "voltage": "9 V"},
]
RAMP = np.array([0, 0.5, 1, 0, -1])


def block(path, material=SOLID, more=(), **tables):
    hysteresis = {"path": path, "steps": 2, **dict(more)}
    mesh = box((8, 4, 4), 4, u_degree=1)
    return mellg.Case(mesh=mesh, material=[material], hysteresis=hysteresis, **tables)


def corners(size):
    return [0, size, -size]


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("path", "boundary", "stress"),
    [
        (
            {"boundary.0.traction.0": corners(-1e6), "boundary.1.traction.0": corners(1e6)},
            PULLED,
            1e6,
        ),
        (
            {"boundary.1.displacement": [[u, "free", "free"] for u in corners(8e-12)]},
            ROLLERS,
            1e-3 * YOUNG,
        ),
        ({"material.0.eigenstrain.0": corners(1e-4)}, ROLLERS, -1e-4 * YOUNG),
        ({"material.0.residual_stress.1": corners(1e6)}, ROLLERS, -5e5 * LAME / (LAME + SHEAR)),
        ({"loads.stress.0": corners(1e6)}, [], 1e6),
    ],
    ids=["traction", "support", "eigenstrain", "residual stress", "stress"],
)
def test_a_bar_follows_each_mechanical_load(path, boundary, stress, folder, monkeypatch):
    matrices, build = [], SolverFactory.solver
    monkeypatch.setattr(
        SolverFactory, "solver", lambda *a, **k: matrices.append(1) or build(*a, **k)
    )
    table = mellg.hysteresis(block(path, boundary=boundary), folder, quiet=True).table
    assert table["stress_xx"] / stress == pytest.approx(RAMP, abs=1e-7)
    assert table["stress_yy"] / stress == pytest.approx(0 * RAMP, abs=1e-7)
    loads = list(table)[list(table).index("point") + 1 :]
    assert len(loads) == len(path)
    for name in loads:
        assert table[name] / table[name][2] == pytest.approx(RAMP)
    assert len(matrices) == 1


@pytest.mark.ranks
def test_a_voltage_strains_and_charges_a_free_block(folder):
    case = block({"electrode.1.voltage": corners(1e-3)}, {"preset": "PZT-5H"}, electrode=PLATES)
    table, field = mellg.hysteresis(case, folder, quiet=True).table, -1e-3 / 4e-9
    assert table["electrode.1.voltage"] == pytest.approx(1e-3 * RAMP)
    assert table["top_voltage"] == pytest.approx(1e-3 * RAMP)
    assert table["strain_xx"] / (-274e-12 * field) == pytest.approx(RAMP, abs=1e-3)
    charge = -3400 * 8.8541878e-12 * field * 32e-18
    assert table["top_charge"] / charge == pytest.approx(RAMP, abs=1e-3)


@pytest.mark.ranks
def test_one_component_moves_and_the_others_keep_their_formulas(folder):
    """The case has H, and the path B. The formula's mean is 20 mT."""
    case = block(
        {"loads.B.1": corners(0.02)},
        MAGNET,
        physics={"elasticity": False},
        initial={"m": [1, 0, 0]},
        loads={"H": [f"{0.02 / MU0} * (1 + (x - 4e-9) / 4e-8)", 1e6, 0]},
    )
    table = mellg.hysteresis(case, folder, quiet=True).table
    assert np.c_[table["Bx"], table["By"]] == pytest.approx(0.02 * np.c_[RAMP**0, RAMP])
    assert table["my"] == pytest.approx(RAMP / np.hypot(1, RAMP), abs=1e-4)


def pulled_magnet():
    path = {"boundary.0.traction.0": corners(-1e8), "boundary.1.traction.0": corners(1e8)}
    more = {"B": [[0, b, 0] for b in (0.004, 0.002, 0.001)]}
    material = {**MAGNET, **SOLID, "lambda_s": 3e-5}
    return block(path, material, more, boundary=PULLED, initial={"m": [1, 1, 0]})


@pytest.mark.ranks
def test_a_field_and_a_traction_together_stop_and_resume(folder, monkeypatch):
    case = pulled_magnet()
    with monkeypatch.context() as patch:
        patch.setattr(Job, "poll", lambda job: (job.recorder.last_frame_label == 1, False))
        with pytest.raises(mellg.Stopped):
            mellg.hysteresis(case, folder, quiet=True)
    other = case.changed({"hysteresis.path.boundary.1.traction.0.2": 0})
    with pytest.raises(mellg.InputError, match=r"hysteresis\.path\.boundary\.1\.traction\.0\.2"):
        mellg.hysteresis(other, folder, resume=True, quiet=True)
    table = mellg.hysteresis(case, folder, resume=True, quiet=True).table
    hard = np.maximum(3 * 3e-5 * 1e8 * RAMP / MS, table["By"])
    assert table["my"] == pytest.approx(table["By"] / hard, abs=1e-3)


def test_a_simulation_gets_its_own_loads_back(folder):
    case = block({"boundary.1.displacement.0": [0, 1e-11]}, boundary=ROLLERS)
    simulation = mellg.Simulation(case)
    assert mellg.hysteresis(simulation, folder, quiet=True).table["E_elastic"][-1] > 0
    simulation.relax()
    assert np.abs(simulation.u.x.array).max() < 1e-18


def test_it_gets_them_back_after_any_error(folder, monkeypatch):
    simulation = mellg.Simulation(block({"loads.stress.0": [1e6, 2e6]}))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("mellg.studies.commands.hysteresis._visit", lambda *_: 1 / 0)
        mellg.hysteresis(simulation, folder, quiet=True)
    assert mellg.relax(simulation, folder / "next", quiet=True).table["stress_xx"][-1] == 0


def test_a_uniform_stress_says_that_it_loads_a_film_too(folder):
    layers = [{"region": "wafer", "thickness": 4e-9}, {"region": "film", "thickness": 4e-9}]
    soft = {"rho": 1e3, "shear_modulus": SHEAR * 1e-4, "lame_lambda": LAME * 1e-4}
    tables = {
        "mesh": box((8, 4, 8), 4, layers=layers, u_degree=1),
        "material": [{"region": "wafer", **SOLID}, {"region": "film", **soft}],
        "output": {"regions": True},
    }
    case = mellg.Case(**tables, hysteresis={"stress": [[0] * 6, [1e3, 0, 0, 0, 0, 0]], "steps": 1})
    run = mellg.hysteresis(case, folder, quiet=True)
    assert "hysteresis.stress: acts as the traction σ·n on the whole" in run.info["warnings"][0]
    assert run.table["film_stress_xx"][-1] > 300  # the wafer's strain alone would give 0.1 Pa


def test_tractions_on_a_substrate_pass_on_its_strain_and_not_its_stress(tmp_path):
    """The island is too soft to hold the substrate back, so its foot has the substrate's strain."""
    (tmp_path / "island.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 12, 8, 4}; Box(2) = {4, 2, 4, 4, 4, 1};\n'
        "BooleanFragments{Volume{1, 2}; Delete;}{} Mesh.MeshSizeMin = 4;\n"
        'Physical Volume("wafer") = {1}; Physical Volume("island") = {2};\n'
    )
    soft = {"rho": 1e3, "shear_modulus": SHEAR * 1e-4, "lame_lambda": LAME * 1e-4}
    path = {"boundary.0.traction.0": [0, -1e6], "boundary.1.traction.0": [0, 1e6]}
    case = mellg.Case(
        mesh={"file": tmp_path / "island.geo", "unit": "nm", "u_degree": 1},
        material=[{"region": "wafer", **SOLID}, {"region": "island", **soft}],
        boundary=PULLED,
        hysteresis={"path": path, "steps": 1},
        output={"regions": True},
    )
    table = mellg.hysteresis(case, tmp_path / "out", quiet=True).table
    assert table["wafer_strain_xx"][-1] == pytest.approx(1e6 / YOUNG, rel=1e-4)
    assert 0 < table["island_stress_xx"][-1] < 1e-4 * 1e6


@pytest.mark.parametrize(
    ("path", "tables", "cause"),
    [
        ({"loads.gravty": [0, 1]}, {}, "Did you mean loads.gravity"),
        ({"material.0.alpha": [0, 1]}, {}, "not a load"),
        ({"loads.B.3": [0, 1]}, {}, "not a load"),
        ({"loads.B": [0, 1, 2]}, {}, "two corner points"),
        ({"loads.B.0": [0, "x"]}, {}, "is a formula"),
        ({"loads.B.0": [0, "1 V"]}, {}, "not a field"),
        ({"loads.B.0": [0, 1], "loads.B.1": [0, 1, 2]}, {}, "has 3 corners"),
        ({"loads.B.0": [0, 1], "loads.H.1": [0, 1]}, {}, "same field"),
        ({"loads.B.0": [0, 1], "loads.B": np.eye(3)[:2]}, {}, "same load"),
        ({"loads.B.0": [0, 1]}, {}, "needs a magnetic material"),
        ({"boundary.2.traction.0": [0, 1]}, {"boundary": PULLED}, r"has 2 \[\[boundary"),
        ({"boundary.0.traction.0": [0, 1]}, {"boundary": PULLED}, "at corner 1.*net force"),
        ({"boundary.0.traction.0": [0, 1]}, {"boundary": ROLLERS}, "is prescribed"),
        ({"boundary.0.displacement.0": [0, 1e-12]}, {"boundary": PULLED}, "cannot hold"),
        ({"boundary.0.displacement.1": [0, 1e-12]}, {"boundary": ROLLERS}, "free along y"),
        ({"boundary.0.displacement.0": [0, 1]}, {"boundary": ROLLERS}, "not a plausible"),
        (
            {"boundary.0.displacement.0": [0, 1e-12]},
            {"boundary": [ROLLERS[0], {"on": "zmin", "displacement": [0, 0, 0]}]},
            "at corner 1.*differs from",
        ),
        ({"material.0.eigenstrain.0": [0, 100]}, {}, "beyond small strains"),
        ({}, {}, "table of loads"),
    ],
)
def test_refusals(path, tables, cause, folder):
    with pytest.raises(mellg.InputError, match=cause):
        mellg.hysteresis(block(path, **tables), folder / "out", quiet=True)
    assert not (folder / "out").exists()


def test_keys_may_be_nested_and_overridden():
    case = block({"Loads": {"b": {"1": ["0 T", "1 mT"]}}})
    assert case.hysteresis.path_ == {"loads.B.1": [0, 1e-3]}
    changes = {"hysteresis.path.loads.B.1.0": "2 mT", "hysteresis.path.loads.B.2": [0, 1]}
    assert case.changed(changes).hysteresis.path_ == {
        "loads.B.1": [2e-3, 1e-3],
        "loads.B.2": [0, 1],
    }
    assert mellg.Case(**case.resolved()) == case


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ({"path": {"electrode.1.voltage": [0, 1]}}, "path.electrode.1.voltage"),
        ({"stress": np.eye(6)[:2]}, "stress"),
    ],
)
def test_without_elasticity_only_hysteresis_refuses_a_mechanical_path(table, key, folder):
    case = mellg.Case(
        mesh=box((4, 4, 4), 4),
        material=[MAGNET],
        physics={"elasticity": False},
        initial={"m": [1, 0.1, 0]},
        loads={"B": [0.1, 0, 0]},
        electrode=PLATES,
        hysteresis=table,
    )
    assert mellg.relax(case, folder / "relax", quiet=True).table["mx"][-1] == pytest.approx(1)
    with pytest.raises(mellg.InputError, match=f"hysteresis.{key}: has no effect without elas"):
        mellg.hysteresis(case, folder / "loop", quiet=True)
