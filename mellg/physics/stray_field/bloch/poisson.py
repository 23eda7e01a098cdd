"""The solver of −(∇ − ik)² U = ρ on a tensor-product grid, by fast diagonalisation.

The products of the three axes' eigenfunctions diagonalise the operator, and its eigenvalues are the
sums of theirs. A new k therefore costs only one small decomposition for each axis.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.physics.stray_field.bloch.grid import TensorGrid
from mellg.system.algebra.complex import apply_to_parts

type Solver = Callable[[Complexes], Complexes]

_THIN_AXIS = 20  # active functions, up to which an open axis is solved by dense matrices


def poisson_solver(grid: TensorGrid, k: Floats) -> Solver:
    """Return the function from charges to the potential, for the wave vector k.

    It takes the integrals of ρ against the active functions, and returns their coefficients in U.
    Both arrays have the grid's shape. At k = 0 the constant part of U is left out.
    """
    spectra = [basis.eigenfunctions(k_i) for basis, k_i in zip(grid.bases, k, strict=True)]
    eigenvalues = reduce(np.add.outer, [spectrum.eigenvalues for spectrum in spectra])
    inverse = np.divide(1, eigenvalues, out=np.zeros_like(eigenvalues), where=eigenvalues > 0)
    from_modes = [
        spectrum.coefficients[active] for spectrum, active in zip(spectra, grid.active, strict=True)
    ]
    thinnest = int(np.argmin([_expansion(matrix) for matrix in from_modes]))
    if not grid.bases[thinnest].periodic and grid.shape[thinnest] <= _THIN_AXIS:
        return _film_solver(from_modes, inverse, thinnest, at_zero_k=not k.any())
    to_modes = [matrix.conj().T for matrix in from_modes]

    def solve(charges: Complexes) -> Complexes:
        return _apply_along_axes(from_modes, inverse * _apply_along_axes(to_modes, charges))

    return solve


def _film_solver(
    from_modes: list[Complexes], inverse: Floats, thin: int, at_zero_k: bool
) -> Solver:
    """Return a solver that diagonalises only the two axes in the plane of a film.

    Along the `thin` axis nearly all eigenfunctions serve the space around the film. They are summed
    in advance, into a small matrix for each mode in the plane. `from_modes` has each axis's
    eigenfunctions on its active functions, and `inverse` the inverse eigenvalues of their products.
    """
    across = from_modes[thin]
    blocks = np.tensordot(inverse, across[:, None] * across, (thin, 2))
    if at_zero_k:
        # The last mode is uniform in the plane, and its potential has a vast constant that would
        # cost digits. Its charges are neutral, so it is taken relative to the first point.
        differences = across - across[0]
        uniform_inverse = np.moveaxis(inverse, thin, 2)[-1, -1]
        blocks[-1, -1] = (differences * uniform_inverse) @ differences.T
    from_modes = from_modes.copy()
    from_modes[thin] = np.eye(len(across))
    to_modes = [matrix.conj().T for matrix in from_modes]
    multiply_by_blocks = partial(np.einsum, "abij,abj->abi", blocks)

    def solve(charges: Complexes) -> Complexes:
        modes = np.moveaxis(_apply_along_axes(to_modes, charges), thin, 2)
        modes = apply_to_parts(multiply_by_blocks, modes)
        return _apply_along_axes(from_modes, np.moveaxis(modes, 2, thin))

    return solve


def _expansion(matrix: Complexes) -> float:
    """Return the factor by which a matrix lengthens the vectors that it multiplies."""
    rows, columns = matrix.shape
    return rows / columns


def _apply_along_axes(matrices: Sequence[Complexes], array: Complexes) -> Complexes:
    """Multiply an array by one matrix along each axis, first by those that shrink it most."""
    for axis in np.argsort([_expansion(matrix) for matrix in matrices]).tolist():
        array = np.moveaxis(np.tensordot(matrices[axis], array, (1, axis)), 0, axis)
    return array
