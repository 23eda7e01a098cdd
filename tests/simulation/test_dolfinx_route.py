"""A user's own mesh, communicator, functions and terms, and any number of ranks."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from simulation.tools import CUBIC, NM, TIGHT, misfit, nodal, rigid_magnet, stack, tagged_box

import mellg
from cases import GAMMA, MAGNET, MS, SOLID, A, box, table

WORLD = MPI.COMM_WORLD
several_ranks = pytest.mark.skipif(WORLD.size == 1, reason="compares several ranks with one")
FILM = {"lambda_100": 2e-3, "lambda_111": -1e-3, "Kc1": 2e5, "D_interface": 1e-3}
TWIST = ["cos(x / 3 nm)", "sin(x / 3 nm)", "z / 20 nm"]


def device(left, right, mesh=None, order=1):
    return mellg.Case(
        mesh=mesh,
        material=[
            SOLID | {"region": "lower", "rayleigh_stiffness": 2e-14},
            CUBIC | MAGNET | FILM | {"region": "upper"},
        ],
        physics={"demag": True},
        initial={"m": TWIST},
        loads={"B": [0.2, 0, "1 T * sin(t / 1 ps) * x / 6 nm"], "gravity": [0, 1e12, 0]},
        boundary=[
            {"on": left, "displacement": [0, "free", "1 pm * sin(t / 1 ps)"]},
            {"on": right, "traction": [1e8, 0, "1e8 * y / 4e-9"], "absorbing": True},
        ],
        time={"step": 5e-14, "end": 4e-13, "order": order},
        solver={"rtol": 1e-13, "demag_tolerance": 1e-10, "elastic": "direct"},
        output={"ledger": True},
        probe=[{"name": "p", "at": [3.3 * NM, NM, 7.1 * NM]}],
    )


def difference(ours, theirs):
    """Between two simulations, over their tables to the end and their last fields."""
    a, b = table(ours), table(theirs)
    names = [name for name in b if not name.endswith(("iterations", "residual", "l1"))]
    columns = [misfit(a[name], b[name]) for name in names if b[name].any()]
    return max(*columns, *(misfit(nodal(ours, f)[1], nodal(theirs, f)[1]) for f in "mu"))


@pytest.mark.ranks
@several_ranks
@pytest.mark.parametrize(("order", "method"), [(1, "direct"), (2, "cg")])
def test_ranks_do_not_change_a_random_start_or_what_follows(order, method):
    case = device("xmin", "xmax", stack([6, 4], 2, lower=4, upper=4), order)
    case = case.changed({"initial": {"m": "random", "seed": 3}, "solver.elastic": method})
    assert difference(mellg.Simulation(case), mellg.Simulation(case, comm=MPI.COMM_SELF)) < 1e-8


@pytest.mark.ranks
@several_ranks
def test_a_rank_may_have_no_magnet(monkeypatch):
    monkeypatch.setattr(
        "mellg.mesh.distributed.domain._partitioner", lambda *_: None
    )  # as on a user's mesh
    case = device("xmin", "xmax", stack([4, 4], 2, lower=36, upper=4))
    case = case.changed({"probe.0.at.2": 39 * NM})
    shared = mellg.Simulation(case)
    assert min(WORLD.allgather(shared.m.x.array.size)) == 0
    assert difference(shared, mellg.Simulation(case, comm=MPI.COMM_SELF)) < 1e-8


@pytest.mark.ranks
@several_ranks
def test_each_communicator_runs_its_own_case():
    half = WORLD.Split(WORLD.rank % 2)
    case = device("left", "right").changed({"loads.B.0": 0.3 * (WORLD.rank % 2)})
    meshes = (tagged_box([6, 4, 8], [3, 2, 4], comm=comm) for comm in (half, MPI.COMM_SELF))
    assert difference(*(mellg.Simulation(case, mesh=mesh) for mesh in meshes)) < 1e-8


def test_the_seed_chooses_a_random_start_that_covers_the_sphere():
    case = rigid_magnet(box([20, 20, 20], 2), "random")
    first, again, other = (
        nodal(mellg.Simulation(case.changed({"initial.seed": seed})), "m")[1] for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert abs(np.mean(first * other)) < 0.03
    assert np.abs(first.mean(axis=0)).max() < 0.06
    assert np.abs((first**4).mean(axis=0) - 1 / 5).max() < 0.025


@pytest.mark.parametrize(
    ("unit", "ghosts"), [pytest.param(1.0, "shared_facet", marks=pytest.mark.ranks), (1e-6, "none")]
)
def test_a_dolfinx_mesh_in_any_unit_equals_the_built_in_box(unit, ghosts):
    mesh = tagged_box([6, 4, 8], [3, 2, 4], unit, ghosts=ghosts)
    before = mesh.mesh.geometry.x.copy()
    ours = mellg.Simulation(device("left", 4), mesh=mesh)
    built_in = device("xmin", "xmax", stack([6, 4], 2, lower=4, upper=4))
    assert difference(ours, mellg.Simulation(built_in, comm=MPI.COMM_SELF)) < 1e-8
    assert ours.length_unit == unit
    assert ours.u.function_space.mesh is mesh.mesh
    assert np.array_equal(mesh.mesh.geometry.x, before)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_mesh_in_metres_relaxes_and_rings_like_any_other(folder):
    case = device("left", "right").changed(
        {"boundary": [{"on": "left", "displacement": [0, 0, 0]}], "loads": {"B": [0.5, 0, 0]}}
    )
    case = case.changed({"modes.count": 3, "relax.torque": 1e-8, "solver.rtol": None})
    metres, nanometres = (
        mellg.modes(
            mellg.Simulation(case, mesh=tagged_box([6, 4, 8], [3, 2, 4], unit)),
            folder / str(unit),
            quiet=True,
        ).modes
        for unit in (1.0, NM)
    )
    assert max(misfit(metres[key], nanometres[key]) for key in ("frequency", "linewidth")) < 1e-5


@pytest.mark.ranks
def test_writing_to_m_and_u_equals_starting_from_them():
    case = device("xmin", "xmax", stack([6, 4], 2, lower=4, upper=4), order=2)
    edited = mellg.Simulation(case.changed({"initial.m": [0, 0, 1]}))
    unit = edited.length_unit / NM

    def twist(x):
        return 3 * np.array([np.cos(x[0] * unit / 3), np.sin(x[0] * unit / 3), x[2] * unit / 20])

    edited.m.interpolate(twist)
    edited.u.interpolate(lambda x: np.outer([1e-12, 2e-12, 0], x[0] * unit))
    started = mellg.Simulation(case.changed({"initial.u": ["1e-3 * x", "2e-3 * x", 0]}))
    assert difference(edited, started) < 1e-8


def test_reading_m_and_u_changes_nothing_and_keeps_them_current():
    case = device("xmin", "xmax", stack([6, 4], 2, lower=4, upper=4), order=2)
    watched, alone = mellg.Simulation(case), mellg.Simulation(case)
    m, u = watched.m, watched.u
    assert table(watched)["E_total"].tolist() == table(alone)["E_total"].tolist()
    assert np.array_equal(m.x.array, alone.m.x.array)
    assert np.array_equal(u.x.array, alone.u.x.array)


@pytest.mark.parametrize("unit", [1.0, NM])
def test_own_terms_in_si_equal_the_built_in_ones(unit):
    """Exchange, DMI and a graded field, written out with gradients and positions in metres."""

    def density(m, x):
        dmi = 1e-3 * (m[2] * ufl.div(m) - ufl.dot(m, ufl.grad(m[2])))
        # The derivative of a function of x is in SI too.
        return dmi - MS * (5e7 * x[0] ** 2).dx(0) * m[1]

    def exchange(m, x):
        return A * ufl.inner(ufl.grad(m), ufl.grad(m))

    time = {"step": 2e-14, "end": 4e-13}
    case = mellg.Case(
        material=[MAGNET], physics={"elasticity": False}, initial={"m": TWIST}, time=time
    ).changed({"solver": TIGHT})
    mesh = tagged_box([6, 4, 8], [3, 2, 4], unit)
    ours = table(mellg.Simulation(case, mesh=mesh, terms=[mellg.EnergyTerm("own", density)]))
    built_in = case.changed({"material.0.D_interface": 1e-3, "loads.B": [0, "1e8 * x", 0]})
    theirs = table(mellg.Simulation(built_in, mesh=mesh))
    assert misfit(ours["E_own"], theirs["E_dmi"] + theirs["E_zeeman"]) < 1e-10
    assert misfit(ours["mz"], theirs["mz"]) < 1e-10
    row = mellg.Simulation(case, mesh=mesh, terms=[mellg.EnergyTerm("own", exchange)]).row()
    assert misfit(row["E_own"], row["E_exchange"]) < 1e-12


@pytest.mark.ranks
@pytest.mark.parametrize("lower", [MAGNET, {}], ids=["all magnetic", "on a substrate"])
def test_an_own_term_may_hold_functions_on_the_users_mesh(lower):
    mesh = tagged_box([6, 4, 8], [3, 2, 4])
    pattern = fem.Function(fem.functionspace(mesh.mesh, ("Lagrange", 2)))
    pattern.interpolate(lambda x: (x[0] * NM) ** 2 / 2 + x[2] * NM**2)
    strength = fem.Constant(mesh.mesh, 1e5)

    def density(m, x):
        return strength * m[2] * (pattern.dx(2) / NM + 2 * ufl.div(ufl.grad(pattern)))

    case = mellg.Case(
        material=[lower | {"region": "lower"}, MAGNET | {"region": "upper"}],
        physics={"elasticity": False},
        initial={"m": [0.8, 0, 0.6]},
        time={"step": 1e-15, "end": 1e-15},
    )
    simulation = mellg.Simulation(case, mesh=mesh, terms=[mellg.EnergyTerm("own", density, 2)])
    assert misfit(simulation.row()["E_own"], 3e5 * 0.6 * 96 * NM**3) < 1e-10
    simulation.step()
    turned = -GAMMA * 3e5 / MS * 0.8 * 1e-15 / (1 + 0.1**2) * (0.5 if lower else 1)
    assert misfit(simulation.row()["my"], turned) < 1e-8
