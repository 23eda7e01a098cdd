"""The [[mesh.part]] tables, which build a device from simple shapes."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np

from mellg.arrays import Floats
from mellg.case.readers.values import (
    Reader,
    Vector,
    as_list,
    choice,
    integer,
    is_list,
    label,
    list_of,
    quantity,
    read_by,
)
from mellg.case.section import Section
from mellg.errors import InputError

MAX_COPIES = 2500

_MAX_CORNERS = 2000
_MIN_LENGTH = 1e-12  # m
_MAX_LENGTH = 0.1  # m
# A corner lies on a side of a polygon if it is closer to it than this fraction of its length.
_CONTACT_TOLERANCE = 1e-9

type Shape = Literal["box", "cylinder", "ellipse", "ring", "polygon", "sphere"]

_REQUIRED_KEYS = {
    "box": ("size",),
    "cylinder": ("radius",),
    "ellipse": ("size",),
    "ring": ("radius", "inner_radius"),
    "polygon": ("points",),
    "sphere": ("radius",),
}
_DIMENSION_KEYS = ("size", "radius", "inner_radius", "points", "height")
_EXAMPLES = {
    "size": '["100 nm", "60 nm", "10 nm"], the full extent along x, y and z',
    "radius": '"50 nm"',
    "inner_radius": '"30 nm"',
    "points": '[[0, 0], ["80 nm", 0], [0, "40 nm"]]',
}

_METRES_FIX = 'A bare number is in metres: add the unit, as in "2.5 nm".'
positive_length = quantity("length", _MIN_LENGTH, _MAX_LENGTH, _METRES_FIX, ends="[)")
_length_or_zero = quantity("length", 0, _MAX_LENGTH, _METRES_FIX, ends="[)")
_coordinate = quantity("length", -_MAX_LENGTH, _MAX_LENGTH, _METRES_FIX, ends="()")
_angle = quantity("number", -6.3, 6.3, 'A bare number is in radians: write "30 deg".')
_shape = choice(*_REQUIRED_KEYS, aliases={"disc": "cylinder", "disk": "cylinder"})


def read_cell_size(value: object) -> tuple[float, ...]:
    """Read one length or three, and return the size of a cell along x, y and z, in m."""
    if is_list(value):
        return list_of(positive_length, 3)(value)
    return (positive_length(value),) * 3


def _per_axis[T](reader: Reader[T], at_least: int) -> Reader[tuple[T, ...]]:
    """Return a reader for values along x, y and z, of which only the first `at_least` are needed.

    Where one value is enough, it needs no brackets.
    """

    def read(value: object) -> tuple[T, ...]:
        if at_least == 1:
            value = as_list(value)
        values = list_of(reader)(value)
        if not at_least <= len(values) <= 3:
            cause = f"must have from {at_least} to 3 values, but has {len(values)}"
            raise InputError("", cause, "Give x, y and z, and write decimals with a point.")
        return values

    return read


_size = _per_axis(_length_or_zero, at_least=2)


def _read_polygon(value: object) -> tuple[tuple[float, ...], ...]:
    """Read the corners [x, y] of a simple polygon, dropping any that the next corner repeats."""
    points = list_of(list_of(_coordinate, 2))(value)
    successors = points[1:] + points[:1]
    pairs = zip(points, successors, strict=True)
    corners = tuple(point for point, successor in pairs if point != successor)
    if not 3 <= len(corners) <= _MAX_CORNERS:
        fix = f"Give from 3 to {_MAX_CORNERS}."
        raise InputError("", f"has {len(corners)} distinct corners", fix)
    if _intersects_itself(np.array(corners)):
        fix = "Give the corners in order around the outline."
        raise InputError("", "the outline crosses or touches itself", fix)
    return corners


def _intersects_itself(points: Floats) -> bool:
    """Return whether the closed polygon with these (N, 2) corners crosses or touches itself."""
    corners = points[:, 0] + 1j * points[:, 1]
    sides = np.roll(corners, -1) - corners

    # Entry [i, j] is corner j in the frame of side i, in which that side runs from 0 to 1.
    local = (corners - corners[:, None]) / sides[:, None]
    on_line = np.abs(local.imag) < _CONTACT_TOLERANCE
    between_ends = np.abs(local.real - 0.5) < 0.5 + _CONTACT_TOLERANCE
    is_start = np.eye(len(corners), dtype=bool)
    is_end = np.roll(is_start, 1, axis=1)
    touches = on_line & between_ends & ~is_start & ~is_end

    # Two sides cross if each has its ends on opposite sides of the line through the other.
    half_plane = np.where(on_line, 0, np.sign(local.imag))
    straddles = half_plane * np.roll(half_plane, -1, axis=1) < 0
    crosses = straddles & straddles.T
    return bool(touches.any() or crosses.any())


class Repeat(Section):
    """The `repeat` table of a part, which makes an array of its copies along the mesh's axes."""

    example = '{count = [4, 2], spacing = ["200 nm", "150 nm"]}'
    suggestions: ClassVar = {
        "pitch": "spacing",
        "period": "spacing",
        "step": "spacing",
        "n": "count",
    }

    count: Annotated[tuple[int, ...], read_by(_per_axis(integer(1, MAX_COPIES), at_least=1))]
    """The number of copies along x, and optionally along y and z. There may be 2,500 in all."""
    spacing: Annotated[tuple[float, ...], read_by(_per_axis(_coordinate, at_least=1))]
    """The pitch of the copies, in m, with one value for each value of `count`."""

    def _check(self) -> None:
        """Require a spacing for each axis with several copies, and limit their total number."""
        if len(self.spacing) != len(self.count):
            cause = f"has {len(self.spacing)} values, but count has {len(self.count)}"
            raise InputError("spacing", cause, f"Example: {self.example}")
        for count, spacing in zip(self.count, self.spacing, strict=True):
            if count > 1 and spacing == 0:
                raise InputError("spacing", "is zero along an axis with several copies")
        total = math.prod(self.count)
        if total > MAX_COPIES:
            raise InputError("count", f"makes {total} copies", f"The limit is {MAX_COPIES}.")


class Part(Section):
    """A [[mesh.part]] table, which adds a body such as an island, an electrode or a beam.

    A part is joined to whatever it touches, and replaces what it overlaps of the main shape and of
    earlier parts. A part without a height only marks a face.
    """

    example = 'region = "dot", shape = "cylinder", radius = "50 nm" and height = "10 nm"'
    suggestions: ClassVar = {
        "name": "region",
        "thickness": "height",
        "centre": "at",
        "center": "at",
        "position": "at",
        "rotation": "angle",
        "vertices": "points",
        "radii": "size (an ellipse's full axes), or radius and inner_radius",
        "outer_radius": "radius",
        "diameter": "radius",
    }

    region: Annotated[str | int, read_by(label)]
    """The name or tag of the part's region, or of the face that it marks. Parts and layers with the
    same name form one region."""
    shape: Annotated[Shape, read_by(_shape)]
    """One of "box", "cylinder", "ellipse", "ring", "polygon" and "sphere"."""
    size: Annotated[tuple[float, ...] | None, read_by(_size)] = None
    """The full extent of a box or ellipse along x and y, in m. A third value is its height."""
    radius: Annotated[float | None, read_by(positive_length)] = None
    """The radius of a cylinder or sphere, or the outer radius of a ring, in m."""
    inner_radius: Annotated[float | None, read_by(positive_length)] = None
    """The inner radius of a ring, in m."""
    points: Annotated[tuple[tuple[float, float], ...] | None, read_by(_read_polygon)] = None
    """The corners [x, y] of a polygon, in m and in order around its outline."""
    height: Annotated[float | None, read_by(_length_or_zero)] = None
    """The extent along z of any shape but a sphere, in m."""
    at: Annotated[tuple[float, ...], read_by(_per_axis(_coordinate, at_least=2))] = (0.0, 0.0, 0.0)
    """The position, in m, of a box's lowest corner, a sphere's centre, a polygon's origin, or the
    centre of another shape's base. With only x and y, the part stands on the main shape."""
    angle: Annotated[float, read_by(_angle)] = 0.0
    """The anticlockwise rotation about the vertical through `at`, in rad."""
    cell_size: Annotated[Vector | None, read_by(read_cell_size)] = None
    """The largest size of the part's cells, in m: one length, or one for each axis. By default it
    is that of [mesh]."""
    repeat: Annotated[Repeat | None, read_by(Repeat.read)] = None
    """A table of `count` and `spacing`, which turns the part into an array of copies."""

    @property
    def thickness(self) -> float:
        """The part's extent along z, in m. It is 0 for a part that only marks a face."""
        if self.shape == "sphere":
            return 2 * (self.radius or 0)
        if self.size and len(self.size) == 3:
            return self.size[2]
        return self.height or 0.0

    def _check(self) -> None:
        """Check that the keys suit the shape, and that its dimensions are consistent."""
        self._check_keys_of_shape()
        if self.size and len(self.size) == 3 and self.height is not None:
            raise InputError("height", "is already the third value of size", "Keep one of them.")
        if self.size and min(self.size[:2]) < _MIN_LENGTH:
            raise InputError("size", "is zero in x or y", "Only the height may be zero.")
        if self.inner_radius and self.radius and self.inner_radius >= self.radius:
            raise InputError("inner_radius", "must be less than radius")
        if self.shape == "sphere":
            self._check_sphere()

    def _check_keys_of_shape(self) -> None:
        """Refuse the dimensions that this shape does not have, and require those it needs."""
        required = _REQUIRED_KEYS[self.shape]
        allowed = list(required)
        if self.shape != "sphere":
            allowed.append("height")
        for key in _DIMENSION_KEYS:
            if getattr(self, key) is not None and key not in allowed:
                fix = f"Remove it: a {self.shape} takes {', '.join(allowed)}."
                raise InputError(key, f"does not apply to a {self.shape}", fix)
        for key in required:
            if getattr(self, key) is None:
                fix = f"Add {key} = {_EXAMPLES[key]}."
                raise InputError(key, f"is required for a {self.shape}", fix)

    def _check_sphere(self) -> None:
        """Require all three coordinates of a sphere's centre, and isotropic cells."""
        if len(self.at) == 2:
            raise InputError("at", "needs the height of the sphere's centre too")
        if self.cell_size and len(set(self.cell_size)) > 1:
            cause = "cannot differ by direction in a sphere"
            raise InputError("cell_size", cause, "Give one length.")
