"""The loads that a hysteresis path can move, and their corner points by dotted key."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mellg.arrays import Floats
from mellg.case.conditions import refuse_metres
from mellg.case.language.field import Field
from mellg.case.language.quantities import read_formula
from mellg.case.language.units import MU0
from mellg.case.materials import constants
from mellg.case.messages import did_you_mean, dotted, shown, under
from mellg.case.section import folded
from mellg.case.values import is_list, list_of
from mellg.errors import InputError

if TYPE_CHECKING:
    from mellg.case.case import Case

# The kind of quantity and the number of components, by table and key.
_LOADS = {
    ("loads", "B"): ("B", 3),
    ("loads", "H"): ("H", 3),
    ("loads", "gravity"): ("acceleration", 3),
    ("loads", "body_force"): ("force_density", 3),
    ("loads", "stress"): ("stress", 6),
    ("boundary", "traction"): ("stress", 3),
    ("boundary", "displacement"): ("length", 3),
    ("material", "eigenstrain"): ("number", 6),
    ("material", "residual_stress"): ("stress", 6),
    ("electrode", "voltage"): ("voltage", 1),
}
_EXAMPLE = 'Write, say, path = {"electrode.0.voltage" = ["0 V", "2 V"]}.'


@dataclass(frozen=True)
class Target:
    """A load, or one of its components."""

    table: str
    index: int | None  # in a list of tables
    name: str
    component: int | None

    @property
    def load(self) -> str:
        return dotted(self.table, *[self.index] * (self.index is not None), self.name)

    @property
    def key(self) -> str:
        return self.load if self.component is None else dotted(self.load, self.component)

    @property
    def kind(self) -> str:
        return _LOADS[self.table, self.name][0]

    @property
    def mechanical(self) -> bool:
        """Whether it needs elasticity, as a voltage does too."""
        return self.name not in ("B", "H")

    @property
    def size(self) -> int:
        return _LOADS[self.table, self.name][1]

    @property
    def components(self) -> list[int]:
        return list(range(self.size)) if self.component is None else [self.component]

    def values(self, corners: Any) -> Floats:
        """A row for each corner and a column for each of `components`. NaN is "free"."""
        rows = np.array(corners, object).reshape(len(corners), -1)
        return np.where(rows == "free", np.nan, rows).astype(float)


def key_parts(key: object) -> list[str]:
    return [part.strip() for part in str(key).replace("[", ".").replace("]", "").split(".")]


def is_index(part: str) -> bool:
    return part.isascii() and part.isdigit() and len(part) < 10


def target_of(key: str) -> Target:
    parts = [folded(part) for part in key_parts(key)]
    shape = ["N" if is_index(part) else part for part in parts]
    known = []
    for table, name in _LOADS:
        known.append([table, name] if table == "loads" else [table, "N", name])
        wanted, size = [*known[-1][:-1], folded(name)], _LOADS[table, name][1]
        if shape == wanted or (shape == [*wanted, "N"] and size > 1 and int(parts[-1]) < size):
            index = None if table == "loads" else int(parts[1])
            return Target(table, index, name, None if shape == wanted else int(parts[-1]))
    names = [".".join(words) for words in known]
    fix = f"The loads are {', '.join(names)}, or one component, as in loads.B.2. N counts from 0."
    hint = did_you_mean(".".join(shape), names)
    raise InputError(
        key[:80] or '""', "is not a load that a path can move", f"{hint} {fix}".strip()
    )


def flattened(table: Mapping[Any, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as tables within tables."""
    entries = []
    for part, value in table.items():
        key = dotted(prefix, str(part))
        entries += flattened(value, key) if isinstance(value, Mapping) else [(key, value)]
    return [(key, value) for key, value in entries if value is not None]


def _corners(target: Target, value: object) -> list[Any]:
    def number(item: object) -> float | str:
        if target.name == "displacement" and str(item).strip().lower() == "free":
            return "free"
        node = read_formula(item, target.kind, f"path.{target.key}")
        if node.variables:
            fix = "A corner is a plain value. Components that the path leaves out may be formulas."
            raise InputError("", f"{shown(item)} is a formula", fix)
        if target.name == "displacement":
            refuse_metres("", Field([node.value], "length", 1))
        elif target.table == "material":  # its own reader knows what is plausible
            getattr(constants, target.name)([node.value] * target.size)
        return node.value

    size = len(target.components)
    if not is_list(value) or len(value) < 2 or (size > 1 and not all(map(is_list, value))):  # type: ignore[arg-type, call-overload]
        each = f"lists, each of {size} values, or name one component, as in {target.load}.0"
        fix = f"Give a list of {each if size > 1 else 'values'}."
        raise InputError("", "needs at least two corner points", fix)
    return list(list_of(number if size == 1 else lambda c: list(list_of(number, size)(c)))(value))


def read_path(value: object) -> dict[str, list[Any]]:
    """Corners in SI, by the usual spelling of each key."""
    if not isinstance(value, Mapping) or not (entries := flattened(value)):
        raise InputError("", f"must be a table of loads, but is {shown(value)}", _EXAMPLE)
    path: dict[str, list[Any]] = {}
    for spelling, corners in entries:
        target = target_of(spelling)
        if target.key in path:
            raise InputError(target.key, "is given twice, in different spellings", "Keep one.")
        with under(target.key):
            path[target.key] = _corners(target, corners)
    return path


def _holder(case: Case, target: Target) -> Any:
    """The table that has the load."""
    tables = getattr(case, target.table)
    if target.index is None:
        return tables
    if target.index >= len(tables):
        cause = f"the case has {len(tables) or 'no'} [[{target.table}]]"
        raise InputError("", cause, "They are counted from 0.")
    return tables[target.index]


def _check_target(case: Case, target: Target, corners: Floats) -> None:
    if not (target.mechanical and case.physics.elasticity):
        return
    holder = _holder(case, target)
    if target.name in ("displacement", "voltage") and getattr(holder, target.name) is None:
        cause = f"the case has no {target.load}, and a path cannot hold what is free"
        raise InputError("", cause, "Give it a value there, which the path then replaces.")
    if target.table != "boundary" or holder.displacement is None:
        return
    for component, values in zip(target.components, corners.T, strict=True):
        axis, free = "xyz"[component], holder.displacement.free[component]
        if target.name == "traction" and not free and values.any():
            cause = f"acts along {axis}, where the displacement is prescribed"
            raise InputError("", cause, 'Make that component of the displacement "free".')
        if target.name == "displacement" and (np.isnan(values) != free).any():
            cause = f"the face is {'free' if free else 'held'} along {axis}, and must stay so"
            raise InputError("", cause, f'Write "free" just where {target.load} does.')


def check_path(case: Case) -> None:
    for key, target, corners in case.hysteresis.entries() if case.hysteresis else ():
        with under("hysteresis", key):
            _check_target(case, target, corners)


def refuse_idle_path(case: Case) -> None:
    """For the command that follows the path. To the others it does not matter."""
    for key, target, _ in case.hysteresis.entries() if case.hysteresis else ():
        if target.mechanical and not case.physics.elasticity:
            fix = "Set physics.elasticity = true, or give a path of B alone."
            raise InputError(f"hysteresis.{key}", "has no effect without elasticity", fix)


def by_load(case: Case, values: Mapping[Target, Floats]) -> dict[str, Floats]:
    """By the key of the load that they replace. The case's field stays B or H."""
    found = {target.load: rows for target, rows in values.items()}
    for own, other, factor in (("B", "H", MU0), ("H", "B", 1 / MU0)):
        if getattr(case.loads, own) and f"loads.{other}" in found:
            found[f"loads.{own}"] = factor * found.pop(f"loads.{other}")
    return found


def with_path_loads(case: Case) -> Case:
    """A copy with a zero for each load that only its path gives, so that there is one to move."""
    corners = case.hysteresis.corners() if case.hysteresis else {}
    for target in corners:
        idle = target.mechanical and not case.physics.elasticity
        if idle or target.load not in by_load(case, corners):
            continue
        if getattr(holder := _holder(case, target), target.name) is None:
            zero = Field([0] * target.size, target.kind, target.size, target.load)
            table = holder.model_copy(update={target.name: zero})
            if target.index is not None:
                tables = getattr(case, target.table)
                table = (*tables[: target.index], table, *tables[target.index + 1 :])
            case = case.model_copy(update={target.table: table})
    return case
