"""Read COMSOL's text format, which neither Gmsh nor meshio knows.

A file is a stream of numbers and of strings, each after its length. Comments mean nothing.
"""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mellg.arrays import Ints
from mellg.mesh.readers.content import decode, read_content, truncation_warnings
from mellg.mesh.readers.raw import BadMesh, RawMesh, damaged, not_tetrahedral

_SPACE_AND_COMMENTS = r"(?:\s|#[^\r\n]*+)*+"
_WORD = re.compile(_SPACE_AND_COMMENTS + r"([^\s#]+)")
_LINE = re.compile(_SPACE_AND_COMMENTS + r"([^\s#][^\r\n]*)")
_REFUSED_TYPES = {"hex": "hexahedral", "prism": "prism", "pyr": "pyramid"}
_HOW_TO_EXPORT = "In COMSOL, export one mesh from its Mesh node, with domain elements."

# The cells of each domain and the triangles of each boundary, by dimension and COMSOL's index.
type Entities = dict[tuple[int, int], list[Ints]]


class _Stream:
    """The numbers and strings of a file, which are taken in turn."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._position = 0

    def _take(self, pattern: re.Pattern[str]) -> str:
        """Move past a match of `pattern`, and return its first group."""
        match = pattern.match(self._text, self._position)
        if not match:
            raise damaged("it ends early")
        self._position = match.end()
        return match[1]

    def take_count(self) -> int:
        """Take an integer that must not be negative."""
        count = int(self._take(_WORD))
        if count < 0:
            raise damaged("a count is negative")
        return count

    def take_string(self) -> str:
        """Take a length, a space, and a string of that length."""
        length = self.take_count()
        start = self._position + 1
        text = self._text[start : start + length]
        # Some writers count bytes, which for other letters than ASCII runs into the comment.
        if not text.isascii():
            text = re.split(r" #|\s#?$|[\r\n]", text)[0]
        self._position = start + len(text)
        return text

    def take_table(self, rows: int, columns: int, dtype: type = np.int64) -> NDArray[Any]:
        """Take an array of shape (rows, columns), which is stored row by row."""
        words = [self._take(_WORD) for _ in range(rows * columns)]
        return np.array(words, dtype=dtype).reshape(rows, columns)

    def take_vector(self) -> Ints:
        """Take a count, and return the integers that follow it."""
        return self.take_table(self.take_count(), 1).ravel()

    def skip_lines(self, count: int) -> None:
        """Move past `count` lines that hold more than a comment."""
        for _ in range(count):
            self._take(_LINE)


def read_comsol(path: Path) -> RawMesh:
    """Read a .mphtxt file. Its domains, boundaries and selections become regions and faces."""
    data = read_content(path)
    stream = _Stream(decode(data))
    object_count = _read_header(stream)
    raw: RawMesh | None = None
    entities: Entities = defaultdict(list)
    for _ in range(object_count):
        stream.take_table(1, 3)  # every object begins with "0 0 1"
        class_name = stream.take_string()
        version = stream.take_count()
        if class_name == "Mesh" and raw is None:
            raw = _read_mesh(stream, version, entities)
        elif class_name == "Selection" and raw is not None:
            _read_selection(stream, raw, entities)
        elif class_name == "Mesh":
            raise BadMesh("holds several meshes", _HOW_TO_EXPORT)
        elif class_name.startswith("Geom"):
            raise BadMesh("holds a COMSOL geometry, not a mesh", _HOW_TO_EXPORT)
        else:
            raise damaged(f"it has an object of the unknown class {class_name[:40]!r}")
    if raw is None:
        raise BadMesh("holds no mesh", _HOW_TO_EXPORT)
    raw.warnings += truncation_warnings(data)
    return raw


def _read_header(stream: _Stream) -> int:
    """Move past the format's version and the objects' tags and types, and count the objects."""
    stream.take_table(1, 2)
    object_count = stream.take_count()
    for _ in range(object_count):
        stream.take_string()
    type_count = stream.take_count()
    for _ in range(type_count):
        stream.take_string()
    return object_count


def _read_mesh(stream: _Stream, version: int, entities: Entities) -> RawMesh:
    """Read a Mesh object, and fill `entities` with its domains and boundaries."""
    space_dimension = stream.take_count()
    if space_dimension != 3:
        cause = f"is a mesh in {space_dimension} dimensions"
        raise BadMesh(cause, "Export that of a 3D component.")
    node_count = stream.take_count()
    first_node = stream.take_count()
    raw = RawMesh(stream.take_table(node_count, 3, np.float64))

    for _ in range(stream.take_count()):
        element_type, nodes, entity_indices = _read_element_block(stream, version)
        if element_type == "tet":
            dimension = 3
            members = raw.add_cells(nodes - first_node)
        elif element_type == "tri":
            dimension = 2
            members = raw.add_triangles(nodes - first_node)
        else:
            raw.has_surface |= element_type == "quad"
            continue
        for index in np.unique(entity_indices).tolist():
            entities[dimension, index].append(members[entity_indices == index])

    for (dimension, index), blocks in entities.items():
        tag = index
        if dimension == 2:  # the file counts boundaries from 0, and COMSOL shows them from 1
            tag += 1
        raw.add_to_group(None, tag, np.concatenate(blocks))
    return raw


def _read_element_block(stream: _Stream, version: int) -> tuple[str, Ints, Ints]:
    """Return the type of the next elements, their nodes, and the geometric entity of each."""
    element_type = stream.take_string().removesuffix("2")  # as in "tet2", of second order
    nodes_per_element = stream.take_count()
    if element_type in _REFUSED_TYPES:
        raise not_tetrahedral(_REFUSED_TYPES[element_type])
    nodes = stream.take_table(stream.take_count(), nodes_per_element)
    if version < 4:  # a line for each element's parameters on the geometry
        stream.take_count()
        stream.skip_lines(stream.take_count())
    entity_indices = stream.take_vector()
    if version < 4:  # the domains on either side
        stream.take_table(stream.take_count(), 2)
    return element_type, nodes, entity_indices


def _read_selection(stream: _Stream, raw: RawMesh, entities: Entities) -> None:
    """Read a Selection object, and add the entities that it lists to `raw` under its name."""
    name = stream.take_string()
    stream.take_string()  # the tag of the mesh
    dimension = stream.take_count()
    for index in stream.take_vector().tolist():
        for members in entities.get((dimension, index), []):
            raw.add_to_group(name, None, members)
