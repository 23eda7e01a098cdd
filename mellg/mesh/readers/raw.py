"""What a reader finds in a mesh file, before any of it is trusted."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.errors import InputError, RunError, Stopped
from mellg.mesh.data import Group
from mellg.mesh.topology import positions

KEY = "mesh.file"


class BadMesh(InputError):
    """An unusable mesh file. The cause continues a sentence that begins with the file's name."""

    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(KEY, cause, fix)


def damaged(detail: str) -> BadMesh:
    return BadMesh(f"is truncated or damaged ({detail})", "Export or copy the mesh again.")


def not_tetrahedral(kind: str) -> BadMesh:
    return BadMesh(
        f"has {kind} cells, and only tetrahedra can be used",
        "Mesh the body with tetrahedra; in Gmsh, remove Recombine.",
    )


@contextmanager
def blaming_the_file() -> Iterator[None]:
    """A parser that meets a damaged file may raise anything."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError, RunError, Stopped, MemoryError:
        raise
    except (FileNotFoundError, PermissionError, ImportError) as error:
        raise BadMesh(f"cannot be read: {error}", "Check it and what it refers to.") from None
    except Exception as error:
        raise damaged(str(error).partition("\n")[0][:200] or type(error).__name__) from None


class Numbering:
    """Turns a file's own numbers for its nodes or elements into indices."""

    def __init__(self, numbers: Ints, noun: str) -> None:
        self._numbers, self._order, self._noun = numbers, np.argsort(numbers), noun
        if (np.diff(numbers[self._order]) == 0).any():
            raise damaged(f"two {noun}s have the same number")

    def __call__(self, numbers: Ints) -> Ints:
        indices = positions(self._numbers, self._order, numbers)
        if (indices < 0).any():
            raise damaged(f"{self._noun} {numbers[indices < 0][0]} is used but not defined")
        return indices


type Label = tuple[str | None, int | None]


@dataclass
class RawMesh:
    """Corner nodes only, as indices into `points`, which are in the file's own unit."""

    points: Floats
    cell_count: int = 0
    has_surface: bool = False
    second_order: bool = False
    node_sets: dict[str, Ints] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _cells: list[Ints] = field(default_factory=list)
    _triangles: list[Ints] = field(default_factory=list)
    _regions: dict[Label, list[Ints]] = field(default_factory=dict)
    _faces: dict[Label, list[Ints]] = field(default_factory=dict)

    def add_cells(self, nodes: Ints) -> Ints:
        """Append tetrahedra of any order, and return their indices."""
        if nodes.shape[1] < 4:
            raise damaged("a tetrahedron lacks nodes")
        self.second_order |= nodes.shape[1] > 4
        self._cells.append(nodes[:, :4])
        self.cell_count += len(nodes)
        return np.arange(self.cell_count - len(nodes), self.cell_count)

    def add_triangles(self, nodes: Ints) -> Ints:
        """Append triangles of any order, and return their corners."""
        if nodes.shape[1] < 3:
            raise damaged("a triangle lacks nodes")
        self.has_surface = True
        self._triangles.append(nodes[:, :3])
        return nodes[:, :3]

    def add_to_group(self, name: str | None, tag: int | None, members: Ints) -> None:
        """Extend a region by cell indices, or a face by rows of corners."""
        groups = self._regions if members.ndim == 1 else self._faces
        if len(members):
            groups.setdefault((name or None, tag), []).append(members)

    def cells(self) -> Ints:
        return np.concatenate([np.empty((0, 4), np.int64), *self._cells], dtype=np.int64)

    def triangles(self) -> Ints:
        return np.concatenate([np.empty((0, 3), np.int64), *self._triangles], dtype=np.int64)

    def has_loose_nodes(self) -> bool:
        return not self.second_order and len(np.unique(self.cells())) < len(self.points)

    def regions(self) -> list[Group]:
        return _joined(self._regions)

    def faces(self) -> list[Group]:
        return _joined(self._faces)


def _joined(groups: dict[Label, list[Ints]]) -> list[Group]:
    labels = sorted(groups, key=lambda label: (label[1] is None, label[1] or 0))
    return [Group(*label, np.concatenate(groups[label], dtype=np.int64)) for label in labels]
