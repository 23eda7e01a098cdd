"""A first path between two states.

A search only finds the nearest path, and a body much longer than a wall has many. Starting from
the best of a few mechanisms finds the one with a single wall.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product

import numpy as np

from mellg.arrays import Floats
from mellg.mesh.spaces import Space
from mellg.model.model import Model
from mellg.runtime.parallel import largest
from mellg.solvers.barriers.sphere import OBLIQUE, Metric, turned
from mellg.solvers.equilibria.reduced_energy import Point, ReducedEnergy
from mellg.solvers.operators.nodal import lengths, normalised, tangential

type Schedule = Callable[[float], Floats]  # how far each node has got, from 0 to 1


def _halfway(a: Floats, b: Floats, side: Floats) -> Floats:
    """The state between a and b. The nearer to opposite they are, the more it leans to `side`."""
    across = (b - a) / np.maximum(lengths(b - a), 1e-300)[:, None]
    lean = tangential(across, side + 1e-6 * OBLIQUE + 0 * a)
    return normalised(a + b + (lengths(b - a)[:, None] / 2) ** 4 * lean)


def _coherent(nodes: Space) -> Schedule:
    return lambda s: np.full(nodes.owned, s)


def _wall(x: Floats, length: float, width: float) -> Schedule:
    def schedule(s: float) -> Floats:
        centre = s * (length + 8 * width) - 4 * width
        return 0.5 + np.arctan(np.tanh((centre - x) / (2 * width))) * 2 / np.pi

    return schedule


def _schedules(model: Model, nodes: Space) -> Iterator[Schedule]:
    """Coherent rotation, then ever narrower walls that cross the body's longest side."""
    yield _coherent(nodes)
    points = nodes.points[: nodes.owned]
    high, low = largest(nodes.comm, [(s * points).max(axis=0, initial=-np.inf) for s in (1, -1)])
    axis = int(np.argmax(high + low >= (1 - 1e-9) * (high + low).max()))
    x, length = points[:, axis] + low[axis], high[axis] + low[axis]
    if axis in model.domain.periodic:  # there, walls come in pairs
        x, length = np.abs(x - length / 2), length / 2
    width = length / 4
    while width > model.cell_size / 2:
        yield _wall(x, length, width)
        yield _wall(length - x, length, width)
        width /= 2


def _even(
    metric: Metric, corners: Sequence[Floats], schedule: Schedule, count: int
) -> list[Floats]:
    """The inner ones of `count` equally spaced states, on the way through three corners."""
    start, middle, end = corners

    def at(s: float) -> Floats:
        share = 2 * schedule(s)
        return turned(turned(start, middle, share.clip(0, 1)), end, (share - 1).clip(0, 1))

    places = np.linspace(0, 1, 2 * count)
    way = np.cumsum([0, *(metric.distance(a, b) for a, b in pairwise(map(at, places)))])
    return [at(s) for s in np.interp(np.linspace(0, way[-1], count)[1:-1], way, places)]


def first_path(
    reduced: ReducedEnergy,
    metric: Metric,
    model: Model,
    ends: tuple[Point, Point],
    via: Floats | None,
    count: int,
) -> list[Point]:
    """The one whose highest point is lowest."""
    nodes = model.magnet
    assert nodes
    a, b = (end.state.m for end in ends)
    if via is None:
        sides = [np.zeros(3), *np.eye(3), *-np.eye(3)]
        guesses = product(_schedules(model, nodes), [_halfway(a, b, side) for side in sides])
    else:
        guesses = product([_coherent(nodes)], [via])
    best: dict[int, Point] = {}
    order, ceiling = sorted(range(count - 2), key=lambda i: abs(2 * i - count + 3)), np.inf
    for schedule, middle in guesses:
        states, found = _even(metric, (a, middle, b), schedule, count), {}
        for index in order:
            found[index] = reduced.at(states[index], ends[0].state)
            if found[index].energy > ceiling:
                break
        else:
            best, top = found, max(found.values(), key=lambda point: point.energy)
            # Rounding must not choose between mirror images.
            ceiling = top.energy - 1e-4 * abs(top.energy - ends[0].energy) - top.noise
    return [ends[0], *(best[index] for index in range(count - 2)), ends[1]]
