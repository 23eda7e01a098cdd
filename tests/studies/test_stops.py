"""Every stage of every command ends on request, and so does a job in which one rank fails."""

import signal
import threading
import time

from mpi4py import MPI

import pytest
from petsc4py import PETSc
from studies.runs import (
    ENDLESS,
    STATICS,
    assert_same_run,
    assert_same_table,
    bilayer,
    started,
    wait_for,
    write_case,
)

import mellg
from launch import python
from mellg.cli import main
from mellg.runtime import interrupts, jit, parallel, stops, watchdog
from mellg.runtime.log import Log
from mellg.solvers.linalg import krylov

# Runs the command line, with a method that from its n-th call on does something else first.
ALTERED = """
import ctypes, pathlib, pkgutil, sys
from mpi4py import MPI
import mellg, mellg.cli
from mellg.runtime import parallel, stops, watchdog
stops.PATIENCE, watchdog.GRACE, parallel._STRAGGLERS = 0.2, (1.0, 1.0), 0.5

def stick():  # in compiled code that holds Python's lock, as MUMPS does
    pathlib.Path("stuck").touch()
    libc, mutex = ctypes.PyDLL(None), ctypes.create_string_buffer(64)
    libc.pthread_mutex_lock(mutex), libc.pthread_mutex_lock(mutex)

def fail_on_the_last_rank():
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        raise mellg.RunError("it broke")

what, where, calls, *arguments = sys.argv[1:]
owner, name = pkgutil.resolve_name(where.rpartition(".")[0]), where.rpartition(".")[2]
plain, left = getattr(owner, name), iter(range(int(calls) - 1))

def altered(*given, **keywords):
    if next(left, None) is None:
        globals()[what]()
    return plain(*given, **keywords)

setattr(owner, name, altered)
if arguments == ["in Python"]:
    mellg.run(mellg.load_case("case.toml"), "case.out")
sys.exit(mellg.cli.main(arguments))
"""
STEP = "mellg.solvers.dynamics.stepper.Stepper.step"
SET_UP = "mellg.system.system.System.__init__"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(stops, "PATIENCE", 0.0)


def signal_in(monkeypatch, owner, name, call=1):
    plain, calls = getattr(owner, name), []

    def signalling(*arguments, **keywords):
        calls.append(None)
        if len(calls) == call and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
            signal.raise_signal(signal.SIGTERM)
        return plain(*arguments, **keywords)

    monkeypatch.setattr(owner, name, signalling)
    return calls


@pytest.mark.ranks
@pytest.mark.parametrize("changes", [{}, {"time.order": 2, "time.tolerance": 1e-3}], ids=str)
def test_a_step_is_cut_short_and_nothing_is_lost(changes, impatient, folder, monkeypatch):
    case = bilayer(changes)
    whole = mellg.run(case, folder / "whole", quiet=True)
    signal_in(monkeypatch, krylov.Krylov, "solve", call=9)
    with pytest.raises(mellg.Stopped, match=r"at t = [1-9].* with --resume") as caught:
        mellg.run(case, folder / "cut", quiet=True)
    assert "\n" not in str(caught.value)
    assert_same_run(mellg.run(case, folder / "cut", resume=True, quiet=True), whole)


def test_a_simulation_goes_on_after_a_stop_inside_a_solve(impatient, tmp_path, monkeypatch):
    whole, cut = mellg.Simulation(bilayer()), mellg.Simulation(bilayer())
    whole.advance()
    product = krylov.PythonContext.mult
    stopping = krylov.saves_exception(lambda *arguments: stops.check() or product(*arguments))
    monkeypatch.setattr(krylov.PythonContext, "mult", stopping)
    signal_in(monkeypatch, krylov.PythonContext, "mult", call=20)
    with pytest.raises(mellg.Stopped):
        mellg.run(cut, tmp_path)
    assert 0 < cut.t < whole.t
    cut.advance()
    assert cut.m.x.array == pytest.approx(whole.m.x.array, abs=1e-10)


@pytest.mark.parametrize("command", ["run", "relax", "modes"])
def test_only_a_command_that_takes_steps_blames_the_step(command, tmp_path):
    options = {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 1}
    with pytest.raises(mellg.RunError, match="elastic solve did not converge") as caught:
        getattr(mellg, command)(bilayer({"solver.u_options": options}), tmp_path)
    assert ("time.step" in str(caught.value)) == (command == "run")
    assert len(str(caught.value).splitlines()) <= 3


@pytest.mark.ranks
@pytest.mark.parametrize("stage", ["saddle check", "search"])
def test_modes_stop_inside_the_eigensolver(stage, impatient, folder, monkeypatch, capfd):
    from mellg.solvers.equilibria import equilibrium
    from mellg.solvers.modes.eigenmodes import _ShiftInvert

    case = bilayer(STATICS | {"modes.count": 2})
    whole = mellg.modes(case, folder / "whole", quiet=True)
    place = (
        (_ShiftInvert, "__call__", 5) if stage == "search" else (equilibrium, "find_instability")
    )
    signal_in(monkeypatch, *place)
    with pytest.raises(mellg.Stopped, match="with --resume"):
        mellg.modes(case, folder / "cut", quiet=True)
    MPI.COMM_WORLD.barrier()
    assert mellg.open_run(folder / "cut").status == "stopped"
    resumed = mellg.modes(case, folder / "cut", resume=True, quiet=True)
    assert resumed.modes["frequency"] == pytest.approx(whole.modes["frequency"], rel=1e-6)
    # The relaxation was over, and is not done again.
    assert resumed.table["iterations"][-1] == whole.table["iterations"][-1]
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize("command", ["run", "relax", "modes", "check", "sweep"])
def test_a_set_up_is_cut_short(command, impatient, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    compiled = signal_in(monkeypatch, jit, "_ensure_compiled")
    vary = ["--vary", "material.1.alpha=[0.1, 0.2]"] * (command == "sweep")
    assert main([command, str(write_case(tmp_path)), *vary]) == 3
    assert len(compiled) == 1
    assert not list(tmp_path.rglob("run.json"))
    assert capsys.readouterr().err.splitlines()[-1].startswith("mellg: stopped")


def test_a_command_that_solves_nothing_stops_at_once(monkeypatch, capsys):
    monkeypatch.setattr(
        "mellg.cli.commands.example_files", lambda: signal.raise_signal(signal.SIGTERM)
    )
    assert main(["example"]) == 3
    assert capsys.readouterr().err == "mellg: stopped.\n"


def test_a_long_solve_ends_at_the_wall_time(impatient):
    size = 20_000
    matrix = PETSc.Mat().createAIJ(size, nnz=1, comm=MPI.COMM_SELF)
    matrix.assemble()
    matrix.shift(1.0)
    endless = {"ksp_type": "richardson", "ksp_richardson_scale": 1e-9, "ksp_max_it": 200_000}
    solver = krylov.Krylov(matrix, endless | {"pc_type": "none"}, krylov.Settings("test", 1e-8))
    with pytest.raises(mellg.Stopped), stops.stoppable(1, time.monotonic() + 0.1):
        solver.solve(1 + matrix.createVecLeft().array)
    assert solver.ksp.getIterationNumber() > 0


@pytest.mark.ranks
def test_a_progress_report_on_one_rank_stops_all(impatient):
    comm = MPI.COMM_WORLD
    with stops.stoppable(comm.size, 0.0), Log(quiet=True).progress("work") as report:
        with stops.undisturbed():
            report(0.0, str)
            assert parallel.global_sum(comm, 1) == comm.size
        with pytest.raises(mellg.Stopped), parallel.collective_errors(comm):
            if comm.rank == 0:
                report(0.0, str)
                pytest.fail("the report let the work go on")
        assert parallel.global_sum(comm, 1) == comm.size  # the winding down is not cut short


def test_the_watchdog_spares_a_python_program(monkeypatch):
    """Its wall time, its Ctrl-C and its own handlers would not have ended it."""
    monkeypatch.setattr(watchdog, "GRACE", (0.0, 0.0))
    before, threads = signal.signal(signal.SIGTERM, lambda *_: None), threading.active_count()
    try:
        with interrupts.deferred(), stops.stoppable(1, 0.0):
            signal.raise_signal(signal.SIGTERM)
            signal.raise_signal(signal.SIGINT)
            time.sleep(0.3)
            assert interrupts.signalled()
    finally:
        signal.signal(signal.SIGTERM, before)
    assert threading.active_count() == threads


def test_the_watchdog_waits_for_a_file_to_be_written(tmp_path):
    script = """if True:
        import time
        from mellg.runtime import interrupts, stops, watchdog
        watchdog.GRACE = (0.1, 0.1)
        with interrupts.command(), stops.stoppable(1, time.monotonic() + 0.1):
            with stops.undisturbed():
                time.sleep(0.6)
                print("written", flush=True)
            time.sleep(60)
    """
    done = python("-c", script)
    assert (done.returncode, done.stdout) == (3, "written\n")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("command", "ranks"),
    [
        (["run", "case.toml"], 1),
        slow(["run", "case.toml"], 3),
        slow(["in Python"], 1),
        slow(["in Python"], 2),
    ],
)
def test_a_job_that_is_stuck_in_compiled_code_ends_resumably(command, ranks, tmp_path):
    write_case(tmp_path)
    with started("-c", ALTERED, "stick", STEP, 8, *command, ranks=ranks, cwd=tmp_path) as job:
        wait_for((tmp_path / "stuck").exists, job)
        job.terminate()
        output, _ = job.communicate(timeout=120)
    assert job.returncode == 3, output
    assert output.count(watchdog.MESSAGE) == 1
    assert "BAD TERMINATION" not in output
    assert mellg.open_run(tmp_path / "case.out").status == "stopped"
    resumed = mellg.run(bilayer(), tmp_path / "case.out", resume=True)
    assert_same_table(resumed.table, mellg.run(bilayer(), tmp_path / "whole").table)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("command", [["modes"], ["sweep", "--vary", "material.1.alpha=[0.1, 0.2]"]])
def test_a_stuck_set_up_ends_at_the_wall_time(command, ranks, tmp_path):
    arguments = [*command, write_case(tmp_path), "--max-walltime", 5]
    done = python("-c", ALTERED, "stick", SET_UP, 1, *arguments, ranks=ranks, cwd=tmp_path)
    assert done.returncode == 3, done.stderr
    assert done.stderr.count(watchdog.MESSAGE) == 1


@pytest.mark.parametrize(
    ("where", "calls", "command"),
    [
        (STEP, 3, ["run", *ENDLESS]),
        slow(STEP, 3, ["run", "--set", "time.order=2", "--set", "time.tolerance=1e-3"]),
        slow(STEP, 3, ["sweep", "--vary", "material.1.alpha=[0.1]"]),
        slow(SET_UP, 1, ["sweep", "--vary", "material.1.alpha=[0.1]"]),
        slow("mellg.solvers.equilibria.reduced_energy.ReducedEnergy.evaluate", 3, ["relax"]),
    ],
)
def test_an_error_on_one_rank_ends_the_job(where, calls, command, tmp_path):
    arguments = ["fail_on_the_last_rank", where, calls, *command, write_case(tmp_path)]
    with started("-c", ALTERED, *arguments, ranks=2, cwd=tmp_path) as job:
        output, _ = job.communicate(timeout=120)
    assert job.returncode == 1, output
    assert output.count("it broke") == 1
    assert "on rank 1 but not on all" in output
    assert "Traceback" not in output
