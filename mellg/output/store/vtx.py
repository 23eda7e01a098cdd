"""The frames of a run as one VTX file.

VTX can be neither appended to nor cut back, so it is made from the frames whenever a run ends.
"""

import errno
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem, io

from mellg.arrays import Floats, Ints
from mellg.mesh.data import MeshData
from mellg.mesh.distributed.domain import distribute
from mellg.mesh.distributed.spaces import Space
from mellg.mesh.store import MESH_FILE, display_points_name, orient_cells
from mellg.output.store.folder import PARTIAL_VTX_FILE, VTX_FILE
from mellg.output.store.series import Series
from mellg.runtime.files import read_arrays

_MESH_BYTES_PER_CELL = 100  # an estimate of what the mesh takes in a VTX file
_DISK_SAFETY_FACTOR = 2


class _OutputFunction(NamedTuple):
    """The DOLFINx function through which one stored field is written."""

    function: fem.Function
    rows: Ints  # the row of the stored field for each of the function's nodes or cells


def _serial_space(folder: Path) -> Space:
    """Return the nodal space of the run's mesh on this rank alone, in the unit for ParaView."""
    stored, _ = read_arrays(folder / MESH_FILE)
    cells, _ = orient_cells(stored["points"], stored["cells"])
    mesh = MeshData(stored[display_points_name(folder)], cells)
    return Space(distribute(MPI.COMM_SELF, mesh, 1.0))


def _output_functions(space: Space, fields: Mapping[str, Floats]) -> dict[str, _OutputFunction]:
    """Return a function for each field: nodal for scalars and vectors, cellwise for tensors."""
    tensors = fem.functionspace(space.mesh, ("DG", 0, (3, 3)))
    cell_rows = space.cell_order.ids[np.argsort(tensors.dofmap.list[:, 0])]
    layout_by_ndim = {
        1: (space.scalars, space.order.ids),
        2: (space.vectors, space.order.ids),
        3: (tensors, cell_rows),
    }
    outputs = {}
    for name, field in fields.items():
        function_space, rows = layout_by_ndim[field.ndim]
        outputs[name] = _OutputFunction(fem.Function(function_space, name=name), rows)
    return outputs


def _require_disk_space(folder: Path, series: Series, cell_count: int) -> None:
    """Raise OSError if the VTX file may not fit. ADIOS2 would end the process on a full disk."""
    frame_bytes = sum(path.stat().st_size for path in series.files())
    needed = frame_bytes + _MESH_BYTES_PER_CELL * cell_count
    if shutil.disk_usage(folder).free < _DISK_SAFETY_FACTOR * needed:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder / VTX_FILE))


def export_vtx(folder: Path) -> None:
    """Write all frames of a run to fields.bp. An earlier one stays until the new is complete."""
    series = Series(folder, "fields").load()
    if not series.times:
        return
    space = _serial_space(folder)
    outputs = _output_functions(space, series.read(0))
    _require_disk_space(folder, series, len(space.cell_order.ids))
    partial = folder / PARTIAL_VTX_FILE
    shutil.rmtree(partial, ignore_errors=True)
    functions = [output.function for output in outputs.values()]
    with io.VTXWriter(MPI.COMM_SELF, partial, functions, "BP4", io.VTXMeshPolicy.reuse) as writer:
        for number, time in enumerate(series.times):
            for name, field in series.read(number).items():
                output = outputs[name]
                output.function.x.array[:] = field[output.rows].ravel()
            writer.write(time)
    shutil.rmtree(folder / VTX_FILE, ignore_errors=True)
    partial.rename(folder / VTX_FILE)
