"""What a simulation needs of this installation, checked on every rank before any work."""

import ctypes
import gc

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from mellg.errors import InputError, RunError
from mellg.runtime.native import load_package
from mellg.runtime.parallel import Comm, abort_on_uncaught_errors, together

_DOLFINX = "0.11"
_INSTALL = "Use the wheel that `pip install` chooses, or the conda environment in environment.yml."
_SPARE_COMMUNICATORS = 40  # a simulation keeps about ten, and its set-up borrows some more


def prepare(comm: Comm) -> None:
    """Collective. After it, no rank can fail alone for want of a compiler."""
    abort_on_uncaught_errors()
    PETSc.garbage_cleanup(comm)
    with together(comm):
        _check_libraries()
        load_package()
    _make_room(comm)


def _check_libraries() -> None:
    if dolfinx.__version__.split(".")[:2] != _DOLFINX.split("."):
        cause = f"mellg needs DOLFINx {_DOLFINX}, and this is {dolfinx.__version__}"
        raise RunError(f"{cause}.\n  {_INSTALL}")
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        cause = f"mellg needs a PETSc with real numbers in double precision, and this has {scalar}"
        raise RunError(f"{cause}.\n  {_INSTALL}")


def return_memory() -> None:
    """After a set-up. glibc keeps what was freed between live arrays, unless it is asked."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def require_mumps(purpose: str) -> None:
    if not has_mumps():
        raise RunError(f"{purpose} needs MUMPS, which this PETSc was built without.\n  {_INSTALL}")


def require_adios2() -> None:
    if not dolfinx.has_adios2:
        cause = "VTX needs ADIOS2, which this DOLFINx was built without"
        raise InputError("output.format", cause, 'Use "xdmf".')


def _has_room(comm: Comm) -> bool:
    copies, handler = [], comm.Get_errhandler()
    comm.Set_errhandler(MPI.ERRORS_RETURN)
    try:
        for _ in range(_SPARE_COMMUNICATORS):
            copies.append(comm.Dup())
    except MPI.Exception:
        return False
    finally:
        for copy in copies:
            copy.Free()
        comm.Set_errhandler(handler)
        handler.Free()
    return True


def _make_room(comm: Comm) -> None:
    """MPI has a fixed number of communicators, and DOLFINx aborts when they run out."""
    if _has_room(comm):
        return
    gc.collect()  # a dropped simulation may wait in a cycle of references
    PETSc.garbage_cleanup(comm)
    if not _has_room(comm):
        raise RunError(
            "MPI has no communicators left for another simulation: each live one holds some.\n"
            "  Keep their results, such as `row()` or a copy of `m.x.array`, and let them go."
        )
