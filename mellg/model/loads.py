"""Nodal forces from the case's formulas, at any scaled time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.model.sources import Source
from mellg.system.algebra.nodal import WeightedProduct
from mellg.system.terms import Load

_BESIDE_JUMP = 1e-7  # as a share of the window: how far from a jump its two sides are read
_CACHED_TIMES = 3  # a step, its ledger and its table row ask for the same few


class Contribution(NamedTuple):
    """A source, and the linear map from its values to a nodal array."""

    source: Source
    to_nodes: Callable[[Floats], Floats]


def distributed_force(source: Source, product: WeightedProduct) -> Contribution:
    """Return the force whose work on ψ is the weighted product of ψ and the nodal source."""
    if source.formula.uniform:
        weights = product.lumped[:, None]
        return Contribution(source, lambda vector: weights * vector)
    matrix = product.consistent
    at_all_nodes = product.space.zeros()

    def integrate(values: Floats) -> Floats:
        at_all_nodes[source.where] = values
        return matrix(at_all_nodes)

    return Contribution(source, integrate)


class SourceSum:
    """The sum of some contributions, of the given shape. The constant ones are summed once."""

    def __init__(self, shape: tuple[int, ...], contributions: Sequence[Contribution]) -> None:
        self.sources = [each.source for each in contributions]
        self._shape = shape
        self._steady = [each for each in contributions if not each.source.varies]
        self._varying = [each for each in contributions if each.source.varies]
        self.varies = bool(self._varying)
        # The sum at the times last asked for, and under None that of the constant contributions.
        self._cache: dict[float | None, Floats] = {}
        for source in self.sources:
            source.on_override.append(self._cache.clear)
        self._steady_part()  # which refuses a formula that is not finite

    def _steady_part(self) -> Floats:
        """Return the sum of the contributions that do not depend on time."""
        if None not in self._cache:
            parts = (each.to_nodes(each.source(0.0)) for each in self._steady)
            self._cache[None] = sum(parts, np.zeros(self._shape))
        return self._cache[None]

    def _sampled_at(self, t: float) -> Floats:
        """Return the sum of all contributions at t, without weighing any jump."""
        if t not in self._cache:
            parts = (each.to_nodes(each.source(t)) for each in self._varying)
            self._cache[t] = sum(parts, self._steady_part())
            times = [time for time in self._cache if time is not None]
            for time in times[:-_CACHED_TIMES]:
                del self._cache[time]
        return self._cache[t]

    def __call__(self, t: float, window: tuple[float, float] | None = None) -> Floats:
        """Return the sum at t. With a window, jumps count as `Load.force` describes."""
        if not self.varies:
            return self._steady_part()
        result = self._sampled_at(t)
        if window is None:
            return result
        start, stop = window
        for source, to_nodes in self._varying:
            for jump_time in source.jumps_within(start, stop):
                before = jump_time - _BESIDE_JUMP * (stop - start)
                after = jump_time + _BESIDE_JUMP * (stop - start)
                if before < t < after:  # rounding decides which side the sample saw
                    result = result + to_nodes(source(before) - source(t))
                true_share = (stop - jump_time) / (stop - start)
                sampled_share = float(t >= after)
                jump = source(after) - source(before)
                result = result + to_nodes(jump * (true_share - sampled_share))
        return result


class SummedLoad(Load):
    """A load whose force is the sum `forces`, which a physics may replace while it relaxes."""

    def __init__(self, name: str, acts_on_m: bool, forces: SourceSum) -> None:
        self.name = name
        self.acts_on_m = acts_on_m
        self.forces = forces

    @property
    def varies(self) -> bool:
        return self.forces.varies

    def force(self, t: float, window: tuple[float, float] | None = None) -> Floats:
        return self.forces(t, window)
