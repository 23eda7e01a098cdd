"""The finite-element space of a field, on the whole mesh or on a part of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import ufl
from dolfinx import fem, la

from mellg.arrays import Floats, Ints
from mellg.mesh.data import MeshData
from mellg.mesh.distributed.domain import Domain
from mellg.mesh.distributed.ordering import Ordering
from mellg.mesh.distributed.periodic_dofmap import PeriodicDofMap, periodic_dofmap
from mellg.mesh.tetrahedra import EDGES, cell_geometry


class Space:
    """Lagrange elements of degree 1 or 2 on a whole domain, or on the given local `cells` of it.

    A field is a plain array with a row for each node that this rank owns, and a column for each
    component. In a periodic domain, a node and its images share one row. The constructor and the
    methods that take or return a field are collective.

    Attributes
    ----------
    mesh
        The DOLFINx mesh: the domain's own, or a submesh of it.
    entity_maps
        The map from a submesh to the domain's mesh, as forms over both need it. Else empty.
    index_map
        The distribution of the nodes. On each rank the owned nodes come first, then the ghosts.
    owned
        The number of nodes that this rank owns.
    vertex_count
        The number of vertices of the whole mesh.
    local_ids
        The index of each owned and ghost node in the whole mesh. Vertices come first there, and at
        degree 2 the midpoints of the edges follow.
    coordinates
        The position of each owned and ghost node, in units of `unit` metres.
    cells
        The 4 or 10 local nodes of each owned cell.
    parent_cells
        The index of each owned cell among the domain's local cells.
    order, cell_order
        The places of the owned nodes, and of the owned cells, in the whole mesh.
    by_vertex
        Scatters an array over the whole mesh's vertices to the owned nodes. A midpoint gets the
        value at one end of its edge.
    vectors, scalars
        The DOLFINx function spaces with three components and with one.
    """

    def __init__(self, domain: Domain, cells: Ints | None = None, degree: int = 1) -> None:
        self.comm = domain.comm
        self.unit = domain.unit
        self.degree = degree
        self._domain = domain

        self.mesh = domain.mesh
        self.entity_maps = []
        parent_cells = np.arange(len(domain.cell_ids), dtype=np.int32)
        if cells is not None:
            self.mesh, cell_map, *_ = dolfinx.mesh.create_submesh(domain.mesh, 3, cells)
            self.entity_maps = [cell_map]
            submesh_cells = np.arange(len(cells), dtype=np.int32)
            parent_cells = cell_map.sub_topology_to_topology(submesh_cells, False)

        self._nonperiodic_vectors = self._nonperiodic_space(3)
        self.vertex_count, cell_count = domain.evaluate(
            lambda data: (len(data.points), len(data.cells))
        )
        nodes = _vertex_nodes(
            self._nonperiodic_vectors, domain.cell_nodes[parent_cells], self.vertex_count
        )
        if degree == 2:
            _fill_in_midpoints(nodes, domain)
        self._periodic: PeriodicDofMap | None = None
        if domain.periodic:
            self._periodic = periodic_dofmap(domain, degree, nodes.ids, nodes.index_map.size_local)
            nodes = _merge_periodic_images(nodes, self._periodic)

        self.index_map = nodes.index_map
        self.owned = nodes.index_map.size_local
        self.local_ids = nodes.ids
        self.coordinates = nodes.coordinates
        self.order = Ordering(self.comm, nodes.ids[: self.owned], nodes.id_count, nodes.images)
        self.by_vertex = Ordering(self.comm, nodes.vertex_ids[: self.owned], self.vertex_count)

        owned_cells = self.mesh.topology.index_map(3).size_local
        self.cells = np.ascontiguousarray(nodes.of_cells[:owned_cells])
        self.parent_cells = parent_cells[:owned_cells]
        self.cell_order = Ordering(self.comm, domain.cell_ids[self.parent_cells], cell_count)

        self._spaces_by_width: dict[int, fem.FunctionSpace] = {}
        self.vectors = self.of_width(3)
        self.scalars = self.of_width(1)

    def of_width(self, width: int) -> fem.FunctionSpace:
        """Return the DOLFINx function space with `width` components at each node.

        DOLFINx numbers the nodes before it adds components, so all widths have the same rows.
        """
        if width not in self._spaces_by_width:
            space = self._nonperiodic_vectors
            if width != 3:
                space = self._nonperiodic_space(width)
            assert np.array_equal(space.dofmap.list, self._nonperiodic_vectors.dofmap.list)
            if self._periodic:
                space = self._periodic.make_periodic(space)
            self._spaces_by_width[width] = space
        return self._spaces_by_width[width]

    def _nonperiodic_space(self, width: int) -> fem.FunctionSpace:
        """Create a standard DOLFINx space, in which periodic images are separate nodes."""
        value_shape: tuple[int, ...] = ()
        if width > 1:
            value_shape = (width,)
        return fem.functionspace(self.mesh, ("Lagrange", self.degree, value_shape))

    @cached_property
    def cellwise(self) -> fem.FunctionSpace:
        """The DOLFINx space of scalars that are constant on each cell."""
        return fem.functionspace(self.mesh, ("DG", 0))

    @cached_property
    def points(self) -> Floats:
        """The positions of the owned nodes, in metres."""
        return self.coordinates[: self.owned] * self.unit

    def corners(self, cells: Ints | slice = slice(None)) -> Floats:
        """Return the vertices of some owned cells, with the shape (N, 4, 3), in units of the mesh.

        Unlike `coordinates[self.cells]`, this is also right for cells at a periodic face.
        """
        geometry = self.mesh.geometry
        vertices_of_owned_cells = geometry.dofmaps[0][: len(self.cells)]
        return geometry.x[vertices_of_owned_cells[cells]]

    def zeros(self, width: int = 3) -> Floats:
        """Return a field of zeros with `width` components."""
        return np.zeros((self.owned, width))

    def function(
        self, values: Floats | None = None, name: str = "f", width: int = 3
    ) -> fem.Function:
        """Return a new DOLFINx function that holds the field `values`, or else zero."""
        function = fem.Function(self.of_width(width), name=name)
        if values is not None:
            assign(function, values)
        return function

    def at_vertices(self, field: Floats) -> Floats:
        """Gather a field at all vertices of the whole mesh on rank 0, as zero outside the space."""
        is_vertex = self.order.ids < self.vertex_count
        images = self.order.images
        if images is not None:
            images = images[images[:, 0] < self.vertex_count]
        vertex_order = Ordering(self.comm, self.order.ids[is_vertex], self.vertex_count, images)
        return vertex_order.gather(field[is_vertex])

    def in_cells(self, field: Floats) -> Floats:
        """Return a field's values with the axes (owned cell, node of that cell, component)."""
        halo = Halo(self.index_map, field.shape[1])
        halo.fill(field)
        return halo.all[self.cells]

    def from_cells(self, values: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """Return the field that averages, at each node, the values which some cells give it.

        `values` has the axes (cell, node of that cell, component). The field is zero at a node
        that belongs to none of `cells`.
        """
        halo = Halo(self.index_map, 1 + values.shape[2])  # a count, then the sums
        np.add.at(halo.all[:, 0], self.cells[cells], 1)
        np.add.at(halo.all[:, 1:], self.cells[cells], values)
        totals = halo.accumulate()
        counts = totals[:, :1]
        return totals[:, 1:] / np.maximum(counts, 1)

    def mean_gradients(self, values: Floats) -> Floats:
        """Return a field's mean gradient in each owned cell, as (cell, component, direction).

        `values` has the axes (owned cell, node of that cell, component), as from `in_cells`.
        """
        if self.degree == 2:
            # The mean is the gradient at the centroid. There the vertices' basis functions are
            # flat, and that of the midpoint between corners a and b has the gradient ∇λa + ∇λb.
            edge_has_corner = (EDGES[:, :, None] == np.arange(4)).any(axis=1)
            values = np.einsum("ea,cei->cai", edge_has_corner, values[:, 4:] - values[:, :1])
        gradients, _ = cell_geometry(self.corners())
        return np.einsum("cai,caj->cij", values[:, 1:] - values[:, :1], gradients)

    def interpolate(self, field: Floats, source: Space) -> Floats:
        """Interpolate into this space a field of `source`, which has the same cells."""
        nodes_per_cell = self.cells.shape[1]
        values = source.in_cells(field)[:, :nodes_per_cell]
        if self.degree > source.degree:
            at_midpoints = values[:, EDGES].mean(axis=2)
            values = np.concatenate([values, at_midpoints], axis=1)
        return self.from_cells(values)

    def facets(self, locate: Callable[[MeshData], Ints]) -> Ints:
        """Return this rank's share of some facets, as rows (owned cell, local facet). Collective.

        `locate` runs on rank 0, and returns sides of the whole mesh, numbered as in `Sides`.
        """

        def opposite_vertices(data: MeshData) -> Ints:
            """Return, for each cell and side, the vertex opposite it, or −1 if it is not chosen."""
            sides = locate(data)
            if (sides < 0).any():
                raise ValueError("a triangle is not the side of any cell")
            vertices = np.full(data.cells.shape, -1, np.int32)
            vertices.ravel()[sides] = data.cells[sides // 4, sides % 4]
            return vertices

        # DOLFINx may have reordered a cell's corners, but its facet i still lies opposite corner i.
        opposite = self._domain.scatter(self.cell_order, opposite_vertices)
        cells, sides = np.nonzero(opposite >= 0)
        corners = self._domain.cell_nodes[self.parent_cells[cells]]
        local_facets = (corners == opposite[cells, sides, None]).argmax(axis=1)
        return np.column_stack([cells, local_facets])

    def nodes_on_facets(self, facets: Ints) -> Ints:
        """Return the owned nodes that lie on the facets which any rank passes. Collective.

        `facets` has rows (owned cell, local facet).
        """
        layout = self.scalars.dofmap.dof_layout
        facet_nodes = np.array([layout.entity_closure_dofs(2, facet) for facet in range(4)])
        cells, local_facets = facets.T
        marks = Halo(self.index_map, 1)
        marks.all[self.cells[cells[:, None], facet_nodes[local_facets]]] = 1
        return np.flatnonzero(marks.accumulate())

    def dx(self, cells: Ints | None = None) -> ufl.Measure:
        """Return the volume measure over some owned cells, or over all.

        Every subset has the subdomain id 1, so that they all share one compiled form.
        """
        if cells is None:
            return ufl.dx(domain=self.mesh)
        return ufl.dx(1, domain=self.mesh, subdomain_data=[(1, cells.astype(np.int32))])

    def ds(self, facets: Ints) -> ufl.Measure:
        """Return the surface measure over some facets, given as rows (owned cell, local facet)."""
        return ufl.ds(1, domain=self.mesh, subdomain_data=[(1, facets.astype(np.int32).ravel())])


@dataclass
class _Nodes:
    """The owned and ghost nodes of one rank, while a `Space` is being built."""

    index_map: dolfinx.common.IndexMap
    of_cells: Ints  # the nodes of each local cell
    ids: Ints  # the index of each node in the whole mesh
    id_count: int  # the number of nodes of the whole mesh
    vertex_ids: Ints  # as `ids`, but for a midpoint the index of one end of its edge
    coordinates: Floats
    images: Ints | None = None  # as in `Ordering`


def _vertex_nodes(space: fem.FunctionSpace, cell_vertices: Ints, vertex_count: int) -> _Nodes:
    """Return the nodes of a DOLFINx space, with the ids and coordinates of the vertices filled in.

    `cell_vertices` holds each local cell's corners in the whole mesh, which has `vertex_count`.
    """
    index_map = space.dofmap.index_map
    local_count = index_map.size_local + index_map.num_ghosts
    corner_nodes = space.dofmap.list[:, :4]
    geometry = space.mesh.geometry

    ids = np.zeros(local_count, np.int64)
    ids[corner_nodes] = cell_vertices
    coordinates = np.zeros((local_count, 3))
    coordinates[corner_nodes] = geometry.x[geometry.dofmaps[0]]
    return _Nodes(index_map, space.dofmap.list, ids, vertex_count, ids.copy(), coordinates)


def _fill_in_midpoints(nodes: _Nodes, domain: Domain) -> None:
    """Set the ids and coordinates of the edge midpoints of a quadratic space. Collective."""
    midpoints, first_occurrence = np.unique(nodes.of_cells[:, 4:], return_index=True)
    cells, edges = np.divmod(first_occurrence, len(EDGES))
    ends = nodes.of_cells[cells[:, None], EDGES[edges]]
    nodes.coordinates[midpoints] = nodes.coordinates[ends].mean(axis=1)
    nodes.vertex_ids[midpoints] = nodes.vertex_ids[ends[:, 0]]

    edge_numbers, edge_count = domain.edge_numbers(nodes.ids[ends])
    nodes.ids[midpoints] = nodes.id_count + edge_numbers
    nodes.id_count += edge_count


def _merge_periodic_images(nodes: _Nodes, periodic: PeriodicDofMap) -> _Nodes:
    """Return the nodes with each set of periodic images reduced to one."""
    return replace(
        nodes,
        index_map=periodic.index_map,
        of_cells=periodic.row_of_node[nodes.of_cells],
        ids=periodic.master_ids,
        vertex_ids=nodes.vertex_ids[periodic.node_of_row],
        coordinates=nodes.coordinates[periodic.node_of_row],
        images=periodic.images,
    )


def assign(function: fem.Function, values: Floats) -> None:
    """Set a function's values at the owned nodes, and update its ghosts. Collective."""
    function.x.array[: values.size] = values.ravel()
    function.x.scatter_forward()


class Halo:
    """A buffer for a field with its ghost rows, at a fixed address, for compiled loops to work on.

    `all` has a row for each owned node and then for each ghost. `owned` is a view of the former.
    """

    def __init__(self, index_map: dolfinx.common.IndexMap, width: int = 3) -> None:
        self._vector = la.vector(index_map, width)
        self._distributed = index_map.comm.size > 1
        self.all = self._vector.array.reshape(-1, width)
        self.owned = self.all[: index_map.size_local]

    def fill(self, values: Floats) -> None:
        """Set the owned rows, and update each ghost from its owner. Collective."""
        self.owned[:] = values
        if self._distributed:
            self._vector.scatter_forward()

    def accumulate(self) -> Floats:
        """Add each ghost row to its owner's, and return a copy of the owned rows. Collective."""
        if self._distributed:
            self._vector.scatter_reverse(la.InsertMode.add)
        return self.owned.copy()
