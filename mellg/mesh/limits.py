"""Limits on a mesh's cell count and extent, beyond which a mistake in units is likely."""

import os

import numpy as np

from mellg.errors import InputError

LARGEST_EXTENT = 1.0  # m
SMALLEST_EXTENT = 1e-10  # m
# Gmsh fills a volume V with about this many times V / h³ tetrahedra of size h.
GMSH_CELL_DENSITY = 4.7

_DEFAULT_MAX_CELLS = 20_000_000


def max_cells() -> int:
    """Return the largest number of cells allowed: MELLG_MAX_CELLS if it is set, else 20 million."""
    text = os.environ.get("MELLG_MAX_CELLS", "").strip()
    if not text:
        return _DEFAULT_MAX_CELLS
    try:
        limit = int(float(text))
    except ValueError, OverflowError:
        limit = 0
    if limit <= 0:
        raise InputError("MELLG_MAX_CELLS", f"it is {text!r}, not a number of cells such as 2e8")
    return limit


def check_cell_count(estimate: float, key: str = "mesh.cell_size") -> None:
    """Raise an `InputError` for the case key `key` if a mesh would have too many cells."""
    if np.rint(estimate) <= max_cells():
        return
    raise InputError(
        key,
        f"the mesh would have about {estimate:.3g} cells, and the limit is {max_cells():,}",
        "Use larger cells, and check the units of the sizes: a bare number is in metres. "
        "On a cluster, raise the limit with MELLG_MAX_CELLS.",
    )


def check_extent(extent: float, unit: float) -> None:
    """Refuse a mesh file whose largest dimension is implausible for a magnet.

    `extent` is that dimension, and `unit` the file's unit of length, both in metres.
    """
    if extent > LARGEST_EXTENT:
        length = f"{extent:.4g} m"
        if extent >= 1e3:
            length = f"{extent / 1e3:.4g} km"
        cause = f"the mesh is {length} across, and the limit is {LARGEST_EXTENT:g} m"
    elif extent < SMALLEST_EXTENT:
        cause = f"the mesh is {extent:.4g} m across, smaller than an atom"
    else:
        return
    raise InputError(
        "mesh.unit",
        cause,
        f"The file spans {extent / unit:.4g} of its own units. Set unit to the length of one,"
        ' such as "1 nm", or "1 m" if the coordinates are in metres.',
    )
