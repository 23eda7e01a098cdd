"""The linear problem for ∂m/∂t: QᵀAQ z = Qᵀb, with A of `forms.problems.tangent_problem`."""

from collections.abc import Sequence

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Floats
from mellg.mesh.spaces import Space
from mellg.solvers.dynamics.problems import CompiledTangent, TangentProblem
from mellg.solvers.dynamics.schemes import Rule
from mellg.solvers.linalg.krylov import (
    FLEXIBLE,
    GMRES,
    Krylov,
    Options,
    Settings,
    ShellMatrix,
    near_null_space,
    release_petsc_objects,
)
from mellg.solvers.linalg.warm_start import WarmStart
from mellg.solvers.operators.state import State

# Each preconditioner, and the iterations above which the next one costs less.
_LADDER = (("ilu0", 12), ("ilu1", 18), ("multigrid", np.inf))
# What it costs, in iterations, to bring each up to date.
_REFRESH = {"ilu0": 15, "ilu1": 20, "multigrid": 40}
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
_SHORT_MEMORY: Options = {**FLEXIBLE, "ksp_gmres_restart": 20}  # ILU is left above 18 iterations
_IN_CACHE = 2000  # nodes on a rank, up to which PETSc's own ILU is as quick
_PATIENCE = 30  # iterations spent above a rung's limit before leaving it
_BLEND_FROM = 6  # iterations, from which blending earlier solutions pays


class TangentSolver:
    """GMRES with a preconditioner that is kept until the iterations it costs would renew it."""

    def __init__(self, problem: TangentProblem, space: Space, settings: Settings) -> None:
        self._comm, self._settings = space.comm, settings
        self._operator, self._size = problem, 2 * space.owned
        self._shell = ShellMatrix(self._comm, self._size, self._operator, block=2)
        nodes = space.index_map.size_global / self._comm.size
        self._large = nodes > _IN_CACHE and not settings.options
        self._krylov: Krylov | None = None
        self._stored: PETSc.Mat | None = None
        self._start: WarmStart | None = None
        self._rung = self.iterations = 0
        self._fewest = self._wasted = self._excess = 0.0

    @property
    def method(self) -> str:
        return _LADDER[self._rung][0]

    def _options(self) -> Options:
        if self.method == "multigrid":
            return {**GMRES, **_MULTIGRID}
        # ASM appends its overlap out of order, which costs ILU a fifth more iterations.
        ilu = {
            "pc_type": "ilu",
            "pc_factor_levels": self._rung,
            "pc_factor_mat_ordering_type": "rcm",
        }
        if self._comm.size == 1:
            return {**GMRES, **ilu}
        return {**GMRES, "pc_type": "asm", **{f"sub_{name}": value for name, value in ilu.items()}}

    def _renewed_without_matrix(self, problem: CompiledTangent) -> Krylov:
        from mellg.solvers.dynamics.schwarz import Schwarz  # SciPy is slow to import

        if self._krylov is None:
            release_petsc_objects(self._comm)
            schwarz = Schwarz(problem, self._rung)
            self._krylov = Krylov(self._shell, _SHORT_MEMORY, self._settings, schwarz)
        assert isinstance(self._krylov.preconditioner, Schwarz)
        self._krylov.preconditioner.renew()
        return self._krylov

    def _renewed(self) -> Krylov:
        self._fewest, self._wasted = np.inf, 0.0
        multigrid = self.method == "multigrid"
        if self._large and isinstance(self._operator, CompiledTangent) and not multigrid:
            return self._renewed_without_matrix(self._operator)
        matrix = self._stored = self._operator.assembled(self._stored)
        if multigrid or self._settings.options:
            matrix = matrix.convert("aij", PETSc.Mat())
        if multigrid:  # the smooth fields are the uniform ones, seen from the frames
            frames = self._operator.space.frames[: self._size // 2]
            matrix.setNearNullSpace(near_null_space(self._comm, frames.reshape(-1, 3).T, 2, keep=2))
        if multigrid or self._krylov is None:
            release_petsc_objects(self._comm)
            self._krylov = Krylov(self._shell, self._options(), self._settings)
        self._krylov.ksp.setOperators(self._shell, matrix)
        return self._krylov

    def _take_stock(self) -> None:
        self._fewest = min(self._fewest, max(self.iterations, 1))
        self._wasted += max(0, self.iterations - self._fewest)
        self._excess = max(0.0, self._excess + self._fewest - _LADDER[self._rung][1])
        if self._start is None and self.iterations >= _BLEND_FROM:
            self._start = WarmStart(self._comm, self._size, 16, complex)
        if self._excess > _PATIENCE and not self._settings.fixes_method:
            self._rung, self._excess, self._krylov = self._rung + 1, 0.0, None

    def solve(self, rule: Rule, history: Sequence[State], m: Floats, force: Floats) -> Floats:
        """v ⟂ m. `force` acts beside those of the known states."""
        space, krylov = self._operator.space, self._krylov
        b = self._operator.pose(rule, history, m, force)
        # A method of the user's may be exact only for the present matrix.
        if krylov is None or self._wasted > _REFRESH[self.method] or self._settings.fixes_method:
            krylov = self._renewed()
        if self._start:
            z = self._start.solve(krylov.solve, space.project(b))
        else:
            z = krylov.solve(space.project(b), space.project(history[0].dm_dt))
        self.iterations = krylov.iterations
        self._take_stock()
        return space.lift(z)
