"""The values of fields at points."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mellg.arrays import Complexes, Floats, Ints
from mellg.case import Probe
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.distributed.spaces import Space
from mellg.mesh.tetrahedra import cell_geometry, shape_values
from mellg.model.model import Model
from mellg.model.regions import magnetic_cells
from mellg.runtime.formatting import format_quantity
from mellg.runtime.log import Log

# A point on a curved surface lies a little outside the flat facets, by this share of a cell.
_REACH = 0.2
_ROUNDING = 1e-6  # of a cell, as in coordinates that were stored in single precision


@dataclass(frozen=True)
class _Location:
    """A point in a cell of the whole mesh."""

    cell: int
    weights: dict[int, float]
    """The point's barycentric coordinate for each of the cell's vertices."""
    distance: float
    """From the point that was asked for, in m. It is zero within rounding."""


def _nearest_on_surface(corners: Floats, point: Floats) -> tuple[float, Floats]:
    """Return the distance from a point to one cell's surface, and the nearest point's weights."""
    candidates = []
    for size in (1, 2, 3):  # vertices, edges and faces
        for first, *others in combinations(range(4), size):
            weights = np.zeros(4)
            edges = (corners[others] - corners[first]).T
            weights[others] = np.linalg.lstsq(edges, point - corners[first])[0]
            weights[first] = 1 - weights.sum()
            if weights.min() >= 0:
                candidates.append((float(np.linalg.norm(weights @ corners - point)), weights))
    return min(candidates, key=lambda candidate: candidate[0])


def _locate(data: MeshData, cells: Ints, point: Floats, reach: float) -> _Location | None:
    """Locate a point among some cells, or their nearest point if that is within `reach`."""
    corners = data.points[data.cells[cells]]
    low = corners.min(axis=1)
    high = corners.max(axis=1)
    margin = (high - low) * reach
    near = np.flatnonzero(((low - margin <= point) & (point <= high + margin)).all(axis=1))
    weights = np.einsum("cai,ci->ca", cell_geometry(corners[near])[0], point - corners[near, 0])
    weights = np.column_stack([1 - weights.sum(axis=1), weights])
    depths = weights.min(axis=1)
    if depths.max(initial=-np.inf) < -reach:
        return None
    best = depths.argmax()
    distance = 0.0
    if depths[best] < -_ROUNDING:
        on_surfaces = [_nearest_on_surface(cell, point) for cell in corners[near]]
        best = np.argmin([gap for gap, _ in on_surfaces])
        distance, weights[best] = on_surfaces[best]
    cell = int(cells[near[best]])
    weight_of_vertex = dict(zip(data.cells[cell].tolist(), weights[best], strict=True))
    return _Location(cell, weight_of_vertex, distance)


class _PointValue:
    """Interpolates the fields of one space at a location, or gives zero if there is none."""

    def __init__(self, model: Model, space: Space, location: _Location | None) -> None:
        own_shape_values: list[tuple[int, float]] = []  # by the node's place in the whole mesh
        if location is not None:
            for cell in np.flatnonzero(space.cell_order.ids == location.cell):
                vertices = model.domain.cell_nodes[space.parent_cells[cell]]
                weights = np.array([location.weights[vertex] for vertex in vertices])
                ids = space.local_ids[space.cells[cell]]
                own_shape_values += zip(ids, shape_values(space.degree, weights), strict=True)
        rows = []
        values = []
        for of_one_rank in space.comm.allgather(own_shape_values):
            for node, value in of_one_rank:
                for row in np.flatnonzero(space.order.ids == node):
                    rows.append(row)
                    values.append(value)
        self._rows = np.array(rows, int)
        self._shape_values = np.array(values)

    def __call__(self, field: Complexes) -> Complexes:
        return self._shape_values @ field[self._rows]


class PointProbe:
    """One [[probe]], which reads the fields of the body and of the magnet at its point."""

    def __init__(self, model: Model, key: str, probe: Probe, log: Log) -> None:
        self.name = probe.name
        self.point = np.array(probe.at)

        def locate(data: MeshData) -> tuple[_Location, _Location | None]:
            in_body = _locate(data, np.arange(len(data.cells)), self.point, _REACH)
            if in_body is None:
                bounds = zip(data.points.min(axis=0), data.points.max(axis=0), strict=True)
                spans = ", ".join(
                    f"{format_quantity(low, 'm')} to {format_quantity(high, 'm')}"
                    for low, high in bounds
                )
                raise InputError(key, "this point is outside the mesh", f"It spans {spans}.")
            point = np.array([*in_body.weights.values()]) @ data.points[[*in_body.weights]]
            in_magnet = _locate(data, magnetic_cells(data, model.case.material), point, _ROUNDING)
            return in_body, in_magnet

        in_body, in_magnet = model.domain.evaluate(locate)
        if in_body.distance:
            log.warn(
                f"{key} lies {format_quantity(in_body.distance, 'm', 3)} outside the mesh. "
                "It reads the nearest point of the surface."
            )
        self._readers = {model.body: _PointValue(model, model.body, in_body)}
        if model.magnet and model.magnet is not model.body:
            self._readers[model.magnet] = _PointValue(model, model.magnet, in_magnet)

    def read(self, space: Space, field: Complexes) -> Complexes:
        """Return this rank's share of a field's value at the point, or zero outside the space."""
        return self._readers[space](field)
