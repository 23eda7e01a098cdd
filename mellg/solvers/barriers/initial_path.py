"""A first path between two states.

A search only finds the nearest path, and a body much longer than a wall has many. Starting from
the best of a few reversal mechanisms finds the one with a single wall.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product

import numpy as np

from mellg.arrays import Floats
from mellg.runtime.parallel import global_max
from mellg.solvers.barriers.sphere import OBLIQUE, Metric, geodesic_interpolation
from mellg.solvers.equilibria.reduced_energy import EnergyPoint, ReducedEnergy
from mellg.system.algebra.vectors import lengths, normalised, tangential

type Mechanism = Callable[[float], Floats]
"""From the progress along the path to that of each node, both from 0 to 1."""


def _intermediate_state(a: Floats, b: Floats, side: Floats) -> Floats:
    """Return the m between a and b. The more opposite they are, the more it leans to `side`."""
    distance = lengths(b - a)[:, None]
    chord = (b - a) / np.maximum(distance, 1e-300)
    lean = tangential(chord, np.broadcast_to(side + 1e-6 * OBLIQUE, a.shape))
    return normalised(a + b + (distance / 2) ** 4 * lean)


def _coherent_rotation(nodes: int) -> Mechanism:
    return lambda progress: np.full(nodes, progress)


def _moving_wall(x: Floats, length: float, width: float) -> Mechanism:
    """Return the passage of a wall of this width over nodes at x, from 0 to `length`."""

    def mechanism(progress: float) -> Floats:
        centre = progress * (length + 8 * width) - 4 * width
        return 0.5 + np.arctan(np.tanh((centre - x) / (2 * width))) * 2 / np.pi

    return mechanism


def _mechanisms(energy: ReducedEnergy) -> Iterator[Mechanism]:
    """Yield coherent rotation, then ever narrower walls that travel along the longest side."""
    space = energy.equation.space
    sizes = energy.system.sizes
    yield _coherent_rotation(space.owned)
    points = space.coordinates[: space.owned]
    high = global_max(space.comm, points.max(axis=0, initial=-np.inf))
    low = -global_max(space.comm, -points.min(axis=0, initial=np.inf))
    sides = high - low
    axis = int(np.argmax(sides >= (1 - 1e-9) * sides.max()))
    x = points[:, axis] - low[axis]
    length = float(sides[axis])
    if sizes.periods[axis]:  # there, walls come in pairs
        length /= 2
        x = np.abs(x - length)
    width = length / 4
    while width > sizes.cell / 2:
        yield _moving_wall(x, length, width)
        yield _moving_wall(length - x, length, width)
        width /= 2


def _equidistant_images(
    metric: Metric, waypoints: Sequence[Floats], mechanism: Mechanism, count: int
) -> list[Floats]:
    """Return the inner ones of `count` equally spaced states on the way through three others."""
    start, middle, end = waypoints

    def state_at(progress: float) -> Floats:
        legs = 2 * mechanism(progress)
        first_leg = geodesic_interpolation(start, middle, legs.clip(0, 1))
        return geodesic_interpolation(first_leg, end, (legs - 1).clip(0, 1))

    samples = np.linspace(0, 1, 2 * count)
    gaps = [metric.distance(a, b) for a, b in pairwise(map(state_at, samples))]
    arc_lengths = np.cumsum([0, *gaps])
    wanted = np.linspace(0, arc_lengths[-1], count)[1:-1]
    return [state_at(progress) for progress in np.interp(wanted, arc_lengths, samples)]


def _evaluate_below(
    energy: ReducedEnergy, images: Sequence[Floats], start: EnergyPoint, ceiling: float
) -> list[EnergyPoint] | None:
    """Return the points of these images, or None as soon as one lies above the ceiling."""
    points = {}
    middle_first = sorted(range(len(images)), key=lambda index: abs(2 * index + 1 - len(images)))
    for index in middle_first:
        points[index] = energy.evaluate(images[index], start.state)
        if points[index].energy > ceiling:
            return None
    return [points[index] for index in range(len(images))]


def initial_path(
    energy: ReducedEnergy,
    metric: Metric,
    start: EnergyPoint,
    end: EnergyPoint,
    via: Floats | None,
    count: int,
) -> list[EnergyPoint]:
    """Return `count` images from start to end: of several guesses, that with the lowest top.

    With a state `via`, the only guess is the coherent rotation through it.
    """
    a = start.state.m
    b = end.state.m
    if via is None:
        sides = [np.zeros(3), *np.eye(3), *-np.eye(3)]
        guesses = product(_mechanisms(energy), [_intermediate_state(a, b, side) for side in sides])
    else:
        guesses = product([_coherent_rotation(len(a))], [via])
    best: list[EnergyPoint] = []
    ceiling = np.inf
    for mechanism, middle in guesses:
        images = _equidistant_images(metric, (a, middle, b), mechanism, count)
        if points := _evaluate_below(energy, images, start, ceiling):
            best = points
            top = max(points, key=lambda point: point.energy)
            # Rounding must not choose between mirror images.
            ceiling = top.energy - 1e-4 * abs(top.energy - start.energy) - top.rounding_error
    return [start, *best, end]
