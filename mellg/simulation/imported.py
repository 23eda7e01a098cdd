"""States that were found on another mesh: in an OVF file, or by another run."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from mellg.arrays import Flags, Floats, Ints
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.locate import mean_direction
from mellg.mesh.ordering import Ordering
from mellg.mesh.ovf import Grid, read_ovf
from mellg.mesh.same_body import Body, difference, extent
from mellg.mesh.spaces import EDGES, Space, shape_values
from mellg.mesh.store import MESH_FILE, load_mesh
from mellg.mesh.topology import row_keys
from mellg.model.model import Model, magnetic_cells
from mellg.runtime.files import CHECKPOINT_FILE, read_arrays
from mellg.runtime.log import Log, position, pretty
from mellg.runtime.parallel import together
from mellg.solvers.operators.state import Fields, Unknown

_KEY = "initial.file"
# In the file's cells, from a node to the nearest centre that is not empty. A staircase leaves
# a smooth edge within the first, and a sharp tip within the second.
_STAIRCASE, _TIP = 1.45, 3.0


def _at_nodes(space: Space, answer: Callable[[Floats], Floats]) -> Floats:
    """This rank's rows of what rank 0 finds at the nodes of all ranks."""
    comm, order = space.comm, Ordering.in_turn(space.comm, space.owned)
    points = order.gather(space.points)
    with together(comm):
        values = None if comm.rank else answer(points)
    return order.scatter(values)


def _check_cover(grid: Grid, shifted: Floats, magnet: Floats) -> None:
    low, high = magnet.min(axis=0), magnet.max(axis=0)
    # A grid around a coarser mesh of a curved body falls a little short of this one.
    slack = np.minimum(grid.step / 10, (high - low) / 100)
    if ((grid.low - slack <= low) & (high <= grid.high + slack)).all():
        return
    fix = f"The file has {extent(grid.low, grid.high)}.\n  The magnet has {extent(low, high)}."
    if (high - low <= grid.high - grid.low + 2 * slack).all():
        shift = shifted + (low + high - grid.low - grid.high) / 2
        moves = ", ".join(
            f'"{pretty(x, "m", 7)}"' for x in np.where(abs(shift) > slack / 2, shift, 0)
        )
        fix += f"\n  To centre it on the magnet, set initial.file_shift = [{moves}]."
    raise InputError(_KEY, "it does not cover the magnet", fix)


def _sampled(grid: Grid, points: Floats, wraps: Flags) -> tuple[Floats, Floats]:
    """Directions, trilinear between the centres of the cells that are not empty.

    Also how far each point is from such a centre, in cells, if there is none around it.
    """
    size = np.abs(grid.values).max(axis=3, keepdims=True)  # a norm could overflow
    filled = size[..., 0] > 1e-12 * size.max()
    if not filled.any():
        raise InputError(_KEY, "all its vectors are zero", "Give the file of the magnetisation.")
    directions = np.zeros_like(grid.values)
    scaled = grid.values[filled] / size[filled]
    directions[filled] = scaled / np.linalg.norm(scaled, axis=1, keepdims=True)
    x = ((points - grid.low) / grid.step - 0.5).round(9)
    corners = np.floor(x).astype(int)[:, None] + np.array([*product((0, 1), repeat=3)])
    weights = (1 - np.abs(x[:, None] - corners)).prod(axis=2)
    around = np.where(wraps, corners % grid.counts, corners.clip(0, grid.counts - 1))
    cells = tuple(around.transpose(2, 0, 1))
    m = mean_direction(directions[cells], weights * filled[cells])
    distances = np.zeros(len(x))
    if (bare := ~(weights * filled[cells]).any(axis=1)).any():
        centres, within = np.argwhere(filled), x[bare].clip(0, grid.counts - 1)
        distances[bare], nearest = KDTree(centres).query(within)
        m[bare] = directions[*centres[nearest].T]
    return m, distances


def from_file(model: Model, path: Path, log: Log) -> Floats:
    """m at the magnet's nodes."""
    case, domain, warnings = model.case, model.domain, []

    def answer(points: Floats) -> Floats:
        data = domain.data
        assert data
        read = read_ovf(path, _KEY, (case.mesh and case.mesh.unit) or 1.0)
        shift = np.array(case.initial.file_shift or 0.0)
        grid = Grid(read.low + shift, read.step, read.values)
        nodes = np.unique(data.cells[magnetic_cells(data, case.material)])
        _check_cover(grid, shift, data.points[nodes])
        one_period = np.abs(grid.counts - np.ptp(data.points, axis=0) / grid.step) < 0.02
        m, distances = _sampled(grid, points, one_period & np.isin(range(3), domain.periodic))
        finding = (
            f"it is empty around the magnet's node {position(points[distances.argmax()])}, whose "
            f"nearest vector is {distances.max():.1f} cells away"
        )
        if distances.max() > _TIP:
            fix = "Give a file of the same shape, or move it with initial.file_shift."
            raise InputError(_KEY, finding, fix)
        if distances.max() > _STAIRCASE:
            warnings.append(f"{_KEY}: {finding}. The node takes that one: check the two shapes.")
        return m

    assert model.magnet
    m = _at_nodes(model.magnet, answer)
    for text in domain.comm.bcast(warnings):
        log.warn(text)
    return m


def _with_midpoints(data: MeshData, cells: Ints) -> Ints:
    """The ten nodes of these cells, as a quadratic `Space` numbers them."""
    size = len(data.points)
    edges, own = (row_keys(c[:, EDGES].reshape(-1, 2), size) for c in (data.cells, cells))
    return np.hstack([cells, size + np.searchsorted(np.unique(edges), own).reshape(-1, 6)])


class _Earlier:
    """The last state of a run, in SI at any point of its body. It lives on rank 0."""

    def __init__(self, folder: Path, key: str, model: Model) -> None:
        ours = model.domain.data
        assert ours
        self._data = load_mesh(folder)[0]
        self.arrays, self.about = read_arrays(folder / CHECKPOINT_FILE)
        self._body, body = Body(self._data), Body(ours)
        if found := difference(self._body, body):
            fix = f"It has {self._body.extent}.\n  This one has {body.extent}."
            raise InputError(key, f"the run in {folder} is of another body: {found}", fix)
        self._magnet = self._body
        if not model.magnet:
            return
        if "m_0" not in self.arrays:
            raise InputError(key, f"the run in {folder} has no magnet")
        material = read_arrays(folder / MESH_FILE)[0]["material"]
        bare = ~self.arrays["m_0"].any(axis=1)[self._data.cells].all(axis=1)
        if bare.any():
            self._magnet = Body(self._data, np.flatnonzero(~np.isin(material, material[bare])))
        magnet = Body(ours, magnetic_cells(ours, model.case.material))
        if (point := self._magnet.missed_point(magnet)) is not None:
            fix = f"It has {self._magnet.extent}.\n  This one has {magnet.extent}."
            cause = f"the magnet of the run in {folder} does not reach {position(point)}"
            raise InputError(key, cause, fix)

    def at(self, points: Floats, names: list[str]) -> Floats:
        """Some fields of the magnet or of the body, side by side.

        Beyond a facet the nearest cell's polynomial goes on, which keeps the strain there.
        """
        magnetic = names[0] in ("m", "dm_dt")
        locator = (self._magnet if magnetic else self._body).locator
        degree = 1 if magnetic else self.about.get("u_degree", 1)
        cells = locator.nearest(points)[0]
        weights = shape_values(degree, locator.weights(cells, points).T).T
        nodes = locator.cells[cells]
        nodes = nodes if degree == 1 else _with_midpoints(self._data, nodes)

        def interpolated(name: str) -> Floats:
            values = self.arrays[f"{name}_0"][nodes]
            if name == "m":
                return mean_direction(values / np.linalg.norm(values, axis=2)[..., None], weights)
            return np.einsum("pk,pki->pi", weights, values)

        return np.hstack([interpolated(name) for name in names])


def from_other_mesh(
    model: Model, layout: Mapping[str, Unknown], folder: Path, key: str
) -> tuple[Fields, float]:
    """The scaled fields of a run's last state, and its time. One that it lacks is zero."""
    comm = model.domain.comm
    with together(comm):
        if comm.rank == 0:
            earlier = _Earlier(folder, key, model)

    def at(names: list[str], points: Floats) -> Floats:
        return earlier.at(points, names)

    stored, t = comm.bcast(None if comm.rank else (list(earlier.arrays), earlier.about["t"]))
    fields = {name: field.zeros() for name, field in layout.items()}
    of_magnet = [name for name in layout if name in ("m", "dm_dt")]
    for group in (of_magnet, [name for name in layout if name not in of_magnet]):
        if names := [name for name in group if f"{name}_0" in stored]:
            values = _at_nodes(layout[names[0]].space, partial(at, names))
            for name in names:
                width, unit = layout[name].width, layout[name].unit
                fields[name], values = values[:, :width] / unit, values[:, width:]
    return fields, t
