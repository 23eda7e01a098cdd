"""Where the energy has gone.

E − E(0) = work + drives − dissipations − numerical − coupling + residual. The first three are
physics, with an account for each kind of drive and of dissipation. The next two are the first-order
scheme's own errors, each from its formula in the discrete energy law, so that the residual only
shows the solvers' tolerance. The second-order scheme has no such law: all of its error is in the
residual.
"""

from collections.abc import Mapping
from typing import cast

import numpy as np

from mellg.arrays import Floats
from mellg.solvers.dynamics.stepper import Scheme, Step
from mellg.system.algebra.vectors import normalised
from mellg.system.state import Configuration, Forces, State
from mellg.system.system import System
from mellg.system.terms import Energy, SampleTime, SchemeErrors

# The format of run folders has these accounts of dissipation in every run.
STANDARD_DISSIPATIONS = ("gilbert", "mechanical")


def dissipation_accounts(system: System) -> list[str]:
    """Return the standard accounts of dissipation, and then any others that a system has."""
    own = [term.account for term in system.dissipations]
    return list(dict.fromkeys([*STANDARD_DISSIPATIONS, *own]))


class Ledger:
    """The energy in each account since the start. `sums` holds this rank's scaled share of it.

    With `itemised`, a first-order run also keeps the accounts of the scheme's own errors.
    """

    def __init__(self, system: System, scheme: Scheme, itemised: bool) -> None:
        self._system = system
        self._scheme = scheme
        self._noisy = system.has_white_noise
        self._itemised = itemised and scheme.order == 1
        self.dissipation_accounts = dissipation_accounts(system)
        self.drive_accounts = list(dict.fromkeys(drive.account for drive in system.drives))
        accounts = ["work", *self.dissipation_accounts, *self.drive_accounts]
        if self._itemised:
            accounts += ["numerical", "coupling"]
        self.sums = dict.fromkeys(accounts, 0.0)

    def clear(self) -> None:
        """Set every account to zero."""
        self.sums = dict.fromkeys(self.sums, 0.0)

    def explained_change(self, row: Mapping[str, float]) -> float:
        """Return the change of the energy that the accounts in a row of the table add up to."""
        gains = ["work", *self.drive_accounts]
        losses = [name for name in self.sums if name not in gains]
        gained = sum(row[f"ledger_{name}"] for name in gains)
        return gained - sum(row[f"ledger_{name}"] for name in losses)

    def record(self, old: State, step: Step) -> None:
        """Add one step from the state `old` to the accounts."""
        sums = dict(self.sums)
        new = step.state
        # Noise and damping exchange about kT a node in every step. Only k v keeps their small
        # difference right.
        change_of_m = step.length * step.of_m.v if self._noisy else new.m - old.m
        for term in self._system.dissipations:
            change = change_of_m if term.form.acts_on_m else new.x - old.x
            sums[term.account] += 2 * term.form.value(change) / step.length
        for drive, force in zip(self._system.drives, self._drive_forces(old, step), strict=True):
            sums[drive.account] += float(np.vdot(force, change_of_m))
        sums["work"] += step.constraint_work + self._external_work(old, new)
        if self._itemised:
            numerical, coupling = self._first_order_errors(old, new, step.length)
            sums["numerical"] += numerical
            sums["coupling"] += coupling
        self.sums = sums  # only now, since a stop may come half-way

    def _drive_forces(self, old: State, step: Step) -> list[Floats]:
        """Return the force with which each drive has worked over a step."""
        if self._scheme.order == 1 or self._noisy:
            return list(step.of_m.drive_forces)
        # BDF2 has used those at the step's end, where the work needs those at its middle.
        new = step.state
        window = (old.t, new.t) if self._scheme.weighs_jumps else None
        middle = SampleTime(old.t + step.length / 2, step.length, new.t, window)
        return [drive.force(normalised(old.m + new.m), middle) for drive in self._system.drives]

    def _external_work(self, old: State, new: State) -> float:
        """Return the work of all that changes in time: loads, energies, and maximised fields.

        Order 2 takes the mean of both states. Order 1 takes the one that closes its energy law.
        """
        system = self._system
        centred = self._scheme.order == 2
        work = sum(term.external_work(old, new, centred) for term in system.energies)
        for load in system.loads:
            if load.varies:
                if load.acts_on_m:
                    field = (old.m + new.m) / 2 if centred else new.m
                else:
                    field = (old.x + new.x) / 2 if centred else old.x
                work -= float(np.vdot(load.force(new.t) - load.force(old.t), field))
        if system.layout.maximised_fields:  # such as voltage times the change of charge
            x = (old.x + new.x) / 2 if centred else new.x
            force_change = new.implicit_force_on_x - old.implicit_force_on_x
            work += system.layout.maximised_product(force_change, x)
        return work

    def _first_order_errors(self, old: State, new: State, k: float) -> SchemeErrors:
        """Return the two error terms of the first-order scheme's energy law, for one step."""
        system = self._system
        numerical = system.kinetic_energy(new.dm_dt - old.dm_dt, new.dx_dt - old.dx_dt)
        numerical += self._numerical_loss_of_m(old, new, k)
        # The explicit force on m did work that the energies did not exactly lose.
        coupling = -k * float(np.vdot(old.explicit_force_on_m, new.dm_dt))
        for term, before, after in zip(
            system.evaluated_energies, old.forces, new.forces, strict=True
        ):
            errors = term.scheme_errors(old, new) or self._errors_of(term, old, new, before, after)
            numerical += errors.numerical
            coupling += errors.coupling
        return SchemeErrors(numerical, coupling)

    def _numerical_loss_of_m(self, old: State, new: State, k: float) -> float:
        """Return k²(θ − ½)‖∇v‖², plus what normalising m under noise took of the energy."""
        equation = self._system.m_equation
        if equation is None:
            return 0.0

        def implicit_energy(m: Floats) -> float:
            return equation.laplacian.laplace(m)[1]

        loss = k**2 * (2 * self._scheme.theta - 1) * implicit_energy(new.dm_dt)
        if self._noisy:
            unnormalised = old.m + k * new.dm_dt
            loss += implicit_energy(unnormalised) - implicit_energy(new.m)
            loss -= float(np.vdot(self._system.load_on_m(old.t), unnormalised - new.m))
        return loss

    def _errors_of(
        self, term: Energy, old: State, new: State, before: Forces, after: Forces
    ) -> SchemeErrors:
        """Return one energy's part in the first-order law, but for the work of its force on m."""
        change = new.x - old.x
        if term.implicit_in_x:
            # The implicit Euler step dissipates the stored energy of its own change.
            force_change = cast("Floats", after.on_x) - cast("Floats", before.on_x)
            legendre_part = self._system.layout.maximised_product(force_change, change)
            return SchemeErrors(legendre_part - float(np.vdot(force_change, change)) / 2, 0.0)
        lost = term.energy(old, before) - term.energy(new, after)
        force_used = before.on_x
        if force_used is not None:
            if self._system.x_is_quasistatic:  # the equilibrium has the force of the new state
                unit_m = Configuration(new.layout, new.t, new.direction, new.direction, new.x)
                force_used = term.force_on_x(unit_m)
            lost -= float(np.vdot(force_used, change))
        return SchemeErrors(0.0, lost)
