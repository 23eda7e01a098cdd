"""What every solving command shares: claiming a folder, resuming, stopping and failing well."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

from mpi4py import MPI

from mellg.case import Case, parse_quantity
from mellg.errors import InputError, RunError, Stopped
from mellg.output.folder import earlier_run, locked
from mellg.output.results import Location, Run
from mellg.output.table import TABLE_FILE
from mellg.runtime import interrupts, stops
from mellg.runtime.files import CHECKPOINT_FILE
from mellg.runtime.log import Log
from mellg.runtime.machine import require_adios2
from mellg.runtime.parallel import Comm, largest, on_root, require_everyone, together
from mellg.simulation.engine import Engine
from mellg.simulation.simulation import Simulation, engine_of
from mellg.studies.jobs.presets import presets_of
from mellg.studies.jobs.recorder import Recorder
from mellg.studies.jobs.resume import check_same_case, check_same_mesh


class Options(TypedDict, total=False):
    """The keywords of every solving function."""

    resume: bool  # continue the run in the folder, or start one if there is none
    overwrite: bool  # replace the run in the folder
    quiet: bool  # print warnings only
    max_walltime: float | str | None  # stop, resumably, after this long
    comm: Comm | None  # the ranks to use; by default all


@dataclass(frozen=True)
class Request:
    resume: bool = False
    overwrite: bool = False
    quiet: bool = False
    max_walltime: float | str | None = None
    comm: Comm | None = None

    def __post_init__(self) -> None:
        if self.resume and self.overwrite:
            raise InputError("--resume", "it contradicts --overwrite", "Give one of them.")

    def deadline(self) -> float:
        if self.max_walltime is None:
            return float("inf")
        return time.monotonic() + parse_quantity(self.max_walltime, "time", "--max-walltime")


class Job:
    """`saved` is what the checkpoint that the job starts from holds beside the states."""

    def __init__(
        self, engine: Engine, recorder: Recorder, saved: Mapping[str, Any], deadline: float
    ) -> None:
        self.engine, self.recorder, self.saved, self.log = engine, recorder, saved, engine.log
        self._deadline = deadline
        self._polled = self._saved_at = time.monotonic()

    def poll(self) -> tuple[bool, bool]:
        """Whether to stop, and whether the wall clock asks for a checkpoint. All ranks agree."""
        now = time.monotonic()
        late = now + (now - self._polled) > self._deadline  # the next step would run over
        due = now - self._saved_at > self.engine.case.output.checkpoint_walltime
        stops.times[stops.UNSAVED] = now - self.recorder.saved_at
        stop, save = largest(self.engine.comm, [late or interrupts.signalled(), due]).tolist()
        self._polled, self._saved_at = now, now if save else self._saved_at
        if stop:
            stops.heed()
        return bool(stop), bool(save)

    def stopped(self, where: str) -> Stopped:
        return _stopped(where, self.recorder.folder)


def _stopped(where: str, folder: Path) -> Stopped:
    return Stopped(f"stopped {where}. Continue the run in {folder} with --resume.")


@dataclass(frozen=True)
class Study:
    command: str
    check: Callable[[Engine], object]  # refuses bad input while the folder is still untouched
    work: Callable[[Job], None]

    @property
    def timed(self) -> bool:
        return self.command == "run"


@contextmanager
def claimed(folder: Path, comm: Comm) -> Iterator[None]:
    """Rank 0 holds the folder's lock. If it cannot, every rank is refused."""
    with ExitStack() as stack:
        with together(comm):
            if comm.rank == 0:
                stack.enter_context(locked(folder))
        yield


def _inspect(folder: Path, study: Study, case: Case, request: Request) -> tuple[Any, bool]:
    """The earlier run's run.json or None, and whether to continue that run."""
    info = earlier_run(folder)
    if info is None:
        return None, False
    if not (request.resume or request.overwrite):
        fix = "Continue it with --resume, replace it with --overwrite, or choose another with -o."
        raise InputError(str(folder), "it already holds a run", fix)
    if request.overwrite:
        sources: dict[str, object] = {"initial.from": case.initial.from_}
        if case.barrier and study.command == "barrier":
            sources |= {"barrier.to": case.barrier.to, "barrier.via": case.barrier.via}
        for key, source in sources.items():
            if isinstance(source, Path) and source.resolve() == folder.resolve():
                raise InputError(key, "it is the folder that --overwrite would clear")
        return info, False
    if not (folder / CHECKPOINT_FILE).exists():
        if (folder / TABLE_FILE).exists():
            raise InputError(str(folder), "its checkpoint is gone", "Start again with --overwrite.")
        return info, False
    check_same_case(info, study.command, case.with_presets(presets_of(info)), folder)
    return info, True


def _explained(error: Exception, folder: Path) -> Exception:
    if isinstance(error, stops.Interrupted):
        return _stopped("on request", folder)
    if not isinstance(error, OSError):
        return error
    return RunError(
        f"cannot write {error.filename or folder}: {error.strerror or error}.\n"
        "  Nothing saved so far is lost. Make room, then continue with --resume."
    )


@contextmanager
def _reporting(recorder: Recorder, comm: Comm) -> Iterator[None]:
    """Leave run.json saying how the run ended."""
    try:
        yield
        stops.heed()  # nothing is left to cut short
        recorder.export()
        recorder.status("done")
    except (Stopped, RunError, InputError, OSError) as error:
        problem = _explained(error, recorder.folder)
        recorder.last_word("stopped" if isinstance(error, Stopped) else "failed", str(problem))
        stops.heed()
        require_everyone(comm, problem)
        with suppress(OSError):
            recorder.export()
        if problem is error:
            raise
        raise problem from error
    except BaseException as error:  # perhaps on this rank alone, so nothing may communicate
        recorder.last_word("failed", repr(error))
        raise
    finally:
        recorder.close()


@contextmanager
def setting_up() -> Iterator[None]:
    """Says what a stop means while no file has been touched."""
    try:
        yield
    except (InputError, RunError, Stopped) as error:
        # A signal to the group also ends the compiler and the mesher.
        if isinstance(error, Stopped) or interrupts.signalled():
            raise Stopped("stopped while setting up. No file has changed.") from None
        raise


def _set_up(study: Study, case: Case, comm: Comm, log: Log, resumed: Path | None) -> Engine:
    engine = Engine(case, comm, log, resumed=resumed, timed=study.timed)
    if not resumed:
        engine.start(relax=False)  # relaxing can take hours, so it is part of the job
    return engine


@contextmanager
def _borrowed(
    simulation: Simulation, case: Case, quiet: bool, resumed: Path | None
) -> Iterator[Engine]:
    with engine_of(simulation, case, resumed) as engine:
        before, engine.log.quiet = engine.log.quiet, quiet
        try:
            yield engine
        finally:
            engine.log.quiet = before


def _restored(engine: Engine, folder: Path) -> dict[str, Any]:
    engine.model.domain.ask(lambda data: check_same_mesh(data, folder))
    return engine.restore(folder)


def check_input(study: Study, engine: Engine) -> None:
    """Whatever the command would refuse before it touches its folder."""
    _check_drives(engine, study)
    study.check(engine)


def _check_drives(engine: Engine, study: Study) -> None:
    """Only a time step feels them. A barrier takes the temperature as its unit."""
    if engine.stepper.noisy and not study.timed and study.command != "barrier":
        engine.log.warn(f"loads.temperature acts only in time: `{study.command}` works at 0 K.")
    for key in engine.torques.acting(engine.state.t) if engine.torques and not study.timed else ():
        if study.command != "relax":
            cause = f"a torque is no energy, and `{study.command}` works on the energy alone"
            raise InputError(key, cause, "Remove it or switch it on after t = 0, or use `run`.")
        engine.log.warn(f"{key} is left out of this equilibrium, because a torque is no energy.")


def perform(
    study: Study,
    subject: Case | Simulation,
    out: Location,
    request: Request,
    log: Log | None = None,
) -> Run:
    started, deadline, folder = time.monotonic(), request.deadline(), Path(out)
    case = subject if isinstance(subject, Case) else subject.case
    comm = (request.comm or MPI.COMM_WORLD) if isinstance(subject, Case) else subject.comm
    if case.output.format == "vtx":
        require_adios2()
    with ExitStack() as stack:
        stack.enter_context(interrupts.deferred())
        stack.enter_context(stops.stoppable(comm.size, deadline))
        with setting_up():
            stack.enter_context(claimed(folder, comm))
            info, resuming = on_root(comm, lambda: _inspect(folder, study, case, request))
            resumed = folder if resuming else None
            case = case.with_presets(presets_of(info)) if resuming else case
            if isinstance(subject, Case):
                log = log or Log(comm.rank == 0, request.quiet)
                engine = _set_up(study, case, comm, log, resumed)
            else:
                engine = stack.enter_context(_borrowed(subject, case, request.quiet, resumed))
            fresh = {"unrelaxed": subject is case and case.initial.relax}
            saved = _restored(engine, folder) if resuming else fresh
            check_input(study, engine)
        engine.model.elements.tell(engine.log)
        recorder = Recorder(engine, folder, study.command, started)
        with _reporting(recorder, comm):
            if resuming:
                recorder.resume(info, saved)
            else:
                recorder.begin(replacing=info is not None, **saved)
            study.work(Job(engine, recorder, saved, deadline))
            recorder.cell_size.look(last=True)
        engine.log.say(f"done in {time.monotonic() - started:.1f} s: {folder}")
        return on_root(comm, lambda: Run(folder))
