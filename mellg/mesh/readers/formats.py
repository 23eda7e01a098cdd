"""Identify a file's format by its first bytes, since many suffixes are shared, or by its suffix."""

import re
from pathlib import Path
from typing import NamedTuple

from mellg.mesh.readers.content import read_content, without_gz
from mellg.mesh.readers.raw import BadMesh, damaged

_HEAD_BYTES = 2**16

# Pieces of the regular expressions below.
_COMMENTS = rb"(?:\s|#[^\r\n]*+)*+"
_LINE_END = rb"[ \t]*[\r\n]\s*"
_REAL = rb"[-+.\d][-+.\deEdD]*+"

# The first match counts. A format that mellg does not parse itself has meshio's name for it.
_SIGNATURES = {
    "gmsh": rb"\s*\$(?:MeshFormat|Comments)",
    "step": rb"\s*ISO-10303-21",
    "brep": rb"\s*(?:DBRep_DrawableShape|CASCADE Topology)",
    "netgen": _COMMENTS + rb"mesh3d\s",
    "unv": rb"\s*-1" + _LINE_END + rb"\d+" + _LINE_END,
    "comsol": _COMMENTS + rb"0\s+1\s" + _COMMENTS + rb"\d+\s" + _COMMENTS + rb"\d+ [A-Za-z]",
    "neutral": rb"\s*\d+" + _LINE_END + _REAL + (rb"[ \t]+" + _REAL) * 2 + _LINE_END,
    "avsucd": _COMMENTS + rb"\d+(?:[ \t]+\d+){4}" + _LINE_END,
    "medit": _COMMENTS + rb"MeshVersionFormatted",
    "dolfin": rb"\s*(?:<[?!][^>]*+>\s*)*+<dolfin",
    "vtk": rb"# vtk DataFile",
    "exodus": rb"CDF[\x01\x02]",
}
_SUFFIXES = {
    "gmsh": ".msh .msh2 .msh4",
    "script": ".geo",
    "step": ".step .stp",
    "brep": ".brep .brp",
    "abaqus": ".inp",
    "netgen": ".vol",
    "unv": ".unv",
    "comsol": ".mphtxt",
    "dolfin": ".xml",
    "exodus": ".e .exo .ex2 .exii .g .gen",
    "xdmf": ".xdmf .xmf",
    "vtk": ".vtk",
    "vtu": ".vtu",
    "med": ".med",
    "medit": ".mesh .meshb",
    "nastran": ".bdf .nas .fem",
    "avsucd": ".avs .ucd",
    "tecplot": ".tec .dat",
    "tetgen": ".node .ele",
    "permas": ".post .dato",
    "su2": ".su2",
    "flac3d": ".f3grid",
    "mdpa": ".mdpa",
    "cgns": ".cgns",
    "h5m": ".h5m",
    "hmf": ".hmf",
    "ugrid": ".ugrid",
}
# These two share the suffix .dat with Tecplot.
_NASTRAN_CARD = re.compile(rb"^(?:BEGIN BULK|GRID[ ,*])", re.MULTILINE | re.IGNORECASE)
_SALOME_DAT_HEADER = re.compile(rb"\s*\d+ +\d+" + _LINE_END)


class _Unsupported(NamedTuple):
    """A format that is recognised but not read: what such a file is, and how to convert it."""

    description: str
    fix: str


_EXPORT_FROM_COMSOL = "In COMSOL, export the mesh as a text file (.mphtxt)."
_EXPORT_FROM_SOURCE = "Export it as Gmsh, Abaqus or Nastran from the program that made it."
_NMAG = _Unsupported("an Nmag mesh", "Use the Netgen or Gmsh file that it was imported from.")
# zip, bzip2, xz, 7z, Zstandard and tar
_ARCHIVE = rb"PK\x03\x04|BZh\d|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|(?s:.{257})ustar"

_UNSUPPORTED_SIGNATURES = {
    _COMMENTS + rb"(?:algebraic3d|splinecurves2d)": _Unsupported(
        "a geometry in Netgen's language, not Gmsh's",
        "Mesh it in Netgen and save it as a .vol file.",
    ),
    rb"\s*\$NOD\s": _Unsupported(
        "a mesh in Gmsh's format 1", "Open it in Gmsh and save it as .msh, in format 4.1."
    ),
    rb"\s*\(\d+\s+[(\"\d]": _Unsupported("an ANSYS Fluent mesh", _EXPORT_FROM_SOURCE),
    rb"\s*CONTROL INFO": _Unsupported("a Gambit neutral file", _EXPORT_FROM_SOURCE),
    _COMMENTS + rb"(?i:MESH\s[^\n]{0,80}dimension)": _Unsupported(
        "a GiD mesh", _EXPORT_FROM_SOURCE
    ),
    rb"MFEM ": _Unsupported("an MFEM mesh", "Write it from MFEM with PrintVTK."),
    rb"# PYFEM mesh": _NMAG,
    rb"# OOMMF": _Unsupported(
        "a field in OOMMF's format, on a grid of bricks", 'Use shape = "box".'
    ),
    rb"#!TDV": _Unsupported("a binary Tecplot file", "Save it from Tecplot as text."),
    rb"CDF\x05": _Unsupported("in NetCDF's format CDF-5", "Convert it with nccopy -k nc4."),
    rb"version https://git-lfs": _Unsupported(
        "a Git LFS pointer, not the file itself", "Run git lfs pull."
    ),
    rb"\s*(?i:<!doctype html|<html)": _Unsupported("a web page", "Download the raw file."),
    _ARCHIVE: _Unsupported("an archive", "Unpack it. Only gzip files (.gz) are read as they are."),
}
_UNSUPPORTED_SUFFIXES = {
    ".mph": _Unsupported("a COMSOL model", _EXPORT_FROM_COMSOL),
    ".mphbin": _Unsupported("in COMSOL's binary format", _EXPORT_FROM_COMSOL),
    ".hdf": _Unsupported(
        "a Salome study, by its suffix", "In Salome, export the mesh as .med or .unv."
    ),
    ".cae .odb": _Unsupported("an Abaqus database", "In Abaqus, write the input file (.inp)."),
    ".cdb .db": _Unsupported("an ANSYS model", _EXPORT_FROM_SOURCE),
    ".cub .cub5": _Unsupported("a Cubit model", "In Cubit, export the mesh as Exodus."),
    ".nmesh": _NMAG,
    ".h5 .hdf5": _Unsupported("an HDF5 file", "If an .xdmf file describes it, name that file."),
    ".pvtu .pvd .vtm": _Unsupported(
        "an index of other VTK files", "In ParaView, apply Merge Blocks and save one .vtu file."
    ),
    ".iges .igs .sldprt .sldasm .ipt .x_t .x_b .sat .fcstd .f3d .catpart .dxf .dwg": _Unsupported(
        "a CAD file that is neither STEP nor BREP",
        "Export it as STEP from the program that made it.",
    ),
    ".gds .gds2 .oas": _Unsupported(
        "a mask layout", "Extrude it in a CAD program, and export it as STEP."
    ),
    ".stl .obj .ply .off .vtp .wkt": _Unsupported(
        "a surface mesh, with no tetrahedra",
        "Fill it in Gmsh: Merge it, add a Surface Loop and a Volume, mesh it, and save it as .msh.",
    ),
}


def identify_format(path: Path) -> str:
    """Return the name of a file's format, or raise `BadMesh` if it is not one that can be read."""
    head = read_content(path, _HEAD_BYTES)
    suffix = without_gz(path).suffix.lower()
    if not head.strip():
        raise damaged("it is empty")
    for file_format, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return file_format
    _refuse_unsupported(head, suffix)
    if suffix == ".dat" and _NASTRAN_CARD.search(head):
        return "nastran"
    if suffix == ".dat" and _SALOME_DAT_HEADER.match(head):
        raise BadMesh("is in Salome's DAT format", "In Salome, export it as .med or .unv.")
    for file_format, suffixes in _SUFFIXES.items():
        if suffix in suffixes.split():
            return file_format
    raise BadMesh(
        f"has an unknown format ({suffix or 'no suffix'})",
        "Use .msh, .geo, .step, .brep, .inp, .mphtxt, .unv, .med, .vol, .exo, .xdmf, .vtu or .vtk.",
    )


def _refuse_unsupported(head: bytes, suffix: str) -> None:
    """Raise `BadMesh` with the format's name if the suffix or first bytes are known, but unread."""
    for suffixes, unsupported in _UNSUPPORTED_SUFFIXES.items():
        if suffix in suffixes.split():
            raise BadMesh(f"is {unsupported.description}", unsupported.fix)
    for signature, unsupported in _UNSUPPORTED_SIGNATURES.items():
        if re.match(signature, head):
            raise BadMesh(f"is {unsupported.description}", unsupported.fix)
