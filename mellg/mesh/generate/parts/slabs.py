"""Decide which heights of a device are meshed by extrusion, and with which levels of nodes.

The tops and bottoms of all prisms cut space into slabs. Each run of thin slabs is collapsed into
one plane before Gmsh sees it, and the triangles of that plane are extruded afterwards. Gmsh fills
the other slabs with unstructured tetrahedra. All lengths are those of the `CollapsedLayout`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.mesh.generate.layers import divisions
from mellg.mesh.generate.parts.bodies import SIZE_GROWTH, Body, bounding_box
from mellg.mesh.generate.parts.layout import TOLERANCE, CollapsedLayout

_LARGEST_ASPECT_RATIO = 6  # cells with a larger width over height are better extruded
# Where a slab's size field is sampled, as fractions of its thickness from either end.
_SAMPLED_DEPTHS = np.geomspace(1e-7, 1, 400)[:-1]


@dataclass(frozen=True)
class Plane:
    """A run of slabs that is collapsed to the height `z` for Gmsh, and extruded to `levels`.

    `levels` are the true heights of its nodes. There is only one where a sheet marks a face
    between unstructured slabs.
    """

    levels: Floats
    z: float

    @property
    def thickness(self) -> float:
        return self.levels[-1] - self.levels[0]

    def meets(self, body: Body) -> bool:
        """Tell whether a solid reaches into these slabs, or a sheet lies in or on them."""
        bottom = self.levels[0]
        top = self.levels[-1]
        if not body.height:
            return bottom - TOLERANCE < body.bottom < top + TOLERANCE
        return len(self.levels) > 1 and _reaches_between(body, bottom, top)


def find_planes(layout: CollapsedLayout) -> list[Plane]:
    """Return the planes that the device's thin slabs and its sheets become, from the lowest up."""
    heights = _slab_boundaries(layout)
    if not len(heights):
        return []
    runs = [heights[:1]]  # the levels of each run of extruded slabs
    for bottom, top in pairwise(heights):
        solids = [b for b in layout.bodies if b.height and _reaches_between(b, bottom, top)]
        if _is_extruded(layout, solids, top - bottom):
            levels = _slab_levels(layout, solids, bottom, top)
            runs[-1] = np.concatenate([runs[-1], levels[1:]])
        else:
            runs.append(np.array([top]))

    planes = []
    collapsed_below = 0.0
    for levels in runs:
        plane = Plane(levels, z=levels[0] - collapsed_below)
        collapsed_below += plane.thickness
        if any(plane.meets(body) for body in layout.bodies):
            planes.append(plane)
    return planes


def collapse(body: Body, planes: Sequence[Plane]) -> Body:
    """Return a body as Gmsh sees it, with the slabs of all planes shrunk to no thickness."""
    bottom = _collapsed_height(body.bottom, planes)
    top = _collapsed_height(body.top, planes)
    return replace(body, bottom=bottom, top=top)


def collapsed_solids(layout: CollapsedLayout, planes: Sequence[Plane]) -> list[Body]:
    """Return the collapsed bodies that keep some height, for Gmsh to fill with tetrahedra."""
    bodies = [collapse(body, planes) for body in layout.bodies]
    return [body for body in bodies if body.height]


def _collapsed_height(z: float, planes: Sequence[Plane]) -> float:
    """Return where a true height lies once the slabs of all planes have no thickness."""
    for plane in planes:
        if plane.levels[0] - TOLERANCE <= z <= plane.levels[-1] + TOLERANCE:
            return float(plane.z)
    collapsed_below = sum(plane.thickness for plane in planes if plane.levels[0] < z)
    return float(z - collapsed_below)


def _reaches_between(body: Body, bottom: float, top: float) -> bool:
    """Tell whether a body reaches between two heights, rather than only touching one."""
    return body.top > bottom + TOLERANCE and body.bottom < top - TOLERANCE


def _slab_boundaries(layout: CollapsedLayout) -> Floats:
    """Return the distinct heights of the tops and bottoms of all prisms, in rising order."""
    prisms = [body for body in layout.bodies if not body.is_ball]
    heights = np.sort([(body.bottom, body.top) for body in prisms], axis=None)
    is_distinct = np.diff(heights, prepend=-np.inf) > TOLERANCE
    return heights[is_distinct]


def _is_extruded(layout: CollapsedLayout, solids: Sequence[Body], thickness: float) -> bool:
    """Tell whether the slab that holds these solids is meshed by extrusion."""
    sources = [layout.sources[body.source] for body in solids]
    with_levels = [source for source in sources if source.levels is not None]
    # Opposite walls in z match if all slabs are extruded, or none.
    is_periodic_in_z = 2 in layout.periodic_axes
    deciding_bodies = layout.bodies if is_periodic_in_z else solids
    if any(body.is_ball for body in deciding_bodies):
        if with_levels:
            raise InputError(
                with_levels[0].key,
                "its cells and grading cannot be kept beside a sphere",
                "Remove them, or give the sphere a layer of its own.",
            )
        return False
    if with_levels or is_periodic_in_z:
        return True
    if not solids:
        return False
    return not _suits_unstructured_cells(layout, solids, thickness)


def _suits_unstructured_cells(
    layout: CollapsedLayout, solids: Sequence[Body], thickness: float
) -> bool:
    """Tell whether a slab is thick and coarse enough for cells to grow away from finer bodies."""
    finest_size = min(body.horizontal_size for body in layout.bodies)
    coarsest_size = max(body.horizontal_size for body in solids)
    extent: Floats = np.ptp(bounding_box(solids), axis=0)
    width = float(extent[:2].min())
    is_coarser = coarsest_size >= 2 * finest_size
    has_room_to_grow = min(thickness, width) > 4 * finest_size
    asks_for_flat_cells = any(body.vertical_size <= 0.99 * body.horizontal_size for body in solids)
    is_thick = _LARGEST_ASPECT_RATIO * thickness >= min(coarsest_size, width)
    return is_coarser and has_room_to_grow and is_thick and not asks_for_flat_cells


def _slab_levels(
    layout: CollapsedLayout, solids: Sequence[Body], bottom: float, top: float
) -> Floats:
    """Return the heights of the nodes in an extruded slab, from `bottom` to `top`."""
    if not solids:
        return np.array([bottom, top])
    for body in solids:
        prescribed = layout.sources[body.source].levels
        if prescribed is not None:
            sizes = [other.vertical_size for other in solids if other.source != body.source]
            return _fit_prescribed_levels(prescribed, bottom, top, min(sizes, default=np.inf))
    return _graded_levels(layout, bottom, top)


def _fit_prescribed_levels(
    prescribed: Floats, bottom: float, top: float, largest_spacing: float
) -> Floats:
    """Return those of a layer's levels that lie in a slab, subdivided to `largest_spacing`.

    A level is dropped if it would leave a sliver: less than a quarter of its own spacing between
    it and the slab's bottom or top.
    """
    spacings = np.diff(prescribed)
    clearance = np.minimum(spacings[1:], spacings[:-1]) / 4
    inner = prescribed[1:-1]
    kept = inner[(inner > bottom + clearance) & (inner < top - clearance)]
    levels = [np.array([bottom])]
    for lower, upper in pairwise([bottom, *kept, top]):
        count = int(divisions(upper - lower, largest_spacing))
        levels.append(np.linspace(lower, upper, count + 1)[1:])
    return np.concatenate(levels)


def _graded_levels(layout: CollapsedLayout, bottom: float, top: float) -> Floats:
    """Return levels from `bottom` to `top` whose spacing follows the vertical size field h(z).

    h is the least, over all bodies, of their vertical size + SIZE_GROWTH × their distance in z.
    The levels divide the integral of dz / h into equal parts of at most 1.
    """
    spans = [[body.bottom, body.top, body.vertical_size] for body in layout.bodies]
    body_bottoms, body_tops, body_sizes = np.unique(spans, axis=0).T
    depths = _SAMPLED_DEPTHS * (top - bottom)
    z = np.unique([bottom, *(bottom + depths), *(top - depths), top])
    midpoints = (z[1:, None] + z[:-1, None]) / 2
    distances = np.maximum(np.maximum(body_bottoms - midpoints, midpoints - body_tops), 0)
    sizes = (body_sizes + SIZE_GROWTH * distances).min(axis=1)
    integral = np.cumsum([0, *(np.diff(z) / sizes)])
    count = int(divisions(integral[-1], 1))
    return np.interp(np.linspace(0, integral[-1], count + 1), integral, z)
