"""The distributed DOLFINx mesh, and its link to the whole mesh on rank 0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix.ufl
import dolfinx
import numpy as np
import ufl
from numpy.typing import NDArray

from mellg.arrays import Bools, Floats, Ints
from mellg.mesh.data import MeshData
from mellg.mesh.distributed.ordering import Ordering
from mellg.mesh.distributed.partition import balanced_ranks
from mellg.mesh.periodic import Seam, find_seams
from mellg.mesh.topology import TRIANGLE_EDGES, distinct, equivalence_classes, in_batches, row_keys
from mellg.runtime.parallel import Comm, collective_errors, on_root


@dataclass(frozen=True)
class Domain:
    """A distributed DOLFINx mesh, with the whole mesh that rank 0 keeps for set-up and output.

    Methods are collective unless they say otherwise. An error that a function of the whole mesh
    raises on rank 0 is raised on every rank.
    """

    comm: Comm
    mesh: dolfinx.mesh.Mesh
    unit: float  # metres in one length unit of `mesh`
    data: MeshData | None  # the whole mesh on rank 0, and None elsewhere
    cell_ids: Ints  # for each local cell, ghosts included, its index in `data`
    cell_nodes: Ints  # for each local cell, the indices of its four vertices in `data`
    periodic: tuple[int, ...] = ()  # the axes along which the mesh repeats
    seams: tuple[Seam, ...] = ()  # on rank 0: the matched faces for each of those axes

    def evaluate[T](self, function: Callable[[MeshData], T]) -> T:
        """Evaluate a function of the whole mesh on rank 0, and broadcast its result.

        Every rank gets a copy, so this is for small results.
        """
        return on_root(self.comm, lambda: function(self._whole_mesh))

    def scatter(self, ordering: Ordering, function: Callable[[MeshData], Any]) -> Any:
        """Compute an array from the whole mesh on rank 0, and return this rank's rows of it."""
        whole = None
        with collective_errors(self.comm):
            if self.data is not None:
                whole = function(self.data)
        return ordering.scatter(whole)

    def flag_members(self, ordering: Ordering, select: Callable[[MeshData], Ints]) -> Bools:
        """Flag this rank's rows that are among the indices which `select` returns on rank 0."""

        def flag_selected(data: MeshData) -> Bools:
            selected = np.zeros(ordering.size, bool)
            selected[select(data)] = True
            return selected

        return self.scatter(ordering, flag_selected)

    def with_periodicity(self, axes: Sequence[int]) -> Domain:
        """Return this domain with its opposite faces identified along the given axes."""
        seams: tuple[Seam, ...] = ()
        with collective_errors(self.comm):
            if self.data is not None:
                seams = find_seams(self.data, axes)
        return replace(self, periodic=tuple(axes), seams=seams)

    @cached_property
    def periods(self) -> Floats:
        """The period along x, y and z in units of `mesh`, or zero along an axis that has none.

        The first access is collective.
        """
        size = self.evaluate(lambda data: np.ptp(data.points, axis=0)) / self.unit
        is_periodic = np.isin(range(3), self.periodic)
        return np.where(is_periodic, size, 0.0)

    def edge_numbers(self, ends: Ints) -> tuple[Ints, int]:
        """Return the index of some edges in the whole mesh, and the number of edges that it has.

        `ends` holds the two vertices of each edge. Edges are numbered in the order of their
        vertices, so the result does not depend on the partition.
        """
        ordering = Ordering.contiguous(self.comm, len(ends))
        all_ends = ordering.gather(ends)
        numbers = self.scatter(ordering, lambda _: self._find_edges(all_ends))
        edge_count = self.evaluate(lambda _: len(self._edge_keys))
        return numbers, edge_count

    def periodic_labels(self, degree: int) -> Ints:
        """Label the Lagrange nodes of the whole mesh so that periodic images have equal labels.

        The vertices come first, and at degree 2 the edges follow. Only rank 0 may call this.
        """
        count = len(self._whole_mesh.points)
        if degree == 2:
            count += len(self._edge_keys)
        low_faces = np.concatenate([seam.low for seam in self.seams])
        high_faces = np.concatenate([seam.high for seam in self.seams])
        low_nodes = self._triangle_nodes(low_faces, degree)
        high_nodes = self._triangle_nodes(high_faces, degree)
        return equivalence_classes(low_nodes, high_nodes, count)

    @property
    def _whole_mesh(self) -> MeshData:
        """`data`, for code that runs on rank 0 alone."""
        assert self.data is not None
        return self.data

    @cached_property
    def _edge_keys(self) -> NDArray[Any]:
        """The sorted `row_keys` of all edges of the whole mesh, on rank 0."""
        vertex_count = len(self._whole_mesh.points)
        corner_pairs = list(combinations(range(4), 2))

        def keys_of(cells: Ints) -> Ints:
            edges = cells[:, corner_pairs].reshape(-1, 2)
            return distinct(row_keys(edges, vertex_count))

        return distinct(in_batches(keys_of, self._whole_mesh.cells))

    def _find_edges(self, ends: Ints) -> Ints:
        """Return the index of the edge between each of some (..., 2) vertices, on rank 0."""
        keys = row_keys(ends.reshape(-1, 2), len(self._whole_mesh.points))
        return np.searchsorted(self._edge_keys, keys)

    def _triangle_nodes(self, triangles: Ints, degree: int) -> Ints:
        """Return the Lagrange nodes of some triangles as one flat array, on rank 0."""
        vertices = triangles.ravel()
        if degree == 1:
            return vertices
        midpoints = len(self._whole_mesh.points) + self._find_edges(triangles[:, TRIANGLE_EDGES])
        return np.concatenate([vertices, midpoints])


def distribute(
    comm: Comm, data: MeshData | None, unit: float, marked: Bools | None = None
) -> Domain:
    """Partition the whole mesh, which rank 0 passes as `data`, over the ranks.

    The DOLFINx mesh has `unit` metres as its unit of length. If rank 0 flags some cells as
    `marked`, each rank gets an equal share of those and an equal share of the others.
    """
    all_cells = None
    all_points = None
    if data is not None:
        all_cells = data.cells
        all_points = data.points
    # DOLFINx needs ten times the memory of the cells that it is given, so every rank gives it some.
    cells = _scatter_evenly(comm, all_cells).astype(np.int64, copy=False)
    points = _scatter_evenly(comm, all_points) / unit
    partitioner = _partitioner(comm, data, marked)
    mesh = dolfinx.mesh.create_mesh(comm, cells, coordinate_element(), points, partitioner)

    vertex_ids = np.asarray(mesh.geometry.input_global_indices, np.int32)
    cell_nodes = vertex_ids[mesh.geometry.dofmaps[0]]
    cell_ids = np.array(mesh.topology.original_cell_index)
    return Domain(comm, mesh, unit, data, cell_ids, cell_nodes)


def coordinate_element() -> ufl.Mesh:
    """Return the UFL description of a mesh of first-order tetrahedra, for `create_mesh`."""
    return ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))


def _scatter_evenly(comm: Comm, whole: NDArray[Any] | None) -> NDArray[Any]:
    """Split rank 0's array into consecutive blocks of nearly equal size, and return this rank's."""
    size = 0
    if whole is not None:
        size = len(whole)
    count, remainder = divmod(comm.bcast(size), comm.size)
    if comm.rank < remainder:
        count += 1
    return Ordering.contiguous(comm, count).scatter(whole)


def _partitioner(comm: Comm, data: MeshData | None, marked: Bools | None) -> Any:
    """Return a DOLFINx cell partitioner that balances the marked cells and the others separately.

    Returns None, for DOLFINx's default, on one rank or if all cells are of one kind.
    """
    if comm.size == 1:
        return None
    has_both_kinds = marked is not None and 0 < marked.mean() < 1
    if not comm.bcast(has_both_kinds):
        return None
    all_owners = None
    if data is not None and marked is not None:
        all_owners = balanced_ranks(data, marked, comm.size)
    owners = _scatter_evenly(comm, all_owners).astype(np.int32)[:, None]
    return lambda *_: dolfinx.graph.adjacencylist(owners)._cpp_object
