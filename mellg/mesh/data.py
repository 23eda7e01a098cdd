"""A whole tetrahedral mesh on one rank, with its named regions and faces."""

import unicodedata
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mellg.arrays import Flags, Floats, Ints
from mellg.errors import InputError
from mellg.mesh.topology import SIDES, Sides, connected_bodies, in_batches

PLANES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
_MOST_LISTED = 30


def signed_volumes(points: Floats, cells: Ints) -> Floats:
    def volumes(batch: Ints) -> Floats:
        a, b, c = points[batch.T[1:]] - points[batch[:, 0]]
        return np.einsum("ij,ij->i", np.cross(a, b), c) / 6

    return in_batches(volumes, cells)


@dataclass(frozen=True, eq=False)
class Group:
    """A region, whose members are cell indices, or a face, whose members are (F, 3) nodes."""

    name: str | None
    tag: int | None
    members: Ints

    @property
    def label(self) -> str:
        """What a case file would call this group."""
        return self.name or str(self.tag)


@dataclass(frozen=True, eq=False)
class MeshData:
    """Points in metres, all in use, and cells of either orientation. Groups may overlap."""

    points: Floats
    cells: Ints
    regions: tuple[Group, ...] = ()
    faces: tuple[Group, ...] = ()

    def region(self, name: str | int, key: str) -> Ints:
        """The cells of the region with this name or tag. Errors name the case's `key`."""
        if groups := _find(self.regions, name, key):
            return _union(groups)
        fix = (
            f"Its regions are: {_listing(self.regions)}."
            if self.regions
            else "It has no regions: leave out `region`, or add layers or physical volumes."
        )
        if _find(self.faces, name, key):
            fix = f"That is a face. {fix}"
        raise InputError(key, f"the mesh has no region {name!r}", fix)

    def face(self, name: str | int, key: str) -> Ints:
        """The triangles of the face with this name or tag, or in a plane `xmin` ... `zmax`."""
        if groups := _find(self.faces, name, key):
            return _union(groups)
        if groups := self._implied_face(str(name), key):
            return _union(groups)
        plane = _folded(str(name))
        if plane in PLANES and len(triangles := self._in_plane(plane)):
            return triangles
        flat = [plane for plane in PLANES if len(self._in_plane(plane))]
        known = ", ".join(filter(None, [_listing(self.faces), *flat]))
        fix = f"Its faces are: {known}." if known else "Name a physical surface in the mesh file."
        if plane in PLANES:
            raise InputError(key, f"the mesh has no flat face in the plane {plane}", fix)
        if _find(self.regions, name, key):
            fix = f"That is a region: add .top, .bottom or .side to its name. {fix}"
        raise InputError(key, f"the mesh has no face {name!r}", fix)

    def faces_of(self, region: Group) -> list[Group]:
        """Its boundary, free or not: `.top` and `.bottom` where level, and the rest as `.side`."""
        triangles = self.surface(region.members)
        a, b, c = self.points[triangles.T]
        normals = np.cross(b - a, c - a)
        level = np.linalg.norm(normals[:, :2], axis=1) <= 1e-6 * np.abs(normals[:, 2])
        up = normals[:, 2] > 0
        parts = {"top": level & up, "bottom": level & ~up, "side": ~level}
        return [
            Group(f"{region.label}.{n}", None, triangles[own])
            for n, own in parts.items()
            if own.any()
        ]

    def _implied_face(self, name: str, key: str) -> list[Group]:
        """REGION.top and so on, on any mesh. A face that only marks a place is its own top."""
        stem, _, ending = name.rpartition(".")
        if (ending := _folded(ending)) not in ("top", "bottom", "side"):
            return []
        if not (regions := _find(self.regions, stem, key)):
            return [] if ending == "side" else _find(self.faces, stem, key)
        faces = self.faces_of(Group("region", None, _union(regions)))
        return [face for face in faces if face.name == f"region.{ending}"]

    def surface(self, cells: Ints | None = None) -> Ints:
        """The triangles that bound these cells (default all), oriented outwards."""
        if cells is None:
            return self._boundary
        # The extra entry stands for the outside, which the twin -1 selects.
        chosen = np.zeros(len(self.cells) + 1, dtype=bool)
        chosen[cells] = True
        exposed = np.repeat(chosen[:-1], 4) & ~chosen[self.sides.twin // 4]
        return self.triangles(np.flatnonzero(exposed))

    def parents(self, triangles: Ints) -> tuple[Ints, Ints, Flags]:
        """For each triangle: an adjacent cell, that cell's fourth node, and whether it is alone."""
        sides = self.sides.find(triangles)
        if (sides < 0).any():
            raise ValueError("a triangle is not the side of any cell")
        return sides // 4, self.cells[sides // 4, sides % 4], self.sides.twin[sides] < 0

    def bodies(self, cells: Ints | None = None) -> Ints:
        """Each node's connected body among these cells, from 0; -1 for nodes outside them."""
        if cells is None:
            return self._bodies
        return connected_bodies(self.cells[cells], len(self.points))

    def volumes(self) -> Floats:
        return np.abs(self._signed_volumes)

    def cell_sizes(self) -> Floats:
        """Each cell's largest extent along an axis: in a structured box, the largest spacing."""
        return self._cell_sizes

    def triangles(self, sides: Ints) -> Ints:
        """The nodes of these sides, oriented out of the cells that own them."""
        owners = sides // 4
        nodes = self.cells[owners[:, None], SIDES[sides % 4]]
        return np.where(self._signed_volumes[owners, None] < 0, nodes[:, ::-1], nodes)

    @cached_property
    def sides(self) -> Sides:
        return Sides.of(self.cells, len(self.points))

    @cached_property
    def _boundary(self) -> Ints:
        return self.triangles(np.flatnonzero(self.sides.twin < 0))

    @cached_property
    def _bodies(self) -> Ints:
        return connected_bodies(self.cells, len(self.points))

    @cached_property
    def _signed_volumes(self) -> Floats:
        return signed_volumes(self.points, self.cells)

    @cached_property
    def _cell_sizes(self) -> Floats:
        return in_batches(lambda c: np.ptp(self.points[c.T], axis=0).max(axis=1), self.cells)

    def _in_plane(self, plane: str) -> Ints:
        along = self.points[:, "xyz".index(plane[0])]
        level = along.min() if plane.endswith("min") else along.max()
        # Wide enough for coordinates that were stored in single precision.
        near = np.abs(along - level) <= 1e-6 * np.ptp(along)
        return self._boundary[near[self._boundary].all(axis=1)]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _find(groups: tuple[Group, ...], name: str | int, key: str) -> list[Group]:
    """Match the exact name, then the name in another letter case, then the tag.

    Netgen gives one name to several tags, so there may be several matches.
    """
    text = _folded(str(name))
    matches = [group for group in groups if group.name == name]
    if not matches and isinstance(name, str):
        matches = [group for group in groups if group.name and _folded(group.name) == text]
    if not matches and text.removeprefix("-").isdecimal():
        matches = [group for group in groups if group.tag == int(text)]
    if len({group.name for group in matches}) > 1:
        cause = f"{name!r} could mean any of {_listing(tuple(matches))}"
        raise InputError(key, cause, "Write the name in its exact letter case, or give the tag.")
    return matches


def _union(groups: list[Group]) -> Ints:
    if len(groups) == 1:
        return groups[0].members
    return np.unique(np.concatenate([group.members for group in groups]), axis=0)


def _listing(groups: tuple[Group, ...]) -> str:
    labels = [
        f"{group.name} ({group.tag})" if group.name and group.tag is not None else group.label
        for group in groups[:_MOST_LISTED]
    ]
    if len(groups) > _MOST_LISTED:
        labels.append(f"{len(groups) - _MOST_LISTED} more")
    return ", ".join(labels)
