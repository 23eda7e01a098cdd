"""Read Gmsh's formats 2.2, 4.1 and 4.2.

Gmsh itself would run a misnamed file as a script, and meshio loses overlapping groups.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.readers.content import decode, read_content
from mellg.mesh.readers.parsers.msh_sections import MshFile, NumberStream
from mellg.mesh.readers.raw import BadMesh, Numbering, RawMesh, damaged, not_tetrahedral

# Gmsh's element types, each with its number of nodes.
_TETRAHEDRA = {4: 4, 11: 10, 29: 20, 30: 35, 31: 56}
_TRIANGLES = {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}
_QUADRANGLES = {3: 4, 10: 9, 16: 8, 36: 16, 37: 25}
_POINTS_AND_LINES = {15: 1, 1: 2, 8: 3, 26: 4, 27: 5, 28: 6}
_NODE_COUNTS = _TETRAHEDRA | _TRIANGLES | _QUADRANGLES | _POINTS_AND_LINES
_REFUSED_TYPES = {
    "hexahedral": (5, 12, 17, 92, 93),
    "prism": (6, 13, 18, 90),
    "pyramid": (7, 14, 19),
}
# A physical group's dimension, tag and name.
_PHYSICAL_NAME = re.compile(rb'^\s*(\d)\s+(-?\d+)\s+"(.*)"', re.MULTILINE)
_LONGEST_RUN = 2**16  # how many integers of format 2.2 are examined at once


class _Block(NamedTuple):
    """Elements of one type that are in the same physical groups, with a row of nodes each."""

    element_type: int
    nodes: Ints
    physical_tags: list[int]


class _Run(NamedTuple):
    """Consecutive elements of one type in format 2.2, with a row of tags and of nodes each."""

    element_type: int
    tags: Ints
    nodes: Ints


def read_msh(path: Path) -> RawMesh:
    """Read a .msh file, whose physical groups become the regions and faces."""
    file = MshFile(read_content(path))
    if file.has_section("PartitionedEntities"):
        raise BadMesh("is partitioned", "Save it whole: mellg shares it out among the ranks.")
    if file.has_section("Polytopes"):  # format 4.2 keeps them apart from the other elements
        raise not_tetrahedral("polygonal or polyhedral")
    if file.version > 4:
        node_numbers, points = _read_nodes_v4(file)
        blocks = _read_elements_v4(file)
    else:
        node_numbers, points = _read_nodes_v2(file)
        blocks = _read_elements_v2(file)

    order = np.argsort(node_numbers)  # the formats list the same numbered nodes in different orders
    numbering = Numbering(node_numbers[order], "node")
    raw = RawMesh(points[order])
    names = _read_physical_names(file)
    for block in blocks:
        if block.element_type in _TETRAHEDRA:
            dimension = 3
            members = raw.add_cells(numbering.indices(block.nodes))
        elif block.element_type in _TRIANGLES:
            dimension = 2
            members = raw.add_triangles(numbering.indices(block.nodes))
        else:
            raw.has_surface |= block.element_type in _QUADRANGLES
            continue
        # A negative tag only reverses the orientation, and 0 means no group.
        for tag in {abs(tag) for tag in block.physical_tags} - {0}:
            raw.add_to_group(names.get((dimension, tag)), tag, members)
    return raw


def _read_physical_names(file: MshFile) -> dict[tuple[int, int], str]:
    """Return the names of the physical groups, by dimension and tag."""
    if not file.has_section("PhysicalNames"):
        return {}
    entries = _PHYSICAL_NAME.findall(file.section("PhysicalNames"))
    return {(int(dimension), int(tag)): decode(name) for dimension, tag, name in entries}


def _node_count(element_type: int) -> int:
    """Return the number of nodes of an element type, and refuse a type that cannot be used."""
    if element_type in _NODE_COUNTS:
        return _NODE_COUNTS[element_type]
    for shape, element_types in _REFUSED_TYPES.items():
        if element_type in element_types:
            raise not_tetrahedral(shape)
    raise not_tetrahedral(f"Gmsh type {element_type}")


def _take_block_count(stream: NumberStream) -> int:
    """Take the header of $Nodes or $Elements in format 4, and return its number of blocks."""
    block_count, _total, _lowest_number, _highest_number = stream.take("size", 4).tolist()
    return block_count


def _read_nodes_v4(file: MshFile) -> tuple[Ints, Floats]:
    """Return the numbers and the (N, 3) coordinates of the nodes, in format 4.1 or 4.2."""
    stream = file.stream(file.section("Nodes"))
    numbers: list[Ints] = [np.empty(0, np.int64)]
    points: list[Floats] = [np.empty((0, 3))]
    for _ in range(_take_block_count(stream)):
        dimension, _entity, is_parametric = stream.take("int", 3).tolist()
        count = stream.take_one("size")
        numbers.append(stream.take("size", count))
        # Parametric coordinates, one for each dimension of the entity, may follow x, y and z.
        coordinates = stream.take_table("real", count, 3 + dimension * is_parametric)
        points.append(coordinates[:, :3])
    stream.expect_end()
    return np.concatenate(numbers), np.concatenate(points)


def _read_entities(file: MshFile) -> dict[tuple[int, int], list[int]]:
    """Return the physical tags of each geometric entity, by the entity's dimension and tag."""
    if not file.has_section("Entities"):
        return {}
    stream = file.stream(file.section("Entities"))
    physical_tags = {}
    point_count, *other_counts = stream.take("size", 4).tolist()
    for _ in range(point_count):
        entity = stream.take_one("int")
        stream.take("real", 3)  # its position
        physical_tags[0, entity] = stream.take_list()
    for dimension, count in enumerate(other_counts, start=1):
        for _ in range(count):
            entity = stream.take_one("int")
            stream.take("real", 6)  # its bounding box
            physical_tags[dimension, entity] = stream.take_list()
            stream.take_list()  # the entities on its boundary
            if file.version >= 4.2:
                embedded_count = stream.take_one("size")
                stream.take_table("int", embedded_count, 2)  # the dimension and tag of each
    stream.expect_end()
    return physical_tags


def _read_elements_v4(file: MshFile) -> Iterator[_Block]:
    """Yield the elements of each geometric entity, in format 4.1 or 4.2."""
    physical_tags = _read_entities(file)
    stream = file.stream(file.section("Elements"))
    for _ in range(_take_block_count(stream)):
        dimension, entity, element_type = stream.take("int", 3).tolist()
        count = stream.take_one("size")
        # Each row has the element's number, and then its nodes.
        rows = stream.take_table("size", count, 1 + _node_count(element_type))
        yield _Block(element_type, rows[:, 1:], physical_tags.get((dimension, entity), []))
    stream.expect_end()


def _split_count(section: bytes) -> tuple[int, bytes]:
    """Split off the count that opens a section of format 2.2, in text even in a binary file."""
    count, _, rest = section.partition(b"\n")
    return int(count), rest


def _read_nodes_v2(file: MshFile) -> tuple[Ints, Floats]:
    """Return the numbers and the (N, 3) coordinates of the nodes, in format 2.2."""
    count, body = _split_count(file.section("Nodes"))
    if file.is_binary:
        fields = [("number", file.dtypes["int"]), ("point", file.dtypes["real"], 3)]
        record: np.dtype[Any] = np.dtype(fields)
        records = np.frombuffer(body, record, count)
        return records["number"].astype(np.int64), records["point"].astype(np.float64)
    stream = file.stream(body)
    rows = stream.take_table("real", count, 4)
    stream.expect_end()
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _read_elements_v2(file: MshFile) -> Iterator[_Block]:
    """Yield the elements in blocks of one type and one physical tag, in format 2.2."""
    remaining, body = _split_count(file.section("Elements"))
    stream = file.stream(body)
    take_run = _take_binary_run if file.is_binary else _take_text_run
    while remaining > 0:
        run = take_run(stream)
        remaining -= len(run.nodes)
        yield from _split_by_physical_tag(run)
    if remaining:
        raise damaged("it holds more elements than it announces")
    stream.expect_end()


def _split_by_physical_tag(run: _Run) -> Iterator[_Block]:
    """Yield a block for each physical tag in a run. That is an element's first tag, if any."""
    if not run.tags.size:
        yield _Block(run.element_type, run.nodes, [])
        return
    physical_tags = run.tags[:, 0]
    # Groups in order of appearance keep the cells of most files in the file's order.
    for tag in dict.fromkeys(physical_tags.tolist()):
        yield _Block(run.element_type, run.nodes[physical_tags == tag], [tag])


def _take_text_run(stream: NumberStream) -> _Run:
    """Take the next elements that have one layout: number, type, tag count, tags and nodes."""
    _number, element_type, tag_count = stream.peek("int", 3).tolist()
    width = 3 + tag_count + _node_count(element_type)
    rows = _take_rows_with_same_header(stream, width, header=slice(1, 3))
    return _split_columns(element_type, tag_count, rows[:, 3:])


def _take_binary_run(stream: NumberStream) -> _Run:
    """Take the next elements that have one header: type, element count and tag count.

    Under a header, each element has its number, tags and nodes. Gmsh repeats the header before
    every element, and other programs write it once.
    """
    element_type, count, tag_count = stream.peek("int", 3).tolist()
    element_width = 1 + tag_count + _node_count(element_type)
    rows = _take_rows_with_same_header(stream, 3 + count * element_width, header=slice(0, 3))
    elements = rows[:, 3:].reshape(-1, element_width)
    return _split_columns(element_type, tag_count, elements[:, 1:])


def _split_columns(element_type: int, tag_count: int, rows: Ints) -> _Run:
    """Return the run whose `rows` each hold `tag_count` tags and then the nodes."""
    return _Run(element_type, tags=rows[:, :tag_count], nodes=rows[:, tag_count:])


def _take_rows_with_same_header(stream: NumberStream, width: int, header: slice) -> Ints:
    """Take rows of `width` integers while their `header` columns equal those of the first."""
    if width < 4:
        raise damaged("an element has a negative count")
    count = max(1, min(stream.remaining("int"), _LONGEST_RUN) // width)
    headers = stream.peek("int", count * width).reshape(count, width)[:, header]
    differs = (headers != headers[0]).any(axis=1)
    if differs.any():
        count = int(differs.argmax())
    return stream.take_table("int", count, width)
