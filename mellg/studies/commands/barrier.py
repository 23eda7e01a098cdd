"""`mellg barrier`: the minimum energy path to another state, and the barrier at its saddle."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from mellg.arrays import Floats
from mellg.case import Barrier, Case
from mellg.case.language.units import BOLTZMANN
from mellg.errors import InputError, RunError
from mellg.model.sources import Source
from mellg.output.results import Location, Run
from mellg.output.store.kinds import ResultKind
from mellg.runtime import stops
from mellg.runtime.parallel import abort_unless_all_failed, global_sum
from mellg.simulation.engine import Engine
from mellg.simulation.equilibria import (
    Expectation,
    judge_equilibrium,
    progress_monitor,
    warn_of_static_state,
)
from mellg.simulation.initial_state.initial import other_magnetisation
from mellg.simulation.simulation import Simulation
from mellg.solvers.barriers.initial_path import initial_path
from mellg.solvers.barriers.path import EnergyPath
from mellg.solvers.barriers.sphere import Metric
from mellg.studies.catalogue import COMMANDS
from mellg.studies.figures import Figure, Headlines
from mellg.studies.jobs.job import Job
from mellg.studies.jobs.relaxing import STATIC_MEANS, relax_in_preparing_field
from mellg.studies.jobs.request import Options, Request
from mellg.studies.perform import perform
from mellg.studies.study import Study, Treatment
from mellg.system.algebra.vectors import longest, normal_numbers
from mellg.system.state import State

ROOM_TEMPERATURE = 300.0  # K, for a case that has none
_SAME_STATE = 0.01  # radians: states that differ nowhere by more are one


def _table(engine: Engine) -> Barrier:
    """Return the case's [barrier]."""
    assert engine.case.barrier
    return engine.case.barrier


def _given_state(engine: Engine, name: str) -> Floats | None:
    """Return the m of `barrier.to` or `barrier.via`, or None if the case does not give it."""
    source = getattr(_table(engine), name)
    if source is None:
        return None
    return other_magnetisation(engine.model, engine.system.layout, source, f"barrier.{name}")


def _stored_states(case: Case) -> dict[str, Path]:
    """Return the run folders that `barrier.to` and `barrier.via` name, by key."""
    sources = {f"barrier.{name}": getattr(case.barrier, name, None) for name in ("to", "via")}
    return {key: source for key, source in sources.items() if isinstance(source, Path)}


def _temperature(engine: Engine) -> float:
    """Return the temperature in K at the start, as a mean weighted by the moment."""
    equation = engine.system.m_equation
    assert equation
    formula = engine.case.loads.temperature
    if formula is None:
        return ROOM_TEMPERATURE
    values = Source(formula, 1.0, equation.space, engine.model.scales)(engine.state.t)
    mean = float(global_sum(engine.comm, (Metric(equation).weights * values).sum()))
    return float(f"{mean:.12g}") if mean > 0 else ROOM_TEMPERATURE


def _check(engine: Engine) -> None:
    """Refuse a case without a magnet, and a temperature or an end state that cannot be read."""
    if engine.system.m_equation is None:
        raise InputError("barrier", "it needs a magnetic material")
    _temperature(engine)
    if len(engine.history) < _table(engine).images:  # a resumed path no longer needs its sources
        _given_state(engine, "to")
        _given_state(engine, "via")


class _Search:
    """A job's search for the path.

    Its checkpoints hold, in the place of a run's history, the two ends as far as they have relaxed,
    and later all the images.
    """

    def __init__(self, job: Job) -> None:
        engine = job.engine
        energy = engine.equilibrium_solver.reduced_energy
        assert energy
        saved = job.saved.get("path", {})
        self._job = job
        self._engine = engine
        self._energy = energy
        self._metric = Metric(energy.equation)
        self._states = list(engine.history) if saved else [engine.state]
        self._saddles: Sequence[int] = saved.get("saddles", [])
        self.iterations: int = saved.get("iterations", 0)
        engine.restart_at(self._states[0])

    @stops.undisturbed()
    def save(self) -> None:
        """Write a checkpoint of the path as it stands."""
        self._engine.history = self._states
        try:
            path = {"saddles": self._saddles, "iterations": self.iterations}
            self._job.recorder.checkpoint(prepared=True, path=path)
        finally:
            self._engine.restart_at(self._states[0])

    def _poll(self) -> None:
        """Raise `Interrupted` if the job must stop, and save the path if a checkpoint is due."""
        stop, save = self._job.poll()
        if stop:
            raise stops.Interrupted
        if save:
            self.save()

    def _relax_end(self, index: int, name: str) -> None:
        """Relax and judge the first or the last state of the path, which messages call `name`."""
        engine = self._engine

        def monitor(state: State, iteration: int, torque: float) -> None:
            self._states[index] = state
            show_progress(state, iteration, torque)
            self._poll()

        with self._job.log.progress("relax") as report:
            show_progress = progress_monitor(report, engine.case.relax.torque)
            self._states[index], result = engine.find_equilibrium(self._states[index], monitor)
        expected = Expectation(name, if_unstable=", so no barrier holds it.")
        try:
            judge_equilibrium(engine, self._states[index], result, expected)
        except RunError as error:
            if result.converged:
                raise
            raise RunError(f"for {name}, {error}") from None

    def _relax_ends(self) -> None:
        """Relax both ends, also of a resumed path: `relax.torque` may have become smaller."""
        engine = self._engine
        system = engine.system
        if len(self._states) == 1:
            m = _given_state(engine, "to")
            assert m is not None
            other_end = system.configuration(engine.state.t, m, engine.state.x)
            self._states.append(system.state_at_rest(other_end))
        self._relax_end(0, "the initial state")
        self._relax_end(-1, "barrier.to")
        if longest(engine.comm, self._states[0].m - self._states[-1].m) < _SAME_STATE:
            raise RunError(
                "the initial state and barrier.to relax to the same state: under these loads, "
                "there is no barrier between them."
            )

    def _make_initial_path(self) -> None:
        """Put the images of a first guess between the two ends."""
        engine = self._engine
        start, end = (self._energy.evaluate(state.m, state) for state in self._states)
        via = _given_state(engine, "via")
        images = initial_path(self._energy, self._metric, start, end, via, _table(engine).images)
        self._states = [image.state for image in images]

    def run(self) -> EnergyPath:
        """Return the converged path."""
        relax = self._engine.case.relax
        self._relax_ends()
        if len(self._states) == 2:
            self._make_initial_path()
            self.save()
        images = [self._energy.evaluate(state.m, state) for state in self._states]
        node_ids = self._energy.equation.space.order.ids
        noise = np.array([normal_numbers(node_ids, seed) for seed in range(3)])
        goal = relax.torque / self._engine.model.scales.induction
        path = EnergyPath(self._energy, self._metric, images, self._saddles, noise, goal)
        with self._job.log.progress("barrier") as report:
            for fraction_left in path.search():
                self._remember(path)
                self.iterations += 1
                if self.iterations >= relax.max_iterations:
                    raise RunError(
                        f"the path did not converge in {self.iterations} iterations.\n"
                        "  Raise relax.max_iterations or relax.torque, or give barrier.via."
                    )
                report(1 - fraction_left, lambda: f"iteration {self.iterations}")
                self._poll()
        self._remember(path)
        return path

    def _remember(self, path: EnergyPath) -> None:
        """Keep the path as it stands, for the next checkpoint."""
        self._states = [image.state for image in path.images]
        self._saddles = list(path.saddles)


def _record_images(job: Job, path: EnergyPath, kT: float) -> None:
    """Write a row and a frame for each image. kT is in J."""
    engine = job.engine
    scales = engine.model.scales
    distances = np.cumsum([0, *path.gaps()]).tolist()
    for index, image in enumerate(path.images):
        energy = (image.energy - path.images[0].energy) * scales.energy
        job.recorder.write_row(
            {
                "t": engine.t,
                "image": index,
                "distance": distances[index],
                "saddle": int(index == path.top),
                "energy": energy,
                "energy_kT": energy / kT,
                **engine.observer.row(image.state, means=STATIC_MEANS),
                "torque": image.torque * scales.induction,
            }
        )
        engine.restart_at(image.state)
        job.recorder.write_frame(float(index))
        warn_of_static_state(engine, image.state)
    engine.restart_at(path.images[0].state)


def _report(job: Job, path: EnergyPath, temperature: float) -> dict[str, Any]:
    """Print the barriers, judge the saddle, and return the results for run.json."""
    scales = job.engine.model.scales
    log = job.log
    curvatures = path.curvatures
    assert curvatures
    saddle = path.images[path.top]
    kT = BOLTZMANN * temperature
    forward = (saddle.energy - path.images[0].energy) * scales.energy
    back = (saddle.energy - path.images[-1].energy) * scales.energy
    log.say(
        f"barrier {forward:.6g} J, or {forward / kT:.5g} kT at {temperature:g} K; "
        f"back {back:.6g} J, or {back / kT:.5g} kT"
    )
    first, second = (curvatures.values[:2] * scales.induction).tolist()
    log.say(f"the saddle is image {path.top}, with curvatures of {first:.3g} T and {second:.3g} T")
    unstable_directions = int((curvatures.values[:2] < -path.curvature_resolution).sum())
    if not curvatures.converged:
        log.warn("the search for the saddle's unstable directions did not end: there may be more.")
    elif curvatures.values[0] > path.curvature_resolution:
        raise RunError("the climb ended in a minimum.\n  Give more barrier.images, or barrier.via.")
    elif not unstable_directions:
        log.say("the top is flat, as for a wall that moves freely: no direction is unstable")
    return {
        "barrier": forward,
        "barrier_kT": forward / kT,
        "barrier_back": back,
        "barrier_back_kT": back / kT,
        "temperature": temperature,
        "saddle": path.top,
        "unstable_directions": unstable_directions,
        "curvatures": [first, second],
        "torque": saddle.torque * scales.induction,
    }


def _find_barrier(job: Job) -> None:
    relax_in_preparing_field(job)
    search = _Search(job)
    try:
        path = search.run()
    except stops.Interrupted:
        search.save()
        raise job.stopped(f"after {search.iterations} iterations of the path") from None
    except RunError as error:
        abort_unless_all_failed(job.engine.comm, error)
        search.save()
        raise
    stops.begin_stopping()
    search.save()
    temperature = _temperature(job.engine)
    _record_images(job, path, BOLTZMANN * temperature)
    job.recorder.results = {**_report(job, path, temperature), "iterations": search.iterations}


def _barrier_figures(run: Run, *_: object) -> Iterator[Figure]:
    results = run.info["results"]
    for suffix, unit in (("", "J"), ("_kT", "")):
        heights = {name + suffix: results[name + suffix] for name in ("barrier", "barrier_back")}
        for name, height in heights.items():
            yield Figure(name, unit, height, max(heights.values()))


STUDY = Study(
    command=COMMANDS["barrier"],
    kind=ResultKind.ENERGY_PATH,
    work=_find_barrier,
    headlines=Headlines(_barrier_figures),
    check=_check,
    required_table=("barrier", "Add one with the other state, as in to = [-1, 0, 0]."),
    noise=Treatment.USE,  # the temperature is the unit of the barrier
    stored_inputs=_stored_states,
)


def barrier(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Find the minimum energy path to the case's `barrier.to`, and its saddle.

    Parameters
    ----------
    case, out, **options
        As for `run`.

    Returns
    -------
    Run
        Its `table` and its frames hold the images, and `info["results"]` the barriers in J and kT.
    """
    return perform(STUDY, case, out, Request(**options))
