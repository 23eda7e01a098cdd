"""What the launcher tells a process before MPI is loaded."""

import os

_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")


def is_first_rank() -> bool:
    """Say whether this process is rank 0, or was not started by an MPI launcher at all."""
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def join_other_ranks() -> None:
    """Under a launcher, start MPI: a rank that failed before that would leave the rest waiting."""
    if any(name in os.environ for name in _RANK_VARIABLES):
        from mpi4py import MPI  # noqa: F401
