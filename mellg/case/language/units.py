"""Dimensions, the units that this field writes, and the kinds of quantity in a case."""

import math
from dataclasses import dataclass
from fractions import Fraction

MU0 = 4e-7 * math.pi
BOLTZMANN = 1.380649e-23  # J/K


@dataclass(frozen=True)
class Dimension:
    """Powers of the metre, kilogram, second, ampere and kelvin."""

    powers: tuple[float, ...] = (0, 0, 0, 0, 0)

    def __mul__(self, other: Dimension) -> Dimension:
        pairs = zip(self.powers, other.powers, strict=True)
        return Dimension(tuple(round(a + b, 9) for a, b in pairs))

    def __truediv__(self, other: Dimension) -> Dimension:
        return self * other**-1

    def __pow__(self, exponent: float) -> Dimension:
        return Dimension(tuple(round(power * exponent, 9) for power in self.powers))

    def __str__(self) -> str:
        for kind in KINDS.values():
            if kind.dimension == self:
                return kind.noun
        pairs = zip(("m", "kg", "s", "A", "K"), self.powers, strict=True)
        return "in " + " ".join(name if p == 1 else f"{name}^{p:g}" for name, p in pairs if p)


ONE = Dimension()
METRE = Dimension((1, 0, 0, 0, 0))
KILOGRAM = Dimension((0, 1, 0, 0, 0))
SECOND = Dimension((0, 0, 1, 0, 0))
AMPERE = Dimension((0, 0, 0, 1, 0))
KELVIN = Dimension((0, 0, 0, 0, 1))
NEWTON = KILOGRAM * METRE / SECOND**2
JOULE = NEWTON * METRE
PASCAL = NEWTON / METRE**2
TESLA = NEWTON / (AMPERE * METRE)
COULOMB = AMPERE * SECOND
VOLT = JOULE / COULOMB


@dataclass(frozen=True)
class Unit:
    """The scale is exact, so that "2.5 nm" is the same float as 2.5e-9."""

    scale: Fraction
    dimension: Dimension

    def __mul__(self, other: Unit) -> Unit:
        return Unit(self.scale * other.scale, self.dimension * other.dimension)

    def __pow__(self, exponent: int) -> Unit:
        return Unit(self.scale**exponent, self.dimension**exponent)

    def to_si(self, number: float) -> float:
        try:
            return float(Fraction(repr(number)) * self.scale)
        except OverflowError, ValueError:
            return math.inf


_PREFIXES = dict(zip("afpnumckMGT", (-18, -15, -12, -9, -6, -3, -2, 3, 6, 9, 12), strict=True))

# Each unit takes only the prefixes in use, so that a slip of case (MT, mPa, Ms) is an error
# instead of nine orders of magnitude.
_DEFINITIONS: list[tuple[str, str, str | float, Dimension]] = [
    ("m", "fpnumck", "1", METRE),
    ("Å angstrom Angstrom", "", "1e-10", METRE),
    ("micron microns", "", "1e-6", METRE),
    ("cc", "", "1e-6", METRE**3),
    ("s sec", "afpnum", "1", SECOND),
    ("min", "", "60", SECOND),
    ("h hr", "", "3600", SECOND),
    ("Hz", "kMGT", "1", SECOND**-1),
    ("g", "mk", "1e-3", KILOGRAM),
    ("A", "umkM", "1", AMPERE),
    ("T", "pnum", "1", TESLA),
    ("tesla Tesla", "", "1", TESLA),
    ("G gauss Gauss", "mk", "1e-4", TESLA),
    ("Oe", "mk", 1e3 / (4 * math.pi), AMPERE / METRE),
    ("emu", "", "1e-3", AMPERE * METRE**2),
    ("N", "pnumkMG", "1", NEWTON),
    ("dyn dyne", "", "1e-5", NEWTON),
    ("Pa", "kMGT", "1", PASCAL),
    ("bar", "kM", "1e5", PASCAL),
    ("J", "afpnumkMG", "1", JOULE),
    ("erg ergs", "ukM", "1e-7", JOULE),
    ("eV", "m", "1.602176634e-19", JOULE),
    ("V", "numkM", "1", VOLT),
    ("C", "pnum", "1", COULOMB),
    ("K", "m", "1", KELVIN),
    ("rad", "mMG", "1", ONE),
    ("deg °", "", math.pi / 180, ONE),
    ("ppm", "", "1e-6", ONE),
    ("%", "", "1e-2", ONE),
]

UNITS = {
    prefix + name: Unit(Fraction(scale) * Fraction(10) ** _PREFIXES.get(prefix, 0), dimension)
    for names, prefixes, scale, dimension in _DEFINITIONS
    for name in names.split()
    for prefix in ("", *prefixes)
}


def find_unit(name: str) -> Unit | None:
    """The unit of that name; a final 2 or 3 is a power, as in J/m3."""
    if name[-1:] in ("2", "3") and name[:-1] in UNITS:
        return UNITS[name[:-1]] ** int(name[-1])
    return UNITS.get(name)


@dataclass(frozen=True)
class Kind:
    """What a key measures. `other` is a second accepted dimension, its factor and its note."""

    noun: str
    dimension: Dimension
    example: str
    other: tuple[Dimension, float, str] | None = None


KINDS = {
    "number": Kind("a pure number", ONE, "0.01"),
    "length": Kind("a length", METRE, '"2.5 nm"'),
    "time": Kind("a time", SECOND, '"2 ps"'),
    "frequency": Kind("a frequency", SECOND**-1, '"5 GHz"'),
    "rate": Kind("a rate", SECOND**-1, '"1e9 /s"'),
    "velocity": Kind("a velocity", METRE / SECOND, '"1 m/s"'),
    "acceleration": Kind("an acceleration", METRE / SECOND**2, '"9.81 m/s^2"'),
    "density": Kind("a density", KILOGRAM / METRE**3, '"7.9 g/cc"'),
    "stress": Kind("a stress or energy density", PASCAL, '"10 MPa" or "50 kJ/m^3"'),
    "force_density": Kind("a force per volume", NEWTON / METRE**3, '"1e4 N/m^3"'),
    "exchange": Kind("an energy per length", JOULE / METRE, '"13 pJ/m"'),
    "surface_energy": Kind("an energy per area", JOULE / METRE**2, '"3 mJ/m^2"'),
    "wavenumber": Kind("a wave number", METRE**-1, '"2*pi / (1 um)"'),
    "temperature": Kind("a temperature", KELVIN, '"300 K"'),
    "current_density": Kind("a current density", AMPERE / METRE**2, '"1e12 A/m^2"'),
    "voltage": Kind("a voltage", VOLT, '"2 V"'),
    "charge_density": Kind("a charge per area", COULOMB / METRE**2, '"1.55 C/m^2"'),
    "charge_per_force": Kind("a charge per force", COULOMB / NEWTON, '"593 pC/N" or "593 pm/V"'),
    "B": Kind(
        "a field in tesla",
        TESLA,
        '"1.3 mT"',
        (AMPERE / METRE, MU0, "given in A/m or Oe, so read as H and multiplied by μ0"),
    ),
    "H": Kind(
        "a field in A/m",
        AMPERE / METRE,
        '"80 kA/m"',
        (TESLA, 1 / MU0, "given in tesla or gauss, so read as μ0 H and divided by μ0"),
    ),
    "magnetisation": Kind(
        "a magnetisation",
        AMPERE / METRE,
        '"800 kA/m", "800 emu/cm^3" or "1 T"',
        (TESLA, 1 / MU0, "given in tesla or gauss, so read as μ0 Ms (4π Ms in CGS)"),
    ),
    "gyromagnetic_ratio": Kind(
        "a gyromagnetic ratio",
        (SECOND * TESLA) ** -1,
        '"1.761e11 rad/(s*T)"',
        (METRE / (AMPERE * SECOND), 1 / MU0, "given per A/m or per Oe, so read as μ0 γ"),
    ),
}
