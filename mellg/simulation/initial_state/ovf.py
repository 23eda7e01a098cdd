"""The initial m from an OVF file."""

from itertools import product
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from mellg.arrays import Bools, Floats
from mellg.errors import InputError
from mellg.mesh.ovf import Grid, read_ovf
from mellg.mesh.search.locate import mean_direction
from mellg.mesh.search.same_body import describe_box
from mellg.model.model import Model
from mellg.model.regions import magnetic_cells
from mellg.runtime.formatting import format_point, format_quantity
from mellg.runtime.log import Log
from mellg.simulation.initial_state.transfer import evaluate_on_root

_KEY = "initial.file"
# In the file's cells, from a node to the nearest centre that is not empty. A staircase leaves
# a smooth edge within the first distance, and a sharp tip within the second.
_STAIRCASE_DISTANCE = 1.45
_TIP_DISTANCE = 3.0


def _require_cover(grid: Grid, shift: Floats, magnet_points: Floats) -> None:
    """Refuse a grid, already moved by `shift`, that does not cover the magnet."""
    low = magnet_points.min(axis=0)
    high = magnet_points.max(axis=0)
    # A grid around a coarser mesh of a curved body falls a little short of this one.
    slack = np.minimum(grid.step / 10, (high - low) / 100)
    if ((grid.low - slack <= low) & (high <= grid.high + slack)).all():
        return
    file_box = describe_box(grid.low, grid.high)
    fix = f"The file has {file_box}.\n  The magnet has {describe_box(low, high)}."
    if (high - low <= grid.high - grid.low + 2 * slack).all():
        centring = shift + (low + high - grid.low - grid.high) / 2
        centring = np.where(abs(centring) > slack / 2, centring, 0)
        components = ", ".join(f'"{format_quantity(x, "m", 7)}"' for x in centring)
        fix += f"\n  To centre it on the magnet, set initial.file_shift = [{components}]."
    raise InputError(_KEY, "it does not cover the magnet", fix)


def _directions_of_cells(grid: Grid) -> tuple[Floats, Bools]:
    """Return the unit vector of each cell of a grid, and which cells are not empty."""
    sizes = np.abs(grid.values).max(axis=3, keepdims=True)  # a norm could overflow
    is_filled = sizes[..., 0] > 1e-12 * sizes.max()
    if not is_filled.any():
        raise InputError(_KEY, "all its vectors are zero", "Give the file of the magnetisation.")
    directions = np.zeros_like(grid.values)
    scaled = grid.values[is_filled] / sizes[is_filled]
    directions[is_filled] = scaled / np.linalg.norm(scaled, axis=1, keepdims=True)
    return directions, is_filled


def _interpolate(grid: Grid, points: Floats, wraps: Bools) -> tuple[Floats, Floats]:
    """Return the direction at each point, trilinear between the centres of the filled cells.

    A point with no such centre around it takes the nearest one. The second result is its distance
    from that, in cells, and zero for the other points. The grid `wraps` round along some axes.
    """
    directions, is_filled = _directions_of_cells(grid)
    x = ((points - grid.low) / grid.step - 0.5).round(9)
    corners = np.floor(x).astype(int)[:, None] + np.array([*product((0, 1), repeat=3)])
    in_grid = np.where(wraps, corners % grid.counts, corners.clip(0, grid.counts - 1))
    cells = tuple(in_grid.transpose(2, 0, 1))
    weights = (1 - np.abs(x[:, None] - corners)).prod(axis=2) * is_filled[cells]
    m = mean_direction(directions[cells], weights)
    distances = np.zeros(len(x))
    is_isolated = ~weights.any(axis=1)
    if is_isolated.any():
        centres = np.argwhere(is_filled)
        within_grid = x[is_isolated].clip(0, grid.counts - 1)
        distances[is_isolated], nearest = KDTree(centres).query(within_grid)
        m[is_isolated] = directions[*centres[nearest].T]
    return m, distances


def magnetisation_from_ovf(model: Model, path: Path, log: Log) -> Floats:
    """Return m at the magnet's owned nodes. Collective."""
    case = model.case
    domain = model.domain
    warnings = []

    def read_and_interpolate(points: Floats) -> Floats:
        data = domain.data
        assert data
        unit = (case.mesh and case.mesh.unit) or 1.0
        as_read = read_ovf(path, _KEY, unit)
        shift = np.array(case.initial.file_shift or 0.0)
        grid = Grid(as_read.low + shift, as_read.step, as_read.values)
        magnet_nodes = np.unique(data.cells[magnetic_cells(data, case.material)])
        _require_cover(grid, shift, data.points[magnet_nodes])
        spans_mesh = np.abs(grid.counts - np.ptp(data.points, axis=0) / grid.step) < 0.02
        m, distances = _interpolate(grid, points, spans_mesh & np.isin(range(3), domain.periodic))
        finding = (
            "it is empty around the magnet's node "
            f"{format_point(points[distances.argmax()])}, whose "
            f"nearest vector is {distances.max():.1f} cells away"
        )
        if distances.max() > _TIP_DISTANCE:
            fix = "Give a file of the same shape, or move it with initial.file_shift."
            raise InputError(_KEY, finding, fix)
        if distances.max() > _STAIRCASE_DISTANCE:
            warnings.append(f"{_KEY}: {finding}. The node takes that one: check the two shapes.")
        return m

    assert model.magnet
    m = evaluate_on_root(model.magnet, read_and_interpolate)
    for text in domain.comm.bcast(warnings):
        log.warn(text)
    return m
