"""Relaxing a simulation, and the one judgement that every equilibrium gets."""

from dataclasses import dataclass
from math import log10

from mellg.errors import RunError
from mellg.runtime.progress import Progress
from mellg.simulation.engine import Engine
from mellg.solvers.equilibria.equilibrium import Monitor, Relaxation
from mellg.system.state import State


@dataclass(frozen=True)
class Expectation:
    """What a command needs of an equilibrium, and how its messages call it."""

    name: str = "this equilibrium"
    if_unstable: str | None = None
    """The rest of the error's message, if the command cannot go on from an unstable state."""
    may_switch: bool = False
    """Whether passing through an unstable state is the command's business, as in a loop."""


def judge_equilibrium(
    engine: Engine, state: State, result: Relaxation, expected: Expectation
) -> None:
    """Refuse a state that is no use to a command, and warn of all that casts doubt on it.

    That is its convergence, its stability, and whatever each physics finds: too coarse a mesh, or a
    neglected effect that matters.
    """
    log = engine.log
    warn_of_static_state(engine, state)  # first, since it may explain a refusal
    if not result.converged:
        raise RunError(
            f"relaxation did not converge: the torque is {result.torque:.3g} T after "
            f"{result.iterations} iterations.\n  Raise relax.max_iterations or relax.torque."
        )
    if result.unstable and expected.if_unstable:
        raise RunError(f"{expected.name} is unstable{expected.if_unstable}")
    if result.saddles and not expected.may_switch:
        log.warn(
            f"on the way to {expected.name}, the state first reached was an unstable equilibrium; "
            "relaxation has left it."
        )
    if result.unstable:
        log.warn(f"{expected.name} is unstable: the energy falls in some direction.")
    if not result.checked:
        log.warn(
            f"whether {expected.name} is stable could not be decided: the search for a way down "
            "did not end."
        )


def warn_of_static_state(engine: Engine, state: State) -> None:
    """Let each physics warn of what it finds wrong with a state at rest."""
    for physics in engine.physics:
        physics.warn_of_equilibrium(engine.system, engine.statics, state)


def progress_monitor(report: Progress, goal: float) -> Monitor:
    """Return a monitor whose progress is in decades from the largest torque to the goal."""
    largest_torque = 2 * goal

    def monitor(state: State, iteration: int, torque: float) -> None:
        nonlocal largest_torque
        largest_torque = max(largest_torque, torque)
        fraction = log10(largest_torque / max(torque, goal)) / log10(largest_torque / goal)
        report(fraction, lambda: f"iteration {iteration}, torque {torque:.2g} T")

    return monitor


def relax_in_memory(engine: Engine) -> Relaxation:
    """Move the engine to its equilibrium under the loads of [relax], and judge that."""
    with engine.relaxing(), engine.log.progress("relax") as report:
        monitor = progress_monitor(report, engine.case.relax.torque)
        state, result = engine.find_equilibrium(engine.state, monitor)
        engine.restart_at(state)
    judge_equilibrium(engine, state, result, Expectation())
    return result
