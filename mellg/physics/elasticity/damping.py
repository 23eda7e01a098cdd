"""The losses of the body: Rayleigh damping, absorbing faces, and absorbing layers.

A layer is a drag on u that rises smoothly towards a face, so that waves die without an echo. It
ends in an absorbing face.
"""

from collections.abc import Sequence
from functools import partial

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem, geometry
from ufl.core.expr import Expr

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.forms import elasticity
from mellg.forms.calculus import Density
from mellg.mesh.distributed.spaces import Space
from mellg.mesh.tetrahedra import cell_geometry
from mellg.model.model import Model
from mellg.model.parts import Part
from mellg.model.regions import face_triangles
from mellg.physics.base import Setup
from mellg.physics.elasticity.coefficients import (
    DENSITY,
    MASS_DAMPING,
    STIFFNESS,
    STIFFNESS_DAMPING,
    sound_speeds,
)
from mellg.physics.elasticity.faces import Face
from mellg.runtime.formatting import format_quantity
from mellg.runtime.log import Log
from mellg.runtime.parallel import global_max, global_sum
from mellg.system.local import LocalRateForm, Symbols
from mellg.system.terms import Dissipation

_ACCOUNT = "mechanical"
# A layer's rate at the face, in units of the fastest speed over the thickness. With a quadratic
# rise, the way there and back leaves exp(−20/3) of the fastest wave. More would echo from the rise.
_LAYER_STRENGTH = 20.0
_FEWEST_NODES = 6  # through a layer
_FEWEST_WAVELENGTHS = 1.5  # of shear waves, in a layer that returns under 1%


def rayleigh_density(part: Part, space: Space) -> Density:
    """Return one material's Rayleigh dissipation as a function of the velocity."""
    coefficients = (MASS_DAMPING, STIFFNESS_DAMPING, DENSITY, STIFFNESS)
    symbols = [part.symbol(coefficient, space) for coefficient in coefficients]
    return partial(elasticity.rayleigh_dissipation, *symbols)


def rayleigh_damping(setup: Setup) -> Dissipation | None:
    """Return the Rayleigh damping of all materials, or None if none has any."""
    body = setup.model.body
    parts = [
        part
        for part in setup.model.parts
        if part.material.rayleigh_mass or part.material.viscous_time
    ]
    if not parts:
        return None
    rates = Symbols(setup.layout)
    forms = [rayleigh_density(part, body)(rates["u"]) * part.dx(body) for part in parts]
    has_mass_damping = any(part.material.rayleigh_mass for part in parts)
    return Dissipation(
        _ACCOUNT, LocalRateForm(rates, forms), frame_indifferent=not has_mass_damping
    )


def absorbers(setup: Setup, faces: Sequence[Face]) -> Dissipation | None:
    """Return the damping of all absorbing faces and layers, or None if there are none."""
    absorbing = [face for face in faces if face.boundary.absorbing or face.boundary.absorbing_layer]
    if not absorbing:
        return None
    rates = Symbols(setup.layout)
    forms = _dashpot_forms(setup.model, absorbing, rates["u"])
    layers = [face for face in absorbing if face.boundary.absorbing_layer]
    if layers:
        forms.append(_layer_form(setup, layers, rates["u"]))
    return Dissipation(_ACCOUNT, LocalRateForm(rates, forms))


def _dashpot_forms(model: Model, faces: Sequence[Face], velocity: Expr) -> list[ufl.Form]:
    """Return the dissipation on some faces, as one form for each material."""
    body = model.body
    facets = np.unique(np.concatenate([face.facets for face in faces]), axis=0)
    normal = ufl.FacetNormal(body.mesh)
    forms = []
    for part in model.parts:
        own_facets = facets[np.isin(facets[:, 0], part.cells)]
        if global_max(model.comm, len(own_facets)):
            rho = part.symbol(DENSITY, body)
            C = part.symbol(STIFFNESS, body)
            density = elasticity.absorbing_dissipation(rho, C, normal, velocity)
            forms.append(density * body.ds(own_facets)(degree=2 * body.degree))
    return forms


def _layer_form(setup: Setup, layers: Sequence[Face], velocity: Expr) -> ufl.Form:
    """Return the dissipation in some absorbing layers. Where they overlap, they add."""
    body = setup.model.body
    corner_rates = np.sum([_layer_rates(setup.model, layer, setup.log) for layer in layers], axis=0)
    rate = fem.Function(fem.functionspace(body.mesh, ("DG", 1)))
    rate.x.array[rate.function_space.dofmap.list[: len(corner_rates)]] = corner_rates
    density = elasticity.layer_dissipation(rate, setup.model.cellwise(DENSITY, body), velocity)
    return density * body.dx(np.flatnonzero(corner_rates.any(axis=1)))


def _distances(triangles: Floats, points: Floats) -> Floats:
    """Return the distance from each point to the nearest triangle. Sizes should be near one."""
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(3,)))
    corners = np.arange(3 * len(triangles)).reshape(-1, 3)
    face = dolfinx.mesh.create_mesh(MPI.COMM_SELF, corners, element, triangles.reshape(-1, 3))
    middles = geometry.create_midpoint_tree(face, 2, np.arange(len(triangles), dtype=np.int32))
    nearest = geometry.compute_closest_entity(geometry.bb_tree(face, 2), middles, face, points)
    return np.sqrt(geometry.squared_distance(face, 2, nearest, points))


def _relative_depths(model: Model, layer: Face, thickness: float) -> Floats:
    """Return, at each cell's corners, one on a layer's face and zero where the layer ends."""
    triangles = model.domain.evaluate(
        lambda data: data.points[face_triangles(data, layer.boundary, layer.key)] / thickness
    )
    corners = model.body.corners() * (model.body.unit / thickness)
    low = triangles.min(axis=(0, 1)) - 1
    high = triangles.max(axis=(0, 1)) + 1
    is_near = ((low < corners) & (corners < high)).all(axis=2)
    depths = np.zeros(is_near.shape)
    if is_near.any():
        points, copies = np.unique(corners[is_near], axis=0, return_inverse=True)
        depths[is_near] = 1 - _distances(triangles, points)[copies]
    return np.where(depths > 1e-9, depths, 0)


def _layer_rates(model: Model, layer: Face, log: Log) -> Floats:
    """Return one layer's scaled drag over the density, at the corners of each cell.

    It is the same in all materials, so that their interfaces scatter no waves.
    """
    key = f"{layer.key}.absorbing_layer"
    thickness = layer.boundary.absorbing_layer
    assert thickness
    depths = _relative_depths(model, layer, thickness)
    if not global_max(model.comm, (depths == 0).any()):
        cause = f"a layer of {format_quantity(thickness, 'm')} fills the whole body"
        raise InputError(key, cause, "The layer lies inside the mesh: make the body larger.")
    coarsest = global_max(model.comm, np.ptp(depths, axis=1).max(initial=0))
    if coarsest * _FEWEST_NODES > model.body.degree * (1 + 1e-6):
        log.warn(f"{key} is only {1 / coarsest:.2g} cell(s) thick, and will echo.")
    _, volumes = cell_geometry(model.body.corners())
    weights = volumes * depths.mean(axis=1)
    shares = global_sum(model.comm, [weights[part.cells].sum() for part in model.parts])
    speeds = [sound_speeds(part.material).fastest for part in model.parts]
    speed = np.average(speeds, weights=shares)
    return _LAYER_STRENGTH * speed / thickness * model.scales.time * depths**2


def warn_of_thin_layers(model: Model, log: Log, lowest_frequency: float) -> None:
    """Warn of each absorbing layer that is too thin for the waves of a frequency in Hz."""
    slowest = min(sound_speeds(part.material).slowest for part in model.parts)
    needed = _FEWEST_WAVELENGTHS * slowest / lowest_frequency
    for index, boundary in enumerate(model.case.boundary):
        if boundary.absorbing_layer and boundary.absorbing_layer < needed:
            log.warn(
                f"boundary.{index}.absorbing_layer will echo at "
                f"{format_quantity(lowest_frequency, 'Hz')}, "
                f"where it needs {format_quantity(needed, 'm', 2)} or more."
            )
