"""Compile and assemble UFL forms through a cache that survives kills and crowds."""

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
from mellg.runtime.parallel import Comm, together

_OPTIONS = {"scalar_type": np.float64}
_entries: dict[str, Path] = {}  # of the cache, by a form's signature


@functools.cache
def _avoid_unreadable_settings() -> None:
    """FFCx and DOLFINx look for settings in the home, and fail if they may not even look."""
    try:
        (Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "ffcx").stat()
    except FileNotFoundError:
        pass
    except OSError:
        os.environ["XDG_CONFIG_HOME"] = str(cache_folder())


@functools.cache
def _toolchain() -> str:
    """All that FFCx's own name for a module depends on, beside the form."""
    settings = ffcx.get_options(dict(_OPTIONS)), jit.get_options({"cache_dir": "", "timeout": 0})
    versions = ffcx.__version__, basix.__version__, ffcx.codegeneration.get_signature()
    python = sysconfig.get_config_vars("SOABI", "CFLAGS")
    return repr(([sorted(options.items()) for options in settings], versions, python))


def _compile(form: ufl.Form, folder: Path) -> None:
    handlers = logging.root.handlers[:]
    try:
        jit.ffcx_jit(MPI.COMM_SELF, form, dict(_OPTIONS), {"cache_dir": folder})
    except Exception as error:
        # The compiler's whole command line says nothing about the cause.
        cause = re.sub(r"\[('[^']*').*\]", r"\1", str(error))
        raise RunError(
            f"a form did not compile: {cause}\n  mellg needs gcc and the Python headers, and room "
            f"in {cache_folder()} (MELLG_CACHE moves it).\n  {NO_COMPILER}"
        ) from error
    finally:
        logging.root.handlers = handlers  # which FFCx keeps if the compiler fails
    for leftover in folder.glob("*.o"):
        leftover.unlink()


def _prepare(form: ufl.Form) -> None:
    if form.signature() not in _entries:
        key = hashlib.sha256((form.signature() + _toolchain()).encode()).hexdigest()
        _entries[form.signature()] = cached(f"form_{key[:24]}", functools.partial(_compile, form))


def compile_form(form: ufl.Form, entity_maps: Sequence[Any] = ()) -> fem.Form:
    """The compiled form. Collective over the form's mesh."""
    comm = form.integrals()[0].ufl_domain().ufl_cargo().comm
    _avoid_unreadable_settings()
    # The others then find it ready, unless they have a cache of their own.
    for my_turn in (comm.rank == 0, comm.rank > 0):
        with together(comm):
            if my_turn:
                _prepare(form)
    return fem.form(
        form,
        form_compiler_options=dict(_OPTIONS),
        jit_options={"cache_dir": _entries[form.signature()]},
        jit_comm=MPI.COMM_SELF,
        entity_maps=list(entity_maps),
    )


def assemble_vector(forms: Sequence[fem.Form]) -> Floats:
    """The sum of linear forms on one space, a row for each owned node."""
    vector = fem.assemble_vector(forms[0])
    for form in forms[1:]:
        fem.assemble_vector(vector.array, form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array.reshape(-1, vector.block_size)[: vector.index_map.size_local].copy()


def assemble_matrix(comm: Comm, forms: Sequence[fem.Form]) -> PETSc.Mat:
    """The sum of bilinear forms on one pair of spaces."""
    matrix, *parts = (petsc.assemble_matrix(form) for form in forms)
    matrix.assemble()
    for part in parts:
        part.assemble()
        matrix.axpy(1.0, part, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        part.destroy()
    if comm.size == 1:
        return matrix
    # PETSc frees parallel objects by communicator, and nobody asks it to on the mesh's own copy.
    sizes, blocks, rows = matrix.sizes, matrix.block_sizes, matrix.getValuesCSR()
    matrix.destroy()
    return PETSc.Mat().createAIJ(sizes, blocks, csr=rows, comm=comm)
