"""Absorbing layers: a drag on u that rises smoothly towards a face, so that waves die unechoed."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem, geometry

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.forms import problems
from mellg.mesh.spaces import cell_geometry
from mellg.model.model import Model, face_triangles
from mellg.runtime.log import Log, pretty
from mellg.runtime.parallel import largest, total

# The rate at the face, in units of the fastest speed over the thickness. With a quadratic rise, the
# way there and back leaves exp(−20/3) of the fastest wave. More would echo from the rise itself.
_STRENGTH = 20.0
_FEWEST_NODES = 6  # through the layer


def _distances(triangles: Floats, points: Floats) -> Floats:
    """From each point to the nearest of some triangles, whose size should be near one."""
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(3,)))
    corners = np.arange(3 * len(triangles)).reshape(-1, 3)
    face = dolfinx.mesh.create_mesh(MPI.COMM_SELF, corners, element, triangles.reshape(-1, 3))
    middles = geometry.create_midpoint_tree(face, 2, np.arange(len(triangles), dtype=np.int32))
    nearest = geometry.compute_closest_entity(geometry.bb_tree(face, 2), middles, face, points)
    return np.sqrt(geometry.squared_distance(face, 2, nearest, points))


def _depths(model: Model, index: int, thickness: float) -> Floats:
    """At the corners of each cell: one on the face, falling to zero where the layer ends."""
    boundary, key = model.case.boundary[index], f"boundary.{index}"
    triangles = model.domain.ask(lambda data: data.points[face_triangles(data, boundary, key)])
    triangles = triangles / thickness
    corners = model.body.corners() * (model.body.unit / thickness)
    low, high = triangles.min(axis=(0, 1)) - 1, triangles.max(axis=(0, 1)) + 1
    near = ((low < corners) & (corners < high)).all(axis=2)
    depths = np.zeros(near.shape)
    if near.any():
        points, copies = np.unique(corners[near], axis=0, return_inverse=True)
        depths[near] = 1 - _distances(triangles, points)[copies]
    return np.where(depths > 1e-9, depths, 0)


def _rates(model: Model, index: int, thickness: float, log: Log) -> Floats:
    """One layer's drag over the density. It is the same in all materials, so no wave scatters."""
    key, depths = f"boundary.{index}.absorbing_layer", _depths(model, index, thickness)
    outside, coarsest = largest(
        model.comm, [(depths == 0).any(), np.ptp(depths, axis=1).max(initial=0)]
    )
    if not outside:
        cause = f"a layer of {pretty(thickness, 'm')} fills the whole body"
        raise InputError(key, cause, "The layer lies inside the mesh: make the body larger.")
    if coarsest * _FEWEST_NODES > model.body.degree * (1 + 1e-6):
        log.warn(f"{key} is only {1 / coarsest:.2g} cell(s) thick, and will echo.")
    weights = cell_geometry(model.body.corners())[1] * depths.mean(axis=1)
    shares = total(model.comm, [weights[part.cells].sum() for part in model.parts])
    speed = np.average([part.medium.sound_speeds[1] for part in model.parts], weights=shares)
    return _STRENGTH * speed * model.scales.length / thickness * depths**2


def absorbing_layers(model: Model, u: ufl.Argument, psi: ufl.Argument, log: Log) -> list[ufl.Form]:
    """Their part of the damping. Where layers overlap, they add."""
    layers = [
        _rates(model, index, boundary.absorbing_layer, log)
        for index, boundary in enumerate(model.case.boundary)
        if boundary.absorbing_layer
    ]
    if not layers:
        return []
    rates, body = np.sum(layers, axis=0), model.body
    drag = fem.Function(fem.functionspace(body.mesh, ("DG", 1)))
    for part in model.parts:
        rows = drag.function_space.dofmap.list[part.cells]
        drag.x.array[rows] = part.medium.rho * rates[part.cells]
    return [problems.inertia(drag, u, psi) * body.dx(np.flatnonzero(rates.any(axis=1)))]
