"""The preconditioner of a large tangent problem, which needs no assembled matrix."""

import numpy as np

from mellg.arrays import Floats
from mellg.mesh.spaces import Halo
from mellg.runtime.machine import return_memory
from mellg.solvers.dynamics.problems import CompiledTangent
from mellg.solvers.linalg.incomplete import ComplexILU


class Schwarz:
    """Each rank solves roughly on its nodes and their neighbours, and keeps its own part."""

    def __init__(self, problem: CompiledTangent, levels: int) -> None:
        self._problem, magnet = problem, problem.magnet
        self._rows = magnet.exchange.overlapping(magnet.space.comm)
        weights, self._z = (Halo(magnet.exchange.column_map, width) for width in (3, 2))
        weights.fill(np.column_stack([magnet.damping, magnet.inertia, magnet.spin]))
        self._weights = list(weights.all.T.copy())
        self.factors = ComplexILU(*self._rows[1:3], levels)
        return_memory()

    def renew(self) -> None:
        self.factors.factorise(self._problem.blocks(self._rows, self._weights))

    def __call__(self, residual: Floats) -> Floats:
        self._z.fill(residual.reshape(-1, 2))
        self.factors(self._z.all)
        return self._z.owned
