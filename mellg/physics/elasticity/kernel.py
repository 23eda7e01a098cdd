"""The elastic energy and its forces from `kernel.c`, which has their integrals in closed form."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mellg.arrays import Floats, Ints
from mellg.mesh.distributed.spaces import Halo, Space
from mellg.mesh.tetrahedra import cell_geometry
from mellg.mesh.topology import in_batches
from mellg.model.mandel import from_mandel, mandel_matrix
from mellg.model.model import Model
from mellg.model.parts import Part
from mellg.physics.elasticity.coefficients import MAGNETOSTRICTION, PIEZOELECTRIC, STIFFNESS
from mellg.physics.elasticity.constitutive import ElasticEnergy, is_magnetostrictive
from mellg.physics.elasticity.eigenstrain import Eigenstrain, Strains
from mellg.runtime.native import bind
from mellg.system.layout import Layout
from mellg.system.state import Configuration, Forces

_SOURCE = Path(__file__).with_suffix(".c")
_LANES = 4  # cells that go through the arithmetic together


def kernel_applies(model: Model) -> bool:
    """Say whether the kernel can run: it takes one set of tensors for each material."""
    tensors = (STIFFNESS, MAGNETOSTRICTION, PIEZOELECTRIC)
    return not any(part.varies(tensor) for part in model.parts for tensor in tensors)


def _pad_to_lanes(rows: NDArray[Any]) -> NDArray[Any]:
    """Repeat the first row until the number of rows is a multiple of the lanes."""
    return np.concatenate([rows, rows[:1].repeat(-len(rows) % _LANES, axis=0)])


def _fully_symmetric_part(matrix: Floats) -> Floats:
    """Return the part of a Mandel matrix that is symmetric in all four tensor indices."""
    tensor = from_mandel(from_mandel(matrix).transpose(1, 2, 0))
    return mandel_matrix((tensor + tensor.transpose(0, 2, 1, 3) + tensor.transpose(0, 3, 2, 1)) / 3)


def _geometry_table(body: Space, cells: Ints) -> Floats:
    """Return nine shape gradients and the volume of each cell, as (groups, 10, lanes).

    The cells that pad the last group have no volume.
    """

    def measure(batch: Ints) -> Floats:
        gradients, volumes = cell_geometry(body.corners(batch))
        return np.column_stack([gradients.reshape(-1, 9), volumes])

    table = in_batches(measure, _pad_to_lanes(cells))
    table[len(cells) :, 9] = 0
    return np.ascontiguousarray(table.reshape(-1, _LANES, 10).transpose(0, 2, 1))


def _moduli(part: Part) -> Floats:
    """Return C, or for a piezoelectric the 9×9 matrix [[C, eᵀ], [e, 0]] that acts on (ε, ∇φ)."""
    C = part.values(STIFFNESS)
    if not part.material.piezoelectric:
        return C
    e = part.values(PIEZOELECTRIC)
    return np.block([[C, e.T], [e, np.zeros((3, 3))]])


class CompiledElasticEnergy(ElasticEnergy):
    """The elastic energy whose value and forces come from the kernel. Matrices come from forms."""

    def __init__(self, model: Model, layout: Layout, eigenstrain: Eigenstrain) -> None:
        super().__init__(model, layout, eigenstrain)
        self._block = layout.block_of("u")
        self._body_values = Halo(model.body.index_map, self._block.width)
        self._body_forces = Halo(model.body.index_map, self._block.width)
        magnet_nodes = (model.magnet or model.body).index_map
        self._directions = Halo(magnet_nodes)
        self._forces_on_m = Halo(magnet_nodes)
        self._eigenstrain_tables: dict[int, Floats] = {}  # as (groups, points, 6, lanes)
        self._tabulated_eigenstrain: Strains | None = None
        self._loops = [self._bind_loop(part) for part in model.parts]

    def _bind_loop(self, part: Part) -> Callable[..., float]:
        """Return the kernel bound to one material's cells, as a function of `_run`'s `with_m`."""
        body = self._model.body
        magnet = self._model.magnet
        geometry = _geometry_table(body, part.cells)
        magnet_nodes = None
        if magnet and is_magnetostrictive(part):
            magnet_nodes = _pad_to_lanes(magnet.cells[part.cells_in(magnet)])
        if part.material.prestrained:
            points = 1 if body.degree == 1 else 4
            self._eigenstrain_tables[part.index] = np.zeros((len(geometry), points, 6, _LANES))
        moduli = _moduli(part)
        Z = part.values(MAGNETOSTRICTION)
        components_used = len(moduli) // 3 + 1
        return bind(
            _SOURCE,
            "cell_forces",
            body.degree,
            components_used,
            len(geometry),
            self._block.width,
            geometry,
            body.cells[_pad_to_lanes(part.cells)],
            magnet_nodes,
            moduli,
            Z,
            Z.T @ moduli[:6],
            _fully_symmetric_part(Z.T @ part.values(STIFFNESS) @ Z),
            self._eigenstrain_tables.get(part.index),
            self._body_values.all,
            self._directions.all,
            self._body_forces.all,
            self._forces_on_m.all,
        )

    def _tabulate(self, eigenstrain: Strains) -> None:
        """Copy the eigenstrain into the kernel's tables, unless they already hold it."""
        if eigenstrain is self._tabulated_eigenstrain:
            return
        self._tabulated_eigenstrain = eigenstrain
        for index, table in self._eigenstrain_tables.items():
            groups, points, components, lanes = table.shape
            values = _pad_to_lanes(eigenstrain[index]).reshape(groups, lanes, points, components)
            table[:] = values.transpose(0, 2, 3, 1)

    def _run(self, at: Configuration, eigenstrain: Strains, with_m: bool) -> float:
        """Fill the buffer of forces on x. `with_m` fills that on m too, and returns the energy."""
        self._body_values.fill(self._block.view(at.x))
        if self.depends_on_m:
            self._directions.fill(at.direction)
            if with_m:
                self._forces_on_m.all.fill(0)
        self._tabulate(eigenstrain)
        self._body_forces.all.fill(0)
        return sum([loop(with_m) for loop in self._loops])

    def _collect_force_on_x(self) -> Floats:
        return self._layout.pack_block(self._block, self._body_forces.accumulate())

    def force_on_x(self, at: Configuration) -> Floats:
        self._run(at, self._eigenstrain(at.t), with_m=False)
        return self._collect_force_on_x()

    def forces(self, at: Configuration) -> Forces:
        energy = self._run(at, self._eigenstrain(at.t), with_m=True)
        on_m = self._forces_on_m.accumulate() if self.depends_on_m else None
        return Forces(on_m, self._collect_force_on_x(), energy)

    def energy_with(self, at: Configuration, eigenstrain: Strains) -> float:
        return self._run(at, eigenstrain, with_m=True)
