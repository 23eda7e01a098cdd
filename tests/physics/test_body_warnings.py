"""The elastic body's warnings come once, and name a cause that the case has."""

from mpi4py import MPI  # noqa: F401

import pytest
from dolfinx import fem

import mellg
from cases import MAGNET, SOLID, box


def warnings_with(simulation, text):
    return [warning for warning in simulation._engine.log.warnings if text in warning]


def test_the_neglected_stress_stiffening_is_reported_once():
    case = mellg.Case(
        mesh=box([80, 2, 2], 2, u_degree=1),
        material=[MAGNET | SOLID | {"lambda_s": 1e-3, "eigenstrain": [-5e-3, 0, 0, 0, 0, 0]}],
        initial={"m": [1, 0, 0]},
        loads={"B": [1, 0, 0]},
        boundary=[{"on": ["xmin", "xmax"], "displacement": [0, 0, 0]}],
        time={"step": 1e-14, "end": 1e-13},
    )
    simulation = mellg.Simulation(case)
    simulation.relax()
    simulation.m.x.array.reshape(-1, 3)[:] = [0, 1, 0]  # another stress, so another text
    simulation.step()
    assert len(warnings_with(simulation, "stress does not change")) == 1


def test_an_own_term_without_a_magnet_finds_its_mesh_and_is_named_as_the_cause():
    def density(m, x, u):
        force = fem.Constant(m.function_space.mesh, 1e12)
        return -force * u[0] + 1e30 * u[0] ** 4

    case = mellg.Case(mesh=box([4, 2, 2], 2, u_degree=1), material=[SOLID])
    simulation = mellg.Simulation(case, terms=[mellg.EnergyTerm("pull", density)])
    simulation.relax()
    [warning] = warnings_with(simulation, "net torque or force")
    assert warning.startswith("an energy term")
    assert simulation.row()["ux"] == pytest.approx(0, abs=1e-20)
