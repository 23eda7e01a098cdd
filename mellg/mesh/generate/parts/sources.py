"""The main shape, layers and parts of a [mesh] table, each with its bodies in metres."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import cos, sin
from typing import Literal, NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.case.tables.mesh import MAIN_REGION, Mesh
from mellg.case.tables.parts import Part
from mellg.mesh.generate.layers import layer_stack
from mellg.mesh.generate.parts.bodies import Body


@dataclass(frozen=True)
class GeometrySource:
    """What the user wrote that gives rise to bodies: the main shape, a layer or a part."""

    region: str
    key: str  # where it stands in the case, for messages
    levels: Floats | None = None  # the heights of its nodes, if the user set cells or grading


class SourceBodies(NamedTuple):
    """A source with its bodies and its cell size along x, y and z, all in metres."""

    source: GeometrySource
    bodies: list[Body]
    cell_size: Sequence[float]


def main_shape_bodies(spec: Mesh) -> Iterator[SourceBodies]:
    """Yield the main shape, if there is one: whole, or else layer by layer."""
    if spec.shape is None:
        return
    assert spec.cell_size
    whole = GeometrySource(str(spec.region or MAIN_REGION), "mesh.shape")
    radius = spec.radius or 0.0
    if spec.shape == "sphere" or spec.shape == "hemisphere":
        yield SourceBodies(whole, [_ball(spec.shape, radius)], spec.cell_size)
        return

    def prism(bottom: float, top: float) -> Body:
        if spec.size:
            return Body("polygon", np.zeros(2), _rectangle(*spec.size[:2]), bottom, top)
        return Body("ellipse", np.zeros(2), radius * np.eye(2), bottom, top)

    stack = layer_stack(spec)
    levels = stack.levels()
    if not spec.layers:
        yield SourceBodies(whole, [prism(levels[0], levels[-1])], spec.cell_size)
    first_level = 0
    for index, layer in enumerate(spec.layers):
        last_level = first_level + int(stack.counts[index])
        prescribed_levels = None
        if layer.cells or layer.grading != 1:
            prescribed_levels = levels[first_level : last_level + 1]
        source = GeometrySource(str(layer.region), f"mesh.layers.{index}", prescribed_levels)
        yield SourceBodies(source, [prism(levels[first_level], levels[last_level])], spec.cell_size)
        first_level = last_level


def part_bodies(spec: Mesh) -> Iterator[SourceBodies]:
    """Yield each part in its place, with a body for each of its repeats."""
    for index, part in enumerate(spec.part):
        position = list(part.at)
        if len(position) == 2:
            position.append(_top_of_main_shape(spec))
        body = _body_at_origin(part).translate(position)
        copies = [body.translate(shift) for shift in _repeat_shifts(part)]
        cell_size = part.cell_size or spec.cell_size
        assert cell_size
        yield SourceBodies(
            GeometrySource(str(part.region), f"mesh.part.{index}"), copies, cell_size
        )


def _top_of_main_shape(spec: Mesh) -> float:
    """Return the height of the main box or cylinder, on which a part with no z stands."""
    if spec.size:
        return spec.size[2]
    assert spec.height
    return spec.height


def _repeat_shifts(part: Part) -> Iterator[tuple[float, ...]]:
    """Return the (x, y, z) by which each copy of a part is moved from the first."""
    offsets: list[Floats] = [np.zeros(1), np.zeros(1), np.zeros(1)]
    if part.repeat:
        for axis, count in enumerate(part.repeat.count):
            offsets[axis] = part.repeat.spacing[axis] * np.arange(count)
    return product(*offsets)


def _body_at_origin(part: Part) -> Body:
    """Return a part's body, turned by its angle, with the point that `at` places at the origin."""
    radius = part.radius or 0.0
    if part.shape == "sphere":
        return _ball("sphere", radius)
    # The rotation acts on row vectors, from the right.
    rotation = np.array([[cos(part.angle), sin(part.angle)], [-sin(part.angle), cos(part.angle)]])
    if part.shape in ("box", "polygon"):
        return Body("polygon", np.zeros(2), _polygon_corners(part) @ rotation, 0, part.thickness)
    semi_axes = [radius, radius]
    if part.size:
        semi_axes = [part.size[0] / 2, part.size[1] / 2]
    inner_ratio = (part.inner_radius or 0) / semi_axes[0]
    outline = np.diag(semi_axes) @ rotation
    return Body("ellipse", np.zeros(2), outline, 0, part.thickness, inner_ratio)


def _polygon_corners(part: Part) -> Floats:
    """Return the (N, 2) corners of the base of a box or polygon, before it is turned."""
    if part.points:
        return np.array(part.points)
    assert part.size
    return _rectangle(part.size[0], part.size[1])


def _rectangle(width: float, depth: float) -> Floats:
    """Return the corners of a rectangle whose lowest corner is the origin."""
    return np.array([[0, 0], [width, 0], [width, depth], [0, depth]])


def _ball(kind: Literal["sphere", "hemisphere"], radius: float) -> Body:
    """Return a sphere or hemisphere about the origin."""
    return Body(kind, np.zeros(2), radius * np.eye(2), -radius, radius)
