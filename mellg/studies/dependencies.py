"""The inputs that a stored result depends on, which decide whether a case may resume it."""

from collections.abc import Callable, Iterator, Mapping
from math import isclose
from pathlib import Path
from typing import Any, NamedTuple

from mellg.case import Case, Mesh
from mellg.case.messages import dotted_key
from mellg.case.section import Section
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.store import load_mesh, same_cells, same_groups
from mellg.output.store.folder import earlier_run
from mellg.simulation.checkpoint import state_digest
from mellg.studies.catalogue import tables_unread_by
from mellg.studies.jobs.recorder import recorded_digest
from mellg.studies.study import Study

# These keys change where a run's files lie or how long it may try, but none of its results.
_INCIDENTAL = frozenset(
    {
        "mesh.file",
        "initial.from",
        "initial.file",
        "output.checkpoint_every",
        "output.checkpoint_walltime",
        "relax.max_iterations",
    }
)
# These change how carefully a run goes, which is the remedy for many a failure.
_ACCURACY_AND_OUTPUT = frozenset(
    {
        "mesh.u_degree",  # the checkpoint's degree decides that
        "solver",
        "relax.torque",
        "output.table_every",
        "output.fields_every",
        "output.format",
        "output.length_unit",
    }
)
_START_ANEW = "Undo the change, or start a new run; initial.from can take this one's last state."
_DO_AGAIN = "Use --overwrite to do them again, or another folder."


class _Difference(NamedTuple):
    """A key whose value in a case is not that of a stored run. None stands for a key not set."""

    key: str
    old: Any
    new: Any

    def describe(self) -> str:
        old, new = ("not set" if value is None else value for value in (self.old, self.new))
        text = f"it was {old} and is now {new}"
        return text if len(text) < 120 else "it has changed"


def _keys_at_default(table: Section, prefix: str = "") -> Iterator[str]:
    """Yield the dotted key of each value, in a table and those within it, that is the default."""
    for name, field in type(table).model_fields.items():
        value = getattr(table, name)
        key = dotted_key(prefix, field.alias or name)
        if isinstance(value, Section):
            yield from _keys_at_default(value, key)
        elif isinstance(value, tuple) and value and isinstance(value[0], Section):
            for index, entry in enumerate(value):
                yield from _keys_at_default(entry, dotted_key(key, index))
        elif type(value) is type(field.default) and value == field.default:
            yield key


def _compare(old: Any, new: Any, key: str, ignored: set[str]) -> Iterator[_Difference]:
    """Yield the differences between two resolved cases, or between their parts under a key."""
    if key in ignored:
        return
    if isinstance(old, dict | None) and isinstance(new, dict):
        old = old or {}
        for name in old | new:
            yield from _compare(old.get(name), new.get(name), dotted_key(key, name), ignored)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, (old_entry, new_entry) in enumerate(zip(old, new, strict=True)):
            yield from _compare(old_entry, new_entry, dotted_key(key, index), ignored)
    elif isinstance(old, float) and isinstance(new, float):
        if not isclose(old, new, rel_tol=1e-12):
            yield _Difference(key, old, new)
    elif old != new:
        yield _Difference(key, old, new)


def _differences(info: Mapping[str, Any], study: Study, case: Case) -> list[_Difference]:
    """Return how a case differs from a stored run's, in keys that can change the result."""
    ignored = tables_unread_by(study.command) | _INCIDENTAL
    at_default = set(_keys_at_default(case))
    differences = _compare(info["case"], case.resolved(), "", ignored)
    # A key that the run lacks, and that is at its default now, came with a later version of mellg.
    return [each for each in differences if each.old is not None or each.key not in at_default]


def _is_within(key: str, prefixes: frozenset[str]) -> bool:
    """Say whether a dotted key is one of the prefixes, or lies in a table that is."""
    return any(f"{key}.".startswith(f"{prefix}.") for prefix in prefixes)


def _may_change_on_resume(study: Study, difference: _Difference) -> bool:
    """Say whether a command can resume a run in spite of this difference in its case."""
    if difference.key == "time.tolerance":  # but fixed and adaptive steps have different tables
        return difference.old is not None and difference.new is not None
    is_extent = difference.key == study.extent_key
    return is_extent or _is_within(difference.key, _ACCURACY_AND_OUTPUT | study.may_change)


def stored_inputs(study: Study, case: Case) -> dict[str, Path]:
    """Return the files and run folders whose states a command's result depends on, by key."""
    initial = {"initial.from": case.initial.from_, "initial.file": case.initial.file}
    return {key: path for key, path in initial.items() if path} | study.stored_inputs(case)


def _has_changed(info: Mapping[str, Any], key: str, digest: str | None) -> bool:
    """Say whether the input under `key` has another digest now than a run recorded of it.

    An input that has been deleted since, or was never recorded, counts as unchanged.
    """
    recorded = recorded_digest(info, key)
    return recorded is not None and digest is not None and recorded != digest


def check_resumable(info: Mapping[str, Any], study: Study, case: Case, folder: Path) -> None:
    """Refuse to continue the run in a folder, whose run.json is `info`, with a different case."""
    if info["command"] != study.name:
        cause = f"it holds a `{info['command']}`, not a `{study.name}`"
        raise InputError(str(folder), cause, "Choose another folder with -o.")
    for difference in _differences(info, study, case):
        if not _may_change_on_resume(study, difference):
            cause = f"{difference.describe()}, so the run in {folder} cannot be resumed"
            raise InputError(difference.key, cause, _START_ANEW)
    # The run no longer needs its start, so that matters only if the case now names another.
    then = info["case"]["initial"]
    now = case.resolved()["initial"]
    inputs = stored_inputs(study, case)
    for name in ("from", "file"):
        key = f"initial.{name}"
        is_renamed = now.get(name) != then.get(name)
        if is_renamed and _has_changed(info, key, state_digest(inputs.get(key))):
            cause = f"it holds another state than the run in {folder} started from"
            raise InputError(key, cause, _START_ANEW)


def check_same_mesh(data: MeshData, folder: Path) -> None:
    """Refuse a mesh that is not that of the run in a folder."""
    stored, _ = load_mesh(folder)
    if not (same_cells(data, stored) and same_groups(data, stored)):
        cause = f"it has changed, so the run in {folder} cannot be resumed"
        raise InputError("mesh", cause, _START_ANEW)


def holds_result(
    folder: Path,
    study: Study,
    case: Case,
    read_mesh: Callable[[Mesh], MeshData],
    digest_of: Callable[[Path], str | None] = state_digest,
) -> bool:
    """Say whether a folder holds the whole result for a case, as a sweep's finished point does.

    Such runs are compared with each other. So it refuses a run from other inputs, finished or not,
    and a finished one of another accuracy.
    """
    info = earlier_run(folder)
    if info is None:
        return False
    for key, source in stored_inputs(study, case).items():
        if _has_changed(info, key, digest_of(source)):
            raise InputError(key, "it holds another state than the earlier points had", _DO_AGAIN)
    if info["status"] != "done":
        return False
    check_resumable(info, study, case, folder)
    if case.mesh and case.mesh.file:
        check_same_mesh(read_mesh(case.mesh), folder)
    differences = _differences(info, study, case)
    for difference in differences:
        if difference.key != study.extent_key:
            cause = f"{difference.describe()}, so the finished points do not belong to this case"
            raise InputError(difference.key, cause, _DO_AGAIN)
    return not differences
