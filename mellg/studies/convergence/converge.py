"""`mellg converge`: a command on finer meshes, and on the case's own mesh with shorter steps."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from mpi4py import MPI

import numpy as np

from mellg.case import Case
from mellg.case.language.prescribed_field import describes_python_function
from mellg.case.messages import prefix_error_keys
from mellg.case.readers.values import integer
from mellg.errors import InputError, RunError, Stopped
from mellg.mesh.build import build_mesh
from mellg.mesh.limits import max_cells
from mellg.mesh.store import load_mesh
from mellg.output.results import Convergence, Location, Run
from mellg.output.store.convergence import (
    ESTIMATES_FILE,
    check_folder,
    clear_levels,
    write_results,
)
from mellg.runtime import interrupts, stops
from mellg.runtime.log import Log
from mellg.runtime.parallel import global_max, on_root
from mellg.solvers.linalg.krylov import release_petsc_objects
from mellg.studies.convergence.estimates import AS_WRITTEN, Level, Row, estimate, report
from mellg.studies.dependencies import holds_result
from mellg.studies.jobs.job import Job
from mellg.studies.jobs.presets import presets_within
from mellg.studies.jobs.request import Options, Request
from mellg.studies.perform import claimed, perform, setting_up
from mellg.studies.study import Study, study_named

# A third level is left out above this many linear cells, or an eighth as many quadratic ones.
AFFORDABLE_CELLS = 1_000_000
_DEFAULT_LEVELS = 3
_MAX_LEVELS = 8
_MAX_FLAT_SIDES = 9  # directions of the boundary's normals, above which it counts as curved


def _refuse_without_limit(case: Case, study: Study) -> None:
    """Refuse a case that cannot be refined, or whose result has no limit under refinement."""
    if not isinstance(case, Case) or case.mesh is None:
        raise InputError("mesh", "converge needs a case with a [mesh] that it can refine")
    if isinstance(case.initial.m, str):
        fix = (
            "Give initial.m as a direction or a formula; initial.relax can settle it on each mesh."
        )
        raise InputError("initial.m", "a random state is another on every mesh", fix)
    if study.takes_steps and case.loads.heated:
        cause = "the thermal noise is another on every mesh and step, so one run has no limit"
        raise InputError("loads.temperature", cause, "Converge the case without it.")


def _has_curved_boundary(run: Run) -> bool:
    """Say whether a run's mesh faces in more directions than a body of flat sides would."""
    mesh = load_mesh(run.folder)[0]
    a, b, c = mesh.points[mesh.surface().T]
    normals = np.cross(b - a, c - a)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return len(np.unique(normals.round(2) + 0.0, axis=0)) > _MAX_FLAT_SIDES


def _name_of(level: Level) -> str:
    if level == AS_WRITTEN:
        return "as written"
    if level.mesh > 1:
        return f"cells / {level.mesh}"
    return f"steps / {level.step}"


class _Refinement:
    """The levels of one convergence study, each of which is a run folder within `folder`."""

    def __init__(self, case: Case, study: Study, folder: Path, request: Request) -> None:
        self.case = case
        self.comm = request.comm or MPI.COMM_WORLD
        self.log = Log(self.comm.rank == 0, request.quiet)
        self._study = study
        self._folder = folder
        self._request = request
        self._deadline = request.deadline()
        self._runs: dict[Level, Run] = {}

    def run_levels(self, asked_levels: int | None) -> None:
        """Run the case as written, and then in turn with shorter steps and on finer meshes."""
        self._complete(AS_WRITTEN)
        first = self._runs[AS_WRITTEN]
        is_from_file = self.case.mesh and self.case.mesh.file
        if is_from_file and on_root(self.comm, lambda: _has_curved_boundary(first)):
            self.log.warn(
                "the mesh from the file keeps its facets, so the error of its curved boundaries is "
                "not in these estimates. For that, compare with a finer mesh of the geometry."
            )
        mesh_levels = self._mesh_level_count(first, asked_levels)
        for index in range(1, asked_levels or _DEFAULT_LEVELS):
            if self._study.headlines.shorter_steps:
                self._complete(Level(mesh=1, step=2**index))
            if index < mesh_levels:
                self._complete(Level(mesh=index + 1, step=1))

    def _mesh_level_count(self, first: Run, asked_levels: int | None) -> int:
        """Return the number of meshes: by default three, unless the third would be too dear."""
        levels = asked_levels or _DEFAULT_LEVELS
        cells = first.info["cells"] * levels**3
        if asked_levels is None and cells * first.info.get("u_degree", 1) ** 3 > AFFORDABLE_CELLS:
            self.log.warn(
                f"a third mesh would have {cells:,} cells, and is left out. "
                "Ask for it with --levels 3, or start from larger cells."
            )
            levels = 2
            cells = first.info["cells"] * levels**3
        if cells > max_cells():
            cause = f"the finest mesh would have {cells:,} cells, and the limit is {max_cells():,}"
            raise InputError("--levels", cause, "Ask for fewer, or start from larger cells.")
        return levels

    def _case_on(self, level: Level) -> Case:
        """Return the case with its cells and its steps divided as a level asks."""
        headlines = self._study.headlines
        changes: dict[str, Any] = headlines.changes_for_comparison(self.case)
        if level != AS_WRITTEN:
            assert self.case.mesh
            first = self._runs[AS_WRITTEN]
            # "auto" might choose another degree on another mesh.
            changes["mesh.u_degree"] = first.info.get("u_degree", 1)
            changes["mesh.refine"] = self.case.mesh.refine * level.mesh
            if headlines.shorter_steps and level.step > 1:
                changes |= headlines.shorter_steps(self.case, first, level.step)
        return self.case.changed(changes)

    def _complete(self, level: Level) -> None:
        """Run one level unless it is already done, and bring the table of results up to date."""
        case = self._case_on(level)
        folder = self._folder / f"mesh{level.mesh}_step{level.step}"

        def is_done() -> bool:
            return holds_result(folder, self._study, case, lambda mesh: build_mesh(mesh)[0])

        with stops.stoppable(self.comm.size, self._deadline), setting_up():
            is_kept = self._request.resume and on_root(self.comm, is_done)
        if is_kept:
            self.log.say(f"[{_name_of(level)}] already done")
            if describes_python_function(case.resolved()):
                self.log.warn(
                    "finished levels are kept, and a change to the case's Python functions cannot "
                    "be seen. After one, use overwrite=True."
                )
        else:
            self._solve(case, folder, _name_of(level))
        self._runs[level] = on_root(self.comm, lambda: Run(folder))
        with stops.undisturbed():
            on_root(self.comm, self.write_estimates)

    def _solve(self, case: Case, folder: Path, name: str) -> None:
        """Run a level's case into its folder, unless the study must stop. `name` is for the log."""
        stopped = Stopped(
            f"stopped. Give the same command with --resume to go on in {self._folder}."
        )
        if global_max(self.comm, time.monotonic() >= self._deadline or interrupts.signalled()):
            raise stopped
        is_first = not self._runs
        log = Log(self.comm.rank == 0, self._request.quiet, f"[{name}] ")
        if not is_first:  # advice is given once, on the case as it is written
            log.advice = []

        def work(job: Job) -> None:
            # Only now is the input known to be good.
            if self._request.overwrite and is_first:
                on_root(self.comm, lambda: clear_levels(self._folder, keep=folder))
            self._study.work(job)

        try:
            request = self._request.until(self._deadline)
            perform(replace(self._study, work=work), case, folder, request, log)
        except Stopped:
            raise stopped from None
        except RunError as error:
            if is_first:
                raise
            raise RunError(f"with {name}: {error}") from error
        release_petsc_objects(self.comm)

    def write_estimates(self) -> list[Row]:
        """Write the table of the levels so far, and return its rows. It is for one rank alone."""
        rows = estimate(self._runs, self.case, self._study.headlines)
        folders = [run.folder for run in self._runs.values()]
        write_results(self._folder, self._study.name, folders, rows)
        return rows


def converge(
    case: Case,
    out: Location,
    *,
    command: str = "run",
    levels: int | None = None,
    **options: Unpack[Options],
) -> Convergence:
    """Repeat a command on finer meshes and steps, and estimate the error of its headline figures.

    Levels that are already done are kept.

    Parameters
    ----------
    case
        The case, with the coarsest mesh and steps.
    out
        The folder for the levels' run folders and for the table.
    command
        The name of the command to repeat.
    levels
        How many meshes, and how many steps. By default three, unless the third mesh is very large.
    **options
        As for `run`.

    Returns
    -------
    Convergence
        Each figure with its error and its extrapolated value.
    """
    study = study_named(command)
    _refuse_without_limit(case, study)
    if levels is not None:
        with prefix_error_keys("--levels"):
            levels = integer(2, _MAX_LEVELS)(levels)
    folder = Path(out)
    request = Request(**options)
    request = replace(request, resume=not request.overwrite)
    refinement = _Refinement(case, study, folder, request)
    comm = refinement.comm
    with interrupts.deferred(), claimed(folder, comm):
        on_root(comm, lambda: check_folder(folder))
        if request.resume:
            refinement.case = case.with_presets(on_root(comm, lambda: presets_within(folder)))
        refinement.run_levels(levels)
        report(on_root(comm, refinement.write_estimates), refinement.log)
    refinement.log.say(f"all levels: {folder / ESTIMATES_FILE}")
    return on_root(comm, lambda: Convergence(folder))
