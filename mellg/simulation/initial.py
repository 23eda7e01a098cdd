"""The state at t = 0."""

from dataclasses import replace
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem

from mellg.arrays import Floats
from mellg.case import Field
from mellg.errors import InputError
from mellg.forms.problems import elasticity
from mellg.mesh.spaces import Space
from mellg.mesh.store import MESH_FILE, load_mesh, same_cells
from mellg.runtime.files import CHECKPOINT_FILE, INFO_FILE, read_json
from mellg.runtime.jit import assemble_vector, compile_form
from mellg.runtime.log import position, pretty
from mellg.runtime.parallel import largest, on_root, together
from mellg.simulation.checkpoint import load_states, stored_degree
from mellg.simulation.imported import from_file, from_other_mesh
from mellg.solvers.operators.loads import Sampled
from mellg.solvers.operators.nodal import lengths, normalised, random_directions, tangential
from mellg.solvers.operators.solid import Solid
from mellg.solvers.operators.state import NOTHING, Fields, State, Unknown
from mellg.solvers.operators.statics import Statics
from mellg.solvers.operators.system import System


def given_fields(system: System) -> Fields:
    """Those of `[initial]`, with zero for any left out."""
    model, initial = system.model, system.model.case.initial

    def sample(given: Field | str | None, field: Unknown) -> Floats:
        if isinstance(given, str):
            order = field.space.order
            return model.domain.share(order, lambda _: random_directions(order.size, initial.seed))
        values = 0 if given is None else Sampled(given, field.unit, field.space, model.scales)(0.0)
        return field.zeros() + values

    return {name: sample(getattr(initial, name, None), f) for name, f in system.fields.items()}


def _directions(system: System, key: str, m: Floats) -> Floats:
    length = lengths(m)
    # A formula that should vanish at a node leaves its rounding error there, in any direction.
    floor = 1e-12 * largest(system.comm, np.nan_to_num(length).max(initial=0))
    with together(system.comm):
        for node in np.flatnonzero(~(length > floor))[:1]:
            where = position(system.fields["m"].space.points[node])
            raise InputError(
                key,
                f"m is zero at the node {where}, so it has no direction",
                "Give it one there: a vortex, for example, needs a core.",
            )
    return normalised(m)


def consistent_state(system: System, key: str, t: float, given: Fields) -> State:
    """The state with m normalised, its rate tangent to it, and u on its supports."""
    fields = dict(given)
    if system.magnet:
        fields["m"] = _directions(system, key, fields["m"])
        fields["dm_dt"] = tangential(fields["m"], fields["dm_dt"])
    if solid := system.solid:
        if solid.electric:  # it follows from u and the voltages
            fields["potential"] = solid.space.zeros(1)
        fields |= solid.parted(joined := solid.supported(fields, t))
        if solid.electric:
            charges = solid.force(joined, fields.get("m", NOTHING), t)[:, 3:]
            fields["potential"] = solid.electric.discharged(fields["potential"], charges)
    return system.state(t, fields)


def _with_the_same_forces(solid: Solid, u: Floats, finer: fem.Function) -> Floats:
    """The linear u whose stress is that of a quadratic one, so that an equilibrium stays one."""
    body, forms = solid.space, []
    rest, psi = body.function(u) - finer, ufl.TestFunction(body.vectors)
    for part in solid.model.parts:
        C = fem.Constant(body.mesh, part.medium.C)
        forms.append(compile_form(elasticity(C, rest, psi) * body.dx(part.cells)))
    return u - Statics(solid).response(solid.widened(assemble_vector(forms)))[:, :3]


def _has_this_mesh(system: System, source: Path) -> bool:
    return system.model.domain.ask(lambda data: same_cells(data, load_mesh(source)[0]))


def _stored_fields(system: System, source: Path) -> tuple[Fields, float]:
    """The last state of another run, and its time."""
    if _has_this_mesh(system, source):
        return _from_this_mesh(system, source)
    fields, t = from_other_mesh(system.model, system.fields, source, "initial.from")
    strained = system.solid and largest(system.comm, fields["u"].any())
    if strained and system.solid and system.solid.inertial and not system.model.case.initial.relax:
        system.log.warn(
            f"initial.from: u is interpolated from the mesh of {source}. An equilibrium there is "
            "not quite one here, and rings in a run. initial.relax = true settles it."
        )
    return fields, t


def _from_this_mesh(system: System, source: Path) -> tuple[Fields, float]:
    body, solid = system.model.body, system.solid
    degree = on_root(system.comm, lambda: stored_degree(source)) if solid else body.degree
    theirs = body if degree == body.degree else Space(system.model.domain, degree=degree)
    moved = [name for name in system.fields if theirs is not body and name not in ("m", "dm_dt")]
    layout = {n: replace(f, space=theirs) if n in moved else f for n, f in system.fields.items()}
    (stored, *_), about = load_states(source, system.comm, layout)
    fields = {**stored, **{name: body.interpolate(stored[name], theirs) for name in moved}}
    if solid and moved:
        if degree > body.degree:
            fields["u"] = _with_the_same_forces(solid, fields["u"], theirs.function(stored["u"]))
        if largest(system.comm, stored["u"].any()):
            system.log.warn(
                f"initial.from: u has degree {degree} in {source} and {body.degree} here, so it "
                "starts from a slightly different shape. Give both the same mesh.u_degree."
            )
    return fields, about["t"]


def _status(folder: Path) -> str:
    info = read_json(folder / INFO_FILE) if (folder / INFO_FILE).exists() else {}
    return info.get("status", "unknown")


def other_magnetisation(system: System, source: Field | Path, key: str) -> Floats:
    """The unit m of a field, or of the last state of a run."""
    model, field = system.model, system.fields["m"]
    if isinstance(source, Field):
        m = field.zeros() + Sampled(source.named(key), 1.0, field.space, model.scales)(0.0)
        return _directions(system, key, m)
    files = source / CHECKPOINT_FILE, source / MESH_FILE
    if not on_root(system.comm, lambda: all(file.exists() for file in files)):
        fix = "Give the folder of a run, or a vector such as [-1, 0, 0]."
        raise InputError(key, f"{source} holds no run with a checkpoint", fix)
    if not _has_this_mesh(system, source):
        return from_other_mesh(model, {"m": field}, source, key)[0]["m"]
    return _directions(system, key, load_states(source, system.comm, {"m": field})[0][0]["m"])


def initial_state(system: System) -> State:
    source = system.model.case.initial.from_
    if source is None:
        fields = given_fields(system)
        if system.magnet and (file := system.model.case.initial.file):
            fields = {**fields, "m": from_file(system.model, file, system.log)}
        return consistent_state(system, "initial.m", 0.0, fields)
    fields, t = _stored_fields(system, source)
    status = on_root(system.comm, lambda: _status(source))
    if status != "done":
        system.log.warn(
            f"initial.from: the run in {source} has not finished (its status is {status}). "
            f"This one starts from its checkpoint at t = {pretty(t, 's')}."
        )
    return consistent_state(system, "initial.from", 0.0, fields)
