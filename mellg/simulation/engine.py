"""The state of a simulation, and the ways to move it on."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from mellg.arrays import Floats
from mellg.case import Case, Time
from mellg.errors import InputError, RunError
from mellg.mesh.distributed.adopt import DolfinxMesh
from mellg.runtime.formatting import format_quantity
from mellg.runtime.log import Log
from mellg.runtime.machine import prepare, return_memory
from mellg.runtime.parallel import Comm, global_sum
from mellg.simulation.checkpoint import load_checkpoint, save_checkpoint, stored_fields
from mellg.simulation.initial_state.initial import consistent_state, given_values, initial_values
from mellg.simulation.observation.observer import Observer
from mellg.simulation.setup import Extension, build_model, build_physics, package_of
from mellg.simulation.stepping.adaptive import AdaptiveClock
from mellg.simulation.stepping.clock import Clock, FixedClock
from mellg.simulation.stepping.ledger import Ledger
from mellg.solvers.dynamics.static_step import StaticStep
from mellg.solvers.dynamics.stepper import Scheme, Stepper
from mellg.solvers.equilibria.equilibrium import (
    EquilibriumSolver,
    Monitor,
    Relaxation,
    StoppingRule,
)
from mellg.solvers.linalg.krylov import Settings
from mellg.solvers.statics.linear import SolverFactory
from mellg.solvers.statics.statics import Statics
from mellg.system.state import State


class Engine:
    """A case set up on the ranks of `comm`. `start` or `restore` gives it a state.

    `resumed` is a run folder that may hold its mesh. `takes_steps` is false for a command that does
    not, whatever the case's [time] says. Times are in s, and states are scaled.
    """

    def __init__(
        self,
        case: Case,
        comm: Comm,
        log: Log,
        mesh: DolfinxMesh | None = None,
        terms: Sequence[Extension] = (),
        resumed: Path | None = None,
        takes_steps: bool = True,
    ) -> None:
        prepare(comm)
        extensions = [package_of(term) for term in terms]
        self.case = case
        self.comm = comm
        self.log = log
        self.follows_from_case = mesh is None and not terms  # so other ranks can build its like
        for note in case.notes:
            log.warn(note)
        self.model = build_model(case, mesh, comm, log, resumed, takes_steps)
        multiphysics = build_physics(self.model, extensions, log)
        self.physics = multiphysics.physics
        self.system = multiphysics.system
        self.sources = [source for physics in self.physics for source in physics.sources]
        self.observer = Observer(self.model, multiphysics, log)

        solver = case.solver
        m_settings = self._settings("magnetisation", "solver.m_options", solver.m_options)
        x_settings = self._settings("elastic", "solver.u_options", solver.u_options)
        x_solvers = SolverFactory(self.system, x_settings, solver.elastic)
        self.statics = Statics(self.system, x_solvers)
        scheme = Scheme()
        if case.time:
            scheme = Scheme(case.time.order, case.time.theta, adaptive=bool(case.time.tolerance))
        problems = (multiphysics.tangent_problem, multiphysics.implicit_problem)
        self.stepper = Stepper(self.system, scheme, m_settings, x_solvers, *problems)
        self.ledger = Ledger(self.system, scheme, itemised=case.output.ledger)
        return_memory()

        self.history: list[State] = []  # newest first
        self.t = 0.0
        self.steps = 0
        self.largest_m = 1.0  # the largest |m| that any step has made
        self._initial_energy = 0.0
        self._last_step = {"m_iterations": 0, "u_iterations": 0, "step": 0.0}
        self._clock: Clock | None = None
        self._clock_memory: Mapping[str, Any] = {}

    def _settings(self, name: str, key: str, options: Mapping[str, Any]) -> Settings:
        """Return the settings of the linear solves whose PETSc options the case has under `key`."""
        return Settings(name, self.case.solver.rtol, key, options, self.log.warn, InputError)

    @property
    def state(self) -> State:
        """The newest state."""
        return self.history[0]

    # Setting the state

    def start(self) -> None:
        """Take the case's initial state. Relaxing it, if the case asks for that, is left to do."""
        key, values = initial_values(self.model, self.system, self.statics, self.log)
        self._restart_from(key, 0.0, values)

    def edit(self, values: Mapping[str, Floats]) -> None:
        """Replace some fields or rates by name, and restart from the consistent state."""
        self._restart_from("m", self.state.t, {**self.state.by_name(), **values})

    def apply_initial_rates(self) -> None:
        """Give a relaxed state the rates of the case's [initial], if that has any."""
        if self.case.initial.velocity or self.case.initial.dm_dt:
            given = given_values(self.model, self.system.layout)
            self.edit({name: given[name] for name in self.system.layout.field_of_rate})

    def _restart_from(self, key: str, t: float, values: Mapping[str, Floats]) -> None:
        """Restart from these values at the scaled time t. `key` is the input to blame for them."""
        state = consistent_state(self.system, self.physics, key, t, values)
        if isinstance(self.stepper.x_step, StaticStep):  # x is in equilibrium from the start
            self.require_balanced_loads(t)
            at = self.stepper.x_step.statics.equilibrate(state)
            state = self.system.state(at, state.dm_dt, np.zeros_like(state.dx_dt))
        self.restart_at(state)

    def restart_at(self, state: State) -> None:
        """Forget the past: the scheme and the ledger start from this state."""
        self.history = [state]
        self.ledger.clear()
        self._initial_energy = self.observer.total_energy(state)

    # Loads

    def require_balanced_loads(self, t: float) -> None:
        """Refuse loads at the scaled time t under which a free body has no equilibrium."""
        if not self.system.null_space.is_balanced(self.system.applied_force_on_x(t)):
            raise InputError(
                "loads",
                "they put a net force or torque on a body that is free to move, so it has no "
                "equilibrium",
                "Fix a face with `displacement`, balance the tractions, or remove gravity.",
            )

    @contextmanager
    def overriding_loads(self, values: Mapping[str, Floats]) -> Iterator[None]:
        """Give loads these values in SI for a while, by dotted key. No matrix changes."""
        unknown = values.keys() - {source.key for source in self.sources}
        if unknown:
            cause = "it acts on nothing in this case, so a path cannot move it"
            raise InputError(min(unknown), cause)
        with ExitStack() as undo:
            for source in self.sources:
                if source.key in values:
                    source.override(values[source.key])
                    undo.callback(source.override, None)
            yield

    @contextmanager
    def relaxation_loads(self) -> Iterator[None]:
        """Put the loads of the case's [relax], if it has any, in the place of the usual ones."""
        with ExitStack() as stack:
            for physics in self.physics:
                stack.enter_context(physics.relaxation_loads())
            yield

    @contextmanager
    def relaxing(self) -> Iterator[None]:
        """Apply the loads of [relax], then restart from the state reached, under the usual ones."""
        with self.relaxation_loads():
            yield
        self.restart_at(self.state)

    # Equilibria

    @cached_property
    def equilibrium_solver(self) -> EquilibriumSolver:
        return EquilibriumSolver(self.system, self.statics, self.state.t)

    def find_equilibrium(self, start: State, monitor: Monitor) -> tuple[State, Relaxation]:
        """Return the equilibrium nearest to a state, under the loads as they stand.

        The monitor and the result get the torque in T.
        """
        self.require_balanced_loads(start.t)
        tesla = self.model.scales.induction
        wanted = self.case.relax
        rule = StoppingRule(wanted.torque / tesla, wanted.max_iterations, wanted.escape_saddles)
        state, result = self.equilibrium_solver.find(
            start, rule, lambda state, iteration, torque: monitor(state, iteration, torque * tesla)
        )
        return state, replace(result, torque=result.torque * tesla)

    # Time steps

    @property
    def time(self) -> Time:
        """The case's [time], which is refused if it is missing."""
        if self.case.time is None:
            raise InputError("time", "the case has no [time]", "Add one with `step` and `end`.")
        return self.case.time

    @property
    def clock(self) -> Clock:
        """What chooses the steps. Making it warns of all that those steps would get wrong."""
        if self._clock is None:
            if self.time.tolerance:
                self._clock = AdaptiveClock(
                    self.model, self.system, self.physics, self.stepper, self._clock_memory
                )
            else:
                self._clock = FixedClock(self.model, self.sources, self.stepper, self.t, self.log)
            k = self._clock.step / self.model.scales.time
            for physics in self.physics:
                physics.warn_before_stepping(self.system, self.statics, self.state, k)
        return self._clock

    def step(self, until: float = inf) -> None:
        """Take one step. An adaptive one does not pass `until`. A failure changes nothing."""
        loads_vary = any(load.varies for load in self.system.loads_on_x)
        try:
            step, t = self.clock.advance(self.history, self.t, until)
            if loads_vary and self.system.x_is_quasistatic:
                self.require_balanced_loads(step.state.t)
            self.ledger.record(self.state, step)
        except (RunError, InputError) as error:
            if isinstance(error, InputError) and self.steps == 0:
                raise
            raise RunError(f"at t = {format_quantity(self.t, 's')}, {error}") from error
        self._last_step = {
            "m_iterations": step.m_iterations,
            "u_iterations": step.x_iterations,
            "step": t - self.t,
        }
        self.history = [step.state, *self.history][: self.stepper.known_states]
        self.t = t
        self.steps += 1
        self.largest_m = max(self.largest_m, step.of_m.largest_length)

    def row(self, with_ledger: bool = False) -> dict[str, float]:
        """Return the table's row for the present state. `with_ledger` forces those columns."""
        if with_ledger or self.case.output.ledger:
            row = {"t": self.t, **self.observer.row(self.state, self.ledger.sums)}
            energy_change = row["E_total"] - self._initial_energy
            row["ledger_residual"] = energy_change - self.ledger.explained_change(row)
        else:
            row = {"t": self.t, **self.observer.row(self.state)}
        row |= self._last_step
        if not self.stepper.scheme.adaptive:
            del row["step"]
        return row

    # Checkpoints

    def save(self, folder: Path, extra: Mapping[str, Any]) -> None:
        """Write a checkpoint into a run folder, with `extra` for the command's own use."""
        accounts = global_sum(self.comm, list(self.ledger.sums.values())) * self.model.scales.energy
        clock = self.clock.memory() if self.steps else {}
        start = clock.pop("start", {})
        about = {
            "t": self.t,
            "steps": self.steps,
            "stretch": self.largest_m,
            "last": self._last_step,
            "first_energy": self._initial_energy,
            "ledger": dict(zip(self.ledger.sums, accounts.tolist(), strict=True)),
            "clock": clock,
        }
        save_checkpoint(folder, self.model, self.history, start, {**about, **extra})

    def restore(self, folder: Path) -> dict[str, Any]:
        """Continue from a folder's checkpoint, and return all that was saved beside the states."""
        scales = self.model.scales
        saved = load_checkpoint(folder, self.comm, stored_fields(self.system.layout, scales.time))
        about = saved.about
        times = [about["t"], *about["times"][1:]]
        self.history = [
            self.system.state_from_names(t / scales.time, values)
            for t, values in zip(times, saved.states, strict=True)
        ]
        self.t = about["t"]
        self.steps = about["steps"]
        self.largest_m = about["stretch"]
        self._last_step = about["last"]
        self._initial_energy = about["first_energy"]
        for name in self.ledger.sums:
            self.ledger.sums[name] = about["ledger"].get(name, 0) / scales.energy / self.comm.size
        self._clock_memory = about["clock"] | {"start": saved.start}
        self._clock = None
        return about
