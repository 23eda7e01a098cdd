"""The solver of the tangent problem QᵀAQ z = Qᵀb, whose solution v = Qz approximates ∂m/∂t."""

from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Floats
from mellg.mesh.distributed.spaces import Space
from mellg.solvers.dynamics.problems import CompiledTangentProblem, TangentProblem
from mellg.solvers.dynamics.schemes import Rule
from mellg.solvers.linalg.callbacks import ShellMatrix
from mellg.solvers.linalg.krylov import (
    FGMRES,
    GMRES,
    Krylov,
    Options,
    Settings,
    near_null_space,
    release_petsc_objects,
)
from mellg.solvers.linalg.warm_start import WarmStart
from mellg.system.state import State


class _Preconditioner(NamedTuple):
    name: str
    iteration_limit: float
    """Above so many iterations a solve, the next stronger preconditioner costs less."""
    update_cost: int
    """What it costs, in iterations, to bring this one up to date."""


_PRECONDITIONERS = (
    _Preconditioner("ilu0", 12, 15),
    _Preconditioner("ilu1", 18, 20),
    _Preconditioner("multigrid", np.inf, 40),
)
# The gyration makes the spectrum complex, which Chebyshev smoothing cannot take and ILU can.
_MULTIGRID: Options = {
    "pc_type": "gamg",
    "pc_use_amat": False,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_coarse_eq_limit": 1000,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
}
_SHORT_RESTART: Options = {**FGMRES, "ksp_gmres_restart": 20}  # ILU is left above 18 iterations
_IN_CACHE = 2000  # nodes on a rank, up to which PETSc's own ILU is as quick
_PATIENCE = 30  # iterations spent above a preconditioner's limit before leaving it
_WARM_START_FROM = 6  # iterations, from which combining earlier solutions pays
_WARM_START_DEPTH = 16


class TangentSolver:
    """GMRES with a preconditioner that is kept until its extra iterations would pay for a new one.

    When even an up-to-date preconditioner needs many iterations, the next stronger one takes over.
    """

    def __init__(self, problem: TangentProblem, space: Space, settings: Settings) -> None:
        self.problem = problem
        self.iterations = 0
        self._comm = space.comm
        self._settings = settings
        self._size = 2 * space.owned
        self._shell = ShellMatrix(self._comm, self._size, problem, block=2)
        nodes_per_rank = space.index_map.size_global / self._comm.size
        self._prefers_schwarz = nodes_per_rank > _IN_CACHE and not settings.options
        self._krylov: Krylov | None = None
        self._matrix: PETSc.Mat | None = None
        self._warm_start: WarmStart | None = None
        self._level = 0  # the preconditioner in use, which is also ILU's level of fill
        self._fewest_iterations = 0.0  # since the preconditioner was updated
        self._iterations_lost_to_age = 0.0
        self._iterations_above_limit = 0.0

    @property
    def method(self) -> str:
        """The name of the preconditioner in use."""
        return _PRECONDITIONERS[self._level].name

    def solve(self, rule: Rule, history: Sequence[State], m: Floats, force: Floats) -> Floats:
        """Return v, which is tangent to m. `force` acts beside those of the known states."""
        space = self.problem.tangent_space
        b = self.problem.pose(rule, history, m, force)
        krylov = self._krylov
        outdated = self._iterations_lost_to_age > _PRECONDITIONERS[self._level].update_cost
        # A method of the user's may be exact only for the present matrix.
        if krylov is None or outdated or self._settings.fixes_method:
            krylov = self._update_preconditioner()
        if self._warm_start:
            z = self._warm_start.solve(krylov.solve, space.project(b))
        else:
            z = krylov.solve(space.project(b), space.project(history[0].dm_dt))
        self.iterations = krylov.iterations
        self._adapt_to_iterations()
        return space.lift(z)

    def _adapt_to_iterations(self) -> None:
        """Count the last solve's iterations, and switch on a warm start or a stronger method."""
        self._fewest_iterations = min(self._fewest_iterations, max(self.iterations, 1))
        self._iterations_lost_to_age += max(0, self.iterations - self._fewest_iterations)
        excess = self._fewest_iterations - _PRECONDITIONERS[self._level].iteration_limit
        self._iterations_above_limit = max(0.0, self._iterations_above_limit + excess)
        if self._warm_start is None and self.iterations >= _WARM_START_FROM:
            self._warm_start = WarmStart(self._comm, self._size, _WARM_START_DEPTH, complex)
        if self._iterations_above_limit > _PATIENCE and not self._settings.fixes_method:
            self._level += 1
            self._iterations_above_limit = 0.0
            self._krylov = None

    def _update_preconditioner(self) -> Krylov:
        """Return the Krylov solver with a preconditioner for the problem as it is now posed."""
        self._fewest_iterations = np.inf
        self._iterations_lost_to_age = 0.0
        is_multigrid = self.method == "multigrid"
        is_compiled = isinstance(self.problem, CompiledTangentProblem)
        if self._prefers_schwarz and is_compiled and not is_multigrid:
            return self._update_schwarz()
        self._matrix = self.problem.matrix(self._matrix)
        matrix = self._matrix
        if is_multigrid or self._settings.options:
            matrix = matrix.convert("aij", PETSc.Mat())
        if is_multigrid:  # the smooth fields are the uniform ones, seen from the frames
            frames = self.problem.tangent_space.frames[: self._size // 2]
            matrix.setNearNullSpace(near_null_space(self._comm, frames.reshape(-1, 3).T, 2, keep=2))
        if is_multigrid or self._krylov is None:
            release_petsc_objects(self._comm)
            self._krylov = Krylov(self._shell, self._petsc_options(), self._settings)
        self._krylov.ksp.setOperators(self._shell, matrix)
        return self._krylov

    def _update_schwarz(self) -> Krylov:
        from mellg.solvers.dynamics.schwarz import Schwarz  # SciPy is slow to import

        assert isinstance(self.problem, CompiledTangentProblem)
        if self._krylov is None:
            release_petsc_objects(self._comm)
            schwarz = Schwarz(self.problem, self._level)
            self._krylov = Krylov(self._shell, _SHORT_RESTART, self._settings, schwarz)
        assert isinstance(self._krylov.preconditioner, Schwarz)
        self._krylov.preconditioner.refactorise()
        return self._krylov

    def _petsc_options(self) -> Options:
        """Return the options for GMRES with PETSc's own version of the preconditioner in use."""
        if self.method == "multigrid":
            return {**GMRES, **_MULTIGRID}
        # ASM appends its overlap out of order, which costs ILU a fifth more iterations.
        ilu = {
            "pc_type": "ilu",
            "pc_factor_levels": self._level,
            "pc_factor_mat_ordering_type": "rcm",
        }
        if self._comm.size == 1:
            return {**GMRES, **ilu}
        return {**GMRES, "pc_type": "asm", **{f"sub_{name}": value for name, value in ilu.items()}}
