"""Warnings that the cells are too coarse for a state of m, or for a Bloch wave of it."""

from collections.abc import Sequence
from math import acos, degrees, inf, pi

import numpy as np

from mellg.arrays import Floats
from mellg.case import Case
from mellg.mesh.data import MeshData
from mellg.mesh.periodic import Seam, find_components
from mellg.model.model import Model
from mellg.model.regions import magnetic_cells, material_of_cells
from mellg.model.scales import exchange_length
from mellg.runtime.formatting import format_point, format_quantity
from mellg.runtime.log import Log
from mellg.solvers.modes.mode import Eigenmode
from mellg.system.state import State
from mellg.system.unit_vectors import UnitVectorEquation

# In degrees. µMAG 4 passes through 35° unharmed; a vortex with 54° gyrates 11% too slowly.
_LARGEST_ANGLE_AT_REST = 30.0
_LARGEST_ANGLE_IN_MOTION = 45.0
_STEPS_BETWEEN_CHECKS = 20
_TOLERATED_SHIFT = 0.01  # of a Bloch mode's frequency


def largest_angle(equation: UnitVectorEquation, directions: Floats) -> tuple[float, Floats]:
    """Return the largest angle of m along an edge, in degrees, and the position of one end in m."""
    laplacian = equation.laplacian
    rows = laplacian.rows
    laplacian.halo.fill(directions)
    here = directions.repeat(np.diff(rows.starts), axis=0)
    cosines = np.einsum("ij,ij->i", here, laplacian.halo.all.take(rows.columns, axis=0))
    own_worst = (inf, [0.0, 0.0, 0.0])
    if len(cosines):
        node = rows.starts.searchsorted(cosines.argmin(), side="right") - 1
        own_worst = (float(cosines.min()), equation.space.points[node].tolist())
    cosine, place = min(equation.space.comm.allgather(own_worst))
    return degrees(acos(min(max(cosine, -1.0), 1.0))), np.array(place)


class ResolutionCheck:
    """Warns, at most once, if m turns too far from one node to the next."""

    def __init__(self, model: Model, equation: UnitVectorEquation, log: Log) -> None:
        self._model = model
        self._equation = equation
        self._log = log
        self._has_warned = False
        self._has_been_smooth = False
        self._steps_at_last_check = -inf

    def judge_equilibrium(self, state: State) -> None:
        """Warn if the largest angle in a state at rest exceeds the limit for equilibria."""
        if self._has_warned:
            return
        angle, place = largest_angle(self._equation, state.direction)
        if angle > _LARGEST_ANGLE_AT_REST:
            self._warn(angle, format_point(place, 3))

    def judge_motion(self, state: State, steps: int, is_last: bool) -> None:
        """Judge a state of a run, if it is the last or enough steps have passed.

        A rough start is the user's own choice: it counts only if the run ends before it is smooth.
        """
        is_due = is_last or steps >= self._steps_at_last_check + _STEPS_BETWEEN_CHECKS
        if self._has_warned or not is_due:
            return
        self._steps_at_last_check = steps
        angle, place = largest_angle(self._equation, state.direction)
        if angle <= _LARGEST_ANGLE_IN_MOTION:
            self._has_been_smooth = True
        elif self._has_been_smooth or is_last:
            time = format_quantity(state.t * self._model.scales.time, "s")
            self._warn(angle, f"{format_point(place, 3)} at t = {time}")

    def _warn(self, angle: float, where: str) -> None:
        self._has_warned = True
        length = min(exchange_length(part.material) for part in self._model.magnetic_parts)
        self._log.advise(
            f"the cells are too coarse for this state: m turns by {angle:.0f}° from one node to "
            f"the next at {where}. The mesh then pins walls and vortices, and shifts their "
            f"energies and frequencies. Refine it until that angle is below "
            f"{_LARGEST_ANGLE_AT_REST:.0f}°, which for a vortex takes cells of about "
            f"{format_quantity(0.4 * length, 'm', 2)}."
        )


def envelope_frequency_error(case: Case, data: MeshData, seams: Sequence[Seam], k: Floats) -> float:
    """Return the error in Hz of a spin wave whose wave vector k, in 1/m, crosses a finite magnet.

    There m may be nearly uniform, so its envelope goes as exp(ik·x). Linear elements of the size h
    follow that with excess exchange energy, which shifts ω by γ (2Ak²/Ms) (kh)²/12. The result
    is that of the worst magnet, for the part of k that crosses it.
    """
    cells = magnetic_cells(data, case.material)
    stiffness_of_material = np.zeros(len(case.material))
    for index, material in enumerate(case.material):
        if material.Ms and material.A:
            stiffness_of_material[index] = 2 * material.gamma * material.A / material.Ms
    stiffness = stiffness_of_material[material_of_cells(data, case.material)[cells]]
    vertices = data.cells[cells]
    magnets = find_components(vertices, len(data.points), seams)
    shifts = []
    for label, periods in enumerate(magnets.repeats):
        repeats = periods * np.ptp(data.points, axis=0)
        k_across = k - np.linalg.pinv(repeats) @ (repeats @ k)
        in_magnet = magnets.labels[vertices[:, 0]] == label
        corners = data.points[vertices[in_magnet]]
        volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        phase_changes = np.ptp(corners @ k_across, axis=1)
        errors = stiffness[in_magnet] * (k_across @ k_across) * phase_changes**2 / 12
        shifts.append(float(np.average(errors, weights=volumes)))
    return max(shifts) / (2 * pi)


def warn_of_coarse_envelope(model: Model, log: Log, k: Floats, modes: Sequence[Eigenmode]) -> None:
    """Warn if `envelope_frequency_error` is noticeable in a magnetic mode at a scaled k."""
    domain = model.domain
    omegas = [mode.s.imag for mode in modes if mode.energy_share_of_m > 0.5]
    if not (omegas and k.any()):
        return
    k_in_si = k / model.scales.length
    error = domain.evaluate(
        lambda data: envelope_frequency_error(model.case, data, domain.seams, k_in_si)
    )
    if error > _TOLERATED_SHIFT * min(omegas) / (2 * pi * model.scales.time):
        log.warn(
            "k crosses a magnet whose elements are too long for it, which raises the magnetic "
            "modes by over 1%. Shorten them along k, or take k from the first Brillouin zone."
        )
