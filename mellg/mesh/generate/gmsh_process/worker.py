"""The program that drives Gmsh. Its argument is a folder that holds the file request.json.

The request's `kind` says what to mesh:

- "disc", "sphere" or "hemisphere": that shape, with radius 1.
- "geo": the script at `path`, with this geometric `tolerance`.
- "cad": the file at `path`, which declares this many `solids` and may be `non_manifold`.
- "parts": the bodies of a device, as the module `parts` describes.

All but the last also have a `cell_size`, which may be null, and the `largest_volume` that may be
meshed with it. Their mesh goes to mesh.msh.

The file reply.json then holds the geometry's `volume` and, if it was meshed, `warnings`. On
failure it holds Gmsh's `error`, or the number of `solids` that could be built if that is too low.
"""

import json
import math
import os
import sys
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

from mellg.mesh.generate.gmsh_process.groups import add_physical_groups
from mellg.mesh.generate.gmsh_process.parts import mesh_parts
from mellg.mesh.generate.gmsh_process.session import entity_tags, set_options, solid_volume
from mellg.mesh.generate.gmsh_process.solids import (
    count_solids,
    import_solids,
    join_solids,
    restore_cavities,
)
from mellg.runtime.child_process import limit_cpu_time

type Message = dict[str, Any]

# The share of a curved solid's volume that its flat-sided cells may miss.
_VOLUME_TOLERANCE = 0.03
# With this many, a cylinder loses about 1% and a sphere 2.5%.
_CELLS_PER_TURN = 24


def main(folder: Path) -> None:
    """Answer the request in `folder`."""
    os.environ["HOME"] = str(folder)  # Gmsh saves its GUI preferences even with no window
    gmsh.initialize(readConfigFiles=False)
    try:
        request = json.loads((folder / "request.json").read_text())
        reply = _answer(request, folder)
    except Exception as error:  # Gmsh raises nothing more specific
        reply = {"error": str(error)}
    (folder / "reply.json").write_text(json.dumps(reply))


def _answer(request: Message, folder: Path) -> Message:
    """Write the requested mesh to `folder`, and return the reply."""
    # One thread makes the mesh the same on every run.
    set_options({"General.Terminal": 0, "General.NumThreads": 1})
    if request["kind"] == "parts":
        mesh_parts(request, folder / "parts.npz")
        return {}
    if request["kind"] == "cad":
        with limit_cpu_time(Path(request["path"]).stat().st_size):
            solid_count = count_solids(request["path"])
        if solid_count < request["solids"]:
            return {"solids": solid_count}

    # A script may choose an older format, which would drop polyhedra without a word.
    msh_version = gmsh.option.getNumber("Mesh.MshFileVersion")
    _load_geometry(request)
    scale = abs(gmsh.option.getNumber("Mesh.ScalingFactor"))  # Gmsh applies it on saving
    volume = _estimate_volume() * scale**3
    if request["cell_size"]:
        if volume > request["largest_volume"]:
            return {"volume": volume}
        _impose_cell_size(request["cell_size"] / scale)
    warnings = _generate_mesh(request["kind"])
    warnings += _save_mesh(folder / "mesh.msh", msh_version)
    return {"volume": volume, "warnings": warnings}


def _load_geometry(request: Message) -> None:
    """Make the requested shape, script or CAD file Gmsh's current model."""
    match request["kind"]:
        case "disc":
            _add_unit_disc()
        case "sphere":
            _add_unit_ball(lowest_latitude=-math.pi / 2)
        case "hemisphere":
            _add_unit_ball(lowest_latitude=0)
        case "cad":
            with limit_cpu_time(Path(request["path"]).stat().st_size):
                import_solids(request["path"])
                if request["non_manifold"]:
                    restore_cavities()
        case "geo":
            set_options({"Geometry.Tolerance": request["tolerance"]})
            gmsh.open(request["path"])


def _add_unit_disc() -> None:
    """Add a disc of four arcs, which put nodes at the extremes of x and y for an exact extent."""
    geo = gmsh.model.geo
    centre = geo.addPoint(0, 0, 0)
    rim = [geo.addPoint(x, y, 0) for x, y in [(1, 0), (0, 1), (-1, 0), (0, -1)]]
    arcs = [geo.addCircleArc(rim[i - 1], centre, rim[i]) for i in range(4)]
    geo.addPlaneSurface([geo.addCurveLoop(arcs)])
    geo.synchronize()


def _add_unit_ball(lowest_latitude: float) -> None:
    """Add the part of the unit ball that lies above a latitude, in radians."""
    gmsh.model.occ.addSphere(0, 0, 0, 1, angle1=lowest_latitude)
    gmsh.model.occ.synchronize()


def _estimate_volume() -> float:
    """Return the model's volume: exact for OpenCASCADE solids, else that of bounding boxes."""
    occ_solids = set(gmsh.model.occ.getEntities(3))
    volume = 0.0
    for tag in entity_tags(3):
        if (3, tag) in occ_solids:
            volume += solid_volume(tag)
        else:
            box = gmsh.model.getBoundingBox(3, tag)
            volume += math.prod(box[axis + 3] - box[axis] for axis in range(3))
    return volume


def _impose_cell_size(cell_size: float) -> None:
    """Replace the sizes that a script gives at points and in options by `cell_size`."""
    if gmsh.model.mesh.getMaxElementTag():  # a script may have meshed already
        gmsh.model.mesh.clear()
    set_options(
        {
            "Mesh.MeshSizeMax": cell_size,
            "Mesh.MeshSizeMin": 0,
            "Mesh.MeshSizeFactor": 1,
            "Mesh.MeshSizeFromPoints": 0,
        }
    )


def _generate_mesh(kind: str) -> list[str]:
    """Mesh the current model, unless a script has done so, and return warnings."""
    warnings = []
    if kind == "cad":
        warnings += _mesh_cad_solids()
    elif not len(gmsh.model.mesh.getElementTypes(3)):
        gmsh.model.mesh.generate(3)
    error = _largest_volume_error()
    if abs(error) > _VOLUME_TOLERANCE:
        warnings.append(
            f"has a curved solid whose meshed volume is off by {error:+.0%}."
            " Use a smaller cell_size."
        )
    return warnings


def _mesh_cad_solids() -> list[str]:
    """Join, mesh and group the solids of a CAD file, and return warnings."""
    fragments, warnings = join_solids()
    try:
        gmsh.model.mesh.generate(3)
        keeps_volumes = abs(_largest_volume_error()) <= _VOLUME_TOLERANCE
    except Exception:  # coarse triangles on curved surfaces may cross each other
        keeps_volumes = False
    if not keeps_volumes:  # sizes from curvature come only now, or every fillet would be refined
        gmsh.model.mesh.clear()
        smallest_size = _smallest_volume_to_area() / 4  # the tip of a cone has no smallest radius
        set_options(
            {"Mesh.MeshSizeFromCurvature": _CELLS_PER_TURN, "Mesh.MeshSizeMin": smallest_size}
        )
        gmsh.model.mesh.generate(3)
        warnings.append("has curved solids that need smaller cells to keep their volume: refined.")
    return warnings + add_physical_groups(fragments)


def _largest_volume_error() -> float:
    """Return the relative error, with its sign, of the OpenCASCADE solid that is meshed worst."""
    errors = [0.0]
    for _, tag in set(gmsh.model.occ.getEntities(3)) & set(gmsh.model.getEntities(3)):
        _, cells_by_type, _ = gmsh.model.mesh.getElements(3, tag)
        cells = np.concatenate([np.empty(0, np.uint64), *cells_by_type])
        if len(cells):
            meshed_volume = np.abs(gmsh.model.mesh.getElementQualities(cells, "volume")).sum()
            errors.append(float(meshed_volume) / solid_volume(tag) - 1)
    return max(errors, key=abs)


def _smallest_volume_to_area() -> float:
    """Return the smallest ratio of a solid's volume to its area. A wire's is half its radius."""
    ratios = []
    for tag in entity_tags(3):
        surfaces = gmsh.model.getBoundary([(3, tag)], oriented=False)
        area = sum(gmsh.model.occ.getMass(*surface) for surface in surfaces)
        ratios.append(solid_volume(tag) / area)
    return min(ratios)


def _save_mesh(path: Path, msh_version: float) -> list[str]:
    """Write the mesh as a binary .msh file, and return a warning if that leaves volumes out."""
    save_all = not gmsh.model.getPhysicalGroups(3)
    set_options({"Mesh.MshFileVersion": msh_version, "Mesh.Binary": 1, "Mesh.SaveAll": save_all})
    gmsh.write(str(path))
    if save_all:
        return []
    left_out = [
        str(tag) for tag in entity_tags(3) if not len(gmsh.model.getPhysicalGroupsForEntity(3, tag))
    ]
    if not left_out:
        return []
    return [f"has volumes in no Physical Volume, which are left out: {', '.join(left_out)}."]


if __name__ == "__main__":
    main(Path(sys.argv[1]))
