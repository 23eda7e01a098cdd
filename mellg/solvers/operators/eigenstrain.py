"""The strain that a material takes free of stress, beside its magnetostrain."""

from collections.abc import Mapping

import numpy as np

from mellg.arrays import Floats
from mellg.mesh.ordering import Ordering
from mellg.model.mandel import from_voigt, to_mandel
from mellg.model.model import Model, Part
from mellg.solvers.operators.loads import Sampled, Sites

# For each part that has one, by its index: (cell, point, Mandel component). It lies in the space
# of the strains, so it has one point at degree 1 and the four corners at degree 2.
type Strains = Mapping[int, Floats]

_GAUSS = (5 - 5**0.5) / 20 + np.eye(4) / 5**0.5  # four points, exact up to degree 2


class Eigenstrain:
    def __init__(self, model: Model) -> None:
        self._terms: list[tuple[Part, Sampled, Floats]] = []
        self._to_points = np.linalg.inv(_GAUSS) if model.body.degree == 2 else np.full((1, 4), 0.25)
        body, scales, mandel = model.body, model.scales, to_mandel(from_voigt(np.eye(6)))
        for part in (part for part in model.parts if part.material.prestrained):
            points = (_GAUSS @ body.corners(part.cells)).reshape(-1, 3) * body.unit
            ids = (4 * body.cell_order.ids[part.cells, None] + np.arange(4)).ravel()
            sites = Sites(body.comm, points, Ordering(body.comm, ids, 4 * body.cell_order.size))
            for field, unit, matrix in (
                (part.material.eigenstrain, 1.0, mandel),
                (
                    part.material.residual_stress,
                    scales.stress,
                    -mandel @ np.linalg.inv(part.medium.C),
                ),
            ):
                if field is not None:
                    source = Sampled(field, unit, sites, scales, is_force=False)
                    self._terms.append((part, source, matrix))
        self.sources = [source for _, source, _ in self._terms]
        self.refresh()

    def refresh(self) -> None:
        """Read the sources anew."""
        self._recent: dict[float, Strains] = {}

    @property
    def varying(self) -> bool:
        return any(not source.field.steady for source in self.sources)

    def _evaluated(self, t: float) -> Strains:
        strains: dict[int, Floats] = {}
        for part, source, matrix in self._terms:
            values = np.broadcast_to(source(t) @ matrix, (4 * len(part.cells), 6)).reshape(-1, 4, 6)
            strains[part.index] = strains.get(part.index, 0) + self._to_points @ values
        return strains

    def __call__(self, t: float) -> Strains:
        key = t if self.varying else 0.0
        if key not in self._recent:  # a step and its ledger ask for the same few times
            self._recent = dict(list(self._recent.items())[-3:]) | {key: self._evaluated(t)}
        return self._recent[key]
