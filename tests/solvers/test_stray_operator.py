"""The stray field's matrix on meshes of every shape: its bounds, and prisms in closed form."""

from itertools import permutations

from mpi4py import MPI

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from solvers.prisms import prism_factors, stack_energies

from mellg.physics.stray_field import ewald
from mellg.physics.stray_field.geometry import submeshes
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh
from mellg.physics.stray_field.mass_correction import MassCorrection
from mellg.system.algebra.vectors import normalised

TOLERANCE = 1e-5


def bricks(counts, size, rough=0.0, seed=0):
    """Six cells a brick. `rough` moves each node by that share of a brick, within its faces."""
    grid = np.indices(np.add(counts, 1)).reshape(3, -1).T
    number = np.arange(len(grid)).reshape(np.add(counts, 1))
    steps = np.array(number.strides) // number.itemsize
    paths = [np.cumsum([0, *steps[list(order)]]) for order in permutations(range(3))]
    cells = (number[:-1, :-1, :-1].reshape(-1, 1, 1) + np.array(paths)).reshape(-1, 4)
    shifts = rough * np.random.default_rng(seed).uniform(-1, 1, grid.shape)
    return (grid + shifts * (grid > 0) * (grid < counts)) * np.divide(size, counts), cells


def joined(*meshes):
    """Without shared nodes."""
    firsts = np.cumsum([0, *(len(points) for points, _ in meshes)])
    cells = [mesh[1] + first for mesh, first in zip(meshes, firsts, strict=False)]
    return np.vstack([points for points, _ in meshes]), np.vstack(cells)


class Matrix:
    """Twice the energy, for Ms = `strength`, as a matrix on the vertices."""

    def __init__(self, points, cells, strength=1.0, tolerance=TOLERANCE):
        self.magnet = magnet = MagnetMesh.from_cells(points, cells, strength * np.ones(len(cells)))
        everything = np.ones(len(magnet.nodes), bool)
        self.split, scaled = ewald.plan_split(magnet, tolerance)
        self.operator = ewald.EwaldOperator(self.split, scaled, everything, MPI.COMM_SELF)
        self.correction = MassCorrection(magnet, self.operator.vertices)
        volumes = np.bincount(magnet.cells.ravel(), magnet.mesh.volumes().repeat(4) / 4)
        self.lumped = volumes * magnet.Ms**2

    def __call__(self, m):
        frame = self.operator.frame
        m = np.pad(m @ frame, ((0, 0), (0, 1)))
        gradient = self.operator.apply(self.correction.apply(m))
        return self.correction.apply_transpose(gradient)[:, :3] @ frame.T

    def energy(self, m):
        m = np.broadcast_to(m, (len(self.lumped), 3))
        return np.vdot(m, self(m))

    def uniform(self, directions=None):
        return np.array([self.energy(m) for m in (np.eye(3) if directions is None else directions)])

    def dense(self):
        """Relative to the lumped Km V."""
        roots = np.sqrt(self.lumped.repeat(3))
        return np.array([self(m.reshape(-1, 3)).ravel() for m in np.diag(1 / roots)]) / roots


@pytest.fixture(params=["direct", "grid"])
def route(request, monkeypatch):
    monkeypatch.setattr(ewald, "_SMALL_MAGNET", np.inf if request.param == "direct" else 0)


@pytest.fixture
def grid(monkeypatch):
    monkeypatch.setattr(ewald, "_SMALL_MAGNET", 0)


@pytest.mark.parametrize(
    ("counts", "size", "rough"),
    [
        ((1, 1, 1), (1, 1, 1), 0),
        ((1, 1, 1), (1, 1, 0.02), 0),
        ((1, 1, 1), (1, 1, 1e-4), 0),
        ((1, 1, 1), (1, 1e-4, 1e-4), 0),
        ((1, 1, 1), (1e-2, 1, 1e-4), 0),
        ((3, 2, 2), (3, 2, 1.5), 0.3),
        ((4, 3, 1), (4, 3, 0.2), 0),
        ((3, 3, 2), (3, 2, 2e-4), 0.3),
        ((5, 2, 1), (5, 1e-3, 1e-3), 0.3),
        ((1, 12, 1), (1, 12, 1), 0),
    ],
)
def test_a_uniform_prism_has_newells_energy_on_any_mesh(counts, size, rough, route):
    factors = Matrix(*bricks(counts, size, rough)).uniform() / np.prod(size)
    assert factors == pytest.approx(prism_factors(size), rel=0.002)


def test_a_long_wire_keeps_its_small_axial_factor():
    size = (300, 1, 1)
    factors = Matrix(*bricks(size, size)).uniform() / 300
    assert factors == pytest.approx(prism_factors(size), rel=0.002)


def test_a_tilted_film_gets_a_tilted_grid(grid):
    size, turn = (8, 6, 0.01), Rotation.from_rotvec([0.3, -0.5, 0.9]).as_matrix()
    points, cells = bricks((8, 6, 1), size)
    matrix = Matrix(points @ turn.T + 100, cells)
    assert matrix.uniform(turn.T) / np.prod(size) == pytest.approx(prism_factors(size), rel=0.002)
    assert matrix.split.axes[1].size == 2


@pytest.mark.parametrize("thickness", [1, 1e-3])
def test_a_bilayer_of_unlike_ms(thickness, route):
    points, cells = bricks((2, 2, 2), (5, 4, 2 * thickness))
    strength = np.where(points[cells, 2].mean(axis=1) > thickness, 10.0, 1.0)
    exact = stack_energies((5, 4), thickness, 0, thickness, 10)
    assert Matrix(points, cells, strength).uniform() == pytest.approx(exact, rel=0.002)


@pytest.mark.parametrize("thickness", [1, 1e-3])
@pytest.mark.parametrize("finer", [(2, 2, 1), (3, 5, 1)])
def test_parts_that_touch_without_sharing_nodes_are_one_prism(finer, thickness, route):
    half = (2, 2, thickness)
    for axis in (0, 2):
        shift = np.eye(3)[axis] * half
        points, cells = bricks(finer, half)
        matrix = Matrix(*joined(bricks((2, 2, 1), half), (points + shift, cells)))
        size = half + shift
        assert matrix.uniform() / size.prod() == pytest.approx(prism_factors(size), rel=0.003)


def test_a_small_part_on_one_large_face():
    """Against the same two bodies with the large one's cells as fine as the small one's."""
    points, cells = bricks((1, 1, 1), (1, 1, 1))
    part = points + np.array([2, 1, 1]), cells
    coarse, fine = (
        Matrix(
            *joined(bricks(counts, (6, 4, 1)), part), np.repeat([1, 5], [6 * np.prod(counts), 6])
        )
        for counts in ((1, 1, 1), (6, 4, 1))
    )
    assert coarse.uniform() == pytest.approx(fine.uniform(), rel=0.003)


def random_body(seed):
    """Rough cells of aspect 1 to 10,000, of any size, and with up to three values of Ms."""
    rng = np.random.default_rng(seed)
    counts = rng.permutation([rng.integers(2, 5), rng.integers(1, 4), rng.integers(1, 3)])
    shape = 10.0 ** -rng.permutation([0, rng.choice([0, 0, 1, 2, 4]), seed % 5])
    points, cells = bricks(
        counts, counts * shape * 10 ** rng.uniform(-1, 6), rng.choice([0, 0.25]), seed
    )
    return points, cells, rng.choice([1, 0.1, 3][: 1 + seed % 3], len(cells) // 6).repeat(6)


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 40))]
)
def test_every_state_has_an_energy_between_zero_and_km_v(seed, route):
    """From below by the least eigenvalue. From above by climbing from rough and uniform states."""
    matrix = Matrix(*random_body(seed))
    dense, roots = matrix.dense(), np.sqrt(matrix.lumped.repeat(3))
    assert np.abs(dense - dense.T).max() < 1e-11
    values, vectors = np.linalg.eigh(dense)
    assert values[0] > -TOLERANCE
    rng, count = np.random.default_rng(seed), len(matrix.lumped)
    starts = [*vectors.T[-3:], *np.tile(np.eye(3), count), *rng.normal(size=(5, 3 * count))]
    for m in starts:
        for _ in range(30):
            m = normalised(m.reshape(-1, 3) + 1e-30).ravel() * roots
            energy, m = m @ dense @ m, dense @ m
            assert energy < (1 + TOLERANCE) * matrix.lumped.sum()


def test_rough_states_of_a_wide_film_cost_what_their_nodes_would():
    """In a film far thinner than its cells, the energy is local: Km mz²."""
    matrix = Matrix(*bricks((12, 12, 1), (12, 12, 1e-4)))
    x, y, z = matrix.magnet.points.T
    states = np.ones_like(z), np.sign(z - 5e-5), (-1) ** np.rint(x + y), (-1) ** np.rint(x)
    shares = [matrix.energy(np.outer(mz, [0, 0, 1])) / matrix.lumped.sum() for mz in states]
    assert 0.97 < min(shares) <= max(shares) < 1


def test_the_mass_correction_stays_within_each_material():
    points, cells = bricks((3, 3, 2), (3, 3, 2), 0.2)
    magnet = MagnetMesh.from_cells(points, cells, np.tile([1.0, 2.0], 9).repeat(6))
    m = np.outer(magnet.Ms == 1, [1.0, 2, 3, 0])
    assert np.abs(MassCorrection(magnet, np.arange(len(m))).apply(m) - m).max() < 1e-12


@pytest.mark.parametrize("counts", [(3, 3, 3), (9, 3, 1)])
def test_the_grid_meets_its_tolerance(counts, grid, monkeypatch):
    """Against the finest grid, for a state that has charges everywhere."""
    monkeypatch.setattr(ewald, "choose_cutoff", lambda *_: 2.0)
    mesh = bricks(counts, counts, 0.2)
    finest = Matrix(*mesh, tolerance=1e-9)
    m = np.cos(finest.magnet.points @ np.random.default_rng(0).uniform(-1, 1, (3, 3)))
    for tolerance in (1e-2, 1e-3, 1e-5, 1e-6):
        error = Matrix(*mesh, tolerance=tolerance).energy(m) - finest.energy(m)
        assert abs(error) < 5 * tolerance * finest.lumped.sum()


@pytest.mark.parametrize("height", [2, pytest.param(0.02, marks=pytest.mark.slow)])
def test_the_set_up_in_tiles_makes_the_same_matrix(height, monkeypatch):
    points, cells = bricks((16, 5, 2), (16, 5, height), 0.2)
    lid = bricks((3, 2, 1), (2, 1, height / 2))
    mesh = joined((points, cells), (np.add(lid[0], [7, 2, height]), lid[1]))
    whole = Matrix(*mesh)
    monkeypatch.setattr(submeshes, "_TILE_SIZE", 120)
    monkeypatch.setattr(submeshes, "_CHUNK_SIZE", 16)
    m = np.random.default_rng(0).normal(size=(len(whole.lumped), 3))
    assert np.abs((Matrix(*mesh)(m) - whole(m)) / whole.lumped[:, None]).max() < 1e-7


@pytest.mark.parametrize("size", [(9, 6, 3), (9, 6, 0.003)], ids=["cubic", "flat"])
def test_sixteen_bits_keep_the_field_and_the_energy(size, monkeypatch):
    short = Matrix(*bricks((9, 6, 3), size))
    monkeypatch.setattr(ewald, "_COMPACT_NEAR_FIELD_TOLERANCE", 1)
    monkeypatch.setattr(ewald, "_COMPACT_FAR_FIELD_TOLERANCE", 1)
    long = Matrix(*bricks((9, 6, 3), size))
    assert short.operator.nbytes < 0.5 * long.operator.nbytes
    assert short.uniform() == pytest.approx(long.uniform(), rel=TOLERANCE)
    rough = normalised(np.random.default_rng(0).normal(size=(len(long.lumped), 3)))
    assert abs(short.energy(rough) - long.energy(rough)) < 0.2 * TOLERANCE * long.lumped.sum()
    assert np.abs((short(rough) - long(rough)) / long.lumped[:, None]).max() < 1e-4
