"""One PETSc linear solver, on plain arrays, that never fails silently."""

import itertools
import re
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Floats
from mellg.errors import InputError, RunError
from mellg.runtime.machine import require_mumps
from mellg.runtime.parallel import Comm, require_everyone, stop_point, total

type Options = Mapping[str, Any]

_serial_numbers = itertools.count()
_raised_in_callbacks: list[BaseException] = []
_OUT_OF_MEMORY = 55  # PETSC_ERR_MEM
_QUICK_SIZE = 5000  # unknowns, up to which even the longest solve needs no stop point
_SLOW_SIZE = 500_000  # and from which each iteration is worth one
_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}

# Every method measures the true residual, so a tolerance means the same on any number of ranks.
CG: Options = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned"}
GMRES: Options = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 60}
# It keeps the preconditioned vectors, and so saves the last pass through the preconditioner.
FLEXIBLE: Options = {**GMRES, "ksp_type": "fgmres"}
MULTIGRID: Options = {"pc_type": "gamg", "pc_use_amat": True, "mg_levels_pc_type": "pbjacobi"}


def mumps(kind: str) -> Options:
    """A stored factorisation, "lu" or "cholesky"."""
    require_mumps("this direct solve")
    return {
        "ksp_type": "preonly",
        "pc_type": kind,
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 50,  # per cent of room for pivoting
    }


@dataclass(frozen=True)
class Settings:
    """What is asked of one family of solves."""

    name: str  # for messages
    rtol: float
    key: str = "solver"  # where the user's options came from
    options: Options = field(default_factory=dict)
    warn: Callable[[str], None] = warnings.warn

    @property
    def fixes_method(self) -> bool:
        return "pc_type" in self.options or "ksp_type" in self.options


class NotConverged(RunError):
    """An iteration ran out or broke down. Whoever knows the remedy adds it."""


class _PetscError(RunError):
    def __init__(self, solver: str, cause: str) -> None:
        super().__init__(solver, cause)
        self.solver, self.cause = solver, cause

    def __str__(self) -> str:
        return f"the {self.solver} solver failed: {self.cause}"


@contextmanager
def guarded(solver: str, eigensolver: PETSc.Object | None = None) -> Iterator[None]:
    """Goes around every call of PETSc or SLEPc that may call back into Python.

    What a callback raised comes out as itself, and the library's own errors as a short RunError.
    An `eigensolver` that stopped half-way cannot be destroyed, so it is then kept for ever.
    """
    _raised_in_callbacks.clear()
    try:
        yield
    except BaseException as raised:
        if eigensolver is not None:
            eigensolver.incRef()
        if _raised_in_callbacks:
            original = _raised_in_callbacks.pop()
            raise original from original.__cause__
        error = raised.__cause__ if isinstance(raised, SystemError) else raised  # from slepc4py
        if not isinstance(error, PETSc.Error):
            raise
        if error.ierr == _OUT_OF_MEMORY:
            raise MemoryError from error
        lines = [re.sub(r"^\[\d+\]", "", line).strip() for line in str(error).splitlines()]
        raise _PetscError(solver, next(filter(None, reversed(lines)))) from error


def _forget(prefix: str, names: list[str]) -> None:
    database = PETSc.Options(prefix)
    for name in names:
        del database[name]


class Krylov:
    """`preconditioner`, if given, is a function from a residual to a correction."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        method: Options,
        settings: Settings,
        preconditioner: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self.settings, self.matrix, self.preconditioner = settings, matrix, preconditioner
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOperators(matrix)
        self.ksp.setOptionsPrefix(f"mellg{next(_serial_numbers)}_")
        self.ksp.setTolerances(rtol=settings.rtol, atol=1e-300, divtol=1e30, max_it=20000)
        if preconditioner is not None:
            self.ksp.pc.setType("python")
            self.ksp.pc.setPythonContext(_Callback(preconditioner))
        if matrix.size[0] > _QUICK_SIZE:
            self.ksp.setMonitor(_allow_a_stop, (1 if matrix.size[0] > _SLOW_SIZE else 8,))
        self._store({**method, **settings.options})
        self._comm, size = matrix.comm.tompi4py(), matrix.getLocalSize()[0]
        self._b, self._x = np.zeros(size), np.zeros(size)
        self._vectors = self._wrapped()
        self._configured, self._abandoned, self.iterations = False, False, 0

    def _store(self, options: Options) -> None:
        """Nested solvers read their options at every set-up, so these live as long as we do."""
        prefix = self.ksp.getOptionsPrefix()
        database = PETSc.Options(prefix)
        for name, value in options.items():
            database[name] = value
        weakref.finalize(self, _forget, prefix, list(options))

    def _wrapped(self) -> list[PETSc.Vec]:
        block, comm = self.matrix.getBlockSize(), self.matrix.comm
        return [
            PETSc.Vec().createWithArray(a, (len(a), None), block, comm) for a in (self._b, self._x)
        ]

    def _recover(self) -> None:
        """A solve that ended in an exception has left its vectors locked."""
        operators = self.ksp.getOperators()
        self.ksp.reset()
        self.ksp.setOperators(*operators)
        self._vectors = self._wrapped()

    def solve(self, b: Floats, guess: Floats | None = None) -> Floats:
        stop_point(self._comm)
        if self._abandoned:
            self._recover()
        self._b[:] = b.ravel()
        self._x[:] = 0 if guess is None else guess.ravel()
        for vector in self._vectors:
            vector.stateIncrease()  # PETSc keeps norms, and cannot see that the arrays changed
        self._abandoned = True
        try:
            self._run()
        except (_PetscError, InputError) as error:  # PETSc raises some errors on one rank alone
            require_everyone(self._comm, error)
            raise
        self._abandoned = False
        self.iterations, reason = self.ksp.getIterationNumber(), self.ksp.getConvergedReason()
        if reason <= 0:
            raise self._not_converged(reason)
        return self._x.reshape(b.shape).copy()

    def _run(self) -> None:
        if not self._configured:
            return self._first_solve()
        with guarded(self.settings.name):
            return self.ksp.solve(*self._vectors)

    def _not_converged(self, reason: int) -> NotConverged:
        settings = self.settings
        fix = "Look for very flat cells, and for constants in the wrong unit."
        if settings.options:
            fix = f"Check solver.rtol and {settings.key}."
        elif reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT and settings.key != "solver":
            fix = f"Raise solver.rtol, or choose another method with {settings.key}."
        return NotConverged(
            f"the {settings.name} solve did not converge "
            f"({_REASONS.get(reason, reason)} after {self.iterations} iterations).\n  {fix}"
        )

    def _first_solve(self) -> None:
        """Nested solvers read their options as late as this, so only now can they be judged."""
        name, given, key = self.settings.name, self.settings.options, self.settings.key
        try:
            with guarded(name):
                self.ksp.setFromOptions()
                self.ksp.setInitialGuessNonzero(self.ksp.getType() != "preonly")
                self.ksp.solve(*self._vectors)
        except _PetscError as error:
            if given and error.solver == name:
                raise InputError(key, f"PETSc refused these options: {error.cause}") from None
            raise
        database = PETSc.Options(self.ksp.getOptionsPrefix())
        for option in given:
            if not database.used(database.prefix + option):
                self.settings.warn(f"{key}.{option} had no effect: PETSc did not read it.")
        self._configured = True


def _reported[**P](callback: Callable[P, None]) -> Callable[P, None]:
    """Keep a callback's exception for `guarded`: PETSc and SLEPc each turn it into another."""

    def call(*arguments: P.args, **keywords: P.kwargs) -> None:
        try:
            callback(*arguments, **keywords)
        except BaseException as error:
            _raised_in_callbacks[:] = [error]
            raise

    return call


@_reported
def _allow_a_stop(ksp: PETSc.KSP, iteration: int, _: float, every: int) -> None:
    if (iteration + 1) % every == 0:
        stop_point(ksp.comm.tompi4py())


class _Callback:
    """A function of arrays in the role of a PETSc matrix or preconditioner.

    The reference is weak. A strong one would end inside `release_petsc_objects`, and PETSc never
    frees the objects that are dropped during that call.
    """

    def __init__(self, function: Callable[[Floats], Floats]) -> None:
        self._function = weakref.proxy(function)

    @_reported
    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._function(x.array_r).ravel()

    apply = mult


class ShellMatrix(PETSc.Mat):
    """A square matrix with `size` rows on this rank, known only by its product."""

    def __init__(
        self, comm: Comm, size: int, function: Callable[[Floats], Floats], block: int = 1
    ) -> None:
        self._function = function
        self.create(comm)
        self.setSizes([(size, None)] * 2, block)
        self.setType("python")
        self.setPythonContext(_Callback(function))
        self.setUp()


def near_null_space(comm: Comm, fields: Floats, block: int, keep: int) -> PETSc.NullSpace:
    """For multigrid: the `keep` main directions among some rows of smooth fields."""
    sizes, mixes = np.linalg.eigh(total(comm, fields @ fields.T))
    keep = min(keep, int(np.count_nonzero(sizes > 1e-12 * sizes[-1])))
    basis = (mixes[:, -keep:] / np.sqrt(sizes[-keep:])).T @ fields
    vectors = [PETSc.Vec().createWithArray(b.copy(), (len(b), None), block, comm) for b in basis]
    return PETSc.NullSpace().create(vectors=vectors, comm=comm)


def release_petsc_objects(comm: Comm) -> None:
    """Destroying is collective, so on several ranks petsc4py leaves it to this call."""
    PETSc.garbage_cleanup(comm)
