"""One frame of a run, as a file for another program."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from mellg.arrays import Floats
from mellg.case.messages import under
from mellg.case.parts import read_cell_size
from mellg.errors import InputError
from mellg.mesh.ovf import Grid, as_ovf
from mellg.output.frames import check_one_choice, chosen_frame, magnetic_cells, single_run
from mellg.output.pictures.destination import write_picture
from mellg.output.results import Location, Run

_MOST_CELLS = 50_000_000
_BATCH = 1_000_000

type Lengths = float | str | Sequence[float | str]


def _empty_grid(points: Floats, cell_size: Lengths) -> Grid:
    """Around these points. Cells shrink to fit, unless they overhang by less than 1%."""
    with under("cell_size"):
        size = np.array(read_cell_size(cell_size))
    low, span = points.min(axis=0), np.ptp(points, axis=0)
    counts = np.ceil(span / size - 1e-3).clip(1)
    if counts.prod() > _MOST_CELLS:
        cause = f"it gives {counts.prod():.3g} cells, and the limit is {_MOST_CELLS:,}"
        raise InputError("cell_size", cause, "Give a larger one, or one for each axis.")
    step = np.where(counts * size < 1.01 * span, size, span / counts)
    low = low - (counts * step - span) / 2
    low[np.abs(low) < 1e-9 * step] = 0
    return Grid(low, step, np.zeros((*counts.astype(int), 3)))


def _ovf(run: Run, frame: int, cell_size: Lengths) -> bytes:
    from mellg.mesh.locate import Locator, mean_direction  # they load DOLFINx

    magnetic = magnetic_cells(run)
    if not magnetic.any():
        raise InputError(str(run.folder), "it has no magnet, and OVF holds m", "Export a .vtu.")
    if (m := run.fields(frame).get("m")) is None:
        raise InputError(str(run.folder), "its frames lack m", 'Add "m" to output.fields.')
    cells = run.cells[magnetic]
    grid = _empty_grid(run.points[np.unique(cells)], cell_size)
    locator, values = Locator(run.points, cells), grid.values.reshape(-1, 3)
    for start in range(0, len(values), _BATCH):
        rows = np.arange(start, min(start + _BATCH, len(values)))
        places = np.column_stack(np.unravel_index(rows, grid.values.shape[:3]))
        centres = grid.low + (places + 0.5) * grid.step
        found = locator.containing(centres)
        inside = found >= 0
        weights = locator.weights(found[inside], centres[inside])
        values[rows[inside]] = mean_direction(m[cells[found[inside]]], weights)
    if not values.any():
        raise InputError("cell_size", "no cell has its centre in the magnet", "Give a smaller one.")
    return as_ovf(grid, run.times[frame] if run.info["command"] == "run" else None)


def _vtu(run: Run, frame: int | None, mode: int | None) -> bytes:
    grid = run.grid(frame)
    grid.points = run.points / run.info["case"]["output"].get("length_unit", 1.0)
    for name, amplitude in ({} if mode is None else run.mode(mode)).items():
        grid.point_data[f"{name}_real"] = amplitude.real
        grid.point_data[f"{name}_imag"] = amplitude.imag
    if frame is not None and run.info["command"] == "run":
        grid.field_data["TimeValue"] = [run.times[frame]]
    with TemporaryDirectory() as folder:
        grid.save(file := Path(folder, "frame.vtu"))
        return file.read_bytes()


def export(
    run: Location | Run,
    out: Location,
    *,
    frame: int | None = None,
    time: float | str | None = None,
    mode: int | None = None,
    cell_size: Lengths | None = None,
) -> Path:
    """Write the last frame, or else `frame`, that nearest to `time`, or `mode`.

    A .vtu holds the mesh and every field. An .ovf holds m on a grid of `cell_size`, which is one
    length or three.
    """
    path, run = Path(out), run if isinstance(run, Run) else single_run(Path(run))
    check_one_choice(frame, time, mode)
    match path.suffix.lower():
        case ".vtu":
            if cell_size is not None:
                raise InputError("cell_size", "a .vtu keeps the run's own mesh", "Leave it out.")
            content = _vtu(run, chosen_frame(run, frame, time) if mode is None else None, mode)
        case ".ovf" | ".omf":
            if mode is not None:
                raise InputError("mode", "an .ovf holds a state, not a mode", "Export a .vtu.")
            if cell_size is None:
                raise InputError("cell_size", "is required for OVF", 'Add --cell-size "5 nm".')
            content = _ovf(run, chosen_frame(run, frame, time), cell_size)
        case _:
            raise InputError(str(path), "the file's name must end in .ovf, .omf or .vtu")
    return write_picture(path, content)
