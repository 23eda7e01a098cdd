"""The magnetic part of a named region or face."""

from collections.abc import Sequence

import numpy as np

from mellg.arrays import Ints
from mellg.case import Material
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.spaces import Space
from mellg.model.model import Model, magnetic_cells, material_of_cells


def magnetic_region(
    data: MeshData, materials: Sequence[Material], region: str | int | None, key: str
) -> Ints:
    """Cells of the whole mesh. No region stands for all."""
    cells = magnetic_cells(data, materials)
    if region is not None and not len(cells := np.intersect1d(data.region(region, key), cells)):
        raise InputError(key, f"{region!r} has no magnetic cells")
    return cells


def magnet_cells(model: Model, nodes: Space, region: str | int | None, key: str) -> Ints | None:
    """This rank's cells of a region, among the magnet's. None stands for all."""
    if region is None:
        return None
    materials, order = model.case.material, nodes.cell_order
    inside = model.domain.members(order, lambda data: magnetic_region(data, materials, region, key))
    return np.flatnonzero(inside)


def magnet_facets(model: Model, nodes: Space, faces: Sequence[str | int], key: str) -> Ints:
    """Each triangle of these faces that a magnet has, once, as rows (cell, facet of that cell)."""

    def locate(data: MeshData) -> Ints:
        magnetic = np.zeros(len(data.cells) + 1, bool)  # the last stands for the outside
        magnetic[magnetic_cells(data, model.case.material)] = True
        found, twin = [], data.sides.twin.copy()
        material, within = material_of_cells(data, model.case.material), np.zeros(len(twin), bool)
        for seam in model.domain.seams:  # a material that goes on across one has no face there
            low, high = np.split(seam.sides(data), 2)
            twin[low], twin[high] = high, low
            within[low] = within[high] = material[low // 4] == material[high // 4]
        for name in faces:
            sides = data.sides.find(data.face(name, key))
            both = np.sort([sides, twin[sides]], axis=0)[:, ~within[sides]]
            sides = np.where(magnetic[both[0] // 4], *both)
            if not len(sides := sides[magnetic[sides // 4]]):
                raise InputError(key, f"the face {name!r} bounds no magnet")
            found.append(sides)
        return np.concatenate(found)

    return nodes.facets(locate)
