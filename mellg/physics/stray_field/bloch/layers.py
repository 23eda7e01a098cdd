"""Stacks of uniform layers, whose potential the Bloch grid resolves without an Ewald sum."""

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.physics.stray_field.bloch.grid import axis_bases
from mellg.physics.stray_field.bloch.operator import BlochOperator
from mellg.physics.stray_field.geometry.elements import area_vectors
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh

# Elements longer than so many periods would have too many images within the cutoff.
_NEEDLE_LENGTH = 4
_NEGLIGIBLE_AREA = 1e-6  # of a face's projection, relative to the largest


class LayerOperator:
    """The matrix N = G(0) of a stack of layers, with the interface of `EwaldOperator`."""

    def __init__(self, bloch: BlochOperator) -> None:
        self.frame: Floats = np.eye(3)
        self.vertices: Ints = bloch.vertices
        self._product = bloch.product_at(np.zeros(3))

    def apply(self, m: Floats) -> Floats:
        """Return N m, where both are padded fields on `vertices`. Collective."""
        result = np.zeros_like(m)
        result[:, :3] = self._product(m[:, :3]).real
        return result


def is_layered(magnet: MagnetMesh) -> bool:
    """Return whether a periodic cell is a stack of layers, too narrow for m to vary along them.

    The knots of the Bloch grid must also lie on the boundaries of its elements.
    """
    uniform = [magnet.invariant_axes[axis] or _is_narrow(magnet, axis) for axis in range(3)]
    if np.count_nonzero(uniform) < 2:
        return False
    return all(basis.conforming for basis in axis_bases(magnet))


def _is_narrow(magnet: MagnetMesh, axis: int) -> bool:
    """Return whether the magnet fills the period along an axis, and its elements are far longer."""
    points = magnet.points
    period = magnet.periods[axis]
    element_length = np.median(np.ptp(points[magnet.cells], axis=1).max(axis=1))
    if not 0 < _NEEDLE_LENGTH * period < element_length:
        return False
    # It fills the period if the faces that look along the axis lie at the period's two ends.
    surface = magnet.mesh.surface()
    projected_areas = np.abs(area_vectors(points, surface)[:, axis])
    facing = surface[projected_areas > _NEGLIGIBLE_AREA * projected_areas.max()]
    x = points[:, axis]
    positions = (x[facing].mean(axis=1) - x.min()) / period
    return set(positions.round(6)) == {0, 1}
