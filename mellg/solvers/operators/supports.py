"""Prescribed displacements and voltages, and the fields of rigid motion."""

import numpy as np

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.model.model import Model
from mellg.runtime.parallel import largest
from mellg.solvers.operators.electric import Electric
from mellg.solvers.operators.loads import Sampled


class Supports:
    """The rows of u, and of the potential beside it, that are given."""

    def __init__(self, model: Model, electric: Electric | None) -> None:
        self._body, self._width, scales = model.body, model.width, model.scales
        self.sources = [
            Sampled(field, scales.length, model.body, scales, face.nodes, is_force=False)
            for face in model.faces
            if (field := face.boundary.displacement) is not None
        ]
        self._displacements = list(self.sources)
        self.fixed = np.zeros((model.body.owned, model.width), bool)
        for source in self.sources:
            self.fixed[source.where, :3] |= ~np.array(source.field.free)
        # Of the potential's rows, those of each floating conductor have one unknown value.
        self.tied = [4 * nodes + 3 for nodes in electric.floating] if electric else []
        if electric:
            self.fixed[electric.held, 3] = True
            self.fixed.ravel()[np.concatenate([np.zeros(0, int), *self.tied])] = False
            self.sources += [
                Sampled(
                    c.electrode.voltage, scales.voltage, model.body, scales, c.nodes, is_force=False
                )
                for c in electric.wiring.conductors
                if c.electrode and c.electrode.voltage
            ]
        self.moving = any(not source.field.steady for source in self.sources)
        self.rows = np.flatnonzero(self.fixed)
        end = model.case.time.end / model.scales.time if model.case.time and self.moving else 0.0
        # Irrational fractions of the run, so that no period divides them all.
        for t in np.unique(end * (np.arange(16) * np.sqrt(2) % 1)):
            self.check_agreement(t)

    def _place(self, source: Sampled, t: float, u: Floats) -> None:
        place = source.where, slice(3) if source.field.size == 3 else slice(3, 4)
        u[place] = np.where(source.field.free, u[place], source(t))

    def values(self, t: float) -> Floats:
        """The values at `rows` of a flattened field."""
        u = self._body.zeros(self._width)
        for source in self.sources:
            self._place(source, t, u)
        return u.ravel()[self.rows]

    def check_agreement(self, t: float) -> None:
        placed: list[tuple[Sampled, Floats]] = []
        for source in self._displacements:
            u = np.full((self._body.owned, 3), np.nan)
            self._place(source, t, u)
            for other, earlier in placed:
                sizes = [np.nan_to_num(np.abs(a)).max(initial=0) for a in (u - earlier, u, earlier)]
                gap, *scale = largest(self._body.comm, sizes)
                if gap > 1e-9 * max(scale):
                    raise InputError(
                        source.field.key,
                        f"it differs from {other.field.key} on nodes that their faces share",
                        'Give one value there, or leave the component "free" in one of them.',
                    )
            placed.append((source, u))


def rigid_fields(points: Floats) -> Floats:
    """Three translations and three rotations about the origin: shape (6, nodes, 3)."""
    axes = np.eye(3)[:, None, :]
    return np.concatenate([axes + 0 * points, np.cross(axes, points)])
