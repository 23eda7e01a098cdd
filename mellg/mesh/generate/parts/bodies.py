"""The solids and sheets that a mesh is made of, and the size of the cells around them.

Gmsh's process imports this, so it needs NumPy alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mellg.arrays import Flags, Floats

GROWTH = 0.5  # of a cell's size with its distance from a finer body
_CIRCLE = np.column_stack([f(np.arange(96) * np.pi / 48) for f in (np.cos, np.sin)])


@dataclass(frozen=True, eq=False)
class Body:
    """An upright prism, which may have no height, or a ball.

    `outline` holds a polygon's corners, or else two conjugate half axes, about `centre`.
    """

    kind: Literal["polygon", "ellipse", "sphere", "hemisphere"]
    centre: Floats
    outline: Floats
    bottom: float
    top: float
    across: float  # the size of its cells along x
    upwards: float
    hole: float = 0.0  # a ring's inner radius over its outer one
    part: int = 0  # which layer or part it is a copy of

    @property
    def ball(self) -> bool:
        return self.kind.endswith("sphere")

    @property
    def height(self) -> float:
        return self.top - self.bottom

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest corner of the box around it."""
        reach = np.linalg.norm(self.outline, axis=0)
        low, high = (
            (self.outline.min(0), self.outline.max(0))
            if self.kind == "polygon"
            else (-reach, reach)
        )
        low = low * [0, 1] if self.kind == "hemisphere" else low
        return np.array([[*self.centre + low, self.bottom], [*self.centre + high, self.top]])

    @cached_property
    def _sides(self) -> tuple[Floats, Floats]:
        """Where each side of its outline starts, and its vector."""
        loop = self.outline if self.kind == "polygon" else _CIRCLE @ self.outline
        loops = [loop, self.hole * loop[::-1]] if self.hole else [loop]
        return self.centre + np.vstack(loops), np.vstack(
            [np.roll(x, -1, axis=0) - x for x in loops]
        )

    @property
    def area(self) -> float:
        starts, sides = self._sides
        return abs(float(np.sum(starts[:, 0] * sides[:, 1] - starts[:, 1] * sides[:, 0]))) / 2

    @property
    def perimeter(self) -> float:
        return float(np.linalg.norm(self._sides[1], axis=1).sum())

    def moved(self, shift: Sequence[float] | Floats) -> Body:
        x, y, z = map(float, shift)
        return replace(
            self, centre=self.centre + np.array([x, y]), bottom=self.bottom + z, top=self.top + z
        )

    def covers(self, points: Floats) -> Flags:
        """Whether each point lies within its outline, at whatever height."""
        if self.kind != "polygon":
            radii = np.linalg.norm(
                (points[:, :2] - self.centre) @ np.linalg.inv(self.outline), axis=1
            )
            return (radii >= self.hole) & (radii <= 1)
        starts, sides = self._sides
        x, y = (starts[:, axis] - points[:, axis, None] for axis in (0, 1))
        passes = (y > 0) != (np.roll(y, -1, axis=1) > 0)
        ahead = (x * sides[:, 1] - y * sides[:, 0] > 0) == (sides[:, 1] > 0)
        return (passes & ahead).sum(axis=1) % 2 == 1

    def contains(self, points: Floats) -> Flags:
        low, high = self.bounds
        within = ((low <= points) & (points <= high)).all(axis=1)
        return within & (self._outside_ball(points) <= 0 if self.ball else self.covers(points))

    def distance(self, point: Floats) -> float:
        if self.ball:
            return max(float(self._outside_ball(point)), 0.0)
        vertical = max(self.bottom - point[2], point[2] - self.top, 0.0)
        if self.covers(point[None])[0]:
            return float(vertical)
        starts, sides = self._sides
        offsets = point[:2] - starts
        along = np.clip((offsets * sides).sum(axis=1) / (sides * sides).sum(axis=1), 0, 1)
        return float(np.hypot(np.hypot(*(offsets - along[:, None] * sides).T).min(), vertical))

    def _outside_ball(self, points: Floats) -> Floats:
        centre = [*self.centre, self.bottom + self.height / 2]
        return np.linalg.norm(points - centre, axis=-1) - self.height / 2

    def as_message(self) -> dict[str, Any]:
        return {
            name: np.asarray(getattr(self, name)).tolist() for name in self.__dataclass_fields__
        }

    @classmethod
    def from_message(cls, message: dict[str, Any]) -> Body:
        arrays: dict[str, Any] = {name: np.array(message[name]) for name in ("centre", "outline")}
        return cls(**message | arrays)


class Sizes:
    """The cell size at a point: each body's own, growing with the distance from it."""

    def __init__(self, bodies: Sequence[Body]) -> None:
        self._bodies, self._own = bodies, np.array([body.across for body in bodies])
        self._low, self._high = np.array([body.bounds for body in bodies]).transpose(1, 0, 2)
        self._largest = float(self._own.max())

    def __call__(self, point: Floats) -> float:
        gaps = np.maximum(np.maximum(self._low - point, point - self._high), 0)
        least, size = self._own + GROWTH * np.sqrt((gaps * gaps).sum(axis=1)), self._largest
        for index in np.argsort(least):
            if least[index] >= size:
                break
            size = min(size, self._own[index] + GROWTH * self._bodies[index].distance(point))
        return float(size)
