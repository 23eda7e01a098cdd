"""What each rank gets of the magnet, which only rank 0 sees whole."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mellg.arrays import Ints
from mellg.mesh.data import MeshData
from mellg.mesh.spaces import Space
from mellg.model.model import Model, material_of_cells
from mellg.runtime.parallel import deal
from mellg.solvers.operators.stray.charges import Sites
from mellg.solvers.operators.stray.excerpts import Excerpts
from mellg.solvers.operators.stray.images import repeated
from mellg.solvers.operators.stray.interaction import Split
from mellg.solvers.operators.stray.sharpening import rings
from mellg.solvers.operators.stray.waves import is_layered


@dataclass(frozen=True)
class Share:
    """The sites around a rank's own, or all of a periodic cell."""

    sites: Sites  # as the split wants them
    rows: Ints  # of a field, counted over all ranks, that hold m at these sites
    split: Split | None  # none for a stack of layers
    cell: Sites | None = None  # a periodic one, as it lies


def _shares(model: Model, data: MeshData, rows: Ints, ends: Ints) -> Iterator[Share]:
    """`rows` has the row of each node, and `ends` where the rows of each rank end."""
    charges = np.array([part.medium.charge for part in model.parts])
    strength = charges[material_of_cells(data, model.case.material)]
    sites = Sites.of(data.points / model.scales.length, data.cells, strength)
    rows, tolerance = rows[sites.nodes], model.case.solver.demag_tolerance
    if model.domain.periodic:
        cell = repeated(sites, rows, model.domain.periods)
        split, sites = (None, cell) if is_layered(cell) else Split.of(cell, tolerance)
        yield from [Share(sites, rows, split, cell)] * len(ends)
        return
    split, sites = Split.of(sites, tolerance)
    excerpts, order = Excerpts(sites), np.argsort(rows)
    for own in np.split(order, rows[order].searchsorted(ends[:-1])):
        # One more ring gives the outermost sites their weights.
        excerpt, place = excerpts.around(np.sort(own), rings() + 1)
        yield Share(excerpt, rows[place], split)


def share_of(model: Model, nodes: Space) -> Share:
    first, end = nodes.index_map.local_range
    rows, ends = nodes.order.gather(np.arange(first, end)), np.array(nodes.comm.allgather(end))
    data, _ = model.domain.data, model.domain.periods  # which is collective when first asked for
    return deal(nodes.comm, () if data is None else _shares(model, data, rows, ends))
