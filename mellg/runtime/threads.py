"""Limit each MPI rank to one thread, whatever a script has imported before mellg."""

import os
import sys

_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def use_one_thread() -> None:
    """Limit OpenMP and BLAS to one thread, except where the environment sets a number for them."""
    if "OMP_NUM_THREADS" in os.environ:
        return
    os.environ["OMP_NUM_THREADS"] = "1"
    if "numpy" not in sys.modules:
        return

    # NumPy's BLAS has read the environment already, so it must be told directly.
    from threadpoolctl import threadpool_limits

    if any(name in os.environ for name in _BLAS_VARIABLES):
        threadpool_limits(1, user_api="openmp")
    else:
        threadpool_limits(1)
