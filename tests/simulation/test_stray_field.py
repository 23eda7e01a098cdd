"""The stray field against magnetostatics in closed form."""

from mpi4py import MPI

import numpy as np
import pytest
from simulation.tools import NM, exponents, geometry, misfit, rigid_magnet, snapshot, stack
from solvers.prisms import prism_factors, stack_energies

import mellg
from cases import GAMMA, MAGNET, MS, MU0, box, rates, table

KD = MU0 * MS**2 / 2


def oblate_factor(ratio):
    """Along the short axis of a spheroid, which is `ratio` times the others."""
    e = np.sqrt(1 - ratio**2)
    return (1 - ratio * np.arcsin(e) / e) / e**2


def energies(case, directions=((1, 0, 0), (0, 1, 0), (0, 0, 1))):
    """E_demag for each uniform m, per volume and μ0 Ms²/2. A unit field gives the volume."""
    simulation, factors = mellg.Simulation(case.changed({"loads.B": [1, 1, 1]})), []
    for direction in directions:
        simulation.m.x.array.reshape(-1, 3)[:] = direction
        row = simulation.row()
        factors.append(row["E_demag"] / KD / (-row["E_zeeman"] / MS))
    return np.array(factors)


def factors(mesh):
    return energies(rigid_magnet(mesh, [0, 0, 1], demag=True))


def ball(cell_size):
    return {"shape": "sphere", "radius": 6 * NM, "cell_size": cell_size * NM}


def test_a_spheres_factors_converge_to_a_third():
    errors = [misfit(factors(ball(h)), 1 / 3) for h in (3, 1.5)]
    assert errors[-1] < 0.01
    assert rates(errors).min() > 1.5, errors


@pytest.mark.slow
def test_the_field_in_a_sphere_is_uniform(folder):
    run = snapshot(rigid_magnet(ball(1), [0, 0.6, 0.8], demag=True), folder, "effective_field")
    errors = np.linalg.norm(run.fields()["effective_field"] / (MS / 3) + [0, 0.6, 0.8], axis=1)
    inside = np.linalg.norm(run.points, axis=1) < 4.5 * NM
    assert errors[inside].max() < 0.01
    assert errors.max() < 0.025  # at the corners of the facets, where the true field is not uniform


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("size", "cell"),
    [((16, 16, 16), 16), ((14, 10, 8), 2), ((1e4, 8e3, 20), 1e3), ((4e6, 4e6, 30), 2e6)],
)
def test_a_prisms_factors_are_aharonis(size, cell):
    exact = prism_factors(size)
    assert misfit(exact.sum(), 1) < 1e-12
    assert factors(box(size, cell)) == pytest.approx(exact, rel=0.001)


def test_cubes_that_touch_without_sharing_nodes(folder):
    cubes = "Box(1) = {0, 0, 0, 12, 12, 12}; Box(2) = {12, 0, 0, 12, 12, 12};"
    exact = prism_factors((24, 12, 12))
    assert factors(geometry(folder, cubes, 6)) == pytest.approx(exact, rel=0.001)


def test_a_film_of_micrometre_cells_relaxes_along_the_field(folder):
    film = box((1e4, 1e4, 20), 2e3)
    case = rigid_magnet(film, [0, 1, 0], {"Ms": 8e5}, demag=True, loads={"B": [0, 0.05, 0]})
    rows = mellg.relax(case, folder, quiet=True).table
    uniform = prism_factors((1e4, 1e4, 20))[1] * MU0 * 8e5**2 / 2 * 2e-18
    assert rows["my"][-1] > 0.99
    assert 0.5 * uniform < rows["E_demag"][-1] < uniform


@pytest.mark.slow
def test_a_hollow_sphere(folder):
    """The cavity is a magnet of the opposite sign in the sphere's uniform field."""
    script = """
        Sphere(1) = {0, 0, 0, 6};
        Sphere(2) = {0, 0, 0, 4};
        Dilate {{0, 0, 0}, {1, 1, 0.5}} { Volume{2}; }
        Translate {0.5, 0, 1} { Volume{2}; }
        BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
    """
    short, share = oblate_factor(0.5), 4 * 4 * 2 / 6**3
    cavity = np.array([(1 - short) / 2, (1 - short) / 2, short])
    exact = (1 / 3 + share * (cavity - 2 / 3)) / (1 - share)
    assert np.abs(factors(geometry(folder, script, 0.7)) / exact - 1).max() < 0.01


def test_two_distant_spheres_interact_as_dipoles(folder):
    mesh = geometry(folder, "Sphere(1) = {0, 0, 0, 3}; Sphere(2) = {20, 0, 0, 2};", 0.8)
    case = rigid_magnet(mesh, [1, 0, 0], demag=True, solver={"demag_tolerance": 1e-7})
    simulation = mellg.Simulation(case.changed({"loads.B": [1, 1, 1]}))
    far = simulation.m.function_space.tabulate_dof_coordinates()[:, :1]
    far = far * simulation.length_unit > 10 * NM
    for axis, factor in ((0, -2), (2, 1)):
        rows = []
        for sign in (1, -1):
            simulation.m.x.array[:] = (np.where(far, sign, 1) * np.eye(3)[axis]).ravel()
            rows.append(simulation.row())
        both, difference = (-row["E_zeeman"] for row in rows)
        moments = (both + difference) / 2 * (both - difference) / 2
        dipoles = factor * MU0 * moments / (4 * np.pi * (20 * NM) ** 3)
        assert misfit((rows[0]["E_demag"] - rows[1]["E_demag"]) / 2, dipoles) < 0.01


@pytest.mark.ranks
@pytest.mark.parametrize("gap", [0, 2])
def test_two_prisms_of_different_ms(gap):
    """Touching, or across a spacer."""
    ratio, layers = 0.1, {"lower": 4, "spacer": gap, "upper": 6}
    exact = stack_energies((12, 12), 4, gap, 6, ratio) / (144 * (4 + ratio * 6))
    case = mellg.Case(
        mesh=stack([12, 12], 2.5, **{name: t for name, t in layers.items() if t}),
        material=[
            MAGNET | {"region": "upper", "Ms": ratio * MS},
            MAGNET | {"region": "lower"},
            *[{"region": "spacer"}] * bool(gap),
        ],
        physics={"elasticity": False, "demag": True},
        initial={"m": [0, 0, 1]},
    )
    assert np.abs(energies(case) / exact - 1).max() < 0.001


def test_kittels_frequency_of_a_spheroid(folder):
    script = "Sphere(1) = {0, 0, 0, 6}; Dilate {{0, 0, 0}, {1, 1, 0.5}} { Volume{1}; }"
    B, excess = 0.2, MU0 * MS * (3 * oblate_factor(0.5) - 1) / 2
    omega = GAMMA * np.sqrt(B * (B + excess))
    case = rigid_magnet(
        geometry(folder, script, 0.8),
        [1, 0.01, 0],
        {"alpha": 0},
        demag=True,
        loads={"B": [B, 0, 0]},
        time={"step": 0.04 / omega, "end": 6.4 / omega, "order": 2},
    )
    rows = table(mellg.Simulation(case), every=16)
    assert misfit(exponents(rows["t"], rows["mz"])[1].imag, omega) < 0.01


@pytest.mark.ranks
def test_ranks_that_each_see_a_part_of_the_magnet_find_the_same_field():
    case = rigid_magnet(box([150, 3, 2], 1), "random", demag=True)
    shared, alone = (mellg.Simulation(case, comm=c) for c in (MPI.COMM_WORLD, MPI.COMM_SELF))
    # Two ranks round their shares of a near block apart, each to a unit of 5e-8 Km V.
    assert shared.row()["E_demag"] == pytest.approx(alone.row()["E_demag"], rel=5e-8, abs=0)
    seen = len(shared._engine.system.energies[-1]._owned_vertices) / (151 * 4 * 3)
    assert seen <= 1 / shared.comm.size + 0.25
