"""Means over the whole body or over one region, as columns in SI."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property, partial

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from mellg.arrays import Flags, Floats
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.spaces import Space, cell_geometry
from mellg.model.mandel import VOIGT, to_voigt
from mellg.model.model import Model
from mellg.runtime.parallel import total
from mellg.solvers.operators.nodal import Weighted
from mellg.solvers.operators.state import State
from mellg.solvers.operators.system import System

_NAMES = {
    "m": ("mx", "my", "mz"),
    "u": ("ux", "uy", "uz"),
    "moment": ("moment_mx", "moment_my", "moment_mz"),
    "B": ("Bx", "By", "Bz"),
    "strain": tuple(f"strain_{part}" for part in VOIGT),
    "stress": tuple(f"stress_{part}" for part in VOIGT),
}
_KEY = "output.regions"


@dataclass(frozen=True)
class _Region:
    """The weights of its means. Each set adds up to 1 over the ranks, or is zero throughout."""

    model: Model
    inside: Flags  # for each owned cell of the body

    def _shares(self, weights: Floats) -> Floats:
        return weights / (total(self.model.comm, weights.sum()) or 1)

    def _on_nodes(self, space: Space | None, density: fem.Function | None = None) -> Floats:
        if space is None:
            return np.zeros(0)
        weight = density or self.model.coefficient(space, lambda _: 1.0)
        weight.x.array[space.cellwise.dofmap.list[: len(space.cells), 0]] *= self.inside[
            space.parent_cells
        ]
        return self._shares(Weighted(space, weight, space.dx()).lumped)

    @cached_property
    def magnet(self) -> Floats:
        return self._on_nodes(self.model.magnet)

    @cached_property
    def moment(self) -> Floats:
        space = self.model.magnet
        return self._on_nodes(space, space and self.model.coefficient(space, lambda m: m.moment))

    @cached_property
    def body(self) -> Floats:
        return self._on_nodes(self.model.body if self.model.case.physics.elasticity else None)

    @cached_property
    def cells(self) -> Floats:
        return self._shares(cell_geometry(self.model.body.corners())[1] * self.inside)


def _wanted(data: MeshData, regions: bool | tuple[str | int, ...]) -> list[tuple[str, str | int]]:
    """Each region's name, as it can head a column, and as the mesh knows it."""
    if regions is True and not data.regions:
        raise InputError(_KEY, "the mesh has no regions", "Leave it out: the whole has its means.")
    every = dict.fromkeys(group.name or int(group.tag or 0) for group in data.regions)
    labels = list(every) if regions is True else regions or ()
    return [(re.sub(r"\W", "_", str(label)), label) for label in labels]


def _refuse_clashes(model: Model, names: Iterable[str]) -> None:
    taken = {"E": "the energies", "ledger": "the ledger"}
    taken |= {probe.name: "a probe" for probe in model.case.probe}
    weighted = "moment" in model.case.output.columns
    for name in ("", *names):
        for head in filter(None, [name, f"{name}_moment".removeprefix("_") * weighted]):
            if head in taken:
                cause = f"its columns {head}_mx and so on would clash with those of {taken[head]}"
                key = _KEY if name else "output.columns"
                raise InputError(key, cause, "Rename one, or list only the other regions.")
            taken[head] = "another mean"


class Means:
    def __init__(self, system: System) -> None:
        self._system, model = system, system.model
        wanted, order = model.case.output.regions, model.body.cell_order
        regions = model.domain.ask(lambda data: _wanted(data, wanted)) if wanted else []
        _refuse_clashes(model, (name for name, _ in regions))
        self._regions = {"": _Region(model, np.ones(len(order.ids), bool))}
        for name, label in regions:
            inside = model.domain.members(order, partial(MeshData.region, name=label, key=_KEY))
            self._regions[f"{name}_"] = _Region(model, inside)

    def _values(self, state: State, groups: Collection[str]) -> dict[str, Floats]:
        """What there is to average, by group. That of an absent equation has no rows."""
        magnet, solid, scales = self._system.magnet, self._system.solid, self._system.model.scales
        values = {"m": state.m, "moment": state.m, "u": state.u * scales.length}
        if "B" in groups:
            applied = (source(state.t) for source in (magnet.applied.sources if magnet else ()))
            values["B"] = sum(applied, np.zeros_like(state.m)) * scales.induction
        if "strain" in groups or "stress" in groups:
            nothing = np.zeros((len(self._system.model.body.cells), 3, 3))
            strain, stress = solid.strain_and_stress(state) if solid else (nothing, nothing)
            values |= {"strain": to_voigt(strain), "stress": to_voigt(stress) * scales.stress}
        return values

    def shares(self, state: State, groups: Collection[str]) -> dict[str, float]:
        """This rank's share of the groups' columns for the whole, then of each region's."""
        if not groups and len(self._regions) == 1:
            return {}
        values, shares = self._values(state, groups), dict[str, float]()
        for prefix, region in self._regions.items():
            for group in ("m", "u", *groups) if prefix else groups:
                over = {"m": "magnet", "u": "body", "moment": "moment", "B": "moment"}
                means = getattr(region, over.get(group, "cells")) @ values[group]
                shares |= {prefix + name: x for name, x in zip(_NAMES[group], means, strict=True)}
        return shares
