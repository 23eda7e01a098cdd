"""Eigenmodes against closed forms, and against a ring-down."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl

import mellg
from cases import GAMMA, LAME, MAGNET, MS, RHO, SHEAR, SOLID, A, box, example, rates, table
from mellg.solvers.statics.linear import implicit_matrix


@pytest.fixture
def solve(folder):
    return lambda case: mellg.modes(case, folder, overwrite=True, quiet=True)


def magnet(mesh, **changes):
    tables = {"physics": {"elasticity": False}, "initial": {"m": [0, 0.1, 1]}}
    case = mellg.Case(mesh=mesh, material=[MAGNET], loads={"B": [0, 0, 0.5]}, **tables)
    return case.changed({"relax.torque": 1e-10, "modes.count": 1} | changes)


@pytest.mark.parametrize("alpha", [0, 0.02, 0.5])
def test_kittels_mode_and_its_linewidth(solve, alpha):
    changes = {"material.0.alpha": alpha, "material.0.Ku": -3e5, "material.0.Ku_axis": [1, 0, 0]}
    run = solve(magnet(box([4, 4, 4], 2), **changes))
    stiff, soft = GAMMA * (0.5 + 6e5 / MS), GAMMA * 0.5
    s = np.roots([1 + alpha**2, alpha * (stiff + soft), stiff * soft])[0]
    assert run.modes["frequency"] == pytest.approx(abs(s.imag) / (2 * np.pi), rel=1e-7)
    assert run.modes["linewidth"] == pytest.approx(-s.real / np.pi, rel=1e-6, abs=1e3)
    assert run.modes["magnetic_fraction"] == 1
    if alpha == 0:  # an ellipse, run through anticlockwise about the field
        m = run.mode(0)["m"]
        np.testing.assert_allclose(m[:, 1] / m[:, 0], -1j * np.sqrt(stiff / soft), rtol=1e-6)


def test_inertia_adds_the_nutation_mode(solve):
    changes = {"material.0.alpha": 0, "material.0.tau": 2e-11, "modes.count": 2}
    root = np.sqrt(1 + 4 * 2e-11 * GAMMA * 0.5)
    exact = np.array([root - 1, root + 1]) / (4 * np.pi * 2e-11)
    assert solve(magnet(box([1, 1, 1], 1), **changes)).modes["frequency"] == pytest.approx(exact)


def test_standing_spin_waves_converge_at_second_order(solve):
    exact = GAMMA * (0.5 + 2 * A / MS * (np.arange(4) * np.pi / 40e-9) ** 2) / (2 * np.pi)
    errors = []
    for h in (2, 1, 0.5):
        run = solve(magnet(box([40, h, h], h), **{"material.0.alpha": 0, "modes.count": 4}))
        errors.append(np.abs(run.modes["frequency"] - exact)[1:])
    print("spin waves:", errors[-1] / exact[1:], rates(errors))
    assert np.abs(rates(errors) - 2).max() < 0.1


def rod(h, **material):
    sides = [
        {"on": ["ymin", "ymax", "zmin", "zmax"], "displacement": ["free", 0, 0]},
    ]
    tables = {"material": [SOLID | material], "boundary": sides, "modes": {"count": 3}}
    return mellg.Case(mesh=box([100, h, h], h), **tables)


def test_a_sliding_rods_modes_converge_at_second_order(solve):
    exact = np.arange(1, 4) * np.sqrt((LAME + 2 * SHEAR) / RHO) / 200e-9
    runs = [solve(rod(h)).modes for h in (2, 1, 0.5)]
    errors = [np.abs(modes["frequency"] - exact) for modes in runs]
    print("rod:", errors[-1] / exact, rates(errors))
    assert np.abs(rates(errors) - 2).max() < 0.1
    assert not runs[-1]["magnetic_fraction"].any()


def test_rayleigh_damping_gives_its_linewidths(solve):
    modes = solve(rod(4, rayleigh_mass=2e9, rayleigh_stiffness=1e-14)).modes
    squared = (2 * np.pi * modes["frequency"]) ** 2 + (np.pi * modes["linewidth"]) ** 2
    assert modes["linewidth"] == pytest.approx((2e9 + 1e-14 * squared) / (2 * np.pi), rel=1e-5)


def test_a_free_body_has_the_modes_of_a_dense_solve_less_its_six_rigid_motions(solve):
    from scipy.linalg import eigh

    case = mellg.Case(mesh=box([6, 6, 6], 2), material=[SOLID], modes={"count": 8})
    engine = mellg.Simulation(case)._engine
    system = engine.system
    K = implicit_matrix(system, system.implicit_in_x)[:, :]
    M = implicit_matrix(system, [], [(1.0, form) for form in system.inertias])[:, :]
    exact = np.sqrt(eigh(K, M, eigvals_only=True)[6:14]) / (2 * np.pi * engine.model.scales.time)
    # The cube's symmetry makes pairs of equal frequencies, and neither may be lost.
    assert np.isclose(exact[:-1], exact[1:], rtol=1e-9).any()
    assert solve(case).modes["frequency"] == pytest.approx(exact, rel=1e-6)


def copies(count):
    """Equal cubes in a row, far apart."""
    cube = dolfinx.mesh.create_box(MPI.COMM_SELF, [[0, 0, 0], [6, 6, 6]], [2, 2, 2])
    x, cells = cube.geometry.x, cube.geometry.dofmaps[0].astype(np.int64)
    points = np.concatenate([x + np.array([20 * k, 0, 0]) for k in range(count)])
    cells = np.concatenate([cells + len(x) * k for k in range(count)])
    element = ufl.Mesh(basix.ufl.element("P", "tetrahedron", 1, shape=(3,)))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, points)
    return mellg.DolfinxMesh(mesh, "nm")


@pytest.mark.parametrize("near", [None, pytest.param(5e9, marks=pytest.mark.slow)])
@pytest.mark.parametrize("body", ["magnet", "solid", "damped solid"])
def test_no_copy_of_a_sevenfold_mode_is_lost(solve, body, near):
    case = magnet(None, **{"initial.m": [0, 0, 1]})
    if body != "magnet":
        case = mellg.Case(material=[SOLID | {"rayleigh_mass": 1e9 * (body == "damped solid")}])
    one = solve(mellg.Simulation(case.changed({"modes.count": 2}), mesh=copies(1))).modes
    wanted = {"count": 9} | ({"near": near} if near else {})
    seven = solve(mellg.Simulation(case.changed({"modes": wanted}), mesh=copies(7)))
    assert seven.modes["frequency"] == pytest.approx(one["frequency"].repeat(7)[:9], rel=1e-6)
    shapes = [np.concatenate(list(seven.mode(k).values()), axis=None) for k in range(9)]
    assert np.linalg.cond([shape / np.linalg.norm(shape) for shape in shapes]) < 1e4


@pytest.mark.parametrize("alpha", [0, 0.02])
def test_a_mode_exactly_at_the_frequency_asked_for_is_found(solve, alpha):
    exact = GAMMA * 0.5 / (2 * np.pi * (1 + alpha**2))
    case = magnet(box([8, 2, 2], 2), **{"material.0.alpha": alpha, "modes.near": exact})
    assert solve(case).modes["frequency"] == pytest.approx([exact], rel=1e-7)


@pytest.mark.parametrize("near", [1e3, 1e6, 1e9])
def test_rigid_motions_are_not_modes_near_a_low_frequency(solve, near):
    case = mellg.Case(mesh=box([9, 6, 4], 2), material=[SOLID], modes={"count": 3})
    lowest = solve(case).modes["frequency"]
    assert solve(case.changed({"modes.near": near})).modes["frequency"] == pytest.approx(lowest)


def test_the_relaxation_field_picks_the_well_and_the_applied_field_the_frequency(solve):
    easy = {"material.0.Ku": 0.5 * MS, "material.0.Ku_axis": [0, 0, 1], "material.0.alpha": 0}
    run = solve(magnet(box([4, 4, 4], 2), **easy, **{"relax.B": [0.1, 0, -3]}))
    assert run.table["mz"][-1] == pytest.approx(-1)
    assert run.modes["frequency"] == pytest.approx([GAMMA * (1 - 0.5) / (2 * np.pi)])


def test_a_loose_torque_loses_no_mode_and_is_warned_of(solve):
    loose = {"loads.B": [0, 0, 5e-3], "relax.torque": 1e-3, "material.0.alpha": 0}
    run = solve(magnet(box([4, 4, 4], 2), **loose))
    assert run.modes["frequency"] == pytest.approx([GAMMA * 5e-3 / (2 * np.pi)], rel=0.01)
    assert any("Lower relax.torque" in text for text in run.info["warnings"])


def coupled_crystal():
    crystal = {"rho": 9250, "c11": 101e9, "c12": 38e9, "c44": 48e9, "rayleigh_stiffness": 2e-13}
    coupling = {"lambda_100": 4e-4, "lambda_111": 1.6e-3, "crystal_axes": [[1, 2, 2], [2, 1, -2]]}
    return mellg.Case(
        mesh=box([9, 6, 6], 3),
        material=[MAGNET | crystal | coupling | {"Ms": 8e5, "alpha": 0.02, "Kc1": -6e4}],
        physics={"demag": True},
        initial={"m": [1, 0, 0]},
        loads={"B": [1.0, 0.2, 0], "stress": [5e7, 0, 0, 0, 0, 0]},
        boundary=[{"on": "xmin", "displacement": [0, 0, 0]}],
        relax={"torque": 1e-10},
        modes={"count": 3},
    )


def fitted_exponents(signals, step, count):
    """The matrix pencil method: the s of the strongest terms e^{st} in some signals."""
    windows = np.concatenate(
        [np.lib.stride_tricks.sliding_window_view(s / s.std(), 100) for s in signals]
    )
    basis = np.linalg.svd(windows, full_matrices=False)[2][:count].T
    return np.log(np.linalg.eigvals(np.linalg.pinv(basis[:-1]) @ basis[1:])) / step


def test_a_strongly_coupled_crystal_rings_at_its_modes(solve):
    modes = solve(coupled_crystal()).modes
    assert ((modes["magnetic_fraction"] > 0.1) & (modes["magnetic_fraction"] < 0.9)).sum() >= 2
    kick = {"relax.B": [1.0, 0.2001, 0.0001], "initial.relax": True}
    time = {"order": 2, "step": 1e-13, "end": 3e-10}
    rows = table(mellg.Simulation(coupled_crystal().changed(kick | {"time": time})), every=10)
    s = fitted_exponents([np.diff(rows[name][50:]) for name in ("my", "mz", "uy", "uz")], 1e-12, 10)
    for frequency, width in zip(modes["frequency"], modes["linewidth"], strict=True):
        nearest = s[np.abs(s - (2j * frequency - width) * np.pi).argmin()]
        found = nearest.imag / (2 * np.pi), -nearest.real / np.pi
        print("ring-down over modes:", frequency, found[0] / frequency, found[1] / width)
        assert found[0] == pytest.approx(frequency, rel=0.005)
        assert found[1] == pytest.approx(width, rel=0.05)


@pytest.mark.ranks
def test_modes_near_a_frequency_are_among_the_lowest_found_on_one_rank(solve, tmp_path):
    case = coupled_crystal().changed({"physics.demag": False, "modes.count": 6})
    lowest = mellg.modes(case, tmp_path / "alone", comm=MPI.COMM_SELF, quiet=True).modes
    target = lowest["frequency"][3]
    near = solve(case.changed({"modes": {"count": 2, "near": target}})).modes
    nearest = np.sort(
        np.argsort(np.hypot(lowest["frequency"] - target, lowest["linewidth"] / 2))[:2]
    )
    for name in ("frequency", "linewidth", "magnetic_fraction"):
        assert near[name] == pytest.approx(lowest[name][nearest], rel=1e-5, abs=1e-6)
    assert near["residual"].max() < 1e-5


def test_an_unstable_equilibrium_is_reported(solve):
    against = magnet(box([4, 4, 4], 2), **{"initial.m": [0, 0, -1], "material.0.alpha": 0})
    with pytest.raises(mellg.RunError, match="the equilibrium is unstable"):
        solve(against.changed({"relax.escape_saddles": False}))
    run = solve(against)
    assert any("unstable" in text for text in run.info["warnings"])
    assert run.modes["frequency"] == pytest.approx(GAMMA * 0.5 / (2 * np.pi))


def test_a_free_rotation_of_m_is_not_a_mode(solve):
    run = solve(magnet(box([40, 1, 1], 1), **{"loads.B": [0, 0, 0], "material.0.alpha": 0}))
    exact = GAMMA * 2 * A / MS * (np.pi / 40e-9) ** 2 / (2 * np.pi)
    assert run.modes["frequency"] == pytest.approx(exact, rel=1e-3)


def test_the_ferromagnetic_resonance_standard_problem(solve):
    run = solve(example("fmr"))
    # A uniform field excites the modes whose mean does not vanish.
    means = [np.linalg.norm(run.mode(number)["m"].mean(axis=0)) for number in range(4)]
    bright = np.sort(run.modes["frequency"][np.argsort(means)[-2:]])
    print("FMR:", bright, means)
    assert bright == pytest.approx([8.25e9, 11.25e9], rel=0.03)
    assert np.sort(np.argsort(run.modes["excitation"])[-2:]).tolist() == [0, 3]


def test_a_uniform_field_excites_only_the_uniform_mode(solve):
    run = solve(magnet(box([40, 1, 1], [4, 1, 1]), **{"modes.count": 3}))
    assert run.modes["excitation"] == pytest.approx([1, 0, 0], abs=1e-3)


@pytest.mark.parametrize(
    "radius",
    [
        pytest.param(5e-4, marks=pytest.mark.ranks),
        2.5e-8,
        pytest.param(2.5e-3, marks=pytest.mark.slow),
    ],
)
def test_kittels_mode_stands_out_of_a_spheres_crowd(solve, radius):
    kittel, yig = GAMMA * 0.3 / (2 * np.pi), {"Ms": 1.4e5, "A": 3.7e-12, "alpha": 1e-4}
    changes = {"material.0": MAGNET | yig, "physics.demag": True, "loads.B": [0, 0, 0.3]}
    changes |= {"relax.torque": 1e-7, "modes": {"count": 6, "near": kittel}}
    sphere = {"shape": "sphere", "radius": radius, "cell_size": radius / 2}
    modes = solve(magnet(sphere, **changes)).modes
    assert modes["excitation"].sum() > 0.9
    assert modes["frequency"][modes["excitation"].argmax()] == pytest.approx(kittel, rel=0.003)
    assert modes["residual"].max() < 1e-4


def elastic(mesh, **tables):
    return mellg.Case(mesh=mesh, material=[{"rho": 8000, "young": 1e11, "poisson": 0.3}], **tables)


def test_a_mesh_has_only_so_many_modes(solve):
    """Eight nodes have 24 unknowns, six of them rigid motions."""
    run = solve(elastic(box([5, 5, 5], 5, u_degree=1), modes={"count": 30}))
    assert len(run.modes["frequency"]) == 18
    assert run.modes["frequency"][-1] == pytest.approx(859.3e9, rel=1e-4)
    assert (run.modes["linewidth"] == 0).all()


def test_a_frequency_of_some_hertz_needs_its_unit(solve):
    rod, clamp = box([9e7, 1e6, 1e6], [1e7, 1e6, 1e6]), {"on": "xmin", "displacement": [0, 0, 0]}
    case = elastic(rod, boundary=[clamp], modes={"count": 1, "near": "80 Hz"})
    euler = 1.8751**2 / (2 * np.pi * 0.09**2) * 1e-3 * np.sqrt(1e11 / 12 / 8000)
    modes = solve(case).modes
    assert modes["frequency"] == pytest.approx(euler, rel=0.05)
    assert modes["linewidth"] == 0
    with pytest.raises(mellg.InputError, match="add the unit"):
        case.changed({"modes.near": 5})
