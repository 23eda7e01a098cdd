"""Ask Gmsh for a mesh, through the child process `gmsh_process.worker`.

Gmsh has global state, prints, takes over signals and ends its process when a script says so.
In a child process none of that reaches the simulation or a Gmsh session of the user's.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.errors import InputError
from mellg.mesh.limits import GMSH_CELL_DENSITY, check_cell_count, max_cells
from mellg.mesh.readers.parsers.msh import read_msh
from mellg.mesh.readers.raw import BadMesh, RawMesh, damaged
from mellg.runtime.child_process import OUT_OF_TIME, run_child

_GMSH_LIBRARIES = "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"


class Elements(NamedTuple):
    """Triangles or tetrahedra, ordered by the geometric surface or volume that each is in."""

    nodes: Ints  # a row of node indices for each element
    entities: Ints  # Gmsh's tag of that surface or volume


class FusedMesh(NamedTuple):
    """Gmsh's conforming mesh of overlapping bodies, with the triangles of all their surfaces."""

    points: Floats
    triangles: Elements
    cells: Elements


def mesh_unit_shape(kind: str, cell_size: float) -> tuple[Floats, Ints]:
    """Return the points and cells of a "disc", "sphere" or "hemisphere" (in z > 0) of radius 1."""
    try:
        raw = mesh_geometry(kind, cell_size)
    except BadMesh as error:
        raise InputError("mesh.shape", f"the {kind} {error.cause}", "Try another size.") from None
    cells = raw.triangles() if kind == "disc" else raw.cells()
    used_nodes, renumbered = np.unique(cells, return_inverse=True)
    return raw.points[used_nodes], renumbered.reshape(cells.shape)


def mesh_geometry(kind: str, cell_size: float | None, **details: Any) -> RawMesh:
    """Mesh a geometry with cells of `cell_size` in its own unit, or of the sizes it asks for.

    `gmsh_process.worker` lists the kinds of geometry, and the `details` that each needs.
    """
    cell_volume = 0.0
    if cell_size:
        cell_volume = cell_size * cell_size * cell_size / GMSH_CELL_DENSITY
    request = {
        "kind": kind,
        "cell_size": cell_size,
        "largest_volume": max_cells() * cell_volume,
        **details,
    }
    with tempfile.TemporaryDirectory(prefix="mellg-gmsh-") as name:
        folder = Path(name)
        reply = _run_worker(request, folder)
        if cell_size:  # the worker makes no mesh of a volume that fails this check
            check_cell_count(reply["volume"] / max(cell_volume, sys.float_info.min))
        raw = read_msh(folder / "mesh.msh")
    raw.warnings += reply["warnings"]
    return raw


def mesh_bodies(details: dict[str, Any]) -> FusedMesh:
    """Fuse and mesh the bodies of a device. `gmsh_process.parts` describes the `details`."""
    with tempfile.TemporaryDirectory(prefix="mellg-gmsh-") as name:
        folder = Path(name)
        try:
            _run_worker({"kind": "parts", **details}, folder)
        except BadMesh as error:
            fix = "Let parts that touch only in a point or a line overlap, or change cell_size."
            raise InputError("mesh.part", f"the geometry {error.cause}", fix) from None
        with np.load(folder / "parts.npz") as arrays:
            triangles = Elements(arrays["triangles"], arrays["triangle_entities"])
            cells = Elements(arrays["cells"], arrays["cell_entities"])
            return FusedMesh(arrays["points"], triangles, cells)


def _run_worker(request: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Send Gmsh's process a request through `folder`, and return the reply or raise its error."""
    (folder / "request.json").write_text(json.dumps(request))
    status, output = run_child("mellg.mesh.generate.gmsh_process.worker", folder)
    if not (folder / "reply.json").exists():
        raise _no_reply_error(request["kind"], status, output)
    reply: dict[str, Any] = json.loads((folder / "reply.json").read_text())
    if "solids" in reply:
        raise _missing_solids_error(reply["solids"], request["solids"])
    if "error" in reply:
        raise _meshing_error(reply["error"].strip())
    return reply


def _meshing_error(message: str) -> BadMesh:
    """Return the error that passes on Gmsh's own message."""
    fix = "Open it in Gmsh."
    if "syntax error" not in message:
        fix += " OpenCASCADE needs lengths near 1: write 65, not 65e-9, and set unit."
    return BadMesh(f"could not be meshed. Gmsh says: {message}", fix)


def _missing_solids_error(built: int, declared: int) -> BadMesh:
    """Return the error for a CAD file with solids that OpenCASCADE cannot build and passes over."""
    fix = "In the CAD program, close and repair every body, and export it again."
    if built:
        return BadMesh(f"has {declared} solids, but only {built} can be built", fix)
    return BadMesh("gives no solid", fix)


def _no_reply_error(kind: str, status: int, output: str) -> InputError:
    """Return the error for a Gmsh process that ended with this status and output, but no reply."""
    if "import gmsh" in output:
        return InputError(
            "mesh",
            f"this mesh needs Gmsh, which does not start: {output.splitlines()[-1]}",
            f"Install the Python package gmsh and its libraries: apt-get install {_GMSH_LIBRARIES}",
        )
    if status == OUT_OF_TIME:
        return damaged("Gmsh does not finish reading it")
    fix = "Check that Gmsh can open and mesh it in the memory available."
    if kind == "geo":
        fix = f"Remove any Exit command. {fix}"
    return BadMesh(f"made Gmsh stop without a mesh (exit status {status})", fix)
