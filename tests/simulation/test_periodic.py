"""Periodic cells in time and at rest."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from simulation.tools import NM, geometry, misfit, rigid_magnet, stack, tagged_box

import mellg
from cases import GAMMA, MAGNET, MS, SOLID, A, box, table

XYZ = ["x", "y", "z"]


def film(**changes):
    """A rough magnet on a piezoelectric, with a wave of 24 nm set off in it."""
    wave = "sin(2*pi * x / 24 nm)"
    return mellg.Case(
        mesh=stack([24, 3], 3, base=6, film=3) | {"periodic": ["x", "y"]},
        material=[
            {"region": "base", "preset": "AlN"},
            SOLID
            | MAGNET
            | {"region": "film", "lambda_s": 1e-3, "conductor": True, "D_bulk": 1e-3},
        ],
        initial={"m": [1, f"0.3 * {wave}", 0], "u": [0, 0, f"1 pm * {wave} * z / 9 nm"]},
        loads={"B": [0.5, 0, 0]},
        electrode=[
            {"name": "back", "on": "zmin", "voltage": "0.1 V * sin(t / 1 ps)"},
            {"name": "film", "region": "film", "voltage": 0},
        ],
        time={"step": 1e-13, "end": 1e-12},
        solver={"rtol": 1e-13, "elastic": "direct"},
        output={"ledger": True},
    ).changed(changes)


@pytest.mark.ranks
@pytest.mark.parametrize("degree", [1, 2])
def test_a_cell_moves_as_one_twice_as_large(degree):
    small = table(mellg.Simulation(film(**{"mesh.u_degree": degree})))
    large = table(
        mellg.Simulation(film(**{"mesh.u_degree": degree, "mesh.size": [48 * NM, 6 * NM, 9 * NM]}))
    )
    for name, copies in (
        ("mx", 1),
        ("E_elastic", 4),
        ("E_exchange", 4),
        ("E_electric", 4),
        ("ledger_work", 4),
    ):
        assert misfit(copies * small[name], large[name]) < 1e-9
    assert np.abs(small["ledger_residual"]).max() < 1e-11 * np.abs(small["E_total"]).max()


@pytest.mark.ranks
def test_a_periodic_run_resumes_and_shows_its_images(folder):
    case = film(**{"time.order": 2})
    whole = mellg.run(case, folder / "whole", quiet=True)
    mellg.run(case.changed({"time.end": 4e-13}), folder / "parts", quiet=True)
    parts = mellg.run(case, folder / "parts", resume=True, quiet=True)
    assert misfit(parts.fields()["u"], whole.fields()["u"]) < 1e-9
    for field in whole.fields().values():
        grid = field.reshape(4, 2, 9, 3)
        assert np.array_equal(grid[:, 0], grid[:, 1]) and np.array_equal(
            grid[:, :, 0], grid[:, :, 8]
        )
        assert np.ptp(grid[3, 0], axis=0).min() > 0


@pytest.mark.ranks
def test_a_periodic_run_rings_at_the_frequency_of_its_mode(folder):
    case = mellg.Case(
        mesh=box([40, 5, 5], 5, periodic=XYZ),
        material=[{"rho": 8000, "young": 2e11, "poisson": 0}],
        initial={"u": ["1 pm * cos(2*pi * x / 40 nm)", 0, 0]},
        probe={"name": "edge", "at": [40 * NM, 5 * NM, 0]},
        time={"order": 2, "step": 4e-14, "end": 1.6e-11},
        modes={"count": 1, "near": 1.2e11},
    )
    rows = table(mellg.Simulation(case), every=10)
    (ghz,), _ = optimize.curve_fit(
        lambda t, f: np.cos(2e9 * np.pi * f * t), rows["t"], rows["edge_ux"] * 1e12, [120]
    )
    rung = 1e9 * ghz
    assert rung == pytest.approx(
        mellg.modes(case, folder, quiet=True).modes["frequency"][0], rel=3e-4
    )
    assert rung == pytest.approx(np.sqrt(2e11 / 8000) / (40 * NM), rel=1e-3)


def test_a_spin_wave_runs_round_the_cell():
    k, cell = 2 * np.pi / (60 * NM), 2 * NM
    m = [f"0.01 * cos({k} * x)", f"0.01 * sin({k} * x)", 1]
    case = rigid_magnet(
        box([60, 2, 2], 2, periodic=XYZ),
        m,
        {"alpha": 0},
        probe={"name": "p", "at": [0, 0, 0]},
        time={"order": 2, "step": 2e-13, "end": 2e-11},
    )
    row = table(mellg.Simulation(case), every=100)
    omega = GAMMA * 2 * A / MS * (2 * np.sin(k * cell / 2) / cell) ** 2
    assert np.arctan2(row["p_my"][-1], row["p_mx"][-1]) == pytest.approx(omega * 2e-11, rel=2e-4)


@pytest.mark.ranks
@pytest.mark.parametrize(("axes", "free"), [(["x"], 4), (["x", "y"], 3), (XYZ, 3)])
def test_the_cell_keeps_its_size_and_a_wire_may_still_twist(axes, free):
    material = {
        "rho": 8000,
        "young": 1e11,
        "poisson": 0,
        "eigenstrain": [1e-3, 2e-3, 3e-3, 0, 0, 0],
    }
    simulation = mellg.Simulation(
        mellg.Case(mesh=box([4, 4, 4], 2, periodic=axes), material=[material])
    )
    simulation.relax()
    held = sum(strain**2 for strain in [1e-3, 2e-3, 3e-3][: len(axes)])
    assert simulation.row()["E_elastic"] == pytest.approx(
        1e11 * held / 2 * (4 * NM) ** 3, rel=1e-9, abs=0
    )
    assert simulation._engine.system.null_space.dimension == free


@pytest.mark.ranks
def test_a_mesh_from_dolfinx_can_be_periodic():
    case = rigid_magnet(None, ["cos(2*pi * x / 40 nm)", "sin(2*pi * x / 40 nm)", 0])
    mesh = replace(tagged_box([40, 4, 4], [20, 2, 2]), periodic="x")
    wound = mellg.Simulation(case.changed({"relax.escape_saddles": False}), mesh=mesh)
    assert wound.m.function_space.dofmap.index_map.size_global == 20 * 9
    assert wound.relax().iterations == 0  # with free ends it would unwind
    slope = 2 * np.sin(np.pi / 20) / (2 * NM)
    assert wound.row()["E_exchange"] == pytest.approx(A * slope**2 * 640 * NM**3, rel=1e-9, abs=0)


def test_faces_that_do_not_match_are_refused_with_the_place(folder):
    script = "Box(1) = {0, 0, 0, 8, 8, 8}; Transfinite Curve{1} = 7;"
    mesh = geometry(folder, script, 4) | {"periodic": "x"}
    with pytest.raises(
        mellg.InputError, match=r"xmin and xmax have different triangles at \(0 m, "
    ):
        mellg.Simulation(mellg.Case(mesh=mesh, material=[SOLID]))
    matched = script + "Periodic Surface{2} = {1} Translate{8, 0, 0};"
    mellg.Simulation(
        mellg.Case(mesh=geometry(folder, matched, 4) | {"periodic": "x"}, material=[SOLID])
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"boundary": {"on": "xmax", "displacement": [0, 0, 0]}},
            "boundary.0.on: .* joins along x",
        ),
        ({"electrode": {"name": "a", "on": "ymin"}}, "electrode.0.on: .* joins along y"),
        ({"loads.stress": [0, 0, 0, 0, 0, 1e6]}, "loads.stress: .* keeps its size"),
        (
            {
                "mesh": {"shape": "sphere", "radius": 4e-9, "cell_size": 4e-9, "periodic": "z"},
                "material": [SOLID],
                "electrode": None,
            },
            "no flat faces",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(mellg.InputError, match=message):
        mellg.Simulation(film(**changes))
