"""One run for each of some values, shared out over the ranks."""

import itertools
import json
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Unpack

from mpi4py import MPI

import numpy as np

from mellg.case import Case
from mellg.case.language.field import holds_function
from mellg.errors import InputError, RunError, Stopped
from mellg.mesh.build import build_mesh
from mellg.output.results import Location, Run, Runs
from mellg.output.sweeps import (
    SUMMARY_FILE,
    SWEEP_FILE,
    SweepPoint,
    describe,
    folder_name,
    write_points,
    write_summary,
)
from mellg.runtime import interrupts, stops
from mellg.runtime.files import INFO_FILE
from mellg.runtime.log import Log
from mellg.runtime.parallel import Comm, largest, on_root, require_everyone
from mellg.simulation.checkpoint import state_digest
from mellg.solvers.linalg.krylov import release_petsc_objects
from mellg.studies.barriers import BARRIER
from mellg.studies.dispersion import DISPERSION
from mellg.studies.dynamics import DYNAMICS
from mellg.studies.equilibria import HYSTERESIS, RELAXATION
from mellg.studies.jobs.job import Options, Request, Study, claimed, perform, setting_up
from mellg.studies.jobs.presets import presets_within
from mellg.studies.jobs.resume import (
    check_same_case,
    check_same_mesh,
    check_same_start,
    goes_further,
)
from mellg.studies.modes import EIGENMODES
from mellg.studies.response import RESPONSE

STUDIES = {
    study.command: study
    for study in (DYNAMICS, RELAXATION, HYSTERESIS, EIGENMODES, DISPERSION, RESPONSE, BARRIER)
}
_MOST_POINTS = 10_000
_POINTS = f"a sweep takes from 1 to {_MOST_POINTS} points"

type Planned = tuple[SweepPoint, Case]


def _in_si(resolved: Any, key: str, written: Any) -> Any:
    try:
        for part in key.split("."):
            if isinstance(resolved, list):
                resolved = resolved[int(part)]
            else:
                resolved = (
                    resolved.get(part) or {k.lower(): v for k, v in resolved.items()}[part.lower()]
                )
    except LookupError, ValueError, AttributeError:
        return written
    # One cell size is stored as three.
    repeated = isinstance(resolved, list) and not isinstance(written, list)
    return resolved[0] if repeated and all(x == resolved[0] for x in resolved) else resolved


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, PathLike):
        return fspath(value)
    raise TypeError


def _listed(key: str, given: Any) -> list[Any]:
    """The values as sweep.json will hold them."""
    listed = isinstance(given, list | tuple | range) or np.ndim(given) > 0
    if not listed or not len(given):
        raise InputError(key, "the values to vary must be a list", 'Such as ["1 mT", "2 mT"].')
    if len(given) > _MOST_POINTS:
        raise InputError(key, _POINTS)
    try:
        return json.loads(json.dumps(list(given), default=_plain))
    except TypeError:
        cause = "the values to vary must be numbers, text, paths, or lists and dicts of them"
        raise InputError(key, cause) from None


def _plan(case: Case, vary: Mapping[str, Sequence[Any]], folder: Path) -> list[Planned]:
    columns = {key: _listed(key, given) for key, given in vary.items()}
    if not columns or math.prod(map(len, columns.values())) > _MOST_POINTS:
        raise InputError("--vary", _POINTS)
    planned = {}
    for combination in itertools.product(*columns.values()):
        values = dict(zip(columns, combination, strict=True))
        changed = case.changed(values)
        resolved = {key: _in_si(changed.resolved(), key, value) for key, value in values.items()}
        name = folder_name(values)
        planned[name] = SweepPoint(folder / name, values, resolved), changed
    return list(planned.values())


def _missing(planned: list[Planned], folder: Path, command: str, overwrite: bool) -> list[int]:
    if (folder / SUMMARY_FILE).exists() and not (folder / SWEEP_FILE).exists():
        cause = f"it holds {SUMMARY_FILE}, which is not from a sweep and would be replaced"
        raise InputError(str(folder), cause, "Choose another folder with -o.")
    if (folder / INFO_FILE).exists():
        raise InputError(str(folder), "it holds a single run", "Choose another folder with -o.")
    missing, read_mesh, digest = [], cache(lambda mesh: build_mesh(mesh)[0]), cache(state_digest)
    for index, (point, case) in enumerate(planned):
        run = None if overwrite else point.run
        if run is not None:
            check_same_start(run.info, case, digest(case.initial.source))
        if run is not None and run.status == "done":
            check_same_case(run.info, command, case, point.folder)
            if case.mesh and case.mesh.file:
                check_same_mesh(read_mesh(case.mesh), point.folder)
        if run is None or run.status != "done" or goes_further(run.info, command, case):
            missing.append(index)
    write_points(folder, command, [point for point, _ in planned])
    return missing


def _work_through(
    share: list[Planned],
    study: Study,
    request: Request,
    deadline: float,
    comm: Comm,
    advice: list[str],
) -> tuple[dict[str, str], bool]:
    """The message of each point that failed, and whether the work was stopped."""
    errors: dict[str, str] = {}
    for point, case in share:
        left = deadline - time.monotonic()
        if largest(comm, left <= 0 or interrupts.signalled()):
            return errors, True
        log = Log(comm.rank == 0, request.quiet, f"[{describe(point.values)}] ", advice=advice)
        limit = None if request.max_walltime is None else max(left, 1e-9)
        try:
            perform(study, case, point.folder, replace(request, max_walltime=limit, comm=comm), log)
        except Stopped:
            return errors, True
        except (InputError, RunError) as error:
            require_everyone(comm, error)
            errors[point.folder.name] = str(error)
            log.warn(f"failed: {error}")
    return errors, False


def sweep(
    case: Case,
    out: Location,
    vary: Mapping[str, Sequence[Any]],
    *,
    command: str = "run",
    **options: Unpack[Options],
) -> list[Run]:
    """Do `command` for every combination of the values in `vary`, which has dotted keys.

    Points that are already done are kept. If some fail, the rest still run before RunError.
    """
    if command not in STUDIES:
        raise InputError("command", f"{command!r} is unknown", f"Use one of {', '.join(STUDIES)}.")
    request, folder = Request(**options), Path(out)
    request, deadline = replace(request, resume=not request.overwrite), request.deadline()
    comm, planned = request.comm or MPI.COMM_WORLD, _plan(case, vary, folder)
    points = [point for point, _ in planned]
    with interrupts.deferred(), claimed(folder, comm):
        with stops.stoppable(comm.size, deadline), setting_up():
            if request.resume:
                kept = on_root(comm, lambda: presets_within(folder))
                planned = [(point, own.with_presets(kept)) for point, own in planned]
            missing = on_root(comm, lambda: _missing(planned, folder, command, request.overwrite))
        log = Log(comm.rank == 0, request.quiet)
        log.say(f"{len(missing)} of {len(planned)} points to do")
        if len(missing) < len(planned) and holds_function(case.resolved()):
            log.warn(
                "finished points are kept, and a change to the case's Python functions cannot be "
                "seen. After one, use overwrite=True."
            )
        teams = max(1, min(comm.size, len(missing)))
        mine = comm.rank * teams // comm.size
        team = MPI.Intracomm(comm.Split(mine))
        share = [planned[index] for index in missing[mine::teams]]
        advice: list[str] = []
        outcome = _work_through(share, STUDIES[command], request, deadline, team, advice)
        if advice := [text for own in comm.allgather(advice * (team.rank == 0)) for text in own]:
            log.warn(f"at {len(advice)} of {len(missing)} points, such as {advice[0]}")
        release_petsc_objects(team)
        team.Free()
        outcomes = comm.allgather(outcome)
        errors = {name: text for failed, _ in outcomes for name, text in failed.items()}
        with stops.undisturbed():
            on_root(comm, lambda: write_summary(folder, points, errors))
    if any(stopped for _, stopped in outcomes):
        raise Stopped(f"stopped. Run the sweep again to do what is missing in {folder}.")
    if errors:
        raise RunError(
            f"{len(errors)} of {len(points)} points failed: see {folder / SUMMARY_FILE}."
        )
    log.say(f"summary: {folder / SUMMARY_FILE}")
    return on_root(comm, lambda: Runs(Run(point.folder) for point in points))
