"""Reductions, and error handling that keeps the ranks in step when only some of them fail.

Every reduction here is also a stop point: see `stops`.
"""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import TracebackType

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np
from numpy.typing import ArrayLike

from mellg.arrays import Floats
from mellg.errors import InputError, RunError, Stopped, exit_status
from mellg.runtime import stops

type Comm = MPI.Intracomm

_SCATTER_TAG = 20_471  # an MPI tag that a script's own messages are unlikely to have

# All in seconds.
_ERROR_TIMEOUT = 10.0  # how long a rank that has caught an error waits for the others to catch it
_END_TIMEOUT = 3.0  # the same, for an error that ends the job anyway
_BARRIER_POLL_INTERVAL = 1e-3
_ABORT_DELAY_PER_RANK = 0.5
_MAX_ABORT_DELAY = 5.0
_OUTPUT_FORWARDING_TIME = 0.2  # for the launcher to pass on a message before the job is aborted


def global_sum(comm: Comm, values: ArrayLike) -> Floats:
    """Return the elementwise sum of `values` over the ranks."""
    return _allreduce(comm, values, MPI.SUM)


def global_max(comm: Comm, values: ArrayLike) -> Floats:
    """Return the elementwise maximum of `values` over the ranks."""
    return _allreduce(comm, values, MPI.MAX)


def dot(comm: Comm, a: Floats, b: Floats) -> float:
    """Return the scalar product of two arrays whose rows are distributed over the ranks."""
    return float(global_sum(comm, np.vdot(a, b)))


def stop_point(comm: Comm) -> None:
    """Raise `stops.Interrupted` on all ranks if any is overdue to stop. Collective.

    This is for a long loop that makes none of this module's reductions.
    """
    global_max(comm, ())


def _allreduce(comm: Comm, values: ArrayLike, operation: MPI.Op) -> Floats:
    """Reduce `values` over the ranks, or raise `stops.Interrupted` on all if any is overdue.

    The request to stop travels as one more entry of the same message, so it adds no latency.
    """
    result = np.array(values, dtype=float)
    must_stop = stops.overdue(comm.size)
    if comm.size > 1:
        message = np.empty(result.size + 1)
        message[:-1] = result.ravel()
        message[-1] = must_stop
        comm.Allreduce(MPI.IN_PLACE, message, operation)
        result = message[:-1].reshape(result.shape)
        must_stop = bool(message[-1])
    if must_stop:
        stops.begin_stopping()
        raise stops.Interrupted
    return result


@contextmanager
def collective_errors(comm: Comm) -> Iterator[None]:
    """Raise on every rank an error that the block raises on any rank. Collective.

    This covers `InputError`, `RunError`, `Stopped` and `OSError`. If several ranks fail, the error
    of the lowest is raised. The block itself must not communicate.
    """
    failure: Exception | None = None
    try:
        with stops.allow_local_stop(comm.size):
            yield
    except (InputError, RunError, Stopped, OSError) as error:
        failure = error
    any_failed = global_max(comm, failure is not None)
    if any_failed and comm.size > 1:
        failure = next(error for error in comm.allgather(failure) if error is not None)
    if isinstance(failure, Stopped):
        stops.begin_stopping()
    if failure is not None:
        raise failure


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Call `work` on rank 0, and give every rank its result or its error. Collective."""
    result = None
    with collective_errors(comm):
        if comm.rank == 0:
            result = work()
    if comm.size > 1:
        result = pkl5.Intracomm(comm).bcast(result)  # unlike comm.bcast, it can send over 2 GB
    return result  # type: ignore[return-value]


def scatter_lazily[T](comm: Comm, items: Iterable[T]) -> T:
    """Scatter the items that rank 0 generates, one for each rank, and return this rank's.

    Each item is sent before the next is generated, so rank 0 never holds them all. Collective.
    """
    remaining = iter(items)
    large_comm = pkl5.Intracomm(comm)  # it can send over 2 GB
    with collective_errors(comm):
        own_item = next(remaining) if comm.rank == 0 else None
    for receiver in range(1, comm.size):
        item = None
        with collective_errors(comm):
            if comm.rank == 0:
                item = next(remaining)
        if comm.rank == 0:
            large_comm.send(item, receiver, _SCATTER_TAG)
        elif comm.rank == receiver:
            own_item = large_comm.recv(source=0, tag=_SCATTER_TAG)
    return own_item  # type: ignore[return-value]


def abort_unless_all_failed(comm: Comm, error: BaseException) -> None:
    """Abort the job unless all ranks have caught an error. Call it before they communicate again.

    If only some ranks met the error, the others wait in a call that nothing but an abort can end.
    """
    if comm.size == 1 or _all_ranks_arrive(comm, _ERROR_TIMEOUT):
        return
    text = f"mellg: error: on rank {MPI.COMM_WORLD.rank} but not on all, {error}\n"
    _abort(lambda: print(text, end="", file=sys.stderr, flush=True), exit_status(error))


def end_job(report: Callable[[], None], status: int) -> None:
    """Call `report` on one rank to print a fatal error, and leave no rank waiting.

    If all ranks get here, rank 0 reports and the call returns. If only some do, the lowest of them
    reports, and aborts the job with the exit status `status`.
    """
    if not _all_ranks_arrive(MPI.COMM_WORLD, _END_TIMEOUT):
        _abort(report, status)
    if MPI.COMM_WORLD.rank == 0:
        report()


def abort_on_uncaught_errors() -> None:
    """Make a script's uncaught exception end the job, where the other ranks would wait for ever."""

    def excepthook(
        kind: type[BaseException], error: BaseException, traceback: TracebackType | None
    ) -> None:
        end_job(lambda: sys.__excepthook__(kind, error, traceback), status=1)

    if MPI.COMM_WORLD.size > 1 and sys.excepthook is sys.__excepthook__:
        sys.excepthook = excepthook


def abort_delay() -> float:
    """Return how many seconds this rank waits before it aborts the job.

    The delay grows with the rank, so that only the lowest failing rank gets to print its message.
    """
    return min(_ABORT_DELAY_PER_RANK * MPI.COMM_WORLD.rank, _MAX_ABORT_DELAY)


def _all_ranks_arrive(comm: Comm, timeout: float) -> bool:
    """Return whether all ranks enter a barrier within `timeout` seconds plus the `abort_delay`."""
    barrier = comm.Ibarrier()
    deadline = time.monotonic() + timeout + abort_delay()
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(_BARRIER_POLL_INTERVAL)
    return True


def _abort(report: Callable[[], None], status: int) -> None:
    """Call `report`, and then abort all ranks with this exit status."""
    report()
    time.sleep(_OUTPUT_FORWARDING_TIME)
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())  # hides MPI's own message
    MPI.COMM_WORLD.Abort(status)
