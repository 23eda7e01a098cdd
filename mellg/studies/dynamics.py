"""Integration in time."""

from typing import Unpack

from mellg.case import Case
from mellg.errors import InputError, RunError
from mellg.output.results import Location, Run
from mellg.runtime import stops
from mellg.runtime.log import pretty
from mellg.runtime.parallel import require_everyone
from mellg.simulation.clock import crossed
from mellg.simulation.engine import Engine
from mellg.simulation.simulation import Simulation
from mellg.simulation.solver_options import refused_options_as_input_error
from mellg.solvers.dynamics.thermal import first_order_flaws
from mellg.solvers.linalg.krylov import NotConverged
from mellg.studies.energy_balance import EnergyBalance
from mellg.studies.jobs.job import Job, Options, Request, Study, perform
from mellg.studies.jobs.settling import check_statics, relax_initial_state

_ROUNDING = 1e-12


def check_dynamics(engine: Engine) -> None:
    time, solver = engine.time, engine.case.solver
    if engine.t > time.end * (1 + _ROUNDING):
        cause = f"the run has already reached {pretty(engine.t, 's')}"
        raise InputError("time.end", cause, "Give a later end, or start again with --overwrite.")
    k = engine.clock.step / engine.model.scales.time  # a clock judges the loads and the step
    if engine.stepper.noisy and time.order == 1:
        for flaw in first_order_flaws(engine.system, engine.state, k, time.theta):
            engine.log.warn(f"loads.temperature: {flaw}")
    if solver.m_options or solver.u_options:  # PETSc judges options only when it solves
        try:
            with refused_options_as_input_error():
                engine.stepper.step(engine.history, k, engine.state.t + k)
        except RunError as error:  # the run will meet it again, and report it
            require_everyone(engine.comm, error)
    if engine.case.initial.relax and engine.steps == 0:
        check_statics(engine)


def _step(job: Job) -> None:
    """One step, unless the job must stop. Either that or a failure leaves a checkpoint."""
    try:
        stop, save = job.poll()
        if stop:
            raise stops.Interrupted
        if save:
            job.recorder.checkpoint()
        job.engine.step()
    except stops.Interrupted:
        job.recorder.checkpoint()
        raise job.stopped(f"at t = {pretty(job.engine.t, 's')}") from None
    except RunError as error:
        require_everyone(job.engine.comm, error)
        job.recorder.checkpoint()
        fix = "A shorter time.step may help. " * isinstance(error.__cause__, NotConverged)
        raise RunError(f"{error}\n  {fix}The last good state is saved for --resume.") from error


def _integrate(job: Job) -> None:
    relax_initial_state(job)
    engine, recorder, output = job.engine, job.recorder, job.engine.case.output
    start, end, exact = engine.t, engine.time.end, bool(engine.time.tolerance)
    balance = EnergyBalance(engine)

    def due(every: float | None) -> bool:
        return every is not None and crossed(every, before, engine.t, exact)

    @stops.undisturbed()
    def write_missing() -> None:
        if recorder.row_time != engine.t:
            recorder.row(balance.seen(engine.row()))
        if recorder.frame_time != engine.t:
            recorder.frame(engine.t)

    if recorder.row_time is None:
        write_missing()
    with job.log.progress("run") as report:
        while (before := engine.t) < end * (1 - _ROUNDING):
            _step(job)
            with stops.undisturbed():  # a step is saved only together with its output
                if output.table_every is None or due(output.table_every):
                    recorder.row(balance.seen(engine.row()))
                if due(output.fields_every):
                    recorder.frame(engine.t)
                if due(output.checkpoint_every):
                    recorder.checkpoint()
                report((engine.t - start) / (end - start), lambda: f"t = {pretty(engine.t, 's')}")
    stops.heed()
    # The checkpoint comes first, so that a run extended later drops these two odd ones out.
    recorder.checkpoint()
    write_missing()
    recorder.results = balance.report()


DYNAMICS = Study("run", check_dynamics, _integrate)


def run(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Integrate in time, into the folder `out`."""
    return perform(DYNAMICS, case, out, Request(**options))
