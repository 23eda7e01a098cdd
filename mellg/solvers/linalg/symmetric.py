"""Repeated solves with one symmetric matrix, by whichever method has come to pay.

CG with Jacobi costs nothing to set up. Once what it has spent beyond multigrid or a stored
factorisation would have paid for half of that method's set-up, the solver changes over. Costs are
counted from iterations and sizes, in bytes moved, so the choice never depends on the clock.
"""

from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Floats, Ints
from mellg.runtime.machine import has_mumps, return_memory
from mellg.solvers.linalg.fill import Fill
from mellg.solvers.linalg.krylov import (
    CG,
    FLEXIBLE,
    GMRES,
    MULTIGRID,
    Krylov,
    NotConverged,
    Settings,
    mumps,
    release_petsc_objects,
)
from mellg.solvers.linalg.warm_start import WarmStart

# The methods from weak to strong, and the products with the matrix that an iteration is worth.
_SWEEPS = {"jacobi": 1, "multigrid": 4, "direct": 0}
_IN_CACHE = 1.5e6  # entries of a factor, below which halving its size gains nothing
_HUGE = 1e6  # unknowns on a rank, from which multigrid's set-up must spare the memory


def _cycle(matrix: PETSc.Mat, settings: Settings) -> Callable[[Floats], Floats]:
    from mellg.solvers.linalg.multigrid import Cycle  # SciPy is slow to import

    return Cycle(matrix, settings.name, frugal=matrix.size[0] > _HUGE * matrix.comm.size)


def _saddle_multigrid(matrix: PETSc.Mat, settings: Settings) -> Krylov:
    """GMRES, with multigrid on the two diagonal blocks, each with its own sign."""
    block, signs = matrix.getBlockSize(), matrix.createVecLeft()
    signs.array_w[:] = np.resize([1] * (block - 1) + [-1], signs.local_size)
    definite, other = matrix.copy(), matrix.copy()
    definite.diagonalScale(signs, None)
    other.diagonalScale(None, signs)
    definite.axpy(1.0, other, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    definite.scale(0.5)
    definite.setOption(PETSc.Mat.Option.SPD, True)
    definite.setNearNullSpace(matrix.getNearNullSpace())
    cycle, flip = _cycle(definite, settings), signs.array.copy()
    return Krylov(matrix, GMRES, settings, lambda residual: flip * cycle(residual))


class SymmetricSolver:
    """`method` is "auto", "cg" (with Jacobi, or multigrid where it pays) or "direct".

    `evolving` says that each right side resembles the last few. The start is then so close that
    one pass through a factor in single precision, half the size, meets the tolerance.

    In a `saddle` matrix, the last unknown of each node has a negative definite block.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        settings: Settings,
        fill: Fill,
        method: str = "auto",
        evolving: bool = False,
        saddle: bool = False,
    ) -> None:
        self._matrix, self._settings, self._saddle = matrix, settings, saddle
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC if saddle else PETSc.Mat.Option.SPD, True)
        block = matrix.getBlockSize()
        entries = block**2 * fill.entries
        self._single = entries > _IN_CACHE and (evolving or not fill.fits(2 * block))
        self._sweep = 8 * matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
        self._sweep += 80 * matrix.size[0]
        # Each alternative's cost for one solve, and for its set-up.
        offers = [(50 * self._sweep, 800 * self._sweep, "multigrid")]
        if method == "auto" and fill.fits(block):
            set_up = 5e5 * matrix.size[0] / block + 2 * block**3 * fill.operations
            offers.append((8 * entries + 2 * self._sweep, set_up, "direct"))
        self._offers = [] if settings.fixes_method else sorted(offers)
        comm, size = matrix.comm.tompi4py(), matrix.getLocalSize()[0]
        self._start = WarmStart(comm, size, 6) if evolving else None
        first = min(offers)[2] if saddle else "jacobi"
        self._use("direct" if method == "direct" else first)

    def _use(self, method: str) -> None:
        self.method, matrix, settings = method, self._matrix, self._settings
        self._overspent, self.iterations, self._ready = 0.0, 0, False
        self._exact: Callable[[Floats], Floats] | None = None
        if method == "jacobi":
            self._krylov = Krylov(self._compact, {**CG, "pc_type": "jacobi"}, settings)
        elif method == "multigrid" and self._saddle:
            self._krylov = _saddle_multigrid(matrix, settings)
        elif method == "multigrid" and settings.options:  # which may be meant for PETSc's cycle
            self._krylov = Krylov(matrix, {**CG, **MULTIGRID}, settings)
        elif method == "multigrid":
            self._make_room()
            cycle = _cycle(matrix, settings)
            self._krylov = Krylov(self._compact, CG, settings, cycle)
            if self._offer() is None:
                self._matrix = self._compact
        else:
            from mellg.solvers.linalg.cholesky.factor import factorise  # SciPy is slow to import

            block = matrix.getBlockSize()
            factor = (
                None if settings.options else factorise(matrix, block, self._single, self._saddle)
            )
            if factor is None and not has_mumps():
                self._offers = []
                self._use("multigrid")
            elif factor is None:
                self._krylov = Krylov(matrix, mumps("cholesky"), settings)
            elif self._single:
                self._matrix = self._compact
                self._krylov = Krylov(
                    self._matrix, FLEXIBLE if self._saddle else CG, settings, factor
                )
            else:
                self._exact = factor
        del matrix  # which may have been given up for its compact form
        release_petsc_objects(self._matrix.comm.tompi4py())
        return_memory()
        self._ready = True

    def _make_room(self) -> None:
        for name in ("_krylov", "_compact"):
            vars(self).pop(name, None)
        if self._start:
            self._start.forget()
        release_petsc_objects(self._matrix.comm.tompi4py())

    def _offer(self) -> tuple[float, float, str] | None:
        """The cheapest of the methods that are stronger than the present one."""
        stronger = list(_SWEEPS)[list(_SWEEPS).index(self.method) + 1 :]
        return next((offer for offer in self._offers if offer[2] in stronger), None)

    @cached_property
    def _compact(self) -> PETSc.Mat:
        """The upper triangle in blocks, which is a third of the bytes to multiply by."""
        if self._settings.options:  # they may name a preconditioner that needs the whole
            return self._matrix
        return self._matrix.convert("sbaij", PETSc.Mat())

    def solve(self, b: Floats) -> Floats:
        if not self._ready:  # a stop came during the set-up
            self._use(self.method)
        if offer := self._offer():
            (per_solve, set_up, method), iteration = offer, _SWEEPS[self.method] * self._sweep
            self._overspent = max(0.0, self._overspent + self.iterations * iteration - per_solve)
            # A thin body can keep one solve going for ever.
            if not self._settings.options:
                self._krylov.ksp.setTolerances(max_it=int((per_solve + set_up / 2) / iteration) + 1)
            if self._overspent > set_up / 2:
                self._use(method)
        if self._exact:
            self.iterations = 1
            return self._exact(b)
        try:
            x = self._start.solve(self._krylov.solve, b) if self._start else self._krylov.solve(b)
        except NotConverged:
            if (offer := self._offer()) is None or self._settings.options:
                raise
        else:
            self.iterations = self._krylov.iterations
            return x
        self._use(offer[2])  # outside the handler, whose traceback holds the last solver
        return self.solve(b)


def scalar_solver(matrix: PETSc.Mat, settings: Settings, fill: Fill) -> SymmetricSolver:
    """For a Laplacian that is solved many times: its factor is cheap wherever it fits."""
    return SymmetricSolver(matrix, settings, fill, "direct" if fill.fits(2) else "cg")


def hold_rows(matrix: PETSc.Mat, rows: Ints) -> PETSc.Mat:
    """Cut some owned rows and their columns loose, keeping the diagonal's size."""
    diagonal = matrix.getDiagonal()
    # Only a potential outside every dielectric has none, and in a block it is the negative one.
    diagonal.array[diagonal.array == 0] = 1 if matrix.getBlockSize() == 1 else -1
    first = matrix.getOwnershipRange()[0]
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix.setDiagonal(diagonal)
    matrix.zeroRowsColumns((first + rows).astype(PETSc.IntType))
    matrix.setDiagonal(diagonal)
    return matrix
