"""Compile and assemble UFL forms.

Compiled forms go into mellg's own cache, which unlike FFCx's survives a killed compilation and many
jobs that start at once.
"""

import functools
import hashlib
import logging
import os
import re
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix
import ffcx
import ffcx.codegeneration
import numpy as np
import ufl
from dolfinx import fem, jit, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from mellg.arrays import Floats
from mellg.errors import RunError
from mellg.runtime.cache import cache_folder, cached
from mellg.runtime.native import NO_COMPILER
from mellg.runtime.parallel import Comm, collective_errors

_FFCX_OPTIONS = {"scalar_type": np.float64}
# A command line as Python prints it, such as ['gcc', '-O2']. The group is the program's name.
_COMMAND_LINE = re.compile(r"\[('[^']*').*\]")

_cache_entries: dict[str, Path] = {}  # by the signature of a form


def compile_form(form: ufl.Form, entity_maps: Sequence[Any] = ()) -> fem.Form:
    """Return the DOLFINx form of a UFL form, compiling it unless it is in the cache.

    `entity_maps` relate any submeshes in the form to its mesh. Collective over that mesh.
    """
    comm = form.integrals()[0].ufl_domain().ufl_cargo().comm
    _avoid_unreadable_settings()
    # Rank 0 goes first. The others then find the form compiled, unless they have their own cache.
    with collective_errors(comm):
        if comm.rank == 0:
            _ensure_compiled(form)
    with collective_errors(comm):
        if comm.rank > 0:
            _ensure_compiled(form)
    return fem.form(
        form,
        form_compiler_options=dict(_FFCX_OPTIONS),
        jit_options={"cache_dir": _cache_entries[form.signature()]},
        jit_comm=MPI.COMM_SELF,
        entity_maps=list(entity_maps),
    )


def assemble_vector(forms: Sequence[fem.Form]) -> Floats:
    """Assemble the sum of linear forms on one space, with a row for each owned node. Collective."""
    vector = fem.assemble_vector(forms[0])
    for form in forms[1:]:
        fem.assemble_vector(vector.array, form)
    vector.scatter_reverse(la.InsertMode.add)
    rows = vector.array.reshape(-1, vector.block_size)
    return rows[: vector.index_map.size_local].copy()


def assemble_matrix(comm: Comm, forms: Sequence[fem.Form]) -> PETSc.Mat:
    """Assemble the sum of bilinear forms on one pair of spaces, as a matrix on `comm`."""
    matrix, *addends = (petsc.assemble_matrix(form) for form in forms)
    matrix.assemble()
    for addend in addends:
        addend.assemble()
        matrix.axpy(1.0, addend, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        addend.destroy()
    if comm.size == 1:
        return matrix
    return _move_to_communicator(matrix, comm)


def _move_to_communicator(matrix: PETSc.Mat, comm: Comm) -> PETSc.Mat:
    """Destroy a matrix, and return a copy of it on `comm`.

    PETSc frees parallel objects only in a garbage collection on their communicator. None ever runs
    on the mesh's private communicator, so a matrix that stayed there would leak.
    """
    sizes = matrix.sizes
    block_sizes = matrix.block_sizes
    csr = matrix.getValuesCSR()
    matrix.destroy()
    return PETSc.Mat().createAIJ(sizes, block_sizes, csr=csr, comm=comm)


@functools.cache
def _avoid_unreadable_settings() -> None:
    """Point FFCx and DOLFINx away from a settings folder that this process may not enter.

    They look for settings in the home directory, and fail if even looking is forbidden.
    """
    settings_folder = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    try:
        (settings_folder / "ffcx").stat()
    except FileNotFoundError:
        pass
    except OSError:
        os.environ["XDG_CONFIG_HOME"] = str(cache_folder())


def _ensure_compiled(form: ufl.Form) -> None:
    """Find a form's cache entry on this rank, compiling the form if there is none."""
    signature = form.signature()
    if signature in _cache_entries:
        return
    digest = hashlib.sha256((signature + _toolchain_signature()).encode()).hexdigest()
    _cache_entries[signature] = cached(f"form_{digest[:24]}", functools.partial(_compile, form))


@functools.cache
def _toolchain_signature() -> str:
    """Return, as text, all the options and versions on which FFCx's name for a module depends."""
    ffcx_options = ffcx.get_options(dict(_FFCX_OPTIONS))
    jit_options = jit.get_options({"cache_dir": "", "timeout": 0})
    options = [sorted(ffcx_options.items()), sorted(jit_options.items())]
    versions = (ffcx.__version__, basix.__version__, ffcx.codegeneration.get_signature())
    python_build = sysconfig.get_config_vars("SOABI", "CFLAGS")
    return repr((options, versions, python_build))


def _compile(form: ufl.Form, folder: Path) -> None:
    """Compile a form with FFCx into `folder`, on this rank alone. Raises `RunError` on failure."""
    log_handlers = logging.root.handlers[:]
    try:
        jit.ffcx_jit(MPI.COMM_SELF, form, dict(_FFCX_OPTIONS), {"cache_dir": folder})
    except Exception as error:
        cause = _COMMAND_LINE.sub(r"\1", str(error))  # the flags say nothing about the cause
        raise RunError(
            f"a form did not compile: {cause}\n  mellg needs gcc and the Python headers, and room "
            f"in {cache_folder()} (MELLG_CACHE moves it).\n  {NO_COMPILER}"
        ) from error
    finally:
        logging.root.handlers = log_handlers  # FFCx does not restore them if the compiler fails
    for object_file in folder.glob("*.o"):
        object_file.unlink()
