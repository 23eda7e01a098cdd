"""Take over a DOLFINx mesh that the user built, leaving it as it is."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np

from mellg.arrays import Ints
from mellg.errors import InputError
from mellg.mesh.data import Group, MeshData
from mellg.mesh.domain import Domain
from mellg.mesh.ordering import Ordering
from mellg.mesh.topology import row_keys
from mellg.runtime.parallel import Comm


@dataclass(frozen=True)
class DolfinxMesh:
    """A mesh of first-order tetrahedra, with `unit` metres in one of its units.

    The case refers to regions and faces by their tags, or by the `names` given to the tags.
    `u_degree` and `periodic` are as in [mesh].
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


def _groups(given: DolfinxMesh, tags: dolfinx.mesh.MeshTags, members: Ints) -> tuple[Group, ...]:
    parts = given.mesh.comm.gather((tags.values, members))
    if parts is None:
        return ()
    values, members = (np.concatenate(column) for column in zip(*parts, strict=True))
    names = {tag: name for name, tag in given.names.items()}
    return tuple(
        Group(names.get(tag), tag, np.unique(members[values == tag], axis=0))
        for tag in np.unique(values).tolist()
    )


def adopt(given: DolfinxMesh, unit: float) -> Domain:
    mesh, comm = given.mesh, given.mesh.comm
    geometry, cell_map = mesh.geometry, mesh.topology.index_map(mesh.topology.dim)
    if mesh.topology.cell_name() != "tetrahedron" or geometry.dofmaps[0].shape[1] != 4:
        raise InputError("mesh", "the DOLFINx mesh must consist of first-order tetrahedra")
    if geometry.x.dtype != np.float64:
        raise InputError("mesh", "the DOLFINx mesh must have double-precision coordinates")
    owned, count = cell_map.size_local, geometry.index_map().size_local
    _check_tags(given)
    node_ids = _ranks(comm, np.asarray(geometry.input_global_indices)[:, None], count)
    if node_ids is None:
        raise InputError(
            "mesh",
            "the DOLFINx mesh has lost its input numbering",
            "Write it to a file and name that file in the case.",
        )
    cell_nodes = node_ids[geometry.dofmaps[0]]
    cell_ids = _cell_ids(mesh, cell_nodes, owned)

    regions: tuple[Group, ...] = ()
    faces: tuple[Group, ...] = ()
    if (tags := given.cell_tags) is not None:
        regions = _groups(given, tags, cell_ids[tags.indices])
    if (tags := given.facet_tags) is not None:
        mesh.topology.create_connectivity(2, 3)
        corners = node_ids[dolfinx.mesh.entities_to_geometry(mesh, 2, tags.indices)]
        faces = _groups(given, tags, np.sort(corners, axis=1))

    nodes = Ordering(comm, node_ids[:count], geometry.index_map().size_global)
    points = nodes.gather(geometry.x[:count] * unit)
    cells = Ordering(comm, cell_ids[:owned], cell_map.size_global).gather(cell_nodes[:owned])
    data = MeshData(points, cells, regions, faces) if comm.rank == 0 else None
    return Domain(comm, mesh, unit, data, cell_ids, cell_nodes)


def _check_tags(given: DolfinxMesh) -> None:
    """A parent's tags on a submesh would mark other entities, and nothing would show it."""
    topology = given.mesh.topology
    for name, tags, dimension in (("cell", given.cell_tags, 3), ("facet", given.facet_tags, 2)):
        if tags is not None and (
            tags.dim != dimension or tags.topology.index_map(3) is not topology.index_map(3)
        ):
            fix = f"Make them with meshtags(mesh, {dimension}, ...); a submesh needs its own."
            raise InputError("mesh", f"{name}_tags are not tags on the {name}s of this mesh", fix)


def _cell_ids(mesh: dolfinx.mesh.Mesh, cell_nodes: Ints, owned: int) -> Ints:
    """The input order. A submesh has none, so its cells go in the order of their nodes."""
    ids = None
    with suppress(RuntimeError):
        ids = _ranks(mesh.comm, np.asarray(mesh.topology.original_cell_index)[:, None], owned)
    if ids is None and (ids := _ranks(mesh.comm, np.sort(cell_nodes), owned)) is None:
        raise InputError("mesh", "the DOLFINx mesh holds a cell twice")
    return ids


def _ranks(comm: Comm, keys: Ints, owned: int) -> Ints | None:
    """The place of each row among the owned rows of all ranks, sorted. None if two are equal."""
    every = np.concatenate(comm.allgather(keys[:owned]))
    bound = int(every.max(initial=0)) + 1
    known = np.unique(row_keys(every, bound))
    return np.searchsorted(known, row_keys(keys, bound)) if len(known) == len(every) else None
