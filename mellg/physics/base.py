"""What a physics declares, and the hooks through which commands consult it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from math import inf
from typing import Any

from mellg.arrays import Complexes, Floats, Ints
from mellg.case import Response
from mellg.mesh.distributed.spaces import Space
from mellg.model.model import UNITY, Model
from mellg.model.parts import Coefficient
from mellg.model.sources import Source
from mellg.runtime.log import Log
from mellg.solvers.modes.mode import Eigenmode
from mellg.solvers.response.driven import Motion
from mellg.solvers.statics.statics import Statics
from mellg.system.fields import Field
from mellg.system.layout import Layout
from mellg.system.state import Configuration, State
from mellg.system.system import Equations, System


@dataclass(frozen=True)
class Observable:
    """A quantity with values over the mesh, of which tables give means and frames hold copies."""

    space: Space
    values: Callable[[System, Any], Floats]
    """Gives this rank's values in SI, from the system and a state. An observable that is linear in
    the fields also takes a `Configuration` of complex amplitudes."""
    on_cells: bool = False
    """Whether there is a row for each owned cell, and not for each owned node."""
    weight: Coefficient = UNITY
    """The density by which its mean is weighted."""


def field_observable(field: Field, weight: Coefficient = UNITY) -> Observable:
    """Return the observable that is one of the system's fields, in SI."""
    assert isinstance(field.space, Space)
    return Observable(field.space, lambda _, state: state[field.name] * field.unit, weight=weight)


@dataclass
class HarmonicDrives:
    """The scaled complex amplitudes of a response's drives, to which each physics adds its own."""

    k: Floats
    """The scaled wave vector along the periodic directions, whose factor the amplitudes omit."""
    transverse_k: Floats
    """The rest of the wave vector, in SI, whose factor exp(−ik·x) the amplitudes include."""
    on_m: Complexes
    on_x: Complexes
    prescribed: list[tuple[Ints, Complexes]] = field(default_factory=list)
    """Entries of x with their amplitudes."""
    used_keys: set[str] = field(default_factory=set)
    """The keys of [response] that some physics has taken care of."""


@dataclass
class StepAdvice:
    """The longest steps in s that the two orders should take, and the reasons for them."""

    first_order: float = inf
    second_order: float = inf
    reasons: list[str] = field(default_factory=list)


class Physics:
    """One physics of a case, set up on the mesh. Each hook does nothing unless it is overridden.

    Hooks are collective. Those named `check_…` raise InputError, and those named `warn_…` write to
    the log.
    """

    def __init__(
        self, equations: Equations, labels: Sequence[str] = (), sources: Sequence[Source] = ()
    ) -> None:
        self.equations = equations
        self.labels = labels  # what `mellg check` lists for it
        self.sources = sources  # its formulas, which steps look ahead in and paths can override

    # States

    def complete_initial_state(self, system: System, at: Configuration) -> Configuration:
        """Return the configuration with any of its fields that follow from the others filled in."""
        return at

    def relaxation_loads(self) -> AbstractContextManager[None]:
        """Return the context in which its loads are those of the case's [relax]."""
        return nullcontext()

    def add_harmonic_drives(self, wanted: Response, drives: HarmonicDrives) -> None:
        """Add its own drives of a response, refusing any that cannot act."""

    # Columns

    def observables(self) -> dict[str, Observable]:
        """Return its quantities with values over the mesh, by name."""
        return {}

    def columns(self, state: State) -> dict[str, float]:
        """Return this rank's share of its columns in table.csv, in SI."""
        return {}

    def harmonic_columns(self, motion: Motion, k: Floats) -> dict[str, complex]:
        """Return this rank's share of its complex columns in response.csv, in SI.

        They must be linear in the motion. One that is named in `rate_columns` is then multiplied
        by iω, as a charge is to give a current.
        """
        return {}

    def rate_columns(self) -> list[str]:
        """Return the names of the `harmonic_columns` that are time derivatives."""
        return []

    # Estimates for solvers and for `mellg check`

    def slow_frequency(self, k: Floats) -> float:
        """Return a scaled angular frequency below its lowest modes at a scaled wave vector."""
        return inf

    def typical_displacements(self, system: System, state: State) -> list[float]:
        """Return about how far each cause other than a source moves the body across one cell."""
        return []

    def step_advice(self, system: System, state: State, times: Sequence[float]) -> StepAdvice:
        """Advise on the time step for a run from this state, with loads sampled at scaled times."""
        return StepAdvice()

    def cell_advice(self) -> list[str]:
        """Return advice on the size of the cells."""
        return []

    # Checks and warnings

    def check_loads(self, t: float) -> None:
        """Refuse loads that contradict each other at this time."""

    def warn_before_stepping(
        self, system: System, statics: Statics, state: State, step: float
    ) -> None:
        """Warn of what a run from this state with this scaled time step would get wrong."""

    def warn_of_motion(self, state: State, steps: int, is_last: bool) -> None:
        """Warn of what a state that a run has reached after so many steps shows to be wrong."""

    def warn_of_equilibrium(self, system: System, statics: Statics, state: State) -> None:
        """Warn of too coarse a mesh for an equilibrium, or of a neglected effect that matters."""

    def warn_of_modes(self, k: Floats, modes: Sequence[Eigenmode]) -> None:
        """Warn of errors in some modes at a scaled wave vector."""

    def warn_of_frequencies(self, frequencies: Floats) -> None:
        """Warn of errors in a response at some frequencies, in Hz."""


@dataclass(frozen=True)
class Setup:
    """What a physics is built from."""

    model: Model
    layout: Layout
    log: Log
    use_kernels: bool
    """Whether compiled kernels may stand in for forms."""
    built: list[Physics] = field(default_factory=list)
    """The physics that have been built before this one."""

    def find[P: Physics](self, kind: type[P]) -> P | None:
        """Return the physics of this class, if it has been built."""
        return next((physics for physics in self.built if isinstance(physics, kind)), None)


@dataclass(frozen=True)
class Package:
    """How to add one physics to a simulation. `Simulation` takes further ones among its `terms`."""

    build: Callable[[Setup], Physics]
    fields: Callable[[Model], list[Field]] = lambda model: []
    """Declares its unknowns. All packages do that before any is built."""
    is_active: Callable[[Model], bool] = lambda model: True
