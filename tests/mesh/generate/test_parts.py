"""Meshes of parts, against the volumes and areas of their shapes."""

from math import pi

import numpy as np
import pytest
from mesh.measures import NM, area, enclosed, volume
from pytest import approx

import mellg
from cases import SOLID, example
from mellg.case.tables.mesh import Mesh
from mellg.case.tables.parts import Part
from mellg.errors import InputError
from mellg.mesh.build import build_mesh, is_recipe_of

_WORDS = ("region", "shape", "angle", "count", "cells", "grading", "refine", "cut")


def nm(value):
    """A table whose lengths are written in nanometres."""
    if isinstance(value, dict):
        return {key: item if key in _WORDS else nm(item) for key, item in value.items()}
    return [nm(item) for item in value] if isinstance(value, list) else value * NM


def part(region, shape, **keys):
    return {"region": region, "shape": shape, **keys}


def device(*parts, periodic=(), warns=False, **main):
    mesh, warnings = build_mesh(
        Mesh(**nm({**main, "part": list(parts)}), periodic=["xyz"[a] for a in periodic])
    )
    assert bool(warnings) == warns, warnings
    # No cells overlap, and each lies in one region.
    assert volume(mesh) == approx(enclosed(mesh, mesh.surface()), rel=1e-9)
    assert sorted(np.concatenate([g.members for g in mesh.regions])) == list(range(len(mesh.cells)))
    return (mesh, warnings) if warns else mesh


def volumes(mesh):
    return {region.label: volume(mesh, region.members) for region in mesh.regions}


def face_area(mesh, name):
    return area(mesh, mesh.face(name, ""))


def heights(mesh, region):
    return np.unique((mesh.points[mesh.cells[mesh.region(region, "")], 2] / NM).round(6))


@pytest.fixture(scope="module")
def island():
    return device(
        part("magnet", "ellipse", size=[120, 80, 10], at=[500, 500], angle="90 deg", cell_size=6),
        part("pad", "box", size=[200, 400, 25], at=[100, 300], repeat={"count": 2, "spacing": 600}),
        part("contact", "cylinder", radius=100, at=[500, 500, 0]),
        shape="box",
        size=[1000, 1000, 1000],
        cell_size=250,
    )


def test_an_island_is_joined_to_its_substrate(island):
    ellipse, pads = pi * 60 * 40, 2 * 200 * 400
    assert volumes(island) == approx(
        {"body": 1e9, "magnet": 10 * ellipse, "pad": 25 * pads}, rel=4e-3
    )
    walls = face_area(island, "magnet.side") + 2 * 1200 * 25
    assert area(island, island.surface()) == approx(6e6 + walls)
    corners = island.points[island.face("magnet.top", "")].reshape(-1, 3) / NM
    assert np.array([corners.min(axis=0), corners.max(axis=0)]).ravel() == approx(
        [460, 440, 1010, 540, 560, 1010]
    )
    assert not island.adjacent_cells(island.face("MAGNET.bottom", ""))[2].any()
    assert [face_area(island, name) for name in ("pad.top", "body.top")] == approx([pads, 1e6])
    assert (
        face_area(island, "contact")
        == face_area(island, "contact.top")
        == approx(pi * 1e4, rel=0.012)
    )


def test_cells_are_flat_in_thin_parts_and_grow_in_the_substrate(island):
    assert heights(island, "magnet") == approx([1000, 1005, 1010])
    centres, sizes = island.points[island.cells].mean(axis=1) / NM, island.cell_sizes() / NM
    assert np.percentile(sizes[island.region("magnet", "")], 90) < 6.5
    distance = np.linalg.norm(centres - [500, 500, 1000], axis=1)
    assert (
        sizes[distance < 30].max() < 40
        and np.median(sizes[(distance > 500) & (centres[:, 2] > 400)]) > 100
    )
    assert len(island.cells) < 20_000


def test_a_film_on_a_beam_takes_one_layer_of_cells():
    mesh = device(
        part("beam", "box", size=[200e3, 50e3, 2e3], cell_size=[10e3, 25e3, 1e3]),
        part("film", "box", size=[150e3, 50e3, 200], at=[0, 0, 2e3]),
        cell_size=[10e3, 25e3, 1e3],
    )
    assert volumes(mesh) == approx({"beam": 2e13, "film": 1.5e12})
    assert heights(mesh, "beam").tolist() == [0, 1e3, 2e3] and len(heights(mesh, "film")) == 2
    assert len(mesh.cells) < 1200


def test_every_shape_and_later_parts_replace_earlier_ones():
    mesh = device(
        part("ring", "ring", radius=20, inner_radius=12, height=4, at=[30, 30, 8], cell_size=4),
        part(
            "wedge", "polygon", points=[[0, 0], [30, 0], [10, 10], [0, 30]], height=3, at=[60, 10]
        ),
        part("bar", "box", size=[30, 10, 2], at=[95, 60, 3], angle="135 deg"),
        part("plug", "cylinder", radius=10, height=10, at=[30, 80, 0]),
        part("core", "box", size=[4, 4, 30], at=[28, 78, -10]),
        shape="box",
        size=[100, 100, 10],
        cell_size=25,
        layers=[{"region": "base", "thickness": 10, "cells": 3, "grading": 4}],
        refine=2,
    )
    ring, plug = pi * (400 - 144), pi * 1000
    exact = {"ring": 4 * ring, "wedge": 900, "bar": 600, "plug": plug - 160, "core": 480}
    assert volumes(mesh) == approx(exact | {"base": 1e5 - 2 * ring - 600 - plug}, rel=4e-3)
    assert mesh.points[mesh.face("bar.top", ""), 1].max() / NM == approx(60 + 30 * 0.5**0.5)


@pytest.mark.parametrize("main", ["box", pytest.param("hemisphere", marks=pytest.mark.slow)])
def test_a_sphere_half_sunk_in_a_body(main):
    shape = {"size": [40, 40, 20]} if main == "box" else {"radius": 20}
    at, body = ([20, 20, 20], 32e3) if main == "box" else ([0, 0, 0], 2 / 3 * pi * 8e3)
    mesh = device(
        part("ball", "sphere", radius=8, at=at), shape=main, cell_size=10, refine=2, **shape
    )
    ball = 4 / 3 * pi * 512
    assert volumes(mesh) == approx({"body": body - ball / 2, "ball": ball}, rel=0.01)


def test_chosen_layers_keep_their_cells():
    layers = [{"region": "wafer", "thickness": 70, "cells": 3, "grading": 4}]
    stripe = part("stripe", "box", size=[10, 20, 2], at=[5, 0], cell_size=2)
    mesh = device(stripe, shape="box", size=[20, 20, 70], cell_size=10, layers=layers)
    assert heights(mesh, "wafer") == approx([0, 40, 60, 70])


def test_loose_and_replaced_parts_are_named():
    _, warnings = device(
        part("gone", "box", size=[2, 2, 2]),
        part("over", "box", size=[3, 3, 3]),
        part("afloat", "box", size=[3, 3, 3], at=[0, 0, 10.5]),
        part("hinged", "box", size=[3, 3, 3], at=[10, 0, 10]),
        shape="box",
        size=[10, 10, 10],
        cell_size=5,
        warns=True,
    )
    assert [text[:18] for text in warnings] == [
        f"mesh.part.{n}" for n in ("0 is who", "2 is not", "3 is not")
    ]


@pytest.mark.slow
@pytest.mark.ranks
def test_a_cantilever_of_parts_rings_as_one_of_layers(folder):
    """Cubic elements on a box of these two layers give 67.11 kHz."""
    parts = [
        part("si", "box", size=[200e3, 50e3, 2e3]),
        part("film", "box", size=[200e3, 50e3, 200], at=[0, 0, 2e3]),
    ]
    case = mellg.Case(
        mesh=nm({"part": parts, "cell_size": 8e3}),
        material=[
            {"region": "si", "young": 160e9, "poisson": 0.22, "rho": 2330},
            {"region": "film", **SOLID},
        ],
        boundary=[{"on": "xmin", "displacement": [0, 0, 0]}],
        modes={"count": 1},
    )
    assert mellg.modes(case, folder).modes["frequency"][0] == approx(67.11e3, rel=5e-3)


@pytest.mark.slow
def test_the_island_turns_across_the_squeeze(tmp_path):
    """Nickel shortens along m, so pressing along y turns it out of its long axis."""
    case = example("island")
    pressed = mellg.relax(case, tmp_path / "pressed").table
    free = mellg.relax(case.changed({"boundary": []}), tmp_path / "free").table
    assert abs(free["mx"][-1]) > 0.99 and abs(pressed["my"][-1]) > 0.99


def test_a_slice_has_its_own_size_along_each_axis():
    stripe = part("stripe", "box", size=[200, 50, 10], at=[400, 0], cell_size=[5, 50, 5])
    mesh = device(
        stripe, shape="box", size=[1000, 50, 500], cell_size=[100, 50, 100], periodic=(1,)
    )
    widths = np.diff(np.unique((mesh.points[:, 0] / NM).round(3)))
    assert np.sum(np.isclose(widths, 5, rtol=1e-2)) >= 40 and widths.max() > 60
    assert np.unique((mesh.points[:, 1] / NM).round(6)).tolist() == [0, 50]


def wall(mesh, axis, side):
    """Its triangles, each as a set of places within the wall."""
    corners = mesh.points[mesh.face("xyz"[axis] + side, "")] / NM
    return {frozenset(map(tuple, t)) for t in np.delete(corners, axis, axis=2).round(5) + 0.0}


_DOT = part("dot", "ellipse", size=[50, 30, 5], at=[8, 95], angle=0.5, cell_size=5)
_PERIODIC = {
    "a dot on a corner": ([_DOT], [100, 100, 200], 50, (0, 1), pi * 375 * 5),
    "the same in three directions": (
        [_DOT | {"at": [8, 95, 0]}], [100, 100, 20], 50, (0, 1, 2), pi * 375 * 5,
    ),
    "a buried stripe that touches one wall": (
        [part("dot", "box", size=[30, 100, 60], at=[0, 0, 70]), _DOT | {"region": "b"}],
        [100, 100, 200], 50, (0, 1), 30 * 100 * 60,
    ),
    "a grating one cell wide": (
        [part("dot", "box", size=[300, 20, 20], at=[850, 0])], [1000, 20, 200], 20, (0, 1), 12e4,
    ),
    "a lattice of spheres": (
        [part("dot", "sphere", radius=30, at=[0, 0, 0])], [100, 100, 100], 30, (0, 1, 2), 36e3 * pi,
    ),
}  # fmt: skip


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=pytest.mark.slow) if "corner" in n or "sphere" in n else n
        for n in _PERIODIC
    ],
)
def test_opposite_faces_match(name):
    parts, size, cell_size, periodic, dot = _PERIODIC[name]
    mesh = device(*parts, shape="box", size=size, cell_size=cell_size, periodic=periodic, refine=2)
    assert volumes(mesh)["dot"] == approx(dot, rel=0.01)
    assert np.ptp(mesh.points, axis=0)[:2] / NM == approx(size[:2])
    for axis in periodic:
        assert wall(mesh, axis, "min") == wall(mesh, axis, "max")
    if "wide" in name:
        assert np.unique((mesh.points[:, 1] / NM).round(6)).tolist() == [0, 10, 20]
        assert face_area(mesh, "dot.side") == approx(2 * 20 * 20)


@pytest.mark.parametrize("cut", ["diagonal", "symmetric"])
def test_a_box_is_periodic_as_it_is(cut):
    mesh, _ = build_mesh(
        Mesh(**nm({"shape": "box", "size": [3, 1, 5], "cell_size": 1, "cut": cut}))
    )
    assert all(wall(mesh, axis, "min") == wall(mesh, axis, "max") for axis in range(3))


def test_the_regions_of_any_mesh_have_faces(build):
    layers = [{"region": "a", "thickness": 2}, {"region": "b", "thickness": 1}]
    mesh, _ = build(**nm({"shape": "box", "size": [4, 5, 3], "cell_size": 2, "layers": layers}))
    assert [face_area(mesh, name) for name in ("a.top", "b.side", "2.bottom")] == approx(
        [20, 18, 20]
    )
    assert mesh.points[mesh.face("a.top", ""), 2] / NM == approx(2)


def test_a_stored_table_describes_only_its_own_mesh():
    box = nm({"shape": "box", "size": [9, 9, 9], "cell_size": 3})
    dots = Part(**nm(_DOT | {"repeat": {"count": [2, 2], "spacing": [70, 70]}}))
    for change in ({"part": [dots]}, {"refine": 2}, {"cut": "symmetric"}):
        spec = Mesh(**box, **change)
        assert is_recipe_of(spec.resolved() | {"u_degree": 1}, spec)
        assert not is_recipe_of(box, spec)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"shape": "ring", "radius": 5}, r"part\.0\.inner_radius.*required"),
        ({"shape": "ring", "radius": 5, "inner_radius": 5}, "less than radius"),
        ({"shape": "sphere", "radius": 5, "height": 1}, "height.*does not apply"),
        ({"shape": "box", "size": [1, 1, 1], "height": 1}, "third value"),
        ({"shape": "box", "size": [0, 1, 1]}, "zero in x or y"),
        ({"shape": "box", "size": [1, 1, 1], "angle": 30}, "radians"),
        ({"shape": "polygon", "points": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "crosses"),
        ({"shape": "polygon", "points": [[0, 0], [1, 1], [2, 2]]}, "touches"),
        ({"shape": "box", "size": [1, 1], "region": "Body"}, "names a body"),
        ({"shape": "box", "size": [1, 1], "at": [0, 0, 12]}, r"part\.0.*lies on no body"),
        ({"shape": "box", "size": [9, 9, 9], "cell_size": 0.01}, r"part\.0\.cell_size.*20,000,000"),
        (
            {"shape": "box", "size": [1, 1, 1], "repeat": {"count": [2, 2], "spacing": 3}},
            "count has 2",
        ),
    ],
)
def test_bad_parts_are_refused_by_name(keys, words):
    with pytest.raises(InputError, match=f"(?s){words}"):
        device({"region": "a", **keys}, shape="box", size=[10, 10, 10], cell_size=10)
