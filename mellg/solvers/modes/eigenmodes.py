"""The eigenmodes nearest to a frequency, by shift and invert on the first-order form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mellg.arrays import Complexes
from mellg.runtime.parallel import global_max
from mellg.solvers.linalg.krylov import release_petsc_objects
from mellg.solvers.modes.mode import Eigenmode, make_mode, with_group_velocities
from mellg.solvers.modes.shifted_inverse import ShiftedInverse
from mellg.solvers.modes.subspace import InvariantSubspace
from mellg.system.algebra.complex import apply_to_parts
from mellg.system.linearisation import Linearisation
from mellg.system.system import System

# Displacements in the null space map to zero, which passes for a huge frequency with this residual.
_SPURIOUS_RESIDUAL = 0.3
_MAX_DOUBLINGS = 5  # of the number of eigenvalues sought, while too few of them are oscillations


@dataclass(frozen=True)
class ModeRequest:
    """Which modes to find. Frequencies are angular and scaled."""

    count: int
    near: float
    """The modes nearest to this frequency are wanted; with zero, the lowest."""
    slow_frequency: float
    """A frequency below the modes expected. A shift there is regular even with a null space."""
    free_rotation_frequency: float
    """A motion of m that is slower than this is a free rotation, and no oscillation."""


class _ShiftInvert:
    """The map of (y, ẏ) to itself whose eigenvalues are 1/(s − shift).

    Its vectors are scaled so that their squared norm is like an energy. They leave out the fixed
    entries, and those without mass or spin, which follow from the others. `poll` is called before
    each solve, and may raise.
    """

    def __init__(
        self, linear: Linearisation, shift: complex, slow_frequency: float, poll: Callable[[], None]
    ) -> None:
        self._linear = linear
        self._shift = shift if shift.imag else shift.real
        self._inverse = ShiftedInverse(linear, shift)
        self._poll = poll
        omega = max(abs(shift), 100 * slow_frequency)
        position_weights = omega * linear.spins
        position_weights[linear.x_entries] = omega**2 * linear.masses[linear.x_entries]
        weights = np.sqrt(np.concatenate([position_weights, linear.masses]))
        weights *= np.tile(linear.free, 2)
        self._active = np.flatnonzero(weights)
        self._weights = weights[self._active]
        self.size = len(self._active)
        massless = (linear.free > 0) & (position_weights == 0)
        self._has_massless_unknowns = bool(global_max(linear.comm, massless.any()))

    def pack(self, y: Complexes, rate: Complexes) -> Complexes:
        """Return the operator's vector for the unknowns y and their rates."""
        return np.concatenate([y, rate])[self._active] * self._weights

    def _unpack(self, vector: Complexes) -> tuple[Complexes, Complexes]:
        """Return y and ẏ from the operator's vector, with zeros in the entries left out."""
        both = np.zeros(2 * self._linear.size, vector.dtype)
        both[self._active] = vector / self._weights
        y, rate = np.split(both, 2)
        return y, rate

    def __call__(self, vector: Complexes, tolerance: float) -> Complexes:
        return self.pack(*self._apply(vector, tolerance))

    def _apply(self, vector: Complexes, tolerance: float) -> tuple[Complexes, Complexes]:
        """Return the image of a vector as whole y and ẏ, with the massless entries."""
        self._poll()
        linear = self._linear
        y, rate = self._unpack(vector)
        force = -linear.mass_times(rate + self._shift * y) - linear.damping_times(y)
        new_y = self._inverse(force, tolerance)
        new_rate = y + self._shift * new_y
        if not linear.k.any() and linear.system.null_space.has_inertia:
            # A drift in the null space is a defective eigenvalue, so only its rate is kept.
            remove_drift = linear.system.null_space.remove_from
            new_y[linear.x_entries] = apply_to_parts(remove_drift, new_y[linear.x_entries])
        return new_y, new_rate

    def mode_vector(self, eigenvalue: complex, vector: Complexes, tolerance: float) -> Complexes:
        """Return the unknowns y of the mode with this eigenpair."""
        linear = self._linear
        if self._has_massless_unknowns:  # one more solve gives them
            y, rate = (part / eigenvalue for part in self._apply(vector, tolerance))
        else:
            y, rate = self._unpack(vector)
        # Where x has mass, its rate still holds the motion in the null space that y has lost.
        from_rate = linear.masses > 0
        from_rate[linear.z_entries] = False
        return np.where(from_rate, rate / (self._shift + 1 / eigenvalue), y)


def _drifts(linear: Linearisation) -> list[Complexes]:
    """Return the vectors y of the null space that can drift at a constant rate."""
    null_space = linear.system.null_space
    if linear.k.any() or not null_space.has_inertia:
        return []
    return [np.pad(motion, (linear.x_entries.start, 0)) for motion in null_space.basis]


class _Search:
    """The state of one search for modes."""

    def __init__(
        self, linear: Linearisation, request: ModeRequest, poll: Callable[[], None]
    ) -> None:
        self._linear = linear
        self._request = request
        slow = request.slow_frequency
        drifts = _drifts(linear)
        self._shift = complex(slow)
        if request.near:
            # Nearer to the null space than this, the matrix is singular to rounding.
            near = max(request.near, slow / 10) if drifts else request.near
            self._shift = complex(min(slow, 1e-3 * near), near)
        self._operator = _ShiftInvert(linear, self._shift, slow, poll)
        # A nonlocal term makes each digit dear, and the frequency gains more from its Newton step.
        self._tolerance = 1e-7 if linear.is_sparse else 1e-5
        dtype = complex if request.near or linear.k.any() else float
        self._subspace = InvariantSubspace(
            linear.comm, self._operator, self._operator.size, dtype, self._tolerance
        )
        if drifts:
            vectors = [self._operator.pack(np.zeros_like(drift), drift) for drift in drifts]
            self._subspace.start_with(np.array(vectors))
        size = abs(self._shift)
        self._zero_frequency = max(1e-3 * min(slow, size), 10 * self._tolerance * size)

    def _is_oscillation(self, mode: Eigenmode) -> bool:
        """Say whether an eigenpair is neither spurious nor a free rotation of m."""
        is_slow = abs(mode.s) <= self._request.free_rotation_frequency
        is_free_rotation = is_slow and mode.energy_share_of_m >= 0.5
        return mode.residual < _SPURIOUS_RESIDUAL and not is_free_rotation

    def _nearest_found(self) -> list[Eigenmode]:
        """Return as many of the oscillations found so far as are wanted, nearest first."""
        modes = []
        for eigenvalue, vector in self._subspace.eigenpairs():
            if not eigenvalue:
                continue
            s = self._shift + 1 / eigenvalue
            if s.imag > max(self._zero_frequency, 1e-3 * abs(s.real)):
                y = self._operator.mode_vector(eigenvalue, vector, self._tolerance)
                modes.append(make_mode(self._linear, s, y))
        modes = [mode for mode in modes if self._is_oscillation(mode)]
        return sorted(modes, key=lambda mode: abs(mode.s - self._shift))[: self._request.count]

    def run(self) -> list[Eigenmode]:
        """Grow the subspace until no eigenvalue outside it is nearer than the last mode wanted."""
        sought = self._request.count + 1
        if not self._request.near:  # about a real shift, eigenvalues come in conjugate pairs
            sought *= 2
        doublings = 0
        while True:
            largest_new = self._subspace.grow(sought)
            modes = self._nearest_found()
            if not self._subspace.codimension:
                return modes
            if len(modes) < self._request.count:  # overdamped motions take places too
                sought *= 2
                doublings += 1
                if doublings == _MAX_DOUBLINGS:
                    return modes
                continue
            last_wanted = 1 / abs(modes[-1].s - self._shift)
            if largest_new < last_wanted * (1 + 1e-6):
                return modes
            if self._subspace.bound_on_remaining() < last_wanted:
                return modes


def find_modes(
    linear: Linearisation, request: ModeRequest, poll: Callable[[], None]
) -> list[Eigenmode]:
    """Return up to `request.count` oscillations by rising frequency, without the null space.

    `poll` is called before each solve, and may raise.
    """
    release_petsc_objects(linear.comm)
    modes = _Search(linear, request, poll).run()
    if modes and linear.k.any():
        modes = with_group_velocities(linear, modes)
    return sorted(modes, key=lambda mode: mode.s.imag)


def null_space_modes(system: System) -> list[Eigenmode]:
    """Return the motions of zero frequency that `find_modes` leaves out at k = 0."""
    if not system.null_space.has_inertia:
        return []
    m = np.zeros((system.layout.m_nodes, 3), complex)
    return [Eigenmode(0j, np.zeros(0, complex), m, x + 0j) for x in system.null_space.basis]
