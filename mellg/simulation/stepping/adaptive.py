"""Steps chosen to keep the error of each below a tolerance."""

from collections.abc import Mapping, Sequence
from math import ceil, floor, inf, log2
from typing import Any, NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.errors import RunError
from mellg.model.model import Model
from mellg.model.scales import round_time
from mellg.physics.base import Physics
from mellg.runtime.formatting import format_quantity
from mellg.runtime.parallel import abort_unless_all_failed, global_max
from mellg.simulation.stepping.clock import SAME_TIME
from mellg.simulation.stepping.forecast import Forecast
from mellg.solvers.dynamics.schemes import combine, lagrange_weights
from mellg.solvers.dynamics.stepper import Step, Stepper
from mellg.system.algebra.vectors import largest_entry, lengths, tangential
from mellg.system.state import State
from mellg.system.system import System

# The local error is about this share of the new state's distance from its extrapolation.
_ERROR_CONSTANT = 1 / 4
_CALM_ERROR = 1 / 12  # over the tolerance: a step twice as long would then still pass
# Motion below this share of its largest cause would be judged by its rounding errors.
_FAINTEST_MOTION = 1e-6


class _Estimate(NamedTuple):
    """What one step shows."""

    error: float
    """Its error over the tolerance."""
    x_scale: float
    """The size of the motion of x so far, to which the error of x is relative."""


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < SAME_TIME


class AdaptiveClock:
    """Steps that only halve or double, among lengths that divide the output interval.

    They then land on the output times by themselves, and few matrices serve a whole run. `memory`
    is what an earlier clock of the same run has left.
    """

    def __init__(
        self,
        model: Model,
        system: System,
        physics: Sequence[Physics],
        stepper: Stepper,
        memory: Mapping[str, Any],
    ) -> None:
        time = model.case.time
        assert time and time.tolerance
        self._system = system
        self._physics = physics
        self._stepper = stepper
        self._first_step = time.step
        self._tolerance = time.tolerance
        self._time_unit = model.scales.time
        self._sources = [source for each in physics for source in each.sources]
        self._moving_fields = [field.name for field in system.layout.x_fields if field.rate_name]

        output = model.case.output
        intervals = (output.table_every, output.fields_every, output.checkpoint_every)
        self._intervals = [interval for interval in intervals if interval]
        self._longest_step = min([time.max_step or inf, *self._intervals])
        base = min(self._intervals, default=time.step)
        wanted = min(memory.get("step", time.step), self._longest_step)
        self.step = base * 2.0 ** floor(log2(wanted / base) + SAME_TIME)

        self._calm_steps = int(memory.get("calm", 0))  # in a row, which could have been longer
        self._rejected_steps = int(memory.get("rejected", 0))
        self._x_scale = memory.get("u_scale", 0.0)
        self._start: dict[str, Floats] = memory.get("start", {})  # whence the motion is measured
        self._look_ahead(time.end)

    def memory(self) -> dict[str, Any]:
        return {
            "step": self.step,
            "calm": self._calm_steps,
            "rejected": self._rejected_steps,
            "u_scale": self._x_scale,
            "start": self._start,
        }

    def advance(self, history: list[State], t: float, until: float) -> tuple[Step, float]:
        """Take the longest step that meets the tolerance, and passes no output time nor `until`."""
        if t >= self._horizon:  # a simulation in Python may go on past its end
            self._look_ahead(2 * t + 100 * self._first_step)
        is_new_motion = len(history) == 1 or not self._x_scale
        if is_new_motion or not self._start:
            self._start = {name: history[0][name] for name in self._moving_fields}
        if is_new_motion:
            self._x_scale = self._expected_motion(history[0])
        stop = self._next_stop(t, until)
        self._double_if_calm(stop - t)

        failure = "no step meets time.tolerance: does a displacement jump?"
        while self.step > 1e-12 * max(t, self._first_step):
            k = self._step_towards(stop - t)
            new_t = stop if stop - t < k * (1 + SAME_TIME) else t + k
            if self._loads_are_resolved(t, new_t):
                try:
                    step = self._stepper.step(history, k / self._time_unit, new_t / self._time_unit)
                    estimate = self._estimate(history, step)
                except RunError as error:
                    abort_unless_all_failed(self._system.comm, error)
                    failure = str(error)
                else:
                    if estimate.error <= 1:
                        self._accept(estimate)
                        return step, new_t
                self._rejected_steps += 1
            self.step /= 2
            self._calm_steps = 0
        raise RunError(f"the step fell to {format_quantity(self.step, 's')}: {failure}")

    def _accept(self, estimate: _Estimate) -> None:
        """Note the size of the motion after an accepted step, and whether that step was calm."""
        self._x_scale = estimate.x_scale
        if estimate.error < _CALM_ERROR:
            self._calm_steps += 1
        else:
            self._calm_steps = 0

    # The length of a step

    def _look_ahead(self, horizon: float) -> None:
        """Sample each load that varies, up to the time `horizon`."""
        self._horizon = horizon
        varying = [source for source in self._sources if source.varies]
        self._forecasts = {
            source: Forecast(source, self._first_step, horizon) for source in varying
        }

    def _next_stop(self, t: float, until: float) -> float:
        """Return the next time on which a step must end."""
        slack = SAME_TIME * self.step
        outputs = [round_time(each * (floor((t + slack) / each) + 1)) for each in self._intervals]
        next_output = min(outputs, default=inf)
        end = min(self._horizon, until)
        if t < end <= next_output + slack:
            return end
        return next_output

    def _double_if_calm(self, time_left: float) -> None:
        """Double the step after two calm ones, if that still lands on the next stop."""
        steps_left = time_left / self.step
        stays_aligned = _is_whole(steps_left / 2) or not _is_whole(steps_left)
        is_allowed = 2 * self.step <= self._longest_step * (1 + SAME_TIME)
        if self._calm_steps >= 2 and stays_aligned and is_allowed:
            self.step *= 2
            self._calm_steps = 0

    def _step_towards(self, time_left: float) -> float:
        """Return the usual step, or shorter equal ones where under two of them are left to go."""
        steps_left = time_left / self.step
        fits = _is_whole(steps_left) and steps_left > 0.5
        if steps_left >= 2 or fits:
            return self.step
        return time_left / ceil(steps_left)

    def _loads_are_resolved(self, start: float, stop: float) -> bool:
        """Say whether every load is nearly linear in time over a step from `start` to `stop`."""
        # A chord's error is of second order in the step, where the tolerance is of third.
        allowed = self._tolerance ** (2 / 3)
        return all(each.is_nearly_linear(start, stop, allowed) for each in self._forecasts.values())

    # The error of a step

    def _estimate(self, history: list[State], step: Step) -> _Estimate:
        """Estimate a step's error from its distance to a prediction, at the worst node."""
        system = self._system
        new = step.state
        weights = lagrange_weights([state.t for state in history], new.t)
        if len(history) == 1:  # the predictions are of first order
            predicted_m = (step.first_attempt or new).m
            predicted_x = history[0].x + step.length * history[0].dx_dt
        else:
            predicted_m = combine(weights, [state.m for state in history])
            predicted_x = combine(weights, [state.x for state in history])
        m_error = float(lengths(new.m - predicted_m).max(initial=0))
        if system.x_is_quasistatic:
            # Such an x has no error of its own, and jumps whenever its loads do.
            predicted_force = combine(weights, [state.explicit_force_on_m for state in history])
            turn = self._unforeseen_turn(step, predicted_force)
            error = global_max(system.comm, max(m_error, turn))
            return _Estimate(_ERROR_CONSTANT * float(error) / self._tolerance, self._x_scale)

        predicted = new.with_x(predicted_x)
        x_error = _longest_row([new[name] - predicted[name] for name in self._moving_fields])
        motion = _longest_row([new[name] - self._start[name] for name in self._moving_fields])
        m_error, x_error, motion = global_max(system.comm, [m_error, x_error, motion]).tolist()
        x_scale = max(motion, self._x_scale)
        error = max(m_error, x_error / x_scale) if x_scale else m_error
        return _Estimate(_ERROR_CONSTANT * float(error) / self._tolerance, x_scale)

    def _unforeseen_turn(self, step: Step, predicted_force: Floats) -> float:
        """Return the largest turn of m by the change of force that a step could not extrapolate."""
        system = self._system
        if system.m_equation is None or not system.layout.x_blocks:
            return 0.0
        new = step.state
        unforeseen_force = tangential(new.m, new.explicit_force_on_m - predicted_force)
        field = system.m_equation.field(unforeseen_force)
        return step.length * float(lengths(field).max(initial=0))

    def _expected_motion(self, start: State) -> float:
        """Return the size of the motion of x to expect, before any has been seen.

        That is what the changing loads displace across one cell, or without any, what the weakest
        cause does. A static deformation beside it, however large, must not hide a signal.
        """
        system = self._system
        causes = [x for each in self._physics for x in each.typical_displacements(system, start)]
        sources = [source for source in self._sources if source.displacement_scale]
        causes += [source.displacement_scale * largest_entry(source(start.t)) for source in sources]
        sizes = global_max(system.comm, causes)
        signals = [
            source.displacement_scale * self._forecasts[source].largest_change(self._time_unit)
            for source in sources
            if source.varies
        ]
        signal = max(signals, default=0.0) or min(sizes[sizes > 0], default=0.0)
        return float(max(signal, _FAINTEST_MOTION * sizes.max(initial=0)))


def _longest_row(fields: Sequence[Floats]) -> float:
    """Return the largest length of a node's vector in any of some fields, on this rank."""
    squares = [np.einsum("ij,ij->i", field, field).max(initial=0) for field in fields]
    return float(np.sqrt(max(squares, default=0.0)))
