"""One equilibrium, and equilibria along a path of loads."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Unpack

from mellg.arrays import Floats
from mellg.case import Case
from mellg.case.load_paths import by_load, refuse_idle_path
from mellg.errors import InputError, RunError
from mellg.output.results import Location, Run
from mellg.simulation.engine import Engine, require_equilibrium
from mellg.simulation.simulation import Simulation
from mellg.solvers.equilibria.equilibrium import Relaxation
from mellg.studies.jobs.job import Job, Options, Request, Study, perform
from mellg.studies.jobs.settling import check_statics, relax_initial_state, settle, settle_in_view

_UNDECIDED = "whether {} is stable could not be decided: the search for a way down did not end."


def _row(engine: Engine, iterations: int) -> dict[str, float]:
    state = engine.state
    return {
        "t": engine.t,
        **engine.observer.row(state, {}, ("B", "strain", "stress")),
        "torque": engine.system.torque(state) * engine.model.scales.induction,
        "iterations": iterations,
    }


def relax_and_record(job: Job, **position: Any) -> Relaxation:
    """The table gets the initial state and the equilibrium; the frames, the equilibrium."""
    engine, recorder = job.engine, job.recorder
    if recorder.row_time is None:
        recorder.row(_row(engine, 0))
    result = settle_in_view(job, **position)
    recorder.row(row := _row(engine, result.iterations))
    recorder.frame(engine.t)
    recorder.results = asdict(result)
    require_equilibrium(result)
    if result.saddles:
        job.log.warn("the state first reached was an unstable equilibrium; relaxation has left it.")
    if not result.checked:
        job.log.warn(_UNDECIDED.format("this equilibrium"))
    mean = ", ".join(f"{row[name]:.6g}" for name in ("mx", "my", "mz"))
    job.log.say(
        f"equilibrium after {result.iterations} iterations: torque {result.torque:.2g} T, "
        f"energy {row['E_total']:.8g} J, mean m = ({mean})"
    )
    return result


def _relax(job: Job) -> None:
    with job.engine.relaxation_field():
        if relax_and_record(job).unstable:
            job.log.warn("this equilibrium is unstable: the energy falls in some direction.")


def _each(loads: Mapping[str, Floats], row: int) -> dict[str, Floats]:
    return {key: rows[row] for key, rows in loads.items()}


def _check_path(engine: Engine) -> None:
    case, system, t = engine.case, engine.system, engine.state.t
    if case.hysteresis is None:
        raise InputError("hysteresis", "the case has no [hysteresis]", "Add one with a path of B.")
    refuse_idle_path(case)
    corners = by_load(case, case.hysteresis.corners())
    if system.magnet is None and corners.keys() & {"loads.B", "loads.H"}:
        raise InputError("hysteresis", "a path of field needs a magnetic material")
    check_statics(engine)
    # What holds at two corners holds on the straight leg between them.
    for corner in range(len(next(iter(corners.values())))):
        with system.holding(_each(corners, corner)):
            try:
                engine.equilibrium.check_balance(t)
                if system.solid:
                    system.solid.supports.check_agreement(t)
            except InputError as error:
                cause = f"at corner {corner} of the path, {error.cause}"
                raise InputError(error.key, cause, error.fix) from None


def _visit(job: Job, point: int, earlier: int, loads: Mapping[str, float]) -> None:
    """Find and record the equilibrium under the loads as they stand."""
    try:
        result = require_equilibrium(settle(job, lambda *_: None, earlier, points=point))
    except RunError as error:
        raise RunError(f"at point {point} of the path, {error}") from error
    job.recorder.row({**_row(job.engine, result.iterations), "point": point, **loads})
    job.recorder.frame(float(point))
    job.recorder.checkpoint(points=point + 1)
    if result.unstable:
        job.log.warn(f"the equilibrium at point {point} is unstable.")
    elif not result.checked:
        job.log.warn(_UNDECIDED.format(f"the equilibrium at point {point}"))


def _follow_path(job: Job) -> None:
    relax_initial_state(job)
    engine, path = job.engine, job.engine.case.hysteresis
    assert path
    loads, columns = by_load(engine.case, path.points()), path.columns()
    first, count = job.saved.get("points", 0), len(next(iter(loads.values())))

    def position() -> str:
        return f"point {point} of {count}"

    with job.log.progress("hysteresis") as report:
        for point in range(first, count):
            if job.poll()[0]:
                raise job.stopped(f"before {position()}")
            earlier = job.saved.get("iterations", 0) if point == first else 0
            with engine.system.holding(_each(loads, point)):
                _visit(job, point, earlier, {key: float(c[point]) for key, c in columns.items()})
            report((point + 1 - first) / (count - first), position)
    job.recorder.results = {"points": count}
    engine.replace({})  # a simulation goes on with the case's own supports and voltages


RELAXATION = Study("relax", check_statics, _relax)
HYSTERESIS = Study("hysteresis", _check_path, _follow_path)


def relax(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Find the equilibrium nearest to the initial state, into the folder `out`."""
    return perform(RELAXATION, case, out, Request(**options))


def hysteresis(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Follow the equilibrium along the case's `[hysteresis]` path, into the folder `out`."""
    return perform(HYSTERESIS, case, out, Request(**options))
