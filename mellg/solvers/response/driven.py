"""The driven problem (K + sC + s²M) y = force at s = iω, and what is read from its solutions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mellg.arrays import Complexes, Floats, Ints
from mellg.runtime.parallel import global_max, global_sum
from mellg.solvers.linalg.krylov import release_petsc_objects
from mellg.solvers.modes.shifted_inverse import ShiftedInverse
from mellg.system.algebra.complex import apply_to_parts
from mellg.system.linearisation import Linearisation
from mellg.system.state import State
from mellg.system.system import System

_STIFFNESS_SHARE = 1e-8  # in the energy norm, so that unknowns without mass count too
_NEGLIGIBLE = 1e-6  # a field's size beside the whole response


@dataclass(frozen=True)
class Forcing:
    """The complex amplitudes of harmonic drives, which go as exp(iωt − ik·x)."""

    k: Floats
    on_m: Complexes
    on_x: Complexes
    prescribed_entries: Ints
    """The entries of x whose amplitude is given. They must have neither mass nor damping."""
    prescribed_values: Complexes


class Motion(NamedTuple):
    """The complex amplitudes of a harmonic motion."""

    m: Complexes
    x: Complexes
    internal_force_on_x: Complexes
    """−Ky in the entries of x. Where x is prescribed, the constraint balances it."""


type Observer = Callable[[Motion], list[complex]]
"""Gives this rank's shares of some quantities that are linear in a motion."""


class Readings(NamedTuple):
    """What is read from the solutions at some frequencies, with a row for each."""

    observed: Complexes
    power_in: Floats
    """The mean power that the drives supply."""
    power_lost: Floats
    """The mean power lost, with a column for each account of the linearisation's dissipation."""


class DrivenProblem:
    """The steady motion of a system under harmonic drives, linear about a state."""

    def __init__(self, system: System, state: State, forcing: Forcing, observe: Observer) -> None:
        release_petsc_objects(system.comm)
        self._observe = observe
        self.linear = Linearisation(system, state, forcing.k, forcing.prescribed_entries)
        linear = self.linear
        self._splits_null_space = self._null_space_only_accelerates()

        # At low frequencies the motion in the null space would drown the rest, so it is kept apart.
        self._acceleration = np.zeros(linear.size, complex)
        load_on_x = forcing.on_x
        if self._splits_null_space:
            null_space = system.null_space
            load_on_x = apply_to_parts(null_space.with_inertia_relief, forcing.on_x)
            if null_space.has_inertia:
                acceleration = apply_to_parts(null_space.acceleration, forcing.on_x)
                self._acceleration[linear.x_entries] = acceleration
        self._load = linear.pack(forcing.on_m, load_on_x)

        self._prescribed = np.zeros(linear.size, complex)
        self._prescribed[linear.x_entries][forcing.prescribed_entries] = forcing.prescribed_values
        self.force = linear.restrict(self._load - linear.K(self._prescribed))
        self.is_unforced = not global_max(system.comm, self.force.any())
        self._readings_of_prescribed = self._read_whole(self._prescribed)
        m, x = linear.unpack(self._acceleration)
        self._observed_acceleration = self._sum_over_ranks(observe(Motion(m, x, np.zeros_like(x))))
        self._field_masks = self._masks_of_fields()

    def _null_space_only_accelerates(self) -> bool:
        """Say whether there is a null space on which nothing acts but inertia."""
        system = self.linear.system
        if self.linear.k.any() or not system.null_space.dimension:
            return False
        return all(term.frame_indifferent or term.form.acts_on_m for term in system.dissipations)

    def _masks_of_fields(self) -> Floats:
        """Return a row for each field, which is one in that field's entries of y."""
        linear = self.linear
        layout = linear.system.layout
        masks = np.zeros((1 + len(layout.x_fields), linear.size))
        masks[0, linear.z_entries] = 1
        for mask, field in zip(masks[1:], layout.x_fields, strict=True):
            mask[linear.x_entries] = layout.mask([field])
        return masks

    def energy_weights(self, omega: float) -> Floats:
        """Return the weight of each unknown's square in a motion's energy at this frequency."""
        linear = self.linear
        dynamic = omega * linear.spins + omega**2 * linear.masses
        return (dynamic + _STIFFNESS_SHARE / linear.equilibration**2) * linear.free

    def _energies_of_fields(self, y: Complexes, omega: float) -> Floats:
        """Return about how much energy each field holds in a motion, with that of m first."""
        energies = self.energy_weights(omega) * abs(y) ** 2
        return global_sum(self.linear.comm, self._field_masks @ energies)

    def relative_error(self, error: Complexes, y: Complexes, omega: float) -> float:
        """Return the largest relative size of an error of y, among the fields."""
        errors = self._energies_of_fields(self._without_null_space(error), omega)
        sizes = self._energies_of_fields(self._without_null_space(y), omega)
        return float((errors / (sizes + _NEGLIGIBLE**2 * sizes.sum() + 1e-300)).max()) ** 0.5

    def energy_share_of_m(self, y: Complexes, omega: float) -> float:
        """Return roughly which part of a motion's energy m holds."""
        energies = self._energies_of_fields(y, omega)
        return float(energies[0] / (energies.sum() or 1))

    def solve(self, omega: float) -> tuple[Complexes, float]:
        """Return the response by a direct solve, and its error as a step of refinement shows it."""
        if self.is_unforced:
            return np.zeros_like(self.force), 0.0
        linear = self.linear
        s = 1j * omega
        release_petsc_objects(linear.comm)
        inverse = ShiftedInverse(linear, s)
        y = inverse(self.force, 1e-8)
        correction = inverse(self.residual(s, y, linear.stiffness_times(y)), 1e-3)
        return y + correction, self.relative_error(correction, y, omega)

    def residual(self, s: complex, y: Complexes, stiffness_times_y: Complexes) -> Complexes:
        """Return force − (K + sC + s²M) y, given Ky."""
        damping = s * self.linear.damping_times(y)
        inertia = s * s * self.linear.mass_times(y)
        return self.force - stiffness_times_y - damping - inertia

    def _without_null_space(self, y: Complexes) -> Complexes:
        """Remove the motion in the null space that rounding, or pinning it, has left."""
        if not self._splits_null_space:
            return y
        y = y.copy()
        entries = self.linear.x_entries
        y[entries] = apply_to_parts(self.linear.system.null_space.remove_from, y[entries])
        return y

    def amplitudes(self, y: Complexes, omega: float) -> tuple[Complexes, Complexes]:
        """Return the whole amplitudes of m and of x in the response y."""
        whole = self._without_null_space(self.linear.prolong(y)) + self._prescribed
        return self.linear.unpack(whole - self._acceleration / omega**2)

    def _sum_over_ranks(self, shares: list[complex]) -> Complexes:
        """Return the sums of these complex numbers over all ranks."""
        return global_sum(self.linear.comm, np.array(shares, complex).view(float)).view(complex)

    def _read_whole(self, whole: Complexes) -> Complexes:
        """Return what is observed of whole fields, and last the work W whose power is Re(sW)/2."""
        linear = self.linear
        internal_force = -linear.K(whole)
        m, x = linear.unpack(whole)
        observed = self._observe(Motion(m, x, internal_force[linear.x_entries]))
        work = np.vdot(self._load, whole) + np.vdot(self._prescribed, internal_force)
        return self._sum_over_ranks([*observed, complex(work)])

    def read(self, y: Complexes) -> Complexes:
        """Return the part of the readings that is linear in y, for `complete_readings`."""
        return self._read_whole(self._without_null_space(self.linear.prolong(y)))

    def readings(self, omega: float, y: Complexes) -> Readings:
        """Return the readings of one response."""
        losses = global_sum(self.linear.comm, (self.linear.dissipative_forces(y) @ y.conj()).real)
        return self.complete_readings(np.array([omega]), self.read(y)[None], losses[None])

    def complete_readings(
        self, omegas: Floats, linear_parts: Complexes, losses: Floats
    ) -> Readings:
        """Return the readings of some responses, given `read` and each account's yᴴCy for each."""
        whole = linear_parts + self._readings_of_prescribed
        observed = whole[:, :-1] - self._observed_acceleration / omegas[:, None] ** 2
        power_in = (1j * omegas * whole[:, -1]).real / 2
        return Readings(observed, power_in, omegas[:, None] ** 2 * losses / 2)
