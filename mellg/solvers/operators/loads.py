"""The case's fields as nodal values and nodal forces, at any scaled time."""

from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl

from mellg.arrays import Floats, Ints
from mellg.case import Field
from mellg.mesh.ordering import Ordering
from mellg.mesh.spaces import Space
from mellg.model.mandel import from_voigt
from mellg.model.scales import Scales, tidy
from mellg.runtime.jit import assemble_vector, compile_form
from mellg.runtime.parallel import Comm, together
from mellg.solvers.operators.nodal import Weighted

_BESIDE = 1e-7  # of a step: how far from a jump its two sides are read


@dataclass(frozen=True)
class Sites:
    """Places other than nodes at which to sample a field."""

    comm: Comm
    points: Floats  # in m
    order: Ordering


class Sampled:
    """A field at some of the owned nodes, in multiples of `unit`.

    `is_force` is false for one that is imposed, like a displacement: no step weighs its jumps.
    """

    def __init__(
        self,
        field: Field,
        unit: float,
        nodes: Space | Sites,
        scales: Scales,
        where: Ints | None = None,
        *,
        is_force: bool = True,
    ) -> None:
        self.field, self.unit, self.comm, self.is_force = field, unit, nodes.comm, is_force
        self.where = slice(None) if where is None else where
        self.ids = nodes.order.ids[self.where]
        self.points, self._time = nodes.points[self.where], scales.time
        self.held: Floats | None = None  # in SI: stands in for the field, except where it is NaN

    @cached_property
    def _edges(self) -> list[float]:
        return sorted({float(f"{edge / self._time:.12g}") for edge in self.field.edges()})

    def edges_within(self, start: float, stop: float) -> list[float]:
        """The scaled times at which the field is known to jump."""
        return self._edges[bisect(self._edges, start) : bisect(self._edges, stop)]

    def __call__(self, t: float) -> Floats:
        """A row for each node, or a single vector if the field is uniform."""
        seconds = tidy(t * self._time)
        if self.field.uniform:
            values = self.field.at(seconds)
        else:
            with together(self.comm):
                values = self.field(self.points, seconds)
        if self.held is not None:
            values = np.where(np.isnan(self.held), values, self.held)
        return values / self.unit


type Load = tuple[Sampled, Callable[[Floats], Floats]]


def distributed(values: Sampled, over: Weighted) -> Load:
    """The force (weight f, ψ), exact for the interpolant of f."""
    if values.field.uniform:
        weights = over.lumped[:, None]
        return values, lambda vector: weights * vector
    matrix, spread = over.exact(), over.space.zeros()

    def integrate(rows: Floats) -> Floats:
        spread[values.where] = rows
        return matrix(spread)

    return values, integrate


def stress_force(body: Space) -> Callable[[Floats], Floats]:
    """The force of the traction σn on the whole surface, for a uniform σ in Voigt order."""
    areas = assemble_vector([compile_form(ufl.div(ufl.TestFunction(body.vectors)) * body.dx())])
    return lambda components: areas @ from_voigt(components)


class Loads:
    """A constant force plus some loads. Those that do not change are summed once."""

    def __init__(self, constant: Floats, loads: Sequence[Load]) -> None:
        self._base, self.sources = constant, [values for values, _ in loads]
        self._steady = [load for load in loads if load[0].field.steady]
        self.varying = [load for load in loads if not load[0].field.steady]
        self._constant: Floats | None = self._steady_force()
        self._recent: dict[float, Floats] = {}

    def _steady_force(self) -> Floats:
        return sum((integrate(values(0.0)) for values, integrate in self._steady), self._base)

    def refresh(self) -> None:
        """Read the sources anew at the next use. This itself does not communicate."""
        self._constant, self._recent = None, {}

    def __call__(self, t: float) -> Floats:
        if self._constant is None:
            self._constant = self._steady_force()
        if not self.varying:
            return self._constant
        if t not in self._recent:
            force = sum(
                (integrate(values(t)) for values, integrate in self.varying), self._constant
            )
            # A step, its ledger and its table row ask for the same few times.
            self._recent = dict(list(self._recent.items())[-2:]) | {t: force}
        return self._recent[t]

    def standing_for(self, t: float, start: float, stop: float) -> Floats:
        """The force at t, but with each jump from `start` to `stop` weighed by its true share.

        A step that samples the loads then gives a pulse its exact impulse, wherever it lies.
        """
        force = self(t)
        for values, integrate in self.varying:
            for edge in values.edges_within(start, stop):
                before, after = edge - _BESIDE * (stop - start), edge + _BESIDE * (stop - start)
                jump, share = values(after) - values(before), (stop - edge) / (stop - start)
                if before < t < after:  # rounding decides which side the sample saw
                    force = force + integrate(values(before) - values(t))
                force = force + integrate(jump * (share - (t >= after)))
        return force
