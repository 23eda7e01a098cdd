import tracemalloc
from math import pi

import numpy as np
import pytest
from mesh.measures import NM, area, cell_set, volume
from pytest import approx

from mellg.errors import InputError

LAYERS = [{"region": "base", "thickness": 2.5 * NM}, {"region": "film", "thickness": 0.5 * NM}]


def test_box_is_conforming_with_one_diagonal(build):
    mesh, warnings = build(
        shape="box", size=[2.1 * NM, 2.5 * NM, NM], cell_size=[0.7 * NM, NM, 2 * NM]
    )
    assert (len(mesh.points), len(mesh.cells), warnings) == (4 * 4 * 2, 6 * 3 * 3, [])
    assert area(mesh, mesh.surface()) == approx(2 * (2.1 * 2.5 + 2.1 + 2.5))
    assert mesh.volumes() / NM**3 == approx(2.1 * 2.5 / 54)
    assert mesh.cell_sizes() / NM == approx(1)
    diagonals = (mesh.points[mesh.cells[:, 3]] - mesh.points[mesh.cells[:, 0]]) / NM
    assert np.allclose(diagonals, [0.7, 2.5 / 3, 1])


def test_each_layer_is_divided_on_its_own(build):
    mesh, _ = build(shape="box", size=[NM, 2 * NM, 3 * NM], cell_size=NM, layers=LAYERS)
    assert np.unique(mesh.points[:, 2]) / NM == approx([0, 2.5 / 3, 5 / 3, 2.5, 3])
    assert [volume(mesh, mesh.region(name, "")) for name in ("base", "film")] == approx([5, 1])


@pytest.mark.parametrize(
    ("bricks", "layers", "nodes"),
    [
        ((4, 2, 6), [], 5 * 3 * 7),
        ((3, 1, 5), [], 5 * 3 * 7),
        ((1, 2, 1), [(1, 2, 3), (3, 1, 1), (1, 2, 1 / 3)], 3 * 3 * 7),
        ((1, 2, 1), [(2.5, 1, 1), (2.5, 1, 1)], 3 * 3 * 3),
    ],
)
def test_the_symmetric_cut_is_its_own_mirror_image(build, bricks, layers, nodes):
    size = np.array([7, 3, 5]) * NM
    layers = [{"region": "a", "thickness": t * NM, "cells": n, "grading": g} for t, n, g in layers]
    mesh, _ = build(shape="box", size=size, cell_size=size / bricks, layers=layers, cut="symmetric")
    assert len(mesh.points) == nodes
    assert volume(mesh) == approx(105)
    assert area(mesh, mesh.surface()) == approx(2 * (21 + 35 + 15))
    for mirror in np.eye(3, dtype=bool):
        image = np.where(mirror, size - mesh.points, mesh.points)
        assert cell_set(image[mesh.cells]) == cell_set(mesh.points[mesh.cells])


def test_the_symmetric_cut_keeps_the_cells_of_unlike_layers(build):
    plain, mirrored = (
        build(shape="box", size=[NM, NM, 3 * NM], cell_size=3 * NM, layers=LAYERS, cut=cut)[0]
        for cut in ("diagonal", "symmetric")
    )
    assert np.array_equal(np.unique(plain.points[:, 2]), np.unique(mirrored.points[:, 2]))
    assert volume(mirrored, mirrored.region("film", "")) == approx(0.5)


@pytest.mark.parametrize("grading", [20, 1 / 20, 1.001])
@pytest.mark.parametrize("cells", [7, None])
def test_a_graded_layer(build, grading, cells):
    layers = [LAYERS[0], {"region": "g", "thickness": 200 * NM, "cells": cells, "grading": grading}]
    mesh, _ = build(shape="box", size=[NM, NM, 202.5 * NM], cell_size=NM, layers=layers)
    slabs = np.diff(np.unique(mesh.points[mesh.cells[mesh.region("g", "")], 2])) / NM
    assert slabs.sum() == approx(200)
    assert slabs[:-1] / slabs[1:] == approx(grading ** (1 / (len(slabs) - 1)))
    assert len(slabs) == cells if cells else 0.95 < slabs.min() <= 1


def test_numbered_layers_keep_their_numbers(build):
    layers = [LAYERS[0], {"region": 1, "thickness": 0.5 * NM}]
    mesh, _ = build(shape="box", size=[NM, NM, 3 * NM], cell_size=NM, layers=layers)
    assert volume(mesh, mesh.region(1, "")) == approx(0.5)


def test_layered_cylinder(build):
    mesh, _ = build(shape="cylinder", radius=5 * NM, height=3 * NM, cell_size=NM, layers=LAYERS)
    assert np.ptp(mesh.points, axis=0) / NM == approx([10, 10, 3])
    assert volume(mesh, mesh.region("film", "")) == approx(pi * 25 * 0.5, rel=0.01)
    assert area(mesh, mesh.face("side", "")) == approx(2 * pi * 5 * 3, rel=0.01)
    assert len(mesh.surface()) == sum(len(mesh.face(n, "")) for n in ("side", "zmin", "zmax"))


def test_cylinder_one_cell_thick(build):
    mesh, _ = build(shape="cylinder", radius=50 * NM, height=NM, cell_size=10 * NM)
    assert np.unique(mesh.points[:, 2]).tolist() == [0, NM]
    assert area(mesh, mesh.surface()) == approx(2 * pi * 50 * 51, rel=0.01)


def test_sphere_is_round_repeatable_and_has_no_planes(build):
    mesh, again = (build(shape="sphere", radius=5 * NM, cell_size=NM)[0] for _ in range(2))
    assert np.array_equal(mesh.points, again.points) and np.array_equal(mesh.cells, again.cells)
    assert volume(mesh) == approx(4 / 3 * pi * 125, rel=0.02)
    assert np.linalg.norm(mesh.points[mesh.face("surface", "")], axis=2) / NM == approx(5)
    assert 1 < np.median(mesh.cell_sizes()) / NM < 1.5
    with pytest.raises(InputError, match=r"(?s)no flat face.*are: surface\."):
        mesh.face("xmin", "boundary.0.on")


def test_hemisphere_stands_on_x_zero(build):
    mesh, _ = build(shape="hemisphere", radius=5 * NM, cell_size=NM)
    assert mesh.points[:, 0].min() == 0
    assert area(mesh, mesh.face("xmin", "")) == approx(pi * 25, rel=0.01)
    assert area(mesh, mesh.face("surface", "")) == approx(2 * pi * 25, rel=0.01)


@pytest.mark.parametrize("cell_size", [NM, 0.1 * NM])
@pytest.mark.parametrize(
    "shape",
    [
        {"shape": "box", "size": [1e-6] * 3},
        {"shape": "cylinder", "radius": 1e-6, "height": 1e-6},
        {"shape": "sphere", "radius": 1e-6},
        {"shape": "hemisphere", "radius": 1e-6},
    ],
)
def test_too_many_cells_are_refused_before_allocating(build, shape, cell_size):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"cell_size.*20,000,000"):
            build(**shape, cell_size=cell_size)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_the_limit_on_cells_can_be_set(build, monkeypatch):
    cube = {"shape": "box", "size": [4 * NM] * 3, "cell_size": NM}
    monkeypatch.setenv("MELLG_MAX_CELLS", "3e2")
    with pytest.raises(InputError, match=r"limit is 300\b[\s\S]*MELLG_MAX_CELLS"):
        build(**cube)
    for text in ("many", "0", "nan", "inf"):
        monkeypatch.setenv("MELLG_MAX_CELLS", text)
        with pytest.raises(InputError, match=f"MELLG_MAX_CELLS.*{text}"):
            build(**cube)
    monkeypatch.setenv("MELLG_MAX_CELLS", " 384 ")
    assert len(build(**cube)[0].cells) == 384
