"""Repeated solves with one symmetric matrix, by the method that has become the cheapest.

CG with Jacobi costs nothing to set up, so it comes first. The solver changes to multigrid or to a
Cholesky factorisation once the extra iterations have cost half of that method's set-up. The
estimates are in `costs`.
"""

from collections.abc import Callable
from functools import partial

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

from mellg.arrays import Floats, Ints
from mellg.runtime.machine import has_mumps, return_memory
from mellg.solvers.linalg import costs
from mellg.solvers.linalg.fill import Fill
from mellg.solvers.linalg.krylov import (
    CG,
    FGMRES,
    GMRES,
    MULTIGRID,
    Krylov,
    NotConverged,
    Settings,
    mumps,
    release_petsc_objects,
)
from mellg.solvers.linalg.signs import SignPattern
from mellg.solvers.linalg.warm_start import WarmStart

type LinearMap = Callable[[Floats], Floats]

_SINGLE_PRECISION_FROM = 1.5e6  # entries of a factor, up to which single precision is no faster
_LOW_MEMORY_FROM = 1e6  # unknowns on a rank, above which multigrid's set-up must save memory
_TRIM_FROM = 1e6  # bytes of a matrix on a rank, below which a set-up frees too little to return
_WARM_START_DEPTH = 6  # earlier solutions


class SymmetricSolver:
    """Solves with one symmetric matrix, which it takes over. It sets up during the first solve.

    Parameters
    ----------
    matrix
        Assembled, with the unknowns of a node as its block size.
    settings
        The tolerance and the user's options. Options that name a method turn off changes of method.
    fill
        The estimated size of a scalar Cholesky factor on the same nodes.
    method
        "cg" starts with Jacobi and changes to multigrid where that pays. "auto" may also change to
        a factorisation. "direct" factorises at once.
    evolving
        Whether each right-hand side resembles the last few. The initial guess is then so close that
        one pass through a factor in single precision, at half the size, meets the tolerance.
    negative
        The number of trailing unknowns in each node's block whose diagonal block is negative
        definite. With none the matrix is positive definite, and else symmetric quasi-definite.

    Attributes
    ----------
    method
        The method in use: "jacobi", "multigrid" or "direct".
    iterations
        The iterations of the latest solve.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        settings: Settings,
        fill: Fill,
        method: str = "auto",
        evolving: bool = False,
        negative: int = 0,
    ) -> None:
        block = matrix.getBlockSize()
        self._matrix = matrix
        self._comm = matrix.comm.tompi4py()
        self._settings = settings
        self._signs = SignPattern(block, negative)
        if negative:
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        else:
            matrix.setOption(PETSc.Mat.Option.SPD, True)

        exceeds_cache = block**2 * fill.entries > _SINGLE_PRECISION_FROM
        near_memory_limit = not fill.fits(2 * block)  # above a quarter of the limit
        self._single_precision = exceeds_cache and (evolving or near_memory_limit)
        self._warm_start: WarmStart | None = None
        if evolving:
            self._warm_start = WarmStart(self._comm, matrix.local_size[0], _WARM_START_DEPTH)

        self._cg_iteration_cost = costs.cg_iteration_cost(matrix)
        alternatives = [costs.multigrid_cost(self._cg_iteration_cost)]
        if method == "auto" and fill.fits(block):
            alternatives.append(costs.direct_cost(matrix, fill, self._cg_iteration_cost))
        self._alternatives: list[costs.MethodCost] = []
        if not settings.fixes_method:
            self._alternatives = sorted(alternatives)

        if method == "direct":
            self._select("direct")
        elif negative:  # CG needs a definite matrix
            self._select(min(alternatives).method)
        else:
            self._select("jacobi")

    def solve(self, b: Floats) -> Floats:
        """Return x with A x = b, as this rank's entries in the shape of b. Collective."""
        while True:
            self._review_method()
            try:
                return self._solve_by_present_method(b)
            except NotConverged:
                upgrade = self._next_upgrade()
                if upgrade is None or self._settings.options:
                    raise
            self._select(upgrade.method)

    def _select(self, method: str) -> None:
        """Change to a method and drop the last one's solver. The new one is built when needed."""
        self.method = method
        self.iterations = 0
        self._excess_cost = 0.0  # spent on this method beyond what the next upgrade would have cost
        self._solver: Krylov | LinearMap | None = None

    def _next_upgrade(self) -> costs.MethodCost | None:
        """Return the method with the cheapest solves among those stronger than the present one."""
        strength = costs.METHODS.index(self.method)
        for alternative in self._alternatives:
            if costs.METHODS.index(alternative.method) > strength:
                return alternative
        return None

    def _review_method(self) -> None:
        """Count the cost of the latest solve, and upgrade the method if that has come to pay.

        Otherwise limit the iterations of the next solve to what would justify the upgrade by
        itself, since an ill-conditioned matrix can keep a single solve going for ever.
        """
        upgrade = self._next_upgrade()
        if upgrade is None:
            return
        per_iteration = costs.RELATIVE_ITERATION_COST[self.method] * self._cg_iteration_cost
        spent = self.iterations * per_iteration
        self._excess_cost = max(0.0, self._excess_cost + spent - upgrade.per_solve)
        break_even = upgrade.set_up / 2
        if self._excess_cost > break_even:
            self._select(upgrade.method)
        elif not self._settings.options:
            solver = self._present_solver()
            assert isinstance(solver, Krylov)  # the direct method has no upgrade
            limit = int((upgrade.per_solve + break_even) / per_iteration) + 1
            solver.ksp.setTolerances(max_it=limit)

    def _solve_by_present_method(self, b: Floats) -> Floats:
        """Solve without a change of method, and record the iterations."""
        solver = self._present_solver()
        if not isinstance(solver, Krylov):  # an exact factorisation
            self.iterations = 1
            return solver(b)
        solve: LinearMap = solver.solve
        if self._warm_start is not None:
            solve = partial(self._warm_start.solve, solver.solve)
        x = solve(b)
        self.iterations = solver.iterations
        return x

    def _present_solver(self) -> Krylov | LinearMap:
        """Return the solver of the present method, and build it first if there is none."""
        if self._solver is not None:
            return self._solver
        release_petsc_objects(self._comm)  # those of the previous method
        if self.method == "jacobi":
            options = {**CG, "pc_type": "jacobi"}
            self._solver = Krylov(self._matrix_for_products(), options, self._settings)
        elif self.method == "multigrid":
            self._solver = self._build_multigrid()
        else:
            self._solver = self._build_direct()
        release_petsc_objects(self._comm)  # the temporaries of the set-up
        if self._cg_iteration_cost > _TRIM_FROM * self._comm.size:
            return_memory()
        return self._solver

    def _matrix_for_products(self) -> PETSc.Mat:
        """Return the upper triangle in blocks, which has a third of the bytes to multiply by."""
        if self._settings.options:  # they may name a preconditioner that needs the whole matrix
            return self._matrix
        return self._matrix.convert("sbaij", PETSc.Mat())

    def _build_multigrid(self) -> Krylov:
        """Return a Krylov solver with a multigrid preconditioner."""
        settings = self._settings
        if self._signs.negative:
            return _quasi_definite_multigrid(self._matrix, self._signs, settings)
        if settings.options:  # they may be meant for PETSc's own cycle
            return Krylov(self._matrix, {**CG, **MULTIGRID}, settings)
        if self._warm_start is not None:
            self._warm_start.forget()  # to lower the peak of memory
        cycle = _build_cycle(self._matrix, settings)
        compact = self._matrix_for_products()
        if self._next_upgrade() is None:  # nothing will need the whole matrix again
            self._matrix = compact
        return Krylov(compact, CG, settings, cycle)

    def _build_direct(self) -> Krylov | LinearMap:
        """Return an exact factorisation, or a Krylov solver that a factorisation preconditions."""
        from mellg.solvers.linalg.cholesky.factor import factorise  # SciPy is slow to import

        settings = self._settings
        signs = self._signs
        if settings.options:  # they may be meant for MUMPS
            return self._build_fallback()
        factor = factorise(self._matrix, signs.block, self._single_precision, signs.negative)
        if factor is None:
            return self._build_fallback()
        if not self._single_precision:
            return factor
        self._matrix = self._matrix_for_products()
        if signs.negative:
            return Krylov(self._matrix, FGMRES, settings, factor)
        return Krylov(self._matrix, CG, settings, factor)

    def _build_fallback(self) -> Krylov:
        """Return MUMPS in place of the package's factorisation, or multigrid if PETSc lacks it."""
        if has_mumps():
            return Krylov(self._matrix, mumps("cholesky"), self._settings)
        self._alternatives = []
        self._select("multigrid")
        return self._build_multigrid()


def _build_cycle(matrix: PETSc.Mat, settings: Settings) -> LinearMap:
    """Return a multigrid V-cycle for a positive definite matrix."""
    from mellg.solvers.linalg.multigrid import VCycle  # SciPy is slow to import

    return VCycle(
        matrix, settings.name, low_memory=matrix.size[0] > _LOW_MEMORY_FROM * matrix.comm.size
    )


def _quasi_definite_multigrid(matrix: PETSc.Mat, signs: SignPattern, settings: Settings) -> Krylov:
    """Return GMRES for K = [[A, Bᵀ], [B, −C]], preconditioned by multigrid on diag(A, −C).

    With the signs S = diag(I, −I), the cycle runs on the definite (S K + K S) / 2 = diag(A, C).
    """
    diagonal = signs.diagonal(matrix.local_size[0])
    S = matrix.createVecLeft()
    S.array_w[:] = diagonal
    definite = matrix.copy()
    definite.diagonalScale(S, None)
    KS = matrix.copy()
    KS.diagonalScale(None, S)
    definite.axpy(1.0, KS, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    definite.scale(0.5)
    definite.setOption(PETSc.Mat.Option.SPD, True)
    definite.setNearNullSpace(matrix.getNearNullSpace())
    cycle = _build_cycle(definite, settings)
    return Krylov(matrix, GMRES, settings, lambda residual: diagonal * cycle(residual))


def scalar_solver(matrix: PETSc.Mat, settings: Settings, fill: Fill) -> SymmetricSolver:
    """Return a solver for a scalar Laplacian that is solved many times.

    It factorises at once if the factor takes at most a quarter of the limit on memory.
    """
    if fill.fits(2):
        return SymmetricSolver(matrix, settings, fill, "direct")
    return SymmetricSolver(matrix, settings, fill, "cg")


def hold_rows(matrix: PETSc.Mat, rows: Ints, negative: int = 0) -> PETSc.Mat:
    """Zero some rows and their columns except on the diagonal, in place, and return the matrix.

    This imposes homogeneous Dirichlet conditions. `rows` count from this rank's first. A zero
    anywhere on the diagonal becomes −1 for the last `negative` unknowns of a node, and else +1.
    """
    diagonal = matrix.getDiagonal()
    signs = SignPattern(matrix.getBlockSize(), negative).diagonal(diagonal.local_size)
    empty = diagonal.array == 0
    diagonal.array[empty] = signs[empty]
    first_row = matrix.getOwnershipRange()[0]
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix.setDiagonal(diagonal)  # PETSc zeroes only rows that store a diagonal entry
    matrix.zeroRowsColumns((first_row + rows).astype(PETSc.IntType))
    matrix.setDiagonal(diagonal)
    return matrix
