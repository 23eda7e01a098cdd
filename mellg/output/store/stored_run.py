"""The data in a run folder, read back."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mellg.arrays import Complexes, Floats, Ints
from mellg.errors import InputError
from mellg.mesh.store import MESH_FILE, orient_cells
from mellg.output.store.folder import read_info
from mellg.output.store.kinds import ResultKind, kind_of
from mellg.output.store.series import Series
from mellg.output.store.table import (
    DISPERSION_FILE,
    LINES_FILE,
    MODES_FILE,
    RESPONSE_FILE,
    TABLE_FILE,
    read_table,
    select_rows,
)
from mellg.runtime.files import read_arrays

if TYPE_CHECKING:
    import pyvista

type Location = str | PathLike[str]


class _ShapeLayout(NamedTuple):
    """How the complex shapes in modes.xdmf are organised, in one kind of result."""

    case_table: str = "modes"  # the table of the case whose `k` is their wave vector
    by_point: bool = False  # whether they are grouped by the points of a path of wave vectors


# Kinds that are not listed have the default layout.
_SHAPE_LAYOUTS = {
    ResultKind.DISPERSION: _ShapeLayout(by_point=True),
    ResultKind.FREQUENCY_RESPONSE: _ShapeLayout(case_table="response"),
}


class StoredRun:
    """The tables, mesh, frames and mode shapes in a run folder, each read when first used.

    `mellg.Run` adds the notebook view to this class, so every public member here is part of the
    public interface.
    """

    def __init__(self, folder: Location) -> None:
        self.folder = Path(folder).absolute()
        self.info: dict[str, Any] = read_info(self.folder)

    def __repr__(self) -> str:
        return f"<mellg {self.info['command']} in {self.folder}: {self.status}>"

    @property
    def status(self) -> str:
        """One of "done", "stopped", "failed" and "running". A killed run stays "running"."""
        return self.info["status"]

    @cached_property
    def table(self) -> dict[str, Floats]:
        """The columns of table.csv by name, in SI."""
        return read_table(self.folder / TABLE_FILE)

    @cached_property
    def modes(self) -> dict[str, Floats]:
        """The columns of modes.csv by name, in SI, with a row for each eigenmode."""
        return read_table(self.folder / MODES_FILE)

    @cached_property
    def response(self) -> dict[str, Floats]:
        """The columns of response.csv by name, in SI, with a row for each frequency."""
        return read_table(self.folder / RESPONSE_FILE)

    @cached_property
    def lines(self) -> dict[str, Floats]:
        """The columns of lines.csv by name, in SI, with a row for each resonance of a response."""
        return read_table(self.folder / LINES_FILE)

    @cached_property
    def dispersion(self) -> dict[str, Floats]:
        """The columns of dispersion.csv by name, in SI, with a row for each mode at each point."""
        return read_table(self.folder / DISPERSION_FILE)

    @property
    def points(self) -> Floats:
        """The coordinates of the nodes in metres, of shape (nodes, 3)."""
        return self._mesh["points"]

    @cached_property
    def cells(self) -> Ints:
        """The four nodes of each tetrahedron, in an order that gives it a positive volume."""
        return orient_cells(self.points, self._mesh["cells"])[0]

    @property
    def materials(self) -> Ints:
        """The material of each cell, as an index into the case's list of materials."""
        return self._mesh["material"]

    @property
    def times(self) -> Floats:
        """The time of each frame in seconds; along a path, the number of its point or image."""
        return np.array(self._frames.times)

    def fields(self, frame: int = -1) -> dict[str, Floats]:
        """Read the fields of one frame.

        Parameters
        ----------
        frame : int, optional
            The frame, counted from 0, or from the end if negative. By default the last.

        Returns
        -------
        dict of str to ndarray
            The stored fields in SI: vectors as (nodes, 3), the potential as (nodes,) and tensors
            as (cells, 3, 3). m is zero outside the magnet.
        """
        return self._read_entry(self._frames, frame, "frame")

    def modes_at(self, point: int | None) -> dict[str, Floats]:
        """Return the table of the modes at one point of a dispersion.

        Parameters
        ----------
        point : int or None
            The point of the path of wave vectors, counted from 0. None for a run of `modes`.

        Returns
        -------
        dict of str to ndarray
            The columns of dispersion.csv at that point; for None, those of modes.csv.
        """
        rows = self._shape_rows(point)
        if point is None:
            return self.modes
        return select_rows(self.dispersion, rows)

    def wave_vector(self, point: int | None = None) -> Floats:
        """Return the wave vector of the stored modes.

        Parameters
        ----------
        point : int, optional
            In a dispersion, the point of the path of wave vectors.

        Returns
        -------
        ndarray of shape (3,)
            The wave vector in rad/m, which is zero if the case gives none.
        """
        if point is None:
            settings = self.info["case"][self._shape_layout.case_table]
            return np.array(settings.get("k") or (0, 0, 0), float)
        table = self.modes_at(point)
        if not len(table["point"]):
            return np.zeros(3)
        return np.array([table[f"k{axis}"][0] for axis in "xyz"])

    def mode(self, number: int, point: int | None = None) -> dict[str, Complexes]:
        """Read the shape of one mode.

        Parameters
        ----------
        number : int
            The mode, counted from 0. In a dispersion it counts the modes at `point`, or without
            `point` the rows of dispersion.csv.
        point : int, optional
            In a dispersion, the point of the path of wave vectors.

        Returns
        -------
        dict of str to ndarray
            The complex amplitudes "m" and "u", each of shape (nodes, 3). The motion is the real
            part of an amplitude times e^{iωt}.
        """
        if point is not None:
            rows = self._shape_rows(point)
            if not -len(rows) <= number < len(rows):
                cause = f"there is no mode {number}: point {point} has {len(rows)}, counted from 0"
                raise InputError(str(self.folder), cause)
            number = int(rows[number])
        parts = self._read_entry(self._shapes, number, "mode")
        return {name: parts[f"{name}_real"] + 1j * parts[f"{name}_imag"] for name in ("m", "u")}

    # The annotation is quoted, or `inspect.signature` would look for PyVista before it is loaded.
    def grid(self, frame: int | None = -1) -> "pyvista.UnstructuredGrid":  # noqa: UP037
        """Build a PyVista grid of the mesh and the fields of one frame.

        Parameters
        ----------
        frame : int or None, optional
            The frame, by default the last. None gives the mesh alone.

        Returns
        -------
        pyvista.UnstructuredGrid
            The mesh in metres. Its cell data are "material" and the tensors, with nine components
            each. The other fields are point data.
        """
        import pyvista

        grid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: self.cells}, self.points)
        grid.cell_data["material"] = self.materials
        if frame is None:
            return grid
        for name, field in self.fields(frame).items():
            if field.ndim == 3:
                grid.cell_data[name] = field.reshape(-1, 9)
            else:
                grid.point_data[name] = field
        return grid

    @cached_property
    def _mesh(self) -> dict[str, np.ndarray]:
        return read_arrays(self.folder / MESH_FILE)[0]

    @cached_property
    def _frames(self) -> Series:
        return Series(self.folder, "fields").load()

    @cached_property
    def _shapes(self) -> Series:
        return Series(self.folder, "modes").load()

    @property
    def _shape_layout(self) -> _ShapeLayout:
        return _SHAPE_LAYOUTS.get(kind_of(self.info), _ShapeLayout())

    def _shape_rows(self, point: int | None) -> Ints:
        """Return the numbers of the stored shapes at a point of a dispersion, or else of all.

        They are also the numbers of those modes' rows in dispersion.csv or modes.csv.
        """
        if not self._shape_layout.by_point:
            if point is not None:
                raise InputError("point", f"only `dispersion` has modes at points: {self}")
            return np.arange(len(self._shapes.times))
        points = self.dispersion["point"]
        fix = f"Give one from 0 to {points.max(initial=0):.0f}."
        if point is None:
            raise InputError("point", "it is needed to name a mode", fix)
        if not 0 <= point <= points.max(initial=-1):
            raise InputError("point", f"there is no point {point}", fix)
        return np.flatnonzero(points == point)

    def _read_entry(self, series: Series, number: int, noun: str) -> dict[str, Floats]:
        """Read one entry of a series. The error for one that is missing calls it a `noun`."""
        count = len(series.times)
        if not -count <= number < count:
            cause = f"there is no {noun} {number}: the run has {count}, counted from 0"
            raise InputError(str(self.folder), cause)
        return series.read(number)


type RunOrFolder = Location | StoredRun  # a run as users name it: by its folder, or opened


def folder_of(source: RunOrFolder) -> Path:
    """Return the folder of an opened run, or else the given path."""
    if isinstance(source, StoredRun):
        return source.folder
    return Path(source)
