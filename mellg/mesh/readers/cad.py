"""Mesh a Gmsh script, or the solids of a STEP or BREP file."""

import re
import tempfile
from pathlib import Path

from mellg.mesh.generate.mesher import generate
from mellg.mesh.readers.content import content, plain_name
from mellg.mesh.readers.raw import BadMesh, RawMesh, damaged

_SI_LENGTH = re.compile(rb"SI_UNIT\s*\(\s*(\$|\.\w+\.)\s*,\s*\.METRE\.\s*\)")
_SOLID = re.compile(rb"=\s*(?:MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS)\s*\(")
_SURFACE_MODEL = re.compile(rb"=\s*SHELL_BASED_SURFACE_MODEL\s*\(")
_OPEN_SHELL = re.compile(rb"=\s*OPEN_SHELL\s*\(")
_NAMED_UNIT = re.compile(rb"CONVERSION_BASED_UNIT\s*\(\s*'(\w+?)S?'", re.IGNORECASE)
_MILLIMETRES = {
    b"INCH": 25.4, b"FOOT": 304.8, b"MIL": 0.0254, b"METRE": 1e3, b"METER": 1e3,
    b"CENTIMETRE": 10.0, b"CENTIMETER": 10.0, b"MILLIMETRE": 1.0, b"MILLIMETER": 1.0,
    b"MICROMETRE": 1e-3, b"MICROMETER": 1e-3, b"MICRON": 1e-3,
}  # fmt: skip


def mesh_script(path: Path, size: float | None, unit: float) -> RawMesh:
    # In a script written in metres, Gmsh's usual tolerance merges points 10 nm apart.
    tolerance = 1e-12 if unit > 0.1 else 1e-8
    script = content(path)
    if script == path.read_bytes():  # in its own folder, it finds the files that it includes
        return generate("geo", size, path=str(path.absolute()), tolerance=tolerance)
    return _mesh_copy("geo", script, plain_name(path).name, size, tolerance=tolerance)


def _mesh_copy(kind: str, data: bytes, name: str, size: float | None, **details: float) -> RawMesh:
    with tempfile.TemporaryDirectory(prefix="mellg-cad-") as folder:
        Path(folder, name).write_bytes(data)
        return generate(kind, size, path=str(Path(folder, name)), **details)


def mesh_brep(path: Path, size: float | None) -> RawMesh:
    data = content(path)
    if b"CASCADE Topology" not in data[:1024]:
        raise BadMesh("is not a BREP file in text", "Export it again, or as STEP.")
    # The last shape is closed by a star, and the reference to the whole follows.
    if not re.search(rb"\*\s+[-+ie]\d+ \d+\s*(?:0\s*)?\Z", data[-100:]):
        raise damaged("it ends inside its shapes")
    return _mesh_copy("cad", data, "solids.brep", size, solids=1, non_manifold=False)


def mesh_step(path: Path, size: float | None) -> RawMesh:
    """Mesh the solids with the coordinates as they are written, so that `unit` has one meaning.

    OpenCASCADE converts to millimetres, and merges what is then closer than 1e-7. Declaring
    every SI length a millimetre keeps the numbers; a named unit is scaled back instead.
    """
    data = content(path)
    if b"ISO-10303-21" not in data[:1024]:
        raise BadMesh("is not a STEP file", "Export it again as STEP (AP203, AP214 or AP242).")
    if b"END-ISO-10303-21" not in data:
        raise damaged("it has no closing END-ISO-10303-21")
    names = map(bytes.upper, _NAMED_UNIT.findall(data))
    named = {_MILLIMETRES[name] for name in names if name in _MILLIMETRES}
    if len(named or set(_SI_LENGTH.findall(data))) > 1:
        raise BadMesh("mixes units of length", "Export all of its parts in one unit.")
    if not named:
        data = _SI_LENGTH.sub(b"SI_UNIT(.MILLI.,.METRE.)", data)
    scale = named.pop() if named else 1.0
    solids = len(_SOLID.findall(data))
    # Gmsh 5 writes solids that share surfaces in this form, with a surface model for each shell.
    non_manifold = b"NON_MANIFOLD_SURFACE_SHAPE_REPRESENTATION" in data
    if non_manifold:
        solids += len(_SURFACE_MODEL.findall(data)) - len(_OPEN_SHELL.findall(data))
    details = {"solids": max(1, solids), "non_manifold": non_manifold}
    raw = _mesh_copy("cad", data, "solids.step", size and size * scale, **details)
    raw.points = raw.points / scale
    return raw
