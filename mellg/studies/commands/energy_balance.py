"""The verdict at the end of a run: how much of the change of energy was physics."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mellg.runtime.formatting import format_quantity
from mellg.runtime.parallel import global_sum
from mellg.simulation.engine import Engine
from mellg.system.algebra.vectors import weighted_square

_TOLERATED_LENGTH = 1.01  # of m
_TOLERATED_LENGTH_WITH_NOISE = 1.14  # 1/cos(0.5), after a turn by half a radian
# An error below this share of the energy that changed form is not worth a warning.
_NOTICEABLE = 0.05
# Nor is one below what this Gilbert damping, that of the best garnets, would have taken.
_LEAST_ALPHA = 1e-4


class _Balance(NamedTuple):
    """Where the energy of a run came from and went, in J."""

    from_loads: float
    from_drives: dict[str, float]
    """The work of each drive by its account, leaving out thermal noise."""
    to_damping: float
    """What damping took, less the work of thermal noise: only that difference has a meaning."""
    from_scheme: float | None
    """What the time stepping made. None where that cannot be told from the heat."""


class EnergyBalance:
    """Follows the rows of a run from the engine's present state on, and sums it up."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._noisy = engine.system.has_white_noise
        self._first_row = engine.row()
        self._energy_columns = [name for name in self._first_row if name.startswith("E_")]
        self._largest_energy_change = 0.0
        self._largest_change_of_mean_m = 0.0

    def observe(self, row: Mapping[str, float]) -> None:
        """Note how far a row of the table has moved from the first."""
        energies = [abs(row[name] - self._first_row[name]) for name in self._energy_columns]
        means = [abs(row[name] - self._first_row[name]) for name in ("mx", "my", "mz")]
        self._largest_energy_change = max(self._largest_energy_change, *energies)
        self._largest_change_of_mean_m = max(self._largest_change_of_mean_m, *means)

    def report(self) -> dict[str, Any]:
        """Print the balance with any warnings, and return the results for run.json."""
        engine = self._engine
        row = engine.row(with_ledger=True)
        self.observe(row)
        balance = self._balance(row)
        mean = ", ".join(f"{row[name]:.6g}" for name in ("mx", "my", "mz"))
        engine.log.say(
            f"{engine.steps} steps to t = {format_quantity(engine.t, 's')}; mean m = ({mean})"
        )
        engine.log.say(f"energy: {self._in_words(balance)}")
        if not self._noisy:  # a heat bath takes up the scheme's errors
            self._warn_of_numerical_error(row, balance)
        self._warn_of_length_of_m()

        results: dict[str, Any] = {
            "t": engine.t,
            "steps": engine.steps,
            "rejected_steps": engine.clock.memory().get("rejected", 0),
            "largest_m": engine.largest_m,
            "energy_from_loads": balance.from_loads,
            **{f"energy_from_{name}": work for name, work in balance.from_drives.items()},
            "energy_to_damping": balance.to_damping,
        }
        if balance.from_scheme is not None:
            results["energy_from_scheme"] = balance.from_scheme
        x_step = engine.stepper.x_step
        results["elastic_method"] = x_step.method if x_step else None
        results["elastic_matrices"] = x_step.matrices if x_step else 0
        return results

    def _balance(self, row: Mapping[str, float]) -> _Balance:
        """Sum the ledger's columns in a row up into the four parts of the balance."""
        engine = self._engine
        ledger = engine.ledger
        from_drives = {name: row[f"ledger_{name}"] for name in ledger.drive_accounts}
        noise_accounts = {drive.account for drive in engine.system.drives if drive.is_white_noise}
        to_damping = sum(row[f"ledger_{name}"] for name in ledger.dissipation_accounts)
        to_damping -= sum(from_drives.pop(name) for name in noise_accounts)
        itemised = row.get("ledger_numerical", 0) + row.get("ledger_coupling", 0)
        from_scheme = row["ledger_residual"] - itemised
        if self._noisy and engine.time.order == 1:
            # The scheme's part then holds the Itô correction, which is a share of the heat.
            return _Balance(row["ledger_work"], from_drives, to_damping - from_scheme, None)
        return _Balance(row["ledger_work"], from_drives, to_damping, from_scheme)

    def _in_words(self, balance: _Balance) -> str:
        parts = [f"{balance.from_loads:.3g} J put in by changing loads"]
        parts += [f"{work:.3g} J by the {name} drive" for name, work in balance.from_drives.items()]
        if self._noisy:
            direction = "given off" if balance.to_damping > 0 else "taken up"
            parts.append(f"{abs(balance.to_damping):.3g} J of heat {direction}")
        else:
            parts.append(f"{balance.to_damping:.3g} J lost to damping")
        if balance.from_scheme is not None:
            parts.append(
                f"{abs(balance.from_scheme):.3g} J {_verb(balance.from_scheme)} by the scheme"
            )
        return ", ".join(parts)

    def _energy_of_turning_field(self) -> float:
        """Return Ms B V in J of the field that has turned m, though it may have done no work."""
        engine = self._engine
        equation = engine.system.m_equation
        if equation is None or not engine.t:
            return 0.0
        rate = self._largest_change_of_mean_m / engine.state.t
        total_spin = global_sum(engine.comm, abs(equation.spin).sum())
        return float(total_spin * rate * engine.model.scales.energy)

    def _least_physical_damping(self) -> float:
        """Return what the least Gilbert damping would have taken in J, had m always moved so."""
        engine = self._engine
        equation = engine.system.m_equation
        if equation is None:
            return 0.0
        power = global_sum(engine.comm, weighted_square(abs(equation.spin), engine.state.dm_dt))
        return float(_LEAST_ALPHA * power * engine.state.t * engine.model.scales.energy)

    def _remedy(self) -> str:
        """Return the advice on how to make the time steps more accurate."""
        time = self._engine.time
        if time.order == 2:
            return "Lower time.tolerance." if time.tolerance else "Shorten time.step."
        if time.theta > 0.51:
            return "Set time.order = 2, or shorten time.step, or bring time.theta towards 0.5."
        return "Set time.order = 2, or shorten time.step."

    def _warn_of_numerical_error(self, row: Mapping[str, float], balance: _Balance) -> None:
        """Warn if the scheme made or lost more energy than physics explains or would notice."""
        assert balance.from_scheme is not None
        energies = sum(abs(row[name]) for name in self._energy_columns)
        tolerated = max(
            balance.to_damping,
            _NOTICEABLE * self._largest_energy_change,
            self._least_physical_damping(),
            1e-9 * (energies + self._energy_of_turning_field()),  # rounding
        )
        if abs(balance.from_scheme) > tolerated:
            self._engine.log.warn(
                "numerical error dominates the energy balance: the scheme "
                f"{_verb(balance.from_scheme)} {abs(balance.from_scheme):.3g} J, where physical "
                f"damping took {balance.to_damping:.3g} J. {self._remedy()}"
            )

    def _warn_of_length_of_m(self) -> None:
        """Warn if a step has made |m| much longer than one."""
        engine = self._engine
        if self._noisy and engine.largest_m > _TOLERATED_LENGTH_WITH_NOISE:
            engine.log.warn(
                "a node turned by over half a radian in one step, which is too far for the "
                "statistics of loads.temperature. Shorten time.step, or use larger cells."
            )
        elif not self._noisy and engine.largest_m > _TOLERATED_LENGTH:
            how = "has drifted to" if engine.time.order == 1 else "grew within one step to"
            engine.log.warn(f"|m| {how} {engine.largest_m:.4g}. {self._remedy()}")


def _verb(energy_from_scheme: float) -> str:
    return "made" if energy_from_scheme > 0 else "lost"
