"""Piezoelectric and dielectric constants in IEEE's convention, and the Euler angles of a wafer."""

import math
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.case.language.quantities import read_quantity
from mellg.case.materials import tensors
from mellg.case.readers.values import array_of, is_list, list_of, quantity
from mellg.errors import InputError

EPSILON0 = 8.8541878188e-12  # F/m

# A relative permittivity below this must have been meant in F/m.
_MIN_PERMITTIVITY = 1e-3
# A full turn, with room for the rounding of "360 deg".
_MAX_ANGLE = 2 * math.pi * (1 + 1e-9)

_e_entry = quantity("charge_density", -1e3, 1e3, "They are in C/m².")
_d_entry = quantity("charge_per_force", -1e-7, 1e-7, 'A bare number is in C/N: write "593 pC/N".')
_permittivity_entry = quantity("number", -1e7, 1e7)

stress_constants = array_of(_e_entry, 3, 6)
strain_constants = array_of(_d_entry, 3, 6)


def permittivity(value: object) -> object:
    """Read a relative permittivity as one number, a diagonal of three, or a 3×3 matrix.

    The result is always the matrix, as nested tuples. It must be symmetric and positive definite.
    """
    if not is_list(value):
        matrix = _permittivity_entry(value) * np.eye(3)
    elif any(is_list(item) for item in value):
        matrix = np.array(array_of(_permittivity_entry, 3, 3)(value))
    else:
        matrix = np.diag(list_of(_permittivity_entry, 3)(value))

    if tensors.worst_mismatch(matrix, matrix.T) is not None:
        raise InputError("", "is not symmetric", "Fill in both triangles alike.")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest <= 0:
        raise InputError("", "is not positive definite", "Give a relative value such as 11.7.")
    if smallest < _MIN_PERMITTIVITY:
        raise InputError("", f"{smallest:g} is too small", "It is relative: divide F/m by ε0.")
    return tuple(tuple(row) for row in matrix.tolist())


def _read_angle(value: object) -> float:
    """Read an angle in rad. One of more than a full turn was probably meant in degrees."""
    radians = read_quantity(value, "number")
    if abs(radians) > _MAX_ANGLE:
        fix = 'A bare number is in radians: write "38 deg".'
        raise InputError("", f"{radians:g} rad is more than a full turn", fix)
    return radians


euler_angles = list_of(_read_angle, 3)


def axes_from_euler_angles(angles: tuple[float, ...]) -> Floats:
    """Return the (3, 3) matrix whose rows are the crystal's axes in mesh coordinates.

    The mesh's axes result from rotating the crystal's about Z, the new X and the new Z by the three
    angles, in rad.
    """
    xy_plane = [0, 1]
    yz_plane = [1, 2]
    axes = np.eye(3)
    for angle, plane in zip(angles, (xy_plane, yz_plane, xy_plane), strict=True):
        cos = math.cos(angle)
        sin = math.sin(angle)
        rotation = np.eye(3)
        rotation[np.ix_(plane, plane)] = [[cos, -sin], [sin, cos]]
        axes = axes @ rotation
    return axes


class StressChargeForm(NamedTuple):
    """The constants of the law σ = C ε − eᵀE, D = e ε + κ E."""

    e: Floats
    """The (3, 6) piezoelectric stress constants, in C/m²."""
    kappa: Floats
    """The (3, 3) permittivity at constant strain, in F/m."""


def stress_charge_form(d: Floats, stiffness: Floats, free_permittivity: Floats) -> StressChargeForm:
    """Convert constants from the strain–charge form: e = d C and κ = κ_free − d C dᵀ.

    `d` is (3, 6) in C/N, the stiffness C is (3, 3, 3, 3) in Pa, and `free_permittivity` is the
    (3, 3) permittivity at constant stress in F/m.
    """
    e = d @ tensors.to_voigt(stiffness)
    return StressChargeForm(e, free_permittivity - e @ d.T)
