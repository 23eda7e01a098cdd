"""The solids and sheets that a device is made of, and the size of the cells around them.

Gmsh's process imports this, so it needs NumPy alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mellg.arrays import Bools, Floats

SIZE_GROWTH = 0.5  # the increase of the cell size per unit of distance from a body
_CIRCLE_ANGLES = np.arange(96) * np.pi / 48
_UNIT_CIRCLE = np.column_stack([np.cos(_CIRCLE_ANGLES), np.sin(_CIRCLE_ANGLES)])


@dataclass(frozen=True, eq=False)
class Body:
    """A ball, or a vertical prism over a polygon or an ellipse. A prism of no height is a sheet.

    Attributes
    ----------
    kind
        The shape of a prism's base, or which ball it is. A hemisphere lies towards +x.
    origin
        The (x, y) to which the outline is relative: the centre of any round body.
    outline
        The (N, 2) corners of a polygon. For a round body, two conjugate semi-axes as rows.
    bottom, top
        Its extent in z. A ball's height is its diameter.
    inner_ratio
        A ring's inner radius over its outer one, and 0 for any other body.
    horizontal_size, vertical_size
        The size of its cells in the x-y plane and along z.
    source
        The index of the layer or part that it is a copy of.
    """

    kind: Literal["polygon", "ellipse", "sphere", "hemisphere"]
    origin: Floats
    outline: Floats
    bottom: float
    top: float
    inner_ratio: float = 0.0
    horizontal_size: float = 0.0
    vertical_size: float = 0.0
    source: int = 0

    @property
    def is_ball(self) -> bool:
        return self.kind in ("sphere", "hemisphere")

    @property
    def height(self) -> float:
        return self.top - self.bottom

    @property
    def midpoint(self) -> Floats:
        """The point above the origin at half the height: the centre of a round body."""
        return np.array([*self.origin, self.bottom + self.height / 2])

    @property
    def rim_scales(self) -> list[float]:
        """The factors that scale the outline to the outer rim and, in a ring, to the inner one."""
        if self.inner_ratio:
            return [1, self.inner_ratio]
        return [1]

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest corner of the bounding box, as a (2, 3) array."""
        if self.kind == "polygon":
            low = self.outline.min(axis=0)
            high = self.outline.max(axis=0)
        else:
            high = np.linalg.norm(self.outline, axis=0)
            low = -high
        if self.kind == "hemisphere":
            low[0] = 0
        return np.array([[*(self.origin + low), self.bottom], [*(self.origin + high), self.top]])

    @cached_property
    def _edges(self) -> tuple[Floats, Floats]:
        """The (E, 2) starting points and vectors of the edges around the base.

        An ellipse counts as a fine polygon. A ring's inner rim runs the other way round.
        """
        outer = self.outline
        if self.kind != "polygon":
            outer = _UNIT_CIRCLE @ self.outline
        loops = [outer]
        if self.inner_ratio:
            loops.append(self.inner_ratio * outer[::-1])
        vectors = [np.roll(loop, -1, axis=0) - loop for loop in loops]
        return self.origin + np.vstack(loops), np.vstack(vectors)

    @property
    def area(self) -> float:
        """The area of the base, by the shoelace formula."""
        starts, vectors = self._edges
        cross_products = starts[:, 0] * vectors[:, 1] - starts[:, 1] * vectors[:, 0]
        return abs(float(np.sum(cross_products))) / 2

    @property
    def perimeter(self) -> float:
        """The length of the base's boundary, including a ring's inner rim."""
        _, vectors = self._edges
        return float(np.linalg.norm(vectors, axis=1).sum())

    def translate(self, shift: Sequence[float] | Floats) -> Body:
        """Return a copy that is moved by the vector (x, y, z)."""
        x, y, z = map(float, shift)
        origin = self.origin + np.array([x, y])
        return replace(self, origin=origin, bottom=self.bottom + z, top=self.top + z)

    def covers(self, points: Floats) -> Bools:
        """Tell whether each of (N, 3) points lies within the outline, at whatever height."""
        if self.kind != "polygon":
            on_unit_disc = (points[:, :2] - self.origin) @ np.linalg.inv(self.outline)
            radii = np.linalg.norm(on_unit_disc, axis=1)
            return (radii >= self.inner_ratio) & (radii <= 1)
        # A ray towards +x from a point inside crosses an odd number of edges.
        starts, vectors = self._edges
        x = starts[:, 0] - points[:, 0, None]
        y = starts[:, 1] - points[:, 1, None]
        straddles_ray = (y > 0) != (np.roll(y, -1, axis=1) > 0)
        lies_ahead = (x * vectors[:, 1] - y * vectors[:, 0] > 0) == (vectors[:, 1] > 0)
        return (straddles_ray & lies_ahead).sum(axis=1) % 2 == 1

    def contains(self, points: Floats) -> Bools:
        """Tell whether each of (N, 3) points lies in the body."""
        low, high = self.bounds
        in_box = ((low <= points) & (points <= high)).all(axis=1)
        if self.is_ball:
            return in_box & (self._signed_distance_to_sphere(points) <= 0)
        return in_box & self.covers(points)

    def distance(self, point: Floats) -> float:
        """Return a point's distance from the body, 0 inside. A hemisphere counts as a sphere."""
        if self.is_ball:
            return max(float(self._signed_distance_to_sphere(point)), 0.0)
        vertical = max(self.bottom - point[2], point[2] - self.top, 0.0)
        if self.covers(point[None])[0]:
            return float(vertical)
        starts, vectors = self._edges
        offsets = point[:2] - starts
        # The nearest point of each edge, as a fraction of the way along it.
        fractions = (offsets * vectors).sum(axis=1) / (vectors * vectors).sum(axis=1)
        gaps = offsets - np.clip(fractions, 0, 1)[:, None] * vectors
        horizontal = np.hypot(gaps[:, 0], gaps[:, 1]).min()
        return float(np.hypot(horizontal, vertical))

    def _signed_distance_to_sphere(self, points: Floats) -> Floats:
        """Return the distance of points from a ball's sphere, which is negative inside."""
        return np.linalg.norm(points - self.midpoint, axis=-1) - self.height / 2

    def as_message(self) -> dict[str, Any]:
        """Return the attributes as lists and numbers that JSON can hold."""
        names = [field.name for field in fields(self)]
        return {name: np.asarray(getattr(self, name)).tolist() for name in names}

    @classmethod
    def from_message(cls, message: dict[str, Any]) -> Body:
        """Rebuild a body from what `as_message` returned."""
        arrays: dict[str, Any] = {name: np.array(message[name]) for name in ("origin", "outline")}
        return cls(**(message | arrays))


def bounding_box(bodies: Sequence[Body]) -> Floats:
    """Return the lowest and the highest corner of the box around all bodies, as (2, 3)."""
    corners = np.vstack([body.bounds for body in bodies])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


class SizeField:
    """The cell size in space: the least, over bodies, of their own size + SIZE_GROWTH × distance.

    It never exceeds the largest of the bodies' own sizes.
    """

    def __init__(self, bodies: Sequence[Body]) -> None:
        self._bodies = bodies
        self._own_sizes = np.array([body.horizontal_size for body in bodies])
        self._largest_size = float(self._own_sizes.max())
        self._low = np.array([body.bounds[0] for body in bodies])
        self._high = np.array([body.bounds[1] for body in bodies])

    def size_at(self, point: Floats) -> float:
        """Return the cell size at a point."""
        # Distances from bounding boxes are cheap, and rule out most bodies.
        gaps = np.maximum(np.maximum(self._low - point, point - self._high), 0)
        lower_bounds = self._own_sizes + SIZE_GROWTH * np.sqrt((gaps * gaps).sum(axis=1))
        size = self._largest_size
        for index in np.argsort(lower_bounds):
            if lower_bounds[index] >= size:
                break
            distance = self._bodies[index].distance(point)
            size = min(size, self._own_sizes[index] + SIZE_GROWTH * distance)
        return float(size)
