"""The state of a simulation, and the ways to move it on."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from math import inf, log10
from pathlib import Path
from typing import Any

from mellg.arrays import Floats
from mellg.case import Case, Time
from mellg.errors import InputError, RunError
from mellg.mesh.adopt import DolfinxMesh
from mellg.runtime.log import Log, Progress, pretty
from mellg.runtime.machine import prepare, return_memory
from mellg.runtime.parallel import Comm, largest, total
from mellg.simulation.adaptive import AdaptiveClock
from mellg.simulation.checkpoint import load_states, save_states
from mellg.simulation.clock import FixedClock
from mellg.simulation.initial import consistent_state, given_fields, initial_state
from mellg.simulation.observables import Observer
from mellg.simulation.setup import build_model
from mellg.simulation.solver_options import refused_options_as_input_error
from mellg.solvers.dynamics.agreement import edited_form
from mellg.solvers.dynamics.ledger import Ledger
from mellg.solvers.dynamics.static_step import StaticStep
from mellg.solvers.dynamics.stepper import Stepper
from mellg.solvers.dynamics.torques import TorqueTerm, spin_torques
from mellg.solvers.equilibria.equilibrium import Equilibrium, Relaxation
from mellg.solvers.operators.local import EnergyTerm
from mellg.solvers.operators.state import State
from mellg.solvers.operators.system import ENERGIES, System


def require_equilibrium(result: Relaxation) -> Relaxation:
    if not result.converged:
        raise RunError(
            f"relaxation did not converge: the torque is {result.torque:.3g} T after "
            f"{result.iterations} iterations.\n  Raise relax.max_iterations or relax.torque."
        )
    return result


def _check_names(terms: Sequence[EnergyTerm]) -> None:
    for term in terms:
        if not re.fullmatch(r"[A-Za-z]\w*", term.name) or term.name in (*ENERGIES, "total"):
            raise InputError(
                "terms", f"{term.name!r} cannot name a column", "Use a new, plain word."
            )


class Engine:
    """`start` or `restore` gives it a state. `resumed` is a run folder that may hold its mesh.

    `timed` is false for a study that takes no steps, whatever the case's `[time]` says.
    """

    def __init__(
        self,
        case: Case,
        comm: Comm,
        log: Log,
        mesh: DolfinxMesh | None = None,
        terms: Sequence[EnergyTerm | TorqueTerm] = (),
        resumed: Path | None = None,
        timed: bool = True,
    ) -> None:
        prepare(comm)
        energies = [term for term in terms if not isinstance(term, TorqueTerm)]
        _check_names(energies)
        self.case, self.comm, self.log = case, comm, log
        self.follows_from_case = mesh is None and not terms  # so other ranks can build its like
        for note in case.notes:
            log.warn(note)
        self.model = build_model(case, mesh, comm, log, resumed, timed)
        self.system = System(self.model, energies, log)
        self._choose_assembly()
        self.observer = Observer(self.system)
        self.torques = spin_torques(self.system, [t for t in terms if isinstance(t, TorqueTerm)])
        self.stepper = Stepper(self.system, case.time, [self.torques] if self.torques else [])
        self.ledger = Ledger(self.system, self.stepper, case.output.ledger)
        return_memory()
        self.history: list[State] = []
        self.t, self.steps, self._first_energy = 0.0, 0, 0.0
        self.stretch = 1.0  # the largest |m| that any step has made
        self._last = {"m_iterations": 0, "u_iterations": 0, "step": 0.0}
        self._clock_memory: Mapping[str, Any] = {}

    def _choose_assembly(self) -> None:
        if self.case.solver.assembly == "forms":
            self.system.follow_forms()
        elif name := edited_form(self.system):
            self.log.warn(
                f"{name} in mellg.forms no longer equals the compiled route, so this run follows "
                'the forms, as with solver.assembly = "forms". That is slower.'
            )
            self.system.follow_forms()

    @property
    def state(self) -> State:
        return self.history[0]

    @property
    def time(self) -> Time:
        if self.case.time is None:
            raise InputError("time", "the case has no [time]", "Add one with `step` and `end`.")
        return self.case.time

    @cached_property
    def clock(self) -> FixedClock | AdaptiveClock:
        if self.time.tolerance:
            return AdaptiveClock(self.stepper, self.system, self.time, self._clock_memory)
        return FixedClock(self.stepper, self.system, self.time, self.t)

    @cached_property
    def equilibrium(self) -> Equilibrium:
        return Equilibrium(self.system, self.state)

    def start(self, relax: bool = True) -> None:
        """Take the case's initial state, relaxed if the case asks for that and `relax` allows."""
        self.begin_at(self._followed_by_the_body(initial_state(self.system)))
        solid = self.system.solid
        if solid and solid.eigenstrain.sources and self.case.time and not self.case.initial.relax:
            self._check_prestress()
        if relax and self.case.initial.relax:
            with self.log.progress("relax") as report:
                require_equilibrium(self.relax(self.torque_reporter(report)))
            self.set_in_motion()

    def set_in_motion(self) -> None:
        """Give a relaxed state the initial rates, if the case has any."""
        if self.case.initial.velocity or self.case.initial.dm_dt:
            given = given_fields(self.system)
            self.replace({name: given[name] for name, f in self.system.fields.items() if f.is_rate})

    def begin_at(self, state: State) -> None:
        """Forget the past: the scheme and the ledger start from this state."""
        self.history = [state]
        self.ledger.sums = dict.fromkeys(self.ledger.sums, 0.0)
        self._first_energy = self.observer.row(state, {})["E_total"]

    def replace(self, edits: Mapping[str, Floats]) -> None:
        fields = {**self.state.fields, **edits}
        state = consistent_state(self.system, "m", self.state.t, fields)
        self.begin_at(self._followed_by_the_body(state))

    @refused_options_as_input_error()
    def _followed_by_the_body(self, state: State) -> State:
        """A body without inertia is in equilibrium from the start."""
        if not isinstance(step := self.stepper.elastic, StaticStep) or not self.system.solid:
            return state
        step.statics.rigid.check_balance(self.system.solid.loads(state.t))
        fields = {**state.fields, "velocity": 0 * state.velocity}
        return self.system.state(state.t, step.statics.settle(fields, state.t))

    @refused_options_as_input_error()
    def _check_prestress(self) -> None:
        """Of a run that starts with an eigenstrain, by the stress that it would leave at rest."""
        state, solid = self.state, self.system.solid
        strains = solid.eigenstrain(state.t).values() if solid else ()
        if largest(self.comm, any(strain.any() for strain in strains)):
            assert self.equilibrium.statics
            fields = self.equilibrium.statics.settle(state.fields, state.t)
            self.equilibrium.check_prestress(self.system.at_rest(state.t, fields))

    def step(self, until: float = inf) -> None:
        """An adaptive step does not pass `until`. On failure the state stays the last good one."""
        try:
            with refused_options_as_input_error():
                step, t = self.clock.advance(self.history, self.t, until)
                self.ledger.record(self.state, step)
        except (RunError, InputError) as error:
            if isinstance(error, InputError) and self.steps == 0:
                raise
            raise RunError(f"at t = {pretty(self.t, 's')}, {error}") from error
        self._last = {
            "m_iterations": step.m_iterations,
            "u_iterations": step.u_iterations,
            "step": t - self.t,
        }
        self.history = [step.state, *self.history][: self.stepper.depth]
        self.t, self.steps, self.stretch = t, self.steps + 1, max(self.stretch, step.stretch)

    def row(self, ledger: bool = False) -> dict[str, float]:
        """The table's row. With `ledger`, it has those columns even if the case does not ask."""
        ledger = ledger or self.case.output.ledger
        row = {"t": self.t, **self.observer.row(self.state, self.ledger.sums if ledger else {})}
        if ledger:
            row["ledger_residual"] = row["E_total"] - self._first_energy - self.ledger.gain(row)
        row |= self._last
        if not (self.case.time and self.case.time.tolerance):
            del row["step"]
        return row

    def torque_reporter(self, report: Progress) -> Callable[[State, int, float], None]:
        """Progress is the share of the decades from the largest torque to the one wanted."""
        goal, worst = self.case.relax.torque, 0.0

        def watch(state: State, iteration: int, torque: float) -> None:
            nonlocal worst
            worst = max(worst, torque, 2 * goal)
            fraction = log10(worst / max(torque, goal)) / log10(worst / goal)
            report(fraction, lambda: f"iteration {iteration}, torque {torque:.2g} T")

        return watch

    @contextmanager
    def relaxation_field(self) -> Iterator[None]:
        """Put `relax.B` or `relax.H`, if the case has one, in the place of the applied field."""
        wanted, magnet = self.case.relax, self.system.magnet
        field = magnet.zeeman(wanted.B, wanted.H) if magnet and (wanted.B or wanted.H) else None
        with self.system.in_field(field):
            yield
        self.begin_at(self.state)

    @refused_options_as_input_error()
    def settle(self, watch: Callable[[State, int, float], None] = lambda *_: None) -> Relaxation:
        """Relax under the loads as they stand."""
        state, result = self.equilibrium.find(self.state, self.case.relax, watch)
        self.begin_at(state)
        self.equilibrium.check_prestress(state)
        return result

    def relax(self, watch: Callable[[State, int, float], None] = lambda *_: None) -> Relaxation:
        """Relax in the relaxation field, then go back to the applied one."""
        with self.relaxation_field():
            return self.settle(watch)

    def save(self, folder: Path, extra: Mapping[str, Any]) -> None:
        sums = total(self.comm, list(self.ledger.sums.values())) * self.model.scales.energy
        clock = self.clock.memory() if self.steps else {}
        u_start = clock.pop("u_start", None)
        about = {
            "t": self.t,
            "steps": self.steps,
            "stretch": self.stretch,
            "last": self._last,
            "first_energy": self._first_energy,
            "ledger": dict(zip(self.ledger.sums, sums.tolist(), strict=True)),
            "clock": clock,
        }
        save_states(folder, self.system, self.history, {**about, **extra}, u_start)

    def restore(self, folder: Path) -> dict[str, Any]:
        """Returns what was saved beside the states."""
        states, about = load_states(folder, self.comm, self.system.fields)
        scales = self.model.scales
        times = [about["t"], *about["times"][1:]]
        pairs = zip(times, states, strict=True)
        self.history = [self.system.state(t / scales.time, fields) for t, fields in pairs]
        self.t, self.steps, self.stretch = about["t"], about["steps"], about["stretch"]
        self._last, self._first_energy = about["last"], about["first_energy"]
        share = 1 / scales.energy / self.comm.size
        self.ledger.sums = {name: about["ledger"].get(name, 0) * share for name in self.ledger.sums}
        self._clock_memory = about["clock"] | {"u_start": about.pop("u_start", self.state.u)}
        self.__dict__.pop("clock", None)
        return about
