"""Files as other programs write them, and as people save and pack them."""

import gzip

import numpy as np
import pytest
from mesh.measures import area, volume
from mesh.samples import DOLFIN, POINTS, SAMPLES, TEXTS
from pytest import approx

from mellg.runtime.hdf5 import h5py  # noqa: F401

import meshio  # isort: skip

pytestmark = pytest.mark.usefixtures("in_process")
NAMES, TAGS = ("upper half", "lower", "left", "middle"), (1, 2, 1, 3)
CELLS = [("tetra", [[0, 1, 2, 3], [0, 1, 2, 4]])]


def assert_pair(mesh, labels):
    assert [volume(mesh, mesh.region(label, "")) for label in labels[:2]] == approx([1 / 6, 2 / 6])
    areas = [area(mesh, mesh.face(label, "")) for label in labels[2:]]
    assert areas == approx([1.5, 0.5][: len(areas)])


def labels_of(name):
    return TAGS if name in ("neutral.mesh", "magpar.inp", "pair.xml") else NAMES


@pytest.mark.parametrize("name", SAMPLES)
def test_plain_and_gzipped(read, tmp_path, name):
    for path, data in ((name, SAMPLES[name]), (f"{name}.gz", gzip.compress(SAMPLES[name]))):
        (tmp_path / path).write_bytes(data)
        mesh, warnings = read(tmp_path / path)
        assert_pair(mesh, labels_of(name))
        assert warnings == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", TEXTS)
def test_saved_on_windows(read, tmp_path, name, encoding):
    (tmp_path / name.upper()).write_text(TEXTS[name], encoding, newline="\r\n")
    assert_pair(read(tmp_path / name.upper())[0], labels_of(name))


@pytest.mark.parametrize("name", ["old.mphtxt", "new.mphtxt", "classic.e", "neutral.mesh"])
def test_numbers_as_the_program_shows_them_whatever_the_suffix(read, tmp_path, name):
    (tmp_path / "mesh.txt").write_bytes(SAMPLES[name])
    assert_pair(read(tmp_path / "mesh.txt")[0], TAGS)


def test_dolfin_markers_in_files_beside_the_mesh(read, tmp_path):
    bare = DOLFIN[: DOLFIN.index("<domains>")] + "</mesh></dolfin>"
    entities = '<entity index="1" value="2"/><entity index="0" value="1"/>'
    for name, dimension in (("physical_region", 3), ("facet_region", 2)):
        markers = f'<dolfin><mesh_function type="uint" dim="{dimension}">{entities}</mesh_function>'
        (tmp_path / f"a_{name}.xml.gz").write_bytes(gzip.compress(f"{markers}</dolfin>".encode()))
    for name in ("a.xml", "a_fine.xml"):
        (tmp_path / name).write_text(bare)
    mesh, (warning,) = read(tmp_path / "a.xml")
    assert_pair(mesh, TAGS[:2])
    assert "'facet_region' that are not read" in warning


@pytest.mark.parametrize(
    ("arrays", "warning"),
    [
        ({"tags": [1.0, 2.0], "quality": [0.5, 1.0]}, None),
        ({"tags": [1, 2], "pressure": [0.0, 0.0]}, None),
        ({"tags": [1.0, 2.0], "pressure": [0.0, 0.0]}, "several cell arrays"),
        ({"region": [1.5, 2.0]}, "not of whole numbers"),
    ],
)
def test_tags_stored_as_floats(read, tmp_path, arrays, warning):
    data = {name: [np.array(values)] for name, values in arrays.items()}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(np.array(POINTS, float), CELLS, cell_data=data))
    mesh, warnings = read(tmp_path / "a.vtu")
    if warning:
        assert mesh.regions == () and warning in warnings[0]
    else:
        assert_pair(mesh, TAGS[:2])


@pytest.mark.parametrize("name", ["binary.vtk", "text.vtk", "binary.vtu", "pieces.vtu", "a.exo"])
def test_as_paraview_saves(read, tmp_path, name):
    import pyvista
    from vtkmodules.vtkIOExodus import vtkExodusIIWriter

    grid = pyvista.UnstructuredGrid({10: np.array(CELLS[0][1])}, np.array(POINTS, float))
    grid.cell_data["ObjectId"] = np.array([1, 2], np.int32)
    grid.field_data["note"] = ["two cells"]
    grid.GetPoints().GetData().GetRange(-1)  # ParaView asks for ranges, and VTK then saves them
    if name == "a.exo":
        grid.field_data.clear()
        writer = vtkExodusIIWriter()
        writer.SetInputData(grid)
        writer.SetFileName(str(tmp_path / name))
        writer.Write()
    elif name == "pieces.vtu":
        texts = []
        for cell in (0, 1):
            part = grid.extract_cells(cell)
            part.save(tmp_path / name, binary=False)
            texts.append((tmp_path / name).read_text())
        piece = texts[1][texts[1].index("<Piece") : texts[1].index("</UnstructuredGrid>")]
        (tmp_path / name).write_text(texts[0].replace("</Piece>", f"</Piece>{piece}"))
    else:
        grid.save(tmp_path / name, binary="binary" in name)
    assert_pair(read(tmp_path / name)[0], TAGS[:2])
