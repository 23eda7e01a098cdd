"""Call meshio's readers, and work around what they misread or wait on for ever.

A grid is a `meshio.Mesh`.
"""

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

from mellg.mesh.readers.content import read_content, without_gz
from mellg.mesh.readers.raw import BadMesh, damaged

# meshio imports h5py in the ordinary way, which fails once PETSc is loaded.
from mellg.runtime.hdf5 import h5py

import meshio  # isort: skip

_MAX_READS_AT_END = 100
_MED_FULL_INTERLACE = 0  # the value of MED's attribute ILC for a table that is stored by rows


def read_grids(path: Path, file_format: str, data: bytes, scratch: Path) -> list[Any]:
    """Return a file's grids, which all have the same points. Only XDMF can give several.

    `data` is the file's decompressed content, of which a copy may go to the folder `scratch`.
    """
    with _capture_output(file_format):
        if file_format == "xdmf":
            return _read_xdmf(path, data)
        copy = _write_copy(path, file_format, data, scratch)
        if file_format in ("vtk", "vtu"):
            return [_read_vtk(copy, file_format)]
        with patch.object(builtins, "open", _open_with_end_guard):
            return [meshio.read(copy, file_format)]


@contextmanager
def _capture_output(file_format: str) -> Iterator[None]:
    """Silence meshio. It exits when it cannot read a file, and that becomes a `BadMesh`."""
    output = io.StringIO()
    with redirect_stdout(output), redirect_stderr(output), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except SystemExit:
            complaint = output.getvalue().partition("\n")[0]
            raise damaged(complaint or f"it is not a valid {file_format} file") from None


def _write_copy(path: Path, file_format: str, data: bytes, scratch: Path) -> Path:
    """Write a copy of the file in the form that meshio expects, and return its path.

    The copy keeps the suffixes, by which meshio tells the variants of a format.
    """
    copy = scratch / f"copy-{without_gz(path).name.lower()}"
    if file_format == "nastran":
        data = _normalise_nastran(data)
    copy.write_bytes(data)
    if file_format == "tetgen":
        _copy_tetgen_companion(path, copy)
    if file_format == "med":
        _store_med_by_columns(copy)
    return copy


def _normalise_nastran(data: bytes) -> bytes:
    """Return Nastran bulk data in upper case, with BEGIN BULK and a last line break."""
    data = data.upper()
    if re.search(rb"^INCLUDE", data, re.MULTILINE):
        raise BadMesh("uses INCLUDE", "Export the whole mesh to one file.")
    if b"BEGIN BULK" not in data:
        data = b"BEGIN BULK\n" + data
    return data + b"\n"


def _copy_tetgen_companion(path: Path, copy: Path) -> None:
    """Put the other of TetGen's two files, .node and .ele, beside the `copy` of `path`."""
    suffix = ".ele" if copy.suffix == ".node" else ".node"
    companion = without_gz(path).with_suffix(suffix)
    compressed = companion.with_name(f"{companion.name}.gz")
    if compressed.exists():
        companion = compressed
    copy.with_suffix(suffix).write_bytes(read_content(companion))


def _store_med_by_columns(path: Path) -> None:
    """Rewrite a MED file's coordinates and connectivities by columns, as meshio expects them.

    MED 6 may store a table by rows, and then says so in the table's attribute ILC.
    """

    def transpose(name: str, table: Any) -> None:
        if name.endswith(("/COO", "/NOD")) and table.attrs.get("ILC") == _MED_FULL_INTERLACE:
            rows = table[()].reshape(table.attrs["NBR"], -1)
            table[...] = rows.ravel(order="F")

    with h5py.File(path, "r+") as file:
        file["ENS_MAA"].visititems(transpose)


class _EndGuardedText(io.TextIOWrapper):
    """A text file that raises `BadMesh` when it is read again and again at its end.

    Several of meshio's readers wait for a line that a truncated file never gives.
    """

    _reads_at_end = 0

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = super().readline(size)
        if not line:
            self._reads_at_end += 1
        if self._reads_at_end > _MAX_READS_AT_END:
            raise damaged("it ends early")
        return line


def _open_with_end_guard(file: Any, mode: str = "r", *arguments: Any, **options: Any) -> Any:
    """Stand in for the built-in `open`, giving an `_EndGuardedText` for text to be read."""
    if mode != "r":
        return io.open(file, mode, *arguments, **options)  # noqa: UP020
    return _EndGuardedText(io.BufferedReader(io.FileIO(file)), "utf-8", errors="replace")


def _read_vtk(path: Path, file_format: str) -> Any:
    """Read a .vtk or .vtu file with meshio if that gets all of it, and else with VTK."""
    data = path.read_bytes()
    if data.count(b"<Piece") < 2:  # meshio keeps only the last piece
        with suppress(Exception, SystemExit):
            grid = meshio.read(path, file_format)
            if file_format == "vtu" or _has_announced_cells(grid, data):
                return grid
    from mellg.mesh.readers.libraries.vtk_formats import read_with_vtk  # slow to import

    if re.search(rb'DATASET\s+POLYDATA|type="PolyData"', data[:1024]):
        raise BadMesh("is a surface mesh, with no tetrahedra", "Mesh the volume.")
    grid = read_with_vtk(path, file_format)
    if grid is None:
        raise damaged("VTK finds no whole unstructured grid in it")
    return grid


def _has_announced_cells(grid: Any, data: bytes) -> bool:
    """Tell whether a grid has all cells of a .vtk file. meshio keeps those it finds types for."""
    announced = re.search(rb"CELL_TYPES\s+(\d+)", data)
    if not announced:
        return True
    return int(announced[1]) == sum(len(block) for block in grid.cells)


def _read_xdmf(path: Path, data: bytes) -> list[Any]:
    """Return the grids of an XDMF file, of which meshio by itself reads only one.

    DOLFINx writes tags as further grids on the points of the first.
    """
    root = ElementTree.fromstring(data)
    reader = meshio.xdmf.main.XdmfReader(path)
    if root.get("Version", "").startswith("2"):
        return [reader.read_xdmf2(root)]
    elements = [grid for grid in root.findall("Domain/Grid") if grid.find("Topology") is not None]
    if any(element.find("Geometry") is not None for element in elements[1:]):
        raise BadMesh("holds several meshes", "Write one mesh to the file.")
    if not elements:  # a series in time, such as a run's, has its mesh in its first step
        elements = root.findall("Domain/Grid[@CollectionType='Temporal']/Grid")[:1]
    if not elements:
        raise BadMesh("holds no single mesh", "Write one mesh to the file.")
    geometry = elements[0].findall("Geometry")
    return [reader.read_xdmf3(_single_grid_document(element, geometry)) for element in elements]


def _single_grid_document(
    grid: ElementTree.Element, geometry: list[ElementTree.Element]
) -> ElementTree.Element:
    """Return an XDMF document that has just this <Grid>, on the points of `geometry`."""
    document = ElementTree.Element("Xdmf")
    domain = ElementTree.SubElement(document, "Domain")
    copy = ElementTree.SubElement(domain, "Grid")
    copy.extend(geometry)
    copy.extend(child for child in grid if child.tag in ("Topology", "Attribute", "Information"))
    return document
