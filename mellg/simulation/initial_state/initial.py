"""The state at t = 0."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mellg.arrays import Floats
from mellg.case import PrescribedField
from mellg.errors import InputError
from mellg.mesh.distributed.spaces import Space
from mellg.model.model import Model
from mellg.model.sources import Source
from mellg.physics.base import Physics
from mellg.runtime.formatting import format_point
from mellg.runtime.log import Log
from mellg.runtime.parallel import collective_errors, global_max, on_root
from mellg.simulation.checkpoint import NamedValues, stored_fields
from mellg.simulation.initial_state.earlier_run import last_magnetisation, last_state
from mellg.simulation.initial_state.ovf import magnetisation_from_ovf
from mellg.simulation.setup import holds_checkpoint
from mellg.solvers.statics.statics import Statics
from mellg.system.algebra.vectors import lengths, normalised, random_directions, tangential
from mellg.system.fields import Field
from mellg.system.layout import Layout
from mellg.system.state import State
from mellg.system.system import System


def _evaluate(model: Model, given: PrescribedField | str | None, field: Field) -> Floats:
    """Return the scaled values of a formula at t = 0, of "random" directions, or of None: zeros."""
    values = np.zeros((field.space.owned, field.width))
    if isinstance(given, str):
        order = field.space.order
        return model.domain.scatter(
            order, lambda _: random_directions(order.size, model.case.initial.seed)
        )
    if given is not None:
        assert isinstance(field.space, Space)
        values += Source(given, field.unit, field.space, model.scales)(0.0)
    return values


def given_values(model: Model, layout: Layout) -> NamedValues:
    """Return every field and rate as the case's [initial] gives it, or else as zero."""
    initial = model.case.initial
    values = {}
    for name, field in stored_fields(layout, model.scales.time).items():
        given = getattr(initial, name) if name in ("m", "dm_dt", "u", "velocity") else None
        values[name] = _evaluate(model, given, field)
    return values


def initial_values(
    model: Model, system: System, statics: Statics, log: Log
) -> tuple[str, NamedValues]:
    """Return the key of the case from which m comes, and the fields and rates at t = 0."""
    initial = model.case.initial
    if initial.from_ is not None:
        return "initial.from", last_state(model, system, statics, initial.from_, log)
    values = given_values(model, system.layout)
    if initial.file and model.magnet:
        values["m"] = magnetisation_from_ovf(model, initial.file, log)
    return "initial.m", values


def _unit_vectors(space: Space, key: str, m: Floats) -> Floats:
    """Return m normalised, refusing a node at which it is zero."""
    length = lengths(m)
    # A formula that should vanish at a node leaves its rounding error there, in any direction.
    floor = 1e-12 * global_max(space.comm, np.nan_to_num(length).max(initial=0))
    zero_nodes = np.flatnonzero(~(length > floor))
    with collective_errors(space.comm):
        if len(zero_nodes):
            raise InputError(
                key,
                f"m is zero at the node {format_point(space.points[zero_nodes[0]])}, "
                "so it has no direction",
                "Give it one there: a vortex, for example, needs a core.",
            )
    return normalised(m)


def consistent_state(
    system: System, physics: Sequence[Physics], key: str, t: float, values: Mapping[str, Floats]
) -> State:
    """Return the state with these values, made to satisfy all constraints at the scaled time t.

    m is normalised and its rate made tangent to it. `key` is the input to blame for a zero m.
    """
    m, dm_dt, x, dx_dt = system.layout.join(values)
    if system.m_equation:
        m = _unit_vectors(system.m_equation.space, key, m)
        dm_dt = tangential(m, dm_dt)
    at = system.configuration(t, m, system.with_prescribed_values(x, t))
    for each in physics:
        at = each.complete_initial_state(system, at)
    return system.state(at, dm_dt, dx_dt)


def other_magnetisation(
    model: Model, layout: Layout, source: PrescribedField | Path, key: str
) -> Floats:
    """Return the unit m that a formula gives, or that the run in a folder ended with."""
    assert model.magnet
    field = layout.fields["m"]
    if isinstance(source, PrescribedField):
        return _unit_vectors(model.magnet, key, _evaluate(model, source.with_key(key), field))
    if not on_root(model.comm, lambda: holds_checkpoint(source)):
        fix = "Give the folder of a run, or a vector such as [-1, 0, 0]."
        raise InputError(key, f"{source} holds no run with a checkpoint", fix)
    return _unit_vectors(model.magnet, key, last_magnetisation(model, field, source, key))
