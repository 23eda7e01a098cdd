"""Choose the reader for a mesh file, and turn its failures into messages."""

import pickle
import tempfile
from pathlib import Path

import numpy as np

from mellg.errors import InputError, RunError
from mellg.mesh.data import MeshData
from mellg.mesh.limits import check_extent
from mellg.mesh.readers.cad import mesh_brep, mesh_script, mesh_step
from mellg.mesh.readers.checks import check_cells, contact_warnings
from mellg.mesh.readers.clean import clean
from mellg.mesh.readers.formats import identify_format
from mellg.mesh.readers.parsers.abaqus.reader import read_abaqus
from mellg.mesh.readers.parsers.comsol import read_comsol
from mellg.mesh.readers.parsers.dolfin import read_dolfin
from mellg.mesh.readers.parsers.msh import read_msh
from mellg.mesh.readers.parsers.netgen import read_netgen, read_neutral
from mellg.mesh.readers.parsers.unv import read_unv
from mellg.mesh.readers.raw import FILE_KEY, BadMesh, RawMesh, damaged, refusing_damaged_file
from mellg.runtime.child_process import OUT_OF_TIME, run_child

_PARSERS = {
    "gmsh": read_msh,
    "abaqus": read_abaqus,
    "netgen": read_netgen,
    "neutral": read_neutral,
    "comsol": read_comsol,
    "unv": read_unv,
    "dolfin": read_dolfin,
}


def read_file(path: Path, unit: float, cell_size: float | None) -> tuple[MeshData, list[str]]:
    """Read a mesh file or mesh a geometry file, and return the mesh in metres with warnings.

    `unit` is the length of one unit of the file's coordinates, and `cell_size` the size of the
    cells made for a geometry. Both are in metres. An unusable file raises `InputError`.
    """
    try:
        mesh, warnings = clean(_read_raw(path, unit, cell_size), unit)
        check_cells(mesh)
    except BadMesh as error:
        raise InputError(FILE_KEY, f"{path.name} {error.cause}", error.fix) from None
    extent = float(np.ptp(mesh.points, axis=0).max())
    check_extent(extent, unit)
    warnings += contact_warnings(mesh)
    return mesh, [f"{path.name} {warning}" for warning in warnings]


def _read_raw(path: Path, unit: float, cell_size: float | None) -> RawMesh:
    """Pass the file to the reader of its format. `unit` and `cell_size` are in metres."""
    size_in_file_units = None
    if cell_size:
        size_in_file_units = cell_size / unit
    with refusing_damaged_file():
        _require_file(path)
        file_format = identify_format(path)
        if file_format == "script":
            return mesh_script(path, size_in_file_units, unit)
        if file_format == "step":
            return mesh_step(path, size_in_file_units)
        if file_format == "brep":
            return mesh_brep(path, size_in_file_units)
        if file_format in _PARSERS:
            raw = _PARSERS[file_format](path)
        else:
            raw = _read_in_child_process(path, file_format)
    if cell_size:
        raw.warnings.append("is already a mesh, so cell_size has no effect.")
    return raw


def _require_file(path: Path) -> None:
    """Refuse a path that does not lead to a regular file."""
    fix = "A relative path starts from the case file's folder."
    if not path.exists():
        raise BadMesh(f"does not exist in {path.parent}", fix)
    if not path.is_file():
        raise BadMesh("is not a file", fix)


def _read_in_child_process(path: Path, file_format: str) -> RawMesh:
    """Have `libraries.worker` read the file, since on a damaged one a library may hang or crash."""
    with tempfile.TemporaryDirectory(prefix="mellg-read-") as name:
        folder = Path(name)
        (folder / "request").write_bytes(pickle.dumps((path.absolute(), file_format)))
        status, output = run_child("mellg.mesh.readers.libraries.worker", folder)
        if status == OUT_OF_TIME:
            raise damaged("reading it does not end")
        if status < 0:
            raise damaged(f"signal {-status} ended its reader")
        if status:
            raise RunError(f"cannot start the reader of {path.name}: {output[-300:]}")
        reply: RawMesh | tuple[str, str] = pickle.loads((folder / "reply").read_bytes())
    if isinstance(reply, RawMesh):
        return reply
    cause, fix = reply
    raise BadMesh(cause, fix)
