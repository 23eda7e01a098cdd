"""Steps chosen to keep each one's error below a tolerance."""

from collections.abc import Mapping
from math import ceil, floor, inf, log2
from typing import Any

from mellg.arrays import Floats
from mellg.case import Time
from mellg.errors import RunError
from mellg.model.scales import tidy
from mellg.runtime.log import pretty
from mellg.runtime.parallel import largest, require_everyone
from mellg.simulation.clock import SLACK
from mellg.simulation.motion import expected_motion
from mellg.simulation.pulses import Forecast, all_smooth, changing_loads
from mellg.simulation.solver_options import refused_options_as_input_error
from mellg.solvers.dynamics.schemes import combine, polynomial
from mellg.solvers.dynamics.stepper import Step, Stepper
from mellg.solvers.operators.nodal import lengths, tangential
from mellg.solvers.operators.state import NOTHING, State
from mellg.solvers.operators.system import System


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < SLACK


class AdaptiveClock:
    """Steps only halve or double, on a ladder that divides the output interval.

    They then land on the output times by themselves, and few elastic matrices serve a whole run.
    """

    def __init__(
        self, stepper: Stepper, system: System, time: Time, memory: Mapping[str, Any]
    ) -> None:
        self._stepper, self._system, self._time = stepper, system, time
        self._unit, self._tolerance = system.model.scales.time, time.tolerance or 0.0
        self._static = bool(system.solid and not system.solid.inertial)
        output = system.model.case.output
        intervals = (output.table_every, output.fields_every, output.checkpoint_every)
        self._intervals = [every for every in intervals if every]
        self._longest = min(time.max_step or inf, *self._intervals, inf)
        rung = min(self._intervals, default=time.step)
        wanted = min(memory.get("step", time.step), self._longest)
        self.step = rung * 2.0 ** floor(log2(wanted / rung) + SLACK)
        self._calm = int(memory.get("calm", 0))  # steps in a row that could have been longer
        self.rejected = int(memory.get("rejected", 0))
        self._u_scale, self._u_start = memory.get("u_scale", 0.0), memory.get("u_start", NOTHING)
        self._look_ahead(time.end)

    def _look_ahead(self, horizon: float) -> None:
        self._horizon, loads = horizon, changing_loads(self._system, self._stepper.drives)
        self._forecasts = {load: Forecast(load, self._time.step, horizon) for load in loads}

    def _next_stop(self, t: float, until: float) -> float:
        slack = SLACK * self.step
        times = [tidy(every * (floor((t + slack) / every) + 1)) for every in self._intervals]
        end = min(self._horizon, until)
        stop = min(times, default=inf)
        return end if t < end <= stop + slack else stop

    def _error(self, history: list[State], step: Step) -> tuple[float, float]:
        """The step's error over the tolerance, and how far u has moved at most."""
        new, old = step.state, history[0]
        weights = polynomial([state.t for state in history], new.t)
        if len(history) == 1:  # against first-order guesses
            m, u = (step.attempt or new).m, old.u + step.k * old.velocity
        else:
            m = combine(weights, [state.m for state in history])
            u = combine(weights, [state.u for state in history])
        if self._static:
            # Such a u has no error of its own, and jumps whenever its loads do.
            missed = self._missed(step, combine(weights, [state.explicit for state in history]))
            sizes = [lengths(change).max(initial=0) for change in (new.m - m, missed)]
            error = float(largest(self._system.comm, max(sizes)))
            return error / 4 / self._tolerance, self._u_scale
        changes = new.m - m, new.u - u, new.u - self._u_start
        sizes = [lengths(change).max(initial=0) for change in changes]
        m_error, u_error, size = largest(self._system.comm, sizes)
        size = max(size, self._u_scale)
        # The local error is about a quarter of the distance from the extrapolation.
        return max(m_error, u_error / size if size else 0.0) / 4 / self._tolerance, size

    def _missed(self, step: Step, extrapolated: Floats) -> Floats:
        """The turn of m by the change of force that the step could not extrapolate."""
        new, magnet = step.state, self._system.magnet
        if magnet is None:
            return NOTHING
        change = new.explicit - extrapolated
        return step.k * tangential(new.m, change) / magnet.moment.lumped[:, None]

    def advance(self, history: list[State], t: float, until: float) -> tuple[Step, float]:
        if t >= self._horizon:  # a simulation in Python may go on past its end
            self._look_ahead(2 * t + 100 * self._time.step)
        if len(history) == 1 or not self._u_scale:
            self._u_start = history[0].u
            self._u_scale = expected_motion(self._system, history[0], self._forecasts)
        stop = self._next_stop(t, until)
        left = (stop - t) / self.step
        in_step = _is_whole(left / 2) or not _is_whole(left)
        if self._calm >= 2 and in_step and 2 * self.step <= self._longest * (1 + SLACK):
            self.step, self._calm = 2 * self.step, 0
        failure = "no step meets time.tolerance: does a displacement jump?"
        while self.step > 1e-12 * max(t, self._time.step):
            k, left = self.step, (stop - t) / self.step
            if left < 2 and not (_is_whole(left) and left > 0.5):
                k = (stop - t) / ceil(left)
            then = stop if stop - t < k * (1 + SLACK) else t + k
            if all_smooth(self._forecasts.values(), t, then, self._tolerance):
                try:
                    with refused_options_as_input_error():  # which no shorter step would mend
                        step = self._stepper.step(history, k / self._unit, then / self._unit)
                    error, size = self._error(history, step)
                except RunError as problem:
                    require_everyone(self._system.comm, problem)
                    error, failure = inf, str(problem)
                if error <= 1:
                    self._u_scale, self._calm = size, self._calm + 1 if error < 1 / 12 else 0
                    return step, then
                self.rejected += 1
            self.step, self._calm = self.step / 2, 0
        raise RunError(f"the step fell to {pretty(self.step, 's')}: {failure}")

    def memory(self) -> dict[str, Any]:
        """What a resumed run needs to choose the same steps."""
        return {
            "step": self.step,
            "calm": self._calm,
            "rejected": self.rejected,
            "u_scale": self._u_scale,
            "u_start": self._u_start,
        }
