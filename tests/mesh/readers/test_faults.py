"""Untidy meshes work, and unusable ones are refused by name and in silence."""

import numpy as np
import pytest
from mesh.measures import NM, area, enclosed, volume
from pytest import approx

from mellg.errors import InputError

CELL = {1: (0, 0, 0), 2: (1, 0, 0), 3: (0, 1, 0), 4: (0, 0, 1)}


@pytest.fixture
def msh(tmp_path):
    """Write nodes and elements (triangles in group 1, tetrahedra in group 2) in format 2.2."""

    def write(nodes, *elements):
        lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(len(nodes))]
        lines += [f"{number} {x} {y} {z}" for number, (x, y, z) in nodes.items()]
        lines += ["$EndNodes", "$Elements", str(len(elements))]
        for number, element in enumerate(elements, start=1):
            kind = "4 2 2 1" if len(element) == 4 else "2 2 1 1"
            lines.append(f"{number} {kind} {' '.join(map(str, element))}")
        (tmp_path / "made.msh").write_text("\n".join([*lines, "$EndElements"]))
        return tmp_path / "made.msh"

    return write


def test_unused_scattered_nodes_and_an_inverted_cell(read, msh):
    nodes = {70: (0, 0, 0), 5: (9, 9, 9), 12: (1, 0, 0), 10**9: (0, 1, 0), 3: (0, 0, 1)}
    mesh, warnings = read(msh(nodes, (70, 12, 3), (12, 70, 10**9, 3)))
    assert (len(mesh.points), warnings) == (4, [])
    assert (volume(mesh), enclosed(mesh, mesh.surface())) == approx((1 / 6, 1 / 6))
    assert np.array_equal(mesh.face(1, ""), mesh.face("ymin", ""))


def test_stray_triangles_are_dropped_with_a_warning(read, msh):
    mesh, warnings = read(msh(CELL | {5: (2, 2, 0)}, (1, 2, 3), (2, 3, 5), (1, 2, 3, 4)))
    assert area(mesh, mesh.face(1, "")) == approx(0.5)
    assert "1 of 2 triangles" in warnings[0]


@pytest.mark.parametrize(
    ("base", "touching"),
    [
        ([(0, 0, 0), (1, 0, 0), (0, 1, 0)], True),
        ([(0.1, 0.1, 0), (0.5, 0.1, 0), (0.1, 0.5, 0)], True),
        ([(0.1, 0.1, 0.1), (0.5, 0.1, 0.1), (0.1, 0.5, 0.1)], True),
        ([(0, 0, -0.001), (1, 0, -0.001), (0, 1, -0.001)], False),
        ([(0.6, 0.6, 0), (1, 0.6, 0), (0.6, 1, 0)], False),
    ],
)
def test_parts_that_touch_without_sharing_nodes(read, msh, base, touching):
    other = dict(enumerate([*base, (0.7, 0.7, -1)], start=5))
    _, warnings = read(msh(CELL | other, (1, 2, 3, 4), (5, 6, 7, 8)))
    assert ["share no nodes" in warning for warning in warnings] == [True] * touching


@pytest.mark.parametrize(
    ("nodes", "cells", "cause"),
    [
        ({4: (1, 1, 0)}, [(1, 2, 3, 4)], "degenerate"),
        ({}, [(1, 2, 3, 3)], "degenerate"),
        ({}, [(1, 2, 3, 8)], "node 8 is used but not defined"),
        ({4: (0, 0, "nan")}, [(1, 2, 3, 4)], "not a finite number"),
        ({5: (0, 0, 2), 6: (0, 0, -1)}, [(1, 2, 3, n) for n in (4, 5, 6)], "overlapping"),
    ],
)
def test_impossible_cells(refused, msh, nodes, cells, cause):
    refused(msh(CELL | nodes, *cells), cause)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("surface.msh", "surface mesh"),
        ("bilayer.stl", "surface mesh"),
        ("bricks.msh", "hexahedral"),
        ("bricks.inp", "hexahedral"),
        ("bricks.vtk", "hexahedral"),
        ("bricks.unv", "hexahedral"),
    ],
)
def test_other_kinds_of_mesh(refused, exported, name, cause):
    refused(exported / name, f"{name} .*{cause}")


@pytest.mark.parametrize("suffix", ["msh", "vtu", "vtk", "xdmf", "med", "inp", "vol", "stp", "txt"])
def test_a_file_that_is_something_else(refused, in_process, tmp_path, suffix):
    (tmp_path / f"notes.{suffix}").write_text("Not a mesh at all.\n")
    refused(tmp_path / f"notes.{suffix}", f"notes.{suffix}")


def test_truncated_abaqus_file(read, refused, exported, tmp_path):
    text = (exported / "bilayer.inp").read_text()
    kept = text[: text.index("\n", text.index("C3D4") + 500) + 1]
    (tmp_path / "cut.inp").write_text(kept[:-2])
    refused(tmp_path / "cut.inp", "truncated")
    (tmp_path / "cut.inp").write_text(kept)
    assert "truncated" in read(tmp_path / "cut.inp")[1][0]


@pytest.mark.parametrize(
    ("name", "start", "cause"),
    [
        ("a.geo", b"# a ball\nalgebraic3d\nsolid a = sphere(0, 0, 0; 1);", "Netgen's language"),
        ("a.msh", b'(0 "made by ICEM")\n(2 3)', "Fluent"),
        ("a.msh", b"MESH dimension 3 ElemType Tetrahedra Nnode 4", "GiD"),
        ("a.msh", b"$NOD\n4\n", "format 1"),
        ("a.msh", b"version https://git-lfs.example/spec/v1\n", "LFS"),
        ("a.mesh", b"MFEM mesh v1.0\n", "MFEM"),
        ("a.neu", b"        CONTROL INFO 2.4.6\n", "Gambit"),
        ("a.step", b"<!DOCTYPE html>", "web page"),
        ("a.msh.xz", b"\xfd7zXZ\0", "archive"),
        ("a.mph", b"PK\x03\x04", "COMSOL model"),
        ("a.IGS", b"S0000001", "neither STEP nor BREP"),
        ("a.dat", b"4 1\n1 0 0 0\n", "Salome's DAT"),
        ("a.xml", b"<dolfin><mesh_function/></dolfin>", "not a DOLFIN mesh"),
        ("a.mphtxt", b"0 1 1 5 geom1 1 3 obj 0 0 1 5 Geom3 2", "geometry, not a mesh"),
        ("a.bdf", b"INCLUDE 'nodes.bdf'\nENDDATA\n", "INCLUDE"),
    ],
)
def test_formats_that_are_not_read_are_named(refused, in_process, tmp_path, name, start, cause):
    (tmp_path / name).write_bytes(start)
    refused(tmp_path / name, cause)


@pytest.mark.parametrize(
    ("script", "cause"),
    [('Printf("hello");\nPoint(1) = {0, 0;', "line 2"), ("Exit;", "stop without a mesh")],
)
def test_scripts_that_fail(refused, tmp_path, script, cause):
    (tmp_path / "bad.geo").write_text(f"{script}\n")
    refused(tmp_path / "bad.geo", cause)


def test_a_geometry_is_not_meshed_beyond_the_limit(refused, exported):
    refused(exported / "bilayer.geo", "the limit is 20,000,000", cell_size=0.01 * NM)


def test_wrong_units(build, msh):
    with pytest.raises(InputError, match=r"mesh\.unit: .* 2 km across"):
        build(file=msh(CELL | {4: (0, 0, 2000)}, (1, 2, 3, 4)), unit=1)
    in_metres = {number: NM * np.array(point) for number, point in CELL.items()}
    with pytest.raises(InputError, match=r"mesh\.unit: .* smaller than an atom"):
        build(file=msh(in_metres, (1, 2, 3, 4)), unit=NM)
