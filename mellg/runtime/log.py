"""The notes, warnings and progress of a job, and the formatting of quantities for them."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TextIO

from mellg.runtime import stops
from mellg.runtime.progress import Progress, ProgressLines, Remark, progress_bar

# The SI prefix of each power of ten.
_PREFIXES = {-18: "a", -15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_ROUNDS_TO_ONE = 0.99995  # the smallest number that is 1 to four significant digits


@dataclass
class Log:
    """Prints the messages of a job, and keeps its warnings.

    Attributes
    ----------
    speaks
        Whether this rank prints anything. Only one rank of a job does.
    quiet
        Whether notes and progress are dropped. Warnings are still printed.
    prefix
        The text that starts every line, such as the name of a sweep's point.
    warnings
        All warnings so far, for run.json.
    advice
        If given, a list that collects the messages of `advise`, for a sweep to print once.
    """

    speaks: bool = True
    quiet: bool = False
    prefix: str = ""
    warnings: list[str] = field(default_factory=list)
    advice: list[str] | None = None
    _clear_bar: Callable[[], None] | None = field(default=None, init=False, repr=False)

    def say(self, text: str) -> None:
        """Print a note on standard output."""
        if self.speaks and not self.quiet:
            self._write_line(text, sys.stdout)

    def warn(self, text: str) -> None:
        """Keep a warning and print it on standard error, unless it has been given before."""
        if text in self.warnings:
            return
        self.warnings.append(text)
        if self.speaks:
            self._write_line(f"warning: {text}", sys.stderr)

    def advise(self, text: str) -> None:
        """Give a warning that every point of a sweep would repeat.

        If there is an `advice` list, the warning is added to that instead of being printed.
        """
        if self.advice is None:
            self.warn(text)
        else:
            self.warnings.append(text)
            self.advice.append(self.prefix + text)

    @contextmanager
    def progress(self, title: str) -> Iterator[Progress]:
        """Yield a function that reports the fraction of some work that is done, with a remark.

        A terminal shows a bar, and a file gets occasional lines. Each report is a stop point.
        """
        with self._progress_display(title) as show:

            def report(fraction: float, remark: Remark) -> None:
                stops.check()
                show(fraction, remark)

            yield report

    @contextmanager
    def _progress_display(self, title: str) -> Iterator[Progress]:
        """Yield the function that shows progress: as a bar, as lines, or not at all."""
        if self.quiet or not self.speaks:
            yield lambda fraction, remark: None
        elif sys.stderr.isatty():
            with progress_bar(self.prefix + title) as bar:
                self._clear_bar = bar.clear
                try:
                    yield bar.report
                finally:
                    self._clear_bar = None
        else:
            yield ProgressLines(title, self.say).report

    def _write_line(self, text: str, stream: TextIO) -> None:
        """Write a line with a single call, so that the lines of several ranks do not mix."""
        with suppress(OSError):  # a closed pipe or a full disk is no reason to end a run
            if self._clear_bar:
                self._clear_bar()
            stream.write(f"{self.prefix}{text}\n")
            stream.flush()


def prefix_for(size: float) -> tuple[float, str]:
    """Return the power of 1000, and its SI prefix, in which to state a value of this size."""
    if size == 0:
        return 1.0, ""
    fitting = [power for power in _PREFIXES if abs(size) >= _ROUNDS_TO_ONE * 10.0**power]
    power = max(fitting, default=min(_PREFIXES))
    return 10.0**power, _PREFIXES[power]


def pretty(value: float, unit: str, digits: int = 4) -> str:
    """Format a value with an SI prefix on its unit: `pretty(2e-12, "s")` is "2 ps"."""
    factor, prefix = prefix_for(value)
    return f"{value / factor:.{digits}g} {prefix}{unit}"


def position(point: Iterable[float], digits: int = 4) -> str:
    """Format a point whose coordinates are in metres, as in "(2 nm, 0 m, 1.5 µm)"."""
    coordinates = ", ".join(pretty(x, "m", digits) for x in point)
    return f"({coordinates})"
