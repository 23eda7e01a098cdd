"""Check before any work that the installation has what a simulation needs, and free resources."""

import ctypes
import gc

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from mellg.errors import InputError, RunError
from mellg.runtime.native import load_package
from mellg.runtime.parallel import Comm, abort_on_uncaught_errors, collective_errors

_DOLFINX_VERSION = "0.11"
_INSTALL_ADVICE = (
    "Use the wheel that `pip install` chooses, or the conda environment in environment.yml."
)
_SPARE_COMMUNICATORS = 40  # a simulation keeps about ten, and its set-up borrows some more


def prepare(comm: Comm) -> None:
    """Make every rank ready for a new simulation, or raise `RunError` on all. Collective.

    This checks the libraries and compiles the package's C files, so that no rank can later fail by
    itself for want of a compiler.
    """
    abort_on_uncaught_errors()
    PETSc.garbage_cleanup(comm)
    with collective_errors(comm):
        _check_libraries()
        load_package()
    _require_spare_communicators(comm)


def return_memory() -> None:
    """Give freed memory back to the operating system, as is worth doing after a set-up.

    Unless it is asked to, glibc does not return the free blocks that lie between live arrays.
    """
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.malloc_trim(0)


def has_mumps() -> bool:
    """Return whether PETSc was built with the MUMPS direct solver."""
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def require_mumps(purpose: str) -> None:
    """Raise a `RunError` that names `purpose` if PETSc was built without MUMPS."""
    if not has_mumps():
        cause = f"{purpose} needs MUMPS, which this PETSc was built without"
        raise RunError(f"{cause}.\n  {_INSTALL_ADVICE}")


def require_adios2() -> None:
    """Refuse the VTX output format if DOLFINx was built without ADIOS2."""
    if not dolfinx.has_adios2:
        cause = "VTX needs ADIOS2, which this DOLFINx was built without"
        raise InputError("output.format", cause, 'Use "xdmf".')


def _check_libraries() -> None:
    """Raise `RunError` unless DOLFINx has the supported version and PETSc has real doubles."""
    major_and_minor = ".".join(dolfinx.__version__.split(".")[:2])
    if major_and_minor != _DOLFINX_VERSION:
        cause = f"mellg needs DOLFINx {_DOLFINX_VERSION}, and this is {dolfinx.__version__}"
        raise RunError(f"{cause}.\n  {_INSTALL_ADVICE}")
    scalar = np.dtype(PETSc.ScalarType)
    if scalar != np.float64:
        cause = f"mellg needs a PETSc with real numbers in double precision, and this has {scalar}"
        raise RunError(f"{cause}.\n  {_INSTALL_ADVICE}")


def _require_spare_communicators(comm: Comm) -> None:
    """Raise `RunError` if MPI has too few communicators left for another simulation. Collective.

    MPI has a fixed number of them, and DOLFINx aborts when they run out.
    """
    if _has_spare_communicators(comm):
        return
    gc.collect()  # a discarded simulation may be waiting in a reference cycle
    PETSc.garbage_cleanup(comm)
    if not _has_spare_communicators(comm):
        raise RunError(
            "MPI has no communicators left for another simulation: each live one holds some.\n"
            "  Keep their results, such as `row()` or a copy of `m.x.array`, and let them go."
        )


def _has_spare_communicators(comm: Comm) -> bool:
    """Return whether `comm` can be duplicated `_SPARE_COMMUNICATORS` times, by trying it."""
    duplicates = []
    error_handler = comm.Get_errhandler()
    comm.Set_errhandler(MPI.ERRORS_RETURN)
    try:
        for _ in range(_SPARE_COMMUNICATORS):
            duplicates.append(comm.Dup())
    except MPI.Exception:
        return False
    finally:
        for duplicate in duplicates:
            duplicate.Free()
        comm.Set_errhandler(error_handler)
        error_handler.Free()
    return True
