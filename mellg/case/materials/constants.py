"""Readers for material constants, which know the conventions and slips of the literature."""

import math

import numpy as np

from mellg.case.language.field import Field
from mellg.case.language.parser import parse
from mellg.case.language.quantities import read_quantity
from mellg.case.language.units import MU0
from mellg.case.materials import tensors
from mellg.case.messages import note, shown
from mellg.case.values import array_of, direction, list_of, quantity
from mellg.errors import InputError

_MIN_MODULUS = 1e4
_PASCALS = 'A bare number is in pascals: add the unit, as in "54 GPa".'

exchange = quantity("exchange", 1e-100, 1e-7, 'Give a value above 0, as "13 pJ/m".', ends="[)")
damping = quantity("number", 0, 1e3, "Gilbert damping is typically 0.001 to 1.")
density = quantity("density", 30, 1e9, 'A bare number is in kg/m³: write 7900 or "7.9 g/cc".')
poisson = quantity("number", -1, 0.5, "A stable solid has −1 < poisson < 0.5.", ends="()")
strain = quantity("number", -0.2, 0.2, 'A bare number is a strain: write 3e-5 or "30 ppm".')
energy_density = quantity("stress", -1e11, 1e11, 'Give a value such as "50 kJ/m^3".')
dmi = quantity(
    "surface_energy", -0.1, 0.1, 'A bare number is in J/m²: write "3 mJ/m^2".', ends="()"
)
polarisation = quantity("number", -1, 1, 'Give a share, such as 0.6 or "60 %".')
non_adiabaticity = quantity("number", -1e3, 1e3, "ξ is typically of the size of alpha.")
delay = quantity("time", 0, 1e-3, 'A bare number is in seconds: write "1 ps".')
_stress = quantity("stress", -1e15, 1e15, 'Give a value such as "54 GPa".')


def magnetisation(value: object) -> float:
    result = read_quantity(value, "magnetisation", "Ms")
    if result <= 0:
        fix = "For a non-magnetic material, leave Ms out."
        raise InputError("", f"must be positive, but is {result:g} A/m", fix)
    fix = 'A bare number is in A/m: add the unit, as in "800 kA/m", "800 emu/cm^3" or "1 T".'
    if not 10 <= result <= 1e8:
        raise InputError("", f"{result:g} A/m is not a plausible magnetisation", fix)
    if result < 5e3:
        note("Ms", f"{result:g} A/m is very small; if kA/m or emu/cm^3 was meant, add the unit")
    return result


def gyromagnetic_ratio(value: object) -> float:
    """Codes quote γ, μ0 γ or γ/2π, whose sizes lie far enough apart to tell which."""
    result = read_quantity(value, "gyromagnetic_ratio", "gamma")
    units = parse(value).units if isinstance(value, str) else frozenset()
    if not units and 2e4 <= result <= 2e6:
        note("gamma", f"{result:g} is read as μ0 γ in m/(A·s): γ = {result / MU0:.6g} rad/(s·T)")
        result /= MU0
    elif any(unit.endswith("Hz") for unit in units):
        if result > 1e11:
            cause = f"{shown(value)} could be γ or γ/2π"
            raise InputError("", cause, 'Write "1.761e11 rad/(s*T)", or γ/2π as "28 GHz/T".')
        result *= 2 * math.pi
        note("gamma", f"given in hertz, so read as γ/2π: γ = {result:.6g} rad/(s·T)")
    if not 1e9 <= result <= 1e14 or 2.7e10 <= result <= 3.2e10:
        fix = 'Give a positive γ such as 1.761e11, "28 GHz/T" (γ/2π) or "1.761e7 rad/(s*Oe)".'
        raise InputError("", f"{result:g} rad/(s·T) is not a plausible gyromagnetic ratio", fix)
    return result


def modulus(value: object) -> float:
    """Of either sign: only the whole stiffness has to be positive."""
    result = _stress(value)
    if 0 < abs(result) < _MIN_MODULUS:
        raise InputError("", f"{result:g} Pa is too small for an elastic modulus", _PASCALS)
    return result


def voigt_matrix(value: object) -> object:
    rows = array_of(_stress, 6, 6)(value)
    matrix = np.array(rows)
    if 0 < (smallest := np.abs(matrix.diagonal()).min()) < _MIN_MODULUS:
        raise InputError("", f"{smallest:g} Pa is too small for an elastic modulus", _PASCALS)
    mismatch = np.abs(matrix - matrix.T)
    if mismatch.max() > 1e-6 * np.abs(matrix).max():
        i, j = np.unravel_index(mismatch.argmax(), mismatch.shape)
        cause = f"is not symmetric: entries {i}.{j} and {j}.{i} differ"
        raise InputError("", cause, "Fill in both triangles alike.")
    return rows


def coupling_tensor(value: object) -> object:
    entries = array_of(strain, 3, 3, 3, 3)(value)
    tensor = np.array(entries)
    mismatch = np.abs(tensor - tensors.minor_symmetric(tensor))
    if mismatch.max() > 1e-6 * np.abs(tensor).max():
        entry = ".".join(map(str, np.unravel_index(mismatch.argmax(), mismatch.shape)))
        fix = "Z[i][j][k][l] must equal Z[j][i][k][l] and Z[i][j][l][k]."
        raise InputError("", f"lacks minor symmetry at entry {entry}", fix)
    return entries


def crystal_axes(value: object) -> object:
    rows = list_of(direction)(value)
    if len(rows) not in (2, 3):
        fix = "Give the crystal's axes in mesh coordinates, such as [[1, 1, 0], [-1, 1, 0]]."
        raise InputError("", f"needs two or three rows, but has {len(rows)}", fix)
    tensors.orthonormal_frame(np.array(rows))
    return rows


def _tensor_field(value: object, kind: str, key: str, limit: float, fix: str) -> Field:
    field = Field(value, kind, 6, key)
    if any(field.free):
        raise InputError("", 'cannot be "free"', "Write 0 for none.")
    if field.constant and (size := np.abs(field.at(0)).max()) > limit:
        raise InputError("", f"{size:g} is far beyond small strains", fix)
    return field


def eigenstrain(value: object) -> Field:
    fix = 'A bare number is a strain: write 1e-3 or "0.1 %".'
    return _tensor_field(value, "number", "eigenstrain", 0.2, fix)


def residual_stress(value: object) -> Field:
    return _tensor_field(value, "stress", "residual_stress", 1e11, 'Write, say, "100 MPa".')
