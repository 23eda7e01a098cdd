"""Advice on the cell size, from the largest angle of m between neighbouring nodes."""

from math import acos, degrees, inf

import numpy as np

from mellg.arrays import Floats
from mellg.model.scales import exchange_length
from mellg.runtime.log import position, pretty
from mellg.simulation.engine import Engine
from mellg.solvers.operators.magnet import Magnet
from mellg.solvers.operators.nodal import normalised

# In degrees. µMAG 4 passes through 35° unharmed; a vortex with 54° gyrates 11% too slowly.
_AT_REST, _IN_MOTION = 30.0, 45.0
_EVERY = 20  # steps of a run


def largest_angle(magnet: Magnet, m: Floats) -> tuple[float, Floats]:
    """Between the two ends of an edge, in degrees, and one of those ends. Collective."""
    _, start, columns, _ = magnet.exchange.rows
    magnet.exchange.halo.fill(m := normalised(m))
    here = m.repeat(np.diff(start), axis=0)
    cosines = np.einsum("ij,ij->i", here, magnet.exchange.halo.all.take(columns, axis=0))
    worst = inf, [0.0, 0.0, 0.0]
    if len(cosines):
        node = start.searchsorted(cosines.argmin(), side="right") - 1
        worst = float(cosines.min()), magnet.space.points[node].tolist()
    cosine, place = min(magnet.space.comm.allgather(worst))
    return degrees(acos(min(max(cosine, -1.0), 1.0))), np.array(place)


class CellSizeAdvice:
    """Looks at the states that a job records, and speaks at most once.

    A rough start is the user's own choice: it counts only if the job ends before it has healed.
    """

    def __init__(self, engine: Engine, in_motion: bool) -> None:
        self._engine, self._limit = engine, _IN_MOTION if in_motion else _AT_REST
        self._every, self._looked_at = _EVERY * in_motion, -inf
        self._at_start, self._resolved = True, False
        # Thermal noise parts neighbours by more, the finer the cells.
        self._silent = engine.system.magnet is None or (in_motion and engine.stepper.noisy)

    def look(self, last: bool = False) -> None:
        engine, magnet = self._engine, self._engine.system.magnet
        if (
            self._silent
            or not magnet
            or (engine.steps < self._looked_at + self._every and not last)
        ):
            return
        angle, place = largest_angle(magnet, engine.state.m)
        counts = last or (self._resolved if self._every else not self._at_start)
        self._looked_at, self._at_start = engine.steps, False
        self._resolved |= angle <= self._limit
        if angle > self._limit and counts:
            self._silent = True
            engine.log.advise(self._text(angle, place))

    def _text(self, angle: float, place: Floats) -> str:
        engine = self._engine
        length = min(exchange_length(part.material) for part in engine.model.magnetic_parts)
        where = position(place, 3)
        when = f" at t = {pretty(engine.t, 's')}" if self._every else ""
        return (
            f"the cells are too coarse for this state: m turns by {angle:.0f}° from one node to "
            f"the next at {where}{when}. The mesh then pins walls and vortices, and shifts their "
            f"energies and frequencies. Refine it until that angle is below {_AT_REST:.0f}°, which "
            f"for a vortex takes cells of about {pretty(0.4 * length, 'm', 2)}."
        )
