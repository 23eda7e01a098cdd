"""The driven problem that a case's [response] poses, and the columns of its solutions in SI."""

import numpy as np

from mellg.arrays import Floats
from mellg.case import Response
from mellg.errors import InputError
from mellg.physics.base import HarmonicDrives
from mellg.simulation.engine import Engine
from mellg.simulation.stepping.ledger import dissipation_accounts
from mellg.solvers.response.driven import DrivenProblem, Forcing, Motion, Readings


def harmonic_forcing(engine: Engine, wanted: Response) -> Forcing:
    """Return the scaled drives of a [response], refusing those that cannot act."""
    layout = engine.system.layout
    k = np.array(wanted.k or np.zeros(3))
    is_periodic = engine.system.sizes.periods != 0
    drives = HarmonicDrives(
        k=k * is_periodic * engine.model.scales.length,
        transverse_k=k * ~is_periodic,
        on_m=np.zeros((layout.m_nodes, 3), complex),
        on_x=np.zeros(layout.x_size, complex),
    )
    for physics in engine.physics:
        physics.add_harmonic_drives(wanted, drives)
    _refuse_unused_drives(engine, wanted, drives.used_keys)
    entries = np.concatenate([np.zeros(0, int), *(entries for entries, _ in drives.prescribed)])
    values = np.concatenate([np.zeros(0, complex), *(values for _, values in drives.prescribed)])
    return Forcing(drives.k, drives.on_m, drives.on_x, entries, values)


def _refuse_unused_drives(engine: Engine, wanted: Response, used_keys: set[str]) -> None:
    """Refuse a drive that no physics of the case has taken."""
    unused = [key for key in ("voltage", "traction", "B", "H") if key not in used_keys]
    for key in unused:
        drive = getattr(wanted, key)
        if not drive:
            continue
        if key in ("B", "H"):
            raise InputError(drive.amplitude.key, "a field needs a magnetic material to act on")
        if not engine.case.physics.elasticity:
            raise InputError(f"response.{key}", "it needs physics.elasticity")
        first = next(iter(drive.values()))
        raise InputError(first.amplitude.key, "there is no such electrode", "Add it first.")


class ResponseProblem:
    """The `problem` of a case about the engine's state, with the `columns` of response.csv."""

    def __init__(self, engine: Engine, wanted: Response) -> None:
        forcing = harmonic_forcing(engine, wanted)
        self._scales = engine.model.scales

        def observe(motion: Motion) -> dict[str, complex]:
            return engine.observer.harmonic_columns(motion, forcing.k)

        self.problem = DrivenProblem(
            engine.system, engine.state, forcing, lambda motion: list(observe(motion).values())
        )
        names = list(observe(Motion(forcing.on_m, forcing.on_x, forcing.on_x)))
        rates = [name for physics in engine.physics for name in physics.rate_columns()]
        self._is_rate = np.isin(names, rates)
        accounts = dissipation_accounts(engine.system)
        self._account_count = len(accounts)
        self._places_of_losses = [accounts.index(name) for name in self.problem.linear.dissipation]
        self.columns = [f"{name}_{part}" for name in names for part in ("re", "im")]
        self.columns += ["power_in", *(f"power_{account}" for account in accounts)]

    def tabulate(self, omegas: Floats, readings: Readings) -> Floats:
        """Return a row of `columns` for each scaled angular frequency."""
        scales = self._scales
        time_derivative = 1j * omegas[:, None] / scales.time
        amplitudes = np.where(self._is_rate, time_derivative, 1) * readings.observed
        losses = np.zeros((len(omegas), self._account_count))
        losses[:, self._places_of_losses] = readings.power_lost
        powers = np.column_stack([readings.power_in, losses]) * scales.energy / scales.time
        real_and_imaginary = np.ascontiguousarray(amplitudes).view(float)
        return np.column_stack([real_and_imaginary, powers]) + 0.0  # which turns −0 into 0
