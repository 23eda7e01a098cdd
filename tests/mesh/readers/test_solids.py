"""CAD solids keep their numbers, their faces and their volumes."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mesh.measures import NM, area, volume
from pytest import approx


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solids")
    script = Path(__file__).with_name("export_solids.py")
    subprocess.run([sys.executable, script, folder], check=True)
    return folder


def assert_faces_as_drawn(mesh, path, tolerance):
    facts = json.loads(Path(f"{path}.json").read_text())
    assert len(mesh.faces) == len(facts)
    for tag, size, centre in facts:
        triangles = mesh.face(tag, "")
        areas = [area(mesh, triangle[None]) for triangle in triangles]
        centres = mesh.points[triangles].mean(axis=1) / NM
        assert sum(areas) == approx(size, rel=tolerance)
        assert np.average(centres, axis=0, weights=areas) == approx(centre, abs=tolerance)


@pytest.mark.parametrize(
    ("name", "tolerance"), [("stack.step", 1e-9), ("pillar.brep", 0.03), ("core.step", 0.1)]
)
def test_faces_of_touching_solids(read, drawn, name, tolerance):
    mesh, _ = read(drawn / name, cell_size=2 * NM)
    assert mesh.bodies().max() == 0
    assert_faces_as_drawn(mesh, drawn / name, tolerance)


def test_inner_solids_are_cut_out(read, drawn):
    mesh, warnings = read(drawn / "nested.step", cell_size=3 * NM)
    volumes = [volume(mesh, mesh.region(tag, "")) for tag in (1, 2, 3, 4)]
    assert volumes == approx([1, 126 - 22.5, 27 - 1, 90 - 4.5])
    assert ["cut out" in warning for warning in warnings] == [True, True]
    assert_faces_as_drawn(mesh, drawn / "nested.step", 1e-9)


def test_crossing_solids_share_cells_with_a_warning(read, drawn):
    mesh, (warning,) = read(drawn / "crossing.step", cell_size=2 * NM)
    assert [volume(mesh, mesh.region(tag, "")) for tag in (1, 2)] == approx([16, 12])
    assert volume(mesh) == approx(24) and "solids 1 and 2 that overlap" in warning


def test_a_solid_that_cannot_be_built_is_not_passed_over(refused, drawn, tmp_path):
    text = (drawn / "crossing.step").read_text()
    (tmp_path / "a.step").write_text(text.replace("= CLOSED_SHELL(", "= CLOSED_SHEL(", 1))
    refused(tmp_path / "a.step", "2 solids, but only 1")


def test_solids_that_share_surfaces_keep_their_cavities(read, drawn):
    """Gmsh 5 saves them as a non-manifold model, in which a cavity is a shell like any other."""
    mesh, warnings = read(drawn / "glued.step", cell_size=3 * NM)
    volumes = sorted(volume(mesh, region.members) for region in mesh.regions)
    assert volumes == approx([1, 64 - 1, 108 - 3, 216 - 64])
    assert (volume(mesh), mesh.bodies().max(), warnings) == (approx(321), 0, [])
    assert_faces_as_drawn(mesh, drawn / "glued.step", 1e-9)


def test_a_broken_solid_that_shares_surfaces_is_not_passed_over(refused, exported, tmp_path):
    before, _, after = (exported / "bilayer.step").read_text().rpartition("= CLOSED_SHELL(")
    (tmp_path / "a.step").write_text(f"{before}= CLOSED_SHEL({after}")
    refused(tmp_path / "a.step", "2 solids, but only 1|gives no solid")


@pytest.mark.parametrize("name", ["NONE", "wall"])
def test_surfaces_with_one_name_keep_their_numbers(read, drawn, tmp_path, name):
    text = (drawn / "crossing.step").read_text()
    (tmp_path / "a.step").write_text(text.replace("ADVANCED_FACE(''", f"ADVANCED_FACE('{name}'"))
    mesh, _ = read(tmp_path / "a.step", cell_size=2 * NM)
    for tag, size, _ in json.loads((drawn / "crossing.step.json").read_text()):
        assert area(mesh, mesh.face(tag, "")) == approx(size)
    assert "NONE" not in [face.name for face in mesh.faces]


def test_a_wire_keeps_its_volume_with_cells_wider_than_itself(read, drawn):
    mesh, (warning,) = read(drawn / "wire.step", cell_size=3 * NM)
    assert volume(mesh) == approx(10 * np.pi, rel=0.03) and "refined" in warning


def test_a_scaled_script_and_the_volume_it_loses(build, tmp_path):
    (tmp_path / "rod.geo").write_text(
        'SetFactory("OpenCASCADE");\nCylinder(1) = {0, 0, 0, 40, 0, 0, 5};\n'
        "Mesh.ScalingFactor = 1e-9;\n"
    )
    mesh, (warning,) = build(file=tmp_path / "rod.geo", unit="1 m", cell_size="4 nm")
    assert np.median(mesh.cell_sizes()) / NM == approx(4, rel=0.3)
    assert f"off by {volume(mesh) / (1000 * np.pi) - 1:+.0%}" in warning
