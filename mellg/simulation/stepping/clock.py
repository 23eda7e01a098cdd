"""What chooses the steps of a run, and the choice of equal steps that end on time."""

from collections.abc import Sequence
from itertools import pairwise
from math import ceil, floor
from typing import Any, Protocol

from mellg.model.model import Model
from mellg.model.scales import round_time
from mellg.model.sources import Source
from mellg.runtime.formatting import format_quantity
from mellg.runtime.log import Log
from mellg.simulation.stepping.forecast import Forecast
from mellg.solvers.dynamics.stepper import Step, Stepper
from mellg.system.state import State

SAME_TIME = 1e-6  # as a share of a step: times that are closer than this count as equal
_PULSE_TOLERANCE = 0.02  # of its length


class Clock(Protocol):
    """Chooses and takes steps. Times are in s."""

    step: float

    def advance(self, history: list[State], t: float, until: float) -> tuple[Step, float]:
        """Take a step from the newest state, which is at the time t. Return it and the new time."""

    def memory(self) -> dict[str, Any]:
        """Return what a resumed run needs to choose the same steps."""


def output_is_due(interval: float, before: float, now: float, exact: bool) -> bool:
    """Say whether a multiple of the interval is nearest to the step that ended `now`.

    With `exact`, the step must have reached it.
    """
    margin = (now - before) * (SAME_TIME if exact else 0.5 - SAME_TIME)
    return floor((now + margin) / interval) > floor((before + margin) / interval)


def _fitting_step(span: float, longest: float) -> float:
    """Return the longest step, up to `longest`, of which a whole number fill a span of time."""
    if span <= 0:
        return longest
    return span / max(1, ceil(span / longest - SAME_TIME))


class FixedClock:
    """Equal steps from the time `start` on. Past the case's end they go on at the same length."""

    def __init__(
        self, model: Model, sources: Sequence[Source], stepper: Stepper, start: float, log: Log
    ) -> None:
        time = model.case.time
        assert time
        self._stepper = stepper
        self._time_unit = model.scales.time
        self._end = time.end
        # A resumed run keeps the unbroken run's steps if it lies on them.
        self._origin = 0.0
        self.step = _fitting_step(time.end, time.step)
        steps_done = start / self.step
        if abs(steps_done - round(steps_done)) >= SAME_TIME:
            self._origin = start
            self.step = _fitting_step(time.end - start, time.step)

        if self.step < time.step * (1 - 1e-9):
            log.warn(
                f"time.step is shortened from {format_quantity(time.step, 's')} to "
                f"{format_quantity(self.step, 's', 10)}, to fit time.end."
            )
        for source in sources:
            is_checkable = source.varies and not source.formula.has_python_function
            if is_checkable and (flaw := self._flaw_in_sampling(source)):
                log.warn(
                    f"{source.key} is too quick for steps of {format_quantity(self.step, 's')}: "
                    f"{flaw}. "
                    "Shorten time.step, or set time.order = 2 and a time.tolerance."
                )

    def _flaw_in_sampling(self, source: Source) -> str | None:
        """Describe the first way in which these steps misrepresent a formula, if there is one."""
        jumps_are_weighed = source.is_force and self._stepper.scheme.weighs_jumps
        if not jumps_are_weighed and (flaw := self._flaw_in_pulse_lengths(source)):
            return flaw
        flaws = Forecast(source, self.step, self._end).first_flaws(self._origin, self.step)
        if flaws.missed_peak is not None:
            return f"they pass over a peak near t = {format_quantity(flaws.missed_peak, 's')}"
        if flaws.strong_curvature is not None:
            when = format_quantity(flaws.strong_curvature, "s")
            return f"it curves too much within one step near t = {when}"
        return None

    def _flaw_in_pulse_lengths(self, source: Source) -> str | None:
        """Describe the first pulse whose length changes when its edges move to the steps' ends."""
        switching_times = source.formula.switching_times()
        edges = [edge for edge in switching_times if self._origin <= edge <= self._end]
        for on, off in pairwise(edges):
            sampled_length = (self._steps_until(off) - self._steps_until(on)) * self.step
            length = off - on
            if abs(sampled_length - length) > _PULSE_TOLERANCE * length + SAME_TIME * self.step:
                sampled = format_quantity(sampled_length, "s")
                return f"its pulse of {format_quantity(length, 's')} acts for {sampled}"
        return None

    def _steps_until(self, t: float) -> int:
        """Return how many steps from the origin it takes to reach or pass the time t."""
        return ceil((t - self._origin) / self.step - SAME_TIME)

    def advance(self, history: list[State], t: float, until: float) -> tuple[Step, float]:
        """Take the next step, which keeps its length even if it passes `until`."""
        steps_done = round((t - self._origin) / self.step)
        new_t = round_time(self._origin + (steps_done + 1) * self.step)
        if abs(new_t - self._end) < SAME_TIME * self.step:
            new_t = self._end
        step = self._stepper.step(history, self.step / self._time_unit, new_t / self._time_unit)
        return step, new_t

    def memory(self) -> dict[str, Any]:
        return {}
