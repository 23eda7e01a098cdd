"""Each energy against a closed form in SI, and each field against its energy's gradient."""

import numpy as np
import pytest
import ufl
from simulation.tools import (
    CUBIC,
    NM,
    general_coupling,
    linear,
    misfit,
    nodal,
    rigid_magnet,
    rotation,
    snapshot,
    stack,
    write,
)

import mellg
from cases import MAGNET, MS, MU0, SOLID, A, box

M, AXES = np.array([2, -3, 6]) / 7, rotation(6)
A1, A2, A3 = (AXES @ M) ** 2
OWN = mellg.EnergyTerm(
    "own", lambda m, x: 1e5 * m[0] ** 3 * x[2] / 5e-9 + 1e-3 * m[1] * m[2].dx(0), "upper"
)


@pytest.mark.parametrize(
    ("material", "tables", "column", "density"),
    [
        ({"Ku": 3e5, "Ku_axis": [0, 3, 4]}, {}, "anisotropy", 3e5 * (1 - (M @ [0, 0.6, 0.8]) ** 2)),
        ({"Kc1": -5e4}, {}, "anisotropy", -5e4 * (A1 * A2 + A2 * A3 + A3 * A1)),
        ({"Kc2": 2e4}, {}, "anisotropy", 2e4 * A1 * A2 * A3),
        ({}, {"loads": {"B": [0.1, 0.2, 0.3]}}, "zeeman", -MS * M @ [0.1, 0.2, 0.3]),
        ({}, {"loads": {"H": [0, 0, "1e13 * x"]}}, "zeeman", -MU0 * MS * M[2] * 1e13 * 2 * NM),
    ],
    ids=["Ku", "Kc1", "Kc2", "B", "graded H"],
)
def test_the_energy_of_a_uniform_state(material, tables, column, density):
    """The magnet under test comes second, so that the solver's scales are another's."""
    first = {"region": "lower", "Ms": 2e5, "A": 4e-12, "alpha": 1, "gamma": 3e11}
    case = mellg.Case(
        mesh=stack([4, 2], 2, lower=2, upper=4),
        material=[first, MAGNET | material | {"region": "upper", "crystal_axes": AXES.tolist()}],
        physics={"elasticity": False},
        initial={"m": M.tolist()},
        **tables,
    )
    volume = (32 + (16 * 2e5 / MS if column == "zeeman" else 0)) * NM**3
    row = mellg.Simulation(case).row()
    assert misfit([row[f"E_{column}"], row["E_total"]], density * volume) < 1e-12


Q, D = 2 * np.pi / (40 * NM), 2e-3
COS, SIN = f"cos({Q} * x)", f"sin({Q} * x)"


@pytest.mark.parametrize(
    ("material", "m", "sign"),
    [
        ({"D_interface": D}, [SIN, 0, COS], 1),  # D (mz ∂mx/∂x − mx ∂mz/∂x)
        ({"D_interface": D}, [COS, 0, SIN], -1),
        ({"D_interface": D, "D_axis": [0, -2, 0]}, [SIN, COS, 0], -1),
        ({"D_interface": D}, [0, COS, SIN], 0),
        ({"D_bulk": D}, [0, COS, SIN], -1),  # D > 0 favours the right-handed helix
        ({"D_bulk": D}, [0, SIN, COS], 1),
        ({"D_bulk": D}, [SIN, 0, COS], 0),
    ],
)
def test_exchange_and_dmi_of_a_spiral(material, m, sign):
    row = mellg.Simulation(rigid_magnet(box([20, 2, 2], [0.25, 2, 2]), m, material)).row()
    volume = 80 * NM**3
    assert misfit(row["E_exchange"], A * Q**2 * volume) < 2e-4
    assert abs(row["E_dmi"] / (D * Q * volume) - sign) < 3e-4


@pytest.mark.parametrize(("key", "plane"), [("D_interface", [2, 0]), ("D_bulk", [2, 1])])
def test_dmi_winds_a_free_body_by_its_natural_boundary_condition(key, plane):
    start = [0.3 * (axis == plane[1]) + (axis == 2) for axis in range(3)]
    case = rigid_magnet(box([20, 20, 20], [0.5, 20, 20]), start, {key: D})
    # A hard axis keeps the sides from canting m out of the plane of the spiral.
    hard = [float(axis not in plane) for axis in range(3)]
    simulation = mellg.Simulation(case.changed({"material.0.Ku": -1e8, "material.0.Ku_axis": hard}))
    simulation.relax()
    x, m = nodal(simulation, "m")
    angle = np.unwrap(np.arctan2(m[:, plane[1]], m[:, 2])[np.argsort(x[:, 0])])
    assert misfit(np.polyfit(np.sort(x[:, 0]), angle, 1)[0], -D / (2 * A)) < 5e-3


def test_a_domain_walls_width_and_energy():
    Ku, length = 6e5, 100
    start = [0, "sech((x - 50 nm) / 9 nm)", "tanh((x - 50 nm) / 9 nm)"]
    case = rigid_magnet(box([length, 1, 1], [0.5, 1, 1]), start, {"Ku": Ku, "Ku_axis": [0, 0, 1]})
    simulation = mellg.Simulation(case)
    simulation.relax()
    row, width = simulation.row(), np.sqrt(A / Ku)
    assert misfit(np.hypot(row["mx"], row["my"]) * length * NM / np.pi, width) < 0.01
    assert misfit(row["E_total"] / NM**2, 4 * np.sqrt(A * Ku)) < 0.01
    x, m = nodal(simulation, "m")
    assert misfit(m[:, 2], np.tanh((x[:, 0] - 50 * NM) / width)) < 0.01


SWITCHES = {
    "exchange": {"material.1.A": 4e-11, "material.2.A": 2e-11},
    "zeeman": {"loads.B": [0.1, "1e8 * x", "0.3 * cos(z / 2e-9)"]},
    "elastic": {"material.2.magnetostriction": general_coupling(7, 1e-3).tolist()},
    "anisotropy-uniaxial": {"material.1.Ku": 4e5, "material.1.Ku_axis": [1, 2, 3]},
    "anisotropy-cubic": {"material.1.Kc1": 2e5, "material.2.Kc1": -1e5, "material.2.Kc2": 5e5},
    "dmi-interface": {"material.2.D_interface": 2e-3, "material.2.D_axis": [1, 1, 2]},
    "dmi-bulk": {"material.1.D_bulk": 1e-3, "material.2.D_bulk": -3e-3},
    "demag": {"physics.demag": True},
    "own": {},
}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("term", SWITCHES)
def test_a_terms_field_is_minus_its_energys_gradient(term, seed, folder):
    rng = np.random.default_rng(seed)
    plain = mellg.Case(
        mesh=stack([6, 4], 2, base=2, lower=2, upper=4),
        material=[
            SOLID | {"region": "base"},
            SOLID | MAGNET | {"region": "lower"},
            CUBIC | MAGNET | {"region": "upper", "Ms": 6e5, "crystal_axes": AXES.tolist()},
        ],
        initial={"m": "random", "seed": seed, "u": linear(1e-3 * rng.standard_normal((3, 3)))},
        solver={"rtol": 1e-13},
    )
    case, own = plain.changed(SWITCHES[term]), [OWN] * (term == "own")
    without = snapshot(plain, folder, "effective_field").fields()["effective_field"]
    run = snapshot(case, folder, "m", "effective_field", terms=own)
    m, field = run.fields()["m"], run.fields()["effective_field"] - without

    corners = run.points[run.cells]
    height = corners[:, :, 2].mean(axis=1) / NM
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6
    moments = volumes * np.select([height > 4, height > 2], [6e5, MS])
    moments = np.bincount(run.cells.ravel(), moments.repeat(4) / 4)
    turn = np.cross(m, rng.standard_normal(m.shape))

    def slope(simulation):
        energies = []
        for size in (1e-5, -1e-5):
            write(simulation, "m", run.points, m + size * turn)
            energies.append(simulation.row().get(f"E_{term.split('-')[0]}", 0))
        return (energies[0] - energies[1]) / 2e-5

    change = slope(mellg.Simulation(case, terms=own)) - slope(mellg.Simulation(plain))
    assert misfit(-MU0 * moments @ (field * turn).sum(axis=1), change) < 1e-6


def test_pure_shear_pulls_m_towards_the_diagonal(folder):
    shear, strain = 2e-4, 3e-5
    case = mellg.Case(
        mesh=box([4, 4, 4], 2),
        material=[MAGNET | SOLID | {"lambda_s": strain}],
        initial={"m": [1, 0, 0], "u": [f"{shear} * y", f"{shear} * x", 0]},
    )
    field = snapshot(case, folder, "effective_field").fields()["effective_field"]
    stress = 2 * SOLID["shear_modulus"] * shear
    assert misfit(field[:, 1:], [3 * strain * stress / (MU0 * MS), 0]) < 1e-10


@pytest.mark.parametrize(
    ("name", "density", "message"),
    [
        ("total", lambda m, x: m[0], "cannot name"),
        ("own", lambda m, x: m, "scalar"),
        ("own", lambda m, x: ufl.sin(x[0]), "does not depend on m"),
    ],
)
def test_a_term_that_makes_no_sense_is_refused(name, density, message):
    with pytest.raises(mellg.InputError, match=message):
        mellg.Simulation(
            rigid_magnet(box([2, 2, 2], 2), [1, 0, 0]), terms=[mellg.EnergyTerm(name, density)]
        )


@pytest.mark.ranks
@pytest.mark.parametrize("clamps", [[], [{"on": "xmin", "displacement": [0, 0, 0]}]])
def test_a_foundation_adds_its_stiffness_to_a_body_without_a_magnet(clamps, folder):
    """It adds k/ρ to every ω², also to the zeros of a free body."""
    case = mellg.Case(
        mesh={"shape": "box", "size": ["10 um", "2 um", "1 um"], "cell_size": "1 um"},
        material=[{"young": "70 GPa", "poisson": 0.2, "rho": 2500}],
        boundary=clamps,
        modes={"count": 2},
    )
    foundation = mellg.EnergyTerm("foundation", lambda m, x, u: 1e18 * ufl.dot(u, u) / 2)
    bare = mellg.modes(case, folder / "bare", quiet=True).modes["frequency"] * bool(clamps)
    run = mellg.modes(mellg.Simulation(case, terms=[foundation]), folder / "held", quiet=True)
    added = (2 * np.pi) ** 2 * (run.modes["frequency"] ** 2 - bare**2)
    assert added == pytest.approx(1e18 / 2500, rel=1e-5)
