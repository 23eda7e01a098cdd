"""A series of fields for ParaView: one HDF5 file for each frame, and an XDMF index of them.

A frame is complete before the index names it, so the series opens whenever its writer dies.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.mesh.store import MESH_FILE, display_points_name
from mellg.runtime.files import PARTIAL, read_arrays, write_arrays, write_atomically

_INDEX_HEAD = """<?xml version="1.0"?>
<Xdmf Version="3.0"><Domain>
<Grid Name="series" GridType="Collection" CollectionType="Temporal">
"""
_INDEX_TAIL = "</Grid>\n</Domain></Xdmf>\n"
_FRAME_FILE_PATTERN = rf"\d{{6,}}\.h5({re.escape(PARTIAL)})?"
# The index is rewritten whole. Letting it lag by 1% keeps the cost of a long series linear.
_FRAMES_PER_UNLISTED_FRAME = 100


class _Layout(NamedTuple):
    """How XDMF describes a field, and the shape of its value at one node or cell."""

    attribute_type: str
    centre: str
    value_shape: tuple[int, ...]


_LAYOUT_BY_COMPONENTS = {
    1: _Layout("Scalar", "Node", ()),
    3: _Layout("Vector", "Node", (3,)),
    9: _Layout("Tensor", "Cell", (3, 3)),
}


def _data_item(dataset: str, shape: tuple[int, ...], data_type: str = "Float") -> str:
    """Return the XDMF element that refers to an HDF5 dataset, given as "file:/name"."""
    dimensions = " ".join(map(str, shape))
    return (
        f'<DataItem Dimensions="{dimensions}" DataType="{data_type}" Precision="8" Format="HDF">'
        f"{dataset}</DataItem>"
    )


def _attribute(name: str, attribute_type: str, centre: str, data_item: str) -> str:
    """Return the XDMF element that declares a field on the nodes or on the cells."""
    return (
        f'<Attribute Name="{name}" AttributeType="{attribute_type}" Center="{centre}">'
        f"{data_item}</Attribute>"
    )


def _frame_grid(
    time: float, frame_file: str, arrays: Mapping[str, Floats], nodes: int, cells: int
) -> str:
    """Return the XDMF grid of one frame: the run's mesh, its materials and the frame's arrays."""
    topology = _data_item(f"{MESH_FILE}:/cells", (cells, 4), "Int")
    geometry = _data_item(f"{MESH_FILE}:/points", (nodes, 3))
    material = _data_item(f"{MESH_FILE}:/material", (cells,), "Int")
    lines = [
        '<Grid Name="mesh" GridType="Uniform">',
        f'<Time Value="{time}" />',
        f'<Topology TopologyType="Tetrahedron" NumberOfElements="{cells}">{topology}</Topology>',
        f'<Geometry GeometryType="XYZ">{geometry}</Geometry>',
        _attribute("material", "Scalar", "Cell", material),
    ]
    for name, array in arrays.items():
        layout = _LAYOUT_BY_COMPONENTS[array.shape[1]]
        data_item = _data_item(f"{frame_file}:/{name}", array.shape)
        lines.append(_attribute(name, layout.attribute_type, layout.centre, data_item))
    lines.append("</Grid>\n")
    return "\n".join(lines)


class Series:
    """The frames in the subfolder `name` of a run folder, and their index `name`.xdmf.

    Tensors are on the cells, and all other fields on the nodes. A new object knows no frames
    until `load` is called. `times` holds the time, or another label, of each frame.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self.times: list[float] = []
        self._folder = folder
        self._name = name
        self._index = folder / f"{name}.xdmf"
        self._grids: list[str] = []  # the XDMF text of each frame
        self._unlisted = 0  # how many frames the index does not name yet

    def load(self) -> Series:
        """Find the frames that the index names, if there is an index, and return this series."""
        if not self._index.exists():
            return self
        try:
            grids = ElementTree.parse(self._index).findall("Domain/Grid/Grid")
        except ElementTree.ParseError:
            raise InputError(str(self._index), "it is damaged") from None
        self.times = [float(time.attrib["Value"]) for grid in grids for time in grid.iter("Time")]
        self._grids = [ElementTree.tostring(grid, encoding="unicode") for grid in grids]
        return self

    def require_frames(self, count: int) -> None:
        """Refuse to resume if there are fewer frames than the `count` that a checkpoint records."""
        if len(self.times) < count:
            cause = f"it should have {count} frames up to the checkpoint, and has {len(self.times)}"
            raise InputError(str(self._index), cause, "Start a new run from it with initial.from.")

    def read(self, number: int) -> dict[str, Floats]:
        """Return the fields of a frame, which is counted from the end if `number` is negative.

        Scalars have the shape (nodes,), vectors (nodes, 3) and tensors (cells, 3, 3).
        """
        from_start = range(len(self.times))[number]
        arrays, _ = read_arrays(self._folder / self._frame_file(from_start))
        fields = {}
        for name, array in arrays.items():
            layout = _LAYOUT_BY_COMPONENTS[array.shape[1]]
            fields[name] = array.reshape(-1, *layout.value_shape)
        return fields

    def append(self, time: float, fields: Mapping[str, Floats], nodes: int, cells: int) -> None:
        """Write one more frame, on a mesh with so many nodes and cells.

        The index of a long series may not name the frame until `sync` is called.
        """
        frame_file = self._frame_file(len(self.times))
        arrays = {name: field.reshape(len(field), -1) for name, field in fields.items()}
        (self._folder / self._name).mkdir(exist_ok=True)
        write_arrays(self._folder / frame_file, arrays, {"time": time})
        self._grids.append(_frame_grid(time, frame_file, arrays, nodes, cells))
        self.times.append(time)
        self._unlisted += 1
        if self._unlisted > len(self.times) // _FRAMES_PER_UNLISTED_FRAME:
            self._write_index()

    def sync(self) -> None:
        """Bring the index up to date, so that it names every frame."""
        if self._unlisted:
            self._write_index()

    def files(self) -> list[Path]:
        """Return the index and frame files on disk, including unlisted and half-written ones."""
        partial_index = self._index.with_name(self._index.name + PARTIAL)
        indices = [path for path in (self._index, partial_index) if path.exists()]
        candidates = (self._folder / self._name).glob("*.h5*")
        frames = [path for path in candidates if re.fullmatch(_FRAME_FILE_PATTERN, path.name)]
        return indices + frames

    def truncate(self, count: int) -> None:
        """Delete every frame after the first `count`, and the index too if none is left."""
        del self.times[count:]
        del self._grids[count:]
        kept = {self._folder / self._frame_file(number) for number in range(len(self.times))}
        if kept:
            self._write_index()
            kept.add(self._index)
        for path in self.files():
            if path not in kept:
                path.unlink()
        with suppress(OSError):  # the subfolder stays unless it is empty
            (self._folder / self._name).rmdir()

    def _frame_file(self, number: int) -> str:
        """Return the path of a frame's file, relative to the run folder."""
        return f"{self._name}/{number:06d}.h5"

    @cached_property
    def _points_dataset(self) -> str:
        """The dataset of the mesh file that has the coordinates in the unit meant for ParaView."""
        return display_points_name(self._folder)

    def _write_index(self) -> None:
        """Replace the index atomically by one that names every frame."""
        grids = "".join(self._grids)
        grids = grids.replace(f"{MESH_FILE}:/points", f"{MESH_FILE}:/{self._points_dataset}")
        write_atomically(self._index, (_INDEX_HEAD + grids + _INDEX_TAIL).encode())
        self._unlisted = 0
