"""Use a DOLFINx mesh that the user built, without changing or repartitioning it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np

from mellg.arrays import Ints
from mellg.errors import InputError
from mellg.mesh.data import Group, MeshData
from mellg.mesh.distributed.domain import Domain
from mellg.mesh.distributed.ordering import Ordering
from mellg.mesh.topology import row_keys
from mellg.runtime.parallel import Comm


@dataclass(frozen=True)
class DolfinxMesh:
    """A DOLFINx mesh to simulate on, in place of the [mesh] table of a case.

    Parameters
    ----------
    mesh
        A mesh of first-order tetrahedra with double-precision coordinates. It is not changed.
    unit
        The length of one unit of the mesh: a number in metres, or a text such as "nm".
    cell_tags
        Tags on the cells of `mesh`, which define its regions.
    facet_tags
        Tags on the facets of `mesh`, which define its faces.
    names
        A map from names to tags. The case refers to a region or a face by its name or its tag.
    u_degree
        The polynomial degree of the displacement: 1, 2 or "auto", as for `mesh.u_degree`.
    periodic
        The axes along which the mesh repeats, such as ["x", "y"], as for `mesh.periodic`.

    Raises
    ------
    InputError
        If `u_degree` has any other value.
    """

    mesh: dolfinx.mesh.Mesh
    unit: float | str
    cell_tags: dolfinx.mesh.MeshTags | None = None
    facet_tags: dolfinx.mesh.MeshTags | None = None
    names: Mapping[str, int] = field(default_factory=dict)
    u_degree: int | str = "auto"
    periodic: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        if isinstance(self.u_degree, bool) or self.u_degree not in (1, 2, "auto"):
            raise InputError("mesh.u_degree", f'it is {self.u_degree!r}, not 1, 2 or "auto"')


def adopt(given: DolfinxMesh, unit: float) -> Domain:
    """Return the domain of a user's mesh, gathering the whole mesh on rank 0. Collective.

    `unit` is the length unit of the mesh in metres.
    """
    mesh = given.mesh
    _check_mesh(mesh)
    _check_tags(mesh, given.cell_tags, "cell", 3)
    _check_tags(mesh, given.facet_tags, "facet", 2)

    node_ids = _number_nodes(mesh)
    cell_nodes = node_ids[mesh.geometry.dofmaps[0]]
    cell_ids = _number_cells(mesh, cell_nodes)

    regions: tuple[Group, ...] = ()
    if given.cell_tags is not None:
        regions = _gather_groups(given, given.cell_tags.values, cell_ids[given.cell_tags.indices])
    faces: tuple[Group, ...] = ()
    if given.facet_tags is not None:
        mesh.topology.create_connectivity(2, 3)
        corners = dolfinx.mesh.entities_to_geometry(mesh, 2, given.facet_tags.indices)
        faces = _gather_groups(given, given.facet_tags.values, np.sort(node_ids[corners], axis=1))

    points = _gather_owned(mesh.comm, mesh.geometry.index_map(), node_ids, mesh.geometry.x * unit)
    cells = _gather_owned(mesh.comm, mesh.topology.index_map(3), cell_ids, cell_nodes)
    data = None
    if mesh.comm.rank == 0:
        data = MeshData(points, cells, regions, faces)
    return Domain(mesh.comm, mesh, unit, data, cell_ids, cell_nodes)


def _check_mesh(mesh: dolfinx.mesh.Mesh) -> None:
    """Refuse a mesh unless it has first-order tetrahedra and double-precision coordinates."""
    nodes_per_cell = mesh.geometry.dofmaps[0].shape[1]
    if mesh.topology.cell_name() != "tetrahedron" or nodes_per_cell != 4:
        raise InputError("mesh", "the DOLFINx mesh must consist of first-order tetrahedra")
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("mesh", "the DOLFINx mesh must have double-precision coordinates")


def _check_tags(
    mesh: dolfinx.mesh.Mesh, tags: dolfinx.mesh.MeshTags | None, entity: str, dimension: int
) -> None:
    """Refuse tags that are not on the entities of this dimension of this very mesh.

    On a submesh, the tags of its parent would mark other entities, and nothing would show it.
    """
    if tags is None:
        return
    if tags.dim != dimension or tags.topology.index_map(3) is not mesh.topology.index_map(3):
        fix = f"Make them with meshtags(mesh, {dimension}, ...); a submesh needs its own."
        raise InputError("mesh", f"{entity}_tags are not tags on the {entity}s of this mesh", fix)


def _number_nodes(mesh: dolfinx.mesh.Mesh) -> Ints:
    """Return each local node's index in the whole mesh, in the order of the mesh's input."""
    input_indices = np.asarray(mesh.geometry.input_global_indices)
    owned = mesh.geometry.index_map().size_local
    node_ids = _number_rows(mesh.comm, input_indices[:, None], owned)
    if node_ids is None:
        raise InputError(
            "mesh",
            "the DOLFINx mesh has lost its input numbering",
            "Write it to a file and name that file in the case.",
        )
    return node_ids


def _number_cells(mesh: dolfinx.mesh.Mesh, cell_nodes: Ints) -> Ints:
    """Return each local cell's index in the whole mesh, in the order of the mesh's input.

    A submesh has no input order, so its cells are sorted by `cell_nodes`, their vertices' indices.
    """
    owned = mesh.topology.index_map(3).size_local
    cell_ids = None
    with suppress(RuntimeError):
        input_indices = np.asarray(mesh.topology.original_cell_index)
        cell_ids = _number_rows(mesh.comm, input_indices[:, None], owned)
    if cell_ids is None:
        cell_ids = _number_rows(mesh.comm, np.sort(cell_nodes), owned)
    if cell_ids is None:
        raise InputError("mesh", "the DOLFINx mesh holds a cell twice")
    return cell_ids


def _number_rows(comm: Comm, rows: Ints, owned: int) -> Ints | None:
    """Return each local row's position among the sorted owned rows of all ranks. Collective.

    A rank owns its first `owned` rows. Returns None if two owned rows are equal.
    """
    all_rows = np.concatenate(comm.allgather(rows[:owned]))
    bound = int(all_rows.max(initial=0)) + 1
    sorted_keys = np.unique(row_keys(all_rows, bound))
    if len(sorted_keys) < len(all_rows):
        return None
    return np.searchsorted(sorted_keys, row_keys(rows, bound))


def _gather_owned(
    comm: Comm, index_map: dolfinx.common.IndexMap, ids: Ints, values: np.ndarray
) -> np.ndarray:
    """Gather on rank 0 the owned rows of `values`, each at the position that `ids` gives it."""
    owned = index_map.size_local
    return Ordering(comm, ids[:owned], index_map.size_global).gather(values[:owned])


def _gather_groups(given: DolfinxMesh, tags: Ints, members: Ints) -> tuple[Group, ...]:
    """Return a group for each tag on rank 0, and none elsewhere. Collective.

    Each rank passes its tagged cells or triangles as `members`, and the tag of each.
    """
    tags_by_rank = given.mesh.comm.gather(tags)
    members_by_rank = given.mesh.comm.gather(members)
    if tags_by_rank is None:
        return ()
    all_tags = np.concatenate(tags_by_rank)
    all_members = np.concatenate(members_by_rank)
    name_of_tag = {tag: name for name, tag in given.names.items()}
    return tuple(
        Group(name_of_tag.get(tag), tag, np.unique(all_members[all_tags == tag], axis=0))
        for tag in np.unique(all_tags).tolist()
    )
