"""Bloch modes along a path of wave vectors, with the points shared out over the ranks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import nan, pi
from typing import Unpack

from mpi4py import MPI

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.case import Case
from mellg.errors import InputError, RunError, Stopped
from mellg.output.branches import Branches, node_weights
from mellg.output.results import Location, Run
from mellg.output.series import Series
from mellg.output.table import DISPERSION_FILE, as_line, read_table
from mellg.runtime import stops
from mellg.runtime.files import write_whole
from mellg.runtime.log import Log
from mellg.runtime.parallel import on_root, require_everyone, total
from mellg.simulation.engine import Engine
from mellg.simulation.simulation import Simulation
from mellg.solvers.linalg.krylov import release_petsc_objects
from mellg.solvers.modes.eigenmodes import rigid_modes
from mellg.studies.jobs.job import Job, Options, Request, Study, perform
from mellg.studies.modes import (
    COLUMNS,
    OF_WAVES,
    check_modes,
    in_parts,
    mode_fields,
    mode_row,
    scaled_wave,
    search,
    settle_stably,
)

_HEADER = ("point", "kx", "ky", "kz", "branch", *COLUMNS, *OF_WAVES)
_MOST_UNKNOWNS = 100_000  # for each rank of a team, which holds the whole mesh and its own factor


@dataclass
class _Point:
    """What a team found at one wave vector, whole on its first rank."""

    rows: list[dict[str, float]] = field(default_factory=list)
    shapes: list[dict[str, Complexes]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failure: Exception | None = None


def _solved(engine: Engine, k: Floats) -> _Point:
    wanted, scales, statics = engine.case.modes, engine.model.scales, engine.equilibrium.statics
    k = scaled_wave(engine, k)
    modes = search(engine, k, lambda: None)
    if statics and not k.any():  # the acoustic branches end in these
        modes = rigid_modes(engine.system, statics.rigid) + modes
        gaps = [abs(mode.s - 2j * pi * (wanted.near or 0) * scales.time) for mode in modes]
        modes = [modes[i] for i in sorted(np.argsort(gaps, kind="stable")[: wanted.count])]
    if len(modes) < wanted.count:
        engine.log.warn(f"at some points, fewer than {wanted.count} modes were found.")
    # Without a direction there is no velocity along k.
    rows = [dict.fromkeys(_HEADER, nan) | mode_row(mode, scales, bool(k.any())) for mode in modes]
    return _Point(rows, [mode_fields(engine, mode.m, mode.u, k) for mode in modes])


class _Team:
    """Some of the job's ranks, with the equilibrium on a mesh of their own."""

    def __init__(self, job: Job, count: int) -> None:
        whole = job.engine.comm
        self.number, self._job = whole.rank * count // whole.size, job
        self.comm = whole if count == 1 else MPI.Intracomm(whole.Split(self.number))
        self._engine = job.engine if count == 1 else None

    def _set_up(self) -> Engine:
        folder = self._job.recorder.folder
        engine = Engine(self._job.engine.case, self.comm, Log(False), resumed=folder, timed=False)
        engine.restore(folder)
        engine.log.warnings.clear()  # the job has given these
        return engine

    def solve(self, k: Floats) -> _Point:
        """A failure or a stop is handed back, since the other teams know nothing of it."""
        try:
            with stops.stoppable(self.comm.size):
                self._engine = self._engine or self._set_up()
                point = _solved(self._engine, k)
        except (InputError, RunError, Stopped) as error:
            require_everyone(self.comm, error)
            return _Point(failure=error)
        point.warnings = list(self._engine.log.warnings)
        return point

    def disband(self) -> None:
        if self.comm is not self._job.engine.comm:
            self._engine = None
            release_petsc_objects(self.comm)
            self.comm.Free()


def _team_count(engine: Engine, points: int) -> int:
    if not engine.follows_from_case:
        return 1
    unknowns = total(engine.comm, engine.state.m.size + engine.state.u.size)
    return max(1, min(points, engine.comm.size // int(1 + unknowns // _MOST_UNKNOWNS)))


class _Bands:
    """The table and the shapes, on rank 0. It starts after the first `done` points."""

    def __init__(self, run: Run, path: Floats, done: int) -> None:
        self._run, self._path, self._file = run, path, run.folder / DISPERSION_FILE
        self._shapes = Series(run.folder, "modes").load()
        self._branches = Branches(run.points, node_weights(run))
        self._lines = [",".join(_HEADER) + "\n"]
        table = read_table(self._file) if done else {"point": np.zeros(0)}
        self._shapes.require(int((table["point"] < done).sum()))
        for point in range(done):
            numbers = np.flatnonzero(table["point"] == point).tolist()
            rows = [{name: float(table[name][n]) for name in _HEADER} for n in numbers]
            self._list(point, _Point(rows, [run.mode(n) for n in numbers]))
        self._write()
        self._shapes.keep(len(self._lines) - 1)

    def _list(self, point: int, found: _Point) -> None:
        k = self._path[point]
        branches = self._branches.follow(k, found.rows, found.shapes)
        for mode, (row, branch) in enumerate(zip(found.rows, branches, strict=True)):
            place = dict(zip(_HEADER, [point, *k.tolist(), branch, mode], strict=False))
            self._lines.append(as_line(row | place))

    def _write(self) -> None:
        write_whole(self._file, "".join(self._lines).encode())

    def add(self, first: int, points: list[_Point]) -> None:
        sizes = len(self._run.points), len(self._run.cells)
        for point, found in enumerate(points, first):
            for shape in found.shapes:
                self._shapes.append(float(len(self._shapes.times)), in_parts(shape), *sizes)
            self._list(point, found)
        self._shapes.sync()
        self._write()


@contextmanager
def _in_teams(job: Job, count: int) -> Iterator[_Team]:
    team = _Team(job, count)
    try:
        yield team
    except InputError, RunError, Stopped, OSError:  # which every rank meets
        team.disband()
        raise
    team.disband()


@stops.undisturbed()
def _record(job: Job, kept: list[_Bands], first: int, own: _Point | None) -> int:
    """Keep a round's points up to the first that failed. Returns how many are done in all."""
    comm = job.engine.comm
    points = [point for point in comm.gather(own) or () if point is not None]
    count = next((i for i, point in enumerate(points) if point.failure), len(points))
    failure = points[count].failure if count < len(points) else None
    warnings = [text for point in points for text in point.warnings]
    count, failure, warnings = comm.bcast((count, failure, warnings))
    for text in warnings:
        job.log.warn(text)
    job.recorder.do(lambda: kept[0].add(first, points[:count]))
    _checkpoint(job, first + count)
    if isinstance(failure, Stopped):
        raise job.stopped(f"at point {first + count} of the path")
    if isinstance(failure, RunError):
        raise RunError(f"at point {first + count} of the path, {failure}")
    if failure:
        raise failure
    return first + count


def _checkpoint(job: Job, points: int) -> None:
    job.recorder.checkpoint(prepared=True, points=points, torque=job.engine.case.relax.torque)


def _follow_path(job: Job) -> None:
    engine, folder = job.engine, job.recorder.folder
    assert engine.case.dispersion
    path = engine.case.dispersion.points()
    # All the points belong to one equilibrium, so a new relax.torque starts them again.
    if job.saved.get("torque") == engine.case.relax.torque:
        done = job.saved["points"]
    else:
        settle_stably(job)
        _checkpoint(job, done := 0)
    kept: list[_Bands] = []  # on rank 0
    job.recorder.do(lambda: kept.append(_Bands(Run(folder), path, done)))
    first, teams = done, _team_count(engine, len(path) - done)

    def position() -> str:
        return f"point {done} of {len(path)}"

    job.log.say(f"solving for {engine.case.modes.count} modes at {len(path) - done} points")
    with _in_teams(job, teams) as team, job.log.progress("dispersion") as report:
        while done < len(path):
            if job.poll()[0]:
                raise job.stopped(f"before {position()}")
            mine = done + team.number
            found = team.solve(path[mine]) if mine < len(path) else None
            done = _record(job, kept, done, None if team.comm.rank else found)
            report((done - first) / (len(path) - first), position)
    count = on_root(engine.comm, lambda: len(set(Run(folder).dispersion["branch"])))
    job.recorder.results = {"points": len(path), "branches": count}
    job.log.say(f"{count} branches: {folder / DISPERSION_FILE}")


def _check(engine: Engine) -> None:
    if engine.case.dispersion is None:
        fix = 'Add one with the corners of a path, as in k = [[0, 0, 0], ["10 / um", 0, 0]].'
        raise InputError("dispersion", "the case has no [dispersion]", fix)
    check_modes(engine, engine.case.dispersion.points(), "dispersion.k")


DISPERSION = Study("dispersion", _check, _follow_path)


def dispersion(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Relax, then find the case's `[modes]` at each point of its `[dispersion]`, into `out`."""
    return perform(DISPERSION, case, out, Request(**options))
