"""The thermal field: the white noise that balances Gilbert damping at a temperature."""

from collections.abc import Iterator

import numpy as np

from mellg.arrays import Floats
from mellg.case.language.units import BOLTZMANN
from mellg.errors import InputError
from mellg.model.loads import Contribution, SourceSum
from mellg.model.model import Model
from mellg.model.sources import Source
from mellg.physics.base import Package, Physics, Setup
from mellg.physics.magnet.package import Magnet
from mellg.runtime.formatting import format_quantity
from mellg.runtime.parallel import collective_errors, global_max, global_sum
from mellg.solvers.statics.statics import Statics
from mellg.system.algebra.vectors import normal_numbers
from mellg.system.state import State
from mellg.system.system import Equations, System
from mellg.system.terms import Drive, SampleTime
from mellg.system.unit_vectors import UnitVectorEquation

_NOTICEABLE = 0.05  # an error of the temperature that is worth a warning
# The prefactor in `_cooling_by_normalising`, measured on permalloy at 300 K.
_COOLING_FACTOR = 1.4


class ThermalField(Drive):
    """A random force on m, constant over a step, with the variance 2 kT × damping / step."""

    account = "thermal"
    is_white_noise = True

    def __init__(self, model: Model, equation: UnitVectorEquation, kT: Source) -> None:
        self._space = equation.space
        self._kT = kT
        self._seed = model.case.initial.seed
        self._time_unit = model.scales.time
        damping = equation.damping[:, None]
        variance = Contribution(kT, lambda values: 2 * values * damping)
        self._variance_times_step = SourceSum(damping.shape, [variance])
        self._noise_of_step: dict[float, Floats] = {}  # for the step last asked for
        self._refuse_negative_temperature(0.0)

    def acting_inputs(self, t: float) -> list[str]:
        return [self._kT.key]

    def force(self, m: Floats, when: SampleTime) -> Floats:
        variance_times_step = self._variance_times_step(when.t, when.window)
        if self._kT.varies:
            self._refuse_negative_temperature(when.t)
        return np.sqrt(variance_times_step.clip(0) / when.step) * self._noise(when.step_end)

    def _noise(self, step_end: float) -> Floats:
        """Return the normal numbers of the step that ends at this time, which no resume changes."""
        if step_end not in self._noise_of_step:
            step_id = int(np.float64(f"{step_end * self._time_unit:.12g}").view(np.uint64))
            numbers = normal_numbers(self._space.order.ids, step_id, self._seed)
            self._noise_of_step = {step_end: numbers}
        return self._noise_of_step[step_end]

    def _refuse_negative_temperature(self, t: float) -> None:
        lowest = (self._kT(t) * self._kT.unit).min(initial=0)
        with collective_errors(self._space.comm):
            if lowest < -1e-9:
                cause = f"is {lowest:.4g} K at t = {format_quantity(t * self._time_unit, 's')}"
                raise InputError(self._kT.key, cause, "A temperature in kelvin cannot be negative.")


class Thermal(Physics):
    """The thermal field, with warnings of the first-order scheme's errors in the temperature."""

    def __init__(self, setup: Setup) -> None:
        model = setup.model
        magnet = setup.find(Magnet)
        assert magnet and model.case.loads.temperature
        self._model = model
        self._log = setup.log
        self._equation = magnet.equation
        kelvin = model.scales.energy / BOLTZMANN
        self._kT = Source(model.case.loads.temperature, kelvin, magnet.space, model.scales)
        drive = ThermalField(model, magnet.equation, self._kT)
        super().__init__(Equations(terms=[drive]), ["thermal drive"], [self._kT])

    def warn_before_stepping(
        self, system: System, statics: Statics, state: State, step: float
    ) -> None:
        time = self._model.case.time
        if time and time.order == 1:
            for flaw in self._first_order_flaws(system, state, step, time.theta):
                self._log.warn(f"loads.temperature: {flaw}")

    def _first_order_flaws(
        self, system: System, state: State, step: float, theta: float
    ) -> Iterator[str]:
        """Describe each noticeable error in the temperature.

        Order 1 changes the damping of a motion of frequency ω by about ω × step / 2, but not its
        noise. `step` is the scaled time step.
        """
        equation = self._equation
        seconds = step * self._model.scales.time
        field = system.typical_field(state.t)
        heating = self._share_of_damping(step * field * equation.moment / 2)
        if heating > _NOTICEABLE:
            yield (
                f"order 1 takes up to {min(heating, 1):.0%} of the damping away, so m may be that "
                "much too hot. Set time.order = 2, or a time.step below "
                f"{format_quantity(seconds * _NOTICEABLE / heating, 's')}."
            )
        cooling = self._cooling_by_normalising(step)
        if cooling > _NOTICEABLE:
            yield (
                f"order 1 leaves the short spin waves about {cooling / (1 + cooling):.0%} "
                "too cold. Set time.order = 2, or a time.step below "
                f"{format_quantity(seconds * _NOTICEABLE / cooling, 's')}."
            )
        cooling = self._share_of_damping(step * (theta - 0.5) * equation.laplacian.diagonal())
        if cooling > _NOTICEABLE:
            yield (
                f"time.theta = {theta:g} leaves the short spin waves {cooling / (1 + cooling):.0%} "
                "too cold. Leave it at its default, or set time.order = 2."
            )

    def _share_of_damping(self, numerical_damping: Floats) -> float:
        """Return the largest ratio of a numerical damping to the true one, over damped nodes."""
        damping = self._equation.damping
        ratios = numerical_damping[damping > 0] / damping[damping > 0]
        return float(global_max(self._model.comm, ratios.max(initial=0)))

    def _cooling_by_normalising(self, step: float) -> float:
        """Return the share of their energy that short spin waves lose to normalising m at order 1.

        A wave of amplitude θ turns m by θω × step, and normalising takes about the square of that.
        Damping takes αω × step, and θ²ω is in proportion to kT.
        """
        model = self._model
        assert model.case.time
        is_damped = (self._equation.damping > 0)[:, None]
        times = np.linspace(0, model.case.time.end / model.scales.time, 21)
        heat = global_sum(model.comm, [(is_damped * self._kT(t)).sum() for t in times]).max()
        damping = global_sum(model.comm, self._equation.damping.sum())
        if not damping:
            return 0.0
        return float(_COOLING_FACTOR * step * heat / damping)


PACKAGE = Package(
    Thermal, is_active=lambda model: model.magnet is not None and bool(model.case.loads.heated)
)
