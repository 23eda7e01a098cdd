"""The mesh shared out over the ranks."""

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

from mellg.arrays import Flags, Floats, Ints
from mellg.mesh.data import MeshData
from mellg.mesh.ordering import Ordering
from mellg.mesh.partition import balanced_ranks
from mellg.mesh.periodic import Seam, classes, find_seams
from mellg.mesh.topology import distinct, in_batches, row_keys
from mellg.runtime.parallel import Comm, on_root, together


@dataclass(frozen=True)
class Domain:
    """A DOLFINx mesh, tied to the whole mesh that rank 0 keeps for set-up and output."""

    comm: Comm
    mesh: dolfinx.mesh.Mesh
    unit: float  # metres in one unit of `mesh`
    data: MeshData | None  # on rank 0
    cell_ids: Ints  # of every local cell, in `data`
    cell_nodes: Ints  # the nodes of every local cell, in `data`
    periodic: tuple[int, ...] = ()  # the axes along which it repeats
    seams: tuple[Seam, ...] = ()  # on rank 0

    def ask[T](self, question: Callable[[MeshData], T]) -> T:
        """Put a question to the whole mesh; every rank gets the answer."""
        return on_root(self.comm, lambda: question(self.data))  # type: ignore[arg-type]

    def share(self, ordering: Ordering, question: Callable[[MeshData], Any]) -> Any:
        """Each rank's rows of an array computed from the whole mesh."""
        with together(self.comm):
            whole = None if self.data is None else question(self.data)
        return ordering.scatter(whole)

    def members(self, ordering: Ordering, question: Callable[[MeshData], Ints]) -> Flags:
        """Which of each rank's rows are among those that the whole mesh names."""

        def flags(data: MeshData) -> Flags:
            whole = np.zeros(ordering.size, bool)
            whole[question(data)] = True
            return whole

        return self.share(ordering, flags)

    def made_periodic(self, axes: Sequence[int]) -> Domain:
        with together(self.comm):
            seams = () if self.data is None else find_seams(self.data, axes)
        return replace(self, periodic=tuple(axes), seams=seams)

    @cached_property
    def periods(self) -> Floats:
        """The cell's size along each axis in units of the mesh; zero where it does not repeat."""
        size = self.ask(lambda data: np.ptp(data.points, axis=0)) / self.unit
        return np.where(np.isin(range(3), self.periodic), size, 0.0)

    @cached_property
    def _edges(self) -> NDArray[Any]:
        """On rank 0, sorted keys."""
        assert self.data
        count, pairs = len(self.data.points), list(combinations(range(4), 2))
        keys = in_batches(
            lambda cells: distinct(row_keys(cells[:, pairs].reshape(-1, 2), count)),
            self.data.cells,
        )
        return distinct(keys)

    def _edges_at(self, ends: Ints) -> Ints:
        assert self.data
        return np.searchsorted(self._edges, row_keys(ends.reshape(-1, 2), len(self.data.points)))

    def edge_numbers(self, ends: Ints) -> tuple[Ints, int]:
        """The place of each pair of nodes among the mesh's sorted edges, and how many there are."""
        order = Ordering.in_turn(self.comm, len(ends))
        asked = order.gather(ends)
        return self.share(order, lambda _: self._edges_at(asked)), self.ask(
            lambda _: len(self._edges)
        )

    def same_nodes(self, degree: int) -> Ints:
        """On rank 0: a label for every node of this degree, equal for periodic images."""
        assert self.data
        count = len(self.data.points)
        faces = [np.concatenate([getattr(s, end) for s in self.seams]) for end in ("low", "high")]
        nodes = [triangles.ravel() for triangles in faces]
        if degree == 2:
            edges = (self._edges_at(triangles[:, [[0, 1], [1, 2], [2, 0]]]) for triangles in faces)
            nodes = [np.concatenate([a, count + b]) for a, b in zip(nodes, edges, strict=True)]
            count += len(self._edges)
        return classes(nodes[0], nodes[1], count)


def _dealt_evenly(comm: Comm, whole: NDArray[Any] | None) -> NDArray[Any]:
    size = comm.bcast(None if whole is None else len(whole))
    return Ordering.in_turn(comm, (size + comm.size - 1 - comm.rank) // comm.size).scatter(whole)


def _partitioner(comm: Comm, data: MeshData | None, marked: Flags | None) -> Any:
    """None leaves it to DOLFINx."""
    if comm.size == 1 or not comm.bcast(marked is not None and 0 < marked.mean() < 1):
        return None
    whole = None if data is None or marked is None else balanced_ranks(data, marked, comm.size)
    owners = _dealt_evenly(comm, whole).astype(np.int32)[:, None]
    return lambda *_: dolfinx.graph.adjacencylist(owners)._cpp_object


def distribute(
    comm: Comm, data: MeshData | None, unit: float, marked: Flags | None = None
) -> Domain:
    """Partition the mesh that rank 0 holds, with its lengths in `unit`.

    Each rank gets an equal share of the `marked` cells, and of the others. DOLFINx needs ten times
    the memory of the cells that it is given, so every rank gives it some.
    """
    cells = _dealt_evenly(comm, None if data is None else data.cells).astype(np.int64, copy=False)
    points = _dealt_evenly(comm, None if data is None else data.points) / unit
    element = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
    mesh = dolfinx.mesh.create_mesh(comm, cells, element, points, _partitioner(comm, data, marked))
    cell_nodes = np.asarray(mesh.geometry.input_global_indices, np.int32)[mesh.geometry.dofmaps[0]]
    return Domain(comm, mesh, unit, data, np.array(mesh.topology.original_cell_index), cell_nodes)
