"""`mellg dispersion`: Bloch modes along a path of wave vectors, shared out over teams of ranks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from math import nan, pi
from typing import Any, Unpack

from mpi4py import MPI

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.case import Case
from mellg.errors import InputError, RunError, Stopped
from mellg.output.analysis.branches import BranchTracker, node_weights
from mellg.output.results import Location, Run
from mellg.output.store.kinds import ResultKind
from mellg.output.store.series import Series
from mellg.output.store.table import DISPERSION_FILE, csv_line, read_table
from mellg.runtime import stops
from mellg.runtime.files import write_atomically
from mellg.runtime.log import Log
from mellg.runtime.parallel import abort_unless_all_failed, global_sum, on_root
from mellg.simulation.engine import Engine
from mellg.simulation.simulation import Simulation
from mellg.solvers.linalg.krylov import release_petsc_objects
from mellg.solvers.modes.eigenmodes import null_space_modes
from mellg.studies.catalogue import COMMANDS
from mellg.studies.commands.mode_figures import mode_figures, with_spare_modes
from mellg.studies.commands.mode_search import (
    MODE_COLUMNS,
    WAVE_COLUMNS,
    check_mode_search,
    gather_mode_shape,
    mode_row,
    normalised_mode,
    real_and_imaginary,
    scaled_wave_vector,
    search_modes,
)
from mellg.studies.figures import Figure, Headlines
from mellg.studies.jobs.job import Job
from mellg.studies.jobs.relaxing import is_accurate_enough, relax_for_linearisation
from mellg.studies.jobs.request import Options, Request
from mellg.studies.perform import perform
from mellg.studies.study import Study

_COLUMNS = ("point", "kx", "ky", "kz", "branch", *MODE_COLUMNS, *WAVE_COLUMNS)
_MAX_UNKNOWNS = 100_000  # for each rank of a team, which holds the whole mesh and its own factor


@dataclass
class _PointResult:
    """What a team found at one wave vector. The shapes are whole on the team's first rank."""

    rows: list[dict[str, float]] = field(default_factory=list)
    shapes: list[dict[str, Complexes]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failure: Exception | None = None


def _solve_point(engine: Engine, k_in_si: Floats) -> _PointResult:
    """Return the rows and the shapes of the modes at one wave vector, in 1/m."""
    wanted = engine.case.modes
    k = scaled_wave_vector(engine, k_in_si)
    modes = search_modes(engine, k, lambda: None)
    if not k.any():  # the acoustic branches end in the rigid motions
        modes = null_space_modes(engine.system) + modes
        target = 2j * pi * (wanted.near or 0) * engine.model.scales.time
        nearest_first = np.argsort([abs(mode.s - target) for mode in modes], kind="stable")
        modes = [modes[index] for index in sorted(nearest_first[: wanted.count])]
    if len(modes) < wanted.count:
        engine.log.warn(f"at some points, fewer than {wanted.count} modes were found.")
    modes = [normalised_mode(engine, mode) for mode in modes]
    blank_row = dict.fromkeys(_COLUMNS, nan)  # at k = 0 there is no direction, and so no velocity
    rows = [blank_row | mode_row(engine, mode, is_wave=bool(k.any())) for mode in modes]
    return _PointResult(rows, [gather_mode_shape(engine, mode.m, mode.x, k) for mode in modes])


class _Team:
    """One of `count` groups of a job's ranks, with the equilibrium on a mesh of its own."""

    def __init__(self, job: Job, count: int) -> None:
        everyone = job.engine.comm
        self._job = job
        self.number = everyone.rank * count // everyone.size
        self.comm = everyone
        self._engine: Engine | None = job.engine
        if count > 1:
            self.comm = MPI.Intracomm(everyone.Split(self.number))
            self._engine = None

    def _restore_equilibrium(self) -> Engine:
        """Return a new engine on the team's ranks, in the state of the job's checkpoint."""
        folder = self._job.recorder.folder
        case = self._job.engine.case
        engine = Engine(case, self.comm, Log(prints=False), resumed=folder, takes_steps=False)
        engine.restore(folder)
        engine.log.warnings.clear()  # the job has given these
        return engine

    def solve(self, k_in_si: Floats) -> _PointResult:
        """Solve at one point. A failure or a stop is returned, since other teams go on."""
        try:
            with stops.stoppable(self.comm.size):
                self._engine = self._engine or self._restore_equilibrium()
                result = _solve_point(self._engine, k_in_si)
        except (InputError, RunError, Stopped) as error:
            abort_unless_all_failed(self.comm, error)
            return _PointResult(failure=error)
        result.warnings = list(self._engine.log.warnings)
        return result

    def disband(self) -> None:
        """Free the team's own engine and communicator."""
        if self.comm is not self._job.engine.comm:
            self._engine = None
            release_petsc_objects(self.comm)
            self.comm.Free()


@contextmanager
def _in_teams(job: Job, count: int) -> Iterator[_Team]:
    """Split a job's ranks into `count` teams for a while, and yield this rank's."""
    team = _Team(job, count)
    try:
        yield team
    except InputError, RunError, Stopped, OSError:  # which every rank meets
        team.disband()
        raise
    team.disband()


def _team_count(engine: Engine, points: int) -> int:
    """Return into how many teams the ranks can split, each with few enough unknowns for a rank."""
    if not engine.follows_from_case:
        return 1
    unknowns = global_sum(engine.comm, engine.state.m.size + engine.state.x.size)
    ranks_per_team = int(1 + unknowns // _MAX_UNKNOWNS)
    return max(1, min(points, engine.comm.size // ranks_per_team))


class _BandWriter:
    """Writes dispersion.csv and the shapes, on rank 0. It goes on after the first `done` points."""

    def __init__(self, run: Run, path: Floats, done: int) -> None:
        self._run = run
        self._path = path
        self._file = run.folder / DISPERSION_FILE
        self._shapes = Series(run.folder, "modes").load()
        self._branches = BranchTracker(run.points, node_weights(run))
        self._lines = [",".join(_COLUMNS) + "\n"]
        table = read_table(self._file) if done else {"point": np.zeros(0)}
        self._shapes.require_frames(int((table["point"] < done).sum()))
        for point in range(done):
            numbers = np.flatnonzero(table["point"] == point).tolist()
            rows = [{name: float(table[name][number]) for name in _COLUMNS} for number in numbers]
            self._add_rows(point, _PointResult(rows, [run.mode(number) for number in numbers]))
        self._write_table()
        self._shapes.truncate(len(self._lines) - 1)

    def _add_rows(self, point: int, result: _PointResult) -> None:
        """Sort a point's modes into the branches so far, and add their lines to the table."""
        k = self._path[point]
        kx, ky, kz = k.tolist()
        branches = self._branches.follow(k, result.rows, result.shapes)
        for mode, (row, branch) in enumerate(zip(result.rows, branches, strict=True)):
            place = {"point": point, "kx": kx, "ky": ky, "kz": kz, "branch": branch, "mode": mode}
            self._lines.append(csv_line(row | place))

    def _write_table(self) -> None:
        write_atomically(self._file, "".join(self._lines).encode())

    def append(self, first: int, results: list[_PointResult]) -> None:
        """Write the results of consecutive points, from the point `first` on."""
        sizes = (len(self._run.points), len(self._run.cells))
        for point, result in enumerate(results, first):
            for shape in result.shapes:
                self._shapes.append(
                    float(len(self._shapes.times)), real_and_imaginary(shape), *sizes
                )
            self._add_rows(point, result)
        self._shapes.sync()
        self._write_table()


class _PathFollower:
    """A job's loop over the points of the path, in rounds of one point for each team."""

    def __init__(self, job: Job) -> None:
        assert job.engine.case.dispersion
        self._job = job
        self.path = job.engine.case.dispersion.points()
        self._writer: _BandWriter | None = None  # on rank 0
        self._done = 0
        self._torque = job.engine.case.relax.torque  # that of the equilibrium, at most
        if is_accurate_enough(job, job.saved.get("torque")):
            self._done = job.saved["points"]
            self._torque = job.saved["torque"]
        else:
            relax_for_linearisation(job)
            self._checkpoint()
        job.recorder.on_root(self._open_writer)

    def _open_writer(self) -> None:
        self._writer = _BandWriter(Run(self._job.recorder.folder), self.path, self._done)

    def _checkpoint(self) -> None:
        self._job.recorder.checkpoint(prepared=True, points=self._done, torque=self._torque)

    def _position(self) -> str:
        return f"point {self._done} of {len(self.path)}"

    def run(self) -> None:
        job = self._job
        first = self._done
        remaining = len(self.path) - first
        job.log.say(f"solving for {job.engine.case.modes.count} modes at {remaining} points")
        teams = _team_count(job.engine, remaining)
        with _in_teams(job, teams) as team, job.log.progress("dispersion") as report:
            while self._done < len(self.path):
                job.stop_if_asked(f"before {self._position()}")
                point = self._done + team.number
                result = team.solve(self.path[point]) if point < len(self.path) else None
                self._record_round(result if team.comm.rank == 0 else None)
                report((self._done - first) / remaining, self._position)

    @stops.undisturbed()
    def _record_round(self, own: _PointResult | None) -> None:
        """Keep a round's points up to the first that failed, and then raise that failure."""
        job = self._job
        comm = job.engine.comm
        results = [result for result in comm.gather(own) or () if result is not None]
        failures = [result.failure for result in results]
        good = next((index for index, failure in enumerate(failures) if failure), len(results))
        warnings = [text for result in results for text in result.warnings]
        good, failure, warnings = comm.bcast((good, next(filter(None, failures), None), warnings))
        for text in warnings:
            job.log.warn(text)

        def write() -> None:
            assert self._writer
            self._writer.append(self._done, results[:good])

        job.recorder.on_root(write)
        self._done += good
        self._checkpoint()
        if isinstance(failure, Stopped):
            raise job.stopped(f"at point {self._done} of the path")
        if isinstance(failure, RunError):
            raise RunError(f"at point {self._done} of the path, {failure}")
        if failure:
            raise failure


def _follow_path(job: Job) -> None:
    folder = job.recorder.folder
    follower = _PathFollower(job)
    follower.run()
    branches = on_root(job.engine.comm, lambda: len(set(Run(folder).dispersion["branch"])))
    job.recorder.results = {"points": len(follower.path), "branches": branches}
    job.log.say(f"{branches} branches: {folder / DISPERSION_FILE}")


def _check(engine: Engine) -> None:
    assert engine.case.dispersion
    wave_vectors = [scaled_wave_vector(engine, k) for k in engine.case.dispersion.points()]
    check_mode_search(engine, wave_vectors, "dispersion")


def _corners_and_middles(case: Case) -> dict[str, Any]:
    """Return the changes that leave a few points, which can stand for the path."""
    if case.dispersion is None:
        return {}
    return with_spare_modes(case) | {"dispersion.steps": 2}


def _band_figures(run: Run, case: Case, reference: Run) -> Iterator[Figure]:
    """Yield the frequencies and linewidths of the modes at each point of the path."""
    for point in range(reference.info["results"]["points"]):
        for figure in mode_figures(run, case, reference, point):
            yield replace(figure, name=f"{figure.name}_at_{point}")


STUDY = Study(
    command=COMMANDS["dispersion"],
    kind=ResultKind.DISPERSION,
    work=_follow_path,
    headlines=Headlines(_band_figures, changes_for_comparison=_corners_and_middles),
    check=_check,
    required_table=(
        "dispersion",
        'Add one with the corners of a path, as in k = [[0, 0, 0], ["10 / um", 0, 0]].',
    ),
    may_change=frozenset({"modes.k"}),  # every point of a path must have the same modes
)


def dispersion(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Relax, then find the case's `[modes]` at each wave vector of its `[dispersion]`.

    Parameters
    ----------
    case, out, **options
        As for `run`.

    Returns
    -------
    Run
        Its `dispersion` has a row for each mode at each point, sorted into branches.
    """
    return perform(STUDY, case, out, Request(**options))
