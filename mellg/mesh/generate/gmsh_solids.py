"""The solids of a CAD file: joined, and grouped under the numbers that Gmsh shows for the file.

This runs in Gmsh's process. The file is imported twice: the model "drawn" stays as it is, so that
the surfaces of the model "joined" can be traced back to it.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import gmsh
import numpy as np

from mellg.arrays import Floats

type Pieces = dict[int, set[int]]  # for each drawn entity, those that it has become

# OpenCASCADE joins what is closer than 1e-7, or than the tolerance that a sloppy file needs.
_GAP, _WIDEST_GAP = 3e-7, 1e-4
_TRIALS = 50


def _tags(dimension: int) -> list[int]:
    return [tag for _, tag in gmsh.model.getEntities(dimension)]


@contextmanager
def _drawn() -> Iterator[None]:
    gmsh.model.setCurrent("drawn")
    yield
    gmsh.model.setCurrent("joined")


def count_solids(path: str) -> int:
    """Return how many solids OpenCASCADE can build from a CAD file.

    The names are not read, since Gmsh 5.0 crashes on the name of a solid that was not built.
    """
    gmsh.model.add("counted")
    gmsh.option.setNumber("Geometry.OCCImportLabels", 0)
    gmsh.model.occ.importShapes(path)
    gmsh.option.setNumber("Geometry.OCCImportLabels", 1)
    count = len(gmsh.model.occ.getEntities(3))
    gmsh.model.remove()
    return count


def restore_cavities() -> None:
    """Give the solids of a non-manifold STEP file their cavities back.

    Each shell of such a file is imported as a solid. A solid with a cavity thus arrives filled,
    and the cavity's wall as a further solid of negative volume.
    """
    occ = gmsh.model.occ
    volumes = {tag: occ.getMass(3, tag) for tag in _tags(3)}
    cavities_of: dict[int, list[int]] = defaultdict(list)
    for tag, volume in volumes.items():
        if volume < 0:
            cavities_of[_enclosing_solid(tag, volumes)].append(tag)
    for solid, cavities in cavities_of.items():
        members = [solid, *cavities]
        shells = [occ.getSurfaceLoops(tag)[0][0] for tag in members]
        occ.remove([(3, tag) for tag in members])
        occ.addVolume(shells, solid)
    occ.synchronize()


def _enclosing_solid(cavity: int, volumes: dict[int, float]) -> int:
    """Return the smallest solid around a cavity, other than one that just fills it."""
    _, vertex = gmsh.model.getBoundary([(3, cavity)], combined=False, recursive=True)[0]
    point = gmsh.model.getValue(0, vertex, [])
    for tag in sorted(volumes, key=volumes.__getitem__):
        is_larger = volumes[tag] > -volumes[cavity] * (1 + 1e-6)
        if is_larger and gmsh.model.isInside(3, tag, point):
            return tag
    raise ValueError(f"solid {cavity} is inside out")


def import_solids(path: str) -> None:
    for name in ("drawn", "joined"):
        gmsh.model.add(name)
        gmsh.model.occ.importShapes(path)
        gmsh.model.occ.synchronize()


def join_solids() -> tuple[Pieces, list[str]]:
    """Make solids share the surfaces where they touch. Returns their pieces, and warnings."""
    occ, solids = gmsh.model.occ, _tags(3)
    if len(solids) < 2:
        return {tag: {tag} for tag in solids}, []
    volumes = {tag: abs(occ.getMass(3, tag)) for tag in solids}
    # The map that this returns is right for solids only.
    parts = occ.fragment(gmsh.model.getEntities(3) + gmsh.model.getEntities(2), [])[1]
    occ.synchronize()
    pieces = {tag: {part for _, part in own} for tag, own in zip(solids, parts, strict=False)}
    for tag, own in pieces.items():
        if not np.isclose(sum(abs(occ.getMass(3, part)) for part in own), volumes[tag], 0.01, 0):
            raise ValueError(f"solid {tag} changed its volume on being joined to the others")
    return pieces, _cut_out(pieces, volumes)


def _cut_out(pieces: Pieces, volumes: dict[int, float]) -> list[str]:
    """Take each solid that lies wholly within larger ones out of them."""
    warnings = []
    for tag in sorted(pieces, key=volumes.__getitem__):
        own = pieces[tag]
        around = [
            other
            for other, theirs in pieces.items()
            if volumes[other] > volumes[tag] and theirs & own and theirs - own
        ]
        if around and own <= set().union(*(pieces[other] for other in around)):
            for other in around:
                pieces[other] -= own
            listed = " and ".join(map(str, around))
            warnings.append(f"has solid {tag} inside solid {listed}: it is cut out of the latter.")
    return warnings + [
        f"has solids {a} and {b} that overlap, so some cells are in both regions. To give them"
        " different materials, subtract one from the other in the CAD program."
        for a in pieces
        for b in pieces
        if a < b and pieces[a] & pieces[b]
    ]


def _inner_point(surface: int) -> Floats:
    """A point on a meshed surface, clear of its edges; NaN if none is found."""
    nodes = gmsh.model.mesh.getNodesByElementType(2, surface, False)[1].reshape(-1, 3, 3)
    areas = np.linalg.norm(np.cross(nodes[:, 1] - nodes[:, 0], nodes[:, 2] - nodes[:, 0]), axis=1)
    # A triangle is flat, so its centre may lie off a curved surface or beyond a curved edge.
    for corners in nodes[np.argsort(-areas)[:_TRIALS]]:
        for weights in (np.full(3, 1 / 3), *(0.05 + 0.85 * np.eye(3))):
            point, parameters = gmsh.model.getClosestPoint(2, surface, weights @ corners)
            if gmsh.model.isInside(2, surface, parameters, parametric=True):
                return np.asarray(point)
    return np.full(3, np.nan)


def _distance(surface: int, point: Floats) -> float:
    """Along the surface's normal, so infinite from a point beyond its edges."""
    closest, parameters = gmsh.model.getClosestPoint(2, surface, point)
    over = len(closest) and gmsh.model.isInside(2, surface, parameters, parametric=True)
    return float(np.linalg.norm(closest - point)) if over else np.inf


def _surface_pieces() -> Pieces:
    """Joining splits surfaces along each other's edges, so one point places a whole piece."""
    joined = _tags(2)
    points = np.array([_inner_point(tag) for tag in joined])
    reach = _GAP + _WIDEST_GAP * np.abs(gmsh.model.getBoundingBox(-1, -1)).max()
    distances: dict[int, dict[int, float]] = defaultdict(dict)
    with _drawn():
        pieces: Pieces = {tag: set() for tag in _tags(2)}
        for tag in pieces:
            low, high = np.reshape(gmsh.model.getBoundingBox(2, tag), (2, 3))
            near = ((points >= low - reach) & (points <= high + reach)).all(axis=1)
            for index in np.flatnonzero(near):
                distances[joined[index]][tag] = _distance(tag, points[index])
    for piece, found in distances.items():
        for tag, distance in found.items():
            if distance <= min(reach, min(found.values()) + _GAP):
                pieces[tag].add(piece)
    return pieces


def _faces() -> tuple[Pieces, list[str]]:
    """The drawn surfaces whose pieces add up to them, and a warning about any others."""
    with _drawn():
        if len(_tags(3)) < 2:
            return {tag: {tag} for tag in _tags(2)}, []
        areas = {tag: gmsh.model.occ.getMass(2, tag) for tag in _tags(2)}
    whole = {
        tag: own
        for tag, own in _surface_pieces().items()
        if np.isclose(sum(gmsh.model.occ.getMass(2, part) for part in own), areas[tag], 1e-3, 0)
    }
    lost = ", ".join(str(tag) for tag in areas if tag not in whole)
    warning = f"has surfaces that joining the solids has blurred, and that name no face: {lost}."
    return whole, [warning] if lost else []


def _label(dimension: int, tag: int) -> str:
    name = gmsh.model.getEntityName(dimension, tag).rpartition("/")[2].strip()
    is_placeholder = name.startswith("Open CASCADE") or name == "NONE"
    return "" if is_placeholder else name


def group_solids(solids: Pieces) -> list[str]:
    """Make a group of each drawn solid and surface. The model must have been meshed."""
    faces, warnings = _faces()
    with _drawn():
        last_surface = max(_tags(2))
    for dimension, pieces in ((3, solids), (2, faces)):
        # Gmsh gives a name to one group only, so parts with one name become one group.
        alike: dict[str | int, list[int]] = defaultdict(list)
        with _drawn():
            for tag in pieces:
                alike[_label(dimension, tag) or tag].append(tag)
        for label, tags in alike.items():
            members = sorted(set().union(*(pieces[tag] for tag in tags)))
            name = label if isinstance(label, str) else ""
            if dimension == 2 and len(tags) > 1:
                # Gmsh 4 reads no names of surfaces, and a number means the same face in both.
                for tag in tags:
                    gmsh.model.addPhysicalGroup(2, sorted(pieces[tag]), tag)
                gmsh.model.addPhysicalGroup(2, members, last_surface + tags[0], name)
            else:
                gmsh.model.addPhysicalGroup(dimension, members, tags[0], name)
    return warnings
