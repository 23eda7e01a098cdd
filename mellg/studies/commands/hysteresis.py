"""`mellg hysteresis`: the equilibrium at each point of a path of loads."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Unpack

import numpy as np

from mellg.arrays import Floats
from mellg.case import Case
from mellg.case.load_paths import refuse_path_without_elasticity, values_by_load_key
from mellg.errors import InputError, RunError
from mellg.output.results import Location, Run
from mellg.output.store.kinds import ResultKind
from mellg.runtime import stops
from mellg.simulation.engine import Engine
from mellg.simulation.equilibria import Expectation, judge_equilibrium
from mellg.simulation.simulation import Simulation
from mellg.solvers.equilibria.equilibrium import Relaxation
from mellg.studies.catalogue import COMMANDS
from mellg.studies.figures import Figure, Headlines, final_row_figures
from mellg.studies.jobs.job import Job
from mellg.studies.jobs.relaxing import relax_initial_state, relax_resumably, static_row
from mellg.studies.jobs.request import Options, Request
from mellg.studies.perform import perform
from mellg.studies.study import Study


def _rows_of(loads: Mapping[str, Floats]) -> list[dict[str, Floats]]:
    """Return the values of all loads at each point, given all the points of each load."""
    return [dict(zip(loads, values, strict=True)) for values in zip(*loads.values(), strict=True)]


def _check_path(engine: Engine) -> None:
    """Refuse a path whose loads act on nothing, or admit no equilibrium at one of its corners."""
    case = engine.case
    assert case.hysteresis
    refuse_path_without_elasticity(case)
    corners = values_by_load_key(case, case.hysteresis.corners())
    if engine.model.magnet is None and corners.keys() & {"loads.B", "loads.H"}:
        raise InputError("hysteresis", "a path of field needs a magnetic material")
    # What holds at two corners holds on the straight leg between them.
    for corner, loads in enumerate(_rows_of(corners)):
        with engine.overriding_loads(loads):
            try:
                engine.require_balanced_loads(engine.state.t)
                for physics in engine.physics:
                    physics.check_loads(engine.state.t)
            except InputError as error:
                cause = f"at corner {corner} of the path, {error.cause}"
                raise InputError(error.key, cause, error.fix) from None


def _judge(job: Job, point: int, result: Relaxation) -> None:
    """Judge the equilibrium at a point. A stop on the way does not lose the relaxation."""
    expected = Expectation(f"the equilibrium at point {point}", may_switch=True)
    try:
        judge_equilibrium(job.engine, job.engine.state, result, expected)
    except stops.Interrupted:
        job.recorder.checkpoint(iterations=result.iterations, points=point)
        raise job.stopped(f"at point {point} of the path") from None


def _visit(
    job: Job, point: int, earlier_iterations: int, load_columns: Mapping[str, float]
) -> None:
    """Find and record the equilibrium at one point, under the loads as they stand."""
    engine = job.engine
    try:
        result = relax_resumably(job, earlier_iterations, points=point)
        _judge(job, point, result)
    except RunError as error:
        raise RunError(f"at point {point} of the path, {error}") from error
    job.recorder.write_row(
        {**static_row(engine, result.iterations), "point": point, **load_columns}
    )
    job.recorder.write_frame(float(point))
    job.recorder.checkpoint(points=point + 1)


def _follow_path(job: Job) -> None:
    """Visit each point of the path that the job's checkpoint has not passed."""
    relax_initial_state(job)
    engine = job.engine
    path = engine.case.hysteresis
    assert path
    loads = values_by_load_key(engine.case, path.points())
    columns = path.columns()
    count = len(next(iter(loads.values())))
    first = job.saved.get("points", 0)
    earlier_iterations = job.saved.get("iterations", 0)
    with job.log.progress("hysteresis") as report:
        for point in range(first, count):
            position = f"point {point} of {count}"
            job.stop_if_asked(f"before {position}")
            load_columns = {key: float(column[point]) for key, column in columns.items()}
            with engine.overriding_loads({key: values[point] for key, values in loads.items()}):
                _visit(job, point, earlier_iterations, load_columns)
            earlier_iterations = 0
            report((point + 1 - first) / (count - first), position.format)
    job.recorder.results = {"points": count}
    engine.edit({})  # a simulation goes on with the case's own supports and voltages


class _Crossing(NamedTuple):
    """Where one quantity along a path first changes its sign, as another quantity shows it."""

    value: float
    """That of the other quantity, interpolated."""
    step: float
    """By how much the other quantity moves between the two points."""


def _first_crossing(x: Floats, y: Floats) -> _Crossing | None:
    """Return y where x first changes its sign, or None if it never does."""
    nonzero = np.flatnonzero(np.abs(x) > 1e-9 * np.abs(x).max())
    changes = np.flatnonzero(np.diff(np.sign(x[nonzero])))
    if not len(changes):
        return None
    a = nonzero[changes[0]]
    b = a + 1
    return _Crossing(y[a] + (y[b] - y[a]) * x[a] / (x[a] - x[b]), abs(y[b] - y[a]))


def _loop_figures(run: Run, *_: object) -> Iterator[Figure]:
    """Yield the last row, and the remanence and coercivity along the field's main direction."""
    yield from final_row_figures(run)
    m, B = (np.column_stack([run.table[name + axis] for axis in "xyz"]) for name in "mB")
    if not (np.ptp(B, axis=0).any() and m.any()):
        return
    direction = np.linalg.svd(B - B.mean(axis=0), full_matrices=False)[2][0]
    m = m @ direction
    B = B @ direction
    if at_zero_field := _first_crossing(B, m):
        yield Figure("remanence", "", abs(at_zero_field.value), 1.0)
    if at_zero_m := _first_crossing(m, B):
        yield Figure("coercivity", "T", abs(at_zero_m.value), np.ptp(B), at_zero_m.step / 2)


def _shorter_steps(case: Case, first: Run, divisor: int) -> dict[str, Any]:
    """Return the change to a case that divides each step of its path by a number."""
    assert case.hysteresis
    return {"hysteresis.steps": (divisor * np.array(case.hysteresis.steps)).tolist()}


STUDY = Study(
    command=COMMANDS["hysteresis"],
    kind=ResultKind.LOAD_PATH,
    work=_follow_path,
    headlines=Headlines(_loop_figures, _shorter_steps),
    check=_check_path,
    required_table=("hysteresis", "Add one with a path of B."),
)


def hysteresis(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Follow the equilibrium along the case's `[hysteresis]` path.

    Parameters
    ----------
    case, out, **options
        As for `run`.

    Returns
    -------
    Run
        Its `table` and its frames hold the equilibrium at each point of the path.
    """
    return perform(STUDY, case, out, Request(**options))
