"""The scaled coefficients of `forms/elasticity.py`, and estimates from the materials' constants."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.case import Material
from mellg.model.mandel import mandel_matrix, to_mandel
from mellg.model.model import Model
from mellg.model.parts import Coefficient, Part
from mellg.model.scales import Scales


def _piezoelectric_constants(part: Part, scales: Scales) -> Floats:
    return to_mandel(part.material.electric_tensors[0]) * scales.electric_field / scales.stress


DENSITY = Coefficient("rho", lambda part, scales: part.constant("rho") / scales.density)
STIFFNESS = Coefficient(
    "C", lambda part, scales: mandel_matrix(part.constant("C")) / scales.stress, (6, 6)
)
MAGNETOSTRICTION = Coefficient("Z", lambda part, _: mandel_matrix(part.constant("Z")), (6, 6))
PIEZOELECTRIC = Coefficient("e", _piezoelectric_constants, (3, 6))
MASS_DAMPING = Coefficient(
    "rayleigh_mass", lambda part, scales: part.constant("rayleigh_mass") * scales.time
)
STIFFNESS_DAMPING = Coefficient(
    "viscous_time", lambda part, scales: part.constant("viscous_time") / scales.time
)


class SoundSpeeds(NamedTuple):
    """About the slowest and the fastest speed of sound in a material, in m/s."""

    slowest: float
    fastest: float


def nominal_stiffness(material: Material) -> Floats:
    """Return a material's stiffness as a Mandel matrix, in Pa."""
    assert material.C is not None
    return mandel_matrix(material.C)


def sound_speeds(material: Material) -> SoundSpeeds:
    """Estimate the speeds from the stiffness's least eigenvalue and its largest entry."""
    assert material.rho
    C = nominal_stiffness(material)
    return SoundSpeeds(
        sqrt(np.linalg.eigvalsh(C)[0] / 2 / material.rho), sqrt(C.max() / material.rho)
    )


def largest_modulus(model: Model) -> float:
    """Return the largest entry of any material's stiffness, scaled."""
    moduli = [np.abs(nominal_stiffness(part.material)).max() for part in model.parts]
    return float(max(moduli)) / model.scales.stress


def largest_density(model: Model) -> float:
    """Return the largest density of any material, scaled."""
    return max(part.material.rho or 0.0 for part in model.parts) / model.scales.density


def magnetostrain_size(material: Material) -> float:
    """Return the largest entry of a material's magnetostriction tensor, as a Mandel matrix."""
    return float(np.abs(mandel_matrix(material.Z)).max())


def largest_magnetostrain(model: Model) -> float:
    """Return the largest `magnetostrain_size` of any material."""
    return max(magnetostrain_size(part.material) for part in model.parts)
