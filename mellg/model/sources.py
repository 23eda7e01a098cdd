"""The case's formulas in space and time, as scaled values at points."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mellg.arrays import Complexes, Floats, Ints
from mellg.case import PrescribedField
from mellg.case.tables.response import HarmonicLoad
from mellg.mesh.distributed.ordering import Ordering
from mellg.mesh.distributed.spaces import Space
from mellg.model.scales import Scales, round_time
from mellg.runtime.parallel import Comm, collective_errors


@dataclass(frozen=True)
class SamplePoints:
    """Places other than the nodes of a space at which to evaluate a formula."""

    comm: Comm
    points: Floats  # in m
    order: Ordering


class Source:
    """A formula of the case, evaluated at this rank's points in scaled units.

    Parameters
    ----------
    unit
        The value in SI of one scaled unit of the formula.
    places
        The points: the owned nodes of a space, or others.
    where
        The indices of the points at which the formula acts, by default all.
    is_force
        False for a value that is imposed, like a displacement, whose jumps no step weighs.
    displacement_scale
        About how far one scaled unit of the formula moves the body across one cell.
    """

    def __init__(
        self,
        formula: PrescribedField,
        unit: float,
        places: Space | SamplePoints,
        scales: Scales,
        where: Ints | None = None,
        *,
        is_force: bool = True,
        displacement_scale: float = 0.0,
    ) -> None:
        self.formula = formula
        self.unit = unit
        self.comm = places.comm
        self.is_force = is_force
        self.displacement_scale = displacement_scale
        self.where = slice(None) if where is None else where
        self.ids = places.order.ids[self.where]
        self.points = places.points[self.where]
        self.on_override: list[Callable[[], None]] = []  # called to clear caches of its values
        self._time_unit = scales.time
        self._override: Floats | None = None

    @property
    def key(self) -> str:
        """The dotted key of the formula in the case."""
        return self.formula.key

    @property
    def varies(self) -> bool:
        """Whether it depends on time."""
        return not self.formula.steady

    def override(self, values: Floats | None) -> None:
        """Put values in SI in the formula's place, except where they are NaN. None ends that."""
        self._override = values
        for notify in self.on_override:
            notify()

    @cached_property
    def _jump_times(self) -> list[float]:
        return sorted(
            {float(f"{edge / self._time_unit:.12g}") for edge in self.formula.switching_times()}
        )

    def jumps_within(self, start: float, stop: float) -> list[float]:
        """Return the scaled times in an interval at which the formula is known to jump."""
        times = self._jump_times
        return times[bisect(times, start) : bisect(times, stop)]

    def __call__(self, t: float) -> Floats:
        """Return a row for each point at a scaled time, or one vector if the formula is uniform."""
        seconds = round_time(t * self._time_unit)
        if self.formula.uniform:
            values = self.formula.at(seconds)
        else:
            with collective_errors(self.comm):
                values = self.formula(self.points, seconds)
        if self._override is not None:
            values = np.where(np.isnan(self._override), values, self._override)
        return values / self.unit


def phasors(drive: HarmonicLoad, points: Floats, wave_vector: Floats) -> Complexes:
    """Return a harmonic drive's amplitude times exp(i phase − ik·x) at some points, all in SI."""
    phases = drive.phase(points) - (points @ wave_vector)[:, None]
    return drive.amplitude(points) * np.exp(1j * phases)


def nodal_phasors(
    drive: HarmonicLoad, space: Space, wave_vector: Floats, nodes: Ints | slice = slice(None)
) -> Complexes:
    """Return `phasors` of a vector at some owned nodes, and zero at the others. Collective."""
    values = np.zeros((space.owned, 3), complex)
    with collective_errors(space.comm):
        values[nodes] = phasors(drive, space.points[nodes], wave_vector)
    return values
