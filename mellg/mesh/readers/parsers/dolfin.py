"""Read the XML meshes of legacy DOLFIN. meshio drops their <domains>."""

from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.mesh.readers.content import read_content, without_gz
from mellg.mesh.readers.raw import BadMesh, RawMesh, damaged, not_tetrahedral
from mellg.mesh.readers.tags import choose_tag_array
from mellg.mesh.topology import SIDES

_UNMARKED = 2**31 - 1  # DOLFIN fills in the largest value of the integer type
_VALUE_COLLECTION = "mesh_value_collection"
_HEAD_BYTES = 1000

# Mesh functions and mesh value collections, by the name under which they were found.
type _Markers = dict[str, list[Element]]


def read_dolfin(path: Path) -> RawMesh:
    """Read a DOLFIN mesh, with regions and faces from the markers in it or in files beside it."""
    mesh = fromstring(read_content(path)).find("mesh")
    if mesh is None:
        raise BadMesh("is not a DOLFIN mesh", "Name the file that holds <mesh>, not its markers.")
    cell_type = mesh.get("celltype")
    if cell_type == "hexahedron":
        raise not_tetrahedral("hexahedral")
    if cell_type != "tetrahedron":
        return RawMesh(np.empty((0, 3)), has_surface=True)

    raw = RawMesh(_table_by_index(mesh.findall("vertices/vertex"), ["x", "y", "z"]))
    cells = _table_by_index(mesh.findall("cells/tetrahedron"), ["v0", "v1", "v2", "v3"])
    raw.add_cells(cells.astype(np.int64))

    markers = {"domains": mesh.findall(f"domains/{_VALUE_COLLECTION}")}
    for entry in mesh.findall("data/data_entry"):
        markers[entry.get("name", "")] = list(entry)
    markers |= _markers_in_other_files(path)
    cell_arrays, side_arrays = _marker_arrays(raw, markers)
    _add_groups(raw, cell_arrays, np.arange(raw.cell_count))
    # DOLFIN sorts the nodes of a cell, and its side i lies opposite node i.
    sides = np.sort(raw.cells())[:, SIDES].reshape(-1, 3)
    _add_groups(raw, side_arrays, sides)
    return raw


def _attribute_table(elements: list[Element], attributes: list[str]) -> Floats:
    """Return a table with a row for each XML element and a column for each of `attributes`."""
    rows = []
    for element in elements:
        rows.append([element.attrib[name] for name in attributes])
    return np.array(rows, dtype=float).reshape(-1, len(attributes))


def _table_by_index(elements: list[Element], attributes: list[str]) -> Floats:
    """Return a table of `attributes`, in which each XML element's `index` gives its row."""
    table = _attribute_table(elements, ["index", *attributes])
    table = table[np.argsort(table[:, 0])]
    if not np.array_equal(table[:, 0], np.arange(len(table))):
        raise damaged("its indices have gaps")
    return table[:, 1:]


def _markers_in_other_files(path: Path) -> _Markers:
    """Return the markers that dolfin-convert writes beside NAME.xml, as NAME_SOMETHING.xml."""
    prefix = f"{without_gz(path).stem}_"
    markers = {}
    for other in sorted(path.parent.iterdir()):
        plain = without_gz(other)
        if plain.suffix != ".xml" or not plain.name.startswith(prefix):
            continue
        head = read_content(other, _HEAD_BYTES)
        if b"<mesh_function" in head or b"<mesh_value_collection" in head:
            markers[plain.stem.removeprefix(prefix)] = list(fromstring(read_content(other)))
    return markers


def _marker_arrays(
    raw: RawMesh, markers: _Markers
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the values of the markers on cells, and of those on sides of cells, each by name.

    Markers that cannot be used add a warning to `raw`.
    """
    cell_arrays: dict[str, np.ndarray] = {}
    side_arrays: dict[str, np.ndarray] = {}
    for name, elements in markers.items():
        for element in elements:
            # A mesh function may wrap a value collection.
            marker = next(element.iter(_VALUE_COLLECTION), element)
            dimension = marker.get("dim")
            if dimension == "3":
                arrays = cell_arrays
                values = _marker_values(marker, raw.cell_count, values_per_cell=1)
            elif dimension == "2" and marker.tag == _VALUE_COLLECTION:
                arrays = side_arrays
                values = _marker_values(marker, raw.cell_count, values_per_cell=4)
            elif dimension == "2":
                raw.warnings.append(
                    f"has markers {name!r} that are not read: they go by DOLFIN's own numbers"
                    " for facets. Use the mesh that they were converted from."
                )
                continue
            else:
                continue
            if values is None:
                raw.warnings.append(f"has markers {name!r} that do not fit it: not read.")
            else:
                arrays[name] = values
    return cell_arrays, side_arrays


def _marker_values(marker: Element, cell_count: int, values_per_cell: int) -> np.ndarray | None:
    """Return a value for each cell or each of its sides, or None if they fit another mesh."""
    shape = (cell_count, values_per_cell)
    if marker.tag == _VALUE_COLLECTION:
        table = _attribute_table(marker.findall("value"), ["cell_index", "local_entity", "value"])
        indices: Ints = table[:, :2].astype(np.int64)
        if ((indices < 0) | (indices >= shape)).any():
            return None
        values = np.full(shape, float(_UNMARKED))
        values[indices[:, 0], indices[:, 1]] = table[:, 2]
    else:
        values = _table_by_index(marker.findall("entity"), ["value"])
    if values.size != cell_count * values_per_cell:
        return None
    flat_values = values.ravel().clip(max=_UNMARKED)
    if marker.get("type") in ("double", "float"):
        return flat_values
    return flat_values.astype(np.int64)


def _add_groups(raw: RawMesh, arrays: dict[str, np.ndarray], members: Ints) -> None:
    """Add a group for each tag in the best of `arrays`, which have a value for each member."""
    name = choose_tag_array(arrays, raw.warnings)
    if not name:
        return
    tags: Ints = arrays[name].astype(np.int64)
    for tag in np.unique(tags[tags != _UNMARKED]).tolist():
        raw.add_to_group(None, tag, members[tags == tag])
