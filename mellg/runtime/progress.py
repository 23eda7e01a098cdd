"""Show how far some work has got: as a bar on a terminal, or as plain lines in a log file."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, NamedTuple

type Remark = Callable[[], str]  # called only when the remark is shown, since most are not
type Progress = Callable[[float, Remark], None]  # takes the fraction done, from 0 to 1

# All in seconds.
_REDRAW_INTERVAL = 0.1
_FIRST_LINE_DELAY = 2.0
_MIN_LINE_INTERVAL = 10.0
_MAX_LINE_INTERVAL = 300.0
_MAX_TIME_LEFT = 1e9  # a longer estimate is not shown


class _Sample(NamedTuple):
    elapsed: float  # seconds
    fraction: float


class _TimeEstimator:
    """Estimates the time left from the rate of progress in the later part of the time so far.

    The first steps compile forms and factorise matrices, so they say nothing about the rest.
    """

    def __init__(self) -> None:
        self.start = time.monotonic()
        # A sample is taken whenever the elapsed time has doubled, and the last two are kept.
        self._samples: list[_Sample] = []

    def describe_time_left(self, now: float, fraction: float) -> str:
        """Return a text such as ", 0:01:30 left", or an empty one while there is no estimate."""
        elapsed = now - self.start
        if not self._samples or elapsed > 2 * self._samples[-1].elapsed:
            self._samples.append(_Sample(elapsed, fraction))
            self._samples = self._samples[-2:]

        reference = self._samples[0]
        progress = fraction - reference.fraction
        if progress <= 0:
            return ""
        seconds = (elapsed - reference.elapsed) * max(1 - fraction, 0) / progress
        if seconds < _MAX_TIME_LEFT:
            return f", {timedelta(seconds=round(seconds))} left"
        return ""


class ProgressLines:
    """Prints progress through `say`, at intervals of about a tenth of the elapsed time."""

    def __init__(self, title: str, say: Callable[[str], None]) -> None:
        self._title = title
        self._say = say
        self._estimator = _TimeEstimator()
        self._next_line = self._estimator.start + _FIRST_LINE_DELAY

    def report(self, fraction: float, remark: Remark) -> None:
        """Print a line with the fraction done, the time left and the remark, if one is due."""
        now = time.monotonic()
        if now < self._next_line:
            return
        elapsed = now - self._estimator.start
        self._next_line = now + min(max(_MIN_LINE_INTERVAL, elapsed / 10), _MAX_LINE_INTERVAL)
        time_left = self._estimator.describe_time_left(now, fraction)
        self._say(f"{self._title}: {fraction:4.0%}{time_left}  {remark()}".rstrip())


class ProgressBar:
    """Draws progress on a tqdm bar whose total is 1."""

    def __init__(self, tqdm_bar: Any) -> None:
        self._bar = tqdm_bar
        self._estimator = _TimeEstimator()
        self._next_redraw = 0.0

    def report(self, fraction: float, remark: Remark) -> None:
        """Redraw the bar with the fraction done, the time left and the remark, if that is due."""
        now = time.monotonic()
        if now < self._next_redraw:
            return
        self._next_redraw = now + _REDRAW_INTERVAL
        time_left = self._estimator.describe_time_left(now, fraction)
        self._bar.n = min(max(fraction, 0.0), 1.0)
        self._bar.unit = f"{time_left}  {remark()}".rstrip()  # the layout shows this field last
        self._bar.refresh()

    def clear(self) -> None:
        """Erase the bar until its next redraw, to make room for a message."""
        self._bar.clear()


@contextmanager
def progress_bar(title: str) -> Iterator[ProgressBar]:
    """Yield a progress bar on standard error, which disappears at the end of the block."""
    from tqdm import tqdm  # slow to import, and needed only on a terminal

    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{unit}"
    with tqdm(
        total=1.0, desc=title, unit="", bar_format=layout, leave=False, dynamic_ncols=True
    ) as tqdm_bar:
        yield ProgressBar(tqdm_bar)
