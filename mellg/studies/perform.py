"""Running any command: claiming its folder, resuming, checking, stopping and failing well."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from mellg.case import Case
from mellg.errors import InputError, RunError, Stopped
from mellg.output.results import Location, Run
from mellg.output.store.folder import earlier_run, locked
from mellg.output.store.table import TABLE_FILE
from mellg.runtime import interrupts, stops
from mellg.runtime.files import CHECKPOINT_FILE
from mellg.runtime.log import Log
from mellg.runtime.machine import require_adios2
from mellg.runtime.parallel import Comm, abort_unless_all_failed, collective_errors, on_root
from mellg.simulation.engine import Engine
from mellg.simulation.simulation import Simulation, borrow_engine
from mellg.studies.dependencies import check_resumable, check_same_mesh, stored_inputs
from mellg.studies.jobs.job import Job, stopped_error
from mellg.studies.jobs.presets import presets_of
from mellg.studies.jobs.recorder import Recorder
from mellg.studies.jobs.request import Request
from mellg.studies.preflight import check_input
from mellg.studies.study import Study


class _EarlierRun(NamedTuple):
    """What a command finds in its folder."""

    info: Any
    """The contents of run.json, or None if there is no run."""
    is_resumed: bool


@contextmanager
def claimed(folder: Path, comm: Comm) -> Iterator[None]:
    """Let rank 0 hold the folder's lock. If it cannot, every rank is refused."""
    with ExitStack() as stack:
        with collective_errors(comm):
            if comm.rank == 0:
                stack.enter_context(locked(folder))
        yield


@contextmanager
def setting_up() -> Iterator[None]:
    """Say what a stop means while no file has been touched."""
    try:
        yield
    except (InputError, RunError, Stopped) as error:
        # A signal to the group also ends the compiler and the mesher.
        if isinstance(error, Stopped) or interrupts.signalled():
            raise Stopped("stopped while setting up. No file has changed.") from None
        raise


def _inspect_folder(folder: Path, study: Study, case: Case, request: Request) -> _EarlierRun:
    """Decide whether to resume a folder's run. Refuse if it can't be resumed or replaced."""
    info = earlier_run(folder)
    if info is None:
        return _EarlierRun(None, is_resumed=False)
    if request.overwrite:
        for key, source in stored_inputs(study, case).items():
            if source.resolve() == folder.resolve():
                raise InputError(key, "it is the folder that --overwrite would clear")
        return _EarlierRun(info, is_resumed=False)
    if not request.resume:
        fix = "Continue it with --resume, replace it with --overwrite, or choose another with -o."
        raise InputError(str(folder), "it already holds a run", fix)
    if not (folder / CHECKPOINT_FILE).exists():
        if (folder / TABLE_FILE).exists():
            raise InputError(str(folder), "its checkpoint is gone", "Start again with --overwrite.")
        return _EarlierRun(info, is_resumed=False)
    check_resumable(info, study, case.with_presets(presets_of(info)), folder)
    return _EarlierRun(info, is_resumed=True)


def _in_users_terms(error: Exception, folder: Path) -> Exception:
    """Return the exception to show for a stop point or a failed write, and any other as it is."""
    if isinstance(error, stops.Interrupted):
        return stopped_error("on request", folder)
    if isinstance(error, OSError):
        return RunError(
            f"cannot write {error.filename or folder}: {error.strerror or error}.\n"
            "  Nothing saved so far is lost. Make room, then continue with --resume."
        )
    return error


@contextmanager
def _recording_outcome(recorder: Recorder, comm: Comm) -> Iterator[None]:
    """Leave run.json saying how the run ended."""
    try:
        yield
        stops.begin_stopping()  # nothing is left to cut short
        recorder.export()
        recorder.write_status("done")
    except (Stopped, RunError, InputError, OSError) as error:
        shown = _in_users_terms(error, recorder.folder)
        recorder.write_failure("stopped" if isinstance(error, Stopped) else "failed", str(shown))
        stops.begin_stopping()
        abort_unless_all_failed(comm, shown)
        with suppress(OSError):
            recorder.export()
        if shown is error:
            raise
        raise shown from error
    except BaseException as error:  # perhaps on this rank alone, so nothing may communicate
        recorder.write_failure("failed", repr(error))
        raise
    finally:
        recorder.close()


@contextmanager
def _engine_of_simulation(
    simulation: Simulation, case: Case, quiet: bool, resumed: Path | None
) -> Iterator[Engine]:
    """Borrow a simulation's engine for a command, with its log as quiet as that asks."""
    with borrow_engine(simulation, case, resumed) as engine:
        was_quiet = engine.log.quiet
        engine.log.quiet = quiet
        try:
            yield engine
        finally:
            engine.log.quiet = was_quiet


def perform(
    study: Study,
    subject: Case | Simulation,
    out: Location,
    request: Request,
    log: Log | None = None,
) -> Run:
    """Run a command on a case or a simulation, into the folder `out`, and return its results."""
    started = time.monotonic()
    deadline = request.deadline()
    folder = Path(out)
    if isinstance(subject, Case):
        case = subject
        comm = request.comm or MPI.COMM_WORLD
    else:
        case = subject.case
        comm = subject.comm
    if case.output.format == "vtx":
        require_adios2()
    with ExitStack() as stack:
        stack.enter_context(interrupts.deferred())
        stack.enter_context(stops.stoppable(comm.size, deadline))
        with setting_up():
            stack.enter_context(claimed(folder, comm))
            earlier = on_root(comm, lambda: _inspect_folder(folder, study, case, request))
            resumed = folder if earlier.is_resumed else None
            if resumed:
                case = case.with_presets(presets_of(earlier.info))
            if isinstance(subject, Case):
                log = log or Log(comm.rank == 0, request.quiet)
                engine = Engine(case, comm, log, resumed=resumed, takes_steps=study.takes_steps)
            else:
                engine = stack.enter_context(
                    _engine_of_simulation(subject, case, request.quiet, resumed)
                )
            saved = _take_first_state(engine, resumed, is_new=isinstance(subject, Case))
            check_input(study, engine)
        engine.model.degree_choice.report(engine.log)

        recorder = Recorder(engine, folder, study.name, study.kind, started)
        with _recording_outcome(recorder, comm):
            if resumed:
                recorder.resume(earlier.info, saved)
            else:
                recorder.begin(stored_inputs(study, case), earlier.info is not None, **saved)
            study.work(Job(engine, recorder, saved, deadline))
        engine.log.say(f"done in {time.monotonic() - started:.1f} s: {folder}")
        return on_root(comm, lambda: Run(folder))


def _take_first_state(engine: Engine, resumed: Path | None, is_new: bool) -> dict[str, Any]:
    """Restore or start an engine, and return what its checkpoint holds beside the states.

    An engine that is not new is a simulation's, and keeps its state unless a run is resumed.
    """
    if resumed:
        engine.model.domain.evaluate(lambda data: check_same_mesh(data, resumed))
        return engine.restore(resumed)
    if is_new:
        engine.start()
    # Relaxing can take hours, so it is part of the job.
    return {"unrelaxed": is_new and engine.case.initial.relax}
