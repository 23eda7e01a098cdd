"""The distributed mesh with its spaces, and the cells and facets that the case names."""

from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from mellg.arrays import Ints
from mellg.case import Boundary, Case, Electrode
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.distributed.domain import Domain
from mellg.mesh.distributed.ordering import Ordering
from mellg.mesh.distributed.spaces import Space
from mellg.model.degree import DegreeChoice
from mellg.model.parts import Coefficient, Part
from mellg.model.regions import (
    face_triangles,
    magnetic_region,
    material_of_cells,
    typical_cell_size,
)
from mellg.model.scales import Scales

UNITY = Coefficient("unity", lambda part, scales: np.ones(()))


class Model:
    """A case on a distributed mesh.

    `body` is the space of u on the whole mesh, and `magnet` that of m on any magnetic cells.
    `cell_size` and `extent`, the longest side of the bounding box, are in m.
    """

    def __init__(self, case: Case, domain: Domain, scales: Scales, degree: DegreeChoice) -> None:
        self.case = case
        self.domain = domain
        self.scales = scales
        self.degree_choice = degree
        self.comm = domain.comm
        self.body = Space(domain, degree=degree.degree)
        self.cell_size = domain.evaluate(typical_cell_size)
        self.extent = domain.evaluate(lambda data: float(np.ptp(data.points, axis=0).max()))

        held_cells = Ordering(self.comm, domain.cell_ids, self.body.cell_order.size)
        material_of = domain.scatter(
            held_cells, lambda data: material_of_cells(data, case.material)
        )
        of_owned = material_of[: len(self.body.cells)]
        self.parts = [
            Part(index, material, np.flatnonzero(of_owned == index), scales)
            for index, material in enumerate(case.material)
        ]
        self.magnetic_parts = [part for part in self.parts if part.material.magnetic]

        self.magnet: Space | None = None
        is_magnetic = np.array([material.magnetic for material in case.material])
        if is_magnetic.all():
            self.magnet = self.vertices
        elif is_magnetic.any():
            self.magnet = Space(domain, np.flatnonzero(is_magnetic[material_of]).astype(np.int32))

    @cached_property
    def vertices(self) -> Space:
        """The space of linear elements on the whole mesh."""
        if self.body.degree == 1:
            return self.body
        return Space(self.domain)

    def parts_on(self, space: Space) -> list[Part]:
        """Return the parts that the mesh of the body's or the magnet's space covers."""
        if space is self.magnet:
            return self.magnetic_parts
        return self.parts

    def cellwise(self, coefficient: Coefficient, space: Space) -> fem.Function:
        """Return a scalar coefficient of all materials as one new function on a space's mesh."""
        function = fem.Function(space.cellwise)
        for part in self.parts_on(space):
            part.write(coefficient, space, function)
        return function

    def region_cells(self, space: Space, region: str | int | None, key: str) -> Ints | None:
        """Return this rank's cells of a region, numbered as in a space. Collective.

        Without a region the result is None, which `Space.dx` takes for all cells.
        """
        if region is None:
            return None

        def members(data: MeshData) -> Ints:
            if space is self.magnet:
                return magnetic_region(data, self.case.material, region, key)
            return data.region(region, key)

        return np.flatnonzero(self.domain.flag_members(space.cell_order, members))

    def facets(self, table: Boundary | Electrode, key: str) -> Ints:
        """Return this rank's part of the faces that a table names, as rows (cell, local facet)."""

        def sides_of_faces(data: MeshData) -> Ints:
            sides = data.sides.find(face_triangles(data, table, key))
            for seam in self.domain.seams:
                if np.isin(sides, seam.sides(data)).any():
                    cause = f"it names a face that mesh.periodic joins along {'xyz'[seam.axis]}"
                    raise InputError(f"{key}.on", cause, "Such a face lies inside the body.")
            is_buried = (data.sides.twin[sides] >= 0).any()
            if isinstance(table, Boundary) and table.absorbing and is_buried:
                raise InputError(f"{key}.on", "an absorbing face must lie on the body's surface")
            return sides

        return self.body.facets(sides_of_faces)
