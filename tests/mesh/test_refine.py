from math import pi
from pathlib import Path

import numpy as np
import pytest
from mesh.measures import NM, area, cell_set, enclosed, volume
from pytest import approx

from mellg.errors import InputError

BAR = {"file": Path(__file__).parents[1] / "data" / "bar.msh", "unit": "1 nm"}


@pytest.mark.parametrize("cut", ["diagonal", "symmetric"])
@pytest.mark.parametrize("pieces", [2, 3])
def test_a_refined_box_is_the_box_with_smaller_bricks(build, cut, pieces):
    box = {"shape": "box", "size": np.array([14, 2, 6]) * NM, "cut": cut}
    cell = np.array([7, 1, 3]) * NM
    refined, _ = build(**box, cell_size=cell, refine=pieces)
    direct, _ = build(**box, cell_size=cell / pieces)
    assert len(refined.points) == len(direct.points)
    assert cell_set(refined.points[refined.cells]) == cell_set(direct.points[direct.cells])


@pytest.mark.parametrize("pieces", [2, 3, 4])
def test_a_file_keeps_its_nodes_regions_and_faces(build, pieces):
    coarse, fine = (build(**BAR, refine=count)[0] for count in (1, pieces))
    assert np.array_equal(fine.points[: len(coarse.points)], coarse.points)
    assert fine.volumes() / NM**3 == approx(
        np.repeat(coarse.volumes() / NM**3, pieces**3) / pieces**3
    )
    assert len(fine.surface()) == pieces**2 * len(coarse.surface())
    assert coarse.regions and coarse.faces
    for old, new in zip(coarse.regions, fine.regions, strict=True):
        assert (new.label, volume(fine, new.members)) == (
            old.label,
            approx(volume(coarse, old.members)),
        )
    for old, new in zip(coarse.faces, fine.faces, strict=True):
        assert (new.label, area(fine, new.members)) == (
            old.label,
            approx(area(coarse, old.members)),
        )
        assert fine.adjacent_cells(new.members)[2].all()


@pytest.mark.parametrize(
    ("shape", "exact"),
    [
        ({"shape": "cylinder", "height": 0.01 * NM}, 0.01 * pi),
        ({"shape": "sphere"}, 4 / 3 * pi),
        ({"shape": "hemisphere"}, 2 / 3 * pi),
    ],
)
def test_round_shapes_become_rounder(build, shape, exact):
    coarse, fine = (build(**shape, radius=NM, cell_size=0.5 * NM, refine=n)[0] for n in (1, 3))
    assert (exact - volume(coarse)) / (exact - volume(fine)) == approx(9, rel=0.15)
    assert (fine.volumes() > 0.5 * np.repeat(coarse.volumes(), 27) / 27).all()
    # A cell that had folded would overlap its neighbours.
    assert volume(fine) == approx(enclosed(fine, fine.surface()), rel=1e-12)
    if shape["shape"] == "hemisphere":
        assert len(fine.face("xmin", "")) == 9 * len(coarse.face("xmin", ""))


def test_too_many_pieces_are_refused(build):
    with pytest.raises(InputError, match=r"mesh\.refine.*20,000,000"):
        build(shape="box", size=[10 * NM] * 3, cell_size=NM, refine=20)
