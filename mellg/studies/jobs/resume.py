"""Whether a case may continue the run in a folder."""

from collections.abc import Iterator, Mapping
from math import isclose
from pathlib import Path
from typing import Any

from mellg.case import Case
from mellg.case.messages import dotted
from mellg.case.section import Section
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.store import load_mesh, same_cells, same_groups
from mellg.simulation.checkpoint import state_digest

# These change where a run's files lie or how far it goes, but none of its results.
_INCIDENTAL = {
    "mesh.file",
    "initial.from",
    "initial.file",
    "time.end",
    "output.checkpoint_every",
    "output.checkpoint_walltime",
    "relax.max_iterations",
}
# These change how carefully it goes, which is the remedy for many a failure.
_MAY_CHANGE = _INCIDENTAL | {
    "mesh.u_degree",  # the checkpoint's degree decides that
    "solver",
    "time.step",
    "time.max_step",
    "output.table_every",
    "output.fields_every",
    "output.format",
    "output.length_unit",
    "relax.torque",
    "modes",
}
_TABLES = {
    "run": {"time"},
    "relax": set(),
    "hysteresis": {"hysteresis"},
    "modes": {"modes"},
    "dispersion": {"dispersion", "modes"},
    "barrier": {"barrier"},
    "response": {"response"},
}
_UNUSED = {command: set().union(*_TABLES.values()) - own for command, own in _TABLES.items()}
_FIX = "Undo the change, or start a new run; initial.from can take this one's last state."
_AGAIN = "Use --overwrite to do them again, or another folder."


def _at_default(table: Section, prefix: str = "") -> Iterator[str]:
    for name, field in type(table).model_fields.items():
        value, key = getattr(table, name), dotted(prefix, field.alias or name)
        if isinstance(value, Section):
            yield from _at_default(value, key)
        elif isinstance(value, tuple) and value and isinstance(value[0], Section):
            for index, entry in enumerate(value):
                yield from _at_default(entry, dotted(key, index))
        elif type(value) is type(field.default) and value == field.default:
            yield key


def _differences(old: Any, new: Any, key: str, free: set[str]) -> Iterator[tuple[str, Any, Any]]:
    """None stands for a key that is not set."""
    if key in free:
        return
    if isinstance(old, dict | None) and isinstance(new, dict):
        old = old or {}
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), dotted(key, name), free)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(*pair, dotted(key, index), free)
    elif isinstance(old, float) and isinstance(new, float):
        if not isclose(old, new, rel_tol=1e-12):
            yield key, old, new
    elif old != new:
        yield key, old, new


def _changes(info: Mapping[str, Any], case: Case, free: set[str]) -> Iterator[tuple[str, str]]:
    """Each key that differs from the run's, and how."""
    untouched = set(_at_default(case))
    for key, old, new in _differences(info["case"], case.resolved(), "", free):
        if old is None and key in untouched:  # the key came with a later version of mellg
            continue
        was, now = ("not set" if value is None else value for value in (old, new))
        change = f"it was {was} and is now {now}"
        yield key, change if len(change) < 120 else "it has changed"


def _starts_elsewhere(info: Mapping[str, Any], digest: str | None) -> bool:
    """A source that has been deleted since, or was never recorded, cannot be compared."""
    return len({info.get("initial_digest"), digest} - {None}) > 1


def _source_key(case: Case) -> str:
    return "initial.file" if case.initial.file else "initial.from"


def check_same_case(info: Mapping[str, Any], command: str, case: Case, folder: Path) -> None:
    if info["command"] != command:
        cause = f"it holds a `{info['command']}`, not a `{command}`"
        raise InputError(str(folder), cause, "Choose another folder with -o.")
    free = _MAY_CHANGE | _UNUSED[command]
    if command == "dispersion":  # every point of a path must have the same modes
        free = free - {"modes"} | {"modes.k"}
    if case.time and case.time.tolerance and "tolerance" in info["case"].get("time", ()):
        free = free | {"time.tolerance"}
    for key, change in _changes(info, case, free):
        raise InputError(key, f"{change}, so the run in {folder} cannot be resumed", _FIX)
    now, then = case.resolved()["initial"], info["case"]["initial"]
    moved = any(now.get(key) != then.get(key) for key in ("from", "file"))
    if moved and _starts_elsewhere(info, state_digest(case.initial.source)):
        cause = f"it holds another state than the run in {folder} started from"
        raise InputError(_source_key(case), cause, _FIX)


def check_same_mesh(data: MeshData, folder: Path) -> None:
    stored, _ = load_mesh(folder)
    if not (same_cells(data, stored) and same_groups(data, stored)):
        raise InputError("mesh", f"it has changed, so the run in {folder} cannot be resumed", _FIX)


def check_same_start(info: Mapping[str, Any], case: Case, digest: str | None) -> None:
    """The points of a sweep must share their start, even if its run has gone on since."""
    if _starts_elsewhere(info, digest):
        cause = "it holds another state than the earlier points started from"
        raise InputError(_source_key(case), cause, _AGAIN)


def goes_further(info: Mapping[str, Any], command: str, case: Case) -> bool:
    """Whether the case asks for more than this finished run holds. Refuses another accuracy."""
    for key, change in _changes(info, case, _UNUSED[command] | _INCIDENTAL):
        raise InputError(
            key, f"{change}, so the finished points do not belong to this case", _AGAIN
        )
    return (
        command == "run" and case.time is not None and case.time.end != info["case"]["time"]["end"]
    )
