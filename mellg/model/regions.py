"""Which cells and triangles of the whole mesh the names in a case stand for. Serial, on rank 0."""

from collections.abc import Sequence

import numpy as np

from mellg.arrays import Ints
from mellg.case import Boundary, Electrode, Material
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.periodic import Seam


def typical_cell_size(data: MeshData) -> float:
    """Return the median size of a cell, in m."""
    return float(np.median(data.cell_sizes()))


def material_of_cells(data: MeshData, materials: Sequence[Material]) -> Ints:
    """Return the index in `materials` of every cell's material. Refuses overlaps and gaps."""
    material_of = np.full(len(data.cells), -1)
    for index, material in enumerate(materials):
        key = f"material.{index}.region"
        cells: Ints = np.arange(len(data.cells))
        if material.region is not None:
            cells = data.region(material.region, key)
        other = material_of[cells].max(initial=-1)
        if other >= 0:
            raise InputError(
                key,
                f"some of these cells already have material.{other}",
                "Give each material its own region. One without a region takes the whole mesh.",
            )
        material_of[cells] = index
    unassigned = material_of < 0
    if unassigned.any():
        names = [group.label for group in data.regions if unassigned[group.members].any()]
        fix = "They belong to no region: add them to one in the mesh."
        if names:
            fix = f"Add a [[material]] for the region {', '.join(names)}."
        raise InputError("material", f"{unassigned.sum()} cells have no material", fix)
    return material_of


def magnetic_cells(data: MeshData, materials: Sequence[Material]) -> Ints:
    """Return the cells whose material is magnetic."""
    is_magnetic = np.array([material.magnetic for material in materials])
    return np.flatnonzero(is_magnetic[material_of_cells(data, materials)])


def magnetic_region(
    data: MeshData, materials: Sequence[Material], region: str | int | None, key: str
) -> Ints:
    """Return the magnetic cells of a region, or of the whole mesh for None. Refuses none at all."""
    cells = magnetic_cells(data, materials)
    if region is None:
        return cells
    cells = np.intersect1d(data.region(region, key), cells)
    if not len(cells):
        raise InputError(key, f"{region!r} has no magnetic cells")
    return cells


def face_triangles(data: MeshData, table: Boundary | Electrode, key: str) -> Ints:
    """Return the triangles of the faces that a table's `on` names, each once, as rows of nodes."""
    triangles = np.concatenate([data.face(name, f"{key}.on") for name in table.on])
    return np.unique(np.sort(triangles, axis=1), axis=0)


def magnetic_sides(
    data: MeshData,
    materials: Sequence[Material],
    seams: Sequence[Seam],
    faces: Sequence[str | int],
    key: str,
) -> Ints:
    """Return, for each triangle of some faces that bounds a magnet, one side of a magnetic cell.

    Sides are numbered as in `MeshData.sides`. A material that goes on across a periodic seam has no
    face there.
    """
    is_magnetic = np.zeros(len(data.cells) + 1, bool)  # the last entry stands for the outside
    is_magnetic[magnetic_cells(data, materials)] = True
    material_of = material_of_cells(data, materials)
    twin = data.sides.twin.copy()
    goes_on = np.zeros(len(twin), bool)
    for seam in seams:
        low, high = np.split(seam.sides(data), 2)
        twin[low] = high
        twin[high] = low
        goes_on[low] = goes_on[high] = material_of[low // 4] == material_of[high // 4]
    found = []
    for name in faces:
        sides = data.sides.find(data.face(name, key))
        sides = sides[~goes_on[sides]]
        first, second = np.sort([sides, twin[sides]], axis=0)
        sides = np.where(is_magnetic[first // 4], first, second)
        sides = sides[is_magnetic[sides // 4]]
        if not len(sides):
            raise InputError(key, f"the face {name!r} bounds no magnet")
        found.append(sides)
    return np.concatenate(found)
