"""The two problems of a step as the linear solvers see them, by the default, compiled route.

`assembled.py` has the same two classes made from `forms/problems.py` as it stands.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Floats
from mellg.mesh.spaces import Halo
from mellg.runtime.native import bind
from mellg.solvers.dynamics.schemes import Rule, combine
from mellg.solvers.operators.magnet import Magnet
from mellg.solvers.operators.nodal import LOOPS, Rows
from mellg.solvers.operators.solid import Solid
from mellg.solvers.operators.state import State
from mellg.solvers.operators.tangent import TangentSpace

type Imbalance = Callable[[Floats | None], Floats]


class TangentProblem(Protocol):
    """QᵀAQ z = Qᵀb, where the null-space matrix Q holds the tangent frames of `space`."""

    space: TangentSpace

    def pose(self, rule: Rule, history: Sequence[State], m: Floats, force: Floats) -> Floats:
        """Make A and Q those of this step, tangent to m, and return b. It includes `force`."""

    def __call__(self, z: Floats) -> Floats:
        """QᵀAQ z."""

    def assembled(self, into: PETSc.Mat | None = None) -> PETSc.Mat:
        """QᵀAQ, for the preconditioner. `into` is an earlier result."""


class ElasticProblem(Protocol):
    """A change = b, before the supports are imposed."""

    def matrix(self, rate: float) -> PETSc.Mat:
        """A new copy of A."""

    def pose(
        self,
        rule: Rule,
        history: Sequence[State],
        p: Floats,
        velocity: Floats,
        force: Floats,
        t: float,
    ) -> Imbalance:
        """b − A change, as a function of the change or of None. b includes `force`."""


class CompiledTangent:
    """Applies QᵀAQ without forming it."""

    def __init__(self, magnet: Magnet) -> None:
        self.magnet, exchange = magnet, magnet.exchange
        self.space = TangentSpace(magnet.space.comm, exchange)
        self._factors = np.zeros(2)  # of the exchange matrix and of the inertia
        self._z, self._result = Halo(exchange.column_map, 2), np.zeros(2 * exchange.size)
        self._pattern = (exchange.start.astype(PETSc.IntType), exchange.columns)
        held = len(self._z.all)
        self._product = bind(
            LOOPS,
            "tangent_product",
            *(*exchange.rows, held, self.space.frames, self.space.lengths),
            *(magnet.damping, magnet.inertia, magnet.spin, self._factors),
            *(np.zeros((held, 4)), self._z.all, self._result),
        )

    def pose(self, rule: Rule, history: Sequence[State], m: Floats, force: Floats) -> Floats:
        magnet, rate = self.magnet, 1 / rule.inertia_span
        self.space.move_to(m)
        self._factors[:] = rule.implicit, rate
        b = combine(rule.extrapolation, [state.explicit for state in history]) + force
        b -= magnet.exchange.laplace(combine(rule.base, [state.m for state in history]))[0]
        if magnet.inertial:
            b += rate * magnet.inertia[:, None] * combine(rule.base, [s.dm_dt for s in history])
        return b

    def __call__(self, z: Floats) -> Floats:
        self._z.fill(z.reshape(-1, 2))
        self._product()
        return self._result

    def assembled(self, into: PETSc.Mat | None = None) -> PETSc.Mat:
        magnet, exchange = self.magnet, self.magnet.exchange
        if into is None:
            sizes, comm = [(2 * exchange.size, None)] * 2, magnet.space.comm
            into = PETSc.Mat().createBAIJ(sizes, 2, csr=self._pattern, comm=comm)
        weights = (magnet.damping, magnet.inertia, magnet.spin)
        into.setValuesBlockedCSR(*self._pattern, self.blocks(exchange.rows, weights))
        into.assemble()
        return into

    def blocks(self, rows: Rows, weights: Sequence[Floats]) -> Floats:
        """Of QᵀAQ, for rows of the exchange matrix and their damping, inertia and spin."""
        blocks, frames = np.empty(4 * len(rows[2])), (self.space.frames, self.space.lengths)
        bind(LOOPS, "tangent_matrix")(*rows, *frames, *weights, blocks, *self._factors)
        return blocks


class CompiledElastic:
    def __init__(self, solid: Solid) -> None:
        self._solid = solid

    def matrix(self, rate: float) -> PETSc.Mat:
        return self._solid.dynamic_matrix(rate)

    def pose(
        self,
        rule: Rule,
        history: Sequence[State],
        p: Floats,
        velocity: Floats,
        force: Floats,
        t: float,
    ) -> Imbalance:
        solid, u, rate = self._solid, self._solid.joined(history[0].fields), rule.elastic_rate
        if rule.earlier:
            force = force + combine(rule.earlier, [state.internal for state in history])

        def imbalance(change: Floats | None) -> Floats:
            if change is None:
                return solid.force(u, p, t) + force + solid.widened(rate * solid.mass(velocity))
            rest = solid.force(u + change, p, t) + force
            rest[:, :3] += rate * solid.mass(velocity - rate * change[:, :3])
            return rest - rate * solid.damping(change) if solid.damping else rest

        return imbalance
