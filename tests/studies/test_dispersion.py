"""Bands along a path of wave vectors: their numbers, their branches, their files and pictures."""

import csv
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from PIL import Image
from simulation.tools import tagged_box

import mellg
from cases import GAMMA, MAGNET, MS, A, box
from mellg.output.pictures.curves.selection import select_runs
from mellg.output.pictures.fields.mode_scenes import mode_scenes
from mellg.output.pictures.fields.surfaces import surface_of
from mellg.output.pictures.plots import panels_for
from mellg.studies.commands import dispersion as study

STEEL = {"rho": 8000, "young": 2e11, "poisson": 0.3}
SHEAR, LONGITUDINAL = np.sqrt(2e11 / 2.6 / 8000), np.sqrt(2e11 * 0.7 / (1.3 * 0.4) / 8000)
B, TOP = 0.1, 8e6


def bulk(corners=([0, 0, 0], [TOP, 0, 0]), steps=8, **changes):
    """A magnet that does not feel its strain, so that sound crosses the spin wave."""
    return mellg.Case(
        mesh=box([10, 10, 10], 10, periodic=["x", "y", "z"]),
        material=[MAGNET | STEEL | {"alpha": 0}],
        initial={"m": [1, 0, 0]},
        loads={"B": [B, 0, 0]},
        modes={"count": 4},
        dispersion={"k": corners, "steps": steps},
    ).changed(changes)


def exact(k):
    omegas = SHEAR * k, SHEAR * k, LONGITUDINAL * k, GAMMA * (B + 2 * A * k * k / MS)
    return np.array(omegas) / (2 * np.pi)


def by_branch(table, name="frequency"):
    """A row for each branch, ordered by the frequency next to the start."""
    rows = [table["branch"] == branch for branch in np.unique(table["branch"])]
    return np.array([table[name][r] for r in sorted(rows, key=lambda r: table["frequency"][r][1])])


@pytest.fixture(scope="module")
def bands(tmp_path_factory):
    return mellg.dispersion(bulk(), tmp_path_factory.mktemp("bands"), quiet=True)


def test_branches_start_at_rest_and_go_through_crossings(bands):
    table, k = bands.dispersion, np.linspace(0, TOP, 9)
    assert list(table)[:7] == ["point", "kx", "ky", "kz", "branch", "mode", "frequency"]
    assert (np.diff(np.sign(exact(k)[:3] - exact(k)[3])) != 0).sum() == 3
    np.testing.assert_allclose(by_branch(table), exact(k), rtol=1e-6)
    speeds = by_branch(table, "group_velocity")
    assert np.isnan(speeds[:, 0]).all()
    np.testing.assert_allclose(speeds[1:3, 1:].T, [[SHEAR, LONGITUDINAL]] * 8, rtol=1e-6)
    assert not bands.info["warnings"]


def test_branches_that_cross_just_at_a_point_go_straight_on(tmp_path):
    k = min(np.roots([2 * GAMMA * A / MS, -LONGITUDINAL, GAMMA * B]))
    run = mellg.dispersion(bulk([[0.8 * k, 0, 0], [1.2 * k, 0, 0]], 4), tmp_path, quiet=True)
    expected = exact(k * np.linspace(0.8, 1.2, 5))
    np.testing.assert_allclose(by_branch(run.dispersion), expected, rtol=1e-6)


@pytest.mark.ranks
@pytest.mark.parametrize("unknowns", [10**5, 1], ids=["a team each", "one team"])
def test_a_path_with_corners_on_any_number_of_ranks(unknowns, folder, monkeypatch):
    monkeypatch.setattr(study, "_MAX_UNKNOWNS", unknowns)
    corners = [[-0.1 * TOP, 0, 0], [0.2 * TOP, 0, 0], [0.2 * TOP, 0.3 * TOP, 0]]
    run = mellg.dispersion(bulk(corners, [3, 1]), folder, quiet=True)
    k = TOP * np.array([0.1, 0, 0.1, 0.2, np.hypot(0.2, 0.3)])
    found = by_branch(run.dispersion)
    np.testing.assert_allclose(found[np.argsort(found[:, 0])], exact(k), rtol=1e-6)
    u = run.mode(2, point=0)["u"]
    np.testing.assert_allclose(u[:, 0] / u[0, 0], np.exp(0.1j * TOP * run.points[:, 0]), 1e-6)
    (panel,) = panels_for(select_runs(run)[0], (), None, None)
    np.testing.assert_allclose([x for x, _ in panel.marks], [0, 0.3 * TOP, 0.6 * TOP])


@pytest.mark.ranks
@pytest.mark.parametrize("unit", [1e-9, 1.0])
def test_a_simulation_on_a_dolfinx_mesh_has_the_same_bands(unit, folder):
    mesh = replace(tagged_box([10, 10, 10], [2, 2, 2], unit), periodic=["x", "y", "z"])
    simulation = mellg.Simulation(bulk(steps=2, mesh=None), mesh=mesh)
    table = mellg.dispersion(simulation, folder, quiet=True).dispersion
    found = table["frequency"].reshape(3, 4).T
    np.testing.assert_allclose(found, np.sort(exact(np.linspace(0, TOP, 3)), axis=0), rtol=1e-6)


@pytest.mark.ranks
@pytest.mark.parametrize("error", [mellg.RunError, mellg.Stopped])
def test_a_path_that_ended_on_the_way_resumes(error, folder, monkeypatch):
    case, solved, asked = bulk(steps=4), study._solve_point, []

    def failing(engine, k):
        if k[0] == TOP / 2:
            raise error("no luck")
        return solved(engine, k)

    monkeypatch.setattr(study, "_solve_point", failing)
    with pytest.raises(error, match="at point 2 of the path"):
        mellg.dispersion(case, folder, quiet=True)
    with pytest.raises(mellg.InputError, match=r"modes\.count"):
        mellg.dispersion(case.changed({"modes.count": 3}), folder, resume=True, quiet=True)
    monkeypatch.setattr(study, "_solve_point", lambda e, k: asked.append(k[0]) or solved(e, k))
    run = mellg.dispersion(case, folder, resume=True, quiet=True)
    assert set(MPI.COMM_WORLD.allreduce(asked)) == {TOP / 2, 0.75 * TOP, TOP}
    np.testing.assert_allclose(by_branch(run.dispersion), exact(np.linspace(0, TOP, 5)), rtol=1e-6)
    assert np.array_equal(run.mode(-1)["u"], run.mode(3, point=4)["u"])


def test_a_sweep_and_a_convergence_study(tmp_path):
    case, folder = bulk(steps=1), tmp_path / "sweep"
    mellg.sweep(case, folder, {"loads.B.0": [B, 2 * B]}, command="dispersion", quiet=True)
    with (folder / "summary.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if float(r["mode"]) == 3 and not float(r["kx"])]
    assert [float(row["frequency"]) for row in rows] == pytest.approx(exact(0)[3] * np.r_[1, 2])
    assert len(panels_for(select_runs(folder)[0], (), None, None)) == 2
    found = mellg.converge(case, tmp_path / "levels", command="dispersion", levels=2, quiet=True)
    assert found.figure("frequency_0_at_1")["value"] == pytest.approx(exact(TOP / 2)[0])


def test_the_bands_are_drawn_in_their_colours(bands, tmp_path):
    (panel,) = panels_for(select_runs(bands)[0], (), None, None)
    assert panel.x.scale_and_label(TOP) == (pytest.approx(1e6), "kx (rad/µm)")
    assert [len(link) for link in panel.links] == [9] * 4
    assert panel.curves[0].magnetic_fraction.sum() == pytest.approx(9)
    assert Image.open(mellg.plot(bands, tmp_path / "bands.png", columns="group_velocity")).width


def test_a_cell_one_element_wide_shows_two_wavelengths_that_travel_along_k(bands):
    story = mode_scenes(bands, 2, "ux", None, True, point=1)
    body, k = story.body, TOP / 8
    assert np.ptp(body.points[:, 0]) == pytest.approx(4 * np.pi / k)
    now, later = (story.scene(index).values for index in (0, 6))
    wave = (now - 1j * later) * np.exp(1j * k * body.points[:, 0])
    np.testing.assert_allclose(wave, wave[0], atol=1e-6)
    a, b, c = np.ptp(body.points, axis=0)
    normals = surface_of(body.points, body.cells, body.magnetic).normals
    area = np.linalg.norm(normals, axis=1).sum()
    assert area / (2 * (a * b + b * c + a * c)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dispersion.k": [1e6, 0, 0]}, "two corner points"),
        ({"dispersion.k": [[1e6, 0, 0]] * 2}, "repeats the corner"),
        ({"dispersion.steps": [2, 2]}, "2 entries for 1 leg"),
        ({"mesh.periodic": ["y"]}, "along x, where the body does not repeat"),
    ],
)
def test_a_bad_path_is_refused(changes, message, tmp_path):
    with pytest.raises(mellg.InputError, match=rf"^dispersion\..*{message}"):
        mellg.dispersion(bulk(**changes), tmp_path, quiet=True)


def test_a_mode_of_a_dispersion_needs_its_point(bands):
    for choice, message in (({}, "from 0 to 8"), ({"point": 9}, "no point 9")):
        with pytest.raises(mellg.InputError, match=message):
            mellg.render(bands, mode=0, **choice)
