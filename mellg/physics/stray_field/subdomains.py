"""The distribution of the magnet: rank 0 sees it whole, and sends each rank its subdomain."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import repeat
from math import sqrt

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.case import MU0
from mellg.mesh.data import MeshData
from mellg.mesh.distributed.spaces import Space
from mellg.model.model import Model
from mellg.model.regions import material_of_cells
from mellg.physics.stray_field.bloch.layers import is_layered
from mellg.physics.stray_field.ewald import EwaldSplit, plan_split
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh
from mellg.physics.stray_field.geometry.periodic import periodic_cell
from mellg.physics.stray_field.geometry.submeshes import SubmeshExtractor
from mellg.physics.stray_field.mass_correction import stencil_rings
from mellg.runtime.parallel import scatter_lazily


@dataclass(frozen=True)
class Subdomain:
    """What one rank needs of the magnet: its own vertices with a halo, or a whole periodic cell."""

    magnet: MagnetMesh  # in the frame and the units of `split`, if there is one
    rows: Ints  # the row of each vertex in a field, numbered over all ranks
    split: EwaldSplit | None  # None for a stack of layers, which needs no Ewald sum
    periodic_cell: MagnetMesh | None = None  # in the model's frame and units, for Bloch waves


def distribute_magnet(model: Model, nodes: Space) -> Subdomain:
    """Return this rank's subdomain, for fields on the space `nodes`. Collective."""
    first_row, end_row = nodes.index_map.local_range
    row_of_node = nodes.order.gather(np.arange(first_row, end_row))
    row_ends = np.array(nodes.comm.allgather(end_row))
    periods = model.domain.periods  # every rank must ask, since the first use is collective

    def subdomains(whole_mesh: MeshData) -> Iterator[Subdomain]:
        """Yield each rank's subdomain. All ranks see its errors, through `scatter_lazily`."""
        magnet = _magnet_of(model, whole_mesh)
        rows = row_of_node[magnet.nodes]
        tolerance = model.case.solver.demag_tolerance
        if model.domain.periodic:
            yield from repeat(_periodic_subdomain(magnet, rows, periods, tolerance), len(row_ends))
        else:
            split, magnet = plan_split(magnet, tolerance)
            yield from _finite_subdomains(magnet, rows, row_ends, split)

    for_each_rank: Iterable[Subdomain] = ()
    if model.domain.data is not None:  # on rank 0
        for_each_rank = subdomains(model.domain.data)
    return scatter_lazily(nodes.comm, for_each_rank)


def _magnet_of(model: Model, whole_mesh: MeshData) -> MagnetMesh:
    """Return the magnetic part of the whole mesh, with lengths and Ms in the model's units."""
    unit = sqrt(model.scales.stress / MU0)  # in which a film's energy density is (Ms m·n)²/2
    Ms_of_material = np.array([material.Ms or 0.0 for material in model.case.material]) / unit
    Ms = Ms_of_material[material_of_cells(whole_mesh, model.case.material)]
    return MagnetMesh.from_cells(whole_mesh.points / model.scales.length, whole_mesh.cells, Ms)


def _periodic_subdomain(
    magnet: MagnetMesh, rows: Ints, periods: Floats, tolerance: float
) -> Subdomain:
    """Return the whole periodic cell, which every rank gets. `rows` has each vertex's row."""
    cell = periodic_cell(magnet, rows, periods)
    if is_layered(cell):
        return Subdomain(cell, rows, None, cell)
    split, scaled_cell = plan_split(cell, tolerance)
    return Subdomain(scaled_cell, rows, split, cell)


def _finite_subdomains(
    magnet: MagnetMesh, rows: Ints, row_ends: Ints, split: EwaldSplit
) -> Iterator[Subdomain]:
    """Yield each rank's vertices with their halo, from a magnet that `plan_split` has scaled.

    `rows` has each vertex's row, and `row_ends` tells where each rank's rows end.
    """
    extractor = SubmeshExtractor(magnet)
    # One ring beyond the mass correction's stencil gives its outermost vertices their whole mass.
    extra_rings = stencil_rings() + 1
    by_row = np.argsort(rows)
    for owned in np.split(by_row, rows[by_row].searchsorted(row_ends[:-1])):
        submesh = extractor.with_halo(np.sort(owned), extra_rings)
        yield Subdomain(submesh.magnet, rows[submesh.parent_vertices], split)
