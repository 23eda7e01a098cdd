"""The last state of another run, whatever its mesh and the degree of its u."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from mellg.arrays import Floats
from mellg.forms import elasticity
from mellg.forms.calculus import variation
from mellg.mesh.distributed.spaces import Space
from mellg.mesh.store import load_mesh, same_cells
from mellg.model.model import Model
from mellg.physics.elasticity.coefficients import STIFFNESS
from mellg.runtime.files import INFO_FILE, read_json
from mellg.runtime.formatting import format_quantity
from mellg.runtime.jit import assemble_vector, compile_form
from mellg.runtime.log import Log
from mellg.runtime.parallel import global_max, on_root
from mellg.simulation.checkpoint import (
    Checkpoint,
    NamedValues,
    load_checkpoint,
    stored_degree,
    stored_fields,
)
from mellg.simulation.initial_state.other_mesh import interpolate_last_state
from mellg.solvers.statics.statics import Statics
from mellg.system.fields import Field
from mellg.system.system import System

_KEY = "initial.from"


def _has_same_mesh(model: Model, folder: Path) -> bool:
    return model.domain.evaluate(lambda data: same_cells(data, load_mesh(folder)[0]))


def _status(folder: Path) -> str:
    """Return how the run in a folder ended, as its run.json says."""
    if not (folder / INFO_FILE).exists():
        return "unknown"
    return read_json(folder / INFO_FILE).get("status", "unknown")


def last_magnetisation(model: Model, field: Field, folder: Path, key: str) -> Floats:
    """Return the m that the run in a folder ended with."""
    if _has_same_mesh(model, folder):
        return load_checkpoint(folder, model.comm, {"m": field}).states[0]["m"]
    return interpolate_last_state(model, {"m": field}, folder, key).states[0]["m"]


def last_state(
    model: Model, system: System, statics: Statics, folder: Path, log: Log
) -> NamedValues:
    """Return the fields and rates that the run in a folder ended with, warning of what changes."""
    fields = stored_fields(system.layout, model.scales.time)
    has_u = "u" in fields
    if not _has_same_mesh(model, folder):
        checkpoint = interpolate_last_state(model, fields, folder, _KEY)
        would_ring = has_u and not system.x_is_quasistatic and not model.case.initial.relax
        if would_ring and global_max(model.comm, checkpoint.states[0]["u"].any()):
            log.warn(
                f"{_KEY}: u is interpolated from the mesh of {folder}. An equilibrium there is "
                "not quite one here, and rings in a run. initial.relax = true settles it."
            )
    elif has_u and on_root(model.comm, lambda: stored_degree(folder)) != model.body.degree:
        checkpoint = _load_with_other_degree(model, system, statics, folder, log)
    else:
        checkpoint = load_checkpoint(folder, model.comm, fields)
    status = on_root(model.comm, lambda: _status(folder))
    if status != "done":
        log.warn(
            f"{_KEY}: the run in {folder} has not finished (its status is {status}). "
            "This one starts from its checkpoint at "
            f"t = {format_quantity(checkpoint.about['t'], 's')}."
        )
    return checkpoint.states[0]


def _load_with_other_degree(
    model: Model, system: System, statics: Statics, folder: Path, log: Log
) -> Checkpoint:
    """Read a checkpoint whose u is linear where this run's is quadratic, or the other way round."""
    body = model.body
    other_degree = 2 if body.degree == 1 else 1
    stored_space = Space(model.domain, degree=other_degree)
    fields = stored_fields(system.layout, model.scales.time)
    on_body = [name for name, f in fields.items() if f.space is body and not f.unit_length]
    as_stored = fields | {name: replace(fields[name], space=stored_space) for name in on_body}
    checkpoint = load_checkpoint(folder, model.comm, as_stored)
    stored = checkpoint.states[0]
    values = stored | {name: body.interpolate(stored[name], stored_space) for name in on_body}
    if stored_space.degree > body.degree:
        quadratic_u = stored_space.function(stored["u"])
        values["u"] = _ritz_projection(model, system, statics, values["u"], quadratic_u)
    if global_max(model.comm, stored["u"].any()):
        log.warn(
            f"{_KEY}: u has degree {stored_space.degree} in {folder} and {body.degree} here, so it "
            "starts from a slightly different shape. Give both the same mesh.u_degree."
        )
    return Checkpoint([values], {}, checkpoint.about)


def _energy_of_displacement(C: Expr, u: Expr) -> Expr:
    return elasticity.elastic_energy(C, elasticity.strain(u))


def _ritz_projection(
    model: Model, system: System, statics: Statics, interpolant: Floats, quadratic_u: fem.Function
) -> Floats:
    """Return the linear u with the nodal forces of a quadratic one, so an equilibrium stays one."""
    body = model.body
    error = body.function(interpolant) - quadratic_u
    test = ufl.TestFunction(body.vectors)
    forms = []
    for part in model.parts:
        energy = partial(_energy_of_displacement, part.symbol(STIFFNESS, body))
        integrand = variation(energy, error, test)
        forms.append(compile_form(integrand * part.dx(body)))
    correction = statics.solve_linear(system.layout.pack({"u": assemble_vector(forms)}))
    return interpolant - system.layout.view(correction, "u")
