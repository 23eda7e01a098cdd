"""Convert NumPy arrays of symmetric tensors to and from six-component vectors.

A Mandel vector is (xx, yy, zz, √2 yz, √2 xz, √2 xy), as in `forms.elasticity`. In that notation
A:B is the scalar product of two vectors, and a fourth-order tensor is a 6×6 matrix.
"""

import numpy as np

from mellg.arrays import Floats

VOIGT = ("xx", "yy", "zz", "yz", "xz", "xy")

# The row and the column of each of the six components in the 3×3 tensor, and the inverse map.
_ROWS = np.array([0, 1, 2, 1, 0, 0])
_COLUMNS = np.array([0, 1, 2, 2, 2, 1])
_VOIGT_INDEX = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])

_MANDEL_FACTORS = np.sqrt([1, 1, 1, 2, 2, 2])


def mandel_matrix(tensor: Floats) -> Floats:
    """Return the 6×6 Mandel matrices of (..., 3, 3, 3, 3) tensors with the minor symmetries."""
    components = tensor[..., _ROWS, _COLUMNS, :, :][..., _ROWS, _COLUMNS]
    return np.ascontiguousarray(components * np.outer(_MANDEL_FACTORS, _MANDEL_FACTORS))


def to_voigt(tensors: Floats) -> Floats:
    """Return the symmetric part of (..., 3, 3) tensors as (..., 6) components in Voigt order.

    The shear components are those of the tensor: they are not doubled to engineering strains.
    """
    return (tensors[..., _ROWS, _COLUMNS] + tensors[..., _COLUMNS, _ROWS]) / 2


def from_voigt(components: Floats) -> Floats:
    """Return the symmetric (..., 3, 3) tensors that have these (..., 6) tensor components."""
    return components[..., _VOIGT_INDEX]


def to_mandel(tensors: Floats) -> Floats:
    """Return the symmetric part of (..., 3, 3) tensors as (..., 6) Mandel vectors."""
    return to_voigt(tensors) * _MANDEL_FACTORS


def from_mandel(vectors: Floats) -> Floats:
    """Return the symmetric (..., 3, 3) tensors of (..., 6) Mandel vectors."""
    return from_voigt(vectors / _MANDEL_FACTORS)
