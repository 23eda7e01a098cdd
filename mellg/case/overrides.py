"""Editing a case's input by dotted keys, as `--set` and `Case.changed` do.

The input is a tree of dicts and lists. In this module, `location` is the parts of a dotted key
that lead from the root to a node, and `remainder` is the parts that lead on from that node.
"""

from collections.abc import Mapping
from typing import Any

from mellg.case.keys import flatten_table, is_index, key_parts, normalise_key
from mellg.case.messages import MAX_QUOTED, brief_repr, dotted_key
from mellg.case.section import as_input
from mellg.errors import InputError

# The keys that hold a list of tables.
TABLE_LISTS = (
    "material",
    "boundary",
    "electrode",
    "probe",
    "layers",
    "part",
    "surface",
    "interlayer",
    "torque",
)

_MAX_KEY_PARTS = 8

# The number of components of each load. One that was left out is zero, so an override can set a
# single component of it.
_LOAD_SIZES = {
    "current": 3,
    "b": 3,
    "h": 3,
    "gravity": 3,
    "body_force": 3,
    "traction": 3,
    "stress": 6,
}
# In these tables the same names are no vectors: they are corner points, or a scalar current.
_TABLES_WITHOUT_VECTOR_LOADS = ("hysteresis", "torque")


def apply_overrides(given: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of a case's input with the overrides made in order.

    Each override maps a dotted key to its new value. None removes a key or a table.
    """
    if not isinstance(overrides, Mapping):
        fix = 'Pass a dict such as {"material.0.alpha": 0.1}.'
        raise InputError("", f"the overrides are {brief_repr(overrides)}, not a mapping", fix)
    data = as_input(given)
    for key, value in overrides.items():
        parts = key_parts(key)
        if "" in parts or len(parts) > _MAX_KEY_PARTS:
            fix = "Write material.0.alpha, say."
            raise InputError(str(key)[:MAX_QUOTED], "is not a dotted key", fix)
        data = _assign(data, [], parts, as_input(value))
    return data


def _assign(node: Any, location: list[str], remainder: list[str], value: Any) -> Any:
    """Set the value at `remainder` below a node, and return the node, which may be a new one.

    A node that the input lacks is None. It is created, unless the value is None too.
    """
    if not remainder:
        return value
    if node is None and value is None:
        return None
    if _normalise_parts(location) == ["hysteresis", "path"] and isinstance(node, dict | None):
        node = dict(flatten_table(node or {}))
        remainder = _join_load_key(node, remainder)
    container = _as_container(node, location, remainder[0])
    if isinstance(container, dict):
        _assign_in_table(container, location, remainder, value)
    else:
        _assign_in_list(container, location, remainder, value)
    return container


def _assign_in_table(
    table: dict[str, Any], location: list[str], remainder: list[str], value: Any
) -> None:
    """Set the value at `remainder` below a table, under the user's spelling of a present key."""
    part, *below = remainder
    spellings = (key for key in table if normalise_key(str(key)) == normalise_key(part))
    key = next(spellings, part)
    table[key] = _assign(table.get(key), [*location, part], below, value)


def _assign_in_list(
    entries: list[Any], location: list[str], remainder: list[str], value: Any
) -> None:
    """Set the value at `remainder` below a list. An entry that becomes None is removed."""
    holds_one_table = len(entries) == 1 and isinstance(entries[0], dict)
    if holds_one_table and not is_index(remainder[0]):
        # "material.alpha" means "material.0.alpha" if there is only one material.
        remainder = ["0", *remainder]
    part, *below = remainder
    index = _read_index(entries, location, part)
    if index == len(entries):
        entries.append(None)
    entries[index] = _assign(entries[index], [*location, part], below, value)
    if entries[index] is None:
        del entries[index]


def _normalise_parts(parts: list[str]) -> list[str]:
    """Return the parts of a dotted key in the form in which keys are compared."""
    return [normalise_key(part) for part in parts]


def _join_load_key(path: Mapping[str, Any], remainder: list[str]) -> list[str]:
    """Join the leading parts that make up one key of `hysteresis.path`, whose keys hold dots.

    If the path has the key "loads.B", ["loads", "B", "1"] becomes ["loads.B", "1"]. If no key of
    the path matches, all the parts together name a new one.
    """
    for key in path:
        parts = _normalise_parts(key_parts(key))
        if _normalise_parts(remainder[: len(parts)]) == parts:
            return [key, *remainder[len(parts) :]]
    return [".".join(remainder)]


def _as_container(node: Any, location: list[str], part: str) -> dict[str, Any] | list[Any]:
    """Return a node as the table or list in which to look up `part`, creating it if it is None."""
    name = ""
    if location:
        name = normalise_key(location[-1])
    indexes_tables = is_index(part) and name in TABLE_LISTS

    if node is None:
        if indexes_tables:
            return []
        if not is_index(part):
            return {}
        if name in _LOAD_SIZES and normalise_key(location[0]) not in _TABLES_WITHOUT_VECTOR_LOADS:
            return [0] * _LOAD_SIZES[name]
        cause = f"{dotted_key(*location)} is not given"
    elif indexes_tables and not isinstance(node, list):
        return [node]  # a single table counts as a list of one
    elif isinstance(node, dict | list):
        return node
    else:
        cause = f"{dotted_key(*location)} is the single value {brief_repr(node)}"
    raise InputError(dotted_key(*location, part), cause, "Set it as a whole.")


def _read_index(entries: list[Any], location: list[str], part: str) -> int:
    """Return `part` as an index into a list. In a list of tables it may be one past the end."""
    positions = len(entries)
    if normalise_key(location[-1]) in TABLE_LISTS:
        positions += 1
    if not is_index(part) or int(part) >= positions:
        cause = f"{dotted_key(*location)} is a list of {len(entries)}"
        fix = f"Count from 0, as in {dotted_key(*location, 0)}."
        raise InputError(dotted_key(*location, part), cause, fix)
    return int(part)
