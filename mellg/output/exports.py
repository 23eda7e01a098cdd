"""One frame or mode of a run, as a file for another program."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.case.messages import prefix_error_keys
from mellg.case.tables.parts import read_cell_size
from mellg.errors import InputError
from mellg.mesh.ovf import Grid, as_ovf
from mellg.output.destination import write_output
from mellg.output.frames import check_one_choice, chosen_frame, magnetic_cells, open_single_run
from mellg.output.store.kinds import has_time_axis
from mellg.output.store.stored_run import Location, RunOrFolder, StoredRun

_MAX_GRID_CELLS = 50_000_000
_CELLS_PER_BATCH = 1_000_000  # bounds the memory that sampling takes
_NEGLIGIBLE_REMAINDER = 1e-3  # of a cell; so little of the body gets no further layer of cells
_MAX_OVERHANG = 1.01  # the grid's length over the body's, up to which cells keep their size

type Lengths = float | str | Sequence[float | str]


def _empty_grid(points: Floats, cell_size: Lengths) -> Grid:
    """Return a regular grid of zero vectors, centred on the bounding box of the points.

    Its cells shrink to fit the box, unless the grid would overhang the box by less than 1%.
    """
    with prefix_error_keys("cell_size"):
        size = np.array(read_cell_size(cell_size))
    span = np.ptp(points, axis=0)
    counts = np.ceil(span / size - _NEGLIGIBLE_REMAINDER).clip(1)
    if counts.prod() > _MAX_GRID_CELLS:
        cause = f"it gives {counts.prod():.3g} cells, and the limit is {_MAX_GRID_CELLS:,}"
        raise InputError("cell_size", cause, "Give a larger one, or one for each axis.")
    step = np.where(counts * size < _MAX_OVERHANG * span, size, span / counts)
    overhang = counts * step - span
    corner = points.min(axis=0) - overhang / 2
    corner[np.abs(corner) < 1e-9 * step] = 0  # zero, but for rounding errors
    return Grid(corner, step, np.zeros((*counts.astype(int), 3)))


def _sample_onto_grid(grid: Grid, points: Floats, cells: Ints, m: Floats) -> None:
    """Set `grid.values` to the unit vector m wherever a centre lies in one of the tetrahedra."""
    from mellg.mesh.search.locate import Locator, mean_direction  # it loads DOLFINx

    locator = Locator(points, cells)
    values = grid.values.reshape(-1, 3)
    for start in range(0, len(values), _CELLS_PER_BATCH):
        rows = np.arange(start, min(start + _CELLS_PER_BATCH, len(values)))
        grid_indices = np.column_stack(np.unravel_index(rows, grid.values.shape[:3]))
        centres = grid.low + (grid_indices + 0.5) * grid.step
        tetrahedra = locator.containing(centres)
        inside = tetrahedra >= 0
        weights = locator.weights(tetrahedra[inside], centres[inside])
        values[rows[inside]] = mean_direction(m[cells[tetrahedra[inside]]], weights)


def _frame_as_ovf(run: StoredRun, frame: int, cell_size: Lengths) -> bytes:
    """Return an OVF file of a frame's m on a regular grid, with zeros outside the magnet."""
    magnetic = magnetic_cells(run)
    if not magnetic.any():
        raise InputError(str(run.folder), "it has no magnet, and OVF holds m", "Export a .vtu.")
    fields = run.fields(frame)
    if "m" not in fields:
        raise InputError(str(run.folder), "its frames lack m", 'Add "m" to output.fields.')
    cells = run.cells[magnetic]
    grid = _empty_grid(run.points[np.unique(cells)], cell_size)
    _sample_onto_grid(grid, run.points, cells, fields["m"])
    if not grid.values.any():
        raise InputError("cell_size", "no cell has its centre in the magnet", "Give a smaller one.")
    time = None
    if has_time_axis(run.info):
        time = run.times[frame]
    return as_ovf(grid, time)


def _as_vtu(run: StoredRun, *, frame: int | None = None, mode: int | None = None) -> bytes:
    """Return a VTU file of the mesh, in output.length_unit, with a frame's fields or a mode's."""
    grid = run.grid(frame)
    grid.points = run.points / run.info["case"]["output"].get("length_unit", 1.0)
    if mode is not None:
        for name, amplitude in run.mode(mode).items():
            grid.point_data[f"{name}_real"] = amplitude.real
            grid.point_data[f"{name}_imag"] = amplitude.imag
    if frame is not None and has_time_axis(run.info):
        grid.field_data["TimeValue"] = [run.times[frame]]
    with TemporaryDirectory() as folder:
        file = Path(folder, "frame.vtu")
        grid.save(file)
        return file.read_bytes()


def export(
    run: RunOrFolder,
    out: Location,
    *,
    frame: int | None = None,
    time: float | str | None = None,
    mode: int | None = None,
    cell_size: Lengths | None = None,
) -> Path:
    """Write one frame or mode of a run as a file for another program.

    At most one of `frame`, `time` and `mode` may be given. With none, the last frame is written,
    or the saddle of a barrier.

    Parameters
    ----------
    run : Run, str or path-like
        The run, or its folder.
    out : str or path-like
        The file to write. A .vtu holds the mesh and every field. An .ovf or .omf holds m on a
        regular grid.
    frame : int, optional
        The frame, counted from 0, or from the end if negative.
    time : float or str, optional
        Choose the frame nearest to this time, in seconds or with a unit, as in "0.5 ns".
    mode : int, optional
        The mode whose complex amplitudes to write, for a .vtu only.
    cell_size : float, str or a sequence of three, optional
        The size of the grid's cells, in metres or with a unit. OVF requires it.

    Returns
    -------
    pathlib.Path
        The file that was written.
    """
    path = Path(out)
    if not isinstance(run, StoredRun):
        run = open_single_run(Path(run))
    check_one_choice(frame, time, mode)
    match path.suffix.lower():
        case ".vtu":
            if cell_size is not None:
                raise InputError("cell_size", "a .vtu keeps the run's own mesh", "Leave it out.")
            if mode is None:
                content = _as_vtu(run, frame=chosen_frame(run, frame, time))
            else:
                content = _as_vtu(run, mode=mode)
        case ".ovf" | ".omf":
            if mode is not None:
                raise InputError("mode", "an .ovf holds a state, not a mode", "Export a .vtu.")
            if cell_size is None:
                raise InputError("cell_size", "is required for OVF", 'Add --cell-size "5 nm".')
            content = _frame_as_ovf(run, chosen_frame(run, frame, time), cell_size)
        case _:
            raise InputError(str(path), "the file's name must end in .ovf, .omf or .vtu")
    return write_output(path, content)
