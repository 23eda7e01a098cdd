"""Where the electric potential is free, where it has one value, and where it is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.case import Case, Electrode
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.periodic import PeriodicComponents, Seam, find_components, is_unbounded_along
from mellg.model.model import Model
from mellg.model.regions import face_triangles, material_of_cells
from mellg.runtime.parallel import collective_errors


@dataclass(frozen=True, eq=False)
class Conductor:
    """Nodes of one potential: an electrode or a conducting body, with all the metal it touches."""

    nodes: Ints
    """Its owned nodes of the body."""
    electrode: Electrode | None
    points: Floats
    """Those nodes' scaled positions, in one piece even if it crosses a periodic seam."""
    repeats: Floats
    """The shifts after which it meets itself in a periodic cell, as rows."""


@dataclass(frozen=True)
class Gauge:
    """A conductor or a node held at zero, since nothing else fixes the potential's constant."""

    nodes: Ints
    conductor: Conductor | None
    repeats: Floats
    """The shifts after which its connected piece of metal and dielectric meets itself, as rows."""


@dataclass(frozen=True)
class Wiring:
    """The conductors of a case, and the other conditions on the potential."""

    conductors: list[Conductor]
    gauges: list[Gauge]
    unused_nodes: Ints
    """The owned nodes that belong to neither a dielectric nor a conductor."""

    def constraints(self, k: Floats) -> tuple[Ints, list[Conductor]]:
        """Return the nodes whose potential is given, and the conductors that float, for a wave k.

        Where a piece is unbounded along k, a Bloch wave needs no gauge. A conductor that is
        unbounded along k has one potential, so the wave is zero on it.
        """
        gauges = [gauge for gauge in self.gauges if not is_unbounded_along(gauge.repeats, k)]
        given = [self.unused_nodes, *(gauge.nodes for gauge in gauges)]
        floating = []
        for conductor in self.conductors:
            has_voltage = conductor.electrode and conductor.electrode.voltage
            if has_voltage or is_unbounded_along(conductor.repeats, k):
                given.append(conductor.nodes)
            elif all(gauge.conductor is not conductor for gauge in gauges):
                floating.append(conductor)
        return np.unique(np.concatenate(given)), floating


class _PlannedGauge(NamedTuple):
    conductor: int | None
    vertex: int
    """The vertex to hold if there is no conductor."""
    repeats: Floats


class _Summary(NamedTuple):
    """What every rank needs to know of the conductors. Repeats count periods."""

    conductor_of_electrode: list[int]
    repeats: list[Floats]
    gauges: list[_PlannedGauge]


class _WholeMeshWiring:
    """The conductors of the whole mesh, as rank 0 finds and checks them."""

    def __init__(self, case: Case, data: MeshData, seams: Sequence[Seam]) -> None:
        self._case = case
        self._data = data
        self._seams = seams
        self._material_of = material_of_cells(data, case.material)
        is_metal = self._cells_whose_material_is("conductor")
        electrode_vertices = []
        for index, electrode in enumerate(case.electrode):
            key = f"electrode.{index}"
            if electrode.region is None:
                electrode_vertices.append(face_triangles(data, electrode, key))
            else:
                cells = data.region(electrode.region, f"{key}.region")
                is_metal[cells] = True
                electrode_vertices.append(data.cells[cells])
        self._is_dielectric = self._cells_whose_material_is("dielectric") & ~is_metal
        self._metal_links = np.concatenate([data.cells[is_metal], *map(_links, electrode_vertices)])
        self.conductors = self._clusters(self._metal_links)
        labels = self.conductors.labels
        self.conductor_of_cell = np.where(is_metal, labels[data.cells[:, 0]], -1)
        self._of_electrode = [int(labels[vertices.flat[0]]) for vertices in electrode_vertices]
        self._refuse_missing_permittivity(~(is_metal | self._is_dielectric))
        self._check_electrodes()

    def _cells_whose_material_is(self, attribute: str) -> Bools:
        flags = [getattr(material, attribute) for material in self._case.material]
        return np.array(flags)[self._material_of]

    def _clusters(self, links: Ints) -> PeriodicComponents:
        return find_components(links, len(self._data.points), self._seams)

    def _vertices_with_field(self) -> Bools:
        """Flag the vertices of dielectrics that lie between conductors or join a piezoelectric."""
        conductor_of = self.conductors.labels
        is_open = conductor_of[self._data.cells] < 0  # of each corner
        chosen = self._is_dielectric & is_open.any(axis=1)
        cells = self._data.cells[chosen]
        is_open = is_open[chosen]
        is_piezoelectric = self._cells_whose_material_is("piezoelectric")[chosen]

        # A pocket is a piece of dielectric that conductors part from the rest.
        open_corner = cells[np.arange(len(cells)), is_open.argmax(axis=1)]
        pocket_of = self._clusters(np.where(is_open, cells, open_corner[:, None])).labels
        corner_pairs = np.column_stack(
            [pocket_of[open_corner].repeat(4), conductor_of[cells].ravel()]
        )
        pocket_and_conductor = np.unique(corner_pairs[~is_open.ravel()], axis=0)
        pockets, conductor_counts = np.unique(pocket_and_conductor[:, 0], return_counts=True)
        active = np.union1d(pockets[conductor_counts > 1], pocket_of[open_corner[is_piezoelectric]])
        return np.isin(pocket_of, active) & (conductor_of < 0)

    def _refuse_missing_permittivity(self, lacks_permittivity: Bools) -> None:
        is_reached = self._vertices_with_field()[self._data.cells].any(axis=1)
        materials = self._material_of[lacks_permittivity & is_reached]
        if len(materials):
            raise InputError(
                f"material.{materials.min()}.permittivity",
                "is missing, though the electric field reaches this material",
                "Give its relative permittivity, or conductor = true for a metal.",
            )

    def _check_electrodes(self) -> None:
        in_dielectric = self._clusters(self._data.cells[self._is_dielectric]).labels >= 0
        for index, conductor in enumerate(self._of_electrode):
            first = self._of_electrode.index(conductor)
            if first != index:
                raise InputError(
                    f"electrode.{index}",
                    f"it touches electrode.{first}, and one conductor cannot have two voltages",
                    "Leave a gap between them, or list both faces in one electrode.",
                )
            if not in_dielectric[self.conductors.labels == conductor].any():
                fix = "Put it on a material that has a permittivity."
                raise InputError(f"electrode.{index}", "it touches no dielectric", fix)

    def _gauges(self) -> list[_PlannedGauge]:
        """Choose a gauge for each connected piece of metal and dielectric that has no voltage.

        It is the piece's first electrode, or else its first conductor, or else its first vertex.
        """
        dielectric_cells = self._data.cells[self._is_dielectric]
        pieces = self._clusters(np.concatenate([self._metal_links, dielectric_cells]))
        labels = self.conductors.labels
        piece_of = np.zeros(len(self.conductors.repeats), int)
        piece_of[labels[labels >= 0]] = pieces.labels[labels >= 0]
        electrodes = zip(self._of_electrode, self._case.electrode, strict=True)
        with_voltage = [conductor for conductor, electrode in electrodes if electrode.voltage]
        by_preference = [*self._of_electrode, *range(len(piece_of))]
        gauges = []
        for piece in np.setdiff1d(range(len(pieces.repeats)), piece_of[with_voltage]):
            conductor = next((each for each in by_preference if piece_of[each] == piece), None)
            vertex = int(np.argmax(pieces.labels == piece))
            gauges.append(_PlannedGauge(conductor, vertex, pieces.repeats[piece]))
        return gauges

    def summary(self) -> _Summary:
        return _Summary(self._of_electrode, self.conductors.repeats, self._gauges())


def _links(vertices: Ints) -> Ints:
    """Return rows of four vertices, like cells, that join all of these into one cluster."""
    vertices = np.unique(vertices)
    return np.column_stack([vertices, np.tile(vertices[0], (len(vertices), 3))])


def _conductor_of_nodes(model: Model, conductor_of_cell: Ints, summary: _Summary) -> Ints:
    """Return the conductor of each owned node of the body, or −1."""
    body = model.body
    metal_cells = np.flatnonzero(conductor_of_cell >= 0)
    numbers_from_one = body.from_cells(
        conductor_of_cell[metal_cells, None, None] + 1.0, metal_cells
    )
    conductor_of = np.rint(numbers_from_one[:, 0]).astype(int) - 1
    for index, electrode in enumerate(model.case.electrode):
        if electrode.on:
            nodes = body.nodes_on_facets(model.facets(electrode, f"electrode.{index}"))
            conductor_of[nodes] = summary.conductor_of_electrode[index]
    return conductor_of


def find_wiring(model: Model) -> Wiring:
    """Find the conductors of a model and check them. Collective."""
    body = model.body
    domain = model.domain
    conductor_of_cell = offsets = own_summary = None
    with collective_errors(body.comm):
        if domain.data is not None:
            whole = _WholeMeshWiring(model.case, domain.data, domain.seams)
            conductor_of_cell = whole.conductor_of_cell
            offsets = whole.conductors.offsets
            own_summary = whole.summary()
    summary: _Summary = body.comm.bcast(own_summary)
    conductor_of = _conductor_of_nodes(model, body.cell_order.scatter(conductor_of_cell), summary)
    points = body.coordinates[: body.owned] + body.by_vertex.scatter(offsets) * domain.periods

    electrodes = dict(zip(summary.conductor_of_electrode, model.case.electrode, strict=True))
    conductors = []
    for label, repeats in enumerate(summary.repeats):
        nodes = np.flatnonzero(conductor_of == label)
        shifts = repeats * domain.periods
        conductors.append(Conductor(nodes, electrodes.get(label), points[nodes], shifts))
    gauges = []
    for planned in summary.gauges:
        shifts = planned.repeats * domain.periods
        if planned.conductor is None:
            gauges.append(Gauge(np.flatnonzero(body.order.ids == planned.vertex), None, shifts))
        else:
            conductor = conductors[planned.conductor]
            gauges.append(Gauge(conductor.nodes, conductor, shifts))

    dielectrics = [part.cells for part in model.parts if part.material.dielectric]
    dielectric_cells = np.concatenate([np.zeros(0, int), *dielectrics])
    ones = np.ones((len(dielectric_cells), 1, 1))
    in_dielectric = body.from_cells(ones, dielectric_cells)[:, 0] > 0
    return Wiring(conductors, gauges, np.flatnonzero(~in_dielectric & (conductor_of < 0)))
