"""Make a physical group of each solid and surface of a CAD file, under its original number.

Joining the solids splits and renumbers their surfaces. Each surface of the joined model is
therefore traced back to the original ones on which it lies.
"""

from collections import defaultdict

import gmsh
import numpy as np

from mellg.arrays import Floats
from mellg.mesh.generate.gmsh_process.session import TRIANGLE, entity_tags
from mellg.mesh.generate.gmsh_process.solids import Fragments, original_model

# OpenCASCADE joins what is closer than 1e-7, or than the tolerance that a sloppy file needs.
_USUAL_GAP = 3e-7
_WIDEST_RELATIVE_GAP = 1e-4  # relative to the model's largest coordinate
_AREA_TOLERANCE = 1e-3
_MAX_TRIANGLES_TRIED = 50
# The barycentric coordinates of a triangle's centroid, and of a point near each corner.
_TRIAL_POINTS = (np.full(3, 1 / 3), *(0.05 + 0.85 * np.eye(3)))


def add_physical_groups(solids: Fragments) -> list[str]:
    """Group the fragments of each original solid and surface, and return warnings.

    The joined model must have been meshed.
    """
    surfaces, warnings = _trace_surfaces()
    _add_regions(solids)
    _add_faces(surfaces)
    return warnings


def _add_regions(solids: Fragments) -> None:
    """Add a group for each solid. Solids with one name share a group, with the first one's tag."""
    for name, tags in _gather_by_name(3, solids):
        gmsh.model.addPhysicalGroup(3, _all_fragments(solids, tags), tags[0], name)


def _add_faces(surfaces: Fragments) -> None:
    """Add a group for each surface, and a further one for surfaces that share a name.

    Gmsh 4 reads no names of surfaces, and a number must mean the same face in every version.
    """
    with original_model():
        highest_tag = max(entity_tags(2))
    for name, tags in _gather_by_name(2, surfaces):
        named_tag = tags[0]
        if len(tags) > 1:
            named_tag += highest_tag
            for tag in tags:
                gmsh.model.addPhysicalGroup(2, sorted(surfaces[tag]), tag)
        gmsh.model.addPhysicalGroup(2, _all_fragments(surfaces, tags), named_tag, name)


def _gather_by_name(dimension: int, fragments: Fragments) -> list[tuple[str, list[int]]]:
    """Return each name with the original entities that have it, and "" with each unnamed one.

    Gmsh gives a name to only one physical group of a dimension.
    """
    unnamed = []
    named: dict[str, list[int]] = defaultdict(list)
    with original_model():
        for tag in fragments:
            name = _entity_name(dimension, tag)
            if name:
                named[name].append(tag)
            else:
                unnamed.append(("", [tag]))
    return [*unnamed, *named.items()]


def _entity_name(dimension: int, tag: int) -> str:
    """Return the last part of an entity's path in its assembly, or "" for a placeholder name."""
    name = gmsh.model.getEntityName(dimension, tag).rpartition("/")[2].strip()
    if name.startswith("Open CASCADE") or name == "NONE":
        return ""
    return name


def _all_fragments(fragments: Fragments, tags: list[int]) -> list[int]:
    """Return the distinct fragments of several original entities, sorted."""
    return sorted({fragment for tag in tags for fragment in fragments[tag]})


def _trace_surfaces() -> tuple[Fragments, list[str]]:
    """Return the original surfaces whose fragments add up to them, and a warning about others."""
    with original_model():
        if len(entity_tags(3)) < 2:  # nothing was joined
            return {tag: {tag} for tag in entity_tags(2)}, []
        areas = {tag: gmsh.model.occ.getMass(2, tag) for tag in entity_tags(2)}
    traced = {}
    lost = []
    for surface, fragments in _find_surface_fragments().items():
        area = sum(gmsh.model.occ.getMass(2, fragment) for fragment in fragments)
        if np.isclose(area, areas[surface], rtol=_AREA_TOLERANCE, atol=0):
            traced[surface] = fragments
        else:
            lost.append(str(surface))
    if not lost:
        return traced, []
    tags = ", ".join(lost)
    warning = f"has surfaces that joining the solids has blurred, and that name no face: {tags}."
    return traced, [warning]


def _find_surface_fragments() -> Fragments:
    """Assign each joined surface to the original surfaces that are nearest to a point on it.

    Joining splits surfaces along each other's edges, so one point places a whole fragment.
    """
    joined_tags = entity_tags(2)
    points = np.array([_interior_point(tag) for tag in joined_tags])
    largest_coordinate = np.abs(gmsh.model.getBoundingBox(-1, -1)).max()
    widest_gap = _USUAL_GAP + _WIDEST_RELATIVE_GAP * largest_coordinate

    distances: dict[int, dict[int, float]] = defaultdict(dict)  # by joined, then original tag
    with original_model():
        fragments: Fragments = {surface: set() for surface in entity_tags(2)}
        for surface in fragments:
            box: Floats = np.reshape(gmsh.model.getBoundingBox(2, surface), (2, 3))
            is_near = (points >= box[0] - widest_gap) & (points <= box[1] + widest_gap)
            for index in np.flatnonzero(is_near.all(axis=1)):
                distances[joined_tags[index]][surface] = _normal_distance(surface, points[index])

    for fragment, distance_to in distances.items():
        # Where two solids touch, a fragment lies on a surface of each.
        limit = min(widest_gap, min(distance_to.values()) + _USUAL_GAP)
        for surface, distance in distance_to.items():
            if distance <= limit:
                fragments[surface].add(fragment)
    return fragments


def _interior_point(surface: int) -> Floats:
    """Return a point on a meshed surface, clear of its edges, or NaNs if none is found."""
    _, coordinates, _ = gmsh.model.mesh.getNodesByElementType(TRIANGLE, surface, False)
    triangles = coordinates.reshape(-1, 3, 3)
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    largest_first = np.argsort(-np.linalg.norm(normals, axis=1))
    # A triangle is flat, so its centre may lie off a curved surface or beyond a curved edge.
    for corners in triangles[largest_first[:_MAX_TRIANGLES_TRIED]]:
        for weights in _TRIAL_POINTS:
            point, parameters = gmsh.model.getClosestPoint(2, surface, weights @ corners)
            if gmsh.model.isInside(2, surface, parameters, parametric=True):
                return np.asarray(point)
    return np.full(3, np.nan)


def _normal_distance(surface: int, point: Floats) -> float:
    """Return a point's distance from a surface along its normal: infinite beyond its edges."""
    closest, parameters = gmsh.model.getClosestPoint(2, surface, point)
    if len(closest) and gmsh.model.isInside(2, surface, parameters, parametric=True):
        return float(np.linalg.norm(closest - point))
    return np.inf
