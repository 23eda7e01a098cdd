"""Equal steps that end on time."""

from itertools import pairwise
from math import ceil, floor
from typing import Any

from mellg.case import Time
from mellg.model.scales import tidy
from mellg.runtime.log import pretty
from mellg.simulation.pulses import Forecast, changing_loads
from mellg.solvers.dynamics.stepper import Step, Stepper
from mellg.solvers.operators.loads import Sampled
from mellg.solvers.operators.state import State
from mellg.solvers.operators.system import System

SLACK = 1e-6  # of a step: times closer than this are the same time


def crossed(every: float, before: float, now: float, exact: bool) -> bool:
    """Whether an output time is nearest to the step that ended `now`, or (`exact`) is on it."""
    margin = (now - before) * (SLACK if exact else 0.5 - SLACK)
    return floor((now + margin) / every) > floor((before + margin) / every)


class FixedClock:
    """Times are in seconds. Past `end`, the steps go on at the same length."""

    def __init__(self, stepper: Stepper, system: System, time: Time, start: float) -> None:
        self._stepper, self._unit, log = stepper, system.model.scales.time, system.log
        # A resumed run keeps the unbroken run's steps wherever it lies on them.
        for self._origin in (0.0, start):
            span = time.end - self._origin
            self.step = span / max(1, ceil(span / time.step - SLACK)) if span > 0 else time.step
            if abs((done := start / self.step) - round(done)) < SLACK:
                break
        self._end = time.end
        if self.step < time.step * (1 - 1e-9):
            log.warn(
                f"time.step is shortened from {pretty(time.step, 's')} to "
                f"{pretty(self.step, 's', 10)}, to fit time.end."
            )
        for load in changing_loads(system, stepper.drives):
            if not load.field.has_callable and (flaw := self._flaw_in_sampling(load)):
                log.warn(
                    f"{load.field.key} is too quick for steps of {pretty(self.step, 's')}: {flaw}. "
                    "Shorten time.step, or set time.order = 2 and a time.tolerance."
                )

    def _flaw_in_sampling(self, load: Sampled) -> str | None:
        edges = [edge for edge in load.field.edges() if self._origin <= edge <= self._end]
        weighed = load.is_force and self._stepper.weighs_jumps
        for on, off in pairwise(() if weighed else edges):
            first, last = (ceil((edge - self._origin) / self.step - SLACK) for edge in (on, off))
            seen, true = (last - first) * self.step, off - on
            if abs(seen - true) > 0.02 * true + SLACK * self.step:
                return f"its pulse of {pretty(true, 's')} acts for {pretty(seen, 's')}"
        missed, bend = Forecast(load, self.step, self._end).first_flaws(self._origin, self.step)
        if missed is not None:
            return f"they pass over a peak near t = {pretty(missed, 's')}"
        if bend is not None:
            return f"it curves too much within one step near t = {pretty(bend, 's')}"
        return None

    def advance(self, history: list[State], t: float, until: float) -> tuple[Step, float]:
        """The step keeps its length, even if it passes `until`."""
        t = tidy(self._origin + (round((t - self._origin) / self.step) + 1) * self.step)
        if abs(t - self._end) < SLACK * self.step:
            t = self._end
        return self._stepper.step(history, self.step / self._unit, t / self._unit), t

    def memory(self) -> dict[str, Any]:
        return {}
