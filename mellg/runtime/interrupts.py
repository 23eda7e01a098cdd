"""Turn SIGINT, SIGTERM and SIGUSR1 into a request to stop, which the work honours where it can."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import inf
from types import FrameType

from mellg.runtime import stops, watchdog

type _Handler = Callable[[int, FrameType | None], None]

_JOB_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)  # what schedulers send
_ALL_SIGNALS = (signal.SIGINT, *_JOB_SIGNALS)
# `timeout` and some schedulers deliver one signal twice: to the process and to its group. Signals
# within this many seconds count as one.
_DUPLICATE_WINDOW = 0.5

_first_arrival: dict[int, float] = {}  # on the monotonic clock, by signal number


def signalled() -> bool:
    """Return whether this process has received a signal that asks it to stop."""
    return bool(_first_arrival)


@contextmanager
def deferred() -> Iterator[None]:
    """Only record signals during this block, for `signalled` and the stop points to act on."""
    with _handle_signals(_ALL_SIGNALS, _record_signal, owns_process=False):
        yield


@contextmanager
def command(solving: bool = True) -> Iterator[None]:
    """Handle signals for a command of the command line, whose process the watchdog may end.

    If the command is `solving`, signals are recorded as in `deferred`. Otherwise it has nothing to
    save, so SIGTERM and SIGUSR1 raise `stops.Interrupted` at once, and Ctrl-C acts as usual.
    """
    if solving:
        handling = _handle_signals(_ALL_SIGNALS, _record_signal, owns_process=True)
    else:
        handling = _handle_signals(_JOB_SIGNALS, _raise_interrupted, owns_process=True)
    with handling:
        yield


def _record_signal(number: int, _: FrameType | None) -> None:
    """Record when a signal arrived. A second Ctrl-C raises `KeyboardInterrupt` at once."""
    now = time.monotonic()
    stops.times[stops.SIGNAL] = min(stops.times[stops.SIGNAL], now)
    first_arrival = _first_arrival.setdefault(number, now)
    if number == signal.SIGINT and now - first_arrival > _DUPLICATE_WINDOW:
        raise KeyboardInterrupt


def _raise_interrupted(number: int, frame: FrameType | None) -> None:
    """Record a signal, and raise `stops.Interrupted` if it is the first."""
    is_first = not _first_arrival
    _record_signal(number, frame)
    if is_first:
        raise stops.Interrupted


@contextmanager
def _handle_signals(
    numbers: Sequence[int], handler: _Handler, owns_process: bool
) -> Iterator[None]:
    """Install `handler` for some signals, and run the watchdog, for the duration of the block.

    `owns_process` is true on the command line. Inside a user's program, the watchdog acts only on
    a signal that would have killed that program anyway.
    """
    current_handler = signal.getsignal(signal.SIGTERM)
    in_main_thread = threading.current_thread() is threading.main_thread()
    # Only the main thread can install handlers, and an enclosing block may record signals already.
    if not in_main_thread or current_handler is _record_signal:
        with watchdog.watching(enforce_deadline=owns_process):
            yield
        return

    inside_command = current_handler is _raise_interrupted
    previous_handlers = {number: signal.signal(number, handler) for number in numbers}
    try:
        with watchdog.watching(enforce_deadline=owns_process):
            for number, previous in previous_handlers.items():
                fatal = owns_process or inside_command or previous == signal.SIG_DFL
                watchdog.listen_to(number, fatal)
                if fatal and number in _first_arrival:  # it came while the watchdog was starting
                    stops.times[stops.FATAL_SIGNAL] = _first_arrival[number]
            yield
    finally:
        for number, previous in previous_handlers.items():
            # None stands for a handler that was not installed from Python, and cannot be restored.
            signal.signal(number, signal.SIG_DFL if previous is None else previous)
        if not inside_command:
            _forget_signals()


def _forget_signals() -> None:
    _first_arrival.clear()
    stops.times[stops.SIGNAL] = inf
    stops.times[stops.FATAL_SIGNAL] = inf
