import numpy as np
import pytest
from mesh.measures import NM, area, enclosed
from pytest import approx
from scipy.sparse import coo_array, csgraph

from mellg.errors import InputError
from mellg.mesh.data import Group, MeshData
from mellg.mesh.topology import Sides, connected_components


@pytest.fixture
def stack(build):
    layers = [{"region": name, "thickness": NM} for name in ("Magnet", "spacer", "magnet")]
    return build(shape="box", size=[4 * NM, 2 * NM, 3 * NM], cell_size=NM, layers=layers)[0]


def test_surface_faces_outwards_whatever_the_orientation_of_the_cells(stack):
    shuffled = MeshData(stack.points, np.random.default_rng(0).permuted(stack.cells, axis=1))
    assert enclosed(shuffled, shuffled.surface()) == approx(24)
    spacer = shuffled.surface(stack.region("spacer", ""))
    assert (enclosed(shuffled, spacer), area(shuffled, spacer)) == approx((8, 28))


def test_adjacent_cells_hold_their_triangles(stack):
    triangles = stack.surface(stack.region("spacer", ""))
    cells, opposite, exterior = stack.adjacent_cells(triangles)
    assert (np.sort(np.column_stack([triangles, opposite])) == np.sort(stack.cells[cells])).all()
    assert area(stack, triangles[exterior]) == approx(12)


def test_a_spacer_separates_two_bodies(stack):
    assert (stack.bodies() == 0).all()
    z = stack.points[:, 2] / NM
    assert (stack.bodies(stack.region("magnet", "")) == (z > 1.5)).all()
    assert (stack.bodies(stack.region("spacer", "")) == np.where(abs(z - 1.5) < 1, 0, -1)).all()


def test_bodies_agree_with_scipy():
    cells = np.random.default_rng(1).integers(3000, size=(300, 4))
    edges = (np.repeat(cells[:, 0], 4), cells.ravel())
    expected = csgraph.connected_components(
        coo_array((np.ones(cells.size), edges), shape=(3000, 3000))
    )[1]
    used = np.unique(cells)
    labels = connected_components(cells, 3000)[used]
    assert (labels == np.unique(expected[used], return_inverse=True)[1]).all()


def test_sides_survive_node_numbers_whose_cube_overflows(stack):
    spread = Sides.of(stack.cells * 10**6, 10**8)
    assert (spread.twin == stack.sides.twin).all()
    assert (spread.find(stack.surface() * 10**6) == stack.sides.find(stack.surface())).all()


@pytest.mark.parametrize("name", ["spacer", "SPACER", 2, "2"])
def test_a_region_answers_to_its_name_and_tag(stack, name):
    assert stack.region(name, "").tolist() == list(range(48, 96))


def test_planes_and_the_physical_name_that_hides_one(stack):
    assert [area(stack, stack.face(p, "")) for p in ("xmax", "YMIN", "zmax")] == approx([6, 12, 8])
    named = MeshData(stack.points, stack.cells, faces=(Group("XMax", 1, stack.surface()[:1]),))
    assert len(named.face("xmax", "")) == 1


def test_unknown_names_list_what_exists(stack):
    with pytest.raises(InputError, match=r"(?s)material.0.region: .*'film'.*Magnet \(1\), spacer"):
        stack.region("film", "material.0.region")
    with pytest.raises(InputError, match=r"That is a region.*xmin, xmax"):
        stack.face("spacer", "boundary.0.on")


def test_names_that_differ_only_in_case_must_be_exact(stack):
    groups = (Group("Co", 1, np.array([0])), Group("CO", 2, np.array([1])))
    mesh = MeshData(stack.points, stack.cells, groups)
    assert mesh.region("CO", "").tolist() == [1]
    with pytest.raises(InputError, match="could mean"):
        mesh.region("co", "")
