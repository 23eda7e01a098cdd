"""Stop points, which cut short work that was asked to stop by a signal or a wall-time limit.

A request to stop is enforced in three stages:

1. A study that polls for the request between its own steps ends most tidily. It has `PATIENCE`
   seconds to do so.
2. After that, every stop point raises `Interrupted`. The stop points are `check`, and the
   reductions in `parallel`.
3. A long call into compiled code reaches no stop point, and the `watchdog` ends the process.
"""

import time
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf

from mellg.errors import Stopped

PATIENCE = 2.0  # seconds

# The state that is shared with watchdog.c, and its indices. The first four entries are times on the
# monotonic clock, in seconds.
times = array("d", [inf, inf, inf, 0.0, 0.0])
SIGNAL = 0  # when the first signal arrived, or infinity
FATAL_SIGNAL = 1  # the same, of the signals for which the watchdog may end the process
DEADLINE = 2  # when the wall-time limit is reached, or infinity
PROTECTED_UNTIL = 3  # when `undisturbed` ended or `begin_stopping` ran; infinity inside the former
UNSAVED = 4  # the duration of the work that has not been saved yet


class Interrupted(Stopped):
    """Raised at a stop point, which does not know what work it has interrupted."""

    def __str__(self) -> str:
        return "stopped."


@dataclass
class _Scope:
    """The state of the innermost `stoppable` block."""

    ranks: int = 0  # how many ranks run the block; 0 outside any block
    local_stop_allowed: bool = False  # whether one rank may raise without the others
    stopping: bool = False  # whether the request has been acted on


_scope = _Scope()


@contextmanager
def stoppable(ranks: int, deadline: float = inf) -> Iterator[None]:
    """Enable the stop points in this block, which `ranks` ranks run together.

    `deadline` is the wall-time limit on the monotonic clock. An enclosing block's limit also holds.
    """
    global _scope
    outer_scope = _scope
    outer_deadline = times[DEADLINE]
    _scope = _Scope(ranks)
    times[DEADLINE] = min(deadline, outer_deadline)
    try:
        yield
    finally:
        _scope = outer_scope
        times[DEADLINE] = outer_deadline
        times[UNSAVED] = 0.0


@contextmanager
def undisturbed() -> Iterator[None]:
    """Keep stop points and the watchdog from ending this block. Every rank must enter it."""
    nested = times[PROTECTED_UNTIL] == inf
    times[PROTECTED_UNTIL] = inf
    try:
        yield
    finally:
        if not nested:
            times[PROTECTED_UNTIL] = time.monotonic()


@contextmanager
def allow_local_stop(ranks: int) -> Iterator[None]:
    """Let `check` raise on one rank alone, if the caller passes the error on to all the ranks.

    `parallel.collective_errors` does so. `ranks` is the size of its communicator, and this has no
    effect unless that is the number of ranks of the `stoppable` block.
    """
    scope = _scope
    allowed_before = scope.local_stop_allowed
    if ranks == scope.ranks:
        scope.local_stop_allowed = True
    try:
        yield
    finally:
        scope.local_stop_allowed = allowed_before


def signal_arrived() -> bool:
    """Return whether a signal has asked this process to stop."""
    return times[SIGNAL] < inf


def overdue(ranks: int) -> bool:
    """Return whether this rank was asked to stop more than `PATIENCE` seconds ago, and has not.

    `ranks` is the number of ranks that share the stop point. The answer is always no unless they
    are all the ranks of the `stoppable` block, and also inside an `undisturbed` block.
    """
    if ranks != _scope.ranks or _scope.stopping:
        return False
    requested = min(times[SIGNAL], times[DEADLINE])
    return time.monotonic() > requested + PATIENCE and times[PROTECTED_UNTIL] < inf


def begin_stopping() -> None:
    """Record that the work is stopping, so that it can save its state and clean up.

    No further stop point raises, and the watchdog's grace period starts again.
    """
    _scope.stopping = True
    times[PROTECTED_UNTIL] = max(times[PROTECTED_UNTIL], time.monotonic())


def check() -> None:
    """Raise `Interrupted` if this rank is overdue to stop: a stop point without communication.

    On several ranks it acts only inside `parallel.collective_errors`, which tells the other ranks.
    """
    may_raise = _scope.ranks == 1 or _scope.local_stop_allowed
    if may_raise and overdue(_scope.ranks):
        begin_stopping()
        raise Interrupted
