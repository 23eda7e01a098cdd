"""Whether two meshes are of one body.

Flat faces must agree to rounding. Curved ones may differ by what their facets cut off.
"""

from functools import cached_property

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.data import MeshData
from mellg.mesh.locate import Locator
from mellg.mesh.topology import row_keys
from mellg.runtime.log import position, pretty

_SHARP = np.radians(65)  # facets at a larger angle meet in an edge of the body itself
_ROUNDING = 1e-6  # of the body's extent, as in coordinates that were stored in single precision


def extent(low: Floats, high: Floats) -> str:
    noise = 1e-9 * (high - low)
    low, high = (np.where(np.abs(end) > noise, end, 0.0) for end in (low, high))
    spans = zip("xyz", low, high, strict=True)
    return ", ".join(f"{axis} from {pretty(a, 'm')} to {pretty(b, 'm')}" for axis, a, b in spans)


class Body:
    """Some cells of a mesh, by default all."""

    def __init__(self, data: MeshData, cells: Ints | None = None) -> None:
        self.points, self._surface = data.points, data.surface(cells)
        self.cells = data.cells if cells is None else data.cells[cells]
        self.volume = data.volumes()[slice(None) if cells is None else cells].sum()
        self.surface_points = self.points[np.unique(self._surface)]
        self.extent = extent(self.surface_points.min(axis=0), self.surface_points.max(axis=0))

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.points, self.cells)

    @cached_property
    def _facets(self) -> tuple[Floats, Floats]:
        """Their normals and areas."""
        a, b, c = self.points[self._surface.T]
        normals = np.cross(b - a, c - a)
        doubled = np.linalg.norm(normals, axis=1)
        return normals / doubled[:, None], doubled / 2

    @cached_property
    def _slack(self) -> Floats:
        """How far the true surface may be from each node's facets, along each axis."""
        normals, areas = self._facets
        edges = self._surface[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
        keys = row_keys(edges, len(self.points))
        order = np.argsort(keys)
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        ends, pair = edges[order[shared]], np.stack([order[shared], order[shared + 1]]) // 3
        angle = np.arccos(np.clip(normals[pair].prod(axis=0).sum(axis=1), -1, 1))
        length = np.linalg.norm(self.points[ends[:, 0]] - self.points[ends[:, 1]], axis=1)
        # A facet of height h that turns by θ cuts off hθ/8 of a cylinder and hθ/3 of a sphere.
        depth = np.where(angle < _SHARP, areas[pair].max(axis=0) / length * angle, 0)
        along = np.abs(normals[pair]).max(axis=0) > 1e-3
        slack = np.zeros_like(self.points)
        np.maximum.at(slack, ends, (depth[:, None] * along)[:, None])
        return slack + _ROUNDING * np.ptp(self.surface_points, axis=0).max()

    @property
    def volume_slack(self) -> float:
        return float(self._facets[1] @ self._slack[self._surface].min(axis=1).max(axis=1))

    def missed_point(self, other: Body) -> Floats | None:
        """A point of the other body's surface that this body does not reach."""
        cells, outside = self.locator.nearest(other.surface_points)
        cells, points = cells[outside], other.surface_points[outside]
        slack = self._slack[self.cells[cells]].max(axis=1)
        excess = (np.abs(self.locator.gaps(cells, points)) - slack).max(axis=1)
        return points[excess.argmax()] if (excess > 0).any() else None


def difference(theirs: Body, ours: Body) -> str | None:
    """What shows that another run's body is not this one."""
    if (point := theirs.missed_point(ours)) is not None:
        return f"it does not reach the point {position(point)} of this one"
    if (point := ours.missed_point(theirs)) is not None:
        return f"this one does not reach its point {position(point)}"
    if abs(theirs.volume - ours.volume) > theirs.volume_slack + ours.volume_slack:
        return f"its volume is {theirs.volume / ours.volume:.4g} times this one's"
    return None
