"""The name and unit of a column or of a case's key, and the multiple of it that reads well."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from mellg.case.load_paths import key_parts
from mellg.case.overrides import TABLE_LISTS
from mellg.runtime.log import prefix_for

PAIRS = ("xx", "yy", "zz", "yz", "xz", "xy")

_COLUMNS = {
    r"t|step": "s",
    r"(.+_)?m[xyz]": "",
    r"(.+_)?u[xyz]": "m",
    r"(E|ledger)_.+|energy": "J",
    r"distance": "rad",
    r"(.+_)?B[xyz]|torque": "T",
    r"(.+_)?stress_..": "Pa",
    r"(.+_)?strain_..": "strain",
    r".+_voltage": "V",
    r".+_charge": "C",
    r"frequency|linewidth": "Hz",
    r"k[xyz]": "rad/m",
    r"group_velocity": "m/s",
    r"attenuation": "dB/m",
}
# By unit: a key's last word, and what to call it if that word is not enough.
_KEYS = {
    "T": "B: applied field B; torque",
    "A/m": "H: applied field H; Ms: magnetisation Ms",
    "Pa": "traction; stress: applied stress; residual_stress; young: Young's modulus; "
    "shear_modulus; lame_lambda: Lamé's λ; c11: modulus c11; c12: modulus c12; c44: modulus c44",
    "m": "size; radius; height; cell_size; thickness; displacement; u: displacement; at: position; "
    "absorbing_layer; inner_radius; spacing; reach",
    "s": "step: time step; end: end time; max_step: longest step; tau: inertial time τ; "
    "rayleigh_stiffness: stiffness damping",
    "V": "voltage",
    "K": "temperature",
    "J/m": "A: exchange A",
    "J/m²": "D_interface: interfacial DMI; D_bulk: bulk DMI; Ks: surface anisotropy Ks; "
    "J1: coupling J1; J2: coupling J2",
    "A/m²": "current: current density",
    "J/m³": "Ku: anisotropy Ku; Kc1: anisotropy Kc1; Kc2: anisotropy Kc2; B1: coupling B1; "
    "B2: coupling B2",
    "Hz": "near: frequency sought; quality_frequency; frequencies: frequency",
    "rad/m": "k: wave vector k",
    "N/m³": "body_force",
    "m/s": "velocity",
    "m/s²": "gravity",
    "/s": "rayleigh_mass: mass damping",
    "rad/(s·T)": "gamma: gyromagnetic ratio γ",
    "kg/m³": "rho: density",
    "strain": "lambda_s: magnetostriction λs; lambda_100: magnetostriction λ100; "
    "lambda_111: magnetostriction λ111; eigenstrain",
    "rad": "euler: Euler angle; angle; phase",
    "": "alpha: damping α; theta: θ; order; poisson: Poisson's ratio; seed; m: initial m; "
    "quality_factor; tolerance; rtol; permittivity; refine: refinement; cells; Ku_axis: easy axis; "
    "polarisation; xi: non-adiabaticity ξ; spin_hall_angle: spin Hall angle; Lambda: asymmetry Λ; "
    "field_like: field-like ratio; epsilon_prime: ε′; polariser; grading; images",
}
_WORDS = {
    word.lower(): (name or word.replace("_", " "), unit)
    for unit, entries in _KEYS.items()
    for word, _, name in (entry.partition(": ") for entry in entries.split("; "))
}
_TENSORS = ("stress", "residual_stress", "eigenstrain")
_FIXED = {"strain": (1e-6, "ppm"), "rad": (0.017453292519943295, "deg")}
_UNPREFIXED = ("", "SI", "K", "kg/m³", "/s", "rad/(s·T)")


@dataclass(frozen=True)
class Quantity:
    name: str
    unit: str = ""

    def _multiple(self, size: float) -> tuple[float, str]:
        if self.unit in _FIXED or self.unit in _UNPREFIXED:
            return _FIXED.get(self.unit, (1.0, self.unit))
        if self.unit == "J" and 0 < size < 1e-18:  # a nanomagnet's energies go below atto
            return 1e-21, "zJ"
        if self.unit in ("rad/m", "dB/m"):  # which people count in a millimetre or a micrometre
            factor, prefix = prefix_for(1 / prefix_for(size)[0])
            return 1 / factor, f"{self.unit[:-1]}{prefix}m"
        factor, prefix = prefix_for(size)
        return factor, prefix + self.unit

    def readable(self, size: float) -> tuple[float, str]:
        """What to divide values of this size by, and the label that says so."""
        factor, unit = self._multiple(size)
        return factor, f"{self.name} ({unit})" if unit else self.name

    def stated(self, value: float, size: float) -> str:
        """As "voltage = 2 V", in the multiple that suits `size`."""
        factor, unit = self._multiple(size)
        return f"{self.name} = {round(value / factor, 9) + 0:.4g} {unit}".strip()


def of_column(name: str, case: Mapping[str, Any] | None = None) -> Quantity:
    if "." in name:  # a load of a path
        return of_key(name, case or {})
    units = (unit for pattern, unit in _COLUMNS.items() if re.fullmatch(pattern, name))
    return Quantity(name, next(units, ""))


def _owner(parts: list[str], case: Mapping[str, Any]) -> str:
    """As " of film", for a key in a list of tables."""
    node: Any = case
    for table, index in pairwise(parts[:-1]):
        node = node.get(table) if isinstance(node, Mapping) else None
        if index.isdigit() and table in TABLE_LISTS:
            entry = node[int(index)] if node and int(index) < len(node) else {}
            if faces := table in ("boundary", "surface") and entry.get("on"):
                return f" on {', '.join(map(str, faces))}"
            if (name := entry.get("name", entry.get("region"))) is not None:
                return f" of {name}" if isinstance(name, str) else f" of region {name}"
            return "" if node and len(node) == 1 else f" of {table.removesuffix('s')} {index}"
    return ""


def of_key(key: str, case: Mapping[str, Any]) -> Quantity:
    """`case` is a resolved one, which knows the names of regions, faces and electrodes."""
    parts = key_parts(key.lower())
    last = max(index for index, part in enumerate(parts) if not part.isdigit())
    word, numbers = parts[last], [int(part) for part in parts[last + 1 :]]
    name, unit = _WORDS.get(word, (word.replace("_", " "), "SI"))
    if parts[0] == "hysteresis" and numbers:
        inner = parts[2:-1] if parts[1] == "path" else [word, *parts[last + 2 :]]
        if len(inner) > 0 and not inner[0].isdigit():
            corner = parts[-1] if parts[1] == "path" else numbers[0]
            return Quantity(f"{of_key('.'.join(inner), case).name} at corner {corner}", unit)
    names = PAIRS if word in _TENSORS else "xyz"
    if len(numbers) == 1 and numbers[0] < len(names) and word != "euler":
        name += ("" if word in ("b", "h", "m") else " ") + names[numbers[0]]
    else:
        name = " ".join([name, *map(str, numbers)])
    name += " while relaxing" * (parts[0] == "relax" and word in ("b", "h"))
    return Quantity(name + _owner(parts, case), unit)
