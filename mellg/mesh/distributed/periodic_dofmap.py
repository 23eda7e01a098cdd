"""Periodic DOLFINx spaces, in which a node and its periodic images are one unknown.

Of each set of images, the node with the lowest index in the whole mesh is the master. The rank that
owns the master owns the set's row.
"""

from dataclasses import dataclass
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
from dolfinx import fem

from mellg.arrays import Ints
from mellg.mesh.distributed.domain import Domain


@dataclass(frozen=True)
class PeriodicDofMap:
    """The map from a rank's nodes of a non-periodic space to its rows of the periodic space."""

    index_map: dolfinx.common.IndexMap  # the distribution of the rows
    row_of_node: Ints
    node_of_row: Ints  # the master for an owned row, and any local image for a ghost row
    master_ids: Ints  # for each row, the index of its master in the whole mesh
    images: Ints | None  # on rank 0: rows of (image, master), as indices in the whole mesh

    def make_periodic(self, space: fem.FunctionSpace) -> fem.FunctionSpace:
        """Return a space with the same element, in which periodic images share their unknowns.

        DOLFINx has no periodic spaces, and only its C++ layer accepts a custom dofmap.
        """
        original = space.dofmap
        cell_rows = dolfinx.graph.adjacencylist(self.row_of_node[original.list])._cpp_object
        dofmap = dolfinx.cpp.fem.DofMap(
            original.dof_layout, self.index_map, original.index_map_bs, cell_rows, original.bs
        )
        cpp_space = dolfinx.cpp.fem.FunctionSpace_float64(
            space.mesh._cpp_object, space.element._cpp_object, dofmap
        )
        return fem.FunctionSpace(space.mesh, space.ufl_element(), cpp_space)


class _LocalNodes(NamedTuple):
    """The nodes that one rank has of the non-periodic space."""

    ids: Ints  # their indices in the whole mesh, with the owned nodes first
    owned: int


class _RowAssignment(NamedTuple):
    """The periodic rows of one rank's nodes, with an entry for each node."""

    global_rows: Ints
    owners: Ints  # the rank that owns the row
    master_ids: Ints


def periodic_dofmap(domain: Domain, degree: int, ids: Ints, owned: int) -> PeriodicDofMap:
    """Merge the periodic images among the Lagrange nodes of this degree. Collective.

    `ids` holds the indices of this rank's nodes in the whole mesh. It owns the first `owned`.
    """
    comm = domain.comm
    nodes_by_rank = comm.gather(_LocalNodes(ids, owned))
    assignments = None
    images = None
    if nodes_by_rank is not None:
        assignments, images = _assign_rows(domain.periodic_labels(degree), nodes_by_rank)
    global_rows, owners, master_ids = comm.scatter(assignments)

    owned_masters = np.flatnonzero(master_ids[:owned] == ids[:owned])
    nodes_of_remote_rows = np.flatnonzero(owners != comm.rank)
    ghost_rows, first_occurrence = np.unique(global_rows[nodes_of_remote_rows], return_index=True)
    ghost_nodes = nodes_of_remote_rows[first_occurrence]
    ghost_owners = owners[ghost_nodes].astype(np.int32)
    index_map = dolfinx.common.IndexMap(comm, len(owned_masters), ghost_rows, ghost_owners, 0)

    node_of_row = np.concatenate([owned_masters, ghost_nodes])
    row_of_node = index_map.global_to_local(global_rows)
    return PeriodicDofMap(index_map, row_of_node, node_of_row, master_ids[node_of_row], images)


def _assign_rows(
    labels: Ints, nodes_by_rank: list[_LocalNodes]
) -> tuple[list[_RowAssignment], Ints]:
    """Choose the masters and number their rows, rank by rank. This runs on rank 0.

    `labels` has an entry for each node of the whole mesh, equal for periodic images. Returns the
    assignment for each rank, and rows of (image, master) for the nodes that are not masters.
    """
    # A space on a submesh has only some nodes of the whole mesh, and masters must be among them.
    ids = np.concatenate([nodes.ids[: nodes.owned] for nodes in nodes_by_rank])
    owners = np.repeat(np.arange(len(nodes_by_rank)), [nodes.owned for nodes in nodes_by_rank])

    master_of_label = np.full(labels.max() + 1, len(labels))
    np.minimum.at(master_of_label, labels[ids], ids)
    master_of_node = master_of_label[labels]
    is_master = master_of_node[ids] == ids

    row_of_master = np.zeros(len(labels), np.int64)
    row_of_master[ids[is_master]] = np.arange(is_master.sum())
    owner_of_row = owners[is_master]

    assignments = []
    for nodes in nodes_by_rank:
        masters = master_of_node[nodes.ids]
        rows = row_of_master[masters]
        assignments.append(_RowAssignment(rows, owner_of_row[rows], masters))
    image_ids = ids[~is_master]
    return assignments, np.column_stack([image_ids, master_of_node[image_ids]])
