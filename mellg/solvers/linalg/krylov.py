"""PETSc's Krylov solvers on NumPy arrays, with every failure raised as an exception."""

import itertools
import warnings
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Floats
from mellg.errors import RunError
from mellg.runtime.machine import require_mumps
from mellg.runtime.parallel import Comm, abort_unless_all_failed, global_sum, stop_point
from mellg.solvers.linalg.callbacks import PetscError, PythonContext, guarded, saves_exception

type Options = Mapping[str, Any]  # PETSc's options by name, without the leading dash

# Every method measures the true residual, so a tolerance means the same on any number of ranks.
CG: Options = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned"}
GMRES: Options = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 60}
# Flexible GMRES keeps the preconditioned vectors, which saves one pass through the preconditioner.
FGMRES: Options = {**GMRES, "ksp_type": "fgmres"}
MULTIGRID: Options = {"pc_type": "gamg", "pc_use_amat": True, "mg_levels_pc_type": "pbjacobi"}

_SMALL_SYSTEM = 5000  # unknowns, up to which even the longest solve needs no stop point
_LARGE_SYSTEM = 500_000  # unknowns, above which every iteration has a stop point
_ITERATIONS_PER_STOP_POINT = 8  # between those two sizes
_NEGLIGIBLE_EIGENVALUE = 1e-12  # of a Gram matrix, relative to its largest
_REASON_NAMES = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}

_solver_numbers = itertools.count()


def mumps(kind: str) -> Options:
    """Return the options for a direct solve by MUMPS, where `kind` is "lu" or "cholesky"."""
    require_mumps("this direct solve")
    return {
        "ksp_type": "preonly",
        "pc_type": kind,
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 50,  # per cent of extra workspace, for pivoting
    }


class OptionsRefused(RunError):
    """PETSc rejected the options that the user gave under `key`, as `cause` explains."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key = key
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}"


@dataclass(frozen=True)
class Settings:
    """The tolerance and the user's PETSc options for one family of linear solves."""

    name: str  # of the family, for messages such as "the elastic solve did not converge"
    rtol: float  # on the true residual, relative to the right-hand side
    key: str = "solver"  # under which the user gave `options`, for messages
    options: Options = field(default_factory=dict)  # these override the solver's own choices
    warn: Callable[[str], None] = warnings.warn  # reports an option that PETSc did not read
    # Made from `key` and the cause, and raised, if PETSc refuses the options.
    refusal: type[Exception] = OptionsRefused

    @property
    def fixes_method(self) -> bool:
        """Whether the user chose the Krylov method or the preconditioner."""
        return "pc_type" in self.options or "ksp_type" in self.options


class NotConverged(RunError):
    """An iterative solve reached its iteration limit or broke down."""


class Krylov:
    """A PETSc KSP for one matrix, which takes and returns this rank's entries as arrays.

    `method` has the default options, which those in `settings` override. A `preconditioner` is a
    function from a residual to a correction. `iterations` counts those of the latest solve.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        method: Options,
        settings: Settings,
        preconditioner: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self.settings = settings
        self.matrix = matrix
        self.preconditioner = preconditioner
        self.iterations = 0

        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOperators(matrix)
        self.ksp.setOptionsPrefix(f"mellg{next(_solver_numbers)}_")
        # Only the relative tolerance and the iteration limit may end a solve.
        self.ksp.setTolerances(rtol=settings.rtol, atol=1e-300, divtol=1e30, max_it=20000)
        if preconditioner is not None:
            self.ksp.pc.setType("python")
            self.ksp.pc.setPythonContext(PythonContext(preconditioner))
        if matrix.size[0] > _LARGE_SYSTEM:
            self.ksp.setMonitor(_stop_point_monitor, (1,))
        elif matrix.size[0] > _SMALL_SYSTEM:
            self.ksp.setMonitor(_stop_point_monitor, (_ITERATIONS_PER_STOP_POINT,))
        self._register_options({**method, **settings.options})

        self._comm = matrix.comm.tompi4py()
        self._b = np.zeros(matrix.local_size[0])
        self._x = np.zeros(matrix.local_size[0])
        self._vectors = self._wrap_arrays()
        self._options_applied = False
        self._left_unfinished = False

    def solve(self, b: Floats, guess: Floats | None = None) -> Floats:
        """Return x with A x = b, in the shape of b, starting from `guess` or else from zero."""
        stop_point(self._comm)
        if self._left_unfinished:
            self._reset()
        self._b[:] = b.ravel()
        if guess is None:
            self._x[:] = 0
        else:
            self._x[:] = guess.ravel()
        for vector in self._vectors:
            vector.stateIncrease()  # PETSc caches norms, and cannot see that the arrays changed

        self._left_unfinished = True
        try:
            if self._options_applied:
                with guarded(self.settings.name):
                    self.ksp.solve(*self._vectors)
            else:
                self._apply_options_and_solve()
        except (PetscError, self.settings.refusal) as error:
            abort_unless_all_failed(self._comm, error)  # PETSc raises some errors on one rank alone
            raise
        self._left_unfinished = False

        self.iterations = self.ksp.getIterationNumber()
        reason = self.ksp.getConvergedReason()
        if reason <= 0:
            raise self._convergence_error(reason)
        return self._x.reshape(b.shape).copy()

    def _register_options(self, options: Options) -> None:
        """Put options into PETSc's database, under this solver's prefix, for the solver's lifetime.

        They cannot be removed sooner, because nested solvers read them again at every set-up.
        """
        prefix = self.ksp.getOptionsPrefix()
        database = PETSc.Options(prefix)
        for name, value in options.items():
            database[name] = value
        weakref.finalize(self, _remove_options, prefix, list(options))

    def _wrap_arrays(self) -> list[PETSc.Vec]:
        """Return PETSc vectors that share the memory of the right-hand side and the solution."""
        block = self.matrix.getBlockSize()
        return [_wrap_array(array, block, self.matrix.comm) for array in (self._b, self._x)]

    def _reset(self) -> None:
        """Make the KSP usable after a solve that raised, which leaves its vectors locked."""
        operators = self.ksp.getOperators()
        self.ksp.reset()
        self.ksp.setOperators(*operators)
        self._vectors = self._wrap_arrays()

    def _apply_options_and_solve(self) -> None:
        """Do the first solve, and report the user's options that PETSc refuses or never reads.

        Nested solvers read their options only during a solve, so no earlier check is possible.
        """
        settings = self.settings
        try:
            with guarded(settings.name):
                self.ksp.setFromOptions()
                self.ksp.setInitialGuessNonzero(self.ksp.getType() != "preonly")
                self.ksp.solve(*self._vectors)
        except PetscError as error:
            if settings.options and error.solver == settings.name:
                cause = f"PETSc refused these options: {error.cause}"
                raise settings.refusal(settings.key, cause) from None
            raise
        database = PETSc.Options(self.ksp.getOptionsPrefix())
        for option in settings.options:
            if not database.used(database.prefix + option):
                settings.warn(f"{settings.key}.{option} had no effect: PETSc did not read it.")
        self._options_applied = True

    def _convergence_error(self, reason: int) -> NotConverged:
        """Return the error for a KSPConvergedReason that means failure, with a likely remedy."""
        settings = self.settings
        if settings.options:
            fix = f"Check solver.rtol and {settings.key}."
        elif reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT and settings.key != "solver":
            fix = f"Raise solver.rtol, or choose another method with {settings.key}."
        else:
            fix = "Look for very flat cells, and for constants in the wrong unit."
        return NotConverged(
            f"the {settings.name} solve did not converge "
            f"({_REASON_NAMES.get(reason, reason)} after {self.iterations} iterations).\n  {fix}"
        )


def _remove_options(prefix: str, names: list[str]) -> None:
    """Delete one solver's options from PETSc's global database."""
    database = PETSc.Options(prefix)
    for name in names:
        del database[name]


@saves_exception
def _stop_point_monitor(ksp: PETSc.KSP, iteration: int, _residual: float, every: int) -> None:
    """Let a request to stop interrupt a solve, once in `every` iterations."""
    if (iteration + 1) % every == 0:
        stop_point(ksp.comm.tompi4py())


def _wrap_array(array: Floats, block: int, comm: Comm) -> PETSc.Vec:
    """Return a distributed vector whose entries on this rank share the memory of `array`."""
    return PETSc.Vec().createWithArray(array, (len(array), None), block, comm)


def near_null_space(comm: Comm, fields: Floats, block: int, keep: int) -> PETSc.NullSpace:
    """Return an orthonormal basis of low-energy fields, from which multigrid builds its levels.

    Each row of `fields` has this rank's entries of one field, with `block` of them for each node.
    The basis is their `keep` leading singular vectors, or fewer if the fields span fewer.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(global_sum(comm, fields @ fields.T))
    independent = np.count_nonzero(eigenvalues > _NEGLIGIBLE_EIGENVALUE * eigenvalues[-1])
    keep = min(keep, int(independent))
    coefficients = eigenvectors[:, -keep:] / np.sqrt(eigenvalues[-keep:])
    basis = coefficients.T @ fields
    vectors = [_wrap_array(row.copy(), block, comm) for row in basis]
    return PETSc.NullSpace().create(vectors=vectors, comm=comm)


def release_petsc_objects(comm: Comm) -> None:
    """Destroy the PETSc objects that Python no longer refers to. Every rank must call this.

    Destruction is collective, so on several ranks petsc4py defers it until this call.
    """
    PETSc.garbage_cleanup(comm)
