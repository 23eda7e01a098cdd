"""Means of observables over the whole body or over one region."""

import re
from collections.abc import Iterable
from functools import partial

import numpy as np

from mellg.arrays import Bools, Complexes, Floats
from mellg.errors import InputError
from mellg.mesh.data import MeshData
from mellg.mesh.tetrahedra import cell_geometry
from mellg.model.model import Model
from mellg.physics.base import Observable
from mellg.runtime.parallel import global_sum
from mellg.system.algebra.nodal import nodal_volumes

_KEY = "output.regions"


class Region:
    """A set of cells to take means over. `prefix` starts the names of its columns."""

    def __init__(self, model: Model, prefix: str, contains_cell: Bools) -> None:
        self.prefix = prefix
        self._model = model
        self._contains_cell = contains_cell  # for each owned cell of the body
        self._weights: dict[Observable, Floats] = {}

    def _find_weights(self, observable: Observable) -> Floats:
        """Return weights that add up to one over all ranks, or zeros if nothing is observed."""
        space = observable.space
        if observable.on_cells:
            weights = cell_geometry(space.corners())[1] * self._contains_cell[space.parent_cells]
        else:
            density = self._model.cellwise(observable.weight, space)
            rows = space.cellwise.dofmap.list[: len(space.cells), 0]
            density.x.array[rows] *= self._contains_cell[space.parent_cells]
            weights = nodal_volumes(space, density)
        return weights / (global_sum(space.comm, weights.sum()) or 1)

    def mean(self, observable: Observable, values: Complexes) -> Complexes:
        """Return this rank's share of the mean of an observable's values. Collective at first."""
        if observable not in self._weights:
            self._weights[observable] = self._find_weights(observable)
        return self._weights[observable] @ values


def whole_body(model: Model) -> Region:
    """Return the region of all cells, whose columns have no prefix."""
    return Region(model, "", np.ones(len(model.body.cells), bool))


def _labels(data: MeshData, wanted: bool | tuple[str | int, ...]) -> list[str | int]:
    """Return the names or tags of the regions that `output.regions` asks for."""
    if not isinstance(wanted, bool):
        return list(wanted)
    if not data.regions:
        raise InputError(_KEY, "the mesh has no regions", "Leave it out: the whole has its means.")
    return list(dict.fromkeys(group.name or int(group.tag or 0) for group in data.regions))


def _refuse_clashing_columns(model: Model, region_names: Iterable[str]) -> None:
    """Refuse a region, or weighted means, whose columns would have the prefix of other columns."""
    owners = {"E": "the energies", "ledger": "the ledger"}
    owners |= {probe.name: "a probe" for probe in model.case.probe}
    has_weighted_means = "moment" in model.case.output.columns
    claims = [("output.columns", "moment")] if has_weighted_means else []
    for name in region_names:
        claims.append((_KEY, name))
        if has_weighted_means:
            claims.append((_KEY, f"{name}_moment"))
    for key, prefix in claims:
        if prefix in owners:
            cause = f"its columns {prefix}_mx and so on would clash with those of {owners[prefix]}"
            raise InputError(key, cause, "Rename one, or list only the other regions.")
        owners[prefix] = "another mean"


def named_regions(model: Model) -> list[Region]:
    """Return the regions that the case's `output.regions` asks for. Collective."""
    wanted = model.case.output.regions
    labels = model.domain.evaluate(lambda data: _labels(data, wanted)) if wanted else []
    names = [re.sub(r"\W", "_", str(label)) for label in labels]
    _refuse_clashing_columns(model, names)
    regions = []
    for name, label in zip(names, labels, strict=True):
        cells_of_region = partial(MeshData.region, name=label, key=_KEY)
        contains_cell = model.domain.flag_members(model.body.cell_order, cells_of_region)
        regions.append(Region(model, f"{name}_", contains_cell))
    return regions
