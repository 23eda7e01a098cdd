"""The unchecked mesh that every reader fills, and the errors by which readers refuse a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.errors import InputError, RunError, Stopped
from mellg.mesh.data import Group
from mellg.mesh.topology import find_indices

FILE_KEY = "mesh.file"
_LONGEST_DETAIL = 200  # characters of a parser's own message that are shown


class BadMesh(InputError):
    """An unusable mesh file. The cause continues a sentence that begins with the file's name."""

    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(FILE_KEY, cause, fix)


def damaged(detail: str) -> BadMesh:
    """Return the error for a truncated or damaged file. `detail` says what gave it away."""
    return BadMesh(f"is truncated or damaged ({detail})", "Export or copy the mesh again.")


def not_tetrahedral(shape: str) -> BadMesh:
    """Return the error for a file with cells of another `shape`, such as "hexahedral"."""
    return BadMesh(
        f"has {shape} cells, and only tetrahedra can be used",
        "Mesh the body with tetrahedra; in Gmsh, remove Recombine.",
    )


@contextmanager
def refusing_damaged_file() -> Iterator[None]:
    """Turn unexpected exceptions into `BadMesh`, since a damaged file can cause any of them."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError, RunError, Stopped, MemoryError:
        raise
    except (FileNotFoundError, PermissionError, ImportError) as error:
        raise BadMesh(f"cannot be read: {error}", "Check it and what it refers to.") from None
    except Exception as error:
        first_line = str(error).partition("\n")[0]
        raise damaged(first_line[:_LONGEST_DETAIL] or type(error).__name__) from None


class Numbering:
    """The numbers that a file gives its nodes or elements, which may have gaps and any order.

    `noun` is "node" or "element", for messages.
    """

    def __init__(self, numbers: Ints, noun: str) -> None:
        self._numbers = numbers
        self._order = np.argsort(numbers)
        self._noun = noun
        if (np.diff(numbers[self._order]) == 0).any():
            raise damaged(f"two {noun}s have the same number")

    def indices(self, numbers: Ints) -> Ints:
        """Return the index from 0 of each of `numbers`, and refuse any that is not defined."""
        indices = find_indices(self._numbers, self._order, numbers)
        undefined = numbers[indices < 0]
        if len(undefined):
            raise damaged(f"{self._noun} {undefined[0]} is used but not defined")
        return indices


class _Label(NamedTuple):
    """What identifies a region or a face: a name, a tag or both."""

    name: str | None
    tag: int | None


@dataclass
class RawMesh:
    """What a reader has found in a file, before it is cleaned and checked.

    Cells and triangles keep only their corner nodes, as indices into `points`.

    Attributes
    ----------
    points
        The (N, 3) coordinates, in the file's own unit.
    cell_count
        The number of tetrahedra added so far.
    has_surface
        Whether the file has any surface elements, which explains a file without tetrahedra.
    higher_order
        Whether any tetrahedron had nodes besides its corners.
    node_sets
        Node indices by name. Each set becomes the face that its nodes span.
    warnings
        Each continues a sentence that begins with the file's name.
    """

    points: Floats
    cell_count: int = 0
    has_surface: bool = False
    higher_order: bool = False
    node_sets: dict[str, Ints] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _cells: list[Ints] = field(default_factory=list)
    _triangles: list[Ints] = field(default_factory=list)
    _regions: dict[_Label, list[Ints]] = field(default_factory=dict)
    _faces: dict[_Label, list[Ints]] = field(default_factory=dict)

    def add_cells(self, nodes: Ints) -> Ints:
        """Append tetrahedra of any order, corners first, and return their cell indices."""
        if nodes.shape[1] < 4:
            raise damaged("a tetrahedron lacks nodes")
        self.higher_order |= nodes.shape[1] > 4
        self._cells.append(nodes[:, :4])
        first = self.cell_count
        self.cell_count += len(nodes)
        return np.arange(first, self.cell_count)

    def add_triangles(self, nodes: Ints) -> Ints:
        """Append triangles of any order, corners first, and return their (F, 3) corners."""
        if nodes.shape[1] < 3:
            raise damaged("a triangle lacks nodes")
        self.has_surface = True
        corners = nodes[:, :3]
        self._triangles.append(corners)
        return corners

    def add_to_group(self, name: str | None, tag: int | None, members: Ints) -> None:
        """Extend a region by a vector of cell indices, or a face by (F, 3) corners.

        `members` is thus what `add_cells` or `add_triangles` returned, or some of its rows.
        """
        if not len(members):
            return
        label = _Label(name or None, tag)
        if members.ndim == 1:
            self._regions.setdefault(label, []).append(members)
        else:
            self._faces.setdefault(label, []).append(members)

    def cells(self) -> Ints:
        """Return the (C, 4) corners of all tetrahedra, in the order in which they were added."""
        return np.concatenate([np.empty((0, 4), np.int64), *self._cells], dtype=np.int64)

    def triangles(self) -> Ints:
        """Return the (F, 3) corners of all triangles, in the order in which they were added."""
        return np.concatenate([np.empty((0, 3), np.int64), *self._triangles], dtype=np.int64)

    def has_unused_nodes(self) -> bool:
        """Tell whether a first-order mesh has nodes in no cell, as a truncated file may."""
        return not self.higher_order and len(np.unique(self.cells())) < len(self.points)

    def regions(self) -> list[Group]:
        """Return the groups of cells, in order of their tags."""
        return _sorted_groups(self._regions)

    def faces(self) -> list[Group]:
        """Return the groups of triangles, in order of their tags."""
        return _sorted_groups(self._faces)


def _sorted_groups(blocks: dict[_Label, list[Ints]]) -> list[Group]:
    """Join each label's blocks of members into a group. Groups without a tag come last."""
    groups = []
    for label in sorted(blocks, key=lambda label: (label.tag is None, label.tag or 0)):
        members = np.concatenate(blocks[label], dtype=np.int64)
        groups.append(Group(label.name, label.tag, members))
    return groups
