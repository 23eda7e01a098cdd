"""The elastic energy E(u, p) and the forces it puts on u and on m.

p is m normalised at the nodes; without a magnet it is an empty array.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.core.expr import Expr

from mellg.arrays import Floats, Ints
from mellg.forms import elastic
from mellg.forms.problems import Known
from mellg.mesh.spaces import Halo, assign, cell_geometry
from mellg.mesh.topology import in_batches
from mellg.model.mandel import from_mandel, mandel_matrix, to_mandel
from mellg.model.model import Model, Part
from mellg.runtime.jit import assemble_vector, compile_form
from mellg.runtime.native import bind
from mellg.solvers.operators.eigenstrain import Strains

_SOURCE = Path(__file__).with_suffix(".c")
_LANES = 4


class Coupling(ABC):
    @abstractmethod
    def body_force(self, u: Floats, p: Floats, eigenstrain: Strains) -> Floats:
        """−∂E/∂u."""

    @abstractmethod
    def forces(self, u: Floats, p: Floats, eigenstrain: Strains) -> tuple[Floats, Floats, float]:
        """−∂E/∂u, −∂E/∂p, and this rank's share of E."""

    @abstractmethod
    def strain_and_stress(
        self, u: Floats, p: Floats, eigenstrain: Strains
    ) -> tuple[Floats, Floats]:
        """Their means over each owned cell, as 3×3 tensors."""


class ElasticFunctions:
    """One state's u, p and eigenstrain, for forms to refer to."""

    def __init__(self, model: Model) -> None:
        body, self._parts = model.body, model.parts
        self.u = body.function(width=model.width)
        self.p = model.magnet.function() if model.magnet else None
        self._eigenstrain: fem.Function | None = None
        if any(part.material.prestrained for part in model.parts):
            strains = fem.functionspace(body.mesh, ("DG", body.degree - 1, (6,)))
            self._eigenstrain = fem.Function(strains)

    def of(self, part: Part, weight: Expr | float = 1.0) -> Known:
        eigenstrain = self._eigenstrain if part.material.prestrained else None
        return Known(weight, self.u, self.p if part.strictive else None, eigenstrain)

    def assign(self, u: Floats, p: Floats, eigenstrain: Strains) -> None:
        assign(self.u, u)
        if self.p is not None:
            assign(self.p, p)
        for index, values in eigenstrain.items():
            assert self._eigenstrain
            rows = self._eigenstrain.function_space.dofmap.list[self._parts[index].cells]
            self._eigenstrain.x.array.reshape(-1, 6)[rows] = values


class AssembledCoupling(Coupling):
    """Assembles the forms of `forms/elastic.py` whenever it is asked."""

    def __init__(self, model: Model) -> None:
        self._model, self._state = model, ElasticFunctions(model)

    def _forms(self, density: Callable[..., Expr]) -> list[fem.Form]:
        """`density` is a function of C, Z, u, p and the eigenstrain."""
        model, forms = self._model, []
        for part in model.parts:
            c, s = part.constants(model.body), self._state.of(part)
            form = density(c.C, c.Z, s.u, s.p, s.eigenstrain) * model.body.dx(part.cells)
            forms.append(compile_form(form, model.entity_maps(part)))
        return forms

    @cached_property
    def _energies(self) -> list[fem.Form]:
        return self._forms(elastic.elastic_energy)

    @cached_property
    def _on_u(self) -> list[fem.Form]:
        psi = ufl.TestFunction(self._state.u.function_space)
        return self._forms(lambda C, Z, u, p, own: elastic.elastic_force(C, Z, u, p, psi, own))

    @cached_property
    def _on_m(self) -> list[fem.Form]:
        model, forms = self._model, []
        for part in model.magnetic_parts:
            if (magnet := model.magnet) and part.strictive:
                c, phi = part.constants(magnet), ufl.TestFunction(magnet.vectors)
                s = self._state.of(part)
                density = elastic.elastic_field(c.C, c.Z, s.u, s.p, phi, s.eigenstrain)
                form = density * magnet.dx(part.magnet_cells)
                forms.append(compile_form(form, magnet.entity_maps))
        return forms

    @cached_property
    def _means(self) -> tuple[list[fem.Form], list[fem.Form], Ints]:
        mesh = self._model.body.mesh
        space = fem.functionspace(mesh, ("DG", 0, (6,)))
        mean = ufl.TestFunction(space) / ufl.CellVolume(mesh)
        strains = self._forms(lambda C, Z, u, *_: ufl.dot(elastic.strain(u), mean))
        stresses = self._forms(
            lambda *state: ufl.dot(elastic.leading(elastic.stress(*state), 6), mean)
        )
        return strains, stresses, space.dofmap.list[: len(self._model.body.cells), 0]

    def body_force(self, u: Floats, p: Floats, eigenstrain: Strains) -> Floats:
        self._state.assign(u, p, eigenstrain)
        return assemble_vector(self._on_u)

    def forces(self, u: Floats, p: Floats, eigenstrain: Strains) -> tuple[Floats, Floats, float]:
        on_u = self.body_force(u, p, eigenstrain)
        on_m = assemble_vector(self._on_m) if self._on_m else np.zeros_like(p)
        return on_u, on_m, sum(map(fem.assemble_scalar, self._energies))

    def strain_and_stress(
        self, u: Floats, p: Floats, eigenstrain: Strains
    ) -> tuple[Floats, Floats]:
        self._state.assign(u, p, eigenstrain)
        strains, stresses, rows = self._means
        strain, stress = (from_mandel(assemble_vector(f)[rows]) for f in (strains, stresses))
        return strain, stress


def _padded(cells: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([cells, cells[:1].repeat(-len(cells) % _LANES, axis=0)])


def _fully_symmetric(matrix: Floats) -> Floats:
    G = from_mandel(from_mandel(matrix).transpose(1, 2, 0))
    return mandel_matrix((G + G.transpose(0, 2, 1, 3) + G.transpose(0, 3, 2, 1)) / 3)


class CompiledCoupling(Coupling):
    """The same from `coupling.c`, which has the integrals in closed form."""

    def __init__(self, model: Model) -> None:
        self._model = model
        magnet = model.magnet or model.body
        self._u, self._on_u = (Halo(model.body.index_map, model.width) for _ in range(2))
        self._eigenstrain: dict[int, Floats] = {}  # as the loop wants it, cells last
        self._filled_with: Strains | None = None
        self._p, self._on_m = Halo(magnet.index_map), Halo(magnet.index_map)
        self._magnetic = model.magnet is not None
        self._loops = [self._bind(part) for part in model.parts]

    def _magnet_nodes(self, part: Part) -> Ints | None:
        magnet = self._model.magnet
        return magnet.cells[part.magnet_cells] if magnet and part.strictive else None

    def _bind(self, part: Part) -> Callable[..., float]:
        body, cells, magnet_nodes = self._model.body, _padded(part.cells), self._magnet_nodes(part)

        def measured(batch: Ints) -> Floats:
            gradients, volumes = cell_geometry(body.corners(batch))
            return np.column_stack([gradients.reshape(-1, 9), volumes])

        geometry = in_batches(measured, cells)
        geometry[len(part.cells) :, 9] = 0
        geometry = geometry.reshape(-1, _LANES, 10)
        C, Z = part.medium.moduli, part.medium.Z
        if part.material.prestrained:
            shape = (len(geometry), 1 if body.degree == 1 else 4, 6, _LANES)
            self._eigenstrain[part.index] = np.zeros(shape)
        return bind(
            _SOURCE,
            "cell_forces",
            *(body.degree, len(C) // 3 + 1, len(geometry), self._model.width),
            np.ascontiguousarray(geometry.transpose(0, 2, 1)),
            body.cells[cells],
            None if magnet_nodes is None else _padded(magnet_nodes),
            *(C, Z, Z.T @ C[:6], _fully_symmetric(Z.T @ part.medium.C @ Z)),
            self._eigenstrain.get(part.index),
            *(self._u.all, self._p.all, self._on_u.all, self._on_m.all),
        )

    def _fill(self, u: Floats, p: Floats, eigenstrain: Strains) -> None:
        self._u.fill(u)
        if self._magnetic:
            self._p.fill(p)
        if eigenstrain is not self._filled_with:
            self._filled_with = eigenstrain
            for index, room in self._eigenstrain.items():
                values = _padded(eigenstrain[index]).reshape(len(room), _LANES, *room.shape[1:3])
                room[:] = values.transpose(0, 2, 3, 1)

    def _run(self, u: Floats, p: Floats, eigenstrain: Strains, with_field: bool) -> float:
        self._fill(u, p, eigenstrain)
        self._on_u.all.fill(0)
        return sum([loop(with_field) for loop in self._loops])

    def body_force(self, u: Floats, p: Floats, eigenstrain: Strains) -> Floats:
        self._run(u, p, eigenstrain, with_field=False)
        return self._on_u.collect()

    def forces(self, u: Floats, p: Floats, eigenstrain: Strains) -> tuple[Floats, Floats, float]:
        self._on_m.all.fill(0)
        energy = self._run(u, p, eigenstrain, with_field=True)
        return self._on_u.collect(), self._on_m.collect() if self._magnetic else p, energy

    def strain_and_stress(
        self, u: Floats, p: Floats, eigenstrain: Strains
    ) -> tuple[Floats, Floats]:
        self._fill(u, p, eigenstrain)
        body = self._model.body
        gradients = body.mean_gradients(self._u.all[body.cells])
        strain = to_mandel(gradients[:, :3])
        stress = np.empty_like(strain)
        for part in self._model.parts:
            stretch = strain[part.cells]
            if (nodes := self._magnet_nodes(part)) is not None:
                corners = self._p.all[nodes]
                corners = np.concatenate([corners, corners.sum(axis=1, keepdims=True)], axis=1)
                stretch -= (
                    to_mandel(np.einsum("cai,caj->cij", corners, corners)) @ part.medium.Z.T / 20
                )
            if part.index in eigenstrain:
                stretch -= eigenstrain[part.index].mean(axis=1)
            stress[part.cells] = stretch @ part.medium.C
            if part.medium.piezo.any():
                stress[part.cells] += gradients[part.cells, 3] @ part.medium.piezo
        return from_mandel(strain), from_mandel(stress)
