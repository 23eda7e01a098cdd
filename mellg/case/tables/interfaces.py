"""The tables of energies per area: [[surface]] and [[interlayer]]."""

from typing import Annotated, ClassVar

from mellg.case.readers.values import (
    Vector,
    direction,
    label,
    list_of,
    one_or_more,
    quantity,
    read_by,
)
from mellg.case.section import Section
from mellg.errors import InputError

_energy_per_area = quantity(
    "surface_energy", -0.1, 0.1, 'A bare number is in J/m²: write "1 mJ/m^2".', ends="()"
)
_reach = quantity("length", 0, 0.1, 'A bare number is in metres: write "2 nm".', ends="()")


class Surface(Section):
    """A [[surface]] table, which adds surface anisotropy to some faces of a magnet.

    The energy per area is Ks (1 − (m·a)²), where a is the unit vector `axis`.
    """

    example = 'on = "zmax" and Ks = "1 mJ/m^2"'
    suggestions: ClassVar = {"face": "on", "ki": "Ks", "k": "Ks", "ku": "Ks", "normal": "axis"}

    on: Annotated[tuple[str | int, ...], read_by(one_or_more(label))]
    """The name or tag of a face, or a list of them. A face may lie inside the body."""
    Ks: Annotated[float, read_by(_energy_per_area)]
    """The surface anisotropy constant, in J/m². A positive value makes `axis` the easy axis."""
    axis: Annotated[Vector | None, read_by(direction)] = None
    """The anisotropy axis in mesh coordinates, as three numbers that are normalised. By default it
    is the face's normal."""

    def _check(self) -> None:
        """Refuse an empty list of faces."""
        if not self.on:
            raise InputError("on", "names no face", f"Example: {self.example}")


class Interlayer(Section):
    """An [[interlayer]] table, which couples two magnetic regions across a spacer or a gap.

    The energy per area is −J1 m₁·m₂ − J2 (m₁·m₂)², between the facing sides of the two regions.
    """

    example = 'between = ["lower", "upper"] and J1 = "-1 mJ/m^2"'
    suggestions: ClassVar = {"j": "J1", "sigma": "J1", "sigma2": "J2", "regions": "between"}

    between: Annotated[tuple[str | int, ...], read_by(list_of(label, 2))]
    """The names or tags of the two regions, which must not touch."""
    J1: Annotated[float, read_by(_energy_per_area)] = 0.0
    """The bilinear coupling constant, in J/m². A negative value favours antiparallel layers."""
    J2: Annotated[float, read_by(_energy_per_area)] = 0.0
    """The biquadratic coupling constant, in J/m². A negative value favours perpendicular layers."""
    reach: Annotated[float | None, read_by(_reach)] = None
    """The greatest distance, in m, over which facing sides are coupled. By default it is twice the
    least distance between them."""

    def _check(self) -> None:
        """Require two different regions and at least one coupling constant."""
        if self.between[0] == self.between[1]:
            raise InputError("between", "names one region twice", f"Example: {self.example}")
        if "J1" not in self._given and "J2" not in self._given:
            raise InputError("J1", "is missing, so nothing couples", f"Example: {self.example}")
