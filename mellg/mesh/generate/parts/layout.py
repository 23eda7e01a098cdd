"""Scale the bodies of a device to lengths that suit Gmsh, and settle the sizes of their cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import sqrt

import numpy as np

from mellg.arrays import Floats
from mellg.case.tables.mesh import Mesh
from mellg.case.tables.parts import MAX_COPIES
from mellg.errors import InputError
from mellg.mesh.curved import Quadric
from mellg.mesh.generate.parts.bodies import Body, bounding_box
from mellg.mesh.generate.parts.sources import (
    GeometrySource,
    SourceBodies,
    main_shape_bodies,
    part_bodies,
)
from mellg.mesh.generate.shapes import EQUILATERAL_AREA
from mellg.mesh.limits import check_cell_count

# These three are scaled lengths.
_SCALED_EXTENT = 100.0  # the whole mesh's largest extent
TOLERANCE = 1e-6  # lengths that differ by less are the same; OpenCASCADE's own tolerance is 1e-7
_THINNEST_BODY = 10 * TOLERANCE

_SIDES_OF_A_CIRCLE = 24  # they leave out 1.1% of its area


@dataclass(frozen=True)
class CollapsedLayout:
    """The geometry of a device in scaled lengths.

    Attributes
    ----------
    sources
        The main shape or its layers, and then the parts.
    bodies
        The bodies of all sources, in order. A later one replaces what it overlaps.
    unit
        The metres in one scaled length, along x, y and z. That of y is chosen so that the finest
        cells have an aspect ratio of one, since Gmsh makes isotropic cells.
    periodic_cell
        The cell's lowest and highest corner, as (2, 3). Only the periodic axes are bounded by it.
    periodic_axes
        The axes (0 for x, 1 for y, 2 for z) along which the device repeats.
    """

    sources: list[GeometrySource]
    bodies: list[Body]
    unit: Floats
    periodic_cell: Floats
    periodic_axes: tuple[int, ...]

    def curved_surfaces(self) -> list[Quadric]:
        """Return the spheres and elliptic cylinders that bound the round bodies, in metres."""
        surfaces = []
        for body in self.bodies:
            if body.kind == "polygon":
                continue
            # The matrix maps the surface, about its centre, to the unit sphere or circle.
            if body.is_ball:
                matrix = np.eye(3) * 2 / body.height
            else:
                matrix = np.linalg.inv(body.outline).T @ np.eye(2, 3)
            centre = body.midpoint * self.unit
            surfaces += [Quadric(centre, matrix / self.unit / scale) for scale in body.rim_scales]
        return surfaces

    def periodic_images(self, body: Body, extra_periods: int = 0) -> list[Body]:
        """Return the images of a body that reach into the periodic cell, or this far beyond it.

        Only a ball has images along z, since the cell is as high as all prisms together.
        """
        shifts = [[0.0], [0.0], [0.0]]
        for axis in self.periodic_axes:
            if axis == 2 and not body.is_ball:
                continue
            start, end = self.periodic_cell[:, axis]
            low, high = body.bounds[:, axis]
            period = end - start
            first = int(np.ceil((start - high + TOLERANCE) / period)) - extra_periods
            last = int(np.floor((end - low - TOLERANCE) / period)) + extra_periods
            shifts[axis] = [count * period for count in range(first, last + 1)]
        return [body.translate(shift) for shift in product(*shifts)]


def lay_out(spec: Mesh, periodic_axes: tuple[int, ...]) -> CollapsedLayout:
    """Return the scaled geometry of a [mesh] table with parts, or refuse one of absurd size."""
    main_entries = list(main_shape_bodies(spec))
    entries = [*main_entries, *part_bodies(spec)]
    unit = _choose_unit(entries)
    sources = [_scale_source(entry.source, unit) for entry in entries]
    bodies = []
    for index, entry in enumerate(entries):
        for body in entry.bodies:
            bodies.append(_scale_body(replace(body, source=index), entry.cell_size, unit))

    main_bodies = [body for body in bodies if body.source < len(main_entries)]
    layout = CollapsedLayout(
        sources, bodies, unit, _periodic_cell(bodies, main_bodies), periodic_axes
    )
    images = []
    for body in bodies:
        is_part = body.source >= len(main_entries)
        images += layout.periodic_images(_limit_cell_size(body, layout, is_part))
    _check_bodies(images, sources)
    _check_estimated_cells(images, sources)
    return replace(layout, bodies=images)


def _choose_unit(entries: Sequence[SourceBodies]) -> Floats:
    """Return the metres in one scaled length, along x, y and z."""
    bodies = [body for entry in entries for body in entry.bodies]
    aspect = np.ones(3)
    if not any(body.is_ball for body in bodies):  # a ball must stay round
        finest = min((entry.cell_size for entry in entries), key=lambda size: size[0] * size[1])
        aspect[1] = finest[1] / finest[0]
    extent = np.ptp(bounding_box(bodies), axis=0)
    return aspect * (extent / aspect).max() / _SCALED_EXTENT


def _scale_source(source: GeometrySource, unit: Floats) -> GeometrySource:
    """Return a source with its prescribed levels, if any, in scaled lengths."""
    if source.levels is None:
        return source
    return replace(source, levels=source.levels / unit[2])


def _scale_body(body: Body, cell_size: Sequence[float], unit: Floats) -> Body:
    """Return a body in scaled lengths, with cell sizes from `cell_size` along x, y and z."""
    sizes = cell_size / unit
    # A size that spans the whole body along one axis does not bind the cells along the other.
    widths = np.ptp(body.bounds, axis=0)[:2]
    is_binding = np.array(cell_size[:2]) < 0.999 * widths
    if body.is_ball:
        horizontal_size = sizes.min()
    elif is_binding.any():
        horizontal_size = sizes[:2][is_binding].min()
    else:
        horizontal_size = sizes[:2].max()
    return replace(
        body,
        origin=body.origin / unit[:2],
        outline=body.outline / unit[:2],
        bottom=body.bottom / unit[2],
        top=body.top / unit[2],
        horizontal_size=float(horizontal_size),
        vertical_size=float(sizes[2]),
    )


def _periodic_cell(bodies: Sequence[Body], main_bodies: Sequence[Body]) -> Floats:
    """Return the corners of the cell: around the main shape in x and y, and all prisms in z.

    Where there is no main shape or no prism, all bodies take their place.
    """
    prisms = [body for body in bodies if body.height and not body.is_ball]
    horizontal = bounding_box(main_bodies or bodies)[:, :2]
    vertical = bounding_box(prisms or bodies)[:, 2:]
    return np.hstack([horizontal, vertical])


def _limit_cell_size(body: Body, layout: CollapsedLayout, is_part: bool) -> Body:
    """Return the body with cells that follow its curves and, in a part, are not far wider than it.

    Cells that were as high as wide stay so.
    """
    size = body.horizontal_size
    outer_perimeter = body.perimeter / (1 + body.inner_ratio)
    if body.kind != "polygon":
        size = min(size, outer_perimeter / _SIDES_OF_A_CIRCLE)
    if body.inner_ratio:  # the chords of the outer rim must stay clear of the inner one
        outer_radius = outer_perimeter / (2 * np.pi)
        size = min(size, outer_radius * sqrt(2 * (1 - body.inner_ratio)))
    if is_part and not _spans_a_period(body, layout):
        strip_width = 2 * body.area / body.perimeter
        size = min(size, 4 * strip_width)
    if np.isclose(body.horizontal_size, body.vertical_size, rtol=1e-9, atol=0):
        return replace(body, horizontal_size=size, vertical_size=size)
    return replace(body, horizontal_size=size)


def _spans_a_period(body: Body, layout: CollapsedLayout) -> bool:
    """Tell whether a body fills the periodic cell along x or y, and so is endless that way."""
    fills_cell = np.ptp(body.bounds, axis=0) > np.ptp(layout.periodic_cell, axis=0) - TOLERANCE
    return any(fills_cell[axis] for axis in layout.periodic_axes if axis < 2)


def _check_bodies(bodies: Sequence[Body], sources: Sequence[GeometrySource]) -> None:
    """Refuse too many bodies, or one too thin or narrow for OpenCASCADE's tolerance."""
    if len(bodies) > MAX_COPIES + len(sources):
        cause = f"there are {len(bodies)} bodies"
        raise InputError("mesh.part", cause, f"The limit is {MAX_COPIES}.")
    for body in bodies:
        if 0 < body.height < _THINNEST_BODY or body.area / body.perimeter < _THINNEST_BODY:
            raise InputError(
                sources[body.source].key,
                "it is too small beside the whole mesh, which is over a million times as large",
                "Check the units: a bare number is in metres.",
            )


def _check_estimated_cells(bodies: Sequence[Body], sources: Sequence[GeometrySource]) -> None:
    """Refuse a device with too many cells, naming the cell size of the source that has most."""
    cell_counts = np.zeros(len(sources))
    for body in bodies:
        levels = sources[body.source].levels
        slab_count = max(body.height / body.vertical_size, 1)
        if levels is not None:
            slab_count = len(levels) - 1
        triangle_area = EQUILATERAL_AREA * body.horizontal_size**2
        cell_counts[body.source] += 3 * slab_count * body.area / triangle_area
    key = sources[int(cell_counts.argmax())].key
    if "part" not in key:  # the main shape and its layers have no cell size of their own
        key = "mesh"
    check_cell_count(cell_counts.sum(), f"{key}.cell_size")
