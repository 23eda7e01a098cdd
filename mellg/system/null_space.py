"""The motions of x that cost no energy, such as the rigid motions of bodies that are not held."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.runtime.parallel import Comm, global_max, global_sum

# A net force below this share of the loads is taken for the error of interpolating them.
_IMBALANCE = 1e-4
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Motions:
    """Vectors x that each live on one of several separate bodies.

    The bodies share the rows of one array, so that storage and work do not grow with their number.
    """

    comm: Comm
    rows: Floats
    """Of shape (slots, size of x). Row j holds the j-th motion of every body, or zeros."""
    body_of_entry: Ints
    repeats: Sequence[Floats]
    """For each body, the shifts after which it meets itself in a periodic cell, as rows."""

    def sum_by_body(self, values: Floats) -> Floats:
        """Sum each row of an array like `rows` over each body. The result is (bodies, slots)."""
        count = len(self.repeats)
        sums = [np.bincount(self.body_of_entry, row, count) for row in values]
        return global_sum(self.comm, np.reshape(sums, (len(values), count))).T

    def largest_by_body(self, values: Floats) -> Floats:
        """Return the largest absolute value of each row on each body, as (bodies, slots)."""
        sizes = np.zeros((len(values), len(self.repeats)))
        for size, row in zip(sizes, values, strict=True):
            np.maximum.at(size, self.body_of_entry, np.abs(row))
        return global_max(self.comm, sizes).T

    def gram_matrices(self, other: Floats) -> Floats:
        """Return for each body the products of its motions with its rows of `other`."""
        return np.stack([self.sum_by_body(row * other) for row in self.rows], axis=1)

    def combined(self, coefficients: Floats) -> Motions:
        """Return linear combinations, given as (bodies, new slots, old slots)."""
        slots = coefficients.transpose(1, 2, 0)
        rows = [(weights[:, self.body_of_entry] * self.rows).sum(axis=0) for weights in slots]
        return replace(self, rows=np.reshape(rows, (len(slots), len(self.body_of_entry))))

    def present(self) -> np.ndarray:
        """Return a flag for each body and slot that says whether it holds a motion."""
        return self.sum_by_body(np.abs(self.rows)) > 0

    def __iter__(self) -> Iterator[Floats]:
        """Yield each motion as a vector x of its own. Collective."""
        for body, slot in np.argwhere(self.present()):
            yield self.rows[slot] * (self.body_of_entry == body)


def no_motions(comm: Comm, size: int) -> Motions:
    """Return the empty set of motions, for a vector x with so many entries on this rank."""
    return Motions(comm, np.zeros((0, size)), np.zeros(size, int), [np.zeros((0, 3))])


def motions_without_stiffness(
    motions: Motions,
    further: Sequence[Floats],
    stiffness: Callable[[Floats], Floats],
    diagonal: Floats,
) -> Motions:
    """Return the combinations of some motions and further vectors that a stiffness does not resist.

    `diagonal` is that of the stiffness matrix. The result treats all bodies as one, since the
    stiffness may join them.
    """
    comm = motions.comm
    vectors = [*motions, *further]
    if not vectors:
        return motions
    candidates = np.reshape(vectors, (len(vectors), len(diagonal)))
    scales = np.sqrt(global_sum(comm, candidates**2 @ np.abs(diagonal)))
    candidates = candidates / np.where(scales > 0, scales, 1)[:, None]
    images = np.reshape([stiffness(candidate) for candidate in candidates], candidates.shape)
    values, combinations = np.linalg.eigh(global_sum(comm, candidates @ images.T))
    rows = combinations.T[np.abs(values) < _ROUNDING] @ candidates
    repeats = min(motions.repeats, key=len)
    return Motions(comm, rows, np.zeros(len(diagonal), int), [repeats])


class NullSpace:
    """A basis of the motions that cost no energy, orthonormal in a mass matrix.

    `mass` multiplies by that matrix. It is the true one if `has_inertia`. Otherwise it only
    defines which solution of a static problem counts as the one without such a motion.
    """

    def __init__(
        self, motions: Motions, mass: Callable[[Floats], Floats], has_inertia: bool
    ) -> None:
        self.has_inertia = has_inertia
        self._comm = motions.comm
        self._present = motions.present()
        self.dimension = int(self._present.sum())
        self.basis = motions
        self._momenta = motions
        if self.dimension:
            momenta = replace(motions, rows=np.array([mass(row) for row in motions.rows]))
            gram = motions.gram_matrices(momenta.rows)
            empty_slots = ~self._present[:, :, None] * np.eye(len(motions.rows))
            orthonormalising = np.linalg.inv(np.linalg.cholesky(gram + empty_slots))
            self.basis = motions.combined(orthonormalising)
            self._momenta = momenta.combined(orthonormalising)

    @property
    def repeats(self) -> list[Floats]:
        """For each body that can move, the shifts after which it meets itself."""
        moving = self._present.any(axis=1)
        return [shifts for shifts, moves in zip(self.basis.repeats, moving, strict=True) if moves]

    def _expansion(self, vector: Floats, tested_with: Motions, expanded_in: Motions) -> Floats:
        """Return Σ (a·vector) b over the pairs of motions a and b of the two sets."""
        if not self.dimension:
            return np.zeros_like(vector)
        if len(self.basis.repeats) == 1:  # one body needs no sorting of entries, and is quicker
            return global_sum(self._comm, tested_with.rows @ vector) @ expanded_in.rows
        amounts = tested_with.sum_by_body(tested_with.rows * vector)
        return expanded_in.combined(amounts[:, None, :]).rows[0]

    def remove_from(self, x: Floats) -> Floats:
        """Return x less its part in the null space, so that it carries no momentum along that."""
        return x - self._expansion(x, self._momenta, self.basis)

    def acceleration(self, force: Floats) -> Floats:
        """Return the acceleration in the null space that a force causes."""
        return self._expansion(force, self.basis, self.basis)

    def with_inertia_relief(self, force: Floats) -> Floats:
        """Return the force less the inertial force of that acceleration, which balances it."""
        return force - self._expansion(force, self.basis, self._momenta)

    def is_balanced(self, force: Floats) -> bool:
        """Say whether a force does no work on any of the motions, so that an equilibrium exists."""
        if not self.dimension:
            return True
        net = np.abs(self.basis.sum_by_body(self.basis.rows * force))
        amplitudes = self.basis.largest_by_body(self.basis.rows)
        gross = amplitudes * self.basis.sum_by_body(np.abs(force)[None])
        return bool((net <= _IMBALANCE * gross).all())

    @cached_property
    def pins(self) -> Ints:
        """This rank's entries of x such that holding them stops every motion: one for each.

        They are the pivots of Gaussian elimination on the basis.
        """
        remaining = self.basis
        pins = [np.zeros(0, int)]
        for slot in range(len(remaining.rows)):
            pivots = self._pivots(remaining.rows[slot])
            pins.append(pivots)
            at_pivots = np.zeros_like(remaining.rows)
            at_pivots[:, pivots] = remaining.rows[:, pivots] / remaining.rows[slot, pivots]
            multiples = remaining.sum_by_body(at_pivots)[remaining.body_of_entry].T
            remaining = replace(remaining, rows=remaining.rows - multiples * remaining.rows[slot])
        return np.concatenate(pins)

    def _pivots(self, row: Floats) -> Ints:
        """Return this rank's entries at which a body's motion in this row is largest, one each."""
        bodies = self.basis.body_of_entry
        sizes = self.basis.largest_by_body(row[None])[:, 0]
        candidates = np.flatnonzero((np.abs(row) == sizes[bodies]) & (row != 0))
        own_bodies, first = np.unique(bodies[candidates], return_index=True)
        claims = np.full(len(sizes), -1)
        claims[own_bodies] = self._comm.rank
        winners = global_max(self._comm, claims)
        return candidates[first][winners[own_bodies] == self._comm.rank]
