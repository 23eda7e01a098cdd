"""Abaqus files mean what they mean to Abaqus, or are refused by name."""

import pytest
from mesh.measures import NM, area, volume
from mesh.samples import ABAQUS, NODES
from pytest import approx

SLOPE = 3**0.5 / 2


@pytest.fixture
def edited(tmp_path):
    """The sample, with lines added to its part and its assembly, and others replaced."""

    def write(part="", assembly="", replace=()):
        text = ABAQUS.replace("*End Part", f"{part}\n*End Part")
        text = text.replace("*End Assembly", f"{assembly}\n*End Assembly")
        for old, new in dict(replace).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "a.inp").write_text(text)
        return tmp_path / "a.inp"

    return write


def test_included_nodes_surfaces_and_sets_of_sets(read, edited, tmp_path):
    (tmp_path / "nodes.txt").write_text(NODES)
    mesh, _ = read(edited(replace={NODES: "*Include, input=nodes.txt\n"}))
    assert area(mesh, mesh.face("slope", "")) == approx(SLOPE)
    assert {region.label for region in mesh.regions} == {"lower", "upper half", "both"}


def test_part_and_assembly_have_their_own_names(read, edited):
    part = "*Nset, nset=LEFT, generate\n10, 40, 10\n*Elset, elset=_middle_S1, internal\n9"
    part += "\n*Surface, name=slope\n_middle_S1, S3"
    mesh, warnings = read(edited(part, "*Elset, elset=lower, instance=Part-1-1\n7"))
    faces = ("left", "Part-1-1.left", "slope", "Part-1-1.slope")
    assert [area(mesh, mesh.face(name, "")) for name in faces] == approx(
        [1.5, 1 + SLOPE, SLOPE, 1.5]
    )
    volumes = [volume(mesh, mesh.region(name, "")) for name in ("lower", "Assembly.lower")]
    assert volumes == approx([2 / 6, 1 / 6]) and len(warnings) == 3


def test_reference_points_are_not_the_nodes_of_the_part(read, edited):
    points = "*Node\n10, 5, 5, 5\n20, 6, 6, 6\n40, 7, 7, 7\n*Nset, nset=points\n10, 20, 40"
    mesh, _ = read(edited(assembly=f"{points}\n*Nset, nset=x\nPart-1-1.10, Part-1-1.20, 40"))
    assert {face.label for face in mesh.faces} == {"left", "middle", "slope"}
    assert volume(mesh) == approx(0.5)


def test_the_whole_syntax(read, edited):
    nodes = "10\n20, 1.D0, , ,\n*NODE,\n** so\n sys = c\n30, 1, 90\n40,,,1\n50, 0, 45, -.2d+1\n"
    part = '*El Set, elset="a, b", gen\n1, 999999999999, 2\n*Nset, nset=skin, elset=lower'
    part += "\n*Surface, name=free\nlower,"
    turn = "part=Part-1\n0, 0, 0\n0, 0, 0, 0, 0, 1, 0\n"
    mesh, warnings = read(edited(part, replace={NODES: nodes, "part=Part-1\n": turn}))
    assert mesh.points / NM == approx(read(edited())[0].points / NM)
    assert volume(mesh, mesh.region("a, b", "")) == approx(0.5) and warnings == []
    assert [area(mesh, mesh.face(name, "")) for name in ("skin", "free")] == approx([3.5, 3.5])


def test_a_surface_that_is_partly_unknown_is_left_out_whole(read, edited):
    mesh, (warning,) = read(edited("*Surface, name=rim\n7, S1\n9, E1"))
    assert "rim" in warning and "rim" not in {face.label for face in mesh.faces}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("*Node\n", "*Node, system=S\n", "SYSTEM=S"),
        ("*Node\n", "*System\n1, 0, 0\n*Node\n", "SYSTEM"),
        ("*Node\n", "*Parameter\na = 1\n*Node\n60, <a>, 0, 0\n", "PARAMETER"),
        ("*Node\n", "*Include, input=a.inp\n", "includes itself"),
        ("type=C3D4H", "type=COH3D6", "prism"),
        ("*End Part", "*End Part\n*Part, name=b\n*End Part", "several parts"),
        ("*End Instance", "0, 0, 1.D0\n*End Instance", "moves or turns"),
        ("*End Assembly", "*Element, type=C3D4\n*End Assembly", "outside its part"),
    ],
)
def test_what_is_not_read_is_refused(refused, edited, old, new, cause):
    refused(edited(replace={old: new}), cause)
