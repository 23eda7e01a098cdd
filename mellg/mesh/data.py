"""A whole tetrahedral mesh on one rank, with its named regions and faces."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.errors import InputError
from mellg.mesh.topology import Sides, connected_components, in_batches, side_nodes

PLANES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")  # of the bounding box

_ROUNDING = 1e-6  # relative, wide enough for coordinates that were stored in single precision
_MAX_LISTED_GROUPS = 30  # in an error message


def signed_volumes(points: Floats, cells: Ints) -> Floats:
    """Return the volume of each tetrahedron, negative where its corners are left-handed."""

    def volumes_of(batch: Ints) -> Floats:
        a, b, c = points[batch.T[1:]] - points[batch[:, 0]]
        return np.einsum("ij,ij->i", np.cross(a, b), c) / 6

    return in_batches(volumes_of, cells)


def triangle_normals(points: Floats, triangles: Ints) -> Floats:
    """Return the right-handed normal of each triangle, with twice its area as its length."""
    a, b, c = points[triangles.T]
    return np.cross(b - a, c - a)


@dataclass(frozen=True, eq=False)
class Group:
    """A region or a face of a mesh, with a name, a numeric tag or both."""

    name: str | None
    tag: int | None
    members: Ints  # the cell indices of a region, or the (F, 3) nodes of a face's triangles

    @property
    def label(self) -> str:
        """The text by which a case file refers to this group."""
        return self.name or str(self.tag)


class AdjacentCells(NamedTuple):
    """One adjacent cell for each of some triangles."""

    cells: Ints
    opposite_nodes: Ints  # the corner of that cell which is not in the triangle
    exterior: Bools  # whether the triangle has no cell on its other side


@dataclass(frozen=True, eq=False)
class MeshData:
    """A whole tetrahedral mesh, as NumPy arrays."""

    points: Floats  # (N, 3), in metres; every point belongs to a cell
    cells: Ints  # (C, 4), of either orientation
    regions: tuple[Group, ...] = ()  # groups may overlap
    faces: tuple[Group, ...] = ()

    def region(self, name: str | int, key: str) -> Ints:
        """Return the cells of the region with this name or tag.

        If there is none, raises an `InputError` for the case key `key`.
        """
        groups = _find_groups(self.regions, name, key)
        if not groups:
            raise self._unknown_region(name, key)
        return _union(groups)

    def face(self, name: str | int, key: str) -> Ints:
        """Return the (F, 3) triangles of a face, or raise an `InputError` for the case key `key`.

        `name` is tried as the name or tag of a face, then as REGION.top, REGION.bottom or
        REGION.side, and then as one of the `PLANES` of the bounding box.
        """
        groups = _find_groups(self.faces, name, key) or self._find_region_face(str(name), key)
        if groups:
            return _union(groups)
        plane = _normalise(str(name))
        if plane in PLANES:
            triangles = self._triangles_in_plane(plane)
            if len(triangles):
                return triangles
        raise self._unknown_face(name, key)

    def faces_of(self, region: Group) -> list[Group]:
        """Split a region's boundary, interfaces included, into up to three named faces.

        REGION.top and REGION.bottom are horizontal, and REGION.side is the rest.
        """
        triangles = self.surface(region.members)
        normals = triangle_normals(self.points, triangles)
        horizontal = np.linalg.norm(normals[:, :2], axis=1) <= _ROUNDING * np.abs(normals[:, 2])
        upward = normals[:, 2] > 0
        masks = {"top": horizontal & upward, "bottom": horizontal & ~upward, "side": ~horizontal}
        return [
            Group(f"{region.label}.{suffix}", None, triangles[mask])
            for suffix, mask in masks.items()
            if mask.any()
        ]

    def surface(self, cells: Ints | None = None) -> Ints:
        """Return the triangles that bound these cells, or the whole mesh, oriented outwards."""
        if cells is None:
            return self._boundary
        # The extra last entry stands for the outside, which the twin −1 selects.
        chosen = np.zeros(len(self.cells) + 1, dtype=bool)
        chosen[cells] = True
        neighbours = self.sides.twin // 4
        exposed = np.repeat(chosen[:-1], 4) & ~chosen[neighbours]
        return self.triangles(np.flatnonzero(exposed))

    def triangles(self, sides: Ints) -> Ints:
        """Return the three nodes of each of these sides, oriented out of the side's own cell."""
        nodes = side_nodes(self.cells, sides)
        inverted = self._signed_volumes[sides // 4] < 0
        return np.where(inverted[:, None], nodes[:, ::-1], nodes)

    def adjacent_cells(self, triangles: Ints) -> AdjacentCells:
        """Return a cell next to each triangle. Raises `ValueError` if a triangle has none."""
        sides = self.sides.find(triangles)
        if (sides < 0).any():
            raise ValueError("a triangle is not the side of any cell")
        cells, corners = np.divmod(sides, 4)
        return AdjacentCells(cells, self.cells[cells, corners], self.sides.twin[sides] < 0)

    def bodies(self, cells: Ints | None = None) -> Ints:
        """Label each node with its connected component among these cells, or among all.

        Labels count from 0. A node in none of the cells has the label −1.
        """
        if cells is None:
            return self._bodies
        return connected_components(self.cells[cells], len(self.points))

    def volumes(self) -> Floats:
        """Return the volume of each cell, in m³."""
        return np.abs(self._signed_volumes)

    def cell_sizes(self) -> Floats:
        """Return each cell's largest extent along x, y or z, in m.

        In a structured box this is the largest grid spacing.
        """
        return self._cell_sizes

    @cached_property
    def sides(self) -> Sides:
        """The sides of all cells, and which of them coincide."""
        return Sides.of(self.cells, len(self.points))

    @cached_property
    def _boundary(self) -> Ints:
        return self.triangles(np.flatnonzero(self.sides.twin < 0))

    @cached_property
    def _bodies(self) -> Ints:
        return connected_components(self.cells, len(self.points))

    @cached_property
    def _signed_volumes(self) -> Floats:
        return signed_volumes(self.points, self.cells)

    @cached_property
    def _cell_sizes(self) -> Floats:
        def sizes_of(batch: Ints) -> Floats:
            extents = np.ptp(self.points[batch.T], axis=0)
            return extents.max(axis=1)

        return in_batches(sizes_of, self.cells)

    def _find_region_face(self, name: str, key: str) -> list[Group]:
        """Resolve REGION.top, REGION.bottom or REGION.side. Returns no groups for any other name.

        A face in place of REGION, such as a part without thickness, is its own top and bottom.
        """
        stem, _, suffix = name.rpartition(".")
        suffix = _normalise(suffix)
        if suffix not in ("top", "bottom", "side"):
            return []
        regions = _find_groups(self.regions, stem, key)
        if regions:
            faces = self.faces_of(Group("region", None, _union(regions)))
            return [face for face in faces if face.name == f"region.{suffix}"]
        if suffix == "side":
            return []
        return _find_groups(self.faces, stem, key)

    def _triangles_in_plane(self, plane: str) -> Ints:
        """Return the boundary triangles that lie in one of the `PLANES` of the bounding box."""
        coordinates = self.points[:, "xyz".index(plane[0])]
        level = coordinates.min() if plane.endswith("min") else coordinates.max()
        in_plane = np.abs(coordinates - level) <= _ROUNDING * np.ptp(coordinates)
        return self._boundary[in_plane[self._boundary].all(axis=1)]

    def _unknown_region(self, name: str | int, key: str) -> InputError:
        """Return the error for a name that is no region, with the regions that exist."""
        if self.regions:
            fix = f"Its regions are: {_list_groups(self.regions)}."
        else:
            fix = "It has no regions: leave out `region`, or add layers or physical volumes."
        if _find_groups(self.faces, name, key):
            fix = f"That is a face. {fix}"
        return InputError(key, f"the mesh has no region {name!r}", fix)

    def _unknown_face(self, name: str | int, key: str) -> InputError:
        """Return the error for a name that is no face, with the faces that exist."""
        known = [plane for plane in PLANES if len(self._triangles_in_plane(plane))]
        if self.faces:
            known.insert(0, _list_groups(self.faces))
        fix = "Name a physical surface in the mesh file."
        if known:
            fix = f"Its faces are: {', '.join(known)}."

        plane = _normalise(str(name))
        if plane in PLANES:
            return InputError(key, f"the mesh has no flat face in the plane {plane}", fix)
        if _find_groups(self.regions, name, key):
            fix = f"That is a region: add .top, .bottom or .side to its name. {fix}"
        return InputError(key, f"the mesh has no face {name!r}", fix)


def _normalise(name: str) -> str:
    """Return a name without differences of letter case, Unicode form or surrounding space."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _find_groups(groups: Sequence[Group], name: str | int, key: str) -> list[Group]:
    """Return the groups with this exact name, else this name in any letter case, else this tag.

    Netgen gives one name to several tags, so there may be several matches. Matches with different
    names are ambiguous, and raise an `InputError` for the case key `key`.
    """
    text = _normalise(str(name))
    matches = [group for group in groups if group.name == name]
    if not matches and isinstance(name, str):
        matches = [group for group in groups if group.name and _normalise(group.name) == text]
    if not matches and text.removeprefix("-").isdecimal():
        matches = [group for group in groups if group.tag == int(text)]
    if len({group.name for group in matches}) > 1:
        cause = f"{name!r} could mean any of {_list_groups(matches)}"
        raise InputError(key, cause, "Write the name in its exact letter case, or give the tag.")
    return matches


def _union(groups: Sequence[Group]) -> Ints:
    """Return the members of one or more groups, each member once."""
    if len(groups) == 1:
        return groups[0].members
    return np.unique(np.concatenate([group.members for group in groups]), axis=0)


def _list_groups(groups: Sequence[Group]) -> str:
    """Return the names and tags of groups for a message, such as "film (1), base (2), 7"."""
    labels = []
    for group in groups[:_MAX_LISTED_GROUPS]:
        if group.name and group.tag is not None:
            labels.append(f"{group.name} ({group.tag})")
        else:
            labels.append(group.label)
    if len(groups) > _MAX_LISTED_GROUPS:
        labels.append(f"{len(groups) - _MAX_LISTED_GROUPS} more")
    return ", ".join(labels)
