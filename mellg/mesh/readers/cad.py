"""Mesh a Gmsh script, or the solids of a STEP or BREP file.

Every `cell_size` here is in the unit of the file's coordinates, and None leaves it to Gmsh.
"""

import re
import tempfile
from pathlib import Path

from mellg.mesh.generate.mesher import mesh_geometry
from mellg.mesh.readers.content import read_content, without_gz
from mellg.mesh.readers.raw import BadMesh, RawMesh, damaged

_HEADER_BYTES = 1024
_GMSH_TOLERANCE = 1e-8  # the default of Geometry.Tolerance
_TOLERANCE_IN_METRES = 1e-12  # for a script in metres, where the default merges points 10 nm apart

# A star closes a BREP file's last shape, and the reference to the whole follows.
_BREP_END = re.compile(rb"\*\s+[-+ie]\d+ \d+\s*(?:0\s*)?\Z")

# Entities of a STEP file.
_SOLID = re.compile(rb"=\s*(?:MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS)\s*\(")
_SURFACE_MODEL = re.compile(rb"=\s*SHELL_BASED_SURFACE_MODEL\s*\(")
_OPEN_SHELL = re.compile(rb"=\s*OPEN_SHELL\s*\(")
_NON_MANIFOLD = b"NON_MANIFOLD_SURFACE_SHAPE_REPRESENTATION"
_SI_LENGTH_UNIT = re.compile(rb"SI_UNIT\s*\(\s*(\$|\.\w+\.)\s*,\s*\.METRE\.\s*\)")
_NAMED_UNIT = re.compile(rb"CONVERSION_BASED_UNIT\s*\(\s*'(\w+?)S?'", re.IGNORECASE)
_MILLIMETRES_PER_UNIT = {
    b"INCH": 25.4, b"FOOT": 304.8, b"MIL": 0.0254, b"METRE": 1e3, b"METER": 1e3,
    b"CENTIMETRE": 10.0, b"CENTIMETER": 10.0, b"MILLIMETRE": 1.0, b"MILLIMETER": 1.0,
    b"MICROMETRE": 1e-3, b"MICROMETER": 1e-3, b"MICRON": 1e-3,
}  # fmt: skip


def mesh_script(path: Path, cell_size: float | None, unit: float) -> RawMesh:
    """Run a Gmsh script and mesh its geometry. `unit` is the script's unit of length in metres."""
    tolerance = _GMSH_TOLERANCE
    if unit > 0.1:
        tolerance = _TOLERANCE_IN_METRES
    script = read_content(path)
    if script == path.read_bytes():  # in its own folder, it finds the files that it includes
        return mesh_geometry("geo", cell_size, path=str(path.absolute()), tolerance=tolerance)
    return _mesh_copy("geo", script, without_gz(path).name, cell_size, tolerance=tolerance)


def mesh_brep(path: Path, cell_size: float | None) -> RawMesh:
    """Mesh the solids of a text file in OpenCASCADE's BREP format."""
    data = read_content(path)
    if b"CASCADE Topology" not in data[:_HEADER_BYTES]:
        raise BadMesh("is not a BREP file in text", "Export it again, or as STEP.")
    if not _BREP_END.search(data[-100:]):
        raise damaged("it ends inside its shapes")
    return _mesh_copy("cad", data, "solids.brep", cell_size, solids=1, non_manifold=False)


def mesh_step(path: Path, cell_size: float | None) -> RawMesh:
    """Mesh the solids of a STEP file, keeping its coordinates whichever unit it declares.

    OpenCASCADE converts to millimetres, and merges what is then closer than 1e-7. An SI unit is
    therefore redeclared as the millimetre, and a named unit such as the inch is scaled back.
    """
    data = read_content(path)
    if b"ISO-10303-21" not in data[:_HEADER_BYTES]:
        raise BadMesh("is not a STEP file", "Export it again as STEP (AP203, AP214 or AP242).")
    if b"END-ISO-10303-21" not in data:
        raise damaged("it has no closing END-ISO-10303-21")

    scale = _named_unit_in_millimetres(data)
    if scale is None:
        data = _SI_LENGTH_UNIT.sub(b"SI_UNIT(.MILLI.,.METRE.)", data)
        scale = 1.0
    if cell_size:
        cell_size *= scale
    raw = _mesh_copy(
        "cad",
        data,
        "solids.step",
        cell_size,
        solids=max(1, _count_declared_solids(data)),
        non_manifold=_NON_MANIFOLD in data,
    )
    raw.points = raw.points / scale
    return raw


def _named_unit_in_millimetres(step: bytes) -> float | None:
    """Return the size of a STEP file's named unit of length, or None if it has only an SI unit.

    A file that mixes units is refused. SI units beside a named one only define the latter.
    """
    names = [name.upper() for name in _NAMED_UNIT.findall(step)]
    named_units = {_MILLIMETRES_PER_UNIT[name] for name in names if name in _MILLIMETRES_PER_UNIT}
    units = named_units or set(_SI_LENGTH_UNIT.findall(step))
    if len(units) > 1:
        raise BadMesh("mixes units of length", "Export all of its parts in one unit.")
    return next(iter(named_units), None)


def _count_declared_solids(step: bytes) -> int:
    """Return how many solids OpenCASCADE should build from a STEP file, at the least.

    Gmsh 5 writes solids that share surfaces as a non-manifold model. That has a surface model for
    each shell, and each closed shell is imported as a solid.
    """
    count = len(_SOLID.findall(step))
    if _NON_MANIFOLD in step:
        count += len(_SURFACE_MODEL.findall(step)) - len(_OPEN_SHELL.findall(step))
    return count


def _mesh_copy(
    kind: str, data: bytes, file_name: str, cell_size: float | None, **details: float
) -> RawMesh:
    """Write `data` to a temporary file for Gmsh, and pass that on to `mesh_geometry`."""
    with tempfile.TemporaryDirectory(prefix="mellg-cad-") as folder:
        copy = Path(folder, file_name)
        copy.write_bytes(data)
        return mesh_geometry(kind, cell_size, path=str(copy), **details)
