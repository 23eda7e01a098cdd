"""The linear response to harmonic drives, about the equilibrium."""

import time
from collections.abc import Iterable, Iterator
from math import pi
from pathlib import Path
from typing import Unpack

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.case import Case, Response
from mellg.errors import InputError, RunError
from mellg.output.results import Location, Run
from mellg.output.series import Series
from mellg.output.table import LINES_FILE, RESPONSE_FILE, narrower_than_step, read_table
from mellg.runtime import stops
from mellg.runtime.files import write_whole
from mellg.runtime.log import pretty
from mellg.runtime.machine import require_mumps
from mellg.runtime.parallel import on_root, total
from mellg.simulation.engine import Engine
from mellg.simulation.simulation import Simulation
from mellg.solvers.modes.linearised import check_wave
from mellg.solvers.response.bands import FEW, Band, Bands
from mellg.solvers.response.driven import Driven
from mellg.solvers.response.forcing import forcing_of
from mellg.studies.jobs.job import Job, Options, Request, Study, perform
from mellg.studies.jobs.settling import check_statics
from mellg.studies.modes import record_shapes, settle_stably

_SAVE_EVERY = 10.0  # s
_WAVELENGTHS = 1.5  # of shear waves, in an absorbing layer that returns under 1%


def _wanted(engine: Engine) -> Response:
    if engine.case.response is None:
        fix = f"Add one with {Response.example}."
        raise InputError("response", "the case has no [response]", fix)
    return engine.case.response


def _check(engine: Engine) -> None:
    require_mumps("the response")
    forcing, solid = forcing_of(engine.system, _wanted(engine)), engine.system.solid
    check_statics(engine)
    if solid and not solid.inertial and (statics := engine.equilibrium.statics):
        check_wave(engine.system, statics.rigid, forcing.k, "response.k")
        try:
            for part in () if forcing.k.any() else (forcing.on_u.real, forcing.on_u.imag):
                statics.rigid.check_balance(part)
        except InputError:
            cause = "it puts a net force or torque on a free body without inertia"
            fix = "Fix a face, balance the tractions, or set physics.elasticity = true."
            raise InputError("response.traction", cause, fix) from None


def driven_by_case(engine: Engine) -> Driven:
    forcing = forcing_of(engine.system, _wanted(engine))

    def observe(m: Complexes, u: Complexes) -> dict[str, complex]:
        return engine.observer.amplitudes(m, u, forcing.k)

    return Driven(engine.system, engine.equilibrium, engine.state, forcing, observe)


def _as_csv(columns: list[str], rows: Iterable[Floats]) -> bytes:
    lines = [columns, *(map(str, row.tolist()) for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines).encode()


class _Tables:
    """The rows found so far. Frequencies are done from the lowest up, and written as given."""

    def __init__(self, job: Job, columns: list[str], listed: Floats) -> None:
        self._job, self._columns, self._listed = job, columns, listed.tolist()
        self._radians = 2 * pi * job.engine.model.scales.time
        self.reached: float = job.saved.get("reached", 0.0)  # an angular frequency
        self.counts = {"models": 0, "vectors": 0, "direct": 0, "error": 0.0}
        self.counts |= job.saved.get("counts", {})
        self.lines = self._kept(LINES_FILE)
        self._rows = {row[0] * self._radians: row[1:] for row in self._kept(RESPONSE_FILE)}
        omegas = np.unique(listed * self._radians)
        if any(omega not in self._rows for omega in omegas[omegas <= self.reached]):
            cause = "it lacks rows that the checkpoint counts on"
            raise InputError(str(self._path(RESPONSE_FILE)), cause, "Use --overwrite.")
        self.left = omegas[omegas > self.reached]

    def _path(self, name: str) -> Path:
        return self._job.recorder.folder / name

    def _kept(self, name: str) -> list[Floats]:
        if not self.reached:
            return []
        table = on_root(self._job.engine.comm, lambda: read_table(self._path(name)))
        rows = np.column_stack(list(table.values()))
        return list(rows[rows[:, 0] * self._radians <= self.reached])

    @stops.undisturbed()
    def add(self, band: Band) -> None:
        self._rows.update(zip(band.omegas, band.rows, strict=True))
        for pole, row in band.lines:
            place = np.array([pole.imag, 0.0 - 2 * pole.real]) / self._radians
            self.lines.append(np.concatenate([place, row]))
        counts, self.reached = self.counts, float(band.end)
        counts["models" if band.vectors else "direct"] += 1
        counts["vectors"] += band.vectors
        counts["error"] = max(counts["error"], band.error)

    @stops.undisturbed()
    def save(self) -> None:
        def write() -> None:
            found = ((f, self._rows.get(f * self._radians)) for f in self._listed)
            rows = (np.append(f, row) for f, row in found if row is not None)
            write_whole(self._path(RESPONSE_FILE), _as_csv(["frequency", *self._columns], rows))
            columns = ["frequency", "linewidth", *self._columns]
            write_whole(self._path(LINES_FILE), _as_csv(columns, self.lines))

        recorder = self._job.recorder
        recorder.do(write)
        recorder.checkpoint(
            settled=self._job.saved["settled"], reached=self.reached, counts=self.counts
        )


def _is_modelled(wanted: Response, driven: Driven) -> bool:
    return wanted.method == "auto" and len(set(wanted.listed())) > FEW and not driven.idle


def _bands(job: Job, driven: Driven, tables: _Tables) -> Iterator[Band]:
    def poll() -> None:
        if job.poll()[0]:
            raise stops.Interrupted

    wanted, left = _wanted(job.engine), tables.left
    bands = Bands(driven, wanted.tolerance, poll)
    if len(left) and _is_modelled(wanted, driven):
        return bands.reduced(left, tables.reached or left[0])
    return bands.directly(left)


def _fill(job: Job, driven: Driven, tables: _Tables) -> None:
    comm, left, saved = job.engine.comm, tables.left, time.monotonic()
    try:
        with job.log.progress("response") as report:
            for band in _bands(job, driven, tables):
                if not np.isfinite(band.rows).all():
                    raise RunError(
                        "the response is infinite: a frequency lies on a mode without loss.\n"
                        "  Add damping, or move the frequency."
                    )
                tables.add(band)
                if comm.bcast(bool(band.vectors) or time.monotonic() - saved > _SAVE_EVERY):
                    tables.save()
                    saved = time.monotonic()
                done = int(np.searchsorted(left, band.end, "right"))
                report(done / len(left), f"{done} of {len(left)} frequencies".format)
    except stops.Interrupted:
        tables.save()
        raise job.stopped("among the frequencies") from None
    tables.save()


def _record_shapes(job: Job, driven: Driven) -> None:
    shapes, frequencies = Series(job.recorder.folder, "modes"), _wanted(job.engine).shapes
    shares: list[float] = []

    def motions() -> Iterator[tuple[Complexes, Complexes]]:
        for omega in 2 * pi * job.engine.model.scales.time * np.array(frequencies):
            y, _ = driven.solve(omega)
            shares.append(driven.magnetic_share(y, omega))
            yield driven.fields(y, omega)

    job.recorder.do(lambda: shapes.keep(0))
    if frequencies:
        record_shapes(job, shapes, motions(), driven.linear.k)
        job.recorder.results["shapes"] = {"frequency": frequencies, "magnetic_fraction": shares}


def _warn_of_thin_layers(job: Job, lowest: float) -> None:
    model = job.engine.model
    for index, boundary in enumerate(model.case.boundary):
        if thickness := boundary.absorbing_layer:
            slowest = min(part.medium.sound_speeds[0] for part in model.parts)
            if thickness < (needed := _WAVELENGTHS * slowest * model.scales.velocity / lowest):
                job.log.warn(
                    f"boundary.{index}.absorbing_layer will echo at {pretty(lowest, 'Hz')}, "
                    f"where it needs {pretty(needed, 'm', 2)} or more."
                )


def _report(job: Job, driven: Driven, tables: _Tables) -> None:
    log, wanted, counts = job.log, _wanted(job.engine), tables.counts
    listed = np.unique(wanted.listed())
    unknowns = int(total(job.engine.comm, driven.linear.free.sum()))
    job.recorder.results = job.saved["settled"] | counts
    job.recorder.results |= {"lines": len(tables.lines), "unknowns": unknowns}
    log.say(
        f"{len(listed)} frequencies by {counts['models']} reduced model(s) and "
        f"{counts['direct']} direct solve(s), with an error of {counts['error']:.1g} where checked"
    )
    if driven.idle:
        log.warn("the drive exerts no force, so nothing moves. A field along m has no torque.")
    if counts["error"] > wanted.tolerance:
        log.warn(
            f"rounding leaves an error of {counts['error']:.1g}: a frequency is too near to a mode "
            "without loss, or the body is too slender or too loosely held."
        )
    if counts["direct"] and _is_modelled(wanted, driven):
        log.warn(
            f"around {counts['direct']} frequencies the modes are too dense for a reduced model. "
            f"They were solved directly, and {LINES_FILE} lacks the lines between them."
        )
    if tables.lines:
        centres, widths = np.array(tables.lines)[:, :2].T
        log.say(f"{len(centres)} line(s) in {LINES_FILE}")
        if narrow := np.count_nonzero(narrower_than_step(centres, widths, listed)):
            log.say(f"{narrow} of them are narrower than the step, and can hide between two rows")
    _warn_of_thin_layers(job, float(listed[0]))


def _solve(job: Job) -> None:
    engine, wanted = job.engine, _wanted(job.engine)
    if "settled" not in job.saved:
        settle_stably(job)
        job.saved = {"settled": job.recorder.results}
        job.recorder.checkpoint(**job.saved)
    driven = driven_by_case(engine)
    tables = _Tables(job, driven.columns, wanted.listed())
    _fill(job, driven, tables)
    _report(job, driven, tables)
    _record_shapes(job, driven)


RESPONSE = Study("response", _check, _solve)


def response(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Relax, then find the motion under the case's `[response]` drives, into the folder `out`."""
    return perform(RESPONSE, case, out, Request(**options))
