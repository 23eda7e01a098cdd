"""Import h5py so that it works beside the HDF5 library that comes with PETSc.

If that library's symbols have been made global, h5py would call it instead of its own HDF5.
RTLD_DEEPBIND prevents that. But it also bypasses a preloaded allocator such as jemalloc, so that
memory is freed by the wrong allocator. The flag is therefore used only where it is needed.
"""

import ctypes
import os
import sys

import numpy as np  # noqa: F401  (loaded first, so that only h5py gets the extra dlopen flag)

from mellg.errors import RunError


def _address_of_malloc(library: str | None) -> int | None:
    """Return the address of a library's `malloc`, or for None of the one that the process uses."""
    return ctypes.cast(ctypes.CDLL(library).malloc, ctypes.c_void_p).value


def _extra_dlopen_flags() -> int:
    """Return RTLD_DEEPBIND if h5py must be shielded from another HDF5 library, and else 0."""
    if "h5py" in sys.modules or not hasattr(os, "RTLD_DEEPBIND"):
        return 0
    another_hdf5_is_global = hasattr(ctypes.CDLL(None), "H5open")
    if not another_hdf5_is_global:
        return 0
    allocator_is_preloaded = _address_of_malloc(None) != _address_of_malloc("libc.so.6")
    if allocator_is_preloaded:
        raise RunError(
            "h5py cannot be loaded after another HDF5 library while an allocator is preloaded.\n"
            "  Import h5py at the top of your script, or unset LD_PRELOAD."
        )
    return os.RTLD_DEEPBIND


_original_flags = sys.getdlopenflags()
sys.setdlopenflags(_original_flags | _extra_dlopen_flags())
try:
    import h5py
finally:
    sys.setdlopenflags(_original_flags)

__all__ = ["h5py"]
