"""Read Netgen's .vol files and its neutral format.

meshio keeps only the last of the surfaces that share a name, and stops at newer sections.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.readers.content import nonblank_lines, read_content, truncation_warnings
from mellg.mesh.readers.raw import BadMesh, RawMesh, damaged, not_tetrahedral

# By number of nodes. Any other solid but a tetrahedron is a hexahedron.
_REFUSED_SHAPES = {5: "pyramid", 13: "pyramid", 6: "prism", 12: "prism", 15: "prism"}
_SURFACE_SECTIONS = ("surfaceelements", "surfaceelementsgi", "surfaceelementsuv")

# The node indices of elements, by the elements' tag and number of nodes.
type _Blocks = dict[tuple[int, int], Ints]


def read_netgen(path: Path) -> RawMesh:
    """Read a .vol file. Its materials become regions, and its boundary conditions faces."""
    lines = [line for line in nonblank_lines(path) if not line.startswith("#")]
    if lines[:1] != ["mesh3d"]:
        raise BadMesh("is not a Netgen mesh", "Save it from Netgen as a .vol file.")
    has_end_mark = "endmesh" in lines  # Netgen itself does not require it
    if has_end_mark:
        lines = lines[: lines.index("endmesh")]
    if "points" not in lines:
        raise damaged("it has no points")

    raw = RawMesh(_parse_points(_section(lines, "points")))
    materials = _parse_names(_section(lines, "materials"))
    boundaries = _parse_names(_section(lines, "bcnames"))
    cells = _parse_elements(_section(lines, "volumeelements"), tag_column=0, count_column=1)
    _add_cells(raw, cells, materials)
    surface_lines = []
    for name in _SURFACE_SECTIONS:
        surface_lines += _section(lines, name)
    triangles = _parse_elements(surface_lines, tag_column=1, count_column=4)
    _add_triangles(raw, triangles, boundaries)
    if not has_end_mark:
        raw.warnings += truncation_warnings(read_content(path))
    return raw


def read_neutral(path: Path) -> RawMesh:
    """Read the neutral format, which lists points, cells and triangles, each after their count."""
    lines = nonblank_lines(path)
    point_lines = _lines_after_count(lines, 0)
    cell_lines = _lines_after_count(lines, 1 + len(point_lines))
    triangle_lines = _lines_after_count(lines, 2 + len(point_lines) + len(cell_lines))

    raw = RawMesh(_parse_points(point_lines), warnings=truncation_warnings(read_content(path)))
    cells = _parse_elements(cell_lines, tag_column=0, count_column=None)
    _add_cells(raw, cells, names={})
    triangles = _parse_elements(triangle_lines, tag_column=0, count_column=None)
    if any(node_count < 3 for _, node_count in triangles):
        raise damaged("a triangle lacks nodes")
    _add_triangles(raw, triangles, names={})
    return raw


def _section(lines: list[str], name: str) -> list[str]:
    """Return the data lines of a section of a .vol file, or none if it lacks that section."""
    if name not in lines:
        return []
    return _lines_after_count(lines, lines.index(name) + 1)


def _lines_after_count(lines: list[str], start: int) -> list[str]:
    """Return the lines after `lines[start]`, which says how many of them there are."""
    if start >= len(lines):
        raise damaged("a section ends early")
    count = int(lines[start])
    if not 0 <= count < len(lines) - start:
        raise damaged("a section ends early")
    return lines[start + 1 : start + 1 + count]


def _parse_points(lines: list[str]) -> Floats:
    return np.array([line.split() for line in lines], dtype=float)


def _parse_names(lines: list[str]) -> dict[int, str]:
    """Return the names by tag, from lines that each have a tag and perhaps a name."""
    entries = (line.split(maxsplit=1) for line in lines)
    return {int(entry[0]): entry[1] for entry in entries if len(entry) == 2}


def _parse_elements(lines: list[str], tag_column: int, count_column: int | None) -> _Blocks:
    """Return the elements' zero-based node indices, grouped by (tag, nodes per element).

    On each line the nodes follow their count. Without a `count_column` they fill the line after its
    first field.
    """
    blocks = defaultdict(list)
    for line in lines:
        fields = line.split()
        if count_column is None:
            nodes = fields[1:]
        else:
            node_count = int(fields[count_column])
            nodes = fields[count_column + 1 :][:node_count]
            if len(nodes) != node_count:
                raise damaged("an element lacks nodes")
        blocks[int(fields[tag_column]), len(nodes)].append(nodes)
    return {key: np.array(nodes, dtype=np.int64) - 1 for key, nodes in blocks.items()}


def _add_cells(raw: RawMesh, blocks: _Blocks, names: dict[int, str]) -> None:
    """Add tetrahedra to the mesh, with a region for each tag, and refuse other solids."""
    for (tag, node_count), nodes in blocks.items():
        if node_count > 4 and node_count != 10:
            raise not_tetrahedral(_REFUSED_SHAPES.get(node_count, "hexahedral"))
        raw.add_to_group(names.get(tag), tag, raw.add_cells(nodes))


def _add_triangles(raw: RawMesh, blocks: _Blocks, names: dict[int, str]) -> None:
    """Add triangles to the mesh, with a face for each tag, and pass over quadrangles."""
    for (tag, node_count), nodes in blocks.items():
        if node_count in (3, 6):
            raw.add_to_group(names.get(tag), tag, raw.add_triangles(nodes))
