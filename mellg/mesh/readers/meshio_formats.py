"""Read XDMF, VTU, MED and the other formats that meshio knows."""

import builtins
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch
from xml.etree import ElementTree

import numpy as np

from mellg.arrays import Ints
from mellg.mesh.readers.content import content, open_end_warning, plain_name
from mellg.mesh.readers.raw import BadMesh, RawMesh, damaged, not_tetrahedral
from mellg.mesh.readers.tags import choose_tags

# meshio imports h5py in the ordinary way, which fails once PETSc is loaded.
from mellg.runtime.hdf5 import h5py

import meshio  # isort: skip

_REFUSED = {"hexahedron": "hexahedral", "wedge": "prism", "pyramid": "pyramid"}
# meshio takes these for whole wherever they end.
_END_MARKS = {"permas": rb"\$FIN|\$END", "mdpa": rb"End \w+\s*\Z", "nastran": rb"(?i)ENDDATA"}
_READS_AT_END = 100
_MED_FULL_INTERLACE = 0


def read_foreign(path: Path, kind: str, scratch: Path) -> RawMesh:
    """`kind` is meshio's name for the format. Unpacked copies go to the folder `scratch`."""
    data = content(path)
    if kind in _END_MARKS and not re.search(_END_MARKS[kind], data):
        raise damaged("it has no end mark")
    with _quiet(kind):
        if kind == "xdmf":
            grids = _xdmf_grids(path, data)
        else:
            grids = [_read(_copy(path, kind, data, scratch), kind)]
    raw = RawMesh(np.asarray(grids[0].points, dtype=np.float64), warnings=open_end_warning(data))
    for grid in grids:
        blocks = [_add_block(raw, block) for block in grid.cells]
        if kind == "med":
            _add_families(raw, grid, blocks)
        else:
            _add_tags(raw, grid, blocks)
            _add_sets(raw, grid, blocks)
    if kind == "su2" and raw.cell_count < int(re.findall(rb"NELEM\s*=\s*(\d+)", data)[0]):
        raise damaged("it holds fewer cells than it announces")
    if kind == "flac3d" and raw.has_loose_nodes():
        raw.warnings.append("has nodes that no cell uses: is it truncated?")
    # Some programs put a tag in the field that is meant for a node's coordinate system.
    if np.any(grids[0].point_data.get("nastran:ref", 0)) and re.search(rb"(?im)^CORD[12]", data):
        raise BadMesh("has nodes in local coordinate systems", "Export them in the basic system.")
    return raw


def _copy(path: Path, kind: str, data: bytes, scratch: Path) -> Path:
    """The file as meshio wants it, under the name by which it tells a format's variants."""
    copy = scratch / f"copy-{plain_name(path).name.lower()}"
    if kind == "nastran":
        data = data.upper()
        if re.search(rb"^INCLUDE", data, re.MULTILINE):
            raise BadMesh("uses INCLUDE", "Export the whole mesh to one file.")
        data = (b"" if b"BEGIN BULK" in data else b"BEGIN BULK\n") + data + b"\n"
    elif kind == "tetgen":
        suffix = ".ele" if copy.suffix == ".node" else ".node"
        other = plain_name(path).with_suffix(suffix)
        packed = other.with_name(f"{other.name}.gz")
        copy.with_suffix(suffix).write_bytes(content(packed if packed.exists() else other))
    copy.write_bytes(data)
    if kind == "med":
        _store_med_by_columns(copy)
    return copy


def _store_med_by_columns(path: Path) -> None:
    """Rewrite a MED file's coordinates and connectivities by columns, as meshio expects them.

    MED 6 may store a table by rows, and then says so in the table's attribute ILC.
    """

    def transpose(name: str, table: Any) -> None:
        if name.endswith(("/COO", "/NOD")) and table.attrs.get("ILC") == _MED_FULL_INTERLACE:
            table[...] = table[()].reshape(table.attrs["NBR"], -1).ravel(order="F")

    with h5py.File(path, "r+") as file:
        file["ENS_MAA"].visititems(transpose)


def _read(path: Path, kind: str) -> Any:
    if kind not in ("vtk", "vtu"):
        with patch.object(builtins, "open", _open_for_finite_reading):
            return meshio.read(path, kind)
    data = path.read_bytes()
    # meshio keeps only the last piece, and as many cells as it finds types for.
    if data.count(b"<Piece") < 2:
        announced = re.search(rb"CELL_TYPES\s+(\d+)", data) if kind == "vtk" else None
        with suppress(Exception, SystemExit):
            grid = meshio.read(path, kind)
            if not announced or int(announced[1]) == sum(map(len, grid.cells)):
                return grid
    from mellg.mesh.readers.vtk_formats import read_with_vtk  # slow to import

    if re.search(rb'DATASET\s+POLYDATA|type="PolyData"', data[:1024]):
        raise BadMesh("is a surface mesh, with no tetrahedra", "Mesh the volume.")
    if (grid := read_with_vtk(path, kind)) is None:
        raise damaged("VTK finds no whole unstructured grid in it")
    return grid


class _FiniteText(io.TextIOWrapper):
    """Several of meshio's readers wait for a line that a truncated file never gives."""

    _reads_at_end = 0

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = super().readline(size)
        self._reads_at_end += not line
        if self._reads_at_end > _READS_AT_END:
            raise damaged("it ends early")
        return line


def _open_for_finite_reading(file: Any, mode: str = "r", *others: Any, **options: Any) -> Any:
    if mode != "r":
        return io.open(file, mode, *others, **options)  # noqa: UP020
    return _FiniteText(io.BufferedReader(io.FileIO(file)), "utf-8", errors="replace")


@contextmanager
def _quiet(kind: str) -> Iterator[None]:
    """meshio prints its complaints, and exits when it cannot read a file."""
    output = io.StringIO()
    with redirect_stdout(output), redirect_stderr(output), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except SystemExit:
            complaint = output.getvalue().partition("\n")[0]
            raise damaged(complaint or f"it is not a valid {kind} file") from None


def _xdmf_grids(path: Path, data: bytes) -> list[Any]:
    """DOLFINx writes tags as further grids on the first one's points; meshio reads one grid."""
    root, reader = ElementTree.fromstring(data), meshio.xdmf.main.XdmfReader(path)
    if root.get("Version", "").startswith("2"):
        return [reader.read_xdmf2(root)]
    grids = [grid for grid in root.findall("Domain/Grid") if grid.find("Topology") is not None]
    if any(grid.find("Geometry") is not None for grid in grids[1:]):
        raise BadMesh("holds several meshes", "Write one mesh to the file.")
    # A series in time, such as a run's, has its mesh in its first step.
    grids = grids or root.findall("Domain/Grid[@CollectionType='Temporal']/Grid")[:1]
    if not grids:
        raise BadMesh("holds no single mesh", "Write one mesh to the file.")
    meshes = []
    for grid in grids:
        alone = ElementTree.Element("Xdmf")
        copy = ElementTree.SubElement(ElementTree.SubElement(alone, "Domain"), "Grid")
        copy.extend(grids[0].findall("Geometry"))
        copy.extend(part for part in grid if part.tag in ("Topology", "Attribute", "Information"))
        meshes.append(reader.read_xdmf3(alone))
    return meshes


def _add_block(raw: RawMesh, block: Any) -> Ints | None:
    """Add a block of cells, and return what a group would hold of each."""
    kind = block.type.lower()
    if "tetra" in kind:
        return raw.add_cells(np.asarray(block.data, dtype=np.int64))
    if "triangle" in kind:
        return raw.add_triangles(np.asarray(block.data, dtype=np.int64))
    if block.dim == 3:
        raise not_tetrahedral(next((v for k, v in _REFUSED.items() if k in kind), "polyhedral"))
    raw.has_surface |= block.dim == 2
    return None


def _add_tags(raw: RawMesh, grid: Any, blocks: list[Ints | None]) -> None:
    arrays = {name: np.concatenate(parts) for name, parts in grid.cell_data.items() if len(parts)}
    if (array := choose_tags(arrays, raw.warnings)) is None:
        return
    names = {tuple(np.ravel(value).tolist()): name for name, value in grid.field_data.items()}
    for members, values in zip(blocks, grid.cell_data[array], strict=True):
        if members is None:
            continue
        tags, dimension = values.ravel().astype(np.int64), 3 if members.ndim == 1 else 2
        for tag in np.unique(tags).tolist():
            if tag or array != "gmsh:physical":
                raw.add_to_group(names.get((tag, dimension)), tag, members[tags == tag])


def _add_sets(raw: RawMesh, grid: Any, blocks: list[Ints | None]) -> None:
    for name, parts in grid.cell_sets.items():
        for members, part in zip(blocks, parts, strict=False):
            if members is not None and part is not None:
                raw.add_to_group(name, None, members[np.asarray(part, dtype=np.int64)])
    raw.node_sets |= {name: np.asarray(nodes, np.int64) for name, nodes in grid.point_sets.items()}


def _add_families(raw: RawMesh, grid: Any, blocks: list[Ints | None]) -> None:
    """MED gives each cell and node a family, and each family the names of its groups."""
    if "cell_tags" in grid.cell_data:
        for members, families in zip(blocks, grid.cell_data["cell_tags"], strict=True):
            if members is not None:
                for name, numbers in _families_by_group(grid.cell_tags).items():
                    raw.add_to_group(name, None, members[np.isin(families, numbers)])
    for name, numbers in _families_by_group(grid.point_tags).items():
        raw.node_sets[name] = np.flatnonzero(np.isin(grid.point_data["point_tags"], numbers))


def _families_by_group(families: dict[int, list[str]]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for number, names in families.items():
        for name in names:
            groups.setdefault(name.strip("\0 "), []).append(number)
    return groups
