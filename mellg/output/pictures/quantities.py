"""Labels for pictures: the name and unit of a column or of a case's key, with a fitting prefix."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from mellg.case.keys import key_parts
from mellg.case.overrides import TABLE_LISTS
from mellg.output.pictures.vocabulary import COLUMN_UNITS, KEY_NAMES_BY_UNIT
from mellg.runtime.formatting import prefix_for

VOIGT_COMPONENTS = ("xx", "yy", "zz", "yz", "xz", "xy")
_TENSOR_KEYS = ("stress", "residual_stress", "eigenstrain")
_SYMBOL_KEYS = ("b", "h", "m")  # their components are written without a space, as in "Bx"


class _DisplayUnit(NamedTuple):
    """A unit in which values are shown."""

    factor: float  # its size in SI
    symbol: str


_FIXED_UNITS = {"strain": _DisplayUnit(1e-6, "ppm"), "rad": _DisplayUnit(math.radians(1), "deg")}
_UNPREFIXED_UNITS = ("", "SI", "K", "kg/m³", "/s", "rad/(s·T)")
_PER_LENGTH_UNITS = ("rad/m", "dB/m")  # the prefix goes on the metre, as in rad/µm


@dataclass(frozen=True)
class Quantity:
    """The name of something that is shown, and the SI unit of its values."""

    name: str
    unit: str = ""

    def scale_and_label(self, size: float) -> tuple[float, str]:
        """Return what to divide SI values of this size by, and a label such as "t (ns)"."""
        factor, symbol = self._display_unit(size)
        if not symbol:
            return factor, self.name
        return factor, f"{self.name} ({symbol})"

    def format_value(self, value: float, size: float) -> str:
        """Return text such as "voltage = 2 V", in the unit that suits values of this `size`."""
        factor, symbol = self._display_unit(size)
        number = round(value / factor, 9) + 0  # adding zero turns −0 into 0
        return f"{self.name} = {number:.4g} {symbol}".strip()

    def _display_unit(self, size: float) -> _DisplayUnit:
        """Return the multiple of the unit in which SI values of this size read best."""
        if self.unit in _FIXED_UNITS:
            return _FIXED_UNITS[self.unit]
        if self.unit in _UNPREFIXED_UNITS:
            return _DisplayUnit(1.0, self.unit)
        if self.unit == "J" and 0 < size < 1e-18:  # a nanomagnet's energies go below atto
            return _DisplayUnit(1e-21, "zJ")
        factor, prefix = prefix_for(size)
        if self.unit in _PER_LENGTH_UNITS:
            length, length_prefix = prefix_for(1 / factor)
            return _DisplayUnit(1 / length, f"{self.unit.removesuffix('m')}{length_prefix}m")
        return _DisplayUnit(factor, prefix + self.unit)


_QUANTITY_BY_WORD = {
    word.lower(): Quantity(name, unit)
    for unit, names in KEY_NAMES_BY_UNIT.items()
    for word, name in names.items()
}


def column_quantity(name: str, case: Mapping[str, Any] | None = None) -> Quantity:
    """Return the quantity in a column of a table. An unknown column has no unit.

    The column of a load along a path is named by a dotted key, which the resolved `case` helps
    to describe.
    """
    if "." in name:
        return key_quantity(name, case or {})
    for pattern, unit in COLUMN_UNITS.items():
        if re.fullmatch(pattern, name):
            return Quantity(name, unit)
    return Quantity(name)


def key_quantity(key: str, case: Mapping[str, Any]) -> Quantity:
    """Return the quantity that a dotted key sets, such as "traction z on xmax" in Pa.

    `case` is a resolved case, which has the names of regions, faces and electrodes.
    """
    parts = key_parts(key.lower())
    word_position = max(position for position, part in enumerate(parts) if not part.isdigit())
    word = parts[word_position]
    indices = parts[word_position + 1 :]
    base = _QUANTITY_BY_WORD.get(word, Quantity(word.replace("_", " "), "SI"))
    if parts[0] == "hysteresis" and indices:
        corner_name = _path_corner_name(parts, word, indices, case)
        if corner_name is not None:
            return Quantity(corner_name, base.unit)
    name = base.name + _component_suffix(word, [int(index) for index in indices])
    if parts[0] == "relax" and word in ("b", "h"):
        name += " while relaxing"
    return Quantity(name + _owner_suffix(parts, case), base.unit)


def _path_corner_name(
    parts: list[str], word: str, indices: list[str], case: Mapping[str, Any]
) -> str | None:
    """Name a load at one corner of a hysteresis path, as in "applied field Bx at corner 1".

    The key's `parts` read hysteresis.path.LOAD.CORNER or hysteresis.WORD.CORNER.COMPONENT, and
    `indices` are those after its last word. The result is None if they name no load.
    """
    if parts[1] == "path":
        load = parts[2:-1]
        corner = parts[-1]
    else:
        load = [word, *indices[1:]]
        corner = str(int(indices[0]))
    if not load or load[0].isdigit():
        return None
    return f"{key_quantity('.'.join(load), case).name} at corner {corner}"


def _component_suffix(word: str, indices: list[int]) -> str:
    """Return the text for the indices after a key's last word: "x", " xy", or else " 1 2"."""
    components: Sequence[str] = "xyz"
    if word in _TENSOR_KEYS:
        components = VOIGT_COMPONENTS
    is_component = len(indices) == 1 and indices[0] < len(components) and word != "euler"
    if not is_component:
        return "".join(f" {index}" for index in indices)
    if word in _SYMBOL_KEYS:
        return components[indices[0]]
    return f" {components[indices[0]]}"


def _owner_suffix(parts: list[str], case: Mapping[str, Any]) -> str:
    """Return text such as " of film" if the key's `parts` lead into a list of tables."""
    node: Any = case
    for name, following in pairwise(parts[:-1]):
        node = node.get(name) if isinstance(node, Mapping) else None
        if name in TABLE_LISTS and following.isdigit():
            return _entry_suffix(name, node or [], following)
    return ""


def _entry_suffix(list_name: str, tables: Sequence[Mapping[str, Any]], index: str) -> str:
    """Identify one table of a list by its faces, name or region, or else by its index."""
    table: Mapping[str, Any] = {}
    if int(index) < len(tables):
        table = tables[int(index)]
    if list_name in ("boundary", "surface") and table.get("on"):
        return f" on {', '.join(map(str, table['on']))}"
    name = table.get("name", table.get("region"))
    if isinstance(name, str):
        return f" of {name}"
    if name is not None:
        return f" of region {name}"
    if len(tables) == 1:
        return ""
    return f" of {list_name.removesuffix('s')} {index}"
