"""Every format gives the same bilayer, whose volumes and areas are known."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from mesh.measures import NM, area, volume
from pytest import approx

from mellg.runtime.hdf5 import h5py  # noqa: F401

import meshio  # isort: skip

DATA = Path(__file__).parents[2] / "data"


def assert_bilayer(mesh, film="film", left="left", interface="interface"):
    assert (volume(mesh), area(mesh, mesh.surface())) == approx((24, 52))
    assert np.array_equal(np.unique(mesh.cells), np.arange(len(mesh.points)))
    assert volume(mesh, mesh.region(film, "")) == approx(8)
    assert area(mesh, mesh.face(left, "")) == approx(6)
    assert area(mesh, mesh.face(interface, "")) == approx(8)
    assert not mesh.adjacent_cells(mesh.face(interface, ""))[2].any()


@pytest.mark.parametrize(("name", "size"), [("bar", 720), ("cube", 216)])
def test_reference_meshes_keep_their_node_order(read, name, size):
    mesh, warnings = read(DATA / f"{name}.msh")
    assert (volume(mesh), area(mesh, mesh.face("left", ""))) == approx((size, 36))
    assert np.array_equal(mesh.points, NM * meshio.gmsh.read(DATA / f"{name}.msh").points)
    assert warnings == []


@pytest.mark.parametrize(
    "name", ["text2.2", "binary2.2", "text4.1", "binary4.1", "text", "binary", "everything"]
)
def test_gmsh_formats(read, exported, name):
    mesh, warnings = read(exported / f"{name}.msh")
    assert_bilayer(mesh)
    assert (volume(mesh, mesh.region("all", "")), area(mesh, mesh.face(9, ""))) == approx((24, 8))
    assert np.allclose(mesh.points / NM, read(exported / "text4.1.msh")[0].points / NM)
    assert warnings == []


@pytest.mark.parametrize("form", ["text", "binary"])
def test_format_4_2_with_embedded_entities_edges_and_faces(read, gmsh_5, form):
    assert (gmsh_5 / f"embedded-{form}.msh").read_bytes().startswith(b"$MeshFormat\n4.2 ")
    mesh, warnings = read(gmsh_5 / f"embedded-{form}.msh")
    assert_bilayer(mesh)
    assert (area(mesh, mesh.face("sheet", "")), warnings) == (approx(1.5), [])


@pytest.mark.parametrize("form", ["text", "binary"])
def test_polyhedra_of_format_4_2_are_not_passed_over(refused, gmsh_5, form):
    refused(gmsh_5 / f"polyhedron-{form}.msh", "polyhedral cells")


def test_med_stored_by_columns(read, exported, tmp_path):
    """meshio writes the layout of MED 3, whichever Gmsh is installed."""
    mesh, _ = read(exported / "text.msh")
    meshio.write(tmp_path / "a.med", meshio.Mesh(mesh.points / NM, [("tetra", mesh.cells)]))
    again, _ = read(tmp_path / "a.med")
    assert np.array_equal(again.cells, mesh.cells)
    assert again.points / NM == approx(mesh.points / NM)


def test_binary_elements_under_one_header(read, tmp_path):
    meshio.write(tmp_path / "bar.msh", meshio.gmsh.read(DATA / "bar.msh"), "gmsh22", binary=True)
    assert np.array_equal(read(tmp_path / "bar.msh")[0].cells, read(DATA / "bar.msh")[0].cells)


def test_file_from_windows(read, exported, tmp_path):
    text = (exported / "text4.1.msh").read_text().replace("Film", "Couche dorée")
    (tmp_path / "BILAYER.MSH").write_text(text, encoding="cp1252", newline="\r\n")
    assert_bilayer(read(tmp_path / "BILAYER.MSH")[0], film="COUCHE DORÉE")


def test_no_physical_groups(read, exported):
    mesh, _ = read(exported / "ungrouped.msh")
    assert (mesh.regions, mesh.faces) == ((), ())
    assert area(mesh, mesh.face("xmin", "")) == approx(6)


@pytest.mark.parametrize("suffix", ["msh", "inp", "unv"])
def test_second_order_cells_keep_their_corners(read, exported, suffix):
    mesh, warnings = read(exported / f"quadratic.{suffix}")
    assert_bilayer(mesh)
    assert len(mesh.points) == len(read(exported / "text4.1.msh")[0].points)
    assert "only their corners" in warnings[0]


@pytest.mark.parametrize("suffix", ["med", "inp", "unv"])
def test_named_groups_of_other_formats(read, exported, suffix):
    assert_bilayer(read(exported / f"bilayer.{suffix}")[0])


@pytest.mark.parametrize("suffix", ["xdmf", "vtu", "vtk", "mesh", "vol"])
def test_tags_of_other_formats(read, in_process, tmp_path, suffix):
    source = meshio.gmsh.read(DATA / "bar.msh")
    tags = {"gmsh:physical": source.cell_data["gmsh:physical"]}
    meshio.write(tmp_path / f"bar.{suffix}", meshio.Mesh(source.points, source.cells, {}, tags))
    mesh, _ = read(tmp_path / f"bar.{suffix}")
    assert volume(mesh, mesh.region(10, "")) == approx(720)
    assert mesh.points[mesh.face(2, ""), 0] / NM == approx(20)


@pytest.mark.parametrize("name", ["free.bdf", "small.bdf", "large.bdf"])
def test_nastran_as_gmsh_writes_it(read, in_process, exported, name):
    mesh, _ = read(exported / name)
    assert (volume(mesh), volume(mesh, mesh.region(2, ""))) == approx((24, 8), rel=1e-5)


@pytest.mark.parametrize("name", ["binary4.1.msh", "bilayer.med", "bilayer.geo", "bilayer.inp"])
def test_gzipped_files(read, exported, tmp_path, name):
    (tmp_path / f"{name}.GZ").write_bytes(gzip.compress((exported / name).read_bytes()))
    assert_bilayer(read(tmp_path / f"{name}.GZ")[0])


def test_names_in_vtu_field_data(read, in_process, tmp_path):
    meshio.write(tmp_path / "bar.vtu", meshio.gmsh.read(DATA / "bar.msh"), binary=False)
    names = (
        '<FieldData><DataArray type="Int32" Name="left" format="ascii">1 2</DataArray></FieldData>'
    )
    text = (tmp_path / "bar.vtu").read_text().replace("<Piece", f"{names}<Piece")
    (tmp_path / "bar.vtu").write_text(text)
    mesh, _ = read(tmp_path / "bar.vtu")
    assert area(mesh, mesh.face("left", "")) == approx(36)


def test_script_with_its_own_and_a_given_cell_size(read, exported):
    coarse, _ = read(exported / "bilayer.geo")
    fine, _ = read(exported / "bilayer.geo", cell_size=0.5 * NM)
    assert_bilayer(coarse)
    assert_bilayer(fine)
    assert np.median(fine.cell_sizes()) < 0.75 * NM < np.median(coarse.cell_sizes())


def test_script_in_metres(build, tmp_path):
    (tmp_path / "bar.geo").write_text(
        "Point(1) = {0, 0, 0};\nExtrude {4e-8, 0, 0} {Point{1};}\n"
        "Extrude {0, 2e-8, 0} {Curve{1};}\nExtrude {0, 0, 1e-8} {Surface{5};}\n"
    )
    mesh, _ = build(file=tmp_path / "bar.geo", unit="1 m", cell_size="5 nm")
    assert volume(mesh) == approx(8000)
    assert np.median(mesh.cell_sizes()) / NM == approx(5, rel=0.5)


@pytest.mark.parametrize("declared", [".MILLI.", ".NANO.", "$"])
def test_step_solids_are_joined_and_keep_their_numbers(read, exported, tmp_path, declared):
    text = (exported / "bilayer.step").read_text().replace(".MILLI.", declared)
    (tmp_path / "bilayer.stp").write_text(text)
    mesh, warnings = read(tmp_path / "bilayer.stp", cell_size=NM)
    assert (area(mesh, mesh.surface()), warnings) == (approx(52), [])
    assert [volume(mesh, mesh.region(tag, "")) for tag in (1, 2)] == approx([16, 8])


def test_step_in_inches_with_named_parts(read, exported, tmp_path):
    inch = (
        "#9001 = ( CONVERSION_BASED_UNIT('INCH',#9002) LENGTH_UNIT() NAMED_UNIT(#9003) );\n"
        "#9002 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9004);\n"
        "#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n"
        "#9004 = ( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) );\n"
    )
    text = (exported / "assembly.step").read_text().replace("DATA;\n", f"DATA;\n{inch}")
    text = re.sub(r"(GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(\s*)#\d+", r"\1#9001", text)
    text = re.sub(r"'Open CASCADE STEP translator [\d.]+ \d+\.2'", "'film'", text)
    (tmp_path / "bilayer.step").write_text(text)
    mesh, _ = read(tmp_path / "bilayer.step", cell_size=NM)
    assert (volume(mesh), volume(mesh, mesh.region("film", ""))) == approx((24, 8))
