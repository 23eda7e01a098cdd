"""Prescribed displacements."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.model.model import Model
from mellg.model.sources import Source
from mellg.physics.elasticity.faces import Face
from mellg.runtime.parallel import global_max
from mellg.system.algebra.vectors import largest_entry
from mellg.system.constraints import Constraint, Restriction
from mellg.system.layout import Layout

_TIMES_CHECKED = 16


class Supports(Constraint):
    """The components of u that [[boundary]] tables prescribe, which `is_fixed` flags by node."""

    def __init__(self, model: Model, layout: Layout, faces: Sequence[Face]) -> None:
        self._body = model.body
        self._layout = layout
        scales = model.scales
        self.sources = [
            Source(
                face.boundary.displacement,
                scales.length,
                model.body,
                scales,
                face.nodes,
                is_force=False,
                displacement_scale=1.0,
            )
            for face in faces
            if face.boundary.displacement is not None
        ]
        self.is_fixed = np.zeros((model.body.owned, 3), bool)
        for source in self.sources:
            self.is_fixed[source.where] |= ~np.array(source.formula.free)

        duration = 0.0
        if model.case.time and self.varies:
            duration = model.case.time.end / scales.time
        # Irrational fractions of the run, so that no period divides them all.
        for t in np.unique(duration * (np.arange(_TIMES_CHECKED) * np.sqrt(2) % 1)):
            self.check_consistency(t)

    @property
    def varies(self) -> bool:
        return any(source.varies for source in self.sources)

    def restriction(self, k: Floats) -> Restriction:
        return Restriction(self._layout.entries("u")[self.is_fixed])

    def impose(self, x: Floats, t: float) -> None:
        u = self._layout.view(x, "u")
        for source in self.sources:
            _write_prescribed(source, t, u)

    def check_consistency(self, t: float) -> None:
        """Refuse two tables that prescribe different values at t on a node that they share."""
        prescribed = {source: np.full((self._body.owned, 3), np.nan) for source in self.sources}
        for source, u in prescribed.items():
            _write_prescribed(source, t, u)
        for earlier, later in combinations(self.sources, 2):
            mismatch = prescribed[later] - prescribed[earlier]  # NaN unless both prescribe it
            fields = (mismatch, prescribed[later], prescribed[earlier])
            own_sizes = [largest_entry(np.nan_to_num(field)) for field in fields]
            difference, *sizes = global_max(self._body.comm, own_sizes)
            if difference > 1e-9 * max(sizes):
                raise InputError(
                    later.key,
                    f"it differs from {earlier.key} on nodes that their faces share",
                    'Give one value there, or leave the component "free" in one of them.',
                )


def _write_prescribed(source: Source, t: float, u: Floats) -> None:
    """Write the components that one source prescribes at t into u."""
    u[source.where] = np.where(source.formula.free, u[source.where], source(t))
