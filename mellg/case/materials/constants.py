"""Readers for magnetic and elastic constants.

They convert the conventions of the literature, and refuse values that suggest a missing unit.
"""

import math

import numpy as np

from mellg.case.language.parser import parse
from mellg.case.language.prescribed_field import PrescribedField
from mellg.case.language.quantities import read_quantity
from mellg.case.language.units import MU0
from mellg.case.materials import tensors
from mellg.case.messages import add_note, brief_repr, dotted_key
from mellg.case.readers.values import array_of, direction, list_of, quantity
from mellg.errors import InputError

_MIN_MODULUS = 1e4  # Pa
_MAX_STRAIN = 0.2
_MAX_RESIDUAL_STRESS = 1e11  # Pa

# Magnetisations, in A/m.
_MIN_MS = 10
_VERY_SMALL_MS = 5e3
_MAX_MS = 1e8

# Gyromagnetic ratios. The electron has γ = 1.76e11 rad/(s·T), μ0 γ = 2.21e5 m/(A·s) and
# γ/2π = 2.80e10 Hz/T.
_MIN_GAMMA = 1e9
_MAX_GAMMA = 1e14
_MIN_MU0_GAMMA = 2e4
_MAX_MU0_GAMMA = 2e6
_MAX_HERTZ_PER_TESLA = 1e11

exchange = quantity("exchange", 1e-100, 1e-7, 'Give a value above 0, as "13 pJ/m".', ends="[)")
damping = quantity("number", 0, 1e3, "Gilbert damping is typically 0.001 to 1.")
density = quantity("density", 30, 1e9, 'A bare number is in kg/m³: write 7900 or "7.9 g/cc".')
poisson = quantity("number", -1, 0.5, "A stable solid has −1 < poisson < 0.5.", ends="()")
strain = quantity(
    "number", -_MAX_STRAIN, _MAX_STRAIN, 'A bare number is a strain: write 3e-5 or "30 ppm".'
)
energy_density = quantity("stress", -1e11, 1e11, 'Give a value such as "50 kJ/m^3".')
dmi = quantity(
    "surface_energy", -0.1, 0.1, 'A bare number is in J/m²: write "3 mJ/m^2".', ends="()"
)
polarisation = quantity("number", -1, 1, 'Give a share, such as 0.6 or "60 %".')
non_adiabaticity = quantity("number", -1e3, 1e3, "ξ is typically of the size of alpha.")
relaxation_time = quantity("time", 0, 1e-3, 'A bare number is in seconds: write "1 ps".')
quality_frequency = quantity(
    "frequency", 100, 1e15, 'A bare number is in hertz: add the unit, as in "1 GHz".'
)
_stiffness_entry = quantity("stress", -1e15, 1e15, 'Give a value such as "54 GPa".')


def magnetisation(value: object) -> float:
    """Read a saturation magnetisation, and return it in A/m. A value in tesla is μ0 Ms."""
    Ms = read_quantity(value, "magnetisation", note_key="Ms")
    if Ms <= 0:
        fix = "For a non-magnetic material, leave Ms out."
        raise InputError("", f"must be positive, but is {Ms:g} A/m", fix)
    if not _MIN_MS <= Ms <= _MAX_MS:
        fix = 'A bare number is in A/m: add the unit, as in "800 kA/m", "800 emu/cm^3" or "1 T".'
        raise InputError("", f"{Ms:g} A/m is not a plausible magnetisation", fix)
    if Ms < _VERY_SMALL_MS:
        add_note("Ms", f"{Ms:g} A/m is very small; if kA/m or emu/cm^3 was meant, add the unit")
    return Ms


def gyromagnetic_ratio(value: object) -> float:
    """Read a gyromagnetic ratio, and return γ in rad/(s·T).

    Other codes quote γ, μ0 γ or γ/2π. Their sizes lie far enough apart to tell which was given.
    """
    gamma = read_quantity(value, "gyromagnetic_ratio", note_key="gamma")
    units = _units_named_in(value)
    if not units and _MIN_MU0_GAMMA <= gamma <= _MAX_MU0_GAMMA:
        text = f"{gamma:g} is read as μ0 γ in m/(A·s): γ = {gamma / MU0:.6g} rad/(s·T)"
        add_note("gamma", text)
        gamma /= MU0
    elif any(unit.endswith("Hz") for unit in units):
        if gamma > _MAX_HERTZ_PER_TESLA:
            cause = f"{brief_repr(value)} could be γ or γ/2π"
            raise InputError("", cause, 'Write "1.761e11 rad/(s*T)", or γ/2π as "28 GHz/T".')
        gamma *= 2 * math.pi
        add_note("gamma", f"given in hertz, so read as γ/2π: γ = {gamma:.6g} rad/(s·T)")

    looks_like_hertz_per_tesla = 2.7e10 <= gamma <= 3.2e10
    if looks_like_hertz_per_tesla or not _MIN_GAMMA <= gamma <= _MAX_GAMMA:
        fix = 'Give a positive γ such as 1.761e11, "28 GHz/T" (γ/2π) or "1.761e7 rad/(s*Oe)".'
        raise InputError("", f"{gamma:g} rad/(s·T) is not a plausible gyromagnetic ratio", fix)
    return gamma


def _units_named_in(value: object) -> frozenset[str]:
    """Return the names of the units in a quantity. A bare number has none."""
    if isinstance(value, str):
        return parse(value).units
    return frozenset()


def modulus(value: object) -> float:
    """Read an elastic modulus in Pa. It may be negative, if the whole stiffness is stable."""
    result = _stiffness_entry(value)
    _refuse_tiny_modulus(result)
    return result


def _refuse_tiny_modulus(pascals: float) -> None:
    """Refuse a nonzero modulus so small that it must have been meant in GPa."""
    if 0 < abs(pascals) < _MIN_MODULUS:
        fix = 'A bare number is in pascals: add the unit, as in "54 GPa".'
        raise InputError("", f"{pascals:g} Pa is too small for an elastic modulus", fix)


def voigt_matrix(value: object) -> object:
    """Read a symmetric 6×6 stiffness matrix in Pa, and return it as nested tuples."""
    rows = array_of(_stiffness_entry, 6, 6)(value)
    matrix = np.array(rows)
    _refuse_tiny_modulus(np.abs(matrix.diagonal()).min())
    mismatch = tensors.worst_mismatch(matrix, matrix.T)
    if mismatch is not None:
        i, j = mismatch
        cause = f"is not symmetric: entries {i}.{j} and {j}.{i} differ"
        raise InputError("", cause, "Fill in both triangles alike.")
    return rows


def coupling_tensor(value: object) -> object:
    """Read the 3×3×3×3 magnetostriction tensor, which needs minor symmetry, as nested tuples."""
    entries = array_of(strain, 3, 3, 3, 3)(value)
    tensor = np.array(entries)
    mismatch = tensors.worst_mismatch(tensor, tensors.minor_symmetric_part(tensor))
    if mismatch is not None:
        fix = "Z[i][j][k][l] must equal Z[j][i][k][l] and Z[i][j][l][k]."
        raise InputError("", f"lacks minor symmetry at entry {dotted_key(*mismatch)}", fix)
    return entries


def crystal_axes(value: object) -> object:
    """Read two or three orthogonal, right-handed axes, and return them as unit vectors."""
    rows = list_of(direction)(value)
    if len(rows) not in (2, 3):
        fix = "Give the crystal's axes in mesh coordinates, such as [[1, 1, 0], [-1, 1, 0]]."
        raise InputError("", f"needs two or three rows, but has {len(rows)}", fix)
    tensors.orthonormal_frame(np.array(rows))  # raises if the rows make no such frame
    return rows


def eigenstrain(value: object) -> PrescribedField:
    """Read a field of strain, with the six tensor components xx, yy, zz, yz, xz, xy."""
    field = PrescribedField(value, "number", size=6, key="eigenstrain")
    fix = 'A bare number is a strain: write 1e-3 or "0.1 %".'
    _check_prestrain(field, _MAX_STRAIN, fix)
    return field


def residual_stress(value: object) -> PrescribedField:
    """Read a field of stress in Pa, with the six components xx, yy, zz, yz, xz, xy."""
    field = PrescribedField(value, "stress", size=6, key="residual_stress")
    _check_prestrain(field, _MAX_RESIDUAL_STRESS, 'Write, say, "100 MPa".')
    return field


def _check_prestrain(field: PrescribedField, limit: float, fix: str) -> None:
    """Refuse an eigenstrain or residual stress that is "free", or a constant above the limit."""
    if any(field.free):
        raise InputError("", 'cannot be "free"', "Write 0 for none.")
    if field.constant:
        largest = np.abs(field.at(0)).max()
        if largest > limit:
            raise InputError("", f"{largest:g} is far beyond small strains", fix)
