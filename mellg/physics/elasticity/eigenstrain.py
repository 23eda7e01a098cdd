"""The strain that a material takes free of stress, beside its magnetostrain."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.mesh.distributed.ordering import Ordering
from mellg.model.mandel import from_voigt, to_mandel
from mellg.model.model import Model
from mellg.model.parts import Part
from mellg.model.sources import SamplePoints, Source
from mellg.physics.elasticity.coefficients import STIFFNESS, largest_modulus

type Strains = Mapping[int, Floats]
"""The eigenstrain of each part that has one, by its index, as (cells, points, Mandel components).

It lies in the space of the strains of u, so it has one point in a linear cell, and the four corners
in a quadratic one.
"""

# The barycentric coordinates of the four Gauss points that integrate quadratics exactly.
_GAUSS_POINTS = (5 - 5**0.5) / 20 + np.eye(4) / 5**0.5
_CACHED_TIMES = 4  # a step and its ledger ask for the same few


class _Contribution(NamedTuple):
    part: Part
    source: Source
    to_strain: Floats
    """The matrix, or one for each cell, from the source's Voigt components to a Mandel strain."""


def _gauss_points(model: Model, part: Part) -> SamplePoints:
    body = model.body
    points = (_GAUSS_POINTS @ body.corners(part.cells)).reshape(-1, 3) * body.unit
    ids = (4 * body.cell_order.ids[part.cells, None] + np.arange(4)).ravel()
    return SamplePoints(body.comm, points, Ordering(body.comm, ids, 4 * body.cell_order.size))


def _contributions(model: Model, part: Part) -> list[_Contribution]:
    """Return the sources of a material's eigenstrain. A residual stress σ contributes −C⁻¹σ."""
    material = part.material
    scales = model.scales
    points = _gauss_points(model, part)
    cell = model.cell_size / scales.length
    voigt_to_mandel = to_mandel(from_voigt(np.eye(6)))
    found = []
    if material.eigenstrain is not None:
        source = Source(
            material.eigenstrain, 1.0, points, scales, is_force=False, displacement_scale=cell
        )
        found.append(_Contribution(part, source, voigt_to_mandel))
    if material.residual_stress is not None:
        source = Source(
            material.residual_stress,
            scales.stress,
            points,
            scales,
            is_force=False,
            displacement_scale=cell / largest_modulus(model),
        )
        compliance = np.linalg.inv(part.values(STIFFNESS))
        found.append(_Contribution(part, source, -voigt_to_mandel @ compliance))
    return found


class Eigenstrain:
    """The eigenstrains of all materials, projected on the space of strains, at any scaled time."""

    def __init__(self, model: Model) -> None:
        self._contributions: list[_Contribution] = []
        for part in model.parts:
            if part.material.prestrained:
                self._contributions += _contributions(model, part)
        self._projection = np.full((1, 4), 0.25)
        if model.body.degree == 2:
            self._projection = np.linalg.inv(_GAUSS_POINTS)
        self.sources = [each.source for each in self._contributions]
        self.varies = any(source.varies for source in self.sources)
        self._cache: dict[float, Strains] = {}
        for source in self.sources:
            source.on_override.append(self._cache.clear)

    def _evaluate(self, t: float) -> Strains:
        strains: dict[int, Floats] = {}
        for part, source, to_strain in self._contributions:
            components = np.broadcast_to(source(t), (4 * len(part.cells), 6)).reshape(-1, 4, 6)
            strain = self._projection @ components @ to_strain
            strains[part.index] = strains.get(part.index, 0) + strain
        return strains

    def __call__(self, t: float) -> Strains:
        """Return the strains at t. While they have not changed, it is the same object."""
        key = t if self.varies else 0.0
        if key not in self._cache:
            self._cache[key] = self._evaluate(t)
            for old_key in list(self._cache)[:-_CACHED_TIMES]:
                del self._cache[old_key]
        return self._cache[key]
