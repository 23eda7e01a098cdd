"""Repeat a command on finer meshes, and on the case's own mesh with shorter steps."""

import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

from mpi4py import MPI

import numpy as np

from mellg.case import Case
from mellg.case.language.field import holds_function
from mellg.case.messages import under
from mellg.case.values import integer
from mellg.errors import InputError, RunError, Stopped
from mellg.mesh.build import build_mesh
from mellg.mesh.limits import max_cells
from mellg.mesh.store import load_mesh
from mellg.output.convergence import TABLE_FILE, check_folder, clear_levels, write_results
from mellg.output.folder import earlier_run
from mellg.output.results import Convergence, Location, Run
from mellg.runtime import interrupts, stops
from mellg.runtime.log import Log
from mellg.runtime.parallel import Comm, largest, on_root
from mellg.simulation.checkpoint import state_digest
from mellg.solvers.linalg.krylov import release_petsc_objects
from mellg.studies.convergence.estimates import AS_WRITTEN, Level, Row, estimate, report
from mellg.studies.convergence.headlines import HEADLINES
from mellg.studies.jobs.job import Job, Options, Request, claimed, perform, setting_up
from mellg.studies.jobs.presets import presets_within
from mellg.studies.jobs.resume import (
    check_same_case,
    check_same_mesh,
    check_same_start,
    goes_further,
)
from mellg.studies.sweeps import STUDIES

# A third level is left out above this many linear cells, or an eighth as many quadratic ones.
AFFORDABLE_CELLS = 1_000_000
_MOST_LEVELS = 8


def _check(case: Case, command: str) -> None:
    if command not in HEADLINES:
        fix = f"Use one of {', '.join(HEADLINES)}."
        raise InputError("command", f"{command!r} has no figures to converge", fix)
    if not isinstance(case, Case) or case.mesh is None:
        raise InputError("mesh", "converge needs a case with a [mesh] that it can refine")
    fix = "Give initial.m as a direction or a formula; initial.relax can settle it on each mesh."
    if isinstance(case.initial.m, str):
        raise InputError("initial.m", "a random state is another on every mesh", fix)
    if command == "run" and case.loads.heated:
        cause = "the thermal noise is another on every mesh and step, so one run has no limit"
        raise InputError("loads.temperature", cause, "Converge the case without it.")


def _is_done(folder: Path, command: str, case: Case) -> bool:
    info = earlier_run(folder)
    if info is not None:
        check_same_start(info, case, state_digest(case.initial.source))
    if info is None or info["status"] != "done":
        return False
    check_same_case(info, command, case, folder)
    if case.mesh and case.mesh.file:
        check_same_mesh(build_mesh(case.mesh)[0], folder)
    return not goes_further(info, command, case)


def _looks_curved(first: Run) -> bool:
    """Whether the boundary faces in more directions than a body of flat sides would."""
    mesh = load_mesh(first.folder)[0]
    a, b, c = mesh.points[mesh.surface().T]
    normals = np.cross(b - a, c - a)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return len(np.unique(normals.round(2) + 0.0, axis=0)) > 9


@dataclass
class _Ladder:
    """The levels that are done, and the means to do another."""

    case: Case
    command: str
    folder: Path
    request: Request
    comm: Comm
    log: Log
    deadline: float
    runs: dict[Level, Run] = field(default_factory=dict)

    def climb(self, levels: int | None) -> None:
        self._do(AS_WRITTEN)
        first = self.runs[AS_WRITTEN]
        if (
            self.case.mesh
            and self.case.mesh.file
            and on_root(self.comm, lambda: _looks_curved(first))
        ):
            self.log.warn(
                "the mesh from the file keeps its facets, so the error of its curved boundaries is "
                "not in these estimates. For that, compare with a finer mesh of the geometry."
            )
        meshes = self._mesh_levels(first, levels)
        for level in range(1, levels or 3):
            if HEADLINES[self.command].shorter_steps:
                self._do((1, 2**level))
            if level < meshes:
                self._do((level + 1, 1))

    def _mesh_levels(self, first: Run, levels: int | None) -> int:
        cells = first.info["cells"] * (levels or 3) ** 3
        if levels is None and cells * first.info.get("u_degree", 1) ** 3 > AFFORDABLE_CELLS:
            self.log.warn(
                f"a third mesh would have {cells:,} cells, and is left out. "
                "Ask for it with --levels 3, or start from larger cells."
            )
            levels, cells = 2, 8 * first.info["cells"]
        if cells > max_cells():
            cause = f"the finest mesh would have {cells:,} cells, and the limit is {max_cells():,}"
            raise InputError("--levels", cause, "Ask for fewer, or start from larger cells.")
        return levels or 3

    def _case_on(self, level: Level) -> Case:
        headlines, changes = HEADLINES[self.command], dict[str, Any]()
        if level != AS_WRITTEN:
            assert self.case.mesh
            first = self.runs[AS_WRITTEN]
            # "auto" might choose another degree on another mesh.
            changes["mesh.u_degree"] = first.info.get("u_degree", 1)
            changes["mesh.refine"] = self.case.mesh.refine * level[0]
            if headlines.shorter_steps and level[1] > 1:
                changes |= headlines.shorter_steps(self.case, first, level[1])
        return self.case.changed(headlines.prepare(self.case) | changes)

    def _do(self, level: Level) -> None:
        case, folder = self._case_on(level), self.folder / "mesh{}_step{}".format(*level)
        name = f"cells / {level[0]}" if level[0] > 1 else f"steps / {level[1]}"
        name = "as written" if level == AS_WRITTEN else name
        with stops.stoppable(self.comm.size, self.deadline), setting_up():
            keep = self.request.resume
            done = keep and on_root(self.comm, lambda: _is_done(folder, self.command, case))
        if done:
            self.log.say(f"[{name}] already done")
            if holds_function(case.resolved()):
                self.log.warn(
                    "finished levels are kept, and a change to the case's Python functions cannot "
                    "be seen. After one, use overwrite=True."
                )
        else:
            self._solve(case, folder, name)
        self.runs[level] = on_root(self.comm, lambda: Run(folder))
        with stops.undisturbed():
            on_root(self.comm, self.record)

    def _solve(self, case: Case, folder: Path, name: str) -> None:
        left = self.deadline - time.monotonic()
        stopped = Stopped(
            f"stopped. Give the same command with --resume to go on in {self.folder}."
        )
        if largest(self.comm, left <= 0 or interrupts.signalled()):
            raise stopped
        limit = None if self.request.max_walltime is None else max(left, 1e-9)
        advice: list[str] | None = [] if self.runs else None  # once is enough
        log = Log(self.comm.rank == 0, self.request.quiet, f"[{name}] ", advice=advice)
        study = STUDIES[self.command]

        def work(job: Job) -> None:
            # Only now is the input known to be good.
            if self.request.overwrite and not self.runs:
                on_root(self.comm, lambda: clear_levels(self.folder, keep=folder))
            study.work(job)

        try:
            perform(
                replace(study, work=work),
                case,
                folder,
                replace(self.request, max_walltime=limit),
                log,
            )
        except Stopped:
            raise stopped from None
        except RunError as error:
            raise RunError(f"with {name}: {error}" if self.runs else str(error)) from error
        release_petsc_objects(self.comm)

    def record(self) -> list[Row]:
        rows = estimate(self.runs, self.case, HEADLINES[self.command])
        write_results(self.folder, self.command, [run.folder for run in self.runs.values()], rows)
        return rows


def converge(
    case: Case,
    out: Location,
    *,
    command: str = "run",
    levels: int | None = None,
    **options: Unpack[Options],
) -> Convergence:
    """Do `command` on `levels` meshes and steps, and estimate the error of its headline figures.

    By default there are three levels, unless the third is very large. Finished levels are kept.
    """
    _check(case, command)
    with under("--levels"):
        levels = None if levels is None else integer(2, _MOST_LEVELS)(levels)
    request, folder = Request(**options), Path(out)
    request, comm = replace(request, resume=not request.overwrite), request.comm or MPI.COMM_WORLD
    log = Log(comm.rank == 0, request.quiet)
    ladder = _Ladder(case, command, folder, request, comm, log, request.deadline())
    with interrupts.deferred(), claimed(folder, comm):
        on_root(comm, lambda: check_folder(folder))
        if request.resume:
            ladder.case = case.with_presets(on_root(comm, lambda: presets_within(folder)))
        ladder.climb(levels)
        report(on_root(comm, ladder.record), log)
    log.say(f"all levels: {folder / TABLE_FILE}")
    return on_root(comm, lambda: Convergence(folder))
