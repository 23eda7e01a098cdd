"""The thermal field, against statistical mechanics.

An ensemble is one mesh of many cells that do not touch. Each comparison allows three standard
errors, and checks that a tenth more or less noise would lie a further three away.
"""

import re

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from numpy.polynomial import legendre
from scipy import linalg, stats
from simulation.tools import NM, nodal, rigid_magnet

import mellg
from cases import GAMMA, MU0, SOLID, box, table
from mellg.case.language.units import BOLTZMANN
from mellg.system.algebra.vectors import normal_numbers

MS, VOLUME = 1e6, 1e-24
LOOSE, STIFF = 1e-22, 1e-10  # exchange that leaves each node alone, or makes a cell one domain
CORNERS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * (3 / 8) ** (1 / 3)


def ensemble(count, material, order, step, kelvin, elasticity=False, **loads):
    """`count` domains of VOLUME, all along z: cells with STIFF exchange, else their nodes."""
    loose = material["A"] == LOOSE
    cells, edge = (count // 4, 10 * 4 ** (1 / 3)) if loose else (count, 10)
    places = np.stack(np.unravel_index(np.arange(cells), (32,) * 3), axis=1)
    points = edge * (2 * places[:, None] + CORNERS).reshape(-1, 3)
    points = points if MPI.COMM_WORLD.rank == 0 else points[:0]
    element = ufl.Mesh(basix.ufl.element("P", "tetrahedron", 1, shape=(3,)))
    nodes = np.arange(len(points)).reshape(-1, 4)
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_WORLD, nodes, element, points)
    case = mellg.Case(
        material=[{"Ms": MS, "gamma": GAMMA, **material}],
        physics={"elasticity": elasticity},
        initial={"m": [0, 0, 1]},
        loads={"temperature": kelvin, **loads},
        time={"step": step, "end": 1000 * step, "order": order},
        solver={"rtol": 1e-6},
    )
    return mellg.Simulation(case, mesh=mellg.DolfinxMesh(mesh, NM, u_degree=1))


def domains(simulation, steps):
    """mz of each domain after some more steps."""
    for _ in range(steps):
        simulation.step()
    x, m = nodal(simulation, "m")
    if simulation.case.material[0].A == LOOSE:
        return m[:, 2]
    means = m[np.lexsort(np.round(x / (20 * NM)).T)].reshape(-1, 4, 3).mean(axis=1)
    return means[:, 2] / np.linalg.norm(means, axis=1)


def assert_agrees(sample, expected):
    """`expected` is a function of the factor on the noise's variance."""
    error = stats.sem(sample)
    assert abs(np.mean(sample) - expected(1.0)) < 3 * error
    assert min(abs(expected(f) - expected(1.0)) for f in (0.9, 1.1)) > 6 * error


def boltzmann(value, energy):
    """The mean of a function of mz, for an energy in kT."""
    z, weights = legendre.leggauss(60)
    return np.average(value(z), weights=weights * np.exp(-energy(z)))


def fokker_planck(sigma, size=40):
    """Brown's equation for the means of the Legendre polynomials of mz, with time in τ_N."""
    matrix = np.zeros((size, size))
    for n, series in enumerate(np.eye(size)):
        flux = legendre.legmul(legendre.poly2leg([1, 0, -1]), legendre.legder(series))
        drift = sigma * legendre.legmulx(flux)[:size]
        matrix[n, : len(drift)] = drift
        matrix[n, n] -= n * (n + 1) / 2
    return matrix


def neel_unit(alpha, kelvin):
    return VOLUME * MS * (1 + alpha**2) / (2 * GAMMA * alpha * BOLTZMANN * kelvin)


def mean_mz(sigma, t):
    return linalg.expm(fokker_planck(sigma) * t)[1].sum()


def test_the_numbers_are_normal_and_independent():
    ids = np.arange(20_000)
    draws = np.hstack([normal_numbers(ids, *key) for key in ((0, 0), (1, 0), (0, 1))])
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    neighbours = np.hstack([draws[1:], draws[:-1]])
    for values in (neighbours, neighbours**2):
        assert np.abs(np.corrcoef(values.T) - np.eye(18)).max() < 4 / len(ids) ** 0.5
    assert (normal_numbers(ids[::-7], 0, 0) == draws[::-7, :3]).all()


@pytest.mark.parametrize("order", [1, 2])
def test_free_moments_diffuse_at_browns_rate(order):
    tau = neel_unit(0.5, 300)
    simulation = ensemble(8000, {"A": LOOSE, "alpha": 0.5}, order, tau / 1000, 300)
    assert_agrees(domains(simulation, 30), lambda f: np.exp(-0.03 * f))
    assert simulation.row()["m_max"] == pytest.approx(1, abs=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
def test_langevins_mean(order):
    B, tau = 2 * BOLTZMANN * 300 / (MS * VOLUME), neel_unit(1, 300)
    simulation = ensemble(1200, {"A": LOOSE, "alpha": 1}, order, tau / 200, 300, B=[0, 0, B])
    domains(simulation, 700)
    sample = np.mean([domains(simulation, 20) for _ in range(110)], axis=0)
    assert_agrees(sample, lambda f: 1 / np.tanh(2 / f) - f / 2)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
def test_boltzmanns_mean_and_the_neel_time(order):
    sigma, tau = 2, neel_unit(1, 300)
    slowest = -1 / np.sort(np.linalg.eigvals(fokker_planck(sigma)).real)[-2]
    assert slowest == pytest.approx(2.476, abs=1e-3)
    material = {
        "A": LOOSE,
        "alpha": 1,
        "Ku": sigma * BOLTZMANN * 300 / VOLUME,
        "Ku_axis": [0, 0, 1],
    }
    steps = {1: 50, 2: 10}[order]  # in a tenth of τ_N
    simulation = ensemble(1000, material, order, tau / 10 / steps, 300)
    domains(simulation, 20 * steps)
    z = np.array([domains(simulation, steps) for _ in range(300)])
    assert_agrees(
        (z**2).mean(axis=0), lambda f: boltzmann(lambda z: z**2, lambda z: -sigma / f * z**2)
    )

    # Over a Néel time, mz forgets itself at that rate alone.
    def memory(f, lag=2.5):
        series = linalg.expm(fokker_planck(sigma / f) * lag * f)[1]
        return boltzmann(lambda z: z * legendre.legval(z, series), lambda z: -sigma / f * z**2)

    assert_agrees((z[25:] * z[:-25]).mean(axis=0), memory)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
def test_the_thermal_transient(order):
    """mumax3's rk4temperature test, which expects 0.837 at 5 ns."""
    sigma, t = 2500 * VOLUME / (BOLTZMANN * 100), 5e-9 / neel_unit(0.1, 100)
    assert mean_mz(sigma, t) == pytest.approx(0.837, abs=1e-3)
    material = {"A": STIFF, "alpha": 0.1, "Ku": 2500, "Ku_axis": [0, 0, 1]}
    steps = {1: 400, 2: 100}[order]
    simulation = ensemble(5000, material, order, 5e-9 / steps, 100)
    assert_agrees(domains(simulation, steps), lambda f: mean_mz(sigma / f, t * f))


@pytest.mark.slow
@pytest.mark.parametrize("elasticity", [True, "static"])
def test_boltzmanns_mean_in_a_well_that_stress_makes(elasticity):
    sigma, strain = 3, 2e-5
    stress = [0, 0, sigma * BOLTZMANN * 300 / (1.5 * strain * VOLUME), 0, 0, 0]
    material = {"A": STIFF, "alpha": 1, "lambda_s": strain, **SOLID}
    step = neel_unit(1, 300) / 100
    simulation = ensemble(60, material, 2, step, 300, elasticity, stress=stress)
    domains(simulation, 200)
    sample = np.mean([domains(simulation, 10) ** 2 for _ in range(700)], axis=0)
    assert_agrees(sample, lambda f: boltzmann(lambda z: z**2, lambda z: -sigma / f * z**2))


def warm_cube(order, step, kelvin=1, cells=4, material=None, **tables):
    """Spin waves in 0.5 T."""
    time = {"step": step, "end": 20 * step, "order": order}
    loads = {"B": [0, 0, 0.5], "temperature": kelvin}
    return rigid_magnet(
        box([4 * cells] * 3, 4), [0, 0, 1], material, time=time, loads=loads, **tables
    )


@pytest.mark.slow
@pytest.mark.parametrize(("order", "step"), [(1, 2e-13), (2, 1e-12)])
def test_each_spin_wave_has_kt(order, step):
    simulation = mellg.Simulation(warm_cube(order, step, cells=2, material={"alpha": 1}))
    magnet, scales = simulation._engine.system.m_equation, simulation._engine.model.scales
    size = magnet.space.owned
    stiffness = np.column_stack(
        [magnet.laplacian.laplace(np.outer(e, [1, 0, 0]))[0][:, 0] for e in np.eye(size)]
    )
    stiffness += np.diag(magnet.moment * 0.5 / scales.induction)
    _, waves = linalg.eigh(stiffness, np.diag(magnet.spin))
    amplitudes = (stiffness @ waves / np.sqrt(np.einsum("in,ij,jn->n", waves, stiffness, waves))).T
    energies = []
    for _ in range({1: 32_000, 2: 8000}[order]):
        simulation.step()
        energies.append(((amplitudes @ simulation._engine.state.m[:, :2]) ** 2).sum(axis=1) / 2)
    batches = np.reshape(energies, (40, -1, size))[1:].mean(axis=1) * scales.energy / BOLTZMANN
    for third in np.array_split(batches, 3, axis=1):  # the long, the middle and the short waves
        assert_agrees(third.mean(axis=1), lambda f: f)


def test_a_periodic_films_stray_field_holds_its_share_of_kt():
    """Half of each node's kT tilts it out of the plane, against μ0 Ms and the applied field."""
    nodes, B, kelvin = 200, 0.5, 1
    case = rigid_magnet(
        box([10, 10, 10 * (nodes - 1)], 10, periodic=["x", "y"]),
        [1, 0, 0],
        {"Ms": MS, "A": LOOSE, "alpha": 1},
        demag=True,
        loads={"B": [B, 0, 0], "temperature": kelvin},
        time={"step": 2e-12, "end": 1e-9, "order": 2},
    )
    rows = table(mellg.Simulation(case))
    heat, stray = (
        (rows[name] - rows[name][0])[50:].mean() / (nodes * BOLTZMANN * kelvin)
        for name in ("E_total", "E_demag")
    )
    assert heat == pytest.approx(1, rel=0.03)
    assert stray == pytest.approx(MU0 * MS / (B + MU0 * MS) / 2, rel=0.05)


@pytest.mark.slow
def test_short_spin_waves_at_room_temperature_and_low_damping(tmp_path):
    """Order 2 gives them kT, and order 1 says by how much it falls short."""
    case = warm_cube(2, 1e-13, 300, 5, {"Ms": 8e5, "A": 1.3e-11, "alpha": 0.02})
    case = case.changed({"time.end": 2e-10, "loads.B.2": 0.1})
    runs = [
        mellg.run(case.changed({"time.order": n}), tmp_path / str(n), quiet=True) for n in (1, 2)
    ]
    first, second = (
        run.table["E_exchange"][1000:].mean() / (215 * BOLTZMANN * 300) for run in runs
    )
    assert second == pytest.approx(1, abs=0.04) and not runs[1].info["warnings"]
    (warning,) = runs[0].info["warnings"]
    assert int(re.search(r"(\d+)% too cold", warning)[1]) / 100 == pytest.approx(
        1 - first, abs=0.04
    )


@pytest.mark.ranks
@pytest.mark.parametrize("order", [1, 2])
def test_the_noise_is_that_of_the_seed_on_any_ranks_and_across_a_resume(order, tmp_path):
    case = warm_cube(order, 1e-13, 300, solver={"rtol": 1e-13}, output={"ledger": True})
    folder = MPI.COMM_WORLD.bcast(tmp_path)
    alone = mellg.Simulation(case, comm=MPI.COMM_SELF)
    alone.advance()
    mellg.run(case.changed({"time.end": 7e-13}), folder / "run", quiet=True)
    resumed = mellg.run(case, folder / "run", quiet=True, resume=True).table
    for name in ("mx", "my", "E_exchange", "ledger_thermal"):
        assert resumed[name][-1] == pytest.approx(alone.row()[name], rel=1e-8, abs=0)
    other = mellg.Simulation(case.changed({"initial.seed": 1}))
    other.advance()
    assert abs(other.row()["mx"] / alone.row()["mx"] - 1) > 0.01


def elastic_cube(order, elasticity=True, tau=0.0):
    case = warm_cube(order, 5e-14, 300, 2, {**SOLID, "lambda_s": 1e-3, "tau": tau})
    changes = {"physics.elasticity": elasticity, "mesh.u_degree": 1, "output.ledger": True}
    return case.changed({**changes, "solver.rtol": 1e-13})


@pytest.mark.parametrize(
    ("order", "elasticity", "tau", "bound"),
    [(1, True, 0, 1e-9), (2, True, 0, 2e-3), (2, "static", 0, 2e-3), (2, True, 1e-13, 2e-3)],
)
def test_the_heat_is_in_the_ledger(order, elasticity, tau, bound):
    rows = table(
        mellg.Simulation(elastic_cube(order, elasticity, tau).changed({"initial.relax": True}))
    )
    gained = rows["E_total"][-1] - rows["E_total"][0]
    assert gained > 3 * BOLTZMANN * 300
    assert np.abs(rows["ledger_residual"]).max() < bound * gained


@pytest.mark.parametrize("order", [1, 2])
def test_the_forms_feel_the_same_noise(order):
    case = elastic_cube(order)
    fast, forms = (
        table(mellg.Simulation(case.changed({"solver.assembly": name})), steps=4)
        for name in ("fast", "forms")
    )
    for name in ("mx", "E_elastic"):
        assert forms[name] == pytest.approx(fast[name], rel=1e-8, abs=1e-32)


def test_the_midpoint_rule_is_of_second_order_with_elasticity():
    """A temperature that is still zero already chooses that rule."""
    changes = {"loads.temperature": "300 K * step(t - 1 ns)", "loads.B": ["0.5 T * t/(1 ps)", 0, 0]}
    ends = []
    for step in (4e-14, 2e-14, 1e-14):
        simulation = mellg.Simulation(elastic_cube(2).changed({**changes, "time.step": step}))
        simulation.advance()
        ends.append([simulation.row()[name] for name in ("my", "E_kinetic")])
    coarse, fine = np.diff(ends, axis=0)
    assert np.log2(coarse / fine) == pytest.approx([2, 2], abs=0.3)


def test_only_the_hot_place_and_time_get_noise():
    hot = "300 K * step(x - 6 nm) * step(t - 0.25 ps)"
    simulation = mellg.Simulation(warm_cube(2, 1e-13, hot, material={"A": LOOSE}))
    assert not table(simulation, steps=2)["mx"].any()
    simulation.step()
    x, m = nodal(simulation, "m")
    assert ((np.hypot(m[:, 0], m[:, 1]) > 1e-7) == (x[:, 0] > 6 * NM)).all()


def test_zero_kelvin_is_no_temperature():
    case = warm_cube(2, 1e-13, "0 K").changed({"initial.m": [1, 0, 1]})
    cold, plain = (
        table(mellg.Simulation(c), steps=3)
        for c in (case, case.changed({"loads.temperature": None}))
    )
    assert (cold["mx"] == plain["mx"]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time.tolerance": 1e-4}, "time.tolerance: adaptive steps .* loads.temperature"),
        ({"loads.temperature": "-1 K"}, "loads.temperature: is -1 K"),
        ({"loads.temperature": "1 K - x * 1 K/nm"}, "loads.temperature: is -15 K"),
        ({"loads.temperature": "300 mT"}, "not a temperature"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(mellg.InputError, match=message):
        mellg.Simulation(warm_cube(2, 1e-13).changed(changes)).step()


@pytest.mark.parametrize(
    ("changes", "warning"),
    [({"material.0.alpha": 0.01}, "too hot"), ({"time.theta": 1}, "too cold"), ({}, None)],
)
def test_order_1_says_when_it_misses_the_temperature(changes, warning, tmp_path):
    run = mellg.run(warm_cube(1, 1e-13).changed(changes), tmp_path, quiet=True)
    assert [warning in text for text in run.info["warnings"]] == [True] * bool(warning)
