"""The description of a rendering: a body, how it is coloured, and one scene or several."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.errors import InputError
from mellg.output.frames import magnetic_cells
from mellg.output.pictures.quantities import Quantity
from mellg.output.store.stored_run import StoredRun

_FIELD_UNITS = {
    "m": "",
    "u": "m",
    "strain": "strain",
    "stress": "Pa",
    "effective_field": "A/m",
    "potential": "V",
}
_VECTOR_COMPONENTS = {"x": 0, "y": 1, "z": 2}
_TENSOR_COMPONENTS = {"xx": 0, "yy": 4, "zz": 8, "yz": 5, "xz": 2, "xy": 1}  # of 3 × 3, flattened
_MAX_AUTOMATIC_DISPLACEMENT = 0.1  # as drawn, relative to the body's length


@dataclass(frozen=True)
class DrawnBody:
    """The tetrahedra that are drawn, at rest."""

    points: Floats  # (nodes, 3), in metres
    cells: Ints  # (cells, 4)
    magnetic: Bools  # whether each cell is magnetic

    @classmethod
    def from_run(cls, run: StoredRun) -> DrawnBody:
        return cls(run.points, run.cells, magnetic_cells(run))

    @property
    def max_drawn_displacement(self) -> float:
        """The length in metres up to which displacements are magnified automatically."""
        return _MAX_AUTOMATIC_DISPLACEMENT * float(np.ptp(self.points, axis=0).max())


@dataclass(frozen=True)
class Colouring:
    """The scalar that colours the body: one component of a field, or its magnitude."""

    name: str  # as users give it, such as "mz" or "stress_xy"
    field: str
    component: int | None  # an index into the flattened value, or None for the magnitude

    @property
    def unit(self) -> str:
        return _FIELD_UNITS[self.field]

    @property
    def magnet_only(self) -> bool:
        """Whether the field exists only in the magnetic cells."""
        return self.field in ("m", "effective_field")

    @property
    def on_cells(self) -> bool:
        """Whether the field has a value for each cell, rather than for each node."""
        return self.field in ("strain", "stress")

    def values(self, fields: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the scalar at each node or cell, given the fields by name."""
        field = fields[self.field]
        flat = field.reshape(len(field), -1)
        if self.component is None:
            return np.linalg.norm(flat, axis=1)
        return flat[:, self.component]


@dataclass(frozen=True)
class Scene:
    """The contents of one image."""

    caption: str
    displacement: Floats  # of each node, magnified, in metres
    m: Floats | None  # the direction of the arrows at each node, or None for no arrows
    values: Floats  # of the colouring, at each node or cell


@dataclass(frozen=True)
class SceneSequence:
    """The scenes of an animation, or the single scene of a picture, and what they share.

    `scene(index)` makes them one at a time, since a run's frames may not fit in memory together.
    """

    body: DrawnBody
    length: int  # the number of scenes
    scene: Callable[[int], Scene]
    colouring: Colouring
    quantity: Quantity  # labels the colour bar
    limits: tuple[float, float]  # the range of the scenes' values
    max_displacement: float  # the largest in any scene, as drawn, in metres


def largest_norm(vectors: np.ndarray) -> float:
    """Return the length of the longest row."""
    return float(np.linalg.norm(vectors, axis=1).max())


def _field_colourings(field: str, values: np.ndarray) -> list[Colouring]:
    """Return the colourings that one field offers: its magnitude, and each component."""
    if values.size == len(values):  # a scalar keeps its sign
        return [Colouring(field, field, 0)]
    components = _TENSOR_COMPONENTS if values.ndim == 3 else _VECTOR_COMPONENTS
    prefix = field
    if len(field) > 1:  # "mx", but "stress_xy"
        prefix += "_"
    colourings = [Colouring(field, field, None)]
    for suffix, index in components.items():
        colourings.append(Colouring(prefix + suffix, field, index))
    return colourings


def find_colouring(body: DrawnBody, name: str, fields: Mapping[str, np.ndarray]) -> Colouring:
    """Return the colouring with this name, and refuse one that the fields or the body lack."""
    available: dict[str, Colouring] = {}
    for field, values in fields.items():
        available |= {colouring.name: colouring for colouring in _field_colourings(field, values)}
    if name not in available:
        fix = f"It has {', '.join(available)}. output.fields chooses what is stored."
        raise InputError("color", f"the run has no {name!r}", fix)
    if available[name].magnet_only and not body.magnetic.any():
        raise InputError("color", f"the run has no magnet, and so no {name}")
    return available[name]
