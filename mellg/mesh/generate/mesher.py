"""Ask Gmsh for a mesh.

Gmsh has global state, prints, takes over signals and ends its process when a script says so.
In a child process none of that reaches the simulation or a Gmsh session of the user's.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.errors import InputError
from mellg.mesh.child import OUT_OF_TIME, run_child
from mellg.mesh.limits import GMSH_CELL_DENSITY, check_cell_count, max_cells
from mellg.mesh.readers.msh import read_msh
from mellg.mesh.readers.raw import BadMesh, RawMesh, damaged

_LENGTHS = " OpenCASCADE needs lengths near 1: write 65, not 65e-9, and set unit."
_LIBRARIES = "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"


def unit_shape(kind: str, size: float) -> tuple[Floats, Ints]:
    """Points and cells of a disc, sphere or hemisphere (in z > 0) of radius 1."""
    try:
        raw = generate(kind, size)
    except BadMesh as error:
        raise InputError("mesh.shape", f"the {kind} {error.cause}", "Try another size.") from None
    cells = raw.triangles() if kind == "disc" else raw.cells()
    used, renumbered = np.unique(cells, return_inverse=True)
    return raw.points[used], renumbered.reshape(cells.shape)


def generate(kind: str, size: float | None, **details: Any) -> RawMesh:
    """Mesh a geometry with cells of `size` in its own unit, or of the sizes it asks for."""
    request = {"kind": kind, "size": size, **details}
    cell_volume = size * size * size / GMSH_CELL_DENSITY if size else 0.0
    request["largest_volume"] = max_cells() * cell_volume
    with tempfile.TemporaryDirectory(prefix="mellg-gmsh-") as name:
        reply = _ask(request, Path(name))
        if size:
            check_cell_count(reply["volume"] / max(cell_volume, sys.float_info.min))
        raw = read_msh(Path(name) / "mesh.msh")
    raw.warnings += reply["warnings"]
    return raw


def fuse_bodies(**details: Any) -> tuple[Floats, Ints, Ints]:
    """The points, triangles and cells that `gmsh_parts` makes."""
    with tempfile.TemporaryDirectory(prefix="mellg-gmsh-") as name:
        try:
            _ask({"kind": "parts", **details}, Path(name))
        except BadMesh as error:
            fix = "Let parts that touch only in a point or a line overlap, or change cell_size."
            raise InputError("mesh.part", f"the geometry {error.cause}", fix) from None
        with np.load(Path(name) / "parts.npz") as arrays:
            return arrays["points"], arrays["triangles"], arrays["cells"]


def _ask(request: dict[str, Any], folder: Path) -> dict[str, Any]:
    (folder / "request.json").write_text(json.dumps(request))
    status, output = run_child("mellg.mesh.generate.gmsh_worker", folder)
    if not (folder / "reply.json").exists():
        raise _no_reply(request["kind"], status, output)
    reply: dict[str, Any] = json.loads((folder / "reply.json").read_text())
    if "solids" in reply:
        raise _lacks_solids(reply["solids"], request["solids"])
    if "error" not in reply:
        return reply
    error = reply["error"].strip()
    fix = "Open it in Gmsh." + ("" if "syntax error" in error else _LENGTHS)
    raise BadMesh(f"could not be meshed. Gmsh says: {error}", fix)


def _lacks_solids(found: int, announced: int) -> BadMesh:
    """OpenCASCADE passes over a solid that it cannot build."""
    cause = f"has {announced} solids, but only {found} can be built" if found else "gives no solid"
    return BadMesh(cause, "In the CAD program, close and repair every body, and export it again.")


def _no_reply(kind: str, status: int, output: str) -> InputError:
    if "import gmsh" in output:
        return InputError(
            "mesh",
            f"this mesh needs Gmsh, which does not start: {output.splitlines()[-1]}",
            f"Install the Python package gmsh and its libraries: apt-get install {_LIBRARIES}",
        )
    if status == OUT_OF_TIME:
        return damaged("Gmsh does not finish reading it")
    fix = "Check that Gmsh can open and mesh it in the memory available."
    return BadMesh(
        f"made Gmsh stop without a mesh (exit status {status})",
        f"Remove any Exit command. {fix}" if kind == "geo" else fix,
    )
