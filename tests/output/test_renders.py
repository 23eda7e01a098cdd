import os

from mpi4py import MPI  # noqa: F401  (before DOLFINx)

import numpy as np
import pytest
from dolfinx import has_adios2
from PIL import Image

import mellg
from cases import GAMMA, MAGNET, SOLID, box
from launch import cli
from mellg.cli import main
from mellg.output.pictures.fields.frame_scenes import frame_scenes
from mellg.output.pictures.fields.mode_scenes import mode_scenes
from mellg.output.pictures.fields.sequence import DrawnBody
from mellg.output.pictures.fields.surfaces import sites_on, surface_of
from mellg.output.pictures.fields.tiling import tile_periodic_cell

pytestmark = pytest.mark.filterwarnings("error::pyvista.PyVistaDeprecationWarning")


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """A film on a substrate, 10 nm each. At first u stretches it by 1e-4 along x; mz = ±1."""
    layers = [{"region": name, "thickness": "10 nm"} for name in ("substrate", "film")]
    case = mellg.Case(
        mesh=box((20, 10, 20), (2.5, 10, 10), layers=layers),
        material=[{"region": "film", **MAGNET, **SOLID}, {"region": "substrate", **SOLID}],
        initial={"m": [0, 0.01, "(x - 11 nm) / 1 nm"], "u": ["1e-4 * x", 0, 0]},
        time={"step": "0.1 ps", "end": "0.2 ps"},
        output={"fields": ["m", "u", "strain"], "fields_every": "0.1 ps"},
    )
    return mellg.run(case, tmp_path_factory.mktemp("stack"), quiet=True)


@pytest.fixture(scope="module")
def larmor(tmp_path_factory):
    case = mellg.Case(
        mesh=box((4, 4, 4), 4),
        material=[{**MAGNET, "alpha": 0}],
        physics={"elasticity": False},
        initial={"m": [0, 0, 1]},
        loads={"B": [0, 0, 1]},
        modes={"count": 1},
    )
    return mellg.modes(case, tmp_path_factory.mktemp("larmor"), quiet=True)


def pixels(path):
    with Image.open(path) as picture:
        return np.array(picture.convert("RGB")).astype(int)


def test_the_film_is_coloured_the_substrate_grey_and_the_shape_magnified(stack, tmp_path):
    flags = "--frame 0 --color mz --scale 5000 --arrows 0 --view y"
    assert main(["render", str(stack.folder), *flags.split()]) == 0
    picture = pixels(stack.folder / "render.png")[60:-150]  # without captions, axes and colour bar
    rows, columns = np.nonzero(np.ptp(picture, axis=2) > 30)
    assert np.ptp(columns) / np.ptp(rows) == pytest.approx(20 * 1.5 / 10, rel=0.03)
    middle = int(rows.mean())
    (red, _, blue), (red_far, _, blue_far) = picture[middle, [columns.max() - 9, columns.min() + 9]]
    assert red > 2 * blue
    assert blue_far > 2 * red_far
    below = picture[rows.max() + 30, int(columns.mean())]
    assert np.ptp(below) < 8
    assert 100 < below[0] < 240
    with_arrows = mellg.render(stack, tmp_path / "a.png", time=0, color="mz", scale=5e3, view="y")
    dark = [(p.max(axis=2) < 90).sum() for p in (pixels(with_arrows)[60:-150], picture)]
    assert dark[0] > 2 * dark[1]


def test_the_scale_is_round_and_stated_and_tensors_have_components(stack):
    scenes = frame_scenes(stack, [0], "strain_xx", None)
    scene = scenes.scene(0)
    assert scene.caption.startswith("t = 0 s\ndisplacement × ")
    factor = float(scene.caption.split()[-1])
    assert factor in (500, 1000)  # a tenth of the length, rounded down
    assert scene.displacement[:, 0] == pytest.approx(factor * 1e-4 * stack.points[:, 0], abs=1e-18)
    assert scenes.limits == pytest.approx((1e-4, 1e-4))
    assert frame_scenes(stack, [0], None, None).colouring.name == "mz"


def test_the_potential_is_stored_with_its_sign_and_drawn(tmp_path):
    plates = [{"name": "a", "on": "xmin", "voltage": 0}, {"name": "b", "on": "xmax", "voltage": -2}]
    case = mellg.Case(
        mesh=box((8, 4, 4), 4, u_degree=1),
        material=[{"preset": "fused-silica"}],
        electrode=plates,
        output={"fields": ["u", "potential"], "format": "vtx" if has_adios2 else "xdmf"},
    )
    run = mellg.relax(case, tmp_path, quiet=True)
    exact = -2 * run.points[:, 0] / 8e-9
    assert run.fields()["potential"] == pytest.approx(exact)
    assert run.grid().point_data["potential"] == pytest.approx(exact)
    scenes = frame_scenes(run, [0], None, None)
    assert scenes.quantity.scale_and_label(2)[1] == "potential (V)"
    assert scenes.limits == pytest.approx((-2, 0))


def test_an_animation_has_every_frame(stack):
    path = mellg.render(stack, animate=True, color="strain_xx", arrows=20)
    assert path == stack.folder / "render.gif"
    with Image.open(path) as animation:
        assert animation.n_frames == 3


def test_a_mode_precesses_anticlockwise_about_the_field(larmor):
    scenes = mode_scenes(larmor, 0, None, None, animate=True)
    m = np.array([scenes.scene(index).m[0] for index in range(scenes.length)])
    turn = np.diff(np.unwrap(np.arctan2(m[:, 1], m[:, 0])))
    assert turn == pytest.approx(2 * np.pi / scenes.length, rel=1e-4)
    assert np.abs(scenes.scene(0).values) == pytest.approx(1, rel=1e-4)
    assert scenes.scene(0).caption.startswith("mode 0: 28.03 GHz, 100% magnetic")
    assert np.ptp(pixels(mellg.render(larmor, mode=0, arrows=20))[300]) > 150


@pytest.mark.parametrize("cell", [5, 20])
def test_as_many_periodic_cells_as_asked_for_carry_the_wave(cell, tmp_path):
    k = 2 * np.pi / 100e-9
    case = mellg.Case(
        mesh=box((20, 10, 5), cell, periodic=["x", "y"]),
        material=[MAGNET],
        physics={"elasticity": False},
        initial={"m": [0, 0, 1]},
        loads={"B": [0, 0, 0.3]},
        modes={"count": 1, "k": [k, 0, 0]},
    )
    run = mellg.modes(case, tmp_path, quiet=True)
    for cells, width in ((1, 10), (5, 30)):
        scenes = mode_scenes(run, 0, "mx", None, True, cells=cells)
        assert np.ptp(scenes.body.points, axis=0) * 1e9 == pytest.approx([20 * cells, width, 5])
        now, later = (scenes.scene(index).values for index in (0, 6))
        envelope = (now - 1j * later) * np.exp(1j * k * scenes.body.points[:, 0])
        np.testing.assert_allclose(envelope, envelope[0], atol=1e-6)
    flags = "--mode 0 --cells 5 --arrows 0 --view z"
    assert main(["render", str(tmp_path), *flags.split()]) == 0
    rows, columns = np.nonzero(np.ptp(pixels(tmp_path / "render.png")[60:-150], axis=2) > 30)
    assert np.ptp(columns) / np.ptp(rows) == pytest.approx(100 / 30, rel=0.03)


def test_more_cells_than_can_be_drawn_are_refused(stack):
    cell = DrawnBody(stack.points, stack.cells, np.ones(len(stack.cells), bool))
    with pytest.raises(mellg.InputError, match="cells: that would draw"):
        tile_periodic_cell(cell, [0, 2], np.zeros(3), np.ones(len(stack.points)), 400)


def test_a_response_is_drawn_with_its_true_amplitude(larmor, tmp_path):
    drive = {"frequencies": "1 GHz", "shapes": "1 GHz", "B": ["1 uT", 0, 0]}
    run = mellg.response(mellg.Case(**larmor.info["case"], response=drive), tmp_path, quiet=True)
    exact = 1e-6 / (1 - (2e9 * np.pi / GAMMA) ** 2)
    scenes = mode_scenes(run, 0, None, None, animate=False)
    assert scenes.scene(0).caption.endswith("amplitude of m 1e-06; not to scale")
    assert scenes.quantity.name == "change of mx"
    assert scenes.limits == pytest.approx((-exact, exact), rel=1e-6)
    assert np.abs(scenes.scene(0).values) == pytest.approx(exact, rel=1e-6)


def test_arrows_stand_evenly_on_the_surface(stack):
    points = stack.points * 1e9
    surface = surface_of(points, stack.cells, np.ones(len(stack.cells), bool))
    volume = np.sum(points[surface.triangles].mean(axis=1) * surface.normals) / 3
    assert volume == pytest.approx(20 * 10 * 20)
    places = sites_on(points, surface, 64).sample(points)  # one to each 5 × 5 nm
    assert len(np.unique(places.round(2), axis=0)) == len(places) == 64
    assert np.sort(places % 5 % 4.9999, axis=1) == pytest.approx(
        np.tile([0, 2.5, 2.5], (64, 1)), abs=1e-3
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"color": "stress_xy"}, "no 'stress_xy'"),
        ({"frame": 3}, "no frame 3"),
        ({"time": "1 ns"}, "outside the frames"),
        ({"mode": 0}, "no mode 0"),
        ({"cells": 2}, "for the picture of a mode"),
        ({"mode": 0, "cells": 0}, "from 1 to"),
        ({"frame": 0, "time": 0}, "only one of"),
        ({"animate": True, "frame": 0}, "shows all frames"),
        ({"animate": True, "out": "a.png"}, "must end in .gif"),
        ({"scale": float("nan")}, "0 or more"),
        ({"arrows": -1}, "from 0 to"),
        ({"view": "top"}, "x, y or z"),
    ],
)
def test_refusals(stack, options, cause):
    with pytest.raises(mellg.InputError, match=cause):
        mellg.render(stack, **options)


def test_without_opengl_there_is_a_message_instead_of_a_crash(stack, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\nif 'SetOffScreenRendering' in sys.orig_argv[-1]: os.kill(os.getpid(), 9)"
    )
    done = cli("render", stack.folder, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 1
    assert "apt-get install libegl1" in done.stderr
    assert "Traceback" not in done.stderr
