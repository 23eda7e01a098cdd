"""The mesh as a run folder keeps it.

Its `cells` are upright, since ParaView integrates signed volumes. Those marked `turned` have had
two corners swapped for that, and the solver gets them back as they were.
"""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mellg.arrays import Flags, Floats, Ints
from mellg.mesh.data import Group, MeshData, signed_volumes
from mellg.runtime.files import read_arrays, write_arrays
from mellg.runtime.hdf5 import h5py

MESH_FILE = "mesh.h5"
SHOWN_POINTS = "shown_points"  # in output.length_unit, once that has been other than the metre
_KINDS = ("regions", "faces")


def _swapped(cells: Ints, turned: Flags) -> Ints:
    return np.where(turned[:, None], cells[:, [0, 1, 3, 2]], cells)


def upright(points: Floats, cells: Ints) -> tuple[Ints, Flags]:
    """The same cells, each with a positive volume, and which of them were inverted."""
    turned = signed_volumes(points, cells) < 0
    return _swapped(cells, turned), turned


def digest(file: Any) -> str | None:
    """Of the bytes of a mesh file, if there is one."""
    if not (file and Path(file).is_file()):
        return None
    with Path(file).open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


def save_mesh(
    folder: Path, data: MeshData, material: Ints, recipe: Mapping[str, Any] | None
) -> None:
    """`recipe` is the case's mesh table, and `material` the material of each cell."""
    cells, turned = upright(data.points, data.cells)
    arrays = {"points": data.points, "cells": cells, "turned": turned, "material": material}
    about: dict[str, Any] = {"recipe": recipe, "source": digest(recipe and recipe.get("file"))}
    for kind in _KINDS:
        groups = getattr(data, kind)
        about[kind] = [[group.name, group.tag] for group in groups]
        arrays |= {f"{kind}_{index}": group.members for index, group in enumerate(groups)}
    write_arrays(folder / MESH_FILE, arrays, about)


def load_mesh(folder: Path) -> tuple[MeshData, dict[str, Any] | None]:
    arrays, about = read_arrays(folder / MESH_FILE)
    regions, faces = (
        tuple(Group(name, tag, arrays[f"{kind}_{i}"]) for i, (name, tag) in enumerate(about[kind]))
        for kind in _KINDS
    )
    cells = _swapped(arrays["cells"], arrays["turned"]) if "turned" in arrays else arrays["cells"]
    return MeshData(arrays["points"], cells, regions, faces), about["recipe"]


def show_mesh(folder: Path, length_unit: float) -> None:
    """Have ParaView see the mesh in this unit, and upright if an earlier mellg stored it."""
    arrays, about = read_arrays(folder / MESH_FILE)
    if "turned" in arrays and about.get("length_unit", 1.0) == length_unit:
        return
    if "turned" not in arrays:
        arrays["cells"], arrays["turned"] = upright(arrays["points"], arrays["cells"])
    if length_unit != 1 or SHOWN_POINTS in arrays:
        arrays[SHOWN_POINTS] = arrays["points"] / length_unit
    write_arrays(folder / MESH_FILE, arrays, about | {"length_unit": length_unit})


def shown_points(folder: Path) -> str:
    """The name of the array of coordinates that is meant for ParaView."""
    with suppress(OSError), (folder / MESH_FILE).open("rb") as handle, h5py.File(handle) as file:
        if SHOWN_POINTS in file:
            return SHOWN_POINTS
    return "points"


def same_cells(a: MeshData, b: MeshData) -> bool:
    if a.points.shape != b.points.shape or a.cells.shape != b.cells.shape:
        return False
    close = np.abs(a.points - b.points).max() <= 1e-9 * np.ptp(a.points, axis=0).max()
    return bool(close) and np.array_equal(np.sort(a.cells), np.sort(b.cells))


def same_groups(a: MeshData, b: MeshData) -> bool:
    def listed(data: MeshData) -> list[tuple[str, bytes]]:
        groups = data.regions + data.faces
        return [(g.label, np.sort(g.members, axis=None).astype(int).tobytes()) for g in groups]

    return sorted(listed(a)) == sorted(listed(b))
