"""Energy barriers, against exact values and against the energy itself."""

from mpi4py import MPI

import numpy as np
import pytest
from simulation.tools import NM, rigid_magnet, stack

import mellg
from cases import MS, SOLID, A, box
from mellg.output.frames import chosen_frame
from mellg.system.algebra.vectors import normalised, tangential

K, EDGE = 2e5, 4 * NM
WIDTH = (A / K) ** 0.5  # of a wall
ON_RANKS = [pytest.mark.slow, pytest.mark.ranks]
EASY_X = {"Ku": K, "Ku_axis": [1, 0, 0]}


@pytest.fixture
def folder(tmp_path):
    return MPI.COMM_WORLD.bcast(tmp_path)


def domain(h=0.3, material=None, **barrier):
    return rigid_magnet(
        box([4, 4, 4], 2),
        [1, 0, 0],
        EASY_X | (material or {}),
        loads={"B": [0, 2 * K * h / MS, 0]},
        barrier={"to": [-1, 0, 0], "images": 9, **barrier},
    )


def wire(widths, material=None, **barrier):
    size = [widths * WIDTH / NM, 2, 2]
    return rigid_magnet(
        box(size, [WIDTH / NM / 4, 2, 2]),
        [1, 0, 0],
        EASY_X | (material or {}),
        barrier={"to": [-1, 0, 0], **barrier},
    )


def stressed(case, sigma, strain=2e-5):
    """Along the easy axis, which adds 3/2 λσ to K."""
    changes = {f"material.0.{key}": value for key, value in {**SOLID, "lambda_s": strain}.items()}
    changes |= {"physics.elasticity": True, "loads.stress": [sigma, 0, 0, 0, 0, 0]}
    return case.changed(changes | {"mesh.u_degree": 1})


def found(case, folder, **options):
    return mellg.barrier(case, folder, quiet=True, **options).info["results"]


@pytest.mark.parametrize("h", [0.01, 0.3, 0.95])
def test_a_single_domain_in_a_transverse_field(h, folder):
    run = mellg.barrier(domain(h), folder, quiet=True)
    results, table = run.info["results"], run.table
    assert results["barrier"] / (K * EDGE**3) == pytest.approx((1 - h) ** 2, rel=1e-6)
    assert results["barrier_kT"] == pytest.approx(results["barrier"] / 4.141947e-21)
    assert results["curvatures"] == pytest.approx(2 * K / MS * np.array([h - 1, h]), rel=1e-2)
    assert results["unstable_directions"] == 1
    (saddle,) = np.flatnonzero(table["saddle"])
    assert table["energy"].argmax() == saddle and table["torque"][saddle] < 1e-6
    assert table["my"][saddle] == pytest.approx(1)
    assert chosen_frame(run, None, None) == saddle
    assert len(run.times) == len(table["image"]) == 9


def test_a_saddle_close_to_one_end(folder):
    results = found(domain().changed({"loads.B": [-2 * K * 0.98 / MS, 1e-5, 0]}), folder)
    assert results["barrier"] / (K * EDGE**3) == pytest.approx(0.02**2, rel=0.05)
    assert results["barrier_back"] / (K * EDGE**3) == pytest.approx(1.98**2, rel=1e-4)


def test_a_path_over_the_summit_leaves_it(folder):
    results = found(domain(via=[0, -1, 0]), folder)
    assert results["barrier"] / (K * EDGE**3) == pytest.approx(0.7**2, rel=1e-6)


def test_the_higher_of_two_saddles_is_the_barrier(folder):
    """Cubic anisotropy has a minimum on the way, and a weak field tilts the path."""
    case = domain(material={"Ku": 0, "Kc1": K}, images=11).changed({"loads.B": [1e-3, 1e-4, 0]})
    angle = np.linspace(0, np.pi, 100_001)
    energy = K * (np.sin(2 * angle) / 2) ** 2 - MS * (1e-3 * np.cos(angle) + 1e-4 * np.sin(angle))
    results = found(case, folder)
    assert results["barrier"] / EDGE**3 == pytest.approx(energy.max() - energy.min(), rel=1e-5)


@pytest.mark.parametrize("assembly", [pytest.param("fast", marks=pytest.mark.ranks), "forms"])
def test_stress_changes_the_barrier_of_a_single_domain(assembly, folder):
    case = stressed(domain(), -1e8, 4e-4).changed({"solver.assembly": assembly})
    hard = K - 1.5 * 4e-4 * 1e8
    exact = hard * EDGE**3 * (1 - 0.3 * K / hard) ** 2
    assert found(case, folder)["barrier"] / exact == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("widths", "sigma"), [(12, 0), (12, -2e9), pytest.param(40, 0, marks=pytest.mark.slow)]
)
def test_a_thin_wire_reverses_by_one_wall(widths, sigma, folder):
    case = stressed(wire(widths), sigma) if sigma else wire(widths)
    exact = 4 * (2 * NM) ** 2 * (A * (K + 1.5 * 2e-5 * sigma)) ** 0.5
    assert found(case, folder)["barrier"] / exact == pytest.approx(1, abs=0.005)


@pytest.mark.slow
def test_a_periodic_wire_needs_two_walls(folder):
    results = found(wire(24).changed({"mesh.periodic": ["x"]}), folder)
    assert results["barrier"] / (8 * (2 * NM) ** 2 * (A * K) ** 0.5) == pytest.approx(1, abs=0.005)


def test_a_coherent_guess_in_a_wire_ends_on_a_saddle_of_one_unstable_direction(folder):
    """By differences of the force, with the body following, and without the solver's Hessian."""
    case = stressed(wire(6, via=[0, 1, 0]), 0, 3e-4).changed({"loads.stress.2": -1e8})
    simulation = mellg.Simulation(case.changed({"mesh.cell_size.0": WIDTH / 2}))
    run = mellg.barrier(simulation, folder, quiet=True)
    results, engine = run.info["results"], simulation._engine
    m = run.fields(results["saddle"])["m"][engine.model.magnet.order.ids]
    assert np.ptp(m[:, 0]) > 1.5
    first = normalised(tangential(m, np.array([0.3, 0.5, 0.8]) + 0 * m))
    nodes = np.eye(len(m))[:, :, None]
    changes = np.concatenate([nodes * first, nodes * np.cross(m, first)])
    reduced = engine.equilibrium_solver.reduced_energy
    rest = reduced.evaluate(m, engine.state)
    rows = [reduced.evaluate(m + 1e-6 * c, rest.state).gradient - rest.gradient for c in changes]
    hessian = np.tensordot(changes, np.array(rows), ([1, 2], [1, 2])) / 1e-6
    root = np.tile(engine.system.m_equation.moment, 2) ** 0.5
    values = np.linalg.eigvalsh(hessian / np.outer(root, root)) * engine.model.scales.induction
    assert values[0] < 0 < values[1]
    assert results["curvatures"] == pytest.approx(values[:2], rel=0.02)


def on_a_piezoelectric(volts):
    film = {"region": "film", "Ms": MS, "A": A, "alpha": 0.1, "lambda_s": 3e-4, "conductor": True}
    return mellg.Case(
        mesh=stack([8, 8], 4, piezo=4, film=4) | {"u_degree": 1},
        material=[
            film | SOLID | EASY_X,
            {"region": "piezo", "preset": "PZT-5H", "euler": [0, 1, 0]},
        ],
        initial={"m": [1, 0, 0]},
        loads={"B": [0, 0.05, 0]},
        electrode=[
            {"name": "ground", "on": "zmin", "voltage": 0},
            {"name": "top", "region": "film", "voltage": volts},
        ],
        barrier={"to": [-1, 0, 0], "images": 7},
    )


def test_a_voltage_lowers_the_barrier_by_the_charge_that_flows(folder):
    low, middle, high = (
        mellg.barrier(on_a_piezoelectric(volts), folder / str(volts), quiet=True)
        for volts in (0.009, 0.01, 0.011)
    )
    slope = (high.info["results"]["barrier"] - low.info["results"]["barrier"]) / 0.002
    charge = middle.table["top_charge"]
    assert slope / (charge[0] - charge[middle.info["results"]["saddle"]]) == pytest.approx(1, 1e-3)


@pytest.mark.parametrize("share", [0.7, *(pytest.param(s, marks=ON_RANKS) for s in (0, 0.5))])
def test_it_stops_and_resumes(share, folder, monkeypatch):
    from mellg.studies.jobs.job import Job

    case = wire(6, via=[0, 1, 0.3]).changed({"loads.B": [0, 0.01, 0], "barrier.images": 9})
    polls = []
    with monkeypatch.context() as patch:
        patch.setattr(Job, "poll", lambda self: (bool(polls.append(self)), False))
        whole = found(case, folder / f"whole{MPI.COMM_WORLD.rank}", comm=MPI.COMM_SELF)
    answers = iter([False] * int(share * len(polls)) + [True])
    with monkeypatch.context() as patch, pytest.raises(mellg.Stopped, match="--resume"):
        patch.setattr(Job, "poll", lambda self: (next(answers), False))
        found(case, folder / "cut")
    for _ in range(2):  # the second time, it is already done
        run = mellg.barrier(case, folder / "cut", quiet=True, resume=True)
        assert run.info["results"]["barrier"] / whole["barrier"] == pytest.approx(1, abs=1e-8)
        assert run.table["image"].tolist() == run.times.tolist() == list(range(9))


def test_a_resumed_path_keeps_its_images_and_needs_no_sources(folder):
    mellg.relax(domain().changed({"initial.m": [-1, 0, 0]}), folder / "other", quiet=True)
    case = domain(to=folder / "other")
    first = mellg.barrier(case, folder / "path", quiet=True).table["mx"].copy()
    (folder / "other" / "checkpoint.h5").unlink()
    again = mellg.barrier(case, folder / "path", quiet=True, resume=True)
    assert again.table["mx"] == pytest.approx(first, abs=1e-6)


def test_a_resumed_path_relaxes_its_ends_to_a_smaller_torque(folder):
    rough = mellg.barrier(domain().changed({"relax.torque": 1e-3}), folder, quiet=True)
    assert rough.table["torque"][[0, -1]].min() > 1e-8
    fine = mellg.barrier(domain().changed({"relax.torque": 1e-8}), folder, quiet=True, resume=True)
    assert fine.table["torque"][[0, -1]].max() <= 1e-8
    assert fine.info["results"]["barrier"] / (K * EDGE**3) == pytest.approx(0.49, rel=1e-9)


def test_the_other_state_may_be_a_run(folder):
    mellg.relax(domain().changed({"initial.m": [-1, 0, 0]}), folder / "other", quiet=True)
    results = found(domain(to=folder / "other").changed({"loads.temperature": 77}), folder / "a")
    assert results["barrier_kT"] == pytest.approx(0.49 * K * EDGE**3 / (77 * 1.380649e-23))
    with pytest.raises(mellg.InputError, match=r"barrier\.to: .* another body"):
        found(wire(6, to=folder / "other"), folder / "b")


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"barrier": None}, mellg.InputError, r"has no \[barrier\]"),
        ({"barrier.to": "nowhere"}, mellg.InputError, "barrier.to: .* holds no run"),
        ({"barrier.via": ["x", 0, 0]}, mellg.InputError, "barrier.via: m is zero"),
        ({"barrier.images": 2}, mellg.InputError, "barrier.images"),
        ({"loads.B.0": 1}, mellg.RunError, "no barrier between them"),
        ({"relax.max_iterations": 1}, mellg.RunError, "did not converge"),
    ],
)
def test_refusals(changes, error, message, folder):
    with pytest.raises(error, match=message):
        found(domain().changed(changes), folder)
