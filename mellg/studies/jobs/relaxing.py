"""Relaxation as a part of a job: it checkpoints, stops on request, and goes on where it was.

`position` is always what each checkpoint on the way must hold for the command to find its place.
"""

from dataclasses import asdict, replace
from typing import Any, NamedTuple

from mellg.runtime import stops
from mellg.simulation.engine import Engine
from mellg.simulation.equilibria import Expectation, judge_equilibrium, progress_monitor
from mellg.solvers.equilibria.equilibrium import Monitor, Relaxation
from mellg.studies.jobs.job import Job
from mellg.system.state import State

# The observables whose means every table of equilibria has.
STATIC_MEANS = ("B", "strain", "stress")

_FOR_LINEARISATION = Expectation(
    "the equilibrium",
    if_unstable=(
        ": a disturbance grows instead of oscillating.\n"
        "  Start from another state, or let relax.escape_saddles find a minimum."
    ),
)


class _Iterate(NamedTuple):
    state: State
    iterations: int
    torque: float


def relax_resumably(
    job: Job, earlier_iterations: int, monitor: Monitor | None = None, **position: Any
) -> Relaxation:
    """Move the engine to its equilibrium under the loads as they stand. It is not yet judged."""
    engine = job.engine
    latest: _Iterate | None = None

    @stops.undisturbed()
    def save(iterate: _Iterate) -> None:
        engine.restart_at(iterate.state)
        job.recorder.checkpoint(iterations=iterate.iterations, **position)

    def poll(state: State, iteration: int, torque: float) -> None:
        nonlocal latest
        latest = _Iterate(state, earlier_iterations + iteration, torque)
        if monitor:
            monitor(*latest)
        stop, save_is_due = job.poll()
        if stop:
            raise stops.Interrupted
        if save_is_due:
            save(latest)

    try:
        state, result = engine.find_equilibrium(engine.state, poll)
    except stops.Interrupted:
        if latest is None:
            raise job.stopped("while relaxing") from None
        save(latest)
        raise job.stopped(f"while relaxing, at a torque of {latest.torque:.3g} T") from None
    engine.restart_at(state)
    return replace(result, iterations=earlier_iterations + result.iterations)


def _relax_with_progress(job: Job, **position: Any) -> Relaxation:
    """Do the relaxation that a job starts with, and end it in a checkpoint."""
    with job.log.progress("relax") as report:
        monitor = progress_monitor(report, job.engine.case.relax.torque)
        result = relax_resumably(job, job.saved.get("iterations", 0), monitor, **position)
    job.recorder.checkpoint(iterations=result.iterations, **position)
    return result


def _prepare_state(job: Job, **position: Any) -> None:
    """Relax under the loads of [relax], ahead of the job's own work."""
    engine = job.engine
    with engine.relaxing():
        result = _relax_with_progress(job, **position)
        judge_equilibrium(engine, engine.state, result, Expectation("the relaxed initial state"))
    job.saved = {}


def relax_in_preparing_field(job: Job) -> None:
    """Relax first in `relax.B` or `relax.H`, if the case has one and that has not been done."""
    wanted = job.engine.case.relax
    if (wanted.B or wanted.H) and not job.saved.get("prepared"):
        _prepare_state(job)
        job.recorder.checkpoint(prepared=True)


def relax_initial_state(job: Job) -> None:
    """Do what `initial.relax` asks for, unless that has been done."""
    if job.saved.get("unrelaxed"):
        _prepare_state(job, unrelaxed=True)
        job.engine.apply_initial_rates()
        job.recorder.checkpoint()


def static_row(engine: Engine, iterations: int) -> dict[str, float]:
    """Return the row of a table of equilibria for the engine's state."""
    state = engine.state
    return {
        "t": engine.t,
        **engine.observer.row(state, means=STATIC_MEANS),
        "torque": engine.system.largest_torque(state) * engine.model.scales.induction,
        "iterations": iterations,
    }


def relax_and_record(job: Job, expected: Expectation, **position: Any) -> None:
    """Relax and judge. The table gets the start and the equilibrium, the frames the latter."""
    engine = job.engine
    recorder = job.recorder
    if recorder.last_row_time is None:
        recorder.write_row(static_row(engine, 0))
    result = _relax_with_progress(job, **position)
    row = static_row(engine, result.iterations)
    recorder.write_row(row)
    recorder.write_frame(engine.t)
    recorder.results = asdict(result)
    judge_equilibrium(engine, engine.state, result, expected)
    mean = ", ".join(f"{row[name]:.6g}" for name in ("mx", "my", "mz"))
    job.log.say(
        f"equilibrium after {result.iterations} iterations: torque {result.torque:.2g} T, "
        f"energy {row['E_total']:.8g} J, mean m = ({mean})"
    )


def relax_for_linearisation(job: Job) -> None:
    """Find and record the equilibrium to linearise about, which must be stable."""
    relax_in_preparing_field(job)
    relax_and_record(job, _FOR_LINEARISATION, prepared=True)


def is_accurate_enough(job: Job, stored_torque: float | None) -> bool:
    """Say whether results about a stored equilibrium, with at most this torque in T, still hold.

    A command's results all belong to one equilibrium, so a finer `relax.torque` restarts them.
    """
    return stored_torque is not None and stored_torque <= job.engine.case.relax.torque
