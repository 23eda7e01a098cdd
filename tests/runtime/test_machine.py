"""An installation that lacks something says so before any work is done."""

import gc
import weakref
from contextlib import suppress

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from studies.runs import bilayer

import mellg
from mellg.runtime import machine


class ComplexPetsc:
    ScalarType, garbage_cleanup = np.complex128, staticmethod(lambda comm: None)


@pytest.mark.parametrize(
    ("owner", "name", "value", "command", "changes", "message"),
    [
        (dolfinx, "__version__", "0.9.0", "run", {}, "needs DOLFINx 0.11, and this is 0.9.0"),
        (machine, "PETSc", ComplexPetsc, "relax", {}, "this has complex128"),
        (machine, "has_mumps", lambda: False, "modes", {}, "modes needs MUMPS"),
        (dolfinx, "has_adios2", False, "run", {"output.format": "vtx"}, "needs ADIOS2"),
    ],
)
def test_what_is_missing_is_named(
    owner, name, value, command, changes, message, tmp_path, monkeypatch
):
    monkeypatch.setattr(owner, name, value)
    with pytest.raises((mellg.RunError, mellg.InputError), match=message):
        getattr(mellg, command)(bilayer(changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_case_that_needs_neither_runs_without_mumps_and_adios2(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "has_mumps", lambda: False)
    monkeypatch.setattr(dolfinx, "has_adios2", False)
    assert mellg.run(bilayer({"solver.elastic": "direct"}), tmp_path).status == "done"


@pytest.fixture
def few_communicators():
    """Leaves enough for a few simulations."""
    taken = []
    with suppress(MPI.Exception):
        while len(taken) < 70_000:
            taken.append(MPI.COMM_WORLD.Dup())
    for _ in range(70):
        taken.pop().Free()
    yield
    for comm in taken:
        comm.Free()


def test_too_many_live_simulations_are_an_error_that_can_be_mended(few_communicators):
    case, live = bilayer({"physics.demag": True}), []
    with pytest.raises(mellg.RunError, match="no communicators left"):
        for _ in range(100):
            live.append(mellg.Simulation(case))
    assert all(simulation.relax().converged for simulation in live)
    for _ in range(len(live) + 2):
        live.append(live)  # only the collector can free it now
        live = []
        live.append(mellg.Simulation(case))
    live[0].step()


@pytest.mark.parametrize("command", [mellg.run, mellg.modes])
def test_a_finished_command_frees_its_terms_without_the_cycle_collector(command, tmp_path):
    """Else a sweep would hold the matrices of many points at once."""
    gc.collect()
    gc.disable()
    try:
        simulation = mellg.Simulation(bilayer({"physics.demag": True, "modes.count": 1}))
        command(simulation, tmp_path, quiet=True)
        terms = [weakref.ref(term) for term in simulation._engine.system.energies]
        del simulation
        assert [term() for term in terms] == [None] * 3
    finally:
        gc.enable()
