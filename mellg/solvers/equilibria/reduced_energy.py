"""The energy as a function of m alone, with the body always in equilibrium."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from mellg.arrays import Floats
from mellg.runtime.parallel import largest, total
from mellg.solvers.equilibria.lobpcg import lobpcg
from mellg.solvers.linalg.fill import estimate_fill
from mellg.solvers.linalg.krylov import Settings
from mellg.solvers.linalg.symmetric import scalar_solver
from mellg.solvers.operators.hessian import Hessian
from mellg.solvers.operators.magnet import Magnet
from mellg.solvers.operators.newton import StaticsWithTerms
from mellg.solvers.operators.nodal import (
    Product,
    lengths,
    normalised,
    random_directions,
    tangential,
)
from mellg.solvers.operators.state import Fields, State
from mellg.solvers.operators.system import System, squared
from mellg.solvers.operators.tangent import TangentSpace

_SEARCH_STEPS = 400
_SOFTEST = 100  # the largest ratio of the preconditioner's fields along two axes


@dataclass(frozen=True)
class Point:
    state: State
    energy: float
    noise: float  # the rounding error of the energy
    gradient: Floats  # on the sphere
    torque: float  # the largest |m × B_eff| at a node


class ReducedEnergy:
    def __init__(
        self, system: System, magnet: Magnet, statics: StaticsWithTerms | None, near: State
    ) -> None:
        self._system, self._magnet, self._statics = system, magnet, statics
        self.comm, moment = system.comm, magnet.moment.lumped
        # The preconditioner is exchange plus a field of the typical size, or else of the size
        # of the longest spin wave's.
        x = magnet.space.coordinates[: magnet.space.owned]
        x = x - total(self.comm, x.sum(axis=0)) / total(self.comm, len(x))
        slope, spread = total(self.comm, [magnet.exchange.laplace(x)[1], squared(moment, x)])
        shift = system.typical_field(near) / 2 + (slope / spread / 10 if spread else 0.0)
        shifts = self._along_axes(shift, slope, near)
        self._softness = shifts.min() / shifts
        self._smoother = scalar_solver(
            magnet.exchange.petsc(self.comm, diagonal=shifts.min() * moment),
            Settings("preconditioner", 1e-4),
            estimate_fill(magnet.space),
        )

    def _along_axes(self, shift: float, slope: float, near: State) -> Floats:
        """The field that resists a turn of m towards each axis, at most `shift`.

        A film is far softer in its plane than across it. That matters where the cells are so
        large that exchange, whose energy for a unit gradient is `slope`, holds nothing together.
        """
        system, model = self._system, self._system.model
        exchange = slope * (model.scales.length / model.cell_size) ** 2
        moment = total(self.comm, self._magnet.moment.lumped.sum())
        if not model.case.physics.demag or exchange > shift * moment:
            return np.full(3, shift)
        trials = (system.at_rest(near.t, {"m": axis + 0 * near.m}) for axis in np.eye(3))
        applied = lengths(self._magnet.applied(near.t)).sum()
        fields = total(self.comm, [lengths(trial.explicit).sum() + applied for trial in trials])
        return np.clip((fields / 2 + exchange) / moment, shift / _SOFTEST, shift)

    def at(self, m: Floats, near: State) -> Point:
        """The point with m normalised, at the time of `near`."""
        m, system = normalised(m), self._system
        fields: Fields = {**near.fields, "m": m}
        if self._statics:
            fields = self._statics.settle(fields, near.t)
        state = system.at_rest(near.t, fields)
        parts = total(self.comm, [*system.energies(state).values(), -system.sources_work(state)])
        force = system.force_on_m(state)
        gradient = -tangential(m, force)
        torque = system.torque(state, force)
        noise = 1e-11 * np.abs(parts).sum()
        return Point(state, float(parts.sum()), float(noise), gradient, torque)

    def precondition(self, m: Floats, gradient: Floats) -> Floats:
        smoothed = [self._smoother.solve(g) for g in gradient.T]
        return tangential(m, np.column_stack(smoothed) * self._softness)

    @cached_property
    def hessian(self) -> Hessian:
        return Hessian(self._system, self._magnet)

    def curvature(self, state: State) -> tuple[TangentSpace, Callable[[Floats], Floats]]:
        """The tangent space of m, and the product with the Hessian in it. The body follows m."""
        blocks = self.hessian.at(state)
        local = Product(blocks.mm.real, 2)
        coupling = Product(blocks.mu.real, 2) if blocks.mu else None

        def curve(z: Floats) -> Floats:
            result = local(z) + blocks.nonlocal_part(z)
            if coupling and self._statics and (solid := self._system.solid):
                force, joined = coupling.transposed(z, solid.width), solid.joined(state.fields)
                result -= coupling(self._statics.stiffened_response(force, state.m, joined))
            return result

        return blocks.space, curve

    def way_down(self, state: State, flat: float) -> tuple[Floats | None, bool]:
        """A direction in which the energy curves downwards by more than the field `flat`, or None;
        and whether the search came to a verdict.

        The search for the Hessian's lowest eigenvalue is left as soon as its sign is clear.
        """
        comm, weights = self.comm, self._magnet.moment.lumped[:, None]
        space, curve = self.curvature(state)

        def smooth(z: Floats) -> Floats:
            return space.project(self.precondition(state.m, space.lift(z)))

        order = self._magnet.space.order
        noise = self._system.model.domain.share(
            order, lambda data: random_directions(order.size, 0)
        )
        start = smooth(weights * space.project(noise))
        decided = True
        for found in islice(lobpcg(comm, curve, weights, smooth, start[None]), _SEARCH_STEPS):
            value, error, x = float(found.values[0]), found.errors[0], found.vectors[0]
            if value < -flat and error < -value / 2:
                break
            # A small particle on a saddle counts for nothing in the mean error.
            fields = found.residuals / weights, x
            worst, size = largest(comm, [np.abs(a).max(initial=0) for a in fields])
            if error < max(0.01 * value, flat / 2) and worst < max(0.1 * value, flat) * size:
                break
        else:
            decided = value < -flat
        return space.lift(x) if value < -flat else None, decided
