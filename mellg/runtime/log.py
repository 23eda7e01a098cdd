"""The notes, warnings and progress of a job."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TextIO

from mellg.runtime import stops
from mellg.runtime.progress import Progress, ProgressLines, Remark, progress_bar


@dataclass
class Log:
    """Prints the messages of a job, and keeps its warnings.

    Attributes
    ----------
    prints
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

    prints: bool = True
    quiet: bool = False
    prefix: str = ""
    warnings: list[str] = field(default_factory=list)
    advice: list[str] | None = None
    _clear_bar: Callable[[], None] | None = field(default=None, init=False, repr=False)

    def say(self, text: str) -> None:
        """Print a note on standard output."""
        if self.prints and not self.quiet:
            self._write_line(text, sys.stdout)

    def warn(self, text: str) -> None:
        """Keep a warning and print it on standard error, unless it has been given before."""
        if text in self.warnings:
            return
        self.warnings.append(text)
        if self.prints:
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
        if self.quiet or not self.prints:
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
