"""The mass correction: from the nodal values of m to the linear field whose energy is taken.

Let L be the lumped and M the consistent mass matrix. Linear interpolation keeps only the fraction
L⁻¹M of each wave's squared amplitude, whereas the lumped equation of motion weighs all of it. So m
is first multiplied by p(X), where X = 1 − L⁻¹M, and the polynomial p(x) is close to 1/√(1 − x) but
never above it.

Where a node is not at the centre of its cells, as on the faces of a film, X turns part of a smooth
wave into an oscillation from node to node, which has no stray field. A small rotation exp [X, Y]
before p(X) cancels that. Y is a scaled Laplacian, which is zero for smooth waves and about constant
for such oscillations.

Neither step gives the field more than the lumped norm of m, so its energy is at most Km V. Neither
changes a uniform m, or the total moment.
"""

from collections.abc import Callable
from math import comb, sqrt
from pathlib import Path

import numpy as np
from scipy import sparse

from mellg.arrays import Floats, Ints
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh
from mellg.runtime.native import bind

_LOOPS = Path(__file__).with_suffix(".c")

_LARGEST_X = 0.8  # of the eigenvalues of X, on any mesh
# The x at which p matches the value and the slope of 1/√(1 − x). All derivatives of that function
# are positive, so p lies below it elsewhere. An m that reverses through a film of one cell has 2/3.
_HERMITE_NODES = np.array([0, 1 / 3, 2 / 3])
# p stays lower by this times x², as quadrature may overrate a rough state of flat cells by 1%.
_SAFETY_MARGIN = 0.05
_TAYLOR_TERMS = 56  # which reach rounding for x ≤ 2/3, the largest in a stack of layers

# The bound on the eigenvalues of Y. With it, the reversal through a film of one cell has about
# (1 − 1/√3) / (2/3), the value that cancels its oscillation.
_LARGEST_Y = 1.45
_LARGEST_ANGLE = _LARGEST_X * _LARGEST_Y / 2  # bounds the commutator B = [X, Y]
# exp B ≈ c B² + B + 1, with the c for which this lengthens no vector up to that angle.
_ROTATION = np.array([(1 - sqrt(1 - _LARGEST_ANGLE**2)) / _LARGEST_ANGLE**2, 1, 1])
_INVERSE_ROTATION = _ROTATION * [1, -1, 1]
_ROUNDING = 1e-13  # below which an entry of B counts as zero


class MassCorrection:
    """The linear map p(X) exp [X, Y] on padded fields, and its transpose.

    The result is given at the `wanted` vertices. It depends on m at `input_vertices`, which
    surround those. If the energy is `exact`, free of quadrature error, p needs no safety margin,
    and even the roughest state keeps its whole norm.
    """

    def __init__(self, magnet: MagnetMesh, wanted: Ints, *, exact: bool = False) -> None:
        mass = _assemble(magnet, np.multiply.outer(magnet.mesh.volumes() / 20, 1 + np.eye(4)))
        in_stencil = np.isin(np.arange(magnet.vertex_count), wanted)
        for _ in range(stencil_rings(exact)):
            in_stencil = mass @ in_stencil > 0
        kept = np.flatnonzero(in_stencil)
        self.input_vertices = kept
        self._wanted: Ints | slice = slice(None)  # which spares a copy
        if len(wanted) < len(kept):
            self._wanted = kept.searchsorted(wanted)

        lumped = mass.sum(axis=1)[kept, None]
        X = (sparse.eye_array(len(kept)) - mass[kept][:, kept] / lumped).tocsr()
        Y = (_bounded_laplacian(magnet)[kept][:, kept] * (_LARGEST_Y / lumped)).tocsr()
        B = X @ Y - Y @ X
        B.data[np.abs(B.data) < _ROUNDING] = 0  # inside a regular mesh X and Y commute
        B.eliminate_zeros()

        self._lumped = lumped.repeat(4, axis=1)
        self._input = np.zeros((len(kept), 4))
        self._scratch = np.zeros((len(kept), 4))
        self._output = np.zeros((len(kept), 4))
        intermediate = np.zeros((len(kept), 4))
        p = _inverse_root_coefficients(exact)
        self._steps = (
            self._bind_polynomial(B, _ROTATION, self._input, intermediate),
            self._bind_polynomial(X, p, intermediate, self._output),
        )
        self._adjoint_steps = (
            self._bind_polynomial(X, p, self._input, intermediate),
            self._bind_polynomial(B, _INVERSE_ROTATION, intermediate, self._output),
        )

    def apply(self, m: Floats) -> Floats:
        """Return the corrected m at the wanted vertices, in an array that the next call reuses."""
        self._input[:] = m
        for step in self._steps:
            step()
        return self._output[self._wanted]

    def apply_transpose(self, force: Floats) -> Floats:
        """Carry a force on the corrected m at the wanted vertices back to `input_vertices`.

        In the scalar product of L, X is symmetric and [X, Y] antisymmetric. So the transpose is
        L exp(−[X, Y]) p(X) L⁻¹.
        """
        self._input.fill(0)
        self._input[self._wanted] = force
        self._input /= self._lumped
        for step in self._adjoint_steps:
            step()
        return self._output * self._lumped

    def _bind_polynomial(
        self, matrix: sparse.csr_array, coefficients: Floats, x: Floats, result: Floats
    ) -> Callable[[], float]:
        """Return a function that sets `result` to a polynomial of the matrix times x."""
        csr = (
            np.asarray(matrix.indptr, np.int32),
            np.asarray(matrix.indices, np.int32),
            matrix.data,
        )
        polynomial = (len(coefficients), coefficients)
        return bind(_LOOPS, "apply_polynomial", len(x), *csr, *polynomial, x, self._scratch, result)


def stencil_rings(exact: bool = False) -> int:
    """Return how many rings of cells around a vertex contribute to its corrected value."""
    degree_in_X = len(_inverse_root_coefficients(exact)) - 1
    degree_in_B = len(_ROTATION) - 1
    return degree_in_X + 2 * degree_in_B


def _inverse_root_coefficients(exact: bool) -> Floats:
    """Return the coefficients of p(x) ≈ 1/√(1 − x), the highest power first.

    If `exact`, p is the Taylor polynomial. Otherwise it is the Hermite interpolant of
    1/√(1 − x) less the safety margin. Both lie below the function.
    """
    if exact:
        return np.array([comb(2 * n, n) / 4**n for n in reversed(range(_TAYLOR_TERMS))])
    x = _HERMITE_NODES
    terms = 2 * len(x)
    powers = np.vander(x, terms)
    power_slopes = np.roll(powers, -1, axis=1) * np.arange(terms)[::-1]
    inverse_root = (1 - x) ** -0.5
    values = inverse_root - _SAFETY_MARGIN * x**2
    slopes = inverse_root**3 / 2 - 2 * _SAFETY_MARGIN * x
    coefficients = np.linalg.solve(np.vstack([powers, power_slopes]), np.append(values, slopes))
    return np.asarray(coefficients, dtype=float)


def _assemble(magnet: MagnetMesh, element_matrices: Floats) -> sparse.csr_array:
    """Sum a 4 × 4 matrix for each cell into one on the vertices, with periodic images merged."""
    corners = magnet.representative[magnet.cells].astype(np.int32)
    rows = corners.repeat(4, axis=1).ravel()
    columns = np.tile(corners, 4).ravel()
    shape = (magnet.vertex_count, magnet.vertex_count)
    return sparse.csr_array((element_matrices.ravel(), (rows, columns)), shape)


def _bounded_laplacian(magnet: MagnetMesh) -> sparse.csr_array:
    """Return a Laplacian's stiffness matrix, weighted so that it is at most the lumped mass.

    Each cell's matrix is divided by the largest eigenvalue, relative to the lumped mass, of any
    cell that shares a vertex with it.
    """
    gradients = magnet.charge_densities  # the hats' gradients times −Ms, a factor that cancels
    of_cell = 4 * np.linalg.eigvalsh(gradients.transpose(0, 2, 1) @ gradients)[:, -1]
    start, corners = magnet.stars
    at_vertex = np.maximum.reduceat(of_cell[corners // 4], start[:-1])
    np.maximum.at(at_vertex, magnet.representative, at_vertex.copy())
    around_cell = at_vertex[magnet.representative[magnet.cells]].max(axis=1)
    weights = magnet.mesh.volumes() / around_cell
    return _assemble(magnet, gradients @ gradients.transpose(0, 2, 1) * weights[:, None, None])
