"""Write and read the mesh of a run folder, and compare stored meshes.

The stored `cells` all have positive volumes, since ParaView integrates signed volumes. The array
`turned` flags those whose last two corners were swapped for that, and `load_mesh` swaps them back.
"""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.mesh.data import Group, MeshData, signed_volumes
from mellg.runtime.files import read_arrays, write_arrays
from mellg.runtime.hdf5 import h5py

MESH_FILE = "mesh.h5"
# The array of coordinates in output.length_unit. It exists once that has been other than the metre.
SHOWN_POINTS = "shown_points"

_SAME_POSITION = 1e-9  # as a fraction of the mesh's extent


def orient_cells(points: Floats, cells: Ints) -> tuple[Ints, Bools]:
    """Return the cells reordered to have positive volumes, and flags for those that had not."""
    inverted = signed_volumes(points, cells) < 0
    return _swap_last_corners(cells, inverted), inverted


def _swap_last_corners(cells: Ints, chosen: Bools) -> Ints:
    """Return the cells with corners 2 and 3 of the chosen ones swapped, which inverts them."""
    return np.where(chosen[:, None], cells[:, [0, 1, 3, 2]], cells)


def file_digest(file: Path | str | None) -> str | None:
    """Return the SHA-256 digest of a mesh file, or None if there is no such file."""
    if not file or not Path(file).is_file():
        return None
    with Path(file).open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


def save_mesh(
    folder: Path, data: MeshData, material: Ints, recipe: Mapping[str, Any] | None
) -> None:
    """Write the mesh file of a run folder.

    `material` holds the index of each cell's material. `recipe` is the case's [mesh] table, if it
    has one. If that names a file, the file's digest is stored as `source`.
    """
    cells, turned = orient_cells(data.points, data.cells)
    arrays = {"points": data.points, "cells": cells, "turned": turned, "material": material}
    about: dict[str, Any] = {"recipe": recipe, "source": None}
    if recipe:
        about["source"] = file_digest(recipe.get("file"))
    for kind, groups in {"regions": data.regions, "faces": data.faces}.items():
        about[kind] = [[group.name, group.tag] for group in groups]
        for index, group in enumerate(groups):
            arrays[f"{kind}_{index}"] = group.members
    write_arrays(folder / MESH_FILE, arrays, about)


def load_mesh(folder: Path) -> tuple[MeshData, dict[str, Any] | None]:
    """Return a run's mesh as the solver had it, and the [mesh] table that it was made from."""
    arrays, about = read_arrays(folder / MESH_FILE)

    def load_groups(kind: str) -> tuple[Group, ...]:
        return tuple(
            Group(name, tag, arrays[f"{kind}_{index}"])
            for index, (name, tag) in enumerate(about[kind])
        )

    cells = arrays["cells"]
    if "turned" in arrays:  # format 1 stored the cells as they were
        cells = _swap_last_corners(cells, arrays["turned"])
    mesh = MeshData(arrays["points"], cells, load_groups("regions"), load_groups("faces"))
    return mesh, about["recipe"]


def set_display_unit(folder: Path, length_unit: float) -> None:
    """Update a run's mesh file so that ParaView shows it in units of `length_unit` metres.

    The cells of a format 1 file are also given positive volumes.
    """
    arrays, about = read_arrays(folder / MESH_FILE)
    if "turned" in arrays and about.get("length_unit", 1.0) == length_unit:
        return
    if "turned" not in arrays:
        arrays["cells"], arrays["turned"] = orient_cells(arrays["points"], arrays["cells"])
    if length_unit != 1 or SHOWN_POINTS in arrays:
        arrays[SHOWN_POINTS] = arrays["points"] / length_unit
    write_arrays(folder / MESH_FILE, arrays, about | {"length_unit": length_unit})


def display_points_name(folder: Path) -> str:
    """Return the name of the array in a run's mesh file that has the coordinates for ParaView."""
    with suppress(OSError), (folder / MESH_FILE).open("rb") as handle, h5py.File(handle) as file:
        if SHOWN_POINTS in file:
            return SHOWN_POINTS
    return "points"


def same_cells(a: MeshData, b: MeshData) -> bool:
    """Return whether two meshes have the same points and cells, in the same order.

    Points may differ by rounding, and the corners within a cell may be in any order.
    """
    if a.points.shape != b.points.shape or a.cells.shape != b.cells.shape:
        return False
    tolerance = _SAME_POSITION * np.ptp(a.points, axis=0).max()
    same_points = bool(np.abs(a.points - b.points).max() <= tolerance)
    return same_points and np.array_equal(np.sort(a.cells), np.sort(b.cells))


def same_groups(a: MeshData, b: MeshData) -> bool:
    """Return whether two meshes have the same regions and faces, in any order."""
    return _group_contents(a) == _group_contents(b)


def _group_contents(data: MeshData) -> list[tuple[str, bytes]]:
    """Return the label and the sorted members of every region and face, as a sorted list."""
    contents = []
    for group in data.regions + data.faces:
        members = np.sort(group.members, axis=None).astype(int)
        contents.append((group.label, members.tobytes()))
    return sorted(contents)
