"""Richardson extrapolation of a figure that was computed with ever smaller cells or steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isfinite, nan

from scipy.optimize import brentq

# From the best to the worst. A figure has the worse of its verdicts on meshes and on steps.
VERDICTS = ("zero", "settled", "converging", "two levels", "not converging")
_SLOWEST_ORDER = 0.5  # no method here is slower, so such a figure has not reached its trend yet
_ASSUMED_ORDER = 1.5  # for two levels. It gives the error within a factor of 2 for orders 1 and 2.
# As shares of a figure's scale: what is no signal, what solvers leave, and what irregular cells do.
_NO_SIGNAL = 1e-9
_SOLVER_ERROR = 1e-7
_MESH_SCATTER = 1e-4


@dataclass(frozen=True)
class Limit:
    """A figure's extrapolated value, with one of the `VERDICTS`."""

    verdict: str
    value: float = nan
    uncertainty: float = nan
    """How far the true limit may be from `value`."""
    order: float = nan


def limit(
    sizes: Sequence[float], values: Sequence[float], highest_order: float, scale: float
) -> Limit:
    """Fit value = limit + C sizeᵖ to the last three levels, with p at most `highest_order`.

    `scale` is the size of figures of this kind, beside which a change may be mere rounding.
    """
    if len(values) < 2 or not all(map(isfinite, values[-3:])):
        return Limit("not converging")
    if len(values) == 2:
        if abs(values[1] - values[0]) <= _SOLVER_ERROR * scale:
            return _limit_without_trend(values, scale)
        return Limit("two levels", *_extrapolate(sizes, values, _ASSUMED_ORDER))
    last = _limit_of_three(sizes[-3:], values[-3:], highest_order, scale)
    previous = limit(sizes[:-1], values[:-1], highest_order, scale)
    if previous.verdict == last.verdict == "converging":
        return replace(last, uncertainty=max(last.uncertainty, abs(last.value - previous.value)))
    return last


def _limit_of_three(
    sizes: Sequence[float], values: Sequence[float], highest_order: float, scale: float
) -> Limit:
    """Return the limit of three levels, at the order of convergence that they show."""
    first_change = values[1] - values[0]
    second_change = values[2] - values[1]
    spread = max(values) - min(values)
    if spread <= _SOLVER_ERROR * scale:
        return _limit_without_trend(values, scale)

    def slower_than(order: float) -> float:
        """Return a number that is positive if the changes shrink more slowly than at this order."""
        coarse, middle, fine = (size**order for size in sizes)
        return abs(second_change) * (coarse - middle) - abs(first_change) * (middle - fine)

    is_monotonic = first_change * second_change >= 0
    if slower_than(_SLOWEST_ORDER) > 0:
        if not is_monotonic and spread <= _MESH_SCATTER * scale:
            return _limit_without_trend(values, scale)
        return Limit("not converging")
    order = highest_order
    if slower_than(highest_order) > 0:
        order = brentq(slower_than, _SLOWEST_ORDER, highest_order)
    value, uncertainty = _extrapolate(sizes, values, order)
    if is_monotonic:
        return Limit("converging", value, uncertainty, order)
    # Errors of both signs compete. If the slower is of first order, twice its last change is left.
    return Limit("converging", values[-1], max(uncertainty, 2 * abs(second_change)))


def _extrapolate(
    sizes: Sequence[float], values: Sequence[float], order: float
) -> tuple[float, float]:
    """Return the limit at a known order from the first and last values, and its correction."""
    correction = (values[-1] - values[0]) / ((sizes[0] / sizes[-1]) ** order - 1)
    return values[-1] + correction, abs(correction)


def _limit_without_trend(values: Sequence[float], scale: float) -> Limit:
    """Return the last value, with the spread of all as its uncertainty."""
    is_zero = max(map(abs, values)) <= _NO_SIGNAL * scale
    return Limit("zero" if is_zero else "settled", values[-1], max(values) - min(values))
