"""Turn what meshio reads from XDMF, VTU, MED and its other formats into a `RawMesh`.

A grid is a `meshio.Mesh`, whose cells come in blocks of one type.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mellg.arrays import Ints
from mellg.mesh.readers.content import read_content, truncation_warnings
from mellg.mesh.readers.libraries.meshio_grids import read_grids
from mellg.mesh.readers.raw import BadMesh, RawMesh, damaged, not_tetrahedral
from mellg.mesh.readers.tags import choose_tag_array

_REFUSED_TYPES = {"hexahedron": "hexahedral", "wedge": "prism", "pyramid": "pyramid"}
# meshio takes files of these formats for whole, wherever they end.
_END_MARKS = {"permas": rb"\$FIN|\$END", "mdpa": rb"End \w+\s*\Z", "nastran": rb"(?i)ENDDATA"}

# For each block of a grid, its cell indices or its (F, 3) triangles; None if it was passed over.
type _BlockMembers = list[Ints | None]


def read_with_meshio(path: Path, file_format: str, scratch: Path) -> RawMesh:
    """Read a file whose format has this name in meshio. Copies go to the folder `scratch`."""
    data = read_content(path)
    if file_format in _END_MARKS and not re.search(_END_MARKS[file_format], data):
        raise damaged("it has no end mark")
    grids = read_grids(path, file_format, data, scratch)
    points = np.asarray(grids[0].points, dtype=np.float64)
    raw = RawMesh(points, warnings=truncation_warnings(data))
    for grid in grids:
        block_members = [_add_block(raw, block) for block in grid.cells]
        if file_format == "med":
            _add_med_groups(raw, grid, block_members)
        else:
            _add_tagged_groups(raw, grid, block_members)
            _add_named_sets(raw, grid, block_members)
    _check_complete(raw, file_format, data)
    _check_basic_coordinates(grids[0], data)
    return raw


def _check_complete(raw: RawMesh, file_format: str, data: bytes) -> None:
    """Look for the signs of truncation that meshio misses in SU2 and FLAC3D files."""
    if file_format == "su2":
        announced_cells = int(re.findall(rb"NELEM\s*=\s*(\d+)", data)[0])
        if raw.cell_count < announced_cells:
            raise damaged("it holds fewer cells than it announces")
    if file_format == "flac3d" and raw.has_unused_nodes():
        raw.warnings.append("has nodes that no cell uses: is it truncated?")


def _check_basic_coordinates(grid: Any, data: bytes) -> None:
    """Refuse Nastran nodes in local coordinate systems, which meshio does not transform."""
    refers_to_systems = np.any(grid.point_data.get("nastran:ref", 0))
    # Some programs put a tag in the field for a node's system, and then define no system.
    if refers_to_systems and re.search(rb"(?im)^CORD[12]", data):
        raise BadMesh("has nodes in local coordinate systems", "Export them in the basic system.")


def _add_block(raw: RawMesh, block: Any) -> Ints | None:
    """Add a block of tetrahedra or triangles, and return its cell indices or its corners.

    Other solids are refused. Other elements are passed over, and give None.
    """
    cell_type = block.type.lower()
    if "tetra" in cell_type:
        return raw.add_cells(np.asarray(block.data, dtype=np.int64))
    if "triangle" in cell_type:
        return raw.add_triangles(np.asarray(block.data, dtype=np.int64))
    if block.dim == 3:
        for refused_type, shape in _REFUSED_TYPES.items():
            if refused_type in cell_type:
                raise not_tetrahedral(shape)
        raise not_tetrahedral("polyhedral")
    raw.has_surface |= block.dim == 2
    return None


def _add_tagged_groups(raw: RawMesh, grid: Any, block_members: _BlockMembers) -> None:
    """Add a group for each value in the grid's array of tags, if it has one.

    Field data of the form `name = [tag, dimension]` give the groups their names.
    """
    arrays = {name: np.concatenate(parts) for name, parts in grid.cell_data.items() if len(parts)}
    array_name = choose_tag_array(arrays, raw.warnings)
    if array_name is None:
        return
    names = {tuple(np.ravel(value).tolist()): name for name, value in grid.field_data.items()}
    for members, values in zip(block_members, grid.cell_data[array_name], strict=True):
        if members is None:
            continue
        tags = values.ravel().astype(np.int64)
        dimension = 3 if members.ndim == 1 else 2
        for tag in np.unique(tags).tolist():
            if tag == 0 and array_name == "gmsh:physical":  # it means no group
                continue
            raw.add_to_group(names.get((tag, dimension)), tag, members[tags == tag])


def _add_named_sets(raw: RawMesh, grid: Any, block_members: _BlockMembers) -> None:
    """Add the grid's cell sets as groups, and its point sets as node sets."""
    for name, indices_by_block in grid.cell_sets.items():
        for members, indices in zip(block_members, indices_by_block, strict=False):
            if members is not None and indices is not None:
                raw.add_to_group(name, None, members[np.asarray(indices, dtype=np.int64)])
    for name, nodes in grid.point_sets.items():
        raw.node_sets[name] = np.asarray(nodes, np.int64)


def _add_med_groups(raw: RawMesh, grid: Any, block_members: _BlockMembers) -> None:
    """Add the groups of a MED file, where each cell or node has a family that lists its groups."""
    if "cell_tags" in grid.cell_data:
        cell_groups = _families_by_group(grid.cell_tags)
        for members, family_of_cell in zip(block_members, grid.cell_data["cell_tags"], strict=True):
            if members is None:
                continue
            for name, families in cell_groups.items():
                raw.add_to_group(name, None, members[np.isin(family_of_cell, families)])
    for name, families in _families_by_group(grid.point_tags).items():
        raw.node_sets[name] = np.flatnonzero(np.isin(grid.point_data["point_tags"], families))


def _families_by_group(groups_by_family: dict[int, list[str]]) -> dict[str, list[int]]:
    """Return the numbers of the MED families that make up each named group."""
    families: dict[str, list[int]] = {}
    for family, names in groups_by_family.items():
        for name in names:
            families.setdefault(name.strip("\0 "), []).append(family)
    return families
