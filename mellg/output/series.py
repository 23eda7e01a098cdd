"""A series of fields for ParaView: one HDF5 file to a frame, and an XDMF index of them.

A frame is complete before the index names it, so the series opens whenever its writer dies.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.mesh.store import MESH_FILE, shown_points
from mellg.runtime.files import PARTIAL, read_arrays, write_arrays, write_whole

_HEAD = """<?xml version="1.0"?>
<Xdmf Version="3.0"><Domain>
<Grid Name="series" GridType="Collection" CollectionType="Temporal">
"""
_TAIL = "</Grid>\n</Domain></Xdmf>\n"
_KINDS = {1: ("Scalar", "Node"), 3: ("Vector", "Node"), 9: ("Tensor", "Cell")}  # by width


def _item(source: str, shape: tuple[int, ...], kind: str = "Float") -> str:
    size = " ".join(map(str, shape))
    return (
        f'<DataItem Dimensions="{size}" DataType="{kind}" Precision="8" Format="HDF">'
        f"{source}</DataItem>"
    )


def _attribute(name: str, kind: str, centre: str, item: str) -> str:
    return f'<Attribute Name="{name}" AttributeType="{kind}" Center="{centre}">{item}</Attribute>'


def _grid(time: float, frame: str, arrays: Mapping[str, Floats], nodes: int, cells: int) -> str:
    lines = [
        '<Grid Name="mesh" GridType="Uniform">',
        f'<Time Value="{time}" />',
        f'<Topology TopologyType="Tetrahedron" NumberOfElements="{cells}">'
        f"{_item(f'{MESH_FILE}:/cells', (cells, 4), 'Int')}</Topology>",
        f'<Geometry GeometryType="XYZ">{_item(f"{MESH_FILE}:/points", (nodes, 3))}</Geometry>',
        _attribute("material", "Scalar", "Cell", _item(f"{MESH_FILE}:/material", (cells,), "Int")),
    ]
    for name, array in arrays.items():
        kind, centre = _KINDS[array.shape[1]]
        lines.append(_attribute(name, kind, centre, _item(f"{frame}:/{name}", array.shape)))
    return "\n".join([*lines, "</Grid>\n"])


class Series:
    """`name`.xdmf and the folder `name`. Tensors are on the cells, all else on the nodes."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name, self._index = folder, name, folder / f"{name}.xdmf"
        self.times: list[float] = []
        self._grids: list[str] = []
        self._unlisted = 0  # frames that the index does not name yet

    def _frame(self, number: int) -> str:
        return f"{self._name}/{number:06d}.h5"

    def load(self) -> Series:
        """Find the frames that the index names."""
        if self._index.exists():
            try:
                grids = ElementTree.parse(self._index).findall("Domain/Grid/Grid")
            except ElementTree.ParseError:
                raise InputError(str(self._index), "it is damaged") from None
            self.times = [float(time.attrib["Value"]) for g in grids for time in g.iter("Time")]
            self._grids = [ElementTree.tostring(grid, encoding="unicode") for grid in grids]
        return self

    def require(self, count: int) -> None:
        if len(self.times) < count:
            cause = f"it should have {count} frames up to the checkpoint, and has {len(self.times)}"
            raise InputError(str(self._index), cause, "Start a new run from it with initial.from.")

    def read(self, number: int) -> dict[str, Floats]:
        arrays, _ = read_arrays(self._folder / self._frame(range(len(self.times))[number]))
        shapes = {1: (-1,), 3: (-1, 3), 9: (-1, 3, 3)}
        return {name: array.reshape(shapes[array.shape[1]]) for name, array in arrays.items()}

    @cached_property
    def _points(self) -> str:
        return shown_points(self._folder)

    def _write_index(self) -> None:
        grids = "".join(self._grids).replace(f"{MESH_FILE}:/points", f"{MESH_FILE}:/{self._points}")
        write_whole(self._index, (_HEAD + grids + _TAIL).encode())
        self._unlisted = 0

    def sync(self) -> None:
        """Have the index name every frame."""
        if self._unlisted:
            self._write_index()

    def append(self, time: float, fields: Mapping[str, Floats], nodes: int, cells: int) -> None:
        frame = self._frame(len(self.times))
        arrays = {name: field.reshape(len(field), -1) for name, field in fields.items()}
        (self._folder / self._name).mkdir(exist_ok=True)
        write_arrays(self._folder / frame, arrays, {"time": time})
        self._grids.append(_grid(time, frame, arrays, nodes, cells))
        self.times.append(time)
        self._unlisted += 1
        # The index is rewritten whole. Letting it lag by 1% keeps a long series' cost linear.
        if self._unlisted > len(self.times) // 100:
            self._write_index()

    def files(self) -> list[Path]:
        frames, pattern = self._folder / self._name, rf"\d{{6,}}\.h5({re.escape(PARTIAL)})?"
        found = [path for path in frames.glob("*.h5*") if re.fullmatch(pattern, path.name)]
        indices = (self._index, self._index.with_name(self._index.name + PARTIAL))
        return [*filter(Path.exists, indices), *found]

    def keep(self, count: int) -> None:
        """Drop every frame after the first `count`."""
        del self.times[count:], self._grids[count:]
        kept = {self._folder / self._frame(number) for number in range(len(self.times))}
        if kept:
            self._write_index()
            kept.add(self._index)
        for path in self.files():
            if path not in kept:
                path.unlink()
        with suppress(OSError):
            (self._folder / self._name).rmdir()
