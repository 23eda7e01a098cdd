"""Which cells are of which material, which facets carry which condition."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from mellg.arrays import Ints
from mellg.case import Boundary, Case, Electrode, Material
from mellg.errors import InputError
from mellg.forms.problems import Constants
from mellg.mesh.data import MeshData
from mellg.mesh.domain import Domain
from mellg.mesh.ordering import Ordering
from mellg.mesh.spaces import Space
from mellg.model.medium import Medium, scaled
from mellg.model.scales import Scales
from mellg.runtime.log import Log


def typical_cell_size(data: MeshData) -> float:
    return float(np.median(data.cell_sizes()))


def material_of_cells(data: MeshData, materials: Sequence[Material]) -> Ints:
    """The position in `materials` of every cell's material."""
    which = np.full(len(data.cells), -1)
    for index, material in enumerate(materials):
        key = f"material.{index}.region"
        region = material.region
        cells = np.arange(len(which)) if region is None else data.region(region, key)
        if (other := which[cells].max(initial=-1)) >= 0:
            raise InputError(
                key,
                f"some of these cells already have material.{other}",
                "Give each material its own region. One without a region takes the whole mesh.",
            )
        which[cells] = index
    if bare := np.count_nonzero(which < 0):
        names = [group.label for group in data.regions if (which[group.members] < 0).any()]
        raise InputError(
            "material",
            f"{bare} cells have no material",
            f"Add a [[material]] for the region {', '.join(names)}."
            if names
            else "They belong to no region: add them to one in the mesh.",
        )
    return which


def magnetic_cells(data: MeshData, materials: Sequence[Material]) -> Ints:
    magnetic = np.array([material.magnetic for material in materials])
    return np.flatnonzero(magnetic[material_of_cells(data, materials)])


def face_triangles(data: MeshData, boundary: Boundary | Electrode, key: str) -> Ints:
    triangles = np.concatenate([data.face(name, f"{key}.on") for name in boundary.on])
    return np.unique(np.sort(triangles, axis=1), axis=0)


@dataclass(frozen=True)
class Part:
    """One material, and this rank's cells of it."""

    index: int  # of the material in the case
    material: Material
    medium: Medium
    cells: Ints  # among the body's cells
    magnet_cells: Ints  # the same cells among the magnet's; none if it is not magnetic

    @property
    def strictive(self) -> bool:
        return bool(self.medium.Z.any())

    def constants(self, space: Space) -> Constants:
        """The medium, for forms over this space's mesh."""
        names = (key.name.replace("C", "moduli") for key in fields(Constants))
        values = (np.array(getattr(self.medium, name), float) for name in names)
        return Constants(*(fem.Constant(space.mesh, value) for value in values))


@dataclass(frozen=True)
class Face:
    """One boundary entry, and this rank's share of it."""

    boundary: Boundary
    nodes: Ints  # owned nodes of the body
    facets: Ints  # rows (cell, facet of that cell)


@dataclass(frozen=True)
class Elements:
    """Those of u."""

    degree: int
    thickness: float  # in m, of the walls that bend most easily
    remark: str = ""

    def tell(self, log: Log) -> None:
        if self.remark:
            (log.warn if self.degree == 1 else log.say)(self.remark)


class Model:
    """The body is the whole mesh. The magnet is its magnetic cells, or None."""

    def __init__(self, case: Case, domain: Domain, scales: Scales, elements: Elements) -> None:
        self.case, self.domain, self.scales, self.comm = case, domain, scales, domain.comm
        self.body, self.elements = Space(domain, degree=elements.degree), elements
        self.width = 4 if case.electric else 3  # the body's unknowns at a node: u, and then φ
        self.cell_size = domain.ask(typical_cell_size)  # in m
        self.extent = domain.ask(lambda data: float(np.ptp(data.points, axis=0).max()))  # in m
        held = Ordering(self.comm, domain.cell_ids, self.body.cell_order.size)
        self._which = domain.share(held, lambda data: material_of_cells(data, case.material))
        magnetic = np.array([material.magnetic for material in case.material])
        self.magnet: Space | None = None
        if magnetic.all():
            self.magnet = self.vertices
        elif magnetic.any():
            self.magnet = Space(domain, np.flatnonzero(magnetic[self._which]).astype(np.int32))
        self.parts = [self._part(index, material) for index, material in enumerate(case.material)]
        boundaries = case.boundary if case.physics.elasticity else ()
        self.faces = [self._face(f"boundary.{i}", entry) for i, entry in enumerate(boundaries)]

    @cached_property
    def vertices(self) -> Space:
        """Linear elements on the whole mesh."""
        return self.body if self.body.degree == 1 else Space(self.domain)

    def _part(self, index: int, material: Material) -> Part:
        cells: Ints = np.flatnonzero(self._which[: len(self.body.cells)] == index)
        magnet_cells = cells[:0]
        if self.magnet is not None and material.magnetic:
            magnet_cells = np.flatnonzero(self._which[self.magnet.parent_cells] == index)
            cells = self.magnet.parent_cells[magnet_cells]
        return Part(
            index, material, scaled(material, self.scales, self.case.electric), cells, magnet_cells
        )

    def _face(self, key: str, boundary: Boundary) -> Face:
        rows = self.facets(boundary, key)
        return Face(boundary, self.body.on_facets(rows), rows)

    def facets(self, boundary: Boundary | Electrode, key: str) -> Ints:
        """This rank's share of the faces that a table names, as rows (cell, facet of that cell)."""

        def locate(data: MeshData) -> Ints:
            sides = data.sides.find(face_triangles(data, boundary, key))
            for seam in self.domain.seams:
                if np.isin(sides, seam.sides(data)).any():
                    cause = f"it names a face that mesh.periodic joins along {'xyz'[seam.axis]}"
                    raise InputError(f"{key}.on", cause, "Such a face lies inside the body.")
            inside = (data.sides.twin[sides] >= 0).any()
            if isinstance(boundary, Boundary) and boundary.absorbing and inside:
                raise InputError(f"{key}.on", "an absorbing face must lie on the body's surface")
            return sides

        return self.body.facets(locate)

    def entity_maps(self, part: Part) -> list[Any]:
        """What a form over the body needs, to take this part's magnetostrain from the magnet."""
        return self.magnet.entity_maps if self.magnet and part.strictive else []

    @property
    def magnetic_parts(self) -> list[Part]:
        return [part for part in self.parts if part.material.magnetic]

    def coefficient(self, nodes: Space, value: Callable[[Medium], float]) -> fem.Function:
        """A property of the materials as a function on the body or on the magnet."""
        function = fem.Function(nodes.cellwise)
        dofs = nodes.cellwise.dofmap.list[:, 0]
        for part in self.magnetic_parts if nodes is self.magnet else self.parts:
            cells = part.magnet_cells if nodes is self.magnet else part.cells
            function.x.array[dofs[cells]] = value(part.medium)
        return function
