"""Decide whether two meshes describe the same body.

Flat faces must agree to rounding. Curved ones may differ by the error of their facets.
"""

from functools import cached_property

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.data import MeshData, triangle_normals
from mellg.mesh.search.locate import Locator
from mellg.mesh.topology import TRIANGLE_EDGES, row_keys
from mellg.runtime.formatting import format_point, format_quantity

# Facets whose normals differ by more than this meet in a real edge, not on a smooth surface.
_FEATURE_ANGLE = np.radians(65)
# As a fraction of the body's extent. It allows for coordinates stored in single precision.
_ROUNDING = 1e-6
_SHOWN_AS_ZERO = 1e-9  # as a fraction of the body's extent
_NEGLIGIBLE_COMPONENT = 1e-3  # of a unit normal


def describe_box(low: Floats, high: Floats) -> str:
    """Describe the box between two corners, as in "x from 0 m to 5 nm, y from …"."""
    noise = _SHOWN_AS_ZERO * (high - low)
    low = np.where(np.abs(low) > noise, low, 0.0)
    high = np.where(np.abs(high) > noise, high, 0.0)
    return ", ".join(
        f"{axis} from {format_quantity(start, 'm')} to {format_quantity(end, 'm')}"
        for axis, start, end in zip("xyz", low, high, strict=True)
    )


class MeshedBody:
    """The solid that some cells of a mesh fill, by default all of them. Lengths are in metres."""

    def __init__(self, data: MeshData, cells: Ints | None = None) -> None:
        self.points = data.points
        if cells is None:
            self.cells = data.cells
            self.volume = data.volumes().sum()
        else:
            self.cells = data.cells[cells]
            self.volume = data.volumes()[cells].sum()
        self._facets = data.surface(cells)
        self.surface_points = self.points[np.unique(self._facets)]
        self.extent = describe_box(self.surface_points.min(axis=0), self.surface_points.max(axis=0))

    @cached_property
    def locator(self) -> Locator:
        """The search structure for points in this body's cells."""
        return Locator(self.points, self.cells)

    @property
    def volume_tolerance(self) -> float:
        """How much the volume of the true, curved body may differ from that of its cells."""
        facet_tolerances = self._surface_tolerances[self._facets].min(axis=1).max(axis=1)
        return float(self._facet_areas @ facet_tolerances)

    def missed_point(self, other: MeshedBody) -> Floats | None:
        """Return the vertex of the other body's surface that lies furthest outside this body.

        Returns None if none lies further outside than this body's facets can explain.
        """
        nearest_cells, outside = self.locator.nearest(other.surface_points)
        cells = nearest_cells[outside]
        points = other.surface_points[outside]
        tolerances = self._surface_tolerances[self.cells[cells]].max(axis=1)
        excess = (np.abs(self.locator.gaps(cells, points)) - tolerances).max(axis=1)
        if not (excess > 0).any():
            return None
        return points[excess.argmax()]

    @cached_property
    def _facet_areas(self) -> Floats:
        return np.linalg.norm(triangle_normals(self.points, self._facets), axis=1) / 2

    @cached_property
    def _surface_tolerances(self) -> Floats:
        """How far the true surface may lie from the facets at each vertex, along x, y and z."""
        areas = self._facet_areas
        normals = triangle_normals(self.points, self._facets) / (2 * areas[:, None])
        edges, facet_pairs = _shared_edges(self._facets, len(self.points))
        cosines = normals[facet_pairs].prod(axis=0).sum(axis=1)
        angles = np.arccos(np.clip(cosines, -1, 1))
        lengths = np.linalg.norm(self.points[edges[:, 0]] - self.points[edges[:, 1]], axis=1)

        # A facet of height h that turns by θ cuts off hθ/8 of a cylinder and hθ/3 of a sphere.
        # The tolerance is hθ/2, and applies only along axes in which the normals have a component.
        half_heights = areas[facet_pairs].max(axis=0) / lengths
        depths = np.where(angles < _FEATURE_ANGLE, half_heights * angles, 0)
        along_normal = np.abs(normals[facet_pairs]).max(axis=0) > _NEGLIGIBLE_COMPONENT
        edge_tolerances = depths[:, None] * along_normal

        tolerances = np.zeros_like(self.points)
        np.maximum.at(tolerances, edges, edge_tolerances[:, None])
        return tolerances + _ROUNDING * np.ptp(self.surface_points, axis=0).max()


def _shared_edges(triangles: Ints, vertex_count: int) -> tuple[Ints, Ints]:
    """Return the (E, 2) vertices of the edges where triangles meet, and the (2, E) triangles."""
    edges = triangles[:, TRIANGLE_EDGES].reshape(-1, 2)
    keys = row_keys(edges, vertex_count)
    order = np.argsort(keys)
    equals_next = np.flatnonzero(np.diff(keys[order]) == 0)
    first = order[equals_next]
    second = order[equals_next + 1]
    return edges[first], np.stack([first, second]) // 3


def describe_difference(theirs: MeshedBody, ours: MeshedBody) -> str | None:
    """Describe how another run's body differs from ours, or return None if it is the same body."""
    point = theirs.missed_point(ours)
    if point is not None:
        return f"it does not reach the point {format_point(point)} of this one"
    point = ours.missed_point(theirs)
    if point is not None:
        return f"this one does not reach its point {format_point(point)}"
    if abs(theirs.volume - ours.volume) > theirs.volume_tolerance + ours.volume_tolerance:
        return f"its volume is {theirs.volume / ours.volume:.4g} times this one's"
    return None
