"""Sizes beyond which a mesh is a slip in units rather than a request."""

import os

import numpy as np

from mellg.errors import InputError

_MAX_CELLS = 20_000_000
LARGEST_EXTENT = 1.0
SMALLEST_EXTENT = 1e-10
# Gmsh fills a volume V with about this many times V / h³ tetrahedra of size h.
GMSH_CELL_DENSITY = 4.7


def max_cells() -> int:
    text = os.environ.get("MELLG_MAX_CELLS", "").strip()
    try:
        if (limit := int(float(text or _MAX_CELLS))) > 0:
            return limit
    except ValueError, OverflowError:
        pass
    raise InputError("MELLG_MAX_CELLS", f"it is {text!r}, not a number of cells such as 2e8")


def check_cell_count(estimate: float, key: str = "mesh.cell_size") -> None:
    if not np.rint(estimate) <= max_cells():
        raise InputError(
            key,
            f"the mesh would have about {estimate:.3g} cells, and the limit is {max_cells():,}",
            "Use larger cells, and check the units of the sizes: a bare number is in metres. "
            "On a cluster, raise the limit with MELLG_MAX_CELLS.",
        )


def check_extent(extent: float, unit: float) -> None:
    """Refuse a file's mesh whose largest dimension, in metres, no magnet has."""
    if extent > LARGEST_EXTENT:
        length = f"{extent / 1e3:.4g} km" if extent >= 1e3 else f"{extent:.4g} m"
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
