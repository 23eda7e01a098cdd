"""The time-stepping schemes, as weights on the states that are already known, newest first."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

from mellg.arrays import Floats

MAX_KNOWN_STATES = 3
# The weight of the oldest state in the rule for x. At 0 the rule is the trapezoidal one, which
# never damps modes that the step cannot resolve. At 1/20 they fall by 0.57 a step, while a wave
# with 40 steps a period loses 0.06% a period.
_DAMPING = 1 / 20
# The share of the quadratic term in the extrapolation. Linear extrapolation (0) pumps energy into
# precession at the rate (3/4)(ωk)⁴ a step; from 3/8 up, it is drained instead.
_CURVATURE = 1 / 2


@dataclass(frozen=True, kw_only=True)
class Rule:
    """The weights of one step. The defaults are those of the paper's algorithm.

    m⁺ = m_base + gain·v, where v solves the tangent problem. x and its rate advance by the step
    times a weighted mean of their time derivatives.
    """

    step: float
    """The length of the step, the paper's k."""
    gain: float
    theta_k: float
    """The implicit energy of m acts on m_base + theta_k·v."""
    inertia_span: float
    """∂v/∂t is (v − v_base) over this time."""
    base: tuple[float, ...] = (1.0,)
    """The weights of the known states in m_base and v_base."""
    extrapolation: tuple[float, ...] = (1.0,)
    """Their weights in the m that v is tangent to, and in the explicit forces."""
    load_time: float = 0.0
    """When the loads on m are sampled, as a fraction of the step: 0, 1/2 or 1."""
    x_weights: tuple[float, ...] = (1.0,)
    """The weights of the new state and then of the known ones, in the rule for x."""
    normalise: bool = False
    """Whether m⁺ is normalised at the nodes."""
    multistep: bool = True
    """Whether later steps carry on a part of this step's change of m, as BDF2 does with half."""

    @property
    def x_rate(self) -> float:
        """The new rate of x is this times the change of x, less `known_x_weights` times the old."""
        return 1 / (self.x_weights[0] * self.step)

    @property
    def known_x_weights(self) -> list[float]:
        """The weights of the known states in the rule for x, over that of the new state."""
        return [weight / self.x_weights[0] for weight in self.x_weights[1:]]


def combine(weights: Sequence[float], fields: Sequence[Floats]) -> Floats:
    """Return Σ weight·field. Fields beyond the last weight are left out."""
    result = fields[0] if weights[0] == 1 else weights[0] * fields[0]
    for weight, field in zip(weights[1:], fields[1:], strict=False):
        if weight:
            result = result + weight * field
    return result


def lagrange_weights(times: Sequence[float], t: float) -> tuple[float, ...]:
    """Return the weights that give the polynomial through values at these times, at t."""
    return tuple(prod((t - b) / (a - b) for b in times if b != a) for a in times)


def first_order(k: float, theta: float, normalise: bool) -> Rule:
    """Return Normington and Ruggeri's algorithm, which does not `normalise` m."""
    return Rule(step=k, gain=k, theta_k=theta * k, inertia_span=k, normalise=normalise)


def _step_ratio(k: float, times: Sequence[float]) -> float:
    """Return the length of this step over that of the last, or zero for the first step."""
    if len(times) < 2:
        return 0.0
    return k / (times[0] - times[1])


def _damped_trapezoidal_weights(step_ratio: float) -> tuple[float, ...]:
    """Return the weights for x. The first is fixed, so the matrix depends on the step alone."""
    return 0.5 + _DAMPING, 0.5 - _DAMPING * (1 + step_ratio), _DAMPING * step_ratio


def second_order(k: float, times: Sequence[float]) -> Rule:
    """Return BDF2 for m and a damped trapezoidal rule for x, given the known states' times."""
    ratio = _step_ratio(k, times)
    carried = ratio**2 / (1 + 2 * ratio)
    gain = k * (1 + ratio) / (1 + 2 * ratio)
    linear = (*lagrange_weights(times[:2], times[0] + k), 0.0)
    quadratic = lagrange_weights(times, times[0] + k)
    extrapolation = [a + _CURVATURE * (b - a) for a, b in zip(linear, quadratic, strict=False)]
    return Rule(
        step=k,
        gain=gain,
        theta_k=gain,
        inertia_span=gain,
        base=(1 + carried, -carried),
        extrapolation=tuple(extrapolation),
        load_time=1.0,
        x_weights=_damped_trapezoidal_weights(ratio),
        normalise=True,
    )


def _midpoint_rule(
    k: float, extrapolation: tuple[float, ...], ratio: float, multistep: bool
) -> Rule:
    """Return the midpoint rule for m, where `extrapolation` gives the state at the midpoint."""
    return Rule(
        step=k,
        gain=k,
        theta_k=k / 2,
        inertia_span=k / 2,
        extrapolation=extrapolation,
        load_time=0.5,
        x_weights=_damped_trapezoidal_weights(ratio),
        normalise=True,
        multistep=multistep,
    )


def second_order_start(k: float) -> Rule:
    """Return the midpoint rule that redoes the first step of `second_order`.

    It takes the initial state and then the first attempt at the step.
    """
    return _midpoint_rule(k, (0.5, 0.5), 0.0, multistep=True)


def heun(k: float, times: Sequence[float]) -> tuple[Rule, Rule]:
    """Return the second-order scheme for white noise: a predictor, and a midpoint corrector.

    The corrector takes the newest two states, at `times`, and then the predicted one. Neither rule
    extrapolates a rough path, and the midpoint rule gives each spin wave kT at any step, where BDF2
    cools it.
    """
    ratio = _step_ratio(k, times)
    older_states = (0.0,) * (len(times) - 1)
    predictor = _midpoint_rule(k, (1.0,), ratio, multistep=False)
    corrector = _midpoint_rule(k, (0.5, *older_states, 0.5), ratio, multistep=False)
    return predictor, corrector
