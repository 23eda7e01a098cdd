"""Arithmetic on fields that have a vector at each node, as arrays of shape (nodes, 3)."""

import numpy as np

from mellg.arrays import Complexes, Floats, Ints
from mellg.runtime.parallel import Comm, global_max, global_sum

_ONES = np.ones(3)  # a product sums short rows several times faster than `sum` does


def lengths(field: Floats) -> Floats:
    """Return the length of the vector at each node."""
    return np.sqrt((field * field) @ _ONES)


def longest(comm: Comm, field: Floats) -> float:
    """Return the largest length at a node, over all ranks."""
    return float(global_max(comm, lengths(field).max(initial=0)))


def normalised(field: Floats) -> Floats:
    """Return the field with each vector scaled to unit length."""
    return field / lengths(field)[:, None]


def tangential(m: Floats, field: Floats) -> Floats:
    """Return the field less its part along the unit vectors m."""
    return field - np.einsum("ij,ij->i", m, field)[:, None] * m


def weighted_square(weights: Floats, field: Floats) -> float:
    """Return Σ weight |field|² over this rank's nodes."""
    return sum((weights @ (field * field)).tolist())


def largest_entry(values: Complexes) -> float:
    """Return the largest absolute value in this rank's array, or zero if it is empty."""
    return float(np.abs(values).max(initial=0))


def inner_products(comm: Comm, left: Complexes, right: Complexes) -> Complexes:
    """Return the scalar products between two sets of distributed rows, conjugating the left."""
    local = left.conj() @ right.T
    real, imaginary = global_sum(comm, [local.real, local.imag])
    if np.iscomplexobj(local):
        return real + 1j * imaginary
    return real


def random_directions(count: int, seed: int) -> Floats:
    """Return unit vectors that are uniformly distributed over the sphere."""
    return normalised(np.random.default_rng(seed).standard_normal((count, 3)))


def normal_numbers(ids: Ints, *key: int) -> Floats:
    """Return three standard normal numbers for each id, which depend on it and the key alone.

    They come from SplitMix64, whose n-th number needs none of the others, and from Box and Muller's
    transform. With NumPy's generators, every rank would have to draw the whole mesh's numbers.
    """
    start = np.random.SeedSequence(key).generate_state(1, np.uint64)
    counters = (4 * ids + np.arange(4)[:, None]).astype(np.uint64)
    z = start + counters * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    uniform = ((z ^ z >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53
    radius = np.sqrt(-2 * np.log1p(-uniform[:2]))
    angle = 2 * np.pi * uniform[2:]
    return np.column_stack([*(radius * np.cos(angle)), radius[0] * np.sin(angle[0])])
