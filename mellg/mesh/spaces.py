"""The finite-element space of a field, on the whole mesh or on a part of it."""

from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import basix
import dolfinx
import numpy as np
import ufl
from dolfinx import fem, la

from mellg.arrays import Floats, Ints
from mellg.mesh.data import MeshData
from mellg.mesh.domain import Domain
from mellg.mesh.joining import join
from mellg.mesh.ordering import Ordering

# The corners between which the quadratic element has its further nodes, in their order.
EDGES = np.array(basix.topology(basix.CellType.tetrahedron)[1])


def cell_geometry(corners: Floats) -> tuple[Floats, Floats]:
    """The gradients of each cell's hat functions 1 to 3, as rows, and its volume."""
    edges = corners[:, 1:] - corners[:, :1]
    normals = np.cross(edges[:, [1, 2, 0]], edges[:, [2, 0, 1]])
    determinants = np.einsum("ij,ij->i", edges[:, 0], normals[:, 0])
    return normals / determinants[:, None, None], np.abs(determinants) / 6


def shape_values(degree: int, weights: Floats) -> Floats:
    """The shape functions of a cell at the point with these weights for its corners."""
    if degree == 1:
        return weights
    return np.concatenate([weights * (2 * weights - 1), 4 * weights[EDGES].prod(axis=1)])


class Space:
    """Lagrange elements of degree 1 or 2 on the domain, or on some of its cells.

    A field is a plain array with a row for each node that this rank owns. In `order`, the
    vertices of the whole mesh come first, and at degree 2 the midpoints of its edges follow.
    In a periodic domain, a node and its images have one row.
    """

    def __init__(self, domain: Domain, cells: Ints | None = None, degree: int = 1) -> None:
        self.comm, self.unit, self.degree = domain.comm, domain.unit, degree
        self._domain, self.mesh, self.entity_maps = domain, domain.mesh, []
        parents = np.arange(len(domain.cell_ids), dtype=np.int32)
        if cells is not None:
            self.mesh, cell_map, *_ = dolfinx.mesh.create_submesh(domain.mesh, 3, cells)
            self.entity_maps = [cell_map]
            parents = cell_map.sub_topology_to_topology(parents[: len(cells)], False)
        self._plain, self._joining = self._ordinary(3), None
        dofs, self.index_map = self._plain.dofmap.list, self._plain.dofmap.index_map
        held = self.index_map.size_local + self.index_map.num_ghosts
        self.vertex_count, cell_count = domain.ask(lambda data: (len(data.points), len(data.cells)))
        self.local_ids, self.coordinates = np.zeros(held, np.int64), np.zeros((held, 3))
        self.local_ids[dofs[:, :4]] = domain.cell_nodes[parents]
        self.coordinates[dofs[:, :4]] = self.mesh.geometry.x[self.mesh.geometry.dofmaps[0]]
        node_count, vertices, images = self.vertex_count, self.local_ids.copy(), None
        if degree == 2:
            midpoints, first = np.unique(dofs[:, 4:], return_index=True)
            ends = dofs[first[:, None] // 6, EDGES[first % 6]]
            self.coordinates[midpoints] = self.coordinates[ends].mean(axis=1)
            vertices[midpoints] = vertices[ends[:, 0]]
            numbers, edge_count = domain.edge_numbers(self.local_ids[ends])
            self.local_ids[midpoints], node_count = node_count + numbers, node_count + edge_count
        if domain.periodic:
            self._joining = joined = join(domain, degree, self.local_ids, self.index_map.size_local)
            self.index_map, self.local_ids, images = joined.index_map, joined.ids, joined.images
            self.coordinates, vertices = self.coordinates[joined.nodes], vertices[joined.nodes]
            dofs = joined.rows[dofs]

        self.owned, owned_cells = (
            self.index_map.size_local,
            self.mesh.topology.index_map(3).size_local,
        )
        self.cells = np.ascontiguousarray(dofs[:owned_cells])
        self.parent_cells = parents[:owned_cells]
        self.order = Ordering(self.comm, self.local_ids[: self.owned], node_count, images)
        self.cell_order = Ordering(self.comm, domain.cell_ids[self.parent_cells], cell_count)
        # Gives each node what is known of its vertex, or of one end of its edge.
        self.by_vertex = Ordering(self.comm, vertices[: self.owned], self.vertex_count)
        self._by_width: dict[int, fem.FunctionSpace] = {}
        self.vectors, self.scalars = self.of_width(3), self.of_width(1)

    def _ordinary(self, width: int) -> fem.FunctionSpace:
        return fem.functionspace(self.mesh, ("Lagrange", self.degree, (width,) * (width > 1)))

    def of_width(self, width: int) -> fem.FunctionSpace:
        """DOLFINx numbers nodes before it adds components, so all widths share their rows."""
        if width not in self._by_width:
            space = self._plain if width == 3 else self._ordinary(width)
            assert np.array_equal(space.dofmap.list, self._plain.dofmap.list)
            self._by_width[width] = self._joining.applied_to(space) if self._joining else space
        return self._by_width[width]

    def corners(self, cells: Ints | slice = slice(None)) -> Floats:
        """The coordinates of the four vertices of some owned cells."""
        geometry = self.mesh.geometry
        return geometry.x[geometry.dofmaps[0][: len(self.cells)][cells]]

    def at_vertices(self, field: Floats) -> Floats:
        """The field at the vertices of the whole mesh, on rank 0. Zero outside these cells."""
        ids, count, images = self.order.ids, self.vertex_count, self.order.images
        images = None if images is None else images[images[:, 0] < count]
        return Ordering(self.comm, ids[ids < count], count, images).gather(field[ids < count])

    def from_cells(self, values: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """At each owned node, the mean of what some cells say of it, or zero if none does.

        `values` has the axes (cell, node of that cell, component).
        """
        sums = Halo(self.index_map, values.shape[2] + 1)
        np.add.at(sums.all[:, 1:], self.cells[cells], values)
        np.add.at(sums.all[:, 0], self.cells[cells], 1)
        owned = sums.collect()
        return owned[:, 1:] / np.maximum(owned[:, :1], 1)

    def in_cells(self, field: Floats) -> Floats:
        """The field with the axes (owned cell, node of that cell, component)."""
        halo = Halo(self.index_map, field.shape[1])
        halo.fill(field)
        return halo.all[self.cells]

    def mean_gradients(self, values: Floats) -> Floats:
        """(cell, component, direction), of a field as `in_cells` gives it."""
        if self.degree == 2:  # at the centre, only the midpoints' shape functions have a slope
            touching = (EDGES[:, :, None] == np.arange(4)).any(axis=1)
            values = np.einsum("ea,cei->cai", touching, values[:, 4:] - values[:, :1])
        gradients = cell_geometry(self.corners())[0]
        return np.einsum("cai,caj->cij", values[:, 1:] - values[:, :1], gradients)

    def interpolate(self, field: Floats, source: Space) -> Floats:
        """A field of another degree on the same cells, at these nodes."""
        values = source.in_cells(field)[:, : self.cells.shape[1]]
        if self.degree > source.degree:
            values = np.concatenate([values, values[:, EDGES].mean(axis=2)], axis=1)
        return self.from_cells(values)

    def facets(self, locate: Callable[[MeshData], Ints]) -> Ints:
        """This rank's share of some sides of the whole mesh, as rows (cell, facet of that cell)."""

        def opposite_nodes(data: MeshData) -> Ints:
            sides, opposite = locate(data), np.full(data.cells.shape, -1, np.int32)
            if (sides < 0).any():
                raise ValueError("a triangle is not the side of any cell")
            opposite.ravel()[sides] = data.cells[sides // 4, sides % 4]
            return opposite

        opposite = self._domain.share(self.cell_order, opposite_nodes)
        cells, sides = np.nonzero(opposite >= 0)
        # Facet i of a tetrahedron lies opposite its vertex i.
        corners = self._domain.cell_nodes[self.parent_cells[cells]]
        return np.column_stack([cells, (corners == opposite[cells, sides, None]).argmax(axis=1)])

    def on_facets(self, facets: Ints) -> Ints:
        """The owned nodes of the facets that the ranks give, as rows (cell, facet of that cell)."""
        layout = self.scalars.dofmap.dof_layout
        closure = np.array([layout.entity_closure_dofs(2, facet) for facet in range(4)])
        marks = Halo(self.index_map, 1)
        marks.all[self.cells[facets[:, :1], closure[facets[:, 1]]]] = 1
        return np.flatnonzero(marks.collect())

    @cached_property
    def points(self) -> Floats:
        """The owned nodes, in metres."""
        return self.coordinates[: self.owned] * self.unit

    @cached_property
    def cellwise(self) -> fem.FunctionSpace:
        """Scalars that are constant on each cell."""
        return fem.functionspace(self.mesh, ("DG", 0))

    def zeros(self, width: int = 3) -> Floats:
        return np.zeros((self.owned, width))

    def function(
        self, values: Floats | None = None, name: str = "f", width: int = 3
    ) -> fem.Function:
        function = fem.Function(self.of_width(width), name=name)
        if values is not None:
            assign(function, values)
        return function

    def dx(self, cells: Ints | None = None) -> ufl.Measure:
        """The measure of some owned cells. All subsets share one compiled form."""
        if cells is None:
            return ufl.dx(domain=self.mesh)
        return ufl.dx(1, domain=self.mesh, subdomain_data=[(1, cells.astype(np.int32))])

    def ds(self, facets: Ints) -> ufl.Measure:
        """The measure of some facets, given as rows (cell, facet of that cell)."""
        return ufl.ds(1, domain=self.mesh, subdomain_data=[(1, facets.astype(np.int32).ravel())])


def assign(function: fem.Function, values: Floats) -> None:
    """Give a function these owned values, and its ghosts their owners'."""
    function.x.array[: values.size] = values.ravel()
    function.x.scatter_forward()


class Halo:
    """A fixed buffer with a field's owned rows and its ghosts, for compiled loops to work on."""

    def __init__(self, index_map: dolfinx.common.IndexMap, width: int = 3) -> None:
        self._vector = la.vector(index_map, width)
        self._shared = index_map.comm.size > 1
        self.all = self._vector.array.reshape(-1, width)
        self.owned = self.all[: index_map.size_local]

    def fill(self, values: Floats) -> None:
        self.owned[:] = values
        if self._shared:
            self._vector.scatter_forward()

    def collect(self) -> Floats:
        """A copy of the owned rows, with what other ranks added to their ghosts."""
        if self._shared:
            self._vector.scatter_reverse(la.InsertMode.add)
        return self.owned.copy()
