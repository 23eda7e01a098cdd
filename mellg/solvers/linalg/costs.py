"""The cost model by which `SymmetricSolver` chooses its method.

Costs are bytes of memory traffic, estimated from sizes and iteration counts. The choice therefore
never depends on the clock, and a run can be reproduced.
"""

from typing import NamedTuple

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

from mellg.solvers.linalg.fill import Fill

METHODS = ("jacobi", "multigrid", "direct")  # from the weakest to the strongest
# The cost of one preconditioned iteration, in multiples of `cg_iteration_cost`.
RELATIVE_ITERATION_COST = {"jacobi": 1, "multigrid": 4}

_BYTES_PER_ENTRY = 8
_VECTOR_BYTES_PER_ROW = 80  # for the vector updates of one iteration
_MULTIGRID_SOLVE = 50  # iterations of CG with Jacobi that cost as much
_MULTIGRID_SET_UP = 800  # iterations of CG with Jacobi that cost as much
_ANALYSIS_PER_NODE = 5e5  # ordering a factorisation, and its overhead in Python


class MethodCost(NamedTuple):
    """What one of the `METHODS` would cost. These sort by the cost of a solve."""

    per_solve: float
    set_up: float
    method: str


def cg_iteration_cost(matrix: PETSc.Mat) -> float:
    """Return the cost of one iteration of CG with Jacobi, on all ranks together. Collective."""
    entries = matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
    return _BYTES_PER_ENTRY * entries + _VECTOR_BYTES_PER_ROW * matrix.size[0]


def multigrid_cost(cg_iteration: float) -> MethodCost:
    """Return the cost of multigrid, from that of an iteration of CG with Jacobi."""
    per_solve = _MULTIGRID_SOLVE * cg_iteration
    set_up = _MULTIGRID_SET_UP * cg_iteration
    return MethodCost(per_solve, set_up, "multigrid")


def direct_cost(matrix: PETSc.Mat, fill: Fill, cg_iteration: float) -> MethodCost:
    """Return the cost of a Cholesky factorisation whose scalar counterpart has the size `fill`.

    A solve reads the factor twice in single precision, and multiplies by the matrix twice.
    """
    block = matrix.getBlockSize()
    entries = block**2 * fill.entries
    per_solve = _BYTES_PER_ENTRY * entries + 2 * cg_iteration
    analysis = _ANALYSIS_PER_NODE * matrix.size[0] / block
    elimination = 2 * block**3 * fill.operations
    return MethodCost(per_solve, analysis + elimination, "direct")
