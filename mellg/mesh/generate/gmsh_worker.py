"""The program that drives Gmsh, in a process of its own. Its argument is a folder.

It reads request.json there, and writes reply.json and, if it can, mesh.msh. It imports little
from mellg, so that it starts quickly and no other HDF5 or PETSc is loaded beside Gmsh's.
"""

import json
import math
import os
import sys
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

from mellg.mesh.child import time_to_read
from mellg.mesh.generate.gmsh_solids import (
    count_solids,
    group_solids,
    import_solids,
    join_solids,
    restore_cavities,
)
from mellg.mesh.generate.parts.gmsh_parts import mesh_parts

type Message = dict[str, Any]

# The share of a curved solid's volume that its flat-sided cells may miss.
_VOLUME_ERROR = 0.03
# With this many, a cylinder loses about 1% and a sphere 2.5%.
_CELLS_PER_TURN = 24


def _set(options: dict[str, float]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


def _disc() -> None:
    """Four arcs put nodes at the extremes of x and y, so the extent is exact."""
    geo = gmsh.model.geo
    centre = geo.addPoint(0, 0, 0)
    rim = [geo.addPoint(x, y, 0) for x, y in [(1, 0), (0, 1), (-1, 0), (0, -1)]]
    arcs = [geo.addCircleArc(rim[i - 1], centre, rim[i]) for i in range(4)]
    geo.addPlaneSurface([geo.addCurveLoop(arcs)])
    geo.synchronize()


def _ball(lowest_latitude: float) -> None:
    gmsh.model.occ.addSphere(0, 0, 0, 1, angle1=lowest_latitude)
    gmsh.model.occ.synchronize()


def _load(request: Message) -> None:
    match request["kind"]:
        case "disc":
            _disc()
        case "sphere":
            _ball(-math.pi / 2)
        case "hemisphere":
            _ball(0)
        case "cad":
            with time_to_read(Path(request["path"]).stat().st_size):
                import_solids(request["path"])
                if request["non_manifold"]:
                    restore_cavities()
        case "geo":
            _set({"Geometry.Tolerance": request["tolerance"]})
            gmsh.open(request["path"])


def _volume() -> float:
    """Exact for OpenCASCADE solids; Gmsh's own kernel gives only a bounding box."""
    exact, total = set(gmsh.model.occ.getEntities(3)), 0.0
    for solid in gmsh.model.getEntities(3):
        box = gmsh.model.getBoundingBox(*solid)
        bound = math.prod(box[axis + 3] - box[axis] for axis in range(3))
        total += abs(gmsh.model.occ.getMass(*solid)) if solid in exact else bound
    return total


def _use_size(size: float) -> None:
    if gmsh.model.mesh.getMaxElementTag():  # a script may have meshed already
        gmsh.model.mesh.clear()
    _set({"Mesh.MeshSizeMax": size, "Mesh.MeshSizeMin": 0, "Mesh.MeshSizeFactor": 1})
    _set({"Mesh.MeshSizeFromPoints": 0})


def _volume_error() -> float:
    """The largest relative error in the meshed volume of an OpenCASCADE solid."""
    errors = [0.0]
    for _, tag in set(gmsh.model.occ.getEntities(3)) & set(gmsh.model.getEntities(3)):
        cells = np.concatenate([np.empty(0, np.uint64), *gmsh.model.mesh.getElements(3, tag)[1]])
        if len(cells):
            meshed = np.abs(gmsh.model.mesh.getElementQualities(cells, "volume")).sum()
            errors.append(float(meshed) / abs(gmsh.model.occ.getMass(3, tag)) - 1)
    return max(errors, key=abs)


def _mesh_solids() -> list[str]:
    solids, warnings = join_solids()
    try:
        gmsh.model.mesh.generate(3)
        follows = abs(_volume_error()) <= _VOLUME_ERROR
    except Exception:  # coarse triangles on curved surfaces may cross each other
        follows = False
    if not follows:  # only now, or every fillet would multiply the cells
        gmsh.model.mesh.clear()
        _set({"Mesh.MeshSizeFromCurvature": _CELLS_PER_TURN})
        _set({"Mesh.MeshSizeMin": _thinnest() / 4})  # the tip of a cone has no smallest radius
        gmsh.model.mesh.generate(3)
        warnings.append("has curved solids that need smaller cells to keep their volume: refined.")
    return warnings + group_solids(solids)


def _thinnest() -> float:
    """The smallest ratio of a solid's volume to its area: half the radius of a wire."""
    occ = gmsh.model.occ
    return min(
        abs(occ.getMass(*solid))
        / sum(occ.getMass(*side) for side in gmsh.model.getBoundary([solid], oriented=False))
        for solid in gmsh.model.getEntities(3)
    )


def _save(target: Path, msh_version: float) -> list[str]:
    everything = not gmsh.model.getPhysicalGroups(3)
    _set({"Mesh.MshFileVersion": msh_version, "Mesh.Binary": 1, "Mesh.SaveAll": everything})
    gmsh.write(str(target))
    volumes = [] if everything else gmsh.model.getEntities(3)
    lost = [tag for _, tag in volumes if not len(gmsh.model.getPhysicalGroupsForEntity(3, tag))]
    tags = ", ".join(map(str, lost))
    return [f"has volumes in no Physical Volume, which are left out: {tags}."] if lost else []


def _serve(request: Message, folder: Path) -> Message:
    # One thread makes the mesh the same on every run.
    _set({"General.Terminal": 0, "General.NumThreads": 1})
    if request["kind"] == "parts":
        mesh_parts(request, folder)
        return {}
    if request["kind"] == "cad":
        with time_to_read(Path(request["path"]).stat().st_size):
            found = count_solids(request["path"])
        if found < request["solids"]:
            return {"solids": found}
    # A script may choose an older format, which would drop polyhedra without a word.
    msh_version = gmsh.option.getNumber("Mesh.MshFileVersion")
    _load(request)
    scale = abs(gmsh.option.getNumber("Mesh.ScalingFactor"))  # Gmsh applies it on saving
    volume, warnings = _volume() * scale**3, []
    if request["size"]:
        if volume > request["largest_volume"]:
            return {"volume": volume}
        _use_size(request["size"] / scale)
    if request["kind"] == "cad":
        warnings += _mesh_solids()
    elif not len(gmsh.model.mesh.getElementTypes(3)):
        gmsh.model.mesh.generate(3)
    if abs(error := _volume_error()) > _VOLUME_ERROR:
        warnings.append(
            f"has a curved solid whose meshed volume is off by {error:+.0%}."
            " Use a smaller cell_size."
        )
    return {"volume": volume, "warnings": warnings + _save(folder / "mesh.msh", msh_version)}


def main(folder: Path) -> None:
    os.environ["HOME"] = str(folder)  # its window toolkit saves preferences even with no window
    gmsh.initialize(readConfigFiles=False)
    try:
        reply = _serve(json.loads((folder / "request.json").read_text()), folder)
    except Exception as error:  # Gmsh raises nothing more specific
        reply = {"error": str(error)}
    (folder / "reply.json").write_text(json.dumps(reply))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
