"""The energy barrier between two states."""

from collections.abc import Sequence
from pathlib import Path as Folder
from typing import Any, Unpack

import numpy as np

from mellg.arrays import Floats
from mellg.case import Barrier, Case, Field
from mellg.case.language.units import BOLTZMANN
from mellg.errors import InputError, RunError
from mellg.output.results import Location, Run
from mellg.runtime import stops
from mellg.runtime.parallel import require_everyone, total
from mellg.simulation.engine import Engine, require_equilibrium
from mellg.simulation.initial import other_magnetisation
from mellg.simulation.simulation import Simulation
from mellg.solvers.barriers.first_path import first_path
from mellg.solvers.barriers.path import Path
from mellg.solvers.barriers.sphere import Metric
from mellg.solvers.dynamics.thermal import normal_numbers
from mellg.solvers.operators.loads import Sampled
from mellg.solvers.operators.nodal import longest
from mellg.solvers.operators.state import State
from mellg.studies.jobs.job import Job, Options, Request, Study, perform
from mellg.studies.jobs.settling import check_statics, relax_in_own_field

ROOM_TEMPERATURE = 300.0  # K, for a case that has none
_SAME = 0.01  # radians: states that differ nowhere by more are one
_ENDS = ("the initial state", "barrier.to")


def _wanted(engine: Engine) -> Barrier:
    if engine.case.barrier is None:
        fix = "Add one with the other state, as in to = [-1, 0, 0]."
        raise InputError("barrier", "the case has no [barrier]", fix)
    return engine.case.barrier


def _given(engine: Engine, name: str) -> Floats | None:
    source: Field | Folder | None = getattr(_wanted(engine), name)
    return None if source is None else other_magnetisation(engine.system, source, f"barrier.{name}")


def _kelvin(engine: Engine) -> float:
    """The temperature at t = 0, as a mean over the moment."""
    magnet, field = engine.system.magnet, engine.case.loads.temperature
    assert magnet
    if field is None:
        return ROOM_TEMPERATURE
    values = Sampled(field, 1.0, magnet.space, engine.model.scales)(engine.state.t)
    mean = float(total(engine.comm, (Metric(magnet).weights * values).sum()))
    return float(f"{mean:.12g}") if mean > 0 else ROOM_TEMPERATURE


def _check(engine: Engine) -> None:
    _wanted(engine)
    if engine.system.magnet is None:
        raise InputError("barrier", "it needs a magnetic material")
    check_statics(engine)
    _kelvin(engine)
    if len(engine.history) < _wanted(engine).images:  # a resumed path no longer needs its sources
        _given(engine, "to"), _given(engine, "via")


class _Search:
    """A checkpoint holds the two ends as far as they have relaxed, and later all the images."""

    def __init__(self, job: Job) -> None:
        self._job, self._engine = job, job.engine
        engine, saved = job.engine, job.saved.get("path", {})
        assert engine.system.magnet and engine.equilibrium.reduced
        self._magnet, self._reduced = engine.system.magnet, engine.equilibrium.reduced
        self._metric = Metric(self._magnet)
        self._states = list(engine.history) if saved else [engine.state]
        self._saddles: Sequence[int] = saved.get("saddles", [])
        self.iterations: int = saved.get("iterations", 0)
        engine.begin_at(self._states[0])

    @stops.undisturbed()
    def save(self) -> None:
        engine, about = self._engine, {"saddles": self._saddles, "iterations": self.iterations}
        engine.history = self._states
        try:
            self._job.recorder.checkpoint(prepared=True, path=about)
        finally:
            engine.begin_at(self._states[0])

    def _poll(self) -> None:
        stop, save = self._job.poll()
        if stop:
            raise stops.Interrupted
        if save:
            self.save()

    def _relax_end(self, index: int) -> None:
        engine = self._engine

        def watch(state: State, iteration: int, torque: float) -> None:
            self._states[index] = state
            show(state, iteration, torque)
            self._poll()

        with self._job.log.progress("relax") as report:
            show = engine.torque_reporter(report)
            state, result = engine.equilibrium.find(self._states[index], engine.case.relax, watch)
        self._states[index] = state
        if not result.converged:
            try:
                require_equilibrium(result)
            except RunError as error:
                raise RunError(f"for {_ENDS[index]}, {error}") from None
        if result.unstable:
            raise RunError(f"{_ENDS[index]} is unstable, so no barrier holds it.")
        if result.saddles:
            self._job.log.warn(f"{_ENDS[index]} was an unstable equilibrium, and has left it.")

    def _begin(self) -> None:
        engine = self._engine
        if len(self._states) == 1:
            m = other_magnetisation(engine.system, _wanted(engine).to, "barrier.to")
            self._states.append(
                engine.system.at_rest(engine.state.t, {**engine.state.fields, "m": m})
            )
        self._relax_end(0)
        self._relax_end(1)
        engine.equilibrium.check_prestress(self._states[0])
        start, end = (self._reduced.at(state.m, state) for state in self._states)
        if longest(engine.comm, start.state.m - end.state.m) < _SAME:
            raise RunError(
                "the initial state and barrier.to relax to the same state: under these loads, "
                "there is no barrier between them."
            )
        via, count = _given(engine, "via"), _wanted(engine).images
        points = first_path(self._reduced, self._metric, engine.model, (start, end), via, count)
        self._states = [point.state for point in points]

    def run(self) -> Path:
        engine, relax = self._engine, self._engine.case.relax
        if len(self._states) <= 2:
            self._begin()
            self.save()
        points = [self._reduced.at(state.m, state) for state in self._states]
        noise = np.array([normal_numbers(self._magnet.space.order.ids, n) for n in range(3)])
        goal = relax.torque / engine.model.scales.induction
        path = Path(self._reduced, self._metric, points, self._saddles, noise, goal)
        with self._job.log.progress("barrier") as report:
            for left in path.search():
                self._note(path)
                self.iterations += 1
                if self.iterations >= relax.max_iterations:
                    raise RunError(
                        f"the path did not converge in {self.iterations} iterations.\n"
                        "  Raise relax.max_iterations or relax.torque, or give barrier.via."
                    )
                report(1 - left, lambda: f"iteration {self.iterations}")
                self._poll()
        self._note(path)
        return path

    def _note(self, path: Path) -> None:
        self._states, self._saddles = [point.state for point in path.points], list(path.saddles)


def _record(job: Job, path: Path, kT: float) -> None:
    engine, scales, top = job.engine, job.engine.model.scales, path.top
    distances = np.cumsum([0, *path.gaps()]).tolist()
    for index, point in enumerate(path.points):
        energy = (point.energy - path.points[0].energy) * scales.energy
        own = {"image": index, "distance": distances[index], "saddle": int(index == top)}
        own |= {"energy": energy, "energy_kT": energy / kT}
        means = engine.observer.row(point.state, {}, ("B", "strain", "stress"))
        job.recorder.row({"t": engine.t, **own, **means, "torque": point.torque * scales.induction})
        engine.begin_at(point.state)
        job.recorder.frame(float(index))
    engine.begin_at(path.points[0].state)


def _verdict(job: Job, path: Path, kelvin: float) -> dict[str, Any]:
    scales, log, found = job.engine.model.scales, job.log, path.curvatures
    assert found
    top, kT = path.points[path.top], BOLTZMANN * kelvin
    forward, back = ((top.energy - path.points[end].energy) * scales.energy for end in (0, -1))
    unstable = int((found.values[:2] < -path.flat).sum())
    log.say(
        f"barrier {forward:.6g} J, or {forward / kT:.5g} kT at {kelvin:g} K; "
        f"back {back:.6g} J, or {back / kT:.5g} kT"
    )
    first, second = (found.values[:2] * scales.induction).tolist()
    log.say(f"the saddle is image {path.top}, with curvatures of {first:.3g} T and {second:.3g} T")
    if not found.decided:
        log.warn("the search for the saddle's unstable directions did not end: there may be more.")
    elif first > path.flat * scales.induction:
        raise RunError("the climb ended in a minimum.\n  Give more barrier.images, or barrier.via.")
    elif not unstable:
        log.say("the top is flat, as for a wall that moves freely: no direction is unstable")
    return {
        "barrier": forward,
        "barrier_kT": forward / kT,
        "barrier_back": back,
        "barrier_back_kT": back / kT,
        "temperature": kelvin,
        "saddle": path.top,
        "unstable_directions": unstable,
        "curvatures": [first, second],
        "torque": top.torque * scales.induction,
    }


def _find(job: Job) -> None:
    relax_in_own_field(job)
    search = _Search(job)
    try:
        path = search.run()
    except stops.Interrupted:
        search.save()
        raise job.stopped(f"after {search.iterations} iterations of the path") from None
    except RunError as error:
        require_everyone(job.engine.comm, error)
        search.save()
        raise
    stops.heed()
    search.save()
    kelvin = _kelvin(job.engine)
    _record(job, path, BOLTZMANN * kelvin)
    job.recorder.results = {**_verdict(job, path, kelvin), "iterations": search.iterations}


BARRIER = Study("barrier", _check, _find)


def barrier(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Find the path of least energy to the case's `barrier.to`, into the folder `out`."""
    return perform(BARRIER, case, out, Request(**options))
