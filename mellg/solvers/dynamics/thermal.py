"""The thermal field: the white noise that balances Gilbert damping at a temperature."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.case import Field
from mellg.case.language.units import BOLTZMANN
from mellg.errors import InputError
from mellg.runtime.log import pretty
from mellg.runtime.parallel import largest, together, total
from mellg.solvers.operators.loads import Loads, Sampled
from mellg.solvers.operators.magnet import Magnet
from mellg.solvers.operators.state import State
from mellg.solvers.operators.system import System

if TYPE_CHECKING:
    from mellg.solvers.dynamics.drives import When

_NOTICEABLE = 0.05  # an error of the temperature that is worth a warning


def normal_numbers(ids: Ints, *key: int) -> Floats:
    """Three independent standard normal numbers for each id, which depend on it and the key alone.

    They come from SplitMix64, whose n-th number needs none of the others. With NumPy's generators,
    every rank would have to draw the numbers of the whole mesh.
    """
    start = np.random.SeedSequence(key).generate_state(1, np.uint64)
    z = start + (4 * ids + np.arange(4)[:, None]).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    uniform = ((z ^ z >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53
    radius, angle = np.sqrt(-2 * np.log1p(-uniform[:2])), 2 * np.pi * uniform[2:]
    return np.column_stack([*(radius * np.cos(angle)), radius[0] * np.sin(angle[0])])


class ThermalField:
    """Each component of a node's force has the variance 2 kT · damping / k, for a whole step."""

    account, white = "thermal", True

    def __init__(self, system: System, magnet: Magnet, temperature: Field) -> None:
        model, self._magnet = system.model, magnet
        self._seed, self._second = model.case.initial.seed, model.scales.time
        kT = Sampled(temperature, model.scales.energy / BOLTZMANN, magnet.space, model.scales)
        self.sources: Sequence[Sampled] = [kT]
        self._strength = Loads(magnet.space.zeros(1), [(kT, self._strength_of)])
        self._drawn: tuple[float, Floats] | None = None
        self._refuse_negative(0.0)

    def _strength_of(self, kT: Floats) -> Floats:
        return 2 * kT * self._magnet.damping[:, None]

    def _numbers(self, end: float) -> Floats:
        """A step is known by the time at which it ends, which no resume changes."""
        if self._drawn is None or self._drawn[0] != end:
            step = np.float64(f"{end * self._second:.12g}").view(np.uint64)
            self._drawn = end, normal_numbers(self._magnet.space.order.ids, int(step), self._seed)
        return self._drawn[1]

    def force(self, m: Floats, when: When) -> Floats:
        strength = when.sample(self._strength)
        if self._strength.varying:
            self._refuse_negative(when.t)
        return np.sqrt(strength.clip(0) / when.k) * self._numbers(when.end)

    def _refuse_negative(self, t: float) -> None:
        kelvin = self.sources[0](t) * self.sources[0].unit
        with together(self._magnet.space.comm):
            if (lowest := kelvin.min(initial=0)) < -1e-9:
                cause = f"is {lowest:.4g} K at t = {pretty(t * self._second, 's')}"
                raise InputError(
                    self.sources[0].field.key, cause, "A temperature in kelvin cannot be negative."
                )


def _cooling_by_normalising(system: System, magnet: Magnet, k: float) -> float:
    """The share of their energy that the short spin waves lose to it, at order 1.

    A step turns them by θωk, and normalising takes about the square of that. Damping takes αωk,
    and θ²ω is in proportion to kT. The factor is measured, on permalloy at 300 K.
    """
    model, case = system.model, system.model.case
    assert case.loads.temperature and case.time
    kT = Sampled(
        case.loads.temperature, model.scales.energy / BOLTZMANN, magnet.space, model.scales
    )
    times = np.linspace(0, case.time.end / model.scales.time, 21)
    heats = [((magnet.damping > 0)[:, None] * kT(t)).sum() for t in times]
    *heats, damping = total(system.comm, [*heats, magnet.damping.sum()])
    return float(1.4 * k * max(heats) / damping) if damping else 0.0


def first_order_flaws(system: System, state: State, k: float, theta: float) -> Iterator[str]:
    """Order 1 changes the damping of a motion of frequency ω by about kω/2, but not its noise."""
    magnet = system.magnet
    assert magnet
    damped = magnet.damping > 0
    explicit = system.typical_field(state) * magnet.moment.lumped / 2
    implicit = (theta - 0.5) * magnet.exchange.diagonal()
    shares = [
        (k * rate[damped] / magnet.damping[damped]).max(initial=0) for rate in (explicit, implicit)
    ]
    hot, cold = largest(system.comm, shares)
    if hot > _NOTICEABLE:
        step = pretty(k * system.model.scales.time * _NOTICEABLE / hot, "s")
        yield (
            f"order 1 takes up to {min(hot, 1):.0%} of the damping away, so m may be that much too "
            f"hot. Set time.order = 2, or a time.step below {step}."
        )
    if (lost := _cooling_by_normalising(system, magnet, k)) > _NOTICEABLE:
        step = pretty(k * system.model.scales.time * _NOTICEABLE / lost, "s")
        yield (
            f"order 1 leaves the short spin waves about {lost / (1 + lost):.0%} too cold. "
            f"Set time.order = 2, or a time.step below {step}."
        )
    if cold > _NOTICEABLE:
        yield (
            f"time.theta = {theta:g} leaves the short spin waves {cold / (1 + cold):.0%} too cold. "
            "Leave it at its default, or set time.order = 2."
        )
