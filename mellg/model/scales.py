"""The units in which the solvers work. Divide by one on the way in, multiply on the way out."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from mellg.case import MU0, Case, Material


@dataclass(frozen=True)
class Scales:
    """The value in SI of one scaled unit of each quantity."""

    length: float  # of the mesh and of u, in m
    time: float  # s
    energy: float  # J
    induction: float  # T
    electric_field: float = 1.0  # V/m

    @property
    def voltage(self) -> float:
        return self.electric_field * self.length

    @property
    def charge(self) -> float:
        return self.energy / self.voltage

    @property
    def stress(self) -> float:
        """The unit of stresses, and also of moduli, tractions and energy densities."""
        return self.energy / self.length**3

    @property
    def velocity(self) -> float:
        return self.length / self.time

    @property
    def acceleration(self) -> float:
        return self.velocity / self.time

    @property
    def density(self) -> float:
        return self.stress / self.velocity**2

    @property
    def body_force(self) -> float:
        return self.stress / self.length

    @property
    def exchange(self) -> float:
        return self.stress * self.length**2

    @property
    def magnetisation(self) -> float:
        return self.stress / self.induction

    @property
    def spin(self) -> float:
        """The unit of Ms/γ, the angular momentum per volume."""
        return self.stress * self.time


def exchange_length(material: Material) -> float:
    """Return √(2A/(μ0 Ms²)) of a magnetic material, in m."""
    assert material.A and material.Ms
    return sqrt(2 * material.A / (MU0 * material.Ms**2))


def _electric_field_scale(case: Case) -> float:
    """Return the field that stores the energy of a unit strain, so that φ and u weigh alike."""
    permittivity = max(material.electric_tensors[1].max() for material in case.material)
    if not (case.electric and permittivity):
        return 1.0
    moduli = [np.abs(material.C).max() for material in case.material if material.C is not None]
    return sqrt(max(moduli) / permittivity)


def choose_scales(case: Case, cell_size: float, mesh_unit: float | None = None) -> Scales:
    """Return the paper's scales for the first magnet, or else those of sound crossing a cell.

    A `mesh_unit` fixes the unit of length.
    """
    electric_field = _electric_field_scale(case)
    for material in case.material:
        if material.Ms:
            length = exchange_length(material)
            induction = MU0 * material.Ms
            time = 1 / (material.gamma * induction)
            energy = induction * material.Ms * length**3
            return Scales(mesh_unit or length, time, energy, induction, electric_field)
    solid = case.material[0]
    assert solid.C is not None and solid.rho
    modulus = float(np.abs(solid.C).max())
    time = cell_size / sqrt(modulus / solid.rho)
    return Scales(mesh_unit or cell_size, time, modulus * cell_size**3, 1.0, electric_field)


def round_time(seconds: float) -> float:
    """Drop the rounding error of a computed time, so that a step can land on a pulse's edge."""
    return float(f"{seconds:.14g}")
