"""Keep the ranks in agreement, above all when something fails on only one of them.

Every reduction here is also a stop point: see `stops`.
"""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np
from numpy.typing import ArrayLike

from mellg.arrays import Floats
from mellg.errors import InputError, RunError, Stopped, exit_status
from mellg.runtime import stops

type Comm = MPI.Intracomm

_STRAGGLERS = 10.0  # seconds that ranks may lie apart in meeting one error
_DEALT = 20_471  # a tag that a script's own messages are unlikely to have


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on every rank what any rank raises. The block must not communicate."""
    failure: Exception | None = None
    try:
        with stops.apart(comm.size):
            yield
    except (InputError, RunError, Stopped, OSError) as error:
        failure = error
    if largest(comm, failure is not None) and comm.size > 1:
        failure = next(error for error in comm.allgather(failure) if error is not None)
    if isinstance(failure, Stopped):
        stops.heed()
    if failure is not None:
        raise failure


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0, and give every rank its result or its error."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    # Unlike a plain broadcast, this one can take more than 2 GB.
    return pkl5.Intracomm(comm).bcast(result) if comm.size > 1 else result  # type: ignore[return-value]


def deal[T](comm: Comm, items: Iterable[T]) -> T:
    """Rank 0 makes an item for each rank in turn, and holds only one at a time beside its own."""
    made, mine, post = iter(items), None, pkl5.Intracomm(comm)
    for rank in range(comm.size):
        with together(comm):
            item = next(made) if comm.rank == 0 else None
        if comm.rank == rank:
            mine = post.recv(source=0, tag=_DEALT) if rank else item
        elif comm.rank == 0:
            post.send(item, rank, _DEALT)
    return mine  # type: ignore[return-value]


def _reduce(comm: Comm, values: ArrayLike, operation: MPI.Op) -> Floats:
    result, stop = np.array(values, dtype=float), stops.overdue(comm.size)
    if comm.size > 1:
        message = np.empty(result.size + 1)
        message[:-1], message[-1] = result.ravel(), stop
        comm.Allreduce(MPI.IN_PLACE, message, operation)
        result, stop = message[:-1].reshape(result.shape), bool(message[-1])
    if stop:
        stops.heed()
        raise stops.Interrupted
    return result


def total(comm: Comm, values: ArrayLike) -> Floats:
    """The elementwise sum over the ranks."""
    return _reduce(comm, values, MPI.SUM)


def largest(comm: Comm, values: ArrayLike) -> Floats:
    """The elementwise maximum over the ranks."""
    return _reduce(comm, values, MPI.MAX)


def stop_point(comm: Comm) -> None:
    """For a long loop that all ranks run, and that reduces nothing through this module."""
    largest(comm, ())


def dot(comm: Comm, a: Floats, b: Floats) -> float:
    """The scalar product of two distributed arrays."""
    return float(total(comm, np.vdot(a, b)))


def turn_to_speak() -> float:
    """Seconds to wait before ending the job, so that the lowest rank that would speaks for all."""
    return min(0.5 * MPI.COMM_WORLD.rank, 5)


def _all_arrive(comm: Comm, seconds: float) -> bool:
    everyone, deadline = comm.Ibarrier(), time.monotonic() + seconds + turn_to_speak()
    while not everyone.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(1e-3)
    return True


def _abort(report: Callable[[], None], status: int) -> None:
    report()
    time.sleep(0.2)  # for the launcher to pass the message on
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())  # MPI adds its own
    MPI.COMM_WORLD.Abort(status)


def require_everyone(comm: Comm, error: BaseException) -> None:
    """Comes first wherever an error is caught and the ranks go on to communicate.

    If only some ranks met the error, the others wait in a call that nothing but an abort can end.
    """
    if comm.size > 1 and not _all_arrive(comm, _STRAGGLERS):
        text = f"mellg: error: on rank {MPI.COMM_WORLD.rank} but not on all, {error}\n"
        _abort(lambda: print(text, end="", file=sys.stderr, flush=True), exit_status(error))


def end_job(report: Callable[[], None], status: int) -> None:
    """Report an error once, whether all ranks met it or only some, and leave no rank waiting."""
    if not _all_arrive(MPI.COMM_WORLD, 3):
        _abort(report, status)
    if MPI.COMM_WORLD.rank == 0:
        report()


def abort_on_uncaught_errors() -> None:
    """Make a script's uncaught exception end the job, where the other ranks would wait for ever."""
    if MPI.COMM_WORLD.size > 1 and sys.excepthook is sys.__excepthook__:
        sys.excepthook = lambda *error: end_job(lambda: sys.__excepthook__(*error), 1)
