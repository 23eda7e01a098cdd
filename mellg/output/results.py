"""A run folder, read back."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mellg.arrays import Complexes, Floats, Ints
from mellg.errors import InputError
from mellg.mesh.store import MESH_FILE, upright
from mellg.output.folder import read_info
from mellg.output.series import Series
from mellg.output.table import (
    DISPERSION_FILE,
    LINES_FILE,
    MODES_FILE,
    RESPONSE_FILE,
    TABLE_FILE,
    read_table,
)
from mellg.runtime.files import read_arrays

if TYPE_CHECKING:
    import pyvista

type Location = str | PathLike[str]


class Run:
    """Everything is in SI, in the order of the mesh's nodes and cells, and read when first used."""

    def __init__(self, folder: Location) -> None:
        self.folder = Path(folder).absolute()
        self.info: dict[str, Any] = read_info(self.folder)

    def __repr__(self) -> str:
        return f"<mellg {self.info['command']} in {self.folder}: {self.status}>"

    def _repr_html_(self) -> str:
        from mellg.output.notebook import of_run  # it loads Matplotlib

        return str(of_run(self))

    @property
    def status(self) -> str:
        """ "done", "stopped", "failed", or "running", which a killed run also says."""
        return self.info["status"]

    @cached_property
    def table(self) -> dict[str, Floats]:
        """The columns of table.csv."""
        return read_table(self.folder / TABLE_FILE)

    @cached_property
    def modes(self) -> dict[str, Floats]:
        """The columns of modes.csv."""
        return read_table(self.folder / MODES_FILE)

    @cached_property
    def response(self) -> dict[str, Floats]:
        """The columns of response.csv."""
        return read_table(self.folder / RESPONSE_FILE)

    @cached_property
    def lines(self) -> dict[str, Floats]:
        """The columns of lines.csv: the resonances of a response."""
        return read_table(self.folder / LINES_FILE)

    @cached_property
    def dispersion(self) -> dict[str, Floats]:
        """The columns of dispersion.csv."""
        return read_table(self.folder / DISPERSION_FILE)

    def _rows_at(self, point: int | None) -> Ints:
        """Those of modes.csv, or of one point of dispersion.csv. Each has its shape."""
        if self.info["command"] != "dispersion":
            if point is not None:
                raise InputError("point", f"only `dispersion` has modes at points: {self}")
            return np.arange(len(self._shapes.times))
        points = self.dispersion["point"]
        if point is None or not 0 <= point <= points.max(initial=-1):
            cause = "it is needed to name a mode" if point is None else f"there is no point {point}"
            raise InputError("point", cause, f"Give one from 0 to {points.max(initial=0):.0f}.")
        return np.flatnonzero(points == point)

    def modes_at(self, point: int | None) -> dict[str, Floats]:
        """The columns of dispersion.csv at one point. With None, those of modes.csv."""
        rows = self._rows_at(point)
        return self.modes if point is None else {n: c[rows] for n, c in self.dispersion.items()}

    def wave_vector(self, point: int | None = None) -> Floats:
        """That of the modes, or of those at one point of a dispersion, in rad/m."""
        if point is None:
            table = "response" if self.info["command"] == "response" else "modes"
            return np.array(self.info["case"][table].get("k") or (0, 0, 0), float)
        return np.array([self.modes_at(point)[f"k{axis}"][:1].sum() for axis in "xyz"])

    @cached_property
    def _shapes(self) -> Series:
        return Series(self.folder, "modes").load()

    @cached_property
    def _mesh(self) -> dict[str, np.ndarray]:
        return read_arrays(self.folder / MESH_FILE)[0]

    @property
    def points(self) -> Floats:
        return self._mesh["points"]

    @cached_property
    def cells(self) -> Ints:
        """The four nodes of each tetrahedron, in an order that gives it a positive volume."""
        return upright(self.points, self._mesh["cells"])[0]

    @property
    def materials(self) -> Ints:
        """Each cell's material, by its place in the case."""
        return self._mesh["material"]

    @cached_property
    def _frames(self) -> Series:
        return Series(self.folder, "fields").load()

    @property
    def times(self) -> Floats:
        """The time of each frame; for a hysteresis loop, the number of its point."""
        return np.array(self._frames.times)

    def _read(self, series: Series, number: int, what: str) -> dict[str, Floats]:
        if not -len(series.times) <= number < len(series.times):
            cause = f"there is no {what} {number}: the run has {len(series.times)}, counted from 0"
            raise InputError(str(self.folder), cause)
        return series.read(number)

    def fields(self, frame: int = -1) -> dict[str, Floats]:
        """Vectors as (nodes, 3), with m zero outside the magnet; tensors as (cells, 3, 3).

        The potential is (nodes,).
        """
        return self._read(self._frames, frame, "frame")

    def mode(self, number: int, point: int | None = None) -> dict[str, Complexes]:
        """The amplitudes `m` and `u` of a mode. The motion is the real part of their e^{iωt}.

        In a dispersion, `number` counts the modes at `point`, or else the rows of its table.
        """
        if point is not None:
            if not -len(rows := self._rows_at(point)) <= number < len(rows):
                cause = f"there is no mode {number}: point {point} has {len(rows)}, counted from 0"
                raise InputError(str(self.folder), cause)
            number = int(rows[number])
        parts = self._read(self._shapes, number, "mode")
        return {name: parts[f"{name}_real"] + 1j * parts[f"{name}_imag"] for name in "mu"}

    def grid(self, frame: int | None = -1) -> pyvista.UnstructuredGrid:
        """The mesh with each cell's `material`, and the fields of a frame unless that is None."""
        import pyvista

        grid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: self.cells}, self.points)
        grid.cell_data["material"] = self.materials
        for name, field in ({} if frame is None else self.fields(frame)).items():
            data = grid.cell_data if field.ndim == 3 else grid.point_data
            data[name] = field.reshape(-1, 9) if field.ndim == 3 else field
        return grid


class Runs(list[Run]):
    """The runs of a sweep: a list that a notebook can show."""

    def _repr_html_(self) -> str:
        from mellg.output.notebook import of_runs

        return str(of_runs(self))


def open_run(folder: Location) -> Run:
    """Open the folder of a run, finished or not."""
    return Run(folder)
