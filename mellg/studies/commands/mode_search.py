"""What `modes` and `dispersion` share: the search at one wave vector, and its results in SI."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from math import inf, log, pi

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.errors import InputError
from mellg.output.store.series import Series
from mellg.runtime.parallel import global_max, global_sum
from mellg.simulation.engine import Engine
from mellg.simulation.observation.observer import PRIMARY_OBSERVABLES
from mellg.solvers.modes.eigenmodes import ModeRequest, find_modes
from mellg.solvers.modes.mode import Eigenmode
from mellg.studies.jobs.job import Job
from mellg.studies.preflight import (
    check_linearisation,
    refuse_loose_parts,
    refuse_resisted_null_space,
)
from mellg.system.algebra.vectors import lengths
from mellg.system.linearisation import Linearisation

MODE_COLUMNS = ("mode", "frequency", "linewidth", "magnetic_fraction", "residual", "excitation")
WAVE_COLUMNS = ("group_velocity", "attenuation")
_LARGEST_RESIDUAL = 1e-3
_FINE_TORQUE = 1e-6  # T; a looser relax.torque must not make true modes pass for free rotations


def scaled_wave_vector(engine: Engine, k: Sequence[float] | Floats | None) -> Floats:
    """Return a wave vector in 1/m, or None for zero, in scaled units."""
    return np.array((0, 0, 0) if k is None else k, float) * engine.model.scales.length


def check_mode_search(engine: Engine, wave_vectors: Sequence[Floats], table: str) -> None:
    """Raise InputError if modes cannot be found at these scaled wave vectors.

    That is so if nothing can oscillate, if `check_linearisation` refuses them, or if a free body is
    finite along one. `table` is the table of the case that errors name, such as "modes".
    """
    system = engine.system
    if system.m_equation is None and not system.inertias:
        cause = 'is "static" and no material is magnetic, so nothing can oscillate'
        raise InputError("physics.elasticity", cause, "Set it to true, to give the body inertia.")
    check_linearisation(engine, wave_vectors, table)
    for k in wave_vectors:
        refuse_loose_parts(engine, k, f"{table}.k")


def search_modes(engine: Engine, k: Floats, poll: Callable[[], None]) -> list[Eigenmode]:
    """Return the modes that the case asks for, about the present state, at a scaled wave vector.

    It warns if they may be inaccurate. The eigensolver calls `poll` as it works, so that the caller
    can report progress, or raise to stop the search.
    """
    case = engine.case
    scales = engine.model.scales
    if not k.any():
        refuse_resisted_null_space(engine, "modes")
    slow_frequency = min(physics.slow_frequency(k) for physics in engine.physics)
    request = ModeRequest(
        count=case.modes.count,
        near=2 * pi * (case.modes.near or 0.0) * scales.time,
        slow_frequency=slow_frequency if slow_frequency < inf else 1.0,
        free_rotation_frequency=10 * min(case.relax.torque, _FINE_TORQUE) / scales.induction,
    )
    modes = find_modes(Linearisation(engine.system, engine.state, k), request, poll)
    _warn_of_inaccurate_modes(engine, k, modes)
    return modes


def _warn_of_inaccurate_modes(engine: Engine, k: Floats, modes: Sequence[Eigenmode]) -> None:
    """Warn of a large residual, or of a leftover torque that may shift a mode by over 1%.

    Each physics adds its own warnings, such as of a mesh that is too coarse for k.
    """
    worst_residual = max((mode.residual for mode in modes), default=0)
    if worst_residual > _LARGEST_RESIDUAL:
        engine.log.warn(
            f"a mode has a residual of {worst_residual:.1g}: do not rely on its figures."
        )
    for physics in engine.physics:
        physics.warn_of_modes(k, modes)
    uncertain_below = 100 * engine.system.largest_torque(engine.state)
    if any(abs(mode.s) < uncertain_below and mode.energy_share_of_m > 0.5 for mode in modes):
        engine.log.warn(
            "the torque left in the equilibrium may shift the lowest mode by over 1%, or pass a "
            "free rotation of m off as a mode. Lower relax.torque."
        )


def normalised_mode(engine: Engine, mode: Eigenmode) -> Eigenmode:
    """Return the mode scaled so that max(|m|, |u| / L) = 1, with L the body's extent.

    Its phase is chosen so that the field which holds most of its energy is as real as possible.
    """
    amplitudes = engine.observer.amplitudes(mode.m, mode.x)
    no_field = np.zeros((0, 3), complex)
    m = amplitudes.get("m", no_field)
    u = amplitudes.get("u", no_field) / engine.model.extent
    own_size = max(lengths(np.abs(field)).max(initial=0) for field in (m, u))
    size = float(global_max(engine.comm, own_size))
    main_field = m if mode.energy_share_of_m > 0.5 else u
    square = np.sum(main_field**2)
    phase = np.angle(complex(*global_sum(engine.comm, [square.real, square.imag]))) / 2
    factor = np.exp(-1j * phase) / (size or 1.0)
    return replace(mode, m=factor * mode.m, x=factor * mode.x)


def _uniformity(engine: Engine, m: Complexes) -> float:
    """Return |⟨m⟩|² / ⟨|m|²⟩, weighted by the moment: 1 if m is uniform, and 0 if it cancels."""
    equation = engine.system.m_equation
    if equation is None:
        return 0.0
    moment = equation.moment
    sums = global_sum(engine.comm, [moment @ m.real, moment @ m.imag])
    squares, whole = global_sum(engine.comm, [np.sum(moment @ np.abs(m) ** 2), moment.sum()])
    if not squares:
        return 0.0
    return float(np.sum(sums**2) / (squares * whole))


def mode_row(engine: Engine, mode: Eigenmode, is_wave: bool) -> dict[str, float]:
    """Return a mode's row in SI, with the `WAVE_COLUMNS` too if `is_wave`.

    The linewidth is the absorption's full width at half maximum, in Hz. The excitation is the
    magnetic fraction of the energy times |⟨m⟩|² / ⟨|m|²⟩.
    """
    scales = engine.model.scales
    linewidth = -mode.s.real / (pi * scales.time)
    row = {
        "frequency": mode.s.imag / (2 * pi * scales.time),
        "linewidth": linewidth,
        "magnetic_fraction": mode.energy_share_of_m,
        "residual": mode.residual,
        "excitation": mode.energy_share_of_m * _uniformity(engine, mode.m),
    }
    if is_wave:
        row["group_velocity"] = mode.group_velocity * scales.velocity
        row["attenuation"] = _attenuation(linewidth, row["group_velocity"])
    return row


def _attenuation(linewidth: float, group_velocity: float) -> float:
    """Return the decay of a wave's power along its way, in dB/m."""
    if not linewidth:
        return 0.0
    if not group_velocity:
        return inf
    return 10 / log(10) * 2 * pi * linewidth / abs(group_velocity)


def gather_mode_shape(
    engine: Engine, m: Complexes, x: Complexes, k: Floats
) -> dict[str, Complexes]:
    """Return m and u at the mesh's vertices, in SI and on rank 0. Collective.

    Each is its Bloch envelope times exp(−ik·r). The envelopes are `m`, and `x` for the vector of
    all other unknowns. They and `k` are in scaled units.
    """
    observer = engine.observer
    amplitudes = observer.amplitudes(m + 0j, x + 0j)
    data = engine.model.domain.data
    points = data.points if data else np.zeros((0, 3))
    phases = np.exp(-1j * points @ k / engine.model.scales.length)[:, None]
    return {name: observer.gather(name, amplitudes) * phases for name in PRIMARY_OBSERVABLES}


def real_and_imaginary(shape: Mapping[str, Complexes]) -> dict[str, Floats]:
    """Return complex fields as the real fields that a frame stores."""
    real = {f"{name}_real": field.real for name, field in shape.items()}
    return real | {f"{name}_imag": field.imag for name, field in shape.items()}


def write_mode_shapes(
    job: Job, envelopes: Iterable[tuple[Complexes, Complexes]], k: Floats
) -> None:
    """Replace the run's stored mode shapes, writing one frame for each mode.

    `envelopes` holds each mode's scaled Bloch envelopes: m, and the vector x of all other unknowns.
    """
    series = Series(job.recorder.folder, "modes")
    job.recorder.on_root(lambda: series.truncate(0))
    for number, (m, x) in enumerate(envelopes):
        frame = real_and_imaginary(gather_mode_shape(job.engine, m, x, k))
        job.recorder.append_to(series, float(number), frame)
    if job.engine.comm.bcast(bool(series.times)):
        job.recorder.on_root(series.sync)
