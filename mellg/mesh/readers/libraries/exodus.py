"""Read Exodus II files, in classic NetCDF or in HDF5.

meshio needs a further library for them, and drops the numbers of blocks and all side sets.
"""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.readers.content import decode, read_content
from mellg.mesh.readers.raw import BadMesh, Numbering, RawMesh, damaged, not_tetrahedral

type Variables = Mapping[str, Any]  # a file's arrays by name, from either library

# The corners of sides 1 to 4 of a tetrahedron.
_SIDE_CORNERS = np.array([[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]])
_REFUSED_TYPES = {"HEX": "hexahedral", "WED": "prism", "PYR": "pyramid", "NFA": "polyhedral"}


class _Label(NamedTuple):
    """What identifies an element block, a side set or a node set."""

    position: int  # from 1, as it stands in the names of variables such as connect1
    name: str
    id: int


def read_exodus(path: Path) -> RawMesh:
    """Read an Exodus file. Its blocks become regions, and its side sets and node sets faces."""
    data = read_content(path)
    if data.startswith(b"CDF"):
        from scipy.io import netcdf_file

        with netcdf_file(io.BytesIO(data), mmap=False) as file:
            return _read_variables(file.variables)
    from mellg.runtime.hdf5 import h5py

    with h5py.File(io.BytesIO(data)) as file:
        return _read_variables(file)


def _read_variables(variables: Variables) -> RawMesh:
    """Build the mesh from the variables of an open file."""
    raw = RawMesh(_read_points(variables))
    cell_numbers = _add_blocks(raw, variables)
    _add_side_sets(raw, variables, cell_numbers)
    _add_node_sets(raw, variables)
    return raw


def _read_points(variables: Variables) -> Floats:
    """Return the (N, 3) coordinates, which are in one variable or in one for each axis."""
    if "coord" in variables:
        axes = variables["coord"][:]
    else:
        axes = [variables[name][:] for name in ("coordx", "coordy", "coordz") if name in variables]
    if not len(axes):
        raise BadMesh("is not an Exodus mesh: it has no coordinates", "Export it again.")
    return np.array(axes, dtype=np.float64).T


def _read_integers(variable: Any) -> Ints:
    return np.asarray(variable[:], dtype=np.int64)


def _read_labels(variables: Variables, prefix: Literal["eb", "ss", "ns"]) -> Iterator[_Label]:
    """Yield the label of each element block (eb), side set (ss) or node set (ns)."""
    if f"{prefix}_prop1" not in variables:
        return
    ids = _read_integers(variables[f"{prefix}_prop1"]).tolist()
    names = None
    if f"{prefix}_names" in variables:
        names = variables[f"{prefix}_names"][:]
    for index, number in enumerate(ids):
        name = ""
        if names is not None:
            name = decode(names[index].tobytes().partition(b"\0")[0]).strip()
        yield _Label(index + 1, name, number)


def _element_type(connectivity: Any) -> str:
    """Return the first three letters of a block's element type, such as "TET"."""
    if hasattr(connectivity, "attrs"):  # HDF5
        name = connectivity.attrs["elem_type"]
    else:
        name = connectivity.elem_type
    if isinstance(name, bytes):
        name = decode(name)
    return name.upper()[:3]


def _add_blocks(raw: RawMesh, variables: Variables) -> Ints:
    """Add the blocks of tetrahedra and triangles, and return each cell's element number.

    Elements are numbered from 1 through all blocks, and side sets refer to them by that number.
    """
    cell_numbers: list[Ints] = [np.empty(0, np.int64)]
    next_number = 1
    for label in _read_labels(variables, "eb"):
        connectivity = variables.get(f"connect{label.position}")
        if connectivity is None:
            continue
        element_type = _element_type(connectivity)
        if element_type in _REFUSED_TYPES:
            raise not_tetrahedral(_REFUSED_TYPES[element_type])
        nodes = _read_integers(connectivity) - 1
        if element_type == "TET":
            raw.add_to_group(label.name, label.id, raw.add_cells(nodes))
            cell_numbers.append(next_number + np.arange(len(nodes)))
        elif element_type == "TRI":  # it gets no tag, since a side set could have the same id
            raw.add_to_group(label.name or f"block_{label.id}", None, raw.add_triangles(nodes))
        raw.has_surface |= element_type in ("QUA", "SHE")
        next_number += len(nodes)
    return np.concatenate(cell_numbers)


def _add_side_sets(raw: RawMesh, variables: Variables, cell_numbers: Ints) -> None:
    """Add a face for each side set, from those of its sides that belong to tetrahedra."""
    numbering = Numbering(cell_numbers, "element")
    cells = raw.cells()
    for label in _read_labels(variables, "ss"):
        if f"elem_ss{label.position}" not in variables:  # an empty set has no variable
            continue
        elements = _read_integers(variables[f"elem_ss{label.position}"])
        sides = _read_integers(variables[f"side_ss{label.position}"])
        is_cell = np.isin(elements, cell_numbers)
        if not np.isin(sides[is_cell], (1, 2, 3, 4)).all():
            raise damaged(f"side set {label.id} has a side that no tetrahedron has")
        cell_indices = numbering.indices(elements[is_cell])
        corners = _SIDE_CORNERS[sides[is_cell] - 1]
        raw.add_to_group(label.name, label.id, cells[cell_indices[:, None], corners])


def _add_node_sets(raw: RawMesh, variables: Variables) -> None:
    """Add each node set under its name, or as nodeset_ID if it has none."""
    numbering = Numbering(np.arange(len(raw.points)) + 1, "node")
    for label in _read_labels(variables, "ns"):
        if f"node_ns{label.position}" in variables:
            nodes = _read_integers(variables[f"node_ns{label.position}"])
            raw.node_sets[label.name or f"nodeset_{label.id}"] = numbering.indices(nodes)
