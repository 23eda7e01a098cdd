"""Have VTK read those of its files that meshio cannot, as ParaView writes many."""

from pathlib import Path
from typing import Any

import meshio
import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from mellg.mesh.readers.raw import not_tetrahedral

# By VTK's cell type: meshio's type, and the number of nodes that are kept. The Lagrange cells,
# 69 and 71, have any order, with the corners first.
_KEPT_TYPES = {
    5: ("triangle", 3),
    22: ("triangle", 3),
    69: ("triangle", 3),
    10: ("tetra", 4),
    24: ("tetra10", 10),
    71: ("tetra", 4),
}
_REFUSED_TYPES = {
    **dict.fromkeys((11, 12, 25, 29, 72), "hexahedral"),
    **dict.fromkeys((13, 26, 32, 73), "prism"),
    **dict.fromkeys((14, 27), "pyramid"),
}
# Points, lines, and surface elements other than triangles.
_IGNORED_TYPES = {0, 1, 2, 3, 4, 6, 7, 8, 9, 21, 23, 28, 68, 70}


def read_with_vtk(path: Path, file_format: str) -> Any:
    """Return a "vtk" or "vtu" file as a `meshio.Mesh`, or None if VTK complains or it is empty."""
    complaints = vtkStringOutputWindow()
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkOutputWindow.SetInstance(complaints)
    reader = _make_reader(file_format)
    reader.SetFileName(str(path))
    reader.Update()
    vtkOutputWindow.SetInstance(None)
    grid = reader.GetOutput()
    if complaints.GetOutput() or not grid.GetNumberOfCells():
        return None
    return _convert_to_meshio(grid)


def _make_reader(file_format: str) -> Any:
    """Return VTK's reader of unstructured grids in this format, set to read every array."""
    if file_format == "vtu":
        return vtkXMLUnstructuredGridReader()
    reader = vtkUnstructuredGridReader()
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    return reader


def _convert_to_meshio(grid: Any) -> Any:
    """Return the tetrahedra, triangles and arrays of a vtkUnstructuredGrid as a `meshio.Mesh`."""
    cell_types = np.fromiter(map(grid.GetCellType, range(grid.GetNumberOfCells())), int)
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray())[:-1]
    connectivity = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    blocks = []
    block_masks = []
    for cell_type in sorted(set(cell_types.tolist()) - _IGNORED_TYPES):
        if cell_type not in _KEPT_TYPES:
            raise not_tetrahedral(_REFUSED_TYPES.get(cell_type, "other"))
        meshio_type, node_count = _KEPT_TYPES[cell_type]
        in_block = cell_types == cell_type
        nodes = connectivity[offsets[in_block, None] + np.arange(node_count)]
        blocks.append((meshio_type, nodes))
        block_masks.append(in_block)

    cell_data = {}
    for name, values in _numeric_arrays(grid.GetCellData()).items():
        cell_data[name] = [values[in_block] for in_block in block_masks]
    points = vtk_to_numpy(grid.GetPoints().GetData()).copy()
    field_data = _numeric_arrays(grid.GetFieldData())
    return meshio.Mesh(points, blocks, cell_data=cell_data, field_data=field_data)


def _numeric_arrays(data: Any) -> dict[str, np.ndarray]:
    """Return copies of the arrays in VTK's cell data or field data, without those of strings."""
    arrays = {}
    for index in range(data.GetNumberOfArrays()):
        array = data.GetArray(index)
        if array:
            arrays[array.GetName()] = vtk_to_numpy(array).copy()
    return arrays
