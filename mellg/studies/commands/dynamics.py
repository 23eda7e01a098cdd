"""`mellg run`: integration in time."""

from typing import Any, Unpack

from mellg.case import Case
from mellg.errors import InputError, RunError
from mellg.output.results import Location, Run
from mellg.output.store.kinds import ResultKind
from mellg.runtime import stops
from mellg.runtime.formatting import format_quantity
from mellg.runtime.parallel import abort_unless_all_failed
from mellg.simulation.engine import Engine
from mellg.simulation.simulation import Simulation
from mellg.simulation.stepping.clock import output_is_due
from mellg.solvers.linalg.krylov import NotConverged
from mellg.studies.catalogue import COMMANDS
from mellg.studies.commands.energy_balance import EnergyBalance
from mellg.studies.figures import Headlines, final_row_figures
from mellg.studies.jobs.job import Job
from mellg.studies.jobs.relaxing import relax_initial_state
from mellg.studies.jobs.request import Options, Request
from mellg.studies.perform import perform
from mellg.studies.study import Study, Treatment

_ROUNDING = 1e-12


def _check(engine: Engine) -> None:
    """Refuse an end that the run has passed, and solver options that PETSc rejects."""
    if engine.t > engine.time.end * (1 + _ROUNDING):
        cause = f"the run has already reached {format_quantity(engine.t, 's')}"
        raise InputError("time.end", cause, "Give a later end, or start again with --overwrite.")
    k = engine.clock.step / engine.model.scales.time  # the clock judges the loads and the step
    solver = engine.case.solver
    if solver.m_options or solver.u_options:  # PETSc judges options only when it solves
        try:
            engine.stepper.step(engine.history, k, engine.state.t + k)
        except RunError as error:  # the run will meet it again, and report it
            abort_unless_all_failed(engine.comm, error)


class _Integration:
    """A job's loop over the time steps, with its output."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._engine = job.engine
        self._recorder = job.recorder
        self._balance = EnergyBalance(job.engine)

    def run(self) -> None:
        engine = self._engine
        start = engine.t
        end = engine.time.end
        if self._recorder.last_row_time is None:
            self._write_missing_output()
        with self._job.log.progress("run") as report:
            while engine.t < end * (1 - _ROUNDING):
                before = engine.t
                self._step()
                with stops.undisturbed():  # a step is saved only together with its output
                    self._write_due_output(before)
                    report((engine.t - start) / (end - start), self._position)
        stops.begin_stopping()
        # The checkpoint comes first, so that a run extended later drops this odd row and frame.
        self._recorder.checkpoint()
        self._write_missing_output()
        self._recorder.results = self._balance.report()
        self._warn_of_motion(is_last=True)

    def _position(self) -> str:
        return f"t = {format_quantity(self._engine.t, 's')}"

    def _step(self) -> None:
        """Take one step, unless the job must stop. Either that or a failure leaves a checkpoint."""
        job = self._job
        try:
            stop, save = job.poll()
            if stop:
                raise stops.Interrupted
            if save:
                job.recorder.checkpoint()
            job.engine.step()
        except stops.Interrupted:
            job.recorder.checkpoint()
            raise job.stopped(f"at {self._position()}") from None
        except RunError as error:
            abort_unless_all_failed(job.engine.comm, error)
            job.recorder.checkpoint()
            advice = "The last good state is saved for --resume."
            if isinstance(error.__cause__, NotConverged):
                advice = f"A shorter time.step may help. {advice}"
            raise RunError(f"{error}\n  {advice}") from error

    def _write_row(self) -> None:
        row = self._engine.row()
        self._balance.observe(row)
        self._recorder.write_row(row)
        self._warn_of_motion(is_last=False)

    def _warn_of_motion(self, is_last: bool) -> None:
        for physics in self._engine.physics:
            physics.warn_of_motion(self._engine.state, self._engine.steps, is_last)

    def _write_due_output(self, before: float) -> None:
        """Write whatever has come due in the step from the time `before`."""
        engine = self._engine
        output = engine.case.output

        def is_due(interval: float | None) -> bool:
            exact = engine.stepper.scheme.adaptive
            return interval is not None and output_is_due(interval, before, engine.t, exact)

        if output.table_every is None or is_due(output.table_every):
            self._write_row()
        if is_due(output.fields_every):
            self._recorder.write_frame(engine.t)
        if is_due(output.checkpoint_every):
            self._recorder.checkpoint()

    @stops.undisturbed()
    def _write_missing_output(self) -> None:
        """Write the row and the frame of the present state, unless they are already there."""
        if self._recorder.last_row_time != self._engine.t:
            self._write_row()
        if self._recorder.last_frame_label != self._engine.t:
            self._recorder.write_frame(self._engine.t)


def _integrate(job: Job) -> None:
    relax_initial_state(job)
    _Integration(job).run()


def _shorter_steps(case: Case, first: Run, divisor: int) -> dict[str, Any]:
    """Return the changes to a case that divide the steps of its `first` run by a number."""
    assert case.time
    mean_step = case.time.end / max(first.info["results"]["steps"], 1) or case.time.step
    if case.time.tolerance is None:
        return {"time.step": mean_step / divisor}
    # The limit makes the steps shorter even where output times, not the tolerance, set them.
    return {
        "time.step": case.time.step / divisor,
        "time.tolerance": case.time.tolerance / divisor**3,
        "time.max_step": mean_step / divisor,
    }


STUDY = Study(
    command=COMMANDS["run"],
    kind=ResultKind.TIME_SERIES,
    work=_integrate,
    headlines=Headlines(final_row_figures, _shorter_steps),
    check=_check,
    required_table=("time", "Add one with `step` and `end`."),
    finds_equilibrium=lambda engine: engine.case.initial.relax and engine.steps == 0,
    torques=Treatment.USE,
    noise=Treatment.USE,
    may_change=frozenset({"time.step", "time.max_step"}),
    extent_key="time.end",
)


def run(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Integrate in time, up to the case's `time.end`.

    Parameters
    ----------
    case
        A case, or a simulation whose present state is the start.
    out
        The run folder to fill.
    **options
        `resume` continues the run in the folder, and `overwrite` replaces it. `quiet` prints only
        warnings. `max_walltime` stops the run after so many seconds, or after a quantity such as
        "55 min". `comm` holds the MPI ranks to use, by default all.

    Returns
    -------
    Run
        The results, in SI.

    Raises
    ------
    InputError
        If the case cannot be used. The folder is then untouched.
    RunError
        If the run fails. The last good state is saved.
    Stopped
        After a signal or `max_walltime`. The run can be resumed.
    """
    return perform(STUDY, case, out, Request(**options))
