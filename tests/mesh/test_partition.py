"""Every rank gets its share of the magnet."""

import numpy as np
import pytest
from simulation.tools import stack

import mellg
from cases import MAGNET, SOLID
from mellg.mesh.build import build_mesh
from mellg.mesh.distributed.partition import balanced_ranks


def film():
    return mellg.Case(
        mesh=stack([16, 12], 2, base=40, film=2),
        material=[SOLID | {"region": "base"}, SOLID | MAGNET | {"region": "film"}],
        initial={"m": [1, 0, 0]},
        time={"step": 1e-13, "end": 1e-13},
    )


@pytest.mark.parametrize("ranks", [2, 3, 4, 7])
def test_both_kinds_of_cell_are_shared_evenly_in_compact_pieces(ranks):
    data = build_mesh(film().mesh)[0]
    magnetic = np.isin(np.arange(len(data.cells)), data.region("film", ""))
    owner = balanced_ranks(data, magnetic, ranks)
    for kind in (magnetic, ~magnetic):
        assert np.ptp(np.bincount(owner[kind], minlength=ranks)) <= 2
    inner = np.flatnonzero(data.sides.twin >= 0)
    assert np.mean(owner[inner // 4] != owner[data.sides.twin[inner] // 4]) < 0.025 * ranks


@pytest.mark.ranks
def test_a_simulation_uses_that_partition():
    simulation = mellg.Simulation(film())
    cells = simulation.m.function_space.mesh.topology.index_map(3)
    assert cells.size_local == cells.size_global / simulation.comm.size
