"""Mode tracking: which mode continues which, from run to run or along a path of wave vectors.

Modes are compared by the modal assurance criterion (MAC), |⟨a, b⟩|² for shapes a and b of unit
norm. It is 1 for equal shapes and 0 for orthogonal ones.
"""

from collections.abc import Mapping, Sequence
from itertools import count

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.errors import InputError
from mellg.output.store.stored_run import StoredRun

# Modes with at least this MAC are of one family, whose branches repel and so keep their order.
_RELATED_MAC = 0.1
_UNRELATED_MAC = 0.02  # modes with no more than this are never paired
# Frequencies this close, relatively, may differ by the mesh alone, and their shapes mix.
_DEGENERACY_TOLERANCE = 1e-4
_FREQUENCY_WEIGHT = 0.1  # of the squared relative change of frequency, in the cost of a pair
_TIE_BREAK_WEIGHT = 1e-9  # of the MAC in that cost; it decides between modes of one frequency
_OWN_MAC_WEIGHT = 1e-3  # of a mode's own MAC, beside that of its degenerate subspace
_GRAM_CUTOFF = 1e-6  # relative singular values of a Gram matrix that count as zero

type Shape = Mapping[str, Complexes]  # the amplitudes "m" and "u", each (nodes, 3)


def _material_densities(run: StoredRun, key: str) -> Floats:
    """Return a constant of each material: 0 where it is absent, and 1 where it is no number."""
    densities = []
    for material in run.info["case"]["material"]:
        value = material.get(key)
        if not isinstance(value, int | float):
            value = bool(value)
        densities.append(value)
    return np.array(densities, float)


def node_weights(run: StoredRun) -> dict[str, Floats]:
    """Return the nodal weights of the inner product under which modes are nearly orthogonal.

    Up to a common factor, "m" is each node's lumped magnetic moment and "u" its lumped mass.
    """
    corners = run.points[run.cells]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1])  # times six
    weights = {}
    for field, key in (("m", "Ms"), ("u", "rho")):
        cell_totals = volumes * _material_densities(run, key)[run.materials]
        weights[field] = np.bincount(run.cells.ravel(), cell_totals.repeat(4), len(run.points))
    return weights


def _envelope_factors(
    points: Floats, weights: Mapping[str, Floats], k: Floats
) -> dict[str, Complexes]:
    """Return √w exp(i k·x) at each node that has a weight w, for m and for u.

    This turns a Bloch wave into its weighted periodic envelope, which changes slowly with k.
    """
    return {
        field: np.sqrt(weight) * np.exp(1j * points[: len(weight)] @ k)
        for field, weight in weights.items()
    }


def _unit_vector(
    shape: Shape, magnetic_fraction: float, factors: Mapping[str, Complexes]
) -> Complexes:
    """Return a mode's m and u, times their nodal factors, as one vector of unit norm.

    The squared norm of each part is its fraction of the mode's energy. Nodes beyond the end of
    the factors are left out.
    """
    parts = []
    for field, fraction in (("m", magnetic_fraction), ("u", 1 - magnetic_fraction)):
        factor = factors[field]
        part = (shape[field][: len(factor)] * factor[:, None]).ravel()
        norm = np.linalg.norm(part) or 1
        parts.append(np.sqrt(np.clip(fraction, 0, 1)) * part / norm)
    return np.concatenate(parts)


def mode_shapes(
    run: StoredRun, weights: Mapping[str, Floats], point: int | None = None
) -> Complexes:
    """Return a row of unit norm for each mode of a run, or each at one point of a dispersion.

    The squared modulus of the inner product of two rows is the MAC of their modes, under the
    `weights` from `node_weights`.
    """
    fractions = run.modes_at(point)["magnetic_fraction"]
    factors = _envelope_factors(run.points, weights, run.wave_vector(point))
    vectors = [
        _unit_vector(run.mode(number, point), fraction, factors)
        for number, fraction in enumerate(fractions)
    ]
    return np.array(vectors)


def _pair_modes(before: Floats, after: Floats, mac: Floats) -> list[tuple[int, int]]:
    """Return the pairs (i, j) in which mode j of one set continues mode i of an earlier set.

    `before` and `after` are their frequencies, and `mac` has the shape (before, after). The
    assignment prefers related shapes, and among those the least change of frequency. A mode that
    leaves or enters the computed range has no partner.
    """
    from scipy.optimize import linear_sum_assignment

    frequency_scale = max(before.max(), after.max()) or 1
    changes = (before[:, None] - after) / frequency_scale
    relatedness = np.minimum(mac / _RELATED_MAC, 1)
    cost = _FREQUENCY_WEIGHT * changes**2 - relatedness - _TIE_BREAK_WEIGHT * mac
    pairs = zip(*linear_sum_assignment(cost), strict=True)
    return [(int(i), int(j)) for i, j in pairs if mac[i, j] > _UNRELATED_MAC]


def _mac_between(one: StoredRun, other: StoredRun) -> Floats | None:
    """Return the MAC of each mode of one run with each mode of another.

    It is None if their meshes have different cells, or if the shapes have been deleted.
    """
    try:
        if not np.array_equal(one.cells, other.cells):
            return None
        weights = node_weights(one)
        overlaps = mode_shapes(one, weights) @ mode_shapes(other, weights).conj().T
    except InputError:
        return None
    return np.abs(overlaps) ** 2


def continuations(one: StoredRun, other: StoredRun) -> list[tuple[int, int]]:
    """Return the pairs (i, j) in which mode j of the run `other` continues mode i of `one`.

    If their shapes cannot be compared, the modes are paired in order of frequency.
    """
    before = one.modes["frequency"]
    after = other.modes["frequency"]
    common_count = min(len(before), len(after))
    if common_count == 0:
        return []
    mac = _mac_between(one, other)
    if mac is None:
        return [(number, number) for number in range(common_count)]
    return _pair_modes(before, after, mac)


class BranchTracker:
    """Gives branch numbers to the modes at one point after another of a path of wave vectors.

    `points` are the coordinates of the mesh's nodes, and `weights` come from `node_weights`.
    """

    def __init__(self, points: Floats, weights: Mapping[str, Floats]) -> None:
        self._points = points
        self._weights = weights
        self._unused_numbers = count()
        # The modes at the previous point of the path.
        self._numbers: list[int] = []
        self._frequencies: Floats = np.zeros(0)
        self._vectors: Complexes = np.zeros((0, 0), complex)

    def follow(
        self, k: Floats, rows: Sequence[Mapping[str, float]], modes: Sequence[Shape]
    ) -> list[int]:
        """Move on to the wave vector `k`, and return the branch number of each mode there.

        `rows` give each mode's "frequency" and "magnetic_fraction", and `modes` its shape. A mode
        that continues none at the previous point starts a new branch.
        """
        factors = _envelope_factors(self._points, self._weights, k)
        vectors = np.array(
            [
                _unit_vector(shape, row["magnetic_fraction"], factors)
                for shape, row in zip(modes, rows, strict=True)
            ]
        )
        frequencies = np.array([row["frequency"] for row in rows])
        inherited: dict[int, int] = {}
        if rows and self._numbers:
            inherited, vectors = self._match_to_previous(frequencies, vectors)
        numbers = []
        for mode in range(len(rows)):
            if mode in inherited:
                numbers.append(inherited[mode])
            else:
                numbers.append(next(self._unused_numbers))
        self._numbers = numbers
        self._frequencies = frequencies
        self._vectors = vectors
        return numbers

    def _match_to_previous(
        self, frequencies: Floats, vectors: Complexes
    ) -> tuple[dict[int, int], Complexes]:
        """Return the branch number of each mode that continues one, and the vectors to remember.

        Degenerate modes mix freely, as where two branches cross just at this point. A previous
        mode is therefore compared with its projection onto each degenerate subspace, and that
        projection is remembered in place of the computed vector.
        """
        degenerate = np.isclose(frequencies[:, None], frequencies, _DEGENERACY_TOLERANCE, 0)
        overlaps = vectors.conj() @ self._vectors.T  # (current, previous)
        gram = vectors.conj() @ vectors.T
        projections = []  # for each current mode, coefficients of the shape (subspace, previous)
        subspace_mac = []
        for subspace in degenerate:
            inverse_gram = np.linalg.pinv(gram[np.ix_(subspace, subspace)], _GRAM_CUTOFF)
            coefficients = inverse_gram @ overlaps[subspace]
            projections.append(coefficients)
            subspace_mac.append((overlaps[subspace].conj() * coefficients).sum(axis=0))
        mac = np.real(subspace_mac) + _OWN_MAC_WEIGHT * np.abs(overlaps) ** 2

        inherited = {}
        aligned = vectors.copy()
        for previous, current in _pair_modes(self._frequencies, frequencies, mac.T):
            inherited[current] = self._numbers[previous]
            subspace = degenerate[current]
            if subspace.sum() > 1:
                projection = projections[current][:, previous] @ vectors[subspace]
                aligned[current] = projection / np.linalg.norm(projection)
        return inherited, aligned
