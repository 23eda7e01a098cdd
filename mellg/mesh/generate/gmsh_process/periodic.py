"""Make Gmsh mesh the opposite walls of a periodic cell alike.

Every `periodic_cell` here is a (2, 3) array of the cell's lowest and highest corner.
"""

from collections.abc import Sequence

import gmsh
import numpy as np

from mellg.arrays import Floats
from mellg.mesh.generate.gmsh_process.session import Entity, fuse

_WALL_TOLERANCE = 1e-5
_SAMPLED_FRACTIONS = [0, 0.3, 0.5, 1]  # of the range of an entity's parameters
_LOWER = 0
_UPPER = 1


def make_periodic(periodic_cell: Floats, axes: Sequence[int]) -> None:
    """Give the two walls across each axis the same geometry, and tie their meshes together."""
    for axis in axes:
        _imprint_walls(periodic_cell, axis)
    for axis in axes:
        _pair_walls(periodic_cell, axis)


def _period(periodic_cell: Floats, axis: int) -> Floats:
    """Return the vector from the lower wall to the upper wall across an axis."""
    return np.ptp(periodic_cell, axis=0) * np.eye(3)[axis]


def _imprint_walls(periodic_cell: Floats, axis: int) -> None:
    """Copy the points, curves and surfaces of each wall onto the opposite one, and fuse all."""
    occ = gmsh.model.occ
    lower: list[Entity] = []
    upper: list[Entity] = []
    for dimension in (0, 1, 2):
        lower += _entities_on_wall(periodic_cell, axis, _LOWER, dimension)
        upper += _entities_on_wall(periodic_cell, axis, _UPPER, dimension)
    period = _period(periodic_cell, axis)
    if lower:
        occ.translate(occ.copy(lower), *period)
    if upper:
        occ.translate(occ.copy(upper), *-period)
    occ.synchronize()
    fuse([entity for entity in gmsh.model.getEntities() if not _bounds_another(entity)])


def _bounds_another(entity: Entity) -> bool:
    """Tell whether an entity is part of the boundary of one of higher dimension."""
    upward, _ = gmsh.model.getAdjacencies(*entity)
    return len(upward) > 0


def _pair_walls(periodic_cell: Floats, axis: int) -> None:
    """Have each curve and surface of the upper wall copy its mesh from its match on the lower."""
    period = _period(periodic_cell, axis)
    affine_transform = np.eye(4)
    affine_transform[:3, 3] = period
    for dimension in (1, 2):
        masters = _entities_on_wall(periodic_cell, axis, _LOWER, dimension)
        shifted_landmarks = np.array([(_landmarks(master) + period).ravel() for master in masters])
        for entity in _entities_on_wall(periodic_cell, axis, _UPPER, dimension):
            mismatch = np.abs(shifted_landmarks - _landmarks(entity).ravel()).sum(axis=1)
            _, master_tag = masters[mismatch.argmin()]
            _, tag = entity
            gmsh.model.mesh.setPeriodic(dimension, [tag], [master_tag], affine_transform.ravel())


def _landmarks(entity: Entity) -> Floats:
    """Return an entity's centre of mass and the two corners of its bounding box, as (3, 3).

    These tell it from the others on its wall, even from a ring around it.
    """
    box: Floats = np.reshape(gmsh.model.occ.getBoundingBox(*entity), (2, 3))
    return np.vstack([gmsh.model.occ.getCenterOfMass(*entity), box])


def _entities_on_wall(periodic_cell: Floats, axis: int, side: int, dimension: int) -> list[Entity]:
    """Return the entities of one dimension that lie in the lower or upper wall across an axis."""
    wall = periodic_cell[side, axis]
    entities = []
    for entity in gmsh.model.getEntities(dimension):
        distances = np.abs(_sample_points(entity)[:, axis] - wall)
        if distances.max() < _WALL_TOLERANCE:
            entities.append(entity)
    return entities


def _sample_points(entity: Entity) -> Floats:
    """Return a few points of the untrimmed curve or surface that an entity is a piece of."""
    low, high = gmsh.model.getParametrizationBounds(*entity)
    parameters = np.outer(_SAMPLED_FRACTIONS, high - low) + low
    return np.reshape(gmsh.model.getValue(*entity, parameters.ravel()), (-1, 3))
