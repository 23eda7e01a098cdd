"""An energy density that the user writes in UFL."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from mpi4py import MPI  # noqa: F401

import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from mellg.errors import InputError
from mellg.mesh.distributed.spaces import Space
from mellg.physics.base import Package, Physics, Setup
from mellg.physics.lattice_energies import SiUnits
from mellg.system.local import LocalEnergy, Symbols
from mellg.system.system import Equations

_TAKEN_NAMES = ("exchange", "zeeman", "elastic", "kinetic", "load", "total")


@dataclass(frozen=True)
class EnergyTerm:
    """An energy of your own, to pass to `Simulation` among its `terms`.

    Parameters
    ----------
    name
        The energy goes to the table's column `E_<name>`.
    density
        `density(m, x)` or `density(m, x, u)` returns a UFL expression in J/m³. The position x, the
        displacement u and every derivative are in metres, whatever the unit of the mesh.
    region
        Where it acts, by default everywhere. A density that depends on m acts on magnetic cells.
    """

    name: str
    density: Callable[..., Expr]
    region: str | int | None = None


def energy_package(term: EnergyTerm) -> Package:
    """Return the package that adds a user's energy to a simulation."""
    if not re.fullmatch(r"[A-Za-z]\w*", term.name) or term.name in _TAKEN_NAMES:
        raise InputError("terms", f"{term.name!r} cannot name a column", "Use a new, plain word.")
    return Package(partial(_build, term))


def _required_arguments(function: Callable[..., Expr]) -> list[str]:
    """Return the names of a function's arguments that have no default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except TypeError, ValueError:
        return []
    variadic = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return [p.name for p in parameters if p.default is p.empty and p.kind not in variadic]


def _call_density(term: EnergyTerm, setup: Setup, symbols: Symbols, m: Expr, space: Space) -> Expr:
    """Return the user's density in SI, with the position x of a space's mesh.

    Arguments that are named m, x and u in another order are passed by name.
    """
    key = f"terms.{term.name}"
    names = _required_arguments(term.density)
    arguments = {"m": m, "x": ufl.SpatialCoordinate(space.mesh)}
    if len(names) > 3:
        raise InputError(key, "the density must take (m, x) or (m, x, u)")
    if len(names) == 3:
        if "u" not in setup.layout.fields:
            fix = "Set physics.elasticity = true, or write density(m, x)."
            raise InputError(key, "the density takes u, but there is no elasticity", fix)
        arguments["u"] = symbols["u"] * SiUnits(space, setup.model.scales).length
    elif names[1:] == ["u"]:
        setup.log.warn(f"{key}: the second argument is the position. For u, take (m, x, u).")
    if len(names) == 3 and names != list(arguments) and set(names) == set(arguments):
        density = term.density(**arguments)
    else:
        density = term.density(*arguments.values())
    if not isinstance(density, Expr) or density.ufl_shape != ():
        raise InputError(key, "the density must be a scalar UFL expression, in J/m³")
    return density


def _has_second_derivatives(density: Expr, function: Expr) -> bool:
    """Say whether a density contains second derivatives in space of a function."""
    nodes = unique_pre_traversal(expand_derivatives(density))
    return ufl.grad(ufl.grad(function)) in set(nodes)


def _build(term: EnergyTerm, setup: Setup) -> Physics:
    """Integrate a user's density over the magnet, or over the whole body if it is free of m."""
    model = setup.model
    key = f"terms.{term.name}"
    symbols = Symbols(setup.layout)
    space = model.magnet or model.body
    m = symbols["m"] if model.magnet else space.function()
    density = _call_density(term, setup, symbols, m, space)
    if m not in set(extract_coefficients(density)):
        space = model.body
        density = _call_density(term, setup, symbols, m, space)
    elif model.magnet is None:
        raise InputError(key, "the density depends on m, but no material has Ms")

    dx = space.dx(model.region_cells(space, term.region, f"{key}.region"))
    energy = LocalEnergy(term.name, symbols, [SiUnits(space, model.scales).scaled(density) * dx])
    if not (energy.depends_on_m or energy.depends_on_x):
        raise InputError(key, "the density does not depend on m, nor on u")
    for block in energy.functional.x_blocks:
        if _has_second_derivatives(density, symbols.function_of(block)):
            raise InputError(
                key, "the density has second derivatives of u, which its elements lack"
            )
    return Physics(Equations(terms=[energy]), labels=[term.name])
