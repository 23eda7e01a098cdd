"""Python functions that PETSc calls, and the errors that pass between the two."""

import re
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

from mellg.arrays import Floats
from mellg.errors import RunError
from mellg.runtime.parallel import Comm

_PETSC_ERR_MEM = 55

_raised_in_callbacks: list[BaseException] = []


class PetscError(RunError):
    """An error that PETSc or SLEPc raised inside the named solver, reduced to one line."""

    def __init__(self, solver: str, cause: str) -> None:
        super().__init__(solver, cause)
        self.solver = solver
        self.cause = cause

    def __str__(self) -> str:
        return f"the {self.solver} solver failed: {self.cause}"


@contextmanager
def guarded(solver: str, eigensolver: PETSc.Object | None = None) -> Iterator[None]:
    """Translate the errors of a call of PETSc or SLEPc that may call back into Python.

    An exception from a callback is raised again as itself. An error of the library becomes a
    MemoryError, or a one-line RunError that names the `solver`. An `eigensolver` that stopped
    half-way cannot be destroyed safely, so it is leaked on purpose.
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
        error: BaseException | None = raised
        if isinstance(raised, SystemError):  # slepc4py wraps PETSc's errors in these
            error = raised.__cause__
        if not isinstance(error, PETSc.Error):
            raise
        if error.ierr == _PETSC_ERR_MEM:
            raise MemoryError from error
        raise PetscError(solver, _last_message_line(error)) from error


def _last_message_line(error: PETSc.Error) -> str:
    """Return the line of PETSc's traceback that states the cause, without its "[rank]" prefix."""
    lines = [re.sub(r"^\[\d+\]", "", line).strip() for line in str(error).splitlines()]
    return next(line for line in reversed(lines) if line)


def saves_exception[**P](callback: Callable[P, None]) -> Callable[P, None]:
    """Make a callback save its exception for `guarded`, since PETSc and SLEPc replace it."""

    def call(*arguments: P.args, **keywords: P.kwargs) -> None:
        try:
            callback(*arguments, **keywords)
        except BaseException as error:
            _raised_in_callbacks[:] = [error]
            raise

    return call


class PythonContext:
    """The Python context through which a function of arrays acts as a PETSc Mat or PC.

    The reference to the function is weak. A strong one would end inside `release_petsc_objects`,
    and PETSc never frees the objects that are dropped during that call.
    """

    def __init__(self, function: Callable[[Floats], Floats]) -> None:
        self._function = weakref.proxy(function)

    @saves_exception
    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y = function(x). PETSc calls `mult` for a Mat, and `apply` for a PC."""
        y.array_w[:] = self._function(x.array_r).ravel()

    apply = mult


class ShellMatrix(PETSc.Mat):
    """A square matrix that is known only by `function`, its product with a vector.

    This rank owns `size` rows, which come in blocks of `block` for each node.
    """

    def __init__(
        self, comm: Comm, size: int, function: Callable[[Floats], Floats], block: int = 1
    ) -> None:
        self._function = function  # the context's reference is weak
        self.create(comm)
        self.setSizes([(size, None), (size, None)], block)
        self.setType("python")
        self.setPythonContext(PythonContext(function))
        self.setUp()
