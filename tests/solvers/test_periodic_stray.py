"""The stray field's matrix in periodic cells: lattice sums, Fourier integrals and bounds."""

from mpi4py import MPI

import numpy as np
import pytest
from solvers.lattices import lattice_factors
from solvers.prisms import prism_factors
from solvers.test_stray_operator import bricks

from mellg.errors import InputError
from mellg.physics.stray_field.bloch.operator import BlochOperator, corrected_product
from mellg.physics.stray_field.ewald import EwaldOperator, plan_split
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh
from mellg.physics.stray_field.geometry.periodic import periodic_cell
from mellg.physics.stray_field.mass_correction import MassCorrection

STANDING = np.zeros(3)


class Cell:
    """Twice the energy of a cell over Km V, for fields at `points`."""

    def __init__(self, mesh, periods, strength=1.0):
        (points, cells), periods = mesh, np.array(periods, float)
        magnet = MagnetMesh.from_cells(points, cells, strength * np.ones(len(cells)))
        x = magnet.points
        wrapped = np.where((periods > 0) & np.isclose(x, periods, rtol=1e-9, atol=0), 0, x)
        rows = np.unique(wrapped, axis=0, return_inverse=True)[1].ravel()
        magnet = periodic_cell(magnet, rows, periods)
        own = np.ones(len(x), bool)
        self.operator = EwaldOperator(*plan_split(magnet, 1e-5), own, MPI.COMM_SELF)
        self.bloch = BlochOperator(magnet, own, MPI.COMM_SELF)
        held = self.operator.vertices
        self.correction = MassCorrection(magnet, held)
        self.points = wrapped[held]
        volumes = np.bincount(
            magnet.representative[magnet.cells].ravel(), magnet.mesh.volumes().repeat(4)
        )
        self.lumped = volumes[held] / 4 * magnet.Ms[held] ** 2

    def matrix(self, fields, k=STANDING):
        product = corrected_product(self.operator, self.bloch, np.array(k, float))
        fields = np.pad(fields @ self.operator.frame, ((0, 0), (0, 0), (0, 1)))
        correct = self.correction.apply
        corrected = [correct(m.real).copy() + 1j * correct(m.imag) for m in fields]
        images = np.array([product(m).ravel() for m in corrected])
        return np.reshape(corrected, images.shape).conj() @ images.T / self.lumped.sum()

    def factors(self, k=STANDING, envelope=1):
        shape = envelope * np.ones(len(self.points))
        return self.matrix(shape[:, None] * np.eye(3)[:, None], k)

    def dense(self, k):
        scale = np.sqrt(self.lumped.sum() / self.lumped.repeat(3))
        return self.matrix(np.diag(scale).reshape(len(scale), -1, 3), k)


@pytest.mark.parametrize(
    ("size", "counts", "periods"),
    [
        ((3, 2, 1), (3, 2, 1), (4, 0, 0)),
        ((3, 2, 1), (3, 2, 1), (0, 0, 1.5)),
        ((3, 2, 1), (3, 2, 1), (3, 0, 0)),  # a wire
        ((3, 2, 1), (1, 4, 2), (3, 0, 0)),
        ((3, 2, 1), (3, 2, 1), (4, 2.5, 0)),
        ((3, 2, 1), (3, 1, 2), (4, 2, 0)),  # stripes
        ((3, 2, 0.01), (3, 2, 1), (3.5, 3, 0)),
        ((3, 2, 1), (3, 2, 1), (4, 2.5, 3)),
        ((3, 2, 1), (1, 2, 2), (3, 2.5, 3)),  # rods
    ],
)
def test_an_array_of_prisms_has_the_factors_of_newells_lattice_sum(size, counts, periods):
    found = Cell(bricks(counts, size), periods).factors()
    exact = lattice_factors(size, periods)
    np.testing.assert_allclose(found, np.diag(exact), atol=5e-4)
    np.testing.assert_allclose(np.diag(found), exact, rtol=3e-3, atol=1e-5)


@pytest.mark.parametrize(
    ("periods", "k"), [((5, 0, 0), (0.3, 0, 0)), ((5, 4, 0), (0.3, -0.3, 0))], ids=["row", "plane"]
)
def test_a_wave_over_islands_has_the_lattice_sum_with_phases(periods, k):
    cell = Cell(bricks((4, 3, 1), (3, 2, 1)), periods)
    found = cell.factors(k, np.exp(1j * cell.points @ k))
    np.testing.assert_allclose(np.diag(found), lattice_factors((3, 2, 1), periods, k), atol=2e-3)


@pytest.mark.parametrize(
    ("counts", "width", "rough"),
    [((2, 2, 1), 300, 0), ((2, 1, 2), 0.3, 0), ((3, 3, 2), 2, 0.2), ((3, 2, 1), 1e5, 0)],
)
def test_a_uniform_films_wave_does_not_depend_on_the_cell(counts, width, rough):
    points, cells = bricks(counts, (width, width, 1), rough)
    plain = bricks(counts, (width, width, 1))[0]
    on_seam = np.isin(plain[:, :2], [0, width]).any(axis=1, keepdims=True)
    cell = Cell((np.where(on_seam, plain, points), cells), (width, width, 0))
    along = np.array([0.6, -0.8, 0])
    for kt in (1e-3, 0.3, 3):
        across, found = -np.expm1(-kt) / kt, cell.factors(kt * along)
        assert along @ found @ along == pytest.approx(1 - across, rel=2e-3)
        exact = (1 - across) * np.outer(along, along) + np.diag([0, 0, across])
        np.testing.assert_allclose(found, exact, atol=1e-3)


@pytest.mark.parametrize("counts", [(1, 6, 3), (2, 6, 3)])
def test_a_wave_along_a_wire_has_the_factors_of_its_fourier_integral(counts):
    cell = Cell(bricks(counts, (0.7, 2, 1)), (0.7, 0, 0))
    for k in (0.3, 2):
        step, q = k / 3, k / 3 * np.arange(-300, 301)
        weights = np.outer(np.sinc(q / np.pi) ** 2, np.sinc(q / (2 * np.pi)) ** 2)
        along = (weights * k * k / (k * k + np.add.outer(q * q, q * q))).sum()
        found = cell.factors((k, 0, 0))
        assert found[0, 0] == pytest.approx(along * 2 * (step / (2 * np.pi)) ** 2, rel=3e-3)
        assert np.trace(found) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(
    ("counts", "size", "periods", "k"),
    [
        ((2, 1, 2), (2, 1, 1), (2, 0, 0), (0.7, 0, 0)),
        ((1, 3, 2), (0.01, 30, 1), (0.01, 0, 0), (-2, 0, 0)),
        ((3, 2, 2), (3e3, 2e3, 1), (3e3, 2e3, 0), (0.5, 1, 0)),
        ((2, 2, 2), (2, 2, 1), (3, 2.5, 0), (2 * np.pi / 3, 0, 0)),
        ((3, 2, 2), (3, 2, 2), (3, 2, 2), (1e-6, 0, 2e-6)),
        ((2, 2, 2), (2, 2, 1), (2, 3, 2), (1, 1, -1)),
    ],
)
def test_the_energy_is_hermitian_and_between_zero_and_km_v(counts, size, periods, k):
    points, cells = bricks(counts, size)
    upper = points[cells, 2].mean(axis=1) > size[2] / 2
    cell = Cell((points, cells), periods, np.where(upper, 1.0, 0.2))
    for wave in (STANDING, k):
        matrix = cell.dense(wave)
        np.testing.assert_allclose(matrix, matrix.conj().T, atol=1e-8)
        values = np.linalg.eigvalsh(matrix)
        assert values[0] > -1e-5
        assert 0.9 < values[-1] < 1 + 1e-3


@pytest.mark.parametrize("periods", [(3, 0, 0), (3, 2, 0), (3, 2, 2)])
def test_a_rough_state_has_the_energy_of_a_cell_twice_as_long(periods):
    values, energies = np.random.default_rng(1).normal(size=(3, 3, 3, 3)), []
    for times in (1, 2):
        cell = Cell(
            bricks((3 * times, 2, 2), (3 * times, 2, 2)), np.multiply(periods, (times, 1, 1))
        )
        m = values[tuple(np.rint(cell.points).astype(int).T % 3)][None]
        energies.append([cell.matrix(m, (k, 0, 0))[0, 0] for k in (0, 0.4)])
    np.testing.assert_allclose(*energies, rtol=1e-3)


def test_a_small_island_in_a_vast_cell_is_alone():
    found = Cell(bricks((3, 2, 1), (3, 2, 1)), (3e3, 1e3, 0)).factors()
    np.testing.assert_allclose(np.diag(found), prism_factors((3, 2, 1)), rtol=1e-3)


def test_needles_in_a_narrow_cell_are_refused():
    with pytest.raises(InputError, match="one element wide"):
        Cell(bricks((2, 2, 2), (1, 1, 1000)), (1.5, 1, 0))
