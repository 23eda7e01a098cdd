"""The preconditioner of a large tangent problem, which needs no assembled matrix."""

import numpy as np

from mellg.arrays import Floats
from mellg.mesh.distributed.spaces import Halo
from mellg.runtime.machine import return_memory
from mellg.solvers.dynamics.problems import CompiledTangentProblem
from mellg.solvers.linalg.incomplete import ComplexILU


class Schwarz:
    """Restricted additive Schwarz with one layer of overlap, and ILU(`levels`) on each rank."""

    def __init__(self, problem: CompiledTangentProblem, levels: int) -> None:
        self._problem = problem
        laplacian = problem.equation.laplacian
        self._rows = laplacian.overlapping_rows(problem.equation.space.comm)
        self._z = Halo(laplacian.column_map, 2)
        weights = Halo(laplacian.column_map, 3)
        weights.fill(np.column_stack(problem.nodal_weights))
        self._nodal_weights = list(weights.all.T.copy())
        self.factors = ComplexILU(self._rows.starts, self._rows.columns, levels)
        return_memory()

    def refactorise(self) -> None:
        """Bring the incomplete factors up to date with the problem as it is now posed."""
        self.factors.factorise(self._problem.blocks(self._rows, self._nodal_weights))

    def __call__(self, residual: Floats) -> Floats:
        """Return the correction for a residual. It lasts until the next call."""
        self._z.fill(residual.reshape(-1, 2))
        self.factors(self._z.all)
        return self._z.owned
