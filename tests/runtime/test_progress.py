"""Progress, on a clock of the test's own."""

import io
from types import SimpleNamespace

import pytest

from mellg.runtime import progress
from mellg.runtime.formatting import format_quantity
from mellg.runtime.log import Log


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def work(report, clock, steps=1000):
    """The first step takes half a minute, and the others a second each."""
    for step in range(1, steps + 1):
        clock.now += 30 if step == 1 else 1
        report(step / steps, lambda step=step: f"step {step}")


def test_a_log_gets_few_plain_lines_that_a_slow_start_does_not_spoil(clock, capsys):
    with Log().progress("run") as report:
        work(report, clock)
    out, err = capsys.readouterr()
    lines = out.splitlines()
    assert lines[:2] == ["run:   0%  step 1", "run:   1%, 0:16:29 left  step 11"]
    assert len(lines) < 40
    assert err == ""


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_gets_a_bar_that_makes_way_for_warnings(clock, monkeypatch):
    monkeypatch.setattr("sys.stderr", screen := Terminal())
    log = Log()
    with log.progress("run") as report:
        work(report, clock, 10)
        log.warn("look out")
    drawn = screen.getvalue().split("\r")
    assert any("50%|" in line and "0:00:05 left  step 5" in line for line in drawn)
    assert "warning: look out\n" in drawn


@pytest.mark.parametrize("options", [{"quiet": True}, {"prints": False}])
def test_quiet_runs_and_other_ranks_show_no_progress(options, clock, capsys):
    with Log(**options).progress("run") as report:
        work(report, clock)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("value", "text"), [(0, "0 s"), (2e-12, "2 ps"), (0.99999e-9, "1 ns"), (-1.5e-6, "-1.5 µs")]
)
def test_pretty(value, text):
    assert format_quantity(value, "s") == text
