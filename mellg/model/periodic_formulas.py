"""Warn of formulas in a case that do not have the period of the periodic cell.

A node and its periodic image share one value, which is taken on the lower face. A formula that
differs between the two faces, such as a field gradient, would be changed without notice.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mellg.arrays import Complexes, Floats, Ints
from mellg.case import Case, PrescribedField
from mellg.case.tables.response import HarmonicLoad
from mellg.mesh.data import MeshData
from mellg.mesh.periodic import Seam
from mellg.model.regions import face_triangles, magnetic_cells, magnetic_region

_NOTICEABLE_JUMP = 0.05  # as a fraction of the formula's range over the periodic cell
_ROUNDING = 1e-9  # as a fraction of the formula's largest value
_MAX_SAMPLE_POINTS = 1000
# As fractions of the run. They are uneven, so that they miss the zeros of a periodic signal.
_SAMPLE_TIMES = np.array([0, 0.013, 0.17, 0.41, 0.73, 1])


@dataclass(frozen=True)
class _Formula:
    """A quantity of the case that is evaluated at nodes."""

    key: str  # in the case file
    sample: Callable[[Floats], Floats | Complexes]  # from (N, 3) points to (times, N, components)
    support: Ints  # the nodes of the cells or triangles on which it acts, one row for each


def aperiodic_formulas(case: Case, data: MeshData, seams: Sequence[Seam]) -> list[str]:
    """Return a warning for each formula and each pair of periodic faces on which it differs."""
    warnings = []
    for formula in _formulas(case, data):
        for seam in seams:
            if _jumps_across(formula, seam, data.points):
                axis = "xyz"[seam.axis]
                warnings.append(
                    f"{formula.key} differs between {axis}min and {axis}max, which mesh.periodic "
                    f"joins. Both get its value on {axis}min: give it the cell's period."
                )
    return warnings


def _jumps_across(formula: _Formula, seam: Seam, points: Floats) -> bool:
    """Return whether a formula differs noticeably between the two periodic faces of a seam."""
    node_pairs = np.column_stack([seam.low.ravel(), seam.high.ravel()])
    in_support = np.isin(node_pairs, formula.support).all(axis=1)
    node_pairs = _subsample(np.unique(node_pairs[in_support], axis=0))
    if len(node_pairs) == 0:
        return False

    on_low_face = formula.sample(points[node_pairs[:, 0]])
    on_high_face = formula.sample(points[node_pairs[:, 1]])
    centroids = points[_subsample(formula.support)].mean(axis=1)
    samples = np.hstack([on_low_face, on_high_face, formula.sample(centroids)])

    spatial_range = np.abs(samples - samples[:, :1]).max()
    tolerance = _NOTICEABLE_JUMP * spatial_range + _ROUNDING * np.abs(samples).max()
    return bool(np.abs(on_high_face - on_low_face).max() > tolerance)


def _subsample(rows: Ints) -> Ints:
    """Return evenly spaced rows, at most `_MAX_SAMPLE_POINTS` of them."""
    stride = len(rows) // _MAX_SAMPLE_POINTS + 1
    return rows[::stride]


def _formulas(case: Case, data: MeshData) -> Iterator[_Formula]:
    """Yield every formula of the case that is evaluated at nodes and may vary in space."""
    magnet = data.cells[magnetic_cells(data, case.material)]
    yield from _static_formulas(case, data, magnet)
    yield from _load_formulas(case, data, magnet)
    yield from _harmonic_formulas(case, data, magnet)


def _static_formulas(case: Case, data: MeshData, magnet: Ints) -> Iterator[_Formula]:
    """Yield the formulas that are evaluated at t = 0 only: states, and the field of `relax`.

    `magnet` holds the four nodes of each magnetic cell.
    """
    initial = case.initial
    on_magnet: list[object] = [initial.m, initial.dm_dt, case.relax.B, case.relax.H]
    for name in ("to", "via"):
        state = getattr(case.barrier, name, None)
        if isinstance(state, PrescribedField):
            on_magnet.append(state.with_key(f"barrier.{name}"))
    times = np.zeros(1)
    yield from _nonuniform(on_magnet, magnet, times)
    yield from _nonuniform([initial.u, initial.velocity], data.cells, times)


def _load_formulas(case: Case, data: MeshData, magnet: Ints) -> Iterator[_Formula]:
    """Yield the loads, boundary conditions and torques, sampled at several times of the run.

    `magnet` holds the four nodes of each magnetic cell.
    """
    times = np.zeros(1)
    if case.time:
        times = np.unique(case.time.end * _SAMPLE_TIMES)
    loads = case.loads
    yield from _nonuniform([loads.B, loads.H, loads.current, loads.temperature], magnet, times)
    yield from _nonuniform([loads.gravity, loads.body_force], data.cells, times)
    for index, boundary in enumerate(case.boundary):
        face = face_triangles(data, boundary, f"boundary.{index}")
        yield from _nonuniform([boundary.displacement, boundary.traction], face, times)
    for index, torque in enumerate(case.torque):
        cells = magnetic_region(data, case.material, torque.region, f"torque.{index}.region")
        yield from _nonuniform([torque.current, torque.polariser], data.cells[cells], times)


def _harmonic_formulas(case: Case, data: MeshData, magnet: Ints) -> Iterator[_Formula]:
    """Yield the complex amplitudes of the drives in [response].

    `magnet` holds the four nodes of each magnetic cell.
    """
    if not case.response:
        return
    field_drive = case.response.B or case.response.H
    if field_drive:
        yield _Formula(field_drive.amplitude.key, partial(_sample_phasor, field_drive), magnet)
    for face_name, traction in case.response.traction.items():
        key = traction.amplitude.key
        yield _Formula(key, partial(_sample_phasor, traction), data.face(face_name, key))


def _nonuniform(values: Sequence[object], support: Ints, times: Floats) -> Iterator[_Formula]:
    """Yield those of a case's values that are fields which vary in space, sampled at `times`."""
    for value in values:
        if isinstance(value, PrescribedField) and not value.uniform:
            yield _Formula(value.key, partial(_sample_field, value, times), support)


def _sample_field(field: PrescribedField, times: Floats, points: Floats) -> Floats:
    """Return a field's values, with the axes (time, point, component)."""
    signals = field.sample_in_time(times, points)
    values = signals[:, : len(points) * field.size]  # further columns depend on time alone
    return values.reshape(len(times), len(points), field.size)


def _sample_phasor(drive: HarmonicLoad, points: Floats) -> Complexes:
    """Return amplitude × exp(i phase) of a harmonic drive, with the shape (1, N, components)."""
    times = np.zeros(1)
    amplitude = _sample_field(drive.amplitude, times, points)
    phase = _sample_field(drive.phase, times, points)
    return amplitude * np.exp(1j * phase)
