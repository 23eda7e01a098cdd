"""`mellg sweep`: one run for each combination of some values, shared out over the ranks."""

import itertools
import json
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from mpi4py import MPI

import numpy as np

from mellg.case import Case
from mellg.case.language.prescribed_field import describes_python_function
from mellg.errors import InputError, RunError, Stopped
from mellg.mesh.build import build_mesh
from mellg.output.results import Location, Run, Runs
from mellg.output.store.sweeps import (
    SUMMARY_FILE,
    SWEEP_FILE,
    SweepPoint,
    describe_values,
    folder_name,
    write_points,
    write_summary,
)
from mellg.runtime import interrupts, stops
from mellg.runtime.files import INFO_FILE
from mellg.runtime.log import Log
from mellg.runtime.parallel import Comm, abort_unless_all_failed, global_max, on_root
from mellg.simulation.checkpoint import state_digest
from mellg.solvers.linalg.krylov import release_petsc_objects
from mellg.studies.dependencies import holds_result
from mellg.studies.jobs.presets import presets_within
from mellg.studies.jobs.request import Options, Request
from mellg.studies.perform import claimed, perform, setting_up
from mellg.studies.study import Study, study_named

_MAX_POINTS = 10_000
_POINT_LIMIT = f"a sweep takes from 1 to {_MAX_POINTS} points"


class _Task(NamedTuple):
    """One point of a sweep, with the case that it runs."""

    point: SweepPoint
    case: Case


@dataclass
class _Outcome:
    """How the tasks of one team of ranks went."""

    errors: dict[str, str] = field(default_factory=dict)
    """The message of each point that failed, by the name of its folder."""
    advice: list[str] = field(default_factory=list)
    was_stopped: bool = False


def _value_in_si(resolved_case: Any, key: str, as_written: Any) -> Any:
    """Return the value that a dotted key has in a resolved case, or else as it was written."""
    value = resolved_case
    try:
        for part in key.split("."):
            if isinstance(value, list):
                value = value[int(part)]
            elif part in value:
                value = value[part]
            else:
                value = {name.lower(): entry for name, entry in value.items()}[part.lower()]
    except LookupError, ValueError, AttributeError, TypeError:
        return as_written
    # One cell size is stored as three.
    was_expanded = isinstance(value, list) and not isinstance(as_written, list)
    if was_expanded and all(entry == value[0] for entry in value):
        return value[0]
    return value


def _as_json_type(value: Any) -> Any:
    """Convert NumPy's values and paths for `json.dumps`."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, PathLike):
        return fspath(value)
    raise TypeError


def _checked_values(key: str, given: Any) -> list[Any]:
    """Return the values to give a key, as sweep.json will hold them."""
    is_list = isinstance(given, list | tuple | range) or np.ndim(given) > 0
    if not is_list or not len(given):
        raise InputError(key, "the values to vary must be a list", 'Such as ["1 mT", "2 mT"].')
    if len(given) > _MAX_POINTS:
        raise InputError(key, _POINT_LIMIT)
    try:
        return json.loads(json.dumps(list(given), default=_as_json_type))
    except TypeError:
        cause = "the values to vary must be numbers, text, paths, or lists and dicts of them"
        raise InputError(key, cause) from None


def _plan(case: Case, vary: Mapping[str, Sequence[Any]], folder: Path) -> list[_Task]:
    """Return a task for each combination of the values, refusing any that makes an invalid case."""
    columns = {key: _checked_values(key, given) for key, given in vary.items()}
    if not columns or math.prod(map(len, columns.values())) > _MAX_POINTS:
        raise InputError("--vary", _POINT_LIMIT)
    tasks = {}
    for combination in itertools.product(*columns.values()):
        values = dict(zip(columns, combination, strict=True))
        changed = case.changed(values)
        resolved = changed.resolved()
        in_si = {key: _value_in_si(resolved, key, value) for key, value in values.items()}
        name = folder_name(values)
        tasks[name] = _Task(SweepPoint(folder / name, values, in_si), changed)
    return list(tasks.values())


def _start_folder(tasks: list[_Task], folder: Path, study: Study, overwrite: bool) -> list[int]:
    """Write the list of points into the sweep's folder, and return the indices of those to do."""
    if (folder / SUMMARY_FILE).exists() and not (folder / SWEEP_FILE).exists():
        cause = f"it holds {SUMMARY_FILE}, which is not from a sweep and would be replaced"
        raise InputError(str(folder), cause, "Choose another folder with -o.")
    if (folder / INFO_FILE).exists():
        raise InputError(str(folder), "it holds a single run", "Choose another folder with -o.")
    read_mesh = cache(lambda mesh: build_mesh(mesh)[0])
    digest_of = cache(state_digest)
    unfinished = []
    for index, (point, case) in enumerate(tasks):
        # A point whose folder cannot be read fails in its turn, and the others still run.
        may_be_done = not overwrite and point.run is not None
        if not (may_be_done and holds_result(point.folder, study, case, read_mesh, digest_of)):
            unfinished.append(index)
    write_points(folder, study.name, [task.point for task in tasks])
    return unfinished


def _work_through(
    tasks: list[_Task], study: Study, request: Request, deadline: float, team: Comm
) -> _Outcome:
    """Run some tasks one after the other on a team of ranks, going on after any that fails."""
    outcome = _Outcome()
    for point, case in tasks:
        if global_max(team, time.monotonic() >= deadline or interrupts.signalled()):
            outcome.was_stopped = True
            break
        prefix = f"[{describe_values(point.values)}] "
        log = Log(team.rank == 0, request.quiet, prefix, advice=outcome.advice)
        try:
            perform(study, case, point.folder, replace(request.until(deadline), comm=team), log)
        except Stopped:
            outcome.was_stopped = True
            break
        except (InputError, RunError) as error:
            abort_unless_all_failed(team, error)
            outcome.errors[point.folder.name] = str(error)
            log.warn(f"failed: {error}")
    return outcome


def _share_out(
    tasks: list[_Task], study: Study, request: Request, deadline: float, comm: Comm
) -> list[_Outcome]:
    """Run the tasks on as many teams as there are ranks or tasks. Return each team's outcome."""
    team_count = max(1, min(comm.size, len(tasks)))
    number = comm.rank * team_count // comm.size
    team = MPI.Intracomm(comm.Split(number))
    outcome = _work_through(tasks[number::team_count], study, request, deadline, team)
    outcomes = comm.allgather(outcome if team.rank == 0 else None)
    release_petsc_objects(team)
    team.Free()
    return [outcome for outcome in outcomes if outcome is not None]


def sweep(
    case: Case,
    out: Location,
    vary: Mapping[str, Sequence[Any]],
    *,
    command: str = "run",
    **options: Unpack[Options],
) -> list[Run]:
    """Do a command for every combination of some values. Points that are already done are kept.

    Parameters
    ----------
    case
        The case that each point changes.
    out
        The folder for the points' run folders and for the summary.
    vary
        The values to give each dotted key, such as `{"loads.B.1": ["1 mT", "2 mT"]}`.
    command
        The name of the command to repeat.
    **options
        As for `run`.

    Returns
    -------
    list of Run
        The results of each point.

    Raises
    ------
    RunError
        If some points failed, after all the others have run.
    """
    study = study_named(command)
    folder = Path(out)
    request = Request(**options)
    request = replace(request, resume=not request.overwrite)
    deadline = request.deadline()
    comm = request.comm or MPI.COMM_WORLD
    log = Log(comm.rank == 0, request.quiet)
    tasks = _plan(case, vary, folder)
    points = [task.point for task in tasks]
    with interrupts.deferred(), claimed(folder, comm):
        with stops.stoppable(comm.size, deadline), setting_up():
            if request.resume:
                presets = on_root(comm, lambda: presets_within(folder))
                tasks = [_Task(task.point, task.case.with_presets(presets)) for task in tasks]
            unfinished = on_root(
                comm, lambda: _start_folder(tasks, folder, study, request.overwrite)
            )
        log.say(f"{len(unfinished)} of {len(tasks)} points to do")
        if len(unfinished) < len(tasks) and describes_python_function(case.resolved()):
            log.warn(
                "finished points are kept, and a change to the case's Python functions cannot be "
                "seen. After one, use overwrite=True."
            )
        tasks_left = [tasks[index] for index in unfinished]
        outcomes = _share_out(tasks_left, study, request, deadline, comm)
        advice = [text for outcome in outcomes for text in outcome.advice]
        if advice:
            log.warn(f"at {len(advice)} of {len(unfinished)} points, such as {advice[0]}")
        errors = {name: text for outcome in outcomes for name, text in outcome.errors.items()}
        with stops.undisturbed():
            on_root(comm, lambda: write_summary(folder, points, errors))
    if any(outcome.was_stopped for outcome in outcomes):
        raise Stopped(f"stopped. Run the sweep again to do what is missing in {folder}.")
    if errors:
        raise RunError(
            f"{len(errors)} of {len(points)} points failed: see {folder / SUMMARY_FILE}."
        )
    log.say(f"summary: {folder / SUMMARY_FILE}")
    return on_root(comm, lambda: Runs(Run(point.folder) for point in points))
