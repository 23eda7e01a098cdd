"""Editing a case's input by dotted keys, as `--set` does."""

from collections.abc import Mapping
from typing import Any

from mellg.case.load_paths import flattened, is_index, key_parts
from mellg.case.messages import dotted, shown
from mellg.case.section import as_input, folded
from mellg.errors import InputError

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
# A load that was left out is zero, so one of its components can be set alone.
_LOAD_SIZES = {
    "current": 3,
    "b": 3,
    "h": 3,
    "gravity": 3,
    "body_force": 3,
    "traction": 3,
    "stress": 6,
}


def overridden(given: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the input with the overrides made in order. None removes a key or a table."""
    if not isinstance(overrides, Mapping):
        fix = 'Pass a dict such as {"material.0.alpha": 0.1}.'
        raise InputError("", f"the overrides are {shown(overrides)}, not a mapping", fix)
    data = as_input(given)
    for key, value in overrides.items():
        parts = key_parts(key)
        if not all(parts) or len(parts) > 8:
            raise InputError(str(key)[:80], "is not a dotted key", "Write material.0.alpha, say.")
        data = _assigned(data, [], parts, as_input(value))
    return data


def _assigned(node: Any, done: list[str], rest: list[str], value: Any) -> Any:
    """The node, which lies at `done`, with the value set at `rest` below it."""
    if not rest:
        return value
    if node is None and value is None:
        return None
    if list(map(folded, done)) == ["hysteresis", "path"] and isinstance(node, dict | None):
        node = dict(flattened(node or {}))
        rest = _in_path(node, rest)
    node = _container(node, done, rest[0])
    if isinstance(node, dict):
        key = next((key for key in node if folded(str(key)) == folded(rest[0])), rest[0])
        node[key] = _assigned(node.get(key), [*done, rest[0]], rest[1:], value)
        return node
    if not is_index(rest[0]) and len(node) == 1 and isinstance(node[0], dict):
        rest = ["0", *rest]
    index = _index(node, done, rest[0])
    entry = node[index] if index < len(node) else None
    entry = _assigned(entry, [*done, rest[0]], rest[1:], value)
    node[index : index + 1] = [] if entry is None else [entry]
    return node


def _in_path(path: Mapping[str, Any], rest: list[str]) -> list[str]:
    """The keys of a hysteresis path have dots of their own."""
    for key in path:
        parts = list(map(folded, key_parts(key)))
        if list(map(folded, rest[: len(parts)])) == parts:
            return [key, *rest[len(parts) :]]
    return [".".join(rest)]


def _container(node: Any, done: list[str], part: str) -> dict[str, Any] | list[Any]:
    name = folded(done[-1]) if done else ""
    if is_index(part) and name in TABLE_LISTS and not isinstance(node, list):
        return [] if node is None else [node]
    if isinstance(node, dict | list):
        return node
    if node is None and not is_index(part):
        return {}
    if node is None and name in _LOAD_SIZES and folded(done[0]) not in ("hysteresis", "torque"):
        return [0] * _LOAD_SIZES[name]
    state = "is not given" if node is None else f"is the single value {shown(node)}"
    raise InputError(dotted(*done, part), f"{dotted(*done)} {state}", "Set it as a whole.")


def _index(node: list[Any], done: list[str], part: str) -> int:
    # A list of tables may grow by one.
    size = len(node) + (folded(done[-1]) in TABLE_LISTS)
    if not is_index(part) or int(part) >= size:
        cause = f"{dotted(*done)} is a list of {len(node)}"
        raise InputError(dotted(*done, part), cause, f"Count from 0, as in {dotted(*done, 0)}.")
    return int(part)
