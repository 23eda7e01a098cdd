"""Small helpers around Gmsh's API, shared by the modules of this package."""

from collections.abc import Mapping

import gmsh

type Entity = tuple[int, int]  # the dimension and tag of a point, curve, surface or volume

# Gmsh's element types.
TRIANGLE = 2
TETRAHEDRON = 4


def set_options(options: Mapping[str, float]) -> None:
    """Set numerical options by their full names, such as "Mesh.MeshSizeMax"."""
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


def entity_tags(dimension: int) -> list[int]:
    """Return the tags of the current model's entities of one dimension."""
    return [tag for _, tag in gmsh.model.getEntities(dimension)]


def solid_volume(tag: int) -> float:
    """Return the exact volume of an OpenCASCADE solid, whichever way it is oriented."""
    return abs(gmsh.model.occ.getMass(3, tag))


def fuse(entities: list[Entity]) -> None:
    """Fragment OpenCASCADE entities so that they share whatever they have in common."""
    if len(entities) > 1:
        gmsh.model.occ.fragment(entities, [])
    gmsh.model.occ.synchronize()
