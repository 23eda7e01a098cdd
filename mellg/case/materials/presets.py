"""The shipped materials, and how the keys of a [[material]] table combine with a preset."""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from mellg.case.materials.families import COUPLING_FAMILIES, ELASTIC_FAMILIES, families_in_use
from mellg.case.messages import add_note
from mellg.case.readers.values import boolean, choice

# Maps the name of each preset to its constants, as the keys of a [[material]] table.
type Presets = Mapping[str, Mapping[str, Any]]

_METADATA_KEYS = ("source", "aliases")

_stored_presets: ContextVar[Presets | None] = ContextVar("stored_presets", default=None)


@cache
def shipped_presets() -> dict[str, dict[str, Any]]:
    """Return the shipped presets by name: the constants, `source` and any `aliases` of each."""
    return _read_data_file("presets.toml")


@cache
def format_1_presets() -> Presets:
    """Return the presets with which runs of format 1 were made. Those runs do not store them."""
    return _read_data_file("first_presets.toml")


def _read_data_file(name: str) -> dict[str, Any]:
    """Parse a TOML file that is shipped beside this module."""
    return tomllib.loads(Path(__file__).with_name(name).read_text(encoding="utf-8"))


@contextmanager
def use_stored_presets(stored: Presets) -> Iterator[None]:
    """Make these presets replace the shipped ones of the same names, within the block.

    A resumed run thus keeps its constants, even if a later release has corrected a preset.
    """
    token = _stored_presets.set(stored)
    try:
        yield
    finally:
        _stored_presets.reset(token)


def preset_constants(name: str) -> Mapping[str, Any]:
    """Return a preset's constants: the stored ones if any are in use, or else the shipped ones."""
    stored = _stored_presets.get() or {}
    return stored.get(name) or _shipped_constants(name)


def _shipped_constants(name: str) -> Mapping[str, Any]:
    """Return the constants of a preset in this release, without its source and aliases."""
    preset = shipped_presets()[name]
    return {key: value for key, value in preset.items() if key not in _METADATA_KEYS}


def read_preset_name(value: object) -> str:
    """Read a preset's name or one of its aliases, in any letter case, and return the name."""
    aliases = {}
    for name, preset in shipped_presets().items():
        for alias in preset.get("aliases", ()):
            aliases[alias.casefold()] = name
    return choice(*shipped_presets(), aliases=aliases)(value)


def apply_preset(name: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return the keys that the user gave, completed by the constants of a preset.

    A note names any constants that come from a stored run and differ in this release.
    """
    values = _merge(preset_constants(name), given)
    shipped_values = _merge(_shipped_constants(name), given)
    preset_keys = [key for key in shipped_values | values if key not in given]
    changed = [key for key in preset_keys if values.get(key) != shipped_values.get(key)]
    if changed:
        add_note(
            "preset",
            f"{name} has changed in {', '.join(changed)} since the stored results were made. This "
            "run keeps their constants; a new folder or --overwrite takes the present ones.",
        )
    return values


def _merge(constants: Mapping[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return a preset's constants, overridden by the given keys and without those they displace."""
    displaced = _displaced_keys(given)
    remaining = {key: value for key, value in constants.items() if key not in displaced}
    return remaining | given


def _displaced_keys(given: dict[str, Any]) -> set[str]:
    """Return the keys that a preset must not supply, because they conflict with those given."""
    displaced: set[str] = set()
    # A given key of one family displaces all the alternative families.
    for families in (ELASTIC_FAMILIES, COUPLING_FAMILIES):
        used = families_in_use(families, given.keys())
        for family in families:
            if used and family not in used:
                displaced.update(family)
    # A preset's permittivity is at constant strain, so it does not go with piezo_d.
    if "piezo_d" in given:
        displaced.update(("piezo_e", "permittivity"))
    if given.get("conductor") and boolean(given["conductor"]):
        displaced.add("permittivity")
    return displaced
