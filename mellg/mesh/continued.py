"""The mesh of a case that goes on from a run.

Another version of mellg or Gmsh may make another mesh of the same input. The run's state belongs
to the stored one.
"""

import re
from pathlib import Path

import numpy as np

from mellg.case.mesh import Mesh
from mellg.errors import InputError
from mellg.mesh.build import build_mesh, is_recipe_of
from mellg.mesh.data import MeshData
from mellg.mesh.readers.content import content
from mellg.mesh.readers.formats import identify
from mellg.mesh.readers.raw import blaming_the_file
from mellg.mesh.store import MESH_FILE, digest, load_mesh, same_cells, same_groups
from mellg.runtime.files import read_arrays


def mesh_after(folder: Path, spec: Mesh, resuming: bool) -> tuple[MeshData, list[str]]:
    """The stored mesh if the input is as it was, else the new one, for the caller to compare."""
    stored, recipe = load_mesh(folder)
    if spec.file is None:
        return (stored, []) if is_recipe_of(recipe, spec) else build_mesh(spec)
    if not (recipe and "file" in recipe) or spec != Mesh.read(
        recipe | {"file": str(spec.file), "u_degree": spec.u_degree}
    ):
        return build_mesh(spec)
    source = read_arrays(folder / MESH_FILE)[1].get("source")
    if not spec.file.is_file() or source not in (None, digest(spec.file)):
        return build_mesh(spec)
    try:
        fresh, warnings = build_mesh(spec)
    except InputError as error:
        if source is None and not _may_be_read_anew(spec.file):
            raise
        return stored, [_warning(f"{error.cause.rstrip('.')}.", folder)]
    if same_cells(fresh, stored) and (not resuming or same_groups(fresh, stored)):
        return fresh, warnings
    if not _alike(fresh, stored, spec.file):
        return fresh, warnings
    return stored, [_warning(f"{spec.file.name} now gives other cells, regions or faces.", folder)]


def _warning(finding: str, folder: Path) -> str:
    return (
        f"{finding} The mesh stored in {folder} is used. It may have been misread: compare it"
        " with what `mellg check` reports, and start a new run if in doubt."
    )


def _format(file: Path) -> str | None:
    try:
        with blaming_the_file():
            return identify(file)
    except InputError:
        return None


def _may_be_read_anew(file: Path) -> bool:
    """The first release kept no digest. Its readers of these formats give what they gave."""
    return _format(file) not in (None, "gmsh", "netgen")


def _alike(fresh: MeshData, stored: MeshData, file: Path) -> bool:
    """Whether reading could explain the difference, rather than an edit here or in an include."""
    match _format(file):
        case "script" | "step" | "brep":
            boxes = [(m.points.min(axis=0), m.points.max(axis=0)) for m in (fresh, stored)]
            slack = np.minimum(stored.cell_sizes().max() / 2, np.ptp(fresh.points, axis=0) / 4)
            return bool((np.abs(np.diff(boxes, axis=0)) <= slack).all())
        case "abaqus" if re.search(rb"(?i)system\s*=\s*c", content(file)):
            return np.array_equal(fresh.cells, stored.cells)
        case "vtu" if len(fresh.cells) > len(stored.cells):
            return content(file).count(b"<Piece") > 1
    return _may_be_read_anew(file) and same_cells(fresh, stored)
