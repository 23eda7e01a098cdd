"""Eigenmodes about the equilibrium."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import count
from math import inf, log, pi
from typing import Unpack

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.case import Case
from mellg.errors import RunError
from mellg.model.scales import Scales
from mellg.output.results import Location, Run
from mellg.output.series import Series
from mellg.output.table import MODES_FILE, as_line
from mellg.runtime.files import write_whole
from mellg.runtime.log import pretty
from mellg.runtime.machine import require_mumps
from mellg.simulation.engine import Engine
from mellg.simulation.simulation import Simulation
from mellg.solvers.linalg.complex import both_parts
from mellg.solvers.modes.eigenmodes import Eigenmode, find_modes
from mellg.solvers.modes.linearised import check_wave
from mellg.studies.equilibria import relax_and_record
from mellg.studies.jobs.job import Job, Options, Request, Study, perform
from mellg.studies.jobs.settling import check_statics, relax_in_own_field
from mellg.studies.winding import warn_of_winding

COLUMNS = ("mode", "frequency", "linewidth", "magnetic_fraction", "residual", "excitation")
OF_WAVES = ("group_velocity", "attenuation")
_SOLVES = 8  # for each mode, at which the progress shown is a half; the true number is not known
_FINE_TORQUE = 1e-6  # T; a looser relax.torque must not make true modes pass for free rotations


def scaled_wave(engine: Engine, k: Sequence[float] | Floats | None) -> Floats:
    return np.array((0, 0, 0) if k is None else k, float) * engine.model.scales.length


def search(engine: Engine, k: Floats, poll: Callable[[], None]) -> list[Eigenmode]:
    """The modes that the case asks for, about the engine's state, with a scaled wave vector."""
    wanted, scales = engine.case.modes, engine.model.scales
    near = 2 * pi * (wanted.near or 0.0) * scales.time
    still = 10 * min(engine.case.relax.torque, _FINE_TORQUE) / scales.induction
    modes = find_modes(
        engine.system, engine.equilibrium, engine.state, wanted.count, near, still, poll, k
    )
    warn_of_winding(engine, k, modes)
    blur = 100 * engine.system.torque(engine.state)
    if any(abs(mode.s) < blur and mode.magnetic_fraction > 0.5 for mode in modes):
        engine.log.warn(
            "the torque left in the equilibrium may shift the lowest mode by over 1%, or pass a "
            "free rotation of m off as a mode. Lower relax.torque."
        )
    return modes


def _find(job: Job, k: Floats) -> list[Eigenmode]:
    wanted, solves = job.engine.case.modes, count()

    def poll() -> None:
        if job.poll()[0]:
            raise job.stopped("in the search for modes")
        done = next(solves)
        report(done / (done + _SOLVES * (wanted.count + 2)), lambda: f"{done} solves")

    job.log.say(f"solving for {wanted.count} modes")
    with job.log.progress("modes") as report:
        modes = search(job.engine, k, poll)
    if len(modes) < wanted.count:
        job.log.warn(f"only {len(modes)} of the {wanted.count} modes asked for were found.")
    return modes


def mode_fields(engine: Engine, m: Complexes, u: Complexes, k: Floats) -> dict[str, Complexes]:
    """The wave in the first cell, in SI and on rank 0, from its scaled envelopes and k."""
    observer, data, length = engine.observer, engine.model.domain.data, engine.model.scales.length
    phases = np.exp(-1j * data.points @ k / length)[:, None] if data else 1
    return {
        "m": both_parts(observer.on_magnet, m + 0j) * phases,
        "u": both_parts(observer.on_body, u * length) * phases,
    }


def in_parts(fields: Mapping[str, Complexes]) -> dict[str, Floats]:
    return {f"{n}_{part}": getattr(f, part) for part in ("real", "imag") for n, f in fields.items()}


def record_shapes(
    job: Job, shapes: Series, motions: Iterable[tuple[Complexes, Complexes]], k: Floats
) -> None:
    """Each motion is the envelopes of m and of u."""
    for number, (m, u) in enumerate(motions):
        job.recorder.append_to(shapes, float(number), in_parts(mode_fields(job.engine, m, u, k)))
    job.recorder.do(shapes.sync)


def mode_row(mode: Eigenmode, scales: Scales, travelling: bool) -> dict[str, float]:
    """In SI. The linewidth is the full width at half maximum of the absorbed power."""
    row = {
        "frequency": mode.s.imag / (2 * pi * scales.time),
        "linewidth": -mode.s.real / (pi * scales.time),
        "magnetic_fraction": mode.magnetic_fraction,
        "residual": mode.residual,
        "excitation": mode.excitation,
    }
    if travelling:
        speed, decay = mode.group_velocity * scales.velocity, 2 * pi * row["linewidth"]
        row["group_velocity"] = speed
        row["attenuation"] = 10 / log(10) * decay / abs(speed) if speed else inf if decay else 0.0
    return row


def _record_table(job: Job, modes: list[Eigenmode]) -> None:
    scales, travelling = job.engine.model.scales, any(job.engine.case.modes.k or ())
    lines = [",".join(COLUMNS + OF_WAVES * travelling) + "\n"]
    job.log.say(
        f"{'mode':>4} {'frequency':>12} {'linewidth':>12} {'magnetic':>9} {'excitation':>10}"
    )
    for number, mode in enumerate(modes):
        row = mode_row(mode, scales, travelling)
        frequency, width = row["frequency"], row["linewidth"]
        lines.append(as_line({"mode": number, **row}))
        job.log.say(
            f"{number:4} {pretty(frequency, 'Hz'):>12} {pretty(width, 'Hz'):>12} "
            f"{mode.magnetic_fraction:9.1%} {mode.excitation:10.1%}"
        )
    job.recorder.do(lambda: write_whole(job.recorder.folder / MODES_FILE, "".join(lines).encode()))


def settle_stably(job: Job) -> None:
    """Find and record the equilibrium to linearise about."""
    relax_in_own_field(job)
    if relax_and_record(job, prepared=True).unstable:
        raise RunError(
            "the equilibrium is unstable: a disturbance grows instead of oscillating.\n"
            "  Start from another state, or let relax.escape_saddles find a minimum."
        )


def _solve(job: Job) -> None:
    settle_stably(job)
    k = scaled_wave(job.engine, job.engine.case.modes.k)
    modes = _find(job, k)
    shapes = Series(job.recorder.folder, "modes")
    # An earlier search's table must not outlive its shapes.
    job.recorder.do(lambda: (job.recorder.folder / MODES_FILE).unlink(missing_ok=True))
    job.recorder.do(lambda: shapes.keep(0))
    record_shapes(job, shapes, ((mode.m, mode.u) for mode in modes), k)
    _record_table(job, modes)


def check_modes(engine: Engine, waves: Iterable[Sequence[float] | Floats | None], key: str) -> None:
    require_mumps("the search for modes")
    check_statics(engine)
    statics = engine.equilibrium.statics
    for k in waves:
        check_wave(engine.system, statics.rigid if statics else None, scaled_wave(engine, k), key)


def _check(engine: Engine) -> None:
    check_modes(engine, [engine.case.modes.k], "modes.k")


EIGENMODES = Study("modes", _check, _solve)


def modes(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Relax, then find the modes that the case's `[modes]` asks for, into the folder `out`."""
    return perform(EIGENMODES, case, out, Request(**options))
