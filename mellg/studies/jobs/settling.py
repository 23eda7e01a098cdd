"""Relaxation as a part of a job: it checkpoints, stops on request, and goes on where it was."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mellg.runtime import stops
from mellg.simulation.engine import Engine, require_equilibrium
from mellg.simulation.solver_options import refused_options_as_input_error
from mellg.solvers.equilibria.equilibrium import Relaxation
from mellg.solvers.operators.state import State
from mellg.studies.jobs.job import Job


@refused_options_as_input_error()
def check_statics(engine: Engine) -> None:
    state, equilibrium = engine.state, engine.equilibrium
    with engine.relaxation_field():  # which refuses a field that is not finite
        equilibrium.check_balance(state.t)
    if equilibrium.statics and engine.case.solver.u_options:  # PETSc judges them only in a solve
        equilibrium.statics.settle(state.fields, state.t)


def settle(
    job: Job, show: Callable[[State, int, float], None], earlier: int, **position: Any
) -> Relaxation:
    """Relax, after `earlier` iterations. Each checkpoint on the way holds `position`."""
    latest: tuple[State, int, float] | None = None

    @stops.undisturbed()
    def keep(state: State, iterations: int) -> None:
        job.engine.begin_at(state)
        job.recorder.checkpoint(iterations=iterations, **position)

    def watch(state: State, iteration: int, torque: float) -> None:
        nonlocal latest
        latest = state, earlier + iteration, torque
        show(*latest)
        stop, save = job.poll()
        if stop:
            raise stops.Interrupted
        if save:
            keep(state, earlier + iteration)

    try:
        result = job.engine.settle(watch)
    except stops.Interrupted:
        if latest is None:
            raise job.stopped("while relaxing") from None
        state, iterations, torque = latest
        keep(state, iterations)
        raise job.stopped(f"while relaxing, at a torque of {torque:.3g} T") from None
    return replace(result, iterations=earlier + result.iterations)


def settle_in_view(job: Job, **position: Any) -> Relaxation:
    """The relaxation that the job starts with, with its progress shown. It ends in a checkpoint."""
    with job.log.progress("relax") as report:
        show = job.engine.torque_reporter(report)
        result = settle(job, show, job.saved.get("iterations", 0), **position)
    job.recorder.checkpoint(iterations=result.iterations, **position)
    return result


def _prepare(job: Job, **position: Any) -> None:
    """Relax in the relaxation field, ahead of the job's own work."""
    with job.engine.relaxation_field():
        require_equilibrium(settle_in_view(job, **position))
    job.saved = {}


def relax_in_own_field(job: Job) -> None:
    """Relax first in `relax.B` or `relax.H`, if the case has one and that has not been done."""
    wanted = job.engine.case.relax
    if (wanted.B or wanted.H) and not job.saved.get("prepared"):
        _prepare(job)
        job.recorder.checkpoint(prepared=True)


def relax_initial_state(job: Job) -> None:
    """Do what `initial.relax` asks for, unless that has been done."""
    if job.saved.get("unrelaxed"):
        _prepare(job, unrelaxed=True)
        job.engine.set_in_motion()
        job.recorder.checkpoint()
