"""Choose the mesh for a case that resumes a run, or starts from one.

Another version of mellg or Gmsh may make a different mesh from the same input. The run's state
belongs to the stored mesh, so that one is used as long as the input has not changed.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mellg.case.tables.mesh import Mesh
from mellg.errors import InputError
from mellg.mesh.build import build_mesh, is_recipe_of
from mellg.mesh.data import MeshData
from mellg.mesh.readers.content import read_content
from mellg.mesh.readers.formats import identify_format
from mellg.mesh.readers.raw import refusing_damaged_file
from mellg.mesh.store import MESH_FILE, file_digest, load_mesh, same_cells, same_groups
from mellg.runtime.files import read_arrays

_CYLINDRICAL_NODES = re.compile(rb"(?i)system\s*=\s*c")  # in an Abaqus input file


def mesh_for_continuation(folder: Path, spec: Mesh, resuming: bool) -> tuple[MeshData, list[str]]:
    """Return the mesh for a case that goes on from the run in `folder`, with warnings.

    It is the stored mesh if the input is unchanged. Otherwise it is built from `spec`, and the
    caller must compare the two. When `resuming`, regions and faces count as part of the mesh.
    """
    stored, recipe = load_mesh(folder)
    if spec.file is None:
        if is_recipe_of(recipe, spec):
            return stored, []
        return build_mesh(spec)

    if not _same_file_settings(recipe, spec) or not spec.file.is_file():
        return build_mesh(spec)
    _, about = read_arrays(folder / MESH_FILE)
    stored_digest = about.get("source")  # runs of format 1 have none
    if stored_digest is not None and stored_digest != file_digest(spec.file):
        return build_mesh(spec)

    # As far as is known, the file is unchanged. Today's reader may still treat it differently.
    try:
        fresh, warnings = build_mesh(spec)
    except InputError as error:
        if stored_digest is None and not _reader_has_changed(spec.file):
            raise
        return stored, [_stored_mesh_warning(f"{error.cause.rstrip('.')}.", folder)]

    unchanged = same_cells(fresh, stored) and (not resuming or same_groups(fresh, stored))
    if unchanged or not _reader_explains_difference(fresh, stored, spec.file):
        return fresh, warnings
    finding = f"{spec.file.name} now gives other cells, regions or faces."
    return stored, [_stored_mesh_warning(finding, folder)]


def _same_file_settings(recipe: Mapping[str, Any] | None, spec: Mesh) -> bool:
    """Return whether a stored [mesh] table reads a file, with the same settings as `spec`.

    The file's path and the degree of u are not compared.
    """
    if recipe is None or "file" not in recipe:
        return False
    return spec == Mesh.read({**recipe, "file": str(spec.file), "u_degree": spec.u_degree})


def _stored_mesh_warning(finding: str, folder: Path) -> str:
    return (
        f"{finding} The mesh stored in {folder} is used. It may have been misread: compare it"
        " with what `mellg check` reports, and start a new run if in doubt."
    )


def _file_format(file: Path) -> str | None:
    """Return the name of a mesh file's format, or None if it is not recognised."""
    try:
        with refusing_damaged_file():
            return identify_format(file)
    except InputError:
        return None


def _reader_has_changed(file: Path) -> bool:
    """Return whether this file may be read differently now than when format 1 was written.

    The readers of Gmsh and Netgen meshes give what they gave then, so for those formats any
    difference comes from an edit of the file.
    """
    return _file_format(file) not in (None, "gmsh", "netgen")


def _reader_explains_difference(fresh: MeshData, stored: MeshData, file: Path) -> bool:
    """Return whether a newer reader or mesher can account for two different meshes of one file.

    If not, the user has edited the file, or a file that it includes.
    """
    file_format = _file_format(file)
    if file_format in ("script", "step", "brep"):  # geometry, which Gmsh meshes anew
        return _same_bounding_box(fresh, stored)
    if file_format == "abaqus" and _CYLINDRICAL_NODES.search(read_content(file)):
        return np.array_equal(fresh.cells, stored.cells)  # only the coordinates may differ
    if file_format == "vtu" and len(fresh.cells) > len(stored.cells):
        return read_content(file).count(b"<Piece") > 1  # the stored mesh may lack some pieces
    return _reader_has_changed(file) and same_cells(fresh, stored)  # only the groups differ


def _same_bounding_box(fresh: MeshData, stored: MeshData) -> bool:
    """Return whether two bounding boxes agree to half a cell, and to a quarter of their size."""
    tolerance = np.minimum(stored.cell_sizes().max() / 2, np.ptp(fresh.points, axis=0) / 4)
    low_shift = np.abs(stored.points.min(axis=0) - fresh.points.min(axis=0))
    high_shift = np.abs(stored.points.max(axis=0) - fresh.points.max(axis=0))
    return bool((np.maximum(low_shift, high_shift) <= tolerance).all())
