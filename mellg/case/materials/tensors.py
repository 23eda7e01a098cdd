"""Tensor algebra for material constants: cubic symmetry, Voigt notation and changes of axes.

A stiffness or a magnetostriction is an array of shape (3, 3, 3, 3). Voigt notation has the order
xx, yy, zz, yz, xz, xy, and acts on engineering shear strains.
"""

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError

# A fourth-order tensor with cubic symmetry is a combination of these three. Applied to a symmetric
# matrix X, they give tr(X) I, the diagonal part of X, and the off-diagonal part of X.
_I = np.eye(3)
_SYMMETRISER = (np.einsum("ik,jl->ijkl", _I, _I) + np.einsum("il,jk->ijkl", _I, _I)) / 2
_TRACE = np.einsum("ij,kl->ijkl", _I, _I)
_NORMAL = np.einsum("ij,jk,kl->ijkl", _I, _I, _I)
_SHEAR = _SYMMETRISER - _NORMAL

# The Voigt index of each pair (i, j), and the i and j of each Voigt index.
_VOIGT_INDEX = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
_VOIGT_I = np.array([0, 1, 2, 1, 0, 0])
_VOIGT_J = np.array([0, 1, 2, 2, 2, 1])

# Typed digits such as 0.577 leave axes this far from orthogonal.
_AXIS_TOLERANCE = 2e-3
# Both are relative to the largest entry or eigenvalue.
_SYMMETRY_TOLERANCE = 1e-6
_ZERO_EIGENVALUE = 1e-10


def cubic_stiffness(c11: float, c12: float, c44: float) -> Floats:
    """Return the stiffness tensor of a cubic crystal, in its own axes."""
    return (c11 - c12) * _NORMAL + c12 * _TRACE + 2 * c44 * _SHEAR


def isotropic_stiffness(shear_modulus: float, lame_lambda: float) -> Floats:
    """Return the stiffness tensor of the law σ = λ tr(ε) I + 2 μ ε."""
    return cubic_stiffness(lame_lambda + 2 * shear_modulus, lame_lambda, shear_modulus)


def cubic_coupling(normal: float, shear: float) -> Floats:
    """Return the tensor that takes m⊗m to a traceless matrix with cubic symmetry.

    That matrix has normal (m_i² − |m|²/3) on its diagonal, and shear m_i m_j off it.
    """
    return normal * (_NORMAL - _TRACE / 3) + shear * _SHEAR


def from_voigt(matrix: Floats) -> Floats:
    """Return the stiffness tensor of a 6×6 Voigt matrix, which is first made exactly symmetric."""
    symmetric = (matrix + matrix.T) / 2
    return symmetric[_VOIGT_INDEX[:, :, None, None], _VOIGT_INDEX]


def to_voigt(stiffness: Floats) -> Floats:
    """Return the 6×6 Voigt matrix of a stiffness tensor."""
    rows = stiffness[_VOIGT_I, _VOIGT_J]
    return rows[:, _VOIGT_I, _VOIGT_J]


def piezoelectric_tensor(matrix: Floats) -> Floats:
    """Return the (3, 3, 3) tensor e_ijk of a 3×6 matrix of piezoelectric stress constants."""
    return matrix[:, _VOIGT_INDEX]


def apply_compliance(stiffness: Floats, stress: Floats) -> Floats:
    """Return the fourth-order tensor Z that solves C : Z = stress, for the stiffness C."""
    # The 9×9 matrix is singular, because a rotation causes no stress.
    compliance = np.linalg.pinv(stiffness.reshape(9, 9), rcond=1e-13, hermitian=True)
    strain = compliance @ stress.reshape(9, 9)
    return minor_symmetric_part(strain.reshape(3, 3, 3, 3))


def minor_symmetric_part(tensor: Floats) -> Floats:
    """Return a tensor T_ijkl made symmetric in ij and in kl."""
    tensor = (tensor + tensor.transpose(1, 0, 2, 3)) / 2
    return (tensor + tensor.transpose(0, 1, 3, 2)) / 2


def worst_mismatch(tensor: Floats, reference: Floats) -> tuple[int, ...] | None:
    """Return the index at which two arrays differ most, or None if they agree to six digits."""
    difference = np.abs(tensor - reference)
    if difference.max() <= _SYMMETRY_TOLERANCE * np.abs(tensor).max():
        return None
    index = np.unravel_index(difference.argmax(), difference.shape)
    return tuple(int(i) for i in index)


def is_positive_definite(stiffness: Floats) -> bool:
    """Return whether a stiffness tensor gives every nonzero strain a positive energy."""
    eigenvalues = np.linalg.eigvalsh(stiffness.reshape(9, 9))
    is_positive = eigenvalues > _ZERO_EIGENVALUE * np.abs(eigenvalues).max()
    # Three of the nine eigenvalues belong to rotations, and are zero.
    return int(is_positive.sum()) == 6


def in_mesh_axes(tensor: Floats, axes: Floats) -> Floats:
    """Transform a tensor of any order from the crystal's axes to the mesh's.

    The rows of the (3, 3) matrix `axes` are the crystal's axes in mesh coordinates.
    """
    # Each contraction transforms the first index and moves it to the end.
    for _ in range(tensor.ndim):
        tensor = np.tensordot(tensor, axes, (0, 0))
    return tensor


def orthonormal_frame(rows: Floats) -> Floats:
    """Return the exact right-handed (3, 3) frame that two or three unit rows approximate.

    Raises InputError if the rows are not nearly orthogonal, or are left-handed.
    """
    cosines = np.abs(rows @ rows.T - np.eye(len(rows)))
    if cosines.max() > _AXIS_TOLERANCE:
        i, j = np.unravel_index(cosines.argmax(), cosines.shape)
        angle = np.degrees(np.arccos(np.clip(rows[i] @ rows[j], -1, 1)))
        cause = f"rows {i} and {j} are not orthogonal: they meet at {angle:.4g}°"
        raise InputError("", cause, "Give orthogonal rows, such as [[1, 1, 0], [-1, 1, 0]].")

    first = rows[0]
    second = rows[1] - (rows[1] @ first) * first
    second /= np.linalg.norm(second)
    third = np.cross(first, second)
    if len(rows) == 3 and rows[2] @ third < 0:
        raise InputError("", "the axes are left-handed", "Reverse the third row, or leave it out.")
    return np.array([first, second, third])
