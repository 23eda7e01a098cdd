"""The last state of a run on another mesh of the same body, interpolated onto this one."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.distributed.spaces import Space
from mellg.mesh.search.locate import mean_direction
from mellg.mesh.search.same_body import MeshedBody, describe_difference
from mellg.mesh.store import MESH_FILE, load_mesh
from mellg.mesh.tetrahedra import EDGES, shape_values
from mellg.mesh.topology import row_keys
from mellg.model.model import Model
from mellg.model.regions import magnetic_cells
from mellg.runtime.files import CHECKPOINT_FILE, read_arrays
from mellg.runtime.formatting import format_point
from mellg.runtime.parallel import collective_errors
from mellg.simulation.checkpoint import Checkpoint, load_checkpoint
from mellg.simulation.initial_state.transfer import evaluate_on_root
from mellg.system.fields import Field


def _quadratic_nodes(data: MeshData, cells: Ints) -> Ints:
    """Return the ten nodes of cells with these vertices, as a quadratic space numbers them."""
    count = len(data.points)
    all_edges = np.unique(row_keys(data.cells[:, EDGES].reshape(-1, 2), count))
    own_edges = row_keys(cells[:, EDGES].reshape(-1, 2), count)
    return np.hstack([cells, count + np.searchsorted(all_edges, own_edges).reshape(-1, 6)])


class _EarlierRun:
    """The last state of a run, in SI at any point of its body. It lives on rank 0.

    Making it refuses a run of another body, or one whose magnet does not cover the model's.
    """

    def __init__(self, folder: Path, key: str, model: Model) -> None:
        own_data = model.domain.data
        assert own_data
        self._data = load_mesh(folder)[0]
        self.arrays, self.about = read_arrays(folder / CHECKPOINT_FILE)
        self._body = MeshedBody(self._data)
        own_body = MeshedBody(own_data)
        if found := describe_difference(self._body, own_body):
            fix = f"It has {self._body.extent}.\n  This one has {own_body.extent}."
            raise InputError(key, f"the run in {folder} is of another body: {found}", fix)
        self._magnet = self._body
        if model.magnet:
            self._magnet = self._find_magnet(folder, key)
            own_magnet = MeshedBody(own_data, magnetic_cells(own_data, model.case.material))
            point = self._magnet.missed_point(own_magnet)
            if point is not None:
                fix = f"It has {self._magnet.extent}.\n  This one has {own_magnet.extent}."
                cause = f"the magnet of the run in {folder} does not reach {format_point(point)}"
                raise InputError(key, cause, fix)

    def _find_magnet(self, folder: Path, key: str) -> MeshedBody:
        """Return the materials of the run in which m is nowhere zero."""
        if "m_0" not in self.arrays:
            raise InputError(key, f"the run in {folder} has no magnet")
        lacks_m = ~self.arrays["m_0"].any(axis=1)[self._data.cells].all(axis=1)
        if not lacks_m.any():
            return self._body
        material_of = read_arrays(folder / MESH_FILE)[0]["material"]
        return MeshedBody(self._data, np.flatnonzero(~np.isin(material_of, material_of[lacks_m])))

    def interpolate(self, fields: list[Field], points: Floats) -> Floats:
        """Return some fields, all of the magnet or all of the body, side by side at some points.

        Beyond a facet the nearest cell's polynomial goes on, which keeps the strain there.
        """
        locator = self._body.locator
        degree = self.about.get("u_degree", 1)
        if fields[0].unit_length:
            locator = self._magnet.locator
            degree = 1
        cells = locator.nearest(points)[0]
        weights = shape_values(degree, locator.weights(cells, points).T).T
        nodes = locator.cells[cells]
        if degree == 2:
            nodes = _quadratic_nodes(self._data, nodes)
        results = []
        for field in fields:
            values = self.arrays[f"{field.name}_0"][nodes]
            if field.name == "m":
                directions = values / np.linalg.norm(values, axis=2)[..., None]
                results.append(mean_direction(directions, weights))
            else:
                results.append(np.einsum("pk,pki->pi", weights, values))
        return np.hstack(results)


def interpolate_last_state(
    model: Model, fields: Mapping[str, Field], folder: Path, key: str
) -> Checkpoint:
    """Return a checkpoint with only the last state of a run. A field that it lacks is zero."""
    comm = model.comm
    earlier = None
    with collective_errors(comm):
        if comm.rank == 0:
            earlier = _EarlierRun(folder, key, model)
    stored_names = comm.bcast(earlier and set(earlier.arrays))

    def interpolate(group: list[Field], points: Floats) -> Floats:
        assert earlier
        return earlier.interpolate(group, points)

    # Scalar unknowns need no interpolation.
    scalars = {name: field for name, field in fields.items() if not isinstance(field.space, Space)}
    checkpoint = load_checkpoint(folder, comm, scalars)
    values = {name: np.zeros((field.space.owned, field.width)) for name, field in fields.items()}
    values |= checkpoint.states[0]
    groups: dict[tuple[Space, bool], list[Field]] = {}
    for name, field in fields.items():
        if isinstance(field.space, Space) and f"{name}_0" in stored_names:
            groups.setdefault((field.space, field.unit_length), []).append(field)
    for (space, _), group in groups.items():
        side_by_side = evaluate_on_root(space, partial(interpolate, group))
        ends = np.cumsum([field.width for field in group])
        for field, in_si in zip(group, np.hsplit(side_by_side, ends[:-1]), strict=True):
            values[field.name] = in_si / field.unit
    return Checkpoint([values], {}, checkpoint.about)
