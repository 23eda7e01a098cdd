"""The matrix G(k) of a Bloch wave's stray field energy, and its combination with that at k = 0."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from mellg.arrays import Bools, Complexes, Floats, Ints
from mellg.physics.stray_field.bloch.grid import TensorGrid
from mellg.physics.stray_field.bloch.poisson import poisson_solver
from mellg.physics.stray_field.geometry.elements import area_vectors
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh
from mellg.physics.stray_field.quadrature import Rule, cell_rule, face_rule
from mellg.runtime.parallel import Comm
from mellg.system.algebra.complex import apply_to_parts

type FieldMap = Callable[[Complexes], Complexes]

_VALUES_PER_BATCH = 2**21  # of the grid's functions at quadrature points, held at one time


class ZeroKOperator(Protocol):
    """A rank's part of the matrix N of the energy at k = 0, as `EwaldOperator` documents it."""

    frame: Floats
    vertices: Ints

    def apply(self, m: Floats) -> Floats: ...


class BlochOperator:
    """The Hermitian matrix G(k) = Q(k)ᴴ A(k)⁻¹ Q(k), with which the energy is m*·G m / 2.

    Q(k) integrates the charges −(∇ − ik)·(Ms m) against the functions of a `TensorGrid`, and A(k)
    is −(∇ − ik)² on that grid. Every rank has the whole grid, and the columns of Q for its `owned`
    vertices. `vertices` lists their representatives, in ascending order.
    """

    def __init__(self, magnet: MagnetMesh, owned: Bools, comm: Comm) -> None:
        self._comm = comm
        self._magnet = magnet
        self._owned = owned
        self._grid = TensorGrid(magnet)
        self.vertices = np.unique(magnet.representative[owned])

        degree = self._grid.total_degree + 1  # of a grid function times a hat
        has_owned_vertex = owned[magnet.cells].any(axis=1)
        cells = magnet.cells[has_owned_vertex]
        volumes = magnet.mesh.volumes()[has_owned_vertex, None, None]
        in_cells = cell_rule(degree)
        volume_charges = magnet.charge_densities[has_owned_vertex] * volumes
        charges = self._integrate(cells, volume_charges, in_cells, in_cells.weights[None])

        # The charges on opposite faces of a periodic cell cancel, as they meet the same functions.
        surface = magnet.mesh.surface()
        faces = surface[owned[surface].any(axis=1)]
        on_faces = face_rule(degree)
        surface_charges = area_vectors(magnet.points, faces)[:, None] * magnet.Ms[faces][..., None]
        charges += self._integrate(faces, surface_charges, on_faces, on_faces.hat_weights())

        # Q(k) m = chargesᵀ m + i momentsᵀ (m·k)
        components = (3 * self.vertices[:, None] + np.arange(3)).ravel()
        self._charges = charges[components]
        cell_moments = magnet.Ms[cells, None] * volumes
        moments = self._integrate(cells, cell_moments, in_cells, in_cells.hat_weights())
        self._moments = moments[self.vertices]

    def product_at(self, k: Floats) -> FieldMap:
        """Return the collective function that multiplies by G(k), on arrays (`vertices`, 3)."""
        solve = poisson_solver(self._grid, k)
        charges_to_grid = self._charges.T
        moments_to_grid = self._moments.T
        nonzero_k = k.any()

        def product(m: Complexes) -> Complexes:
            charges = _real_matrix_product(charges_to_grid, m.ravel())
            if nonzero_k:
                charges = charges + 1j * _real_matrix_product(moments_to_grid, m @ k)
            charges = self._comm.allreduce(charges)
            potential = solve(charges.reshape(self._grid.shape)).ravel()
            result = _real_matrix_product(self._charges, potential).reshape(-1, 3)
            if nonzero_k:
                result = result - 1j * np.outer(_real_matrix_product(self._moments, potential), k)
            return result

        return product

    def _integrate(
        self, elements: Ints, amounts: Floats, rule: Rule, weights: Floats
    ) -> sparse.csr_array:
        """Integrate the grid's functions against the densities that the owned vertices cause.

        `amounts` has the axes (element, corner, component), and includes the element's measure.
        `weights` are those of the `rule` in one row if each density is constant, or in a row for
        each corner if it is that corner's hat. The result has a row for each vertex and component,
        and a column for each of the grid's functions.
        """
        magnet = self._magnet
        _, corner_count, width = amounts.shape
        row_count = width * magnet.vertex_count
        amounts_per_integral = width * corner_count // len(weights)
        batch_size = _VALUES_PER_BATCH // (len(rule.weights) * self._grid.functions_per_point)
        result = sparse.csr_array((row_count, self._grid.size))
        for first in range(0, len(elements), batch_size):
            batch = slice(first, first + batch_size)
            corners = elements[batch]
            values = self._grid.evaluate((rule.points @ magnet.points[corners]).reshape(-1, 3))
            integrals = sparse.kron(sparse.eye_array(len(corners)), weights, format="csr") @ values
            integral_count = integrals.shape[0]

            rows = (width * magnet.representative[corners, None] + np.arange(width)).ravel()
            columns = np.arange(integral_count).repeat(amounts_per_integral)
            entries = (amounts[batch] * self._owned[corners, None]).ravel()
            assembly = sparse.csr_array((entries, (rows, columns)), (row_count, integral_count))
            result = result + assembly @ integrals
        return result


def corrected_product(at_zero_k: ZeroKOperator, bloch: BlochOperator, k: Floats) -> FieldMap:
    """Return the collective function that multiplies an envelope by N + G(k) − G(0).

    Detail that the grid of G does not resolve thus keeps the energy that N gives it at k = 0. The
    function takes and returns padded fields, in the frame and on the vertices of `at_zero_k`.
    """
    rows = at_zero_k.vertices.searchsorted(bloch.vertices)
    frame = at_zero_k.frame
    G_at_k = bloch.product_at(k)
    G_at_zero = bloch.product_at(np.zeros(3))

    def product(m: Complexes) -> Complexes:
        unrotated = m[rows, :3] @ frame.T
        result = apply_to_parts(lambda part: at_zero_k.apply(part).copy(), m).astype(complex)
        result[rows, :3] += (G_at_k(unrotated) - G_at_zero(unrotated)) @ frame
        return result

    return product


def _real_matrix_product(matrix: sparse.sparray, x: Complexes) -> Complexes:
    """Return a real sparse matrix times x, without the complex copy of it that SciPy would make."""
    return apply_to_parts(matrix.__matmul__, x)
