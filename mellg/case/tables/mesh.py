"""The [mesh] table, and the layers of its box or cylinder."""

import math
from pathlib import Path
from typing import Annotated, ClassVar, Literal, NamedTuple

from mellg.case.readers.file_paths import read_file_path
from mellg.case.readers.values import (
    Vector,
    axis_names,
    choice,
    integer,
    label,
    list_of,
    quantity,
    read_by,
)
from mellg.case.section import Section
from mellg.case.tables.parts import Part, positive_length, read_cell_size
from mellg.errors import InputError

MAX_REFINEMENT = 32
# The region of the main shape among parts, unless that shape has a `region` or `layers`.
MAIN_REGION = "body"

_MAX_CELL_TO_BODY_RATIO = 100
_LAYER_SUM_TOLERANCE = 1e-6

_MainShape = Literal["box", "cylinder", "sphere", "hemisphere"]

_unit = quantity("length", 1e-12, 1, 'Give the length of one mesh unit, such as "nm" or 1e-9.')
_shape = choice("box", "cylinder", "sphere", "hemisphere")
_cut = choice("diagonal", "symmetric")


class _Keys(NamedTuple):
    """The keys that one kind of mesh takes, beside those that apply to every kind."""

    required: tuple[str, ...]
    optional: tuple[str, ...]


# Messages call each kind of mesh by its name here.
_PARTS_ALONE = "mesh of parts alone"
_KEYS_OF_KIND = {
    "file": _Keys(("unit",), ("cell_size",)),
    "box": _Keys(("size", "cell_size"), ("layers", "cut", "region", "part")),
    "cylinder": _Keys(("radius", "height", "cell_size"), ("layers", "region", "part")),
    "sphere": _Keys(("radius", "cell_size"), ("region", "part")),
    "hemisphere": _Keys(("radius", "cell_size"), ("region", "part")),
    _PARTS_ALONE: _Keys((), ("cell_size", "part")),
}
_KEYS_OF_EVERY_KIND = ("file", "shape", "refine", "u_degree", "periodic")
_EXAMPLES = {
    "unit": '"nm", the length of one unit in the file',
    "size": '["60 nm", "20 nm", "20 nm"]',
    "cell_size": '"2.5 nm"',
    "radius": '"50 nm"',
    "height": '"10 nm"',
}


def _read_degree(value: object) -> int | str:
    """Read a polynomial degree, 1 or 2, or the word "auto"."""
    if isinstance(value, str) and not value.strip().isdecimal():
        return choice("auto", "1", "2")(value)
    return integer(1, 2)(value)


class Layer(Section):
    """An entry of `mesh.layers`, which divides a box or cylinder into regions from z = 0 up."""

    example = '{region = "film", thickness = "5 nm"}'

    region: Annotated[str | int, read_by(label)]
    """The name or tag of the region that the layer belongs to."""
    thickness: Annotated[float, read_by(positive_length)]
    """The thickness of the layer, in m."""
    cells: Annotated[int | None, read_by(integer(1, 1_000_000))] = None
    """The number of cells through the layer. By default it follows from the mesh's `cell_size`."""
    grading: Annotated[float, read_by(quantity("number", 1e-6, 1e6))] = 1.0
    """The thickness of the layer's lowest cell divided by that of its highest."""

    def _check(self) -> None:
        """Refuse to grade a single cell."""
        if self.cells == 1 and self.grading != 1:
            raise InputError("grading", "needs two cells or more", "Raise cells, or remove it.")


class Mesh(Section):
    """The [mesh] table, which gives the geometry of the body and its division into tetrahedra.

    Give either a `file` with its `unit`, or else a built-in `shape`, parts or both.
    """

    suggestions: ClassVar = {
        "path": "file",
        "scale": "unit",
        "h": "cell_size",
        "diameter": "radius",
        "parts": "part",
    }

    file: Annotated[Path | None, read_by(read_file_path)] = None
    """A mesh or geometry file. A Gmsh `.geo` file can run commands, so open only those that you
    trust."""
    unit: Annotated[float | None, read_by(_unit)] = None
    """The length of one unit in the `file`, in m, such as "nm" or 1e-9. A file requires it."""
    shape: Annotated[_MainShape | None, read_by(_shape)] = None
    """The main shape: "box" (with a corner at the origin), "cylinder" (along z), "sphere", or
    "hemisphere" (with its flat face at x = 0)."""
    size: Annotated[Vector | None, read_by(list_of(positive_length, 3))] = None
    """The three edges of a box, in m."""
    radius: Annotated[float | None, read_by(positive_length)] = None
    """The radius of a cylinder, sphere or hemisphere, in m."""
    height: Annotated[float | None, read_by(positive_length)] = None
    """The height of a cylinder, in m. With `layers`, it defaults to the sum of their
    thicknesses."""
    cell_size: Annotated[Vector | None, read_by(read_cell_size)] = None
    """The size of the cells, in m: one length, or three for a box or (with x = y) a cylinder. A
    `shape` requires it, and with `file` it sets the cells of a STEP or `.geo` geometry."""
    layers: Annotated[tuple[Layer, ...], read_by(Layer.read_list)] = ()
    """The layers of a box or cylinder, from z = 0 up. Their thicknesses must sum to its height."""
    region: Annotated[str | int | None, read_by(label)] = None
    """The name or tag of a main shape without layers. Among parts it is "body" by default."""
    part: Annotated[tuple[Part, ...], read_by(Part.read_list)] = ()
    """The [[mesh.part]] tables: further bodies on or in the main shape, or in its place."""
    cut: Annotated[Literal["diagonal", "symmetric"], read_by(_cut)] = "diagonal"
    """How the bricks of a box are cut into tetrahedra: "diagonal", or "symmetric", which gives the
    mesh the mirror planes of the box."""
    refine: Annotated[int, read_by(integer(1, MAX_REFINEMENT))] = 1
    """The number of pieces into which every edge of the mesh is divided, from 1 to 32."""
    u_degree: Annotated[Literal[1, 2, "auto"], read_by(_read_degree)] = "auto"
    """The polynomial degree of the displacement and of the electric potential: 1, 2 or "auto"."""
    periodic: Annotated[tuple[str, ...], read_by(axis_names)] = ()
    """The axes along which opposite faces are joined into a periodic cell: any of "x", "y" and
    "z"."""

    def _check(self) -> None:
        """Check that the keys describe exactly one mesh, and derive a layered cylinder's height."""
        self._refuse_together("file", "shape", fix="Keep one of them.")
        if self.file is None and self.shape is None and not self.part:
            fix = 'Give file and unit, or a shape such as "box" with size and cell_size.'
            raise InputError("shape", "is required when there is no file", fix)
        if self.shape == "cylinder" and self.layers and self.height is None:
            self._set_derived("height", self._thickness_of_layers())
        self._check_keys_of_kind()
        if self.layers and self.region is not None:
            raise InputError("region", "cannot be given together with layers", "They have names.")
        if self.part:
            self._check_parts()
        if self.cell_size:
            self._check_cell_size(self.cell_size)
        if self.layers:
            self._check_layers_fill_height()

    def _thickness_of_layers(self) -> float:
        """Return the sum of the layers' thicknesses, in m."""
        return math.fsum(layer.thickness for layer in self.layers)

    def _kind(self) -> str:
        """Return the kind of mesh that this is, as a key of `_KEYS_OF_KIND`."""
        if self.shape:
            return self.shape
        if self.file:
            return "file"
        return _PARTS_ALONE

    def _check_keys_of_kind(self) -> None:
        """Refuse the keys that this kind of mesh does not take, and require those it needs."""
        kind = self._kind()
        keys = _KEYS_OF_KIND[kind]
        own_keys = keys.required + keys.optional
        for key, value in self._items():
            # A stored table lists every default, also of the keys that its kind does not take.
            is_default = value == Mesh.model_fields[key].default
            if not is_default and key not in own_keys + _KEYS_OF_EVERY_KIND:
                fix = f"Remove it: a {kind} takes {', '.join(own_keys)}."
                raise InputError(key, f"does not apply to a {kind}", fix)
        for key in keys.required:
            if getattr(self, key) is None:
                raise InputError(key, f"is required for a {kind}", f"Add {key} = {_EXAMPLES[key]}.")

    def _body_names(self) -> set[str]:
        """Return the names, in lower case, of the regions that have a volume."""
        regions = [part.region for part in self.part if part.thickness]
        if self.layers:
            regions.extend(layer.region for layer in self.layers)
        elif self.shape:
            regions.append(self.region or MAIN_REGION)
        return {str(region).casefold() for region in regions}

    def _check_parts(self) -> None:
        """Check what each part needs from the rest of the mesh: a cell size, a name and a base."""
        if self.cut != "diagonal":
            raise InputError("cut", "does not apply to a mesh with parts", "Remove it.")
        bodies = self._body_names()
        if not bodies:
            raise InputError("part.0", "has no height, and there is no body for it to mark")
        for index, part in enumerate(self.part):
            if not (part.cell_size or self.cell_size):
                fix = f"Add cell_size = {_EXAMPLES['cell_size']} to it, or to [mesh]."
                raise InputError(f"part.{index}.cell_size", "is required", fix)
            if not part.thickness and str(part.region).casefold() in bodies:
                cause = "names a body already, but this part has no height and only marks a face"
                fix = "Give it a height, or its own name."
                raise InputError(f"part.{index}.region", cause, fix)
            if len(part.at) == 2 and self.shape not in ("box", "cylinder"):
                cause = "needs a height too, since there is no box or cylinder to stand on"
                raise InputError(f"part.{index}.at", cause)

    def _check_cell_size(self, cell_size: Vector) -> None:
        """Refuse anisotropic cells where none can be made, and cells far larger than the body."""
        x, y, z = cell_size
        if self.shape == "cylinder" and x != y:
            raise InputError("cell_size", "differs in x and y", "In a cylinder only z may differ.")
        if self._kind() in ("file", "sphere", "hemisphere") and not x == y == z:
            cause = "may differ by direction only in a box or cylinder"
            raise InputError("cell_size", cause, "Give one length.")
        extent = self._extent_of_shape()
        if self.shape and max(cell_size) > _MAX_CELL_TO_BODY_RATIO * extent:
            cause = f"{max(cell_size):g} m is far larger than the body, which spans {extent:g} m"
            raise InputError("cell_size", cause, "Check the units of both.")

    def _extent_of_shape(self) -> float:
        """Return the main shape's greatest extent along an axis, in m, or 0 if there is none."""
        if self.size:
            return max(self.size)
        diameter = 2 * (self.radius or 0)
        return max(diameter, self.height or 0)

    def _check_layers_fill_height(self) -> None:
        """Require the layers' thicknesses to sum to the height of the box or cylinder."""
        height = self.height
        if self.size:
            height = self.size[2]
        total = self._thickness_of_layers()
        if height and not math.isclose(total, height, rel_tol=_LAYER_SUM_TOLERANCE):
            cause = f"the thicknesses sum to {total:.7g} m, but the height is {height:.7g} m"
            raise InputError("layers", cause, "Make them equal.")
