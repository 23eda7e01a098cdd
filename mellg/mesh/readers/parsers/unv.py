"""Read the I-DEAS universal files that Salome writes.

meshio does not know them, and Gmsh loses their groups of nodes and misnumbers the others.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.readers.content import nonblank_lines
from mellg.mesh.readers.raw import BadMesh, Numbering, RawMesh, damaged, not_tetrahedral

# The numbers by which data sets say what they hold.
_NODE_DATA_SETS = ("2411", "781")
_ELEMENT_DATA_SETS = ("2412",)
_GROUP_DATA_SETS = ("2435", "2452", "2467", "2477")

# The entity types of a group's members.
_NODE_ENTITY = 7
_ELEMENT_ENTITY = 8

# Element types run from beams through surface elements to solids.
_LAST_BEAM_TYPE = 32
_FIRST_SOLID_TYPE = 100
# By element type, the order that puts the corners first. The format lists nodes along the edges.
_TETRAHEDRA = {111: [0, 1, 2, 3], 118: [0, 2, 4, 9, 1, 3, 5, 6, 7, 8]}
_TRIANGLES = {
    **{linear: [0, 1, 2] for linear in (41, 51, 61, 74, 81, 91)},
    **{quadratic: [0, 2, 4] for quadratic in (42, 52, 62, 72, 82, 92)},
}
_CORNERS_FIRST = _TETRAHEDRA | _TRIANGLES
_REFUSED_TYPES = {
    **dict.fromkeys((101, 102, 103, 112, 113, 114), "prism"),
    **dict.fromkeys((104, 105, 106, 115, 116, 117), "hexahedral"),
    **dict.fromkeys((119, 312), "pyramid"),
}


class _DataSet(NamedTuple):
    """A section of the file, whose number says what its lines hold."""

    number: str
    lines: list[str]


class _Block(NamedTuple):
    """Elements of one type: their numbers, and what stands for each in a group of a `RawMesh`."""

    numbers: Ints
    members: Ints


class _Group(NamedTuple):
    """A named group, with the file's numbers of its elements and nodes."""

    name: str
    elements: Ints
    nodes: Ints


def read_unv(path: Path) -> RawMesh:
    """Read a .unv file, whose groups of elements and nodes become the regions and faces."""
    data_sets = _split_data_sets(nonblank_lines(path))
    node_numbers, points = _parse_nodes(_lines_of(data_sets, _NODE_DATA_SETS))
    raw = RawMesh(points)
    numbering = Numbering(node_numbers, "node")
    records = _parse_elements(_lines_of(data_sets, _ELEMENT_DATA_SETS))
    blocks = _add_elements(raw, records, numbering)
    for group in _parse_groups(_lines_of(data_sets, _GROUP_DATA_SETS)):
        for block in blocks:
            in_group = np.isin(block.numbers, group.elements)
            raw.add_to_group(group.name, None, block.members[in_group])
        if len(group.nodes):
            raw.node_sets[group.name] = numbering.indices(group.nodes)
    return raw


def _split_data_sets(lines: list[str]) -> list[_DataSet]:
    """Return the data sets. Each stands between two lines of -1, and begins with its number."""
    delimiters = [index for index, line in enumerate(lines) if line == "-1"]
    if not delimiters:
        raise BadMesh("is not a universal file", "Export it again as UNV.")
    if len(delimiters) % 2 or delimiters[-1] != len(lines) - 1:
        raise damaged("it ends inside a data set")
    spans = zip(delimiters[::2], delimiters[1::2], strict=True)
    return [_DataSet(lines[start + 1], lines[start + 2 : end]) for start, end in spans]


def _lines_of(data_sets: list[_DataSet], numbers: tuple[str, ...]) -> list[str]:
    """Return the lines of all data sets that have one of these numbers."""
    lines = []
    for data_set in data_sets:
        if data_set.number in numbers:
            lines += data_set.lines
    return lines


def _parse_nodes(lines: list[str]) -> tuple[Ints, Floats]:
    """Return the numbers and the (N, 3) coordinates of the nodes, which have two lines each."""
    numbers = np.array([line.split()[0] for line in lines[::2]], dtype=np.int64)
    # Fortran writes the exponent of a double with a D.
    coordinates = [line.upper().replace("D", "E").split() for line in lines[1::2]]
    return numbers, np.array(coordinates, dtype=float).reshape(len(numbers), 3)


def _parse_elements(lines: list[str]) -> dict[int, list[list[str]]]:
    """Return a record of each element's number and nodes, by element type.

    An element has six fields before its nodes: number, type, two properties, colour and node
    count. A beam has three more, for its orientation and cross-sections.
    """
    fields = " ".join(lines).split()
    records: dict[int, list[list[str]]] = {}
    position = 0
    while position < len(fields):
        number = fields[position]
        element_type = int(fields[position + 1])
        node_count = int(fields[position + 5])
        position += 6
        if element_type <= _LAST_BEAM_TYPE:
            position += 3
        if not 0 <= node_count <= len(fields) - position:
            raise damaged(f"element {number} lacks nodes")
        nodes = fields[position : position + node_count]
        records.setdefault(element_type, []).append([number, *nodes])
        position += node_count
    return records


def _add_elements(
    raw: RawMesh, records: dict[int, list[list[str]]], numbering: Numbering
) -> list[_Block]:
    """Add the tetrahedra and triangles to the mesh, and return a block for each type of them."""
    blocks = []
    for element_type, rows in records.items():
        if element_type in _REFUSED_TYPES:
            raise not_tetrahedral(_REFUSED_TYPES[element_type])
        raw.has_surface |= _LAST_BEAM_TYPE < element_type < _FIRST_SOLID_TYPE
        if element_type not in _CORNERS_FIRST:
            continue
        table = np.array(rows, dtype=np.int64)
        node_numbers = table[:, 1:]
        nodes = numbering.indices(node_numbers[:, _CORNERS_FIRST[element_type]])
        element_numbers = table[:, 0]
        if element_type in _TETRAHEDRA:
            blocks.append(_Block(element_numbers, raw.add_cells(nodes)))
        else:
            blocks.append(_Block(element_numbers, raw.add_triangles(nodes)))
    return blocks


def _parse_groups(lines: list[str]) -> Iterator[_Group]:
    """Yield the groups. Each has a line that ends in its size, its name, and its members.

    A member has four fields, of which the first two are its entity type and number. A line holds
    two members.
    """
    start = 0
    while start < len(lines):
        member_count = abs(int(lines[start].split()[-1]))
        end = start + 2 + (member_count + 1) // 2
        fields = np.array(" ".join(lines[start + 2 : end]).split(), dtype=np.int64)
        name = lines[start + 1]
        entity_types, numbers, _, _ = fields.reshape(member_count, 4).T
        elements = numbers[entity_types == _ELEMENT_ENTITY]
        nodes = numbers[entity_types == _NODE_ENTITY]
        yield _Group(name, elements, nodes)
        start = end
