"""Read Gmsh's formats 2.2, 4.1 and 4.2.

Gmsh itself would run a misnamed file as a script, and meshio loses overlapping groups.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.readers.content import content, decode
from mellg.mesh.readers.msh_sections import Numbers, Sections
from mellg.mesh.readers.raw import BadMesh, Numbering, RawMesh, damaged, not_tetrahedral

# Gmsh's element types, each with its number of nodes.
_TETRAHEDRA = {4: 4, 11: 10, 29: 20, 30: 35, 31: 56}
_TRIANGLES = {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}
_QUADRANGLES = {3: 4, 10: 9, 16: 8, 36: 16, 37: 25}
_POINTS_AND_LINES = {15: 1, 1: 2, 8: 3, 26: 4, 27: 5, 28: 6}
_NODE_COUNTS = _TETRAHEDRA | _TRIANGLES | _QUADRANGLES | _POINTS_AND_LINES
_REFUSED = {"hexahedral": (5, 12, 17, 92, 93), "prism": (6, 13, 18, 90), "pyramid": (7, 14, 19)}
_NAME = re.compile(rb'^\s*(\d)\s+(-?\d+)\s+"(.*)"', re.MULTILINE)


class _Block(NamedTuple):
    element_type: int
    nodes: Ints
    physical_tags: list[int]


def read_msh(path: Path) -> RawMesh:
    file = Sections(content(path))
    if "PartitionedEntities" in file:
        raise BadMesh("is partitioned", "Save it whole: mellg shares it out among the ranks.")
    if "Polytopes" in file:  # format 4.2 keeps them apart from the other elements
        raise not_tetrahedral("polygonal or polyhedral")
    modern = file.version > 4
    numbers, points = _nodes_41(file) if modern else _nodes_22(file)
    order = np.argsort(numbers)  # the formats list the same numbered nodes in different orders
    index, raw, names = Numbering(numbers[order], "node"), RawMesh(points[order]), _names(file)
    for element_type, nodes, tags in _elements_41(file) if modern else _elements_22(file):
        if element_type in _TETRAHEDRA:
            dimension, members = 3, raw.add_cells(index(nodes))
        elif element_type in _TRIANGLES:
            dimension, members = 2, raw.add_triangles(index(nodes))
        else:
            raw.has_surface |= element_type in _QUADRANGLES
            continue
        # A negative tag only reverses the orientation, and 0 means no group.
        for tag in {abs(tag) for tag in tags} - {0}:
            raw.add_to_group(names.get((dimension, tag)), tag, members)
    return raw


def _names(file: Sections) -> dict[tuple[int, int], str]:
    entries = _NAME.findall(file.body("PhysicalNames")) if "PhysicalNames" in file else []
    return {(int(dimension), int(tag)): decode(name) for dimension, tag, name in entries}


def _node_count(element_type: int) -> int:
    if element_type in _NODE_COUNTS:
        return _NODE_COUNTS[element_type]
    kinds = (kind for kind, types in _REFUSED.items() if element_type in types)
    raise not_tetrahedral(next(kinds, f"Gmsh type {element_type}"))


def _nodes_41(file: Sections) -> tuple[Ints, Floats]:
    stream = file.numbers(file.body("Nodes"))
    numbers, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(stream.take("size", 4)[0]):
        dimension, _, parametric = stream.take("int", 3).tolist()
        count = stream.one("size")
        numbers.append(stream.take("size", count))
        points.append(stream.table("real", count, 3 + dimension * parametric)[:, :3])
    stream.finish()
    return np.concatenate(numbers), np.concatenate(points)


def _physical_tags(file: Sections) -> dict[tuple[int, int], list[int]]:
    """The groups of each geometric entity, by its dimension and tag."""
    if "Entities" not in file:
        return {}
    stream, tags = file.numbers(file.body("Entities")), {}
    for dimension, count in enumerate(stream.take("size", 4)):
        for _ in range(count):
            entity = stream.one("int")
            stream.take("real", 6 if dimension else 3)  # its bounding box
            tags[dimension, entity] = stream.take("int", stream.one("size")).tolist()
            if dimension:
                stream.take("int", stream.one("size"))  # its boundary
            if dimension and file.version >= 4.2:
                stream.table("int", stream.one("size"), 2)  # what is embedded in it
    stream.finish()
    return tags


def _elements_41(file: Sections) -> Iterator[_Block]:
    tags, stream = _physical_tags(file), file.numbers(file.body("Elements"))
    for _ in range(stream.take("size", 4)[0]):
        dimension, entity, element_type = stream.take("int", 3).tolist()
        rows = stream.table("size", stream.one("size"), 1 + _node_count(element_type))
        yield _Block(element_type, rows[:, 1:], tags.get((dimension, entity), []))
    stream.finish()


def _counted(file: Sections, name: str) -> tuple[int, bytes]:
    """Format 2.2 opens a section with a count in text, even in a binary file."""
    count, _, rest = file.body(name).partition(b"\n")
    return int(count), rest


def _nodes_22(file: Sections) -> tuple[Ints, Floats]:
    count, body = _counted(file, "Nodes")
    if file.binary:
        layout = np.dtype([("number", f"{file.order}i4"), ("point", f"{file.order}f8", 3)])
        records = np.frombuffer(body, layout, count)
        return records["number"].astype(np.int64), records["point"].astype(np.float64)
    stream = file.numbers(body)
    rows = stream.table("real", count, 4)
    stream.finish()
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _elements_22(file: Sections) -> Iterator[_Block]:
    remaining, body = _counted(file, "Elements")
    stream = file.numbers(body)
    while remaining > 0:
        element_type, tag_count, rows = _binary_run(stream) if file.binary else _text_run(stream)
        remaining -= len(rows)
        tags = rows[:, 0] if tag_count else np.zeros(len(rows), np.int64)
        # Groups in order of appearance keep the cells of most files in the file's order.
        for tag in dict.fromkeys(tags.tolist()):
            yield _Block(element_type, rows[tags == tag, tag_count:], [tag])
    if remaining:
        raise damaged("it holds more elements than it announces")
    stream.finish()


def _text_run(stream: Numbers) -> tuple[int, int, Ints]:
    """The type, tag count and rows (tags, then nodes) of the next elements of one layout."""
    _, element_type, tag_count = stream.peek("int", 3).tolist()
    rows = _like_rows(stream, 3 + tag_count + _node_count(element_type), slice(1, 3))
    return element_type, tag_count, rows[:, 3:]


def _binary_run(stream: Numbers) -> tuple[int, int, Ints]:
    element_type, count, tag_count = stream.peek("int", 3).tolist()
    width = 1 + tag_count + _node_count(element_type)
    # Gmsh repeats the header before every element; other programs write it once.
    blocks = _like_rows(stream, 3 + count * width, slice(0, 3))
    return element_type, tag_count, blocks[:, 3:].reshape(-1, width)[:, 1:]


def _like_rows(stream: Numbers, width: int, header: slice) -> Ints:
    """Take rows while their header columns equal the first row's, up to a chunk of them."""
    if width < 4:
        raise damaged("an element has a negative count")
    count = max(1, min(stream.left("int"), 2**16) // width)
    headers = stream.peek("int", count * width).reshape(count, width)[:, header]
    unlike = np.flatnonzero((headers != headers[0]).any(axis=1))
    return stream.table("int", int(unlike[0]) if len(unlike) else count, width)
