"""One voice for the whole job: notes, warnings and progress, on rank 0 only."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TextIO

from mellg.runtime import stops
from mellg.runtime.progress import Progress, Remark, bar, lines


@dataclass
class Log:
    """Quiet drops notes and progress. Warnings are always printed, and kept for run.json."""

    speaks: bool = True
    quiet: bool = False
    prefix: str = ""
    warnings: list[str] = field(default_factory=list)
    advice: list[str] | None = None  # collects advice, for whoever will sum it up
    _wipe_bar: Callable[[], None] | None = field(default=None, init=False, repr=False)

    def _write(self, text: str, stream: TextIO) -> None:
        """In one piece, so that the lines of several ranks do not mix."""
        with suppress(OSError):  # a closed pipe or a full log is no reason to end a run
            if self._wipe_bar:
                self._wipe_bar()
            stream.write(f"{self.prefix}{text}\n")
            stream.flush()

    def say(self, text: str) -> None:
        if self.speaks and not self.quiet:
            self._write(text, sys.stdout)

    def warn(self, text: str) -> None:
        if text in self.warnings:
            return
        self.warnings.append(text)
        if self.speaks:
            self._write(f"warning: {text}", sys.stderr)

    def advise(self, text: str) -> None:
        """A warning that every point of a sweep would repeat."""
        if self.advice is None:
            self.warn(text)
        else:
            self.warnings.append(text)
            self.advice.append(self.prefix + text)

    @contextmanager
    def progress(self, title: str) -> Iterator[Progress]:
        """Yields a function of the fraction done and a remark: a bar on a terminal, else lines.

        Each report is a stop point.
        """
        with self._shown(title) as show:

            def report(fraction: float, remark: Remark) -> None:
                stops.check()
                show(fraction, remark)

            yield report

    @contextmanager
    def _shown(self, title: str) -> Iterator[Progress]:
        if self.quiet or not self.speaks:
            yield lambda fraction, remark: None
        elif sys.stderr.isatty():
            with bar(self.prefix + title) as (report, self._wipe_bar):
                try:
                    yield report
                finally:
                    self._wipe_bar = None
        else:
            yield lines(title, self.say)


_PREFIXES = {-18: "a", -15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}


def prefix_for(size: float) -> tuple[float, str]:
    """The power of 1000, and its SI prefix, in which to state a value of this size."""
    fitting = [power for power in _PREFIXES if abs(size) >= 0.99995 * 10.0**power]
    power = max(fitting, default=-18 if size else 0)
    return 10.0**power, _PREFIXES[power]


def pretty(value: float, unit: str, digits: int = 4) -> str:
    """A value for people to read: `pretty(2e-12, "s")` is "2 ps"."""
    factor, prefix = prefix_for(value)
    return f"{value / factor:.{digits}g} {prefix}{unit}"


def position(point: Iterable[float], digits: int = 4) -> str:
    return f"({', '.join(pretty(x, 'm', digits) for x in point)})"
