"""Physical dimensions, the units that a case may use, and the kinds of quantity that it holds."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

MU0 = 4e-7 * math.pi  # T·m/A
BOLTZMANN = 1.380649e-23  # J/K

_BASE_UNITS = ("m", "kg", "s", "A", "K")
# Powers are rounded to this many decimals, so that m^0.1 m^0.2 compares equal to m^0.3.
_POWER_DECIMALS = 9


@dataclass(frozen=True)
class Dimension:
    """A physical dimension, as the powers of the metre, kilogram, second, ampere and kelvin."""

    powers: tuple[float, ...] = (0, 0, 0, 0, 0)

    def __mul__(self, other: Dimension) -> Dimension:
        pairs = zip(self.powers, other.powers, strict=True)
        return Dimension(tuple(round(a + b, _POWER_DECIMALS) for a, b in pairs))

    def __truediv__(self, other: Dimension) -> Dimension:
        return self * other**-1

    def __pow__(self, exponent: float) -> Dimension:
        return Dimension(tuple(round(power * exponent, _POWER_DECIMALS) for power in self.powers))

    def __str__(self) -> str:
        """Describe the dimension for a message, as "a length" or else as "in m^2 s"."""
        for kind in KINDS.values():
            if kind.dimension == self:
                return kind.noun
        factors = []
        for symbol, power in zip(_BASE_UNITS, self.powers, strict=True):
            if power == 1:
                factors.append(symbol)
            elif power != 0:
                factors.append(f"{symbol}^{power:g}")
        return "in " + " ".join(factors)


DIMENSIONLESS = Dimension()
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
    """A unit: its size in SI, and its dimension.

    The size is an exact fraction, so that "2.5 nm" gives the same float as 2.5e-9.
    """

    scale: Fraction
    dimension: Dimension

    def __mul__(self, other: Unit) -> Unit:
        return Unit(self.scale * other.scale, self.dimension * other.dimension)

    def __pow__(self, exponent: int) -> Unit:
        return Unit(self.scale**exponent, self.dimension**exponent)

    def to_si(self, number: float) -> float:
        """Convert a number in this unit to SI, rounding only once. An overflow gives inf."""
        try:
            # The repr is the decimal that the user wrote, which the float only approximates.
            return float(Fraction(repr(number)) * self.scale)
        except OverflowError, ValueError:
            return math.inf


class _Definition(NamedTuple):
    """One unit, from which its prefixed forms are derived."""

    names: str
    """Its spellings, separated by spaces."""
    prefixes: str
    """The SI prefixes that it takes, one letter each."""
    scale: str | float
    """Its size in SI. A decimal is given as text, so that it stays exact."""
    dimension: Dimension


_PREFIX_EXPONENTS = {
    "a": -18,
    "f": -15,
    "p": -12,
    "n": -9,
    "u": -6,
    "m": -3,
    "c": -2,
    "k": 3,
    "M": 6,
    "G": 9,
    "T": 12,
}

# Each unit takes only the prefixes in common use, so that a wrong letter case (MT, mPa, Ms) is an
# error instead of a factor of 10⁹.
_DEFINITIONS = [
    _Definition("m", "fpnumck", "1", METRE),
    _Definition("Å angstrom Angstrom", "", "1e-10", METRE),
    _Definition("micron microns", "", "1e-6", METRE),
    _Definition("cc", "", "1e-6", METRE**3),
    _Definition("s sec", "afpnum", "1", SECOND),
    _Definition("min", "", "60", SECOND),
    _Definition("h hr", "", "3600", SECOND),
    _Definition("Hz", "kMGT", "1", SECOND**-1),
    _Definition("g", "mk", "1e-3", KILOGRAM),
    _Definition("A", "umkM", "1", AMPERE),
    _Definition("T", "pnum", "1", TESLA),
    _Definition("tesla Tesla", "", "1", TESLA),
    _Definition("G gauss Gauss", "mk", "1e-4", TESLA),
    _Definition("Oe", "mk", 1e3 / (4 * math.pi), AMPERE / METRE),
    _Definition("emu", "", "1e-3", AMPERE * METRE**2),
    _Definition("N", "pnumkMG", "1", NEWTON),
    _Definition("dyn dyne", "", "1e-5", NEWTON),
    _Definition("Pa", "kMGT", "1", PASCAL),
    _Definition("bar", "kM", "1e5", PASCAL),
    _Definition("J", "afpnumkMG", "1", JOULE),
    _Definition("erg ergs", "ukM", "1e-7", JOULE),
    _Definition("eV", "m", "1.602176634e-19", JOULE),
    _Definition("V", "numkM", "1", VOLT),
    _Definition("C", "pnum", "1", COULOMB),
    _Definition("K", "m", "1", KELVIN),
    _Definition("rad", "mMG", "1", DIMENSIONLESS),
    _Definition("deg °", "", math.pi / 180, DIMENSIONLESS),
    _Definition("ppm", "", "1e-6", DIMENSIONLESS),
    _Definition("%", "", "1e-2", DIMENSIONLESS),
]


def _units_by_name() -> dict[str, Unit]:
    """Expand the definitions into every spelling of every unit, with and without its prefixes."""
    units = {}
    for definition in _DEFINITIONS:
        scale = Fraction(definition.scale)
        for name in definition.names.split():
            units[name] = Unit(scale, definition.dimension)
            for prefix in definition.prefixes:
                factor = Fraction(10) ** _PREFIX_EXPONENTS[prefix]
                units[prefix + name] = Unit(factor * scale, definition.dimension)
    return units


UNITS = _units_by_name()


def find_unit(name: str) -> Unit | None:
    """Return the unit of that name, or None. A final 2 or 3 is a power, as in J/m3."""
    stem = name[:-1]
    if name.endswith(("2", "3")) and stem in UNITS:
        return UNITS[stem] ** int(name[-1])
    return UNITS.get(name)


class Conversion(NamedTuple):
    """A second dimension in which a quantity may be given, such as tesla for a magnetisation."""

    dimension: Dimension
    factor: float
    """Multiplies a value of that dimension, in SI, to give the quantity itself."""
    note: str
    """Tells the user that the value was converted."""


@dataclass(frozen=True)
class Kind:
    """A kind of quantity that a key may hold, with the words that messages use for it."""

    noun: str
    dimension: Dimension
    example: str
    conversion: Conversion | None = None

    @property
    def advice(self) -> str:
        """A sentence that asks for a value of this kind, with an example."""
        return f"Give {self.noun}, such as {self.example}."


KINDS = {
    "number": Kind("a pure number", DIMENSIONLESS, "0.01"),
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
        Conversion(AMPERE / METRE, MU0, "given in A/m or Oe, so read as H and multiplied by μ0"),
    ),
    "H": Kind(
        "a field in A/m",
        AMPERE / METRE,
        '"80 kA/m"',
        Conversion(TESLA, 1 / MU0, "given in tesla or gauss, so read as μ0 H and divided by μ0"),
    ),
    "magnetisation": Kind(
        "a magnetisation",
        AMPERE / METRE,
        '"800 kA/m", "800 emu/cm^3" or "1 T"',
        Conversion(TESLA, 1 / MU0, "given in tesla or gauss, so read as μ0 Ms (4π Ms in CGS)"),
    ),
    "gyromagnetic_ratio": Kind(
        "a gyromagnetic ratio",
        (SECOND * TESLA) ** -1,
        '"1.761e11 rad/(s*T)"',
        Conversion(METRE / (AMPERE * SECOND), 1 / MU0, "given per A/m or per Oe, so read as μ0 γ"),
    ),
}
