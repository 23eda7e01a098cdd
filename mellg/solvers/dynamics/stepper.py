"""One time step of the decoupled scheme: a tangent solve for m, then an implicit solve for x."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite, isnan
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.errors import RunError
from mellg.runtime.parallel import global_max
from mellg.solvers.dynamics import schemes
from mellg.solvers.dynamics.implicit_step import Advance, ImplicitStep
from mellg.solvers.dynamics.problems import (
    CompiledTangentProblem,
    ImplicitProblem,
    SummedImplicitProblem,
    TangentProblem,
)
from mellg.solvers.dynamics.schemes import Rule, combine
from mellg.solvers.dynamics.static_step import StaticStep
from mellg.solvers.dynamics.tangent_step import TangentSolver
from mellg.solvers.linalg.krylov import Settings
from mellg.solvers.statics.linear import SolverFactory
from mellg.system.algebra.vectors import lengths, normalised, tangential
from mellg.system.state import Configuration, State
from mellg.system.system import System
from mellg.system.terms import SampleTime

# The first-order scheme lets |m| grow. Beyond this, m no longer follows the equation at all.
_RUNAWAY_LENGTH = 10.0


@dataclass(frozen=True)
class Scheme:
    """The choice of a time-stepping scheme."""

    order: int = 1
    theta: float = 1.0
    """The paper's θ, for order 1."""
    adaptive: bool = False

    @property
    def weighs_jumps(self) -> bool:
        """Whether a step gives each jump of a force its true share.

        Order 1 samples the loads as the paper does, and adaptive steps close in on a jump.
        """
        return self.order == 2 and not self.adaptive


class TangentAdvance(NamedTuple):
    """The result of advancing m."""

    m: Floats
    direction: Floats
    v: Floats
    """The solution of the tangent problem."""
    largest_length: float = 1.0
    """The largest |m| before any normalisation."""
    drive_forces: tuple[Floats, ...] = ()
    """The force of each of the system's drives in the tangent problem."""


@dataclass(frozen=True, slots=True)
class Step:
    """A step that has been computed, and may yet be rejected."""

    state: State
    length: float
    of_m: TangentAdvance
    constraint_work: float
    """This rank's share of the work of prescribed values that move, but for maximised fields."""
    m_iterations: int
    x_iterations: int
    first_attempt: State | None = None
    """The result of lower order, where the first step of a run was taken twice."""


class Stepper:
    """Takes steps from known states. It changes none of them, so a failure leaves nothing to undo.

    The two problems are by default those from stored matrices and compiled loops.
    """

    def __init__(
        self,
        system: System,
        scheme: Scheme,
        m_settings: Settings,
        x_solvers: SolverFactory,
        tangent_problem: TangentProblem | None = None,
        implicit_problem: ImplicitProblem | None = None,
    ) -> None:
        self._system = system
        self.scheme = scheme
        self.known_states = 1 if scheme.order == 1 else schemes.MAX_KNOWN_STATES
        self._noisy = system.has_white_noise
        self.m_step: TangentSolver | None = None
        self.x_step: ImplicitStep | StaticStep | None = None
        if equation := system.m_equation:
            tangent_problem = tangent_problem or CompiledTangentProblem(equation)
            self.m_step = TangentSolver(tangent_problem, equation.space, m_settings)
        if not system.x_is_quasistatic:
            implicit_problem = implicit_problem or SummedImplicitProblem(system)
            self.x_step = ImplicitStep(system, implicit_problem, x_solvers)
        elif system.layout.x_blocks:
            self.x_step = StaticStep(system, x_solvers)

    def step(self, history: Sequence[State], k: float, t: float) -> Step:
        """Step from the known states, newest first, to the time t, which is k after the newest."""
        if self.scheme.order == 1:
            # Noise lengthens m at a rate that no step reduces. That drift is all that parts
            # this step from Stratonovich's, so normalising m removes it.
            rule = schemes.first_order(k, self.scheme.theta, normalise=self._noisy)
            return self._apply(rule, history, t)
        if self._noisy:
            return self._heun_step(history[:2], k, t)
        step = self._apply(schemes.second_order(k, [state.t for state in history]), history, t)
        if len(history) == 1 and self.m_step:
            return self._redo_first_step(history[0], step)
        return step

    def _apply(self, rule: Rule, history: Sequence[State], t: float) -> Step:
        """Take the paper's three steps with the weights of a rule."""
        system = self._system
        of_m = self._advance_m(rule, history, t)
        start = Configuration(system.layout, t, of_m.m, of_m.direction, history[0].x)
        of_x = self._advance_x(rule, history, start)
        state = system.state(of_x.configuration, of_m.v, of_x.dx_dt)
        if self.x_step:
            self._require_finite(state)
        m_iterations = self.m_step.iterations if self.m_step else 0
        x_iterations = self.x_step.iterations if self.x_step else 0
        return Step(state, rule.step, of_m, of_x.constraint_work, m_iterations, x_iterations)

    def _advance_m(self, rule: Rule, history: Sequence[State], t: float) -> TangentAdvance:
        """Steps 1 and 2: solve the tangent problem for v, and move m along it."""
        system = self._system
        if self.m_step is None:
            return TangentAdvance(history[0].m, history[0].direction, history[0].dm_dt)
        known_m = [state.m for state in history]
        predicted_m = combine(rule.extrapolation, known_m)
        if rule.normalise:
            predicted_m = normalised(predicted_m)
        when = self._sample_time(rule, history[0].t, t)
        drive_forces = tuple(drive.force(normalised(predicted_m), when) for drive in system.drives)
        force = sum(drive_forces, system.load_on_m(when.t, when.window))

        v = self.m_step.solve(rule, history, predicted_m, force)
        m = combine(rule.base, known_m) + rule.gain * v

        length = lengths(m)
        largest_length = self._checked_largest_length(length)
        direction = m / length[:, None]
        if rule.normalise:
            m = direction
        return TangentAdvance(m, direction, v, largest_length, drive_forces)

    def _advance_x(self, rule: Rule, history: Sequence[State], start: Configuration) -> Advance:
        """Step 3: advance x under the new m, which `start` holds."""
        if self.x_step is None:
            return Advance(start, history[0].dx_dt, 0.0)
        force = self._weighted_load_on_x(rule, history, start.t)
        if self._system.explicit_in_x:
            force = force + _weighted_explicit_force_on_x(rule, history)
        return self.x_step.advance(rule, history, start, force)

    def _redo_first_step(self, start: State, attempt: Step) -> Step:
        """Take the first step again by the midpoint rule, since BDF2 lacks its second state."""
        rule = schemes.second_order_start(attempt.length)
        step = self._apply(rule, [start, attempt.state], attempt.state.t)
        state = step.state
        if self._m_has_inertia:  # v is then the rate at the midpoint
            state = replace(state, dm_dt=2 * state.dm_dt - start.dm_dt)
        return replace(step, state=state, first_attempt=attempt.state)

    def _heun_step(self, history: Sequence[State], k: float, t: float) -> Step:
        """Take a predictor step and a corrector step with the same noise."""
        predictor, corrector = schemes.heun(k, [state.t for state in history])
        predicted = self._apply(predictor, history, t).state
        step = self._apply(corrector, [*history, predicted], t)
        if not self._m_has_inertia:
            return step
        dm_dt = tangential(step.state.m, 2 * step.of_m.v - history[0].dm_dt)
        return replace(step, state=replace(step.state, dm_dt=dm_dt))

    @property
    def _m_has_inertia(self) -> bool:
        return bool(self._system.m_equation and self._system.m_equation.has_inertia)

    def _sample_time(self, rule: Rule, old_t: float, new_t: float) -> SampleTime:
        """Return when the rule samples the forces on m, and the interval that this stands for."""
        k = rule.step
        t = {0.0: old_t, 0.5: old_t + k / 2, 1.0: new_t}[rule.load_time]
        if not self.scheme.weighs_jumps:
            return SampleTime(t, k, new_t)
        window_start = new_t - k / 2 if t == new_t else old_t
        window_end = new_t + k / 2 if rule.multistep else new_t
        return SampleTime(t, k, new_t, (window_start, window_end))

    def _weighted_load_on_x(self, rule: Rule, history: Sequence[State], t: float) -> Floats:
        """Return the sum of the loads on x at the new and known times, as the rule weighs them."""
        times = [t, *(state.t for state in history[: len(rule.known_x_weights)])]
        earliest = min(state.t for state in history)
        loads = []
        for time in times:
            window = None
            if self.scheme.weighs_jumps:
                window = (max(time - rule.step / 2, earliest), time + rule.step / 2)
            loads.append(self._system.load_on_x(time, window))
        return combine((1.0, *rule.known_x_weights), loads)

    def _checked_largest_length(self, length: Floats) -> float:
        """Return the largest nodal |m| over all ranks. Raises RunError if it has run away."""
        own = length.max(initial=1.0)
        largest_length = float(global_max(self._system.comm, inf if isnan(own) else own))
        if largest_length > _RUNAWAY_LENGTH:
            raise RunError(
                f"|m| ran away, to {largest_length:.3g}: the step is too long for the fields in "
                "this case.\n  Shorten time.step (`mellg check` suggests one), or use "
                "time.order = 2."
            )
        return largest_length

    def _require_finite(self, state: State) -> None:
        """Raise RunError on all ranks if x or its force has overflowed on any."""
        work = np.vdot(state.implicit_force_on_x, state.x)
        if global_max(self._system.comm, not isfinite(work)):
            raise RunError("the solution is no longer finite.\n  Check the size of the loads.")


def _weighted_explicit_force_on_x(rule: Rule, history: Sequence[State]) -> Floats:
    """Return the explicit force on x as the rule weighs it, extrapolating the new one."""
    known = [
        state.explicit_force_on_x for state in history if state.explicit_force_on_x is not None
    ]
    extrapolated = combine(rule.extrapolation, known)
    return combine((1.0, *rule.known_x_weights), [extrapolated, *known])
