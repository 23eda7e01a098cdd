"""States on disk: in SI and in the mesh's own order, so that any number of ranks can read them.

The array `<name>_<age>` holds a field or a rate of the state that is so many steps old.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from mellg.arrays import Floats
from mellg.mesh.store import file_digest
from mellg.model.model import Model
from mellg.runtime.files import CHECKPOINT_FILE, read_arrays, write_arrays
from mellg.runtime.parallel import Comm, collective_errors
from mellg.system.fields import Field
from mellg.system.layout import Layout
from mellg.system.state import State

type NamedValues = dict[str, Floats]


def stored_fields(layout: Layout, time_unit: float) -> dict[str, Field]:
    """Return, by name, a field with the space and the unit of each array that a state holds."""
    rates = {
        name: replace(field, name=name, unit=field.unit / time_unit)
        for name, field in layout.field_of_rate.items()
    }
    return layout.fields | rates


@dataclass(frozen=True)
class Checkpoint:
    """The scaled contents of a checkpoint, on this rank."""

    states: list[NamedValues]
    """Newest first. A field that was not stored is zero."""
    start: NamedValues
    """The fields from which adaptive steps measure the motion, if those were stored."""
    about: dict[str, Any]


def save_checkpoint(
    folder: Path,
    model: Model,
    history: Sequence[State],
    start: NamedValues,
    about: Mapping[str, Any],
) -> None:
    """Write the states, newest first, with what `Checkpoint` describes beside them. Collective."""
    fields = stored_fields(history[0].layout, model.scales.time)
    by_suffix = {str(age): state.by_name() for age, state in enumerate(history)} | {"start": start}
    arrays = {}
    for suffix, named_values in by_suffix.items():
        for name, values in named_values.items():
            field = fields[name]
            arrays[f"{name}_{suffix}"] = field.space.order.gather(values * field.unit)
    times = [state.t * model.scales.time for state in history]
    about = {**about, "times": times, "u_degree": model.body.degree}
    with collective_errors(model.comm):
        if model.comm.rank == 0:
            write_arrays(folder / CHECKPOINT_FILE, arrays, about)


def load_checkpoint(folder: Path, comm: Comm, fields: Mapping[str, Field]) -> Checkpoint:
    """Read these fields from the checkpoint of a run on the same mesh. Collective."""
    arrays: dict[str, Floats] = {}
    header = None
    with collective_errors(comm):
        if comm.rank == 0:
            arrays, about = read_arrays(folder / CHECKPOINT_FILE)
            header = (about, set(arrays))
    about, keys = comm.bcast(header)

    def load(name: str, suffix: object) -> Floats:
        field = fields[name]
        key = f"{name}_{suffix}"
        if key not in keys:
            return np.zeros((field.space.owned, field.width))
        return field.space.order.scatter(arrays.get(key)) / field.unit

    states = [{name: load(name, age) for name in fields} for age in range(len(about["times"]))]
    start = {name: load(name, "start") for name in fields if f"{name}_start" in keys}
    return Checkpoint(states, start, about)


def state_digest(source: Path | None) -> str | None:
    """Return a hash of an OVF file, or of the last state of a run. None if there is neither."""
    if source is None or not (source / CHECKPOINT_FILE).exists():
        with suppress(OSError):  # the reader says what is wrong with it
            return file_digest(source)
        return None
    arrays, _ = read_arrays(source / CHECKPOINT_FILE)
    newest = [arrays[name].tobytes() for name in sorted(arrays) if name.endswith("_0")]
    return sha256(b"".join(newest)).hexdigest()


def stored_degree(folder: Path) -> int:
    """Return the degree of u in a run's checkpoint. Format 1 knew only linear elements."""
    return read_arrays(folder / CHECKPOINT_FILE)[1].get("u_degree", 1)
