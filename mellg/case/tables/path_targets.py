"""The loads that a hysteresis path can move, and the `hysteresis.path` table that names them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.case.keys import duplicate_key_error, flatten_table, is_index, key_parts, normalise_key
from mellg.case.language.prescribed_field import PrescribedField
from mellg.case.language.quantities import read_formula
from mellg.case.materials import constants
from mellg.case.messages import MAX_QUOTED, brief_repr, did_you_mean, dotted_key, prefix_error_keys
from mellg.case.readers.fields import refuse_implausible_displacement
from mellg.case.readers.values import is_list, is_list_of_lists, list_of
from mellg.errors import InputError


class _Load(NamedTuple):
    """The kind of quantity that a load is, as a key of `units.KINDS`, and its component count."""

    kind: str
    size: int


# The loads that a path can move, by table and key.
_LOADS = {
    ("loads", "B"): _Load("B", 3),
    ("loads", "H"): _Load("H", 3),
    ("loads", "gravity"): _Load("acceleration", 3),
    ("loads", "body_force"): _Load("force_density", 3),
    ("loads", "stress"): _Load("stress", 6),
    ("boundary", "traction"): _Load("stress", 3),
    ("boundary", "displacement"): _Load("length", 3),
    ("material", "eigenstrain"): _Load("number", 6),
    ("material", "residual_stress"): _Load("stress", 6),
    ("electrode", "voltage"): _Load("voltage", 1),
}


@dataclass(frozen=True)
class PathTarget:
    """A load, or one component of it, that a hysteresis path moves.

    The dotted key "boundary.1.traction.2" is PathTarget("boundary", 1, "traction", 2).
    """

    table: str
    index: int | None
    """The position in a list of tables. It is None for [loads], of which there is only one."""
    name: str
    component: int | None
    """The one component that moves, or None if all do."""

    @property
    def load(self) -> str:
        """The dotted key of the whole load, such as "boundary.1.traction"."""
        if self.index is None:
            return dotted_key(self.table, self.name)
        return dotted_key(self.table, self.index, self.name)

    @property
    def key(self) -> str:
        """The dotted key of the target, which ends in the component if there is one."""
        if self.component is None:
            return self.load
        return dotted_key(self.load, self.component)

    @property
    def kind(self) -> str:
        """The kind of quantity that the load is, as a key of `units.KINDS`."""
        return _LOADS[self.table, self.name].kind

    @property
    def size(self) -> int:
        """The number of components of the whole load."""
        return _LOADS[self.table, self.name].size

    @property
    def components(self) -> list[int]:
        """The indices of the components that move."""
        if self.component is None:
            return list(range(self.size))
        return [self.component]

    @property
    def needs_elasticity(self) -> bool:
        """Whether the load acts only with elasticity. All do but the magnetic field."""
        return self.name not in ("B", "H")

    def select_table(self, tables: Any) -> Any:
        """Return the table that has the load, given the case's value for the key `self.table`."""
        if self.index is None:
            return tables
        if self.index >= len(tables):
            cause = f"the case has {len(tables) or 'no'} [[{self.table}]]"
            raise InputError("", cause, "They are counted from 0.")
        return tables[self.index]


class PathEntry(NamedTuple):
    """One load's part in a hysteresis path."""

    key: str
    """The key within [hysteresis] that gives it, such as "B" or "path.electrode.0.voltage"."""
    target: PathTarget
    corners: Floats
    """Values in SI, with a row for each corner and a column for each of `target.components`.
    NaN stands for a displacement that is "free"."""


def parse_target(key: str) -> PathTarget:
    """Return the target that a dotted key such as "loads.B.2" names, in any letter case."""
    parts = [normalise_key(part) for part in key_parts(key)]
    for table, name in _LOADS:
        target = _match_load(parts, table, name)
        if target is not None:
            return target
    raise _unknown_load_error(key, parts)


def _match_load(parts: list[str], table: str, name: str) -> PathTarget | None:
    """Return the target if a key's normalised parts name this load or a component of it."""
    size = _LOADS[table, name].size
    pattern = _key_pattern(parts)
    whole_load = _load_pattern(table, normalise_key(name))
    if pattern == whole_load:
        component = None
    elif pattern == f"{whole_load}.N" and size > 1 and int(parts[-1]) < size:
        component = int(parts[-1])
    else:
        return None
    if table == "loads":
        return PathTarget(table, None, name, component)
    return PathTarget(table, int(parts[1]), name, component)


def _key_pattern(parts: list[str]) -> str:
    """Join the parts of a key with N for each index, as in "boundary.N.traction.N"."""
    return ".".join("N" if is_index(part) else part for part in parts)


def _load_pattern(table: str, name: str) -> str:
    """Return the dotted key of a load, with N for the index of its table if that has one."""
    if table == "loads":
        return f"{table}.{name}"
    return f"{table}.N.{name}"


def _unknown_load_error(key: str, parts: list[str]) -> InputError:
    """Return the error for a key that names no load, which lists the loads that a path can move."""
    known = [_load_pattern(table, name) for table, name in _LOADS]
    guess = did_you_mean(_key_pattern(parts), known)
    fix = (
        f"{guess} The loads are {', '.join(known)}, or one component, as in loads.B.2. "
        "N counts from 0."
    )
    return InputError(key[:MAX_QUOTED] or '""', "is not a load that a path can move", fix.strip())


def read_path_table(value: object) -> dict[str, list[Any]]:
    """Read `hysteresis.path`, and return each load's corners in SI by its canonical dotted key."""
    entries = []
    if isinstance(value, Mapping):
        entries = flatten_table(value)
    if not entries:
        fix = 'Write, say, path = {"electrode.0.voltage" = ["0 V", "2 V"]}.'
        raise InputError("", f"must be a table of loads, but is {brief_repr(value)}", fix)

    path: dict[str, list[Any]] = {}
    for spelling, corners in entries:
        target = parse_target(spelling)
        if target.key in path:
            raise duplicate_key_error(target.key)
        with prefix_error_keys(target.key):
            path[target.key] = _read_target_corners(target, corners)
    return path


def corner_array(corners: list[Any]) -> Floats:
    """Convert one load's corners in `hysteresis.path` to rows of floats, with NaN for "free"."""
    rows = np.array(corners, object).reshape(len(corners), -1)
    return np.where(rows == "free", np.nan, rows).astype(float)


def _read_target_corners(target: PathTarget, value: object) -> list[Any]:
    """Read a target's corners: a value for each if one component moves, or else a list for each."""

    def read_value(item: object) -> float | str:
        return _read_corner_value(target, item)

    too_few = "needs at least two corner points"
    has_two_corners = is_list(value) and len(value) >= 2
    size = len(target.components)
    if size == 1:
        if not has_two_corners:
            raise InputError("", too_few, "Give a list of values.")
        return list(list_of(read_value)(value))

    if not (has_two_corners and is_list_of_lists(value)):
        fix = (
            f"Give a list of lists, each of {size} values, or name one component, "
            f"as in {target.load}.0."
        )
        raise InputError("", too_few, fix)
    corners = list_of(list_of(read_value, size))(value)
    return [list(corner) for corner in corners]


def _read_corner_value(target: PathTarget, item: object) -> float | str:
    """Read one component at one corner: a plausible constant in SI, or a "free" displacement."""
    if target.name == "displacement" and str(item).strip().lower() == "free":
        return "free"
    tree = read_formula(item, target.kind, f"path.{target.key}")
    if tree.variables:
        fix = "A corner is a plain value. Components that the path leaves out may be formulas."
        raise InputError("", f"{brief_repr(item)} is a formula", fix)

    # The value must pass the limits that hold for the load in its own table.
    if target.name == "displacement":
        refuse_implausible_displacement("", PrescribedField([tree.value], "length", size=1))
    elif target.name == "eigenstrain":
        constants.eigenstrain([tree.value] * target.size)
    elif target.name == "residual_stress":
        constants.residual_stress([tree.value] * target.size)
    return tree.value


def check_entry_against_table(entry: PathEntry, table: Any) -> None:
    """Refuse a path that would change what is prescribed in the table whose load it moves.

    A path changes values only. It cannot hold a free face or a floating electrode, nor release one.
    """
    target = entry.target
    if target.name in ("displacement", "voltage") and getattr(table, target.name) is None:
        cause = f"the case has no {target.load}, and a path cannot hold what is free"
        raise InputError("", cause, "Give it a value there, which the path then replaces.")
    if target.table == "boundary" and table.displacement is not None:
        _check_free_components(entry, table.displacement.free)


def _check_free_components(entry: PathEntry, free: tuple[bool, ...]) -> None:
    """Check a path of traction or displacement on a face that is `free` along some of x, y, z."""
    target = entry.target
    for component, values in zip(target.components, entry.corners.T, strict=True):
        axis = "xyz"[component]
        is_free = free[component]
        if target.name == "traction" and not is_free and values.any():
            cause = f"acts along {axis}, where the displacement is prescribed"
            raise InputError("", cause, 'Make that component of the displacement "free".')
        if target.name == "displacement" and (np.isnan(values) != is_free).any():
            state = "free" if is_free else "held"
            cause = f"the face is {state} along {axis}, and must stay so"
            raise InputError("", cause, f'Write "free" just where {target.load} does.')
