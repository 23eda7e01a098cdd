"""The end-of-run verdict: how much of what happened was physics."""

from collections.abc import Mapping
from math import isnan, nan
from typing import Any

from mellg.runtime.log import pretty
from mellg.runtime.parallel import total
from mellg.simulation.engine import Engine
from mellg.solvers.operators.system import squared

_DRIFT = 0.01
_NOISY_STRETCH = 1.14  # 1/cos(0.5)
# An error below this share of the energy that changed form is not worth a warning.
_NOTICEABLE = 0.05
# Nor is one below what this Gilbert damping, that of the best garnets, would have taken.
_LEAST_ALPHA = 1e-4


class EnergyBalance:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._first = engine.row()
        self._parts = [name for name in self._first if name.startswith("E_")]
        self._swing = self._turn = 0.0

    def seen(self, row: Mapping[str, float]) -> Mapping[str, float]:
        self._swing = max(
            self._swing, *[abs(row[name] - self._first[name]) for name in self._parts]
        )
        self._turn = max(self._turn, *[abs(row[c] - self._first[c]) for c in ("mx", "my", "mz")])
        return row

    def _turning_energy(self) -> float:
        """In J: Ms B V of the field that has turned m, though it may never have done any work."""
        engine, magnet = self._engine, self._engine.system.magnet
        if magnet is None or not engine.t:
            return 0.0
        rate = self._turn / engine.state.t
        return float(total(engine.comm, magnet.spin.sum()) * rate * engine.model.scales.energy)

    def _least_damping(self) -> float:
        """In J, if m had always moved as it does now."""
        engine, magnet = self._engine, self._engine.system.magnet
        power = total(engine.comm, squared(magnet.spin, engine.state.dm_dt)) if magnet else 0.0
        return float(_LEAST_ALPHA * power * engine.state.t * engine.model.scales.energy)

    def _remedy(self) -> str:
        time = self._engine.time
        if time.order == 1:
            theta = ", or bring time.theta towards 0.5" if time.theta > 0.51 else ""
            return f"Set time.order = 2, or shorten time.step{theta}."
        return "Lower time.tolerance." if time.tolerance else "Shorten time.step."

    def _balance(self, row: Mapping[str, float]) -> dict[str, float]:
        """Where the energy came from and went, by its name in run.json."""
        engine = self._engine
        gains = {name: row[f"ledger_{name}"] for name in engine.ledger.driven}
        # Only what damping takes beyond the thermal field's work has a meaning.
        damped = row["ledger_gilbert"] + row["ledger_mechanical"] - gains.pop("thermal", 0)
        made = (
            row["ledger_residual"] - row.get("ledger_numerical", 0) - row.get("ledger_coupling", 0)
        )
        if engine.stepper.noisy and engine.time.order == 1:  # it holds Itô's share of the heat
            damped, made = damped - made, nan
        return {
            "energy_from_loads": row["ledger_work"],
            **{f"energy_from_{name}": work for name, work in gains.items()},
            "energy_to_damping": damped,
            **({} if isnan(made) else {"energy_from_scheme": made}),
        }

    def _judge(self, row: Mapping[str, float], damped: float, made: float) -> None:
        rounding = 1e-9 * (sum(abs(row[name]) for name in self._parts) + self._turning_energy())
        if abs(made) > max(damped, _NOTICEABLE * self._swing, self._least_damping(), rounding):
            self._engine.log.warn(
                f"numerical error dominates the energy balance: the scheme "
                f"{'made' if made > 0 else 'lost'} {abs(made):.3g} J, where physical damping took "
                f"{damped:.3g} J. {self._remedy()}"
            )

    def report(self) -> dict[str, Any]:
        """Say it, and return it for run.json."""
        engine, log, noisy = self._engine, self._engine.log, self._engine.stepper.noisy
        row = self.seen(engine.row(ledger=True))
        balance = self._balance(row)
        damped, made = balance["energy_to_damping"], balance.get("energy_from_scheme")
        mean = ", ".join(f"{row[name]:.6g}" for name in ("mx", "my", "mz"))
        log.say(f"{engine.steps} steps to t = {pretty(engine.t, 's')}; mean m = ({mean})")
        parts = [f"{row['ledger_work']:.3g} J put in by changing loads"]
        for name in (name for name in engine.ledger.driven if name != "thermal"):
            parts.append(f"{row[f'ledger_{name}']:.3g} J by the {name} drive")
        if noisy:
            parts.append(f"{abs(damped):.3g} J of heat {'given off' if damped > 0 else 'taken up'}")
        else:
            parts.append(f"{damped:.3g} J lost to damping")
        if made is not None:
            parts.append(f"{abs(made):.3g} J {'made' if made > 0 else 'lost'} by the scheme")
        log.say(f"energy: {', '.join(parts)}")
        if made is not None and not noisy:  # the bath takes up the scheme's errors
            self._judge(row, damped, made)
        if noisy and engine.stretch > _NOISY_STRETCH:
            log.warn(
                "a node turned by over half a radian in one step, which is too far for the "
                "statistics of loads.temperature. Shorten time.step, or use larger cells."
            )
        elif not noisy and engine.stretch > 1 + _DRIFT:
            how = "has drifted to" if engine.time.order == 1 else "grew within one step to"
            log.warn(f"|m| {how} {engine.stretch:.4g}. {self._remedy()}")
        elastic = engine.stepper.elastic
        return {
            "t": engine.t,
            "steps": engine.steps,
            "rejected_steps": engine.clock.memory().get("rejected", 0),
            "largest_m": engine.stretch,
            **balance,
            "elastic_method": elastic.method if elastic else None,
            "elastic_matrices": elastic.matrices if elastic else 0,
        }
