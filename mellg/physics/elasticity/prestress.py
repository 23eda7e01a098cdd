"""A warning where geometric stiffness, which is left out, would matter in a thin body."""

import numpy as np

from mellg.arrays import Floats
from mellg.mesh.tetrahedra import cell_geometry
from mellg.model.model import Model
from mellg.physics.elasticity.coefficients import nominal_stiffness
from mellg.runtime.log import Log
from mellg.runtime.parallel import dot, global_max, global_sum
from mellg.solvers.statics.statics import Statics
from mellg.system.algebra.vectors import largest_entry
from mellg.system.layout import Layout
from mellg.system.terms import RateForm

_NOTICEABLE = 0.05  # as a share of the stiffness
_INVERSE_ITERATIONS = 4


class PrestressCheck:
    """Warns, at most once, if geometric stiffness would change the body's lowest elastic mode."""

    def __init__(self, model: Model, layout: Layout, mass: RateForm, log: Log) -> None:
        self._model = model
        self._layout = layout
        self._mass = mass
        self._log = log
        self._sensitivity: Floats | None = None
        self.has_warned = False

    def judge(self, statics: Statics, stresses: Floats) -> None:
        """Judge a state by the mean scaled stress of each owned cell."""
        if not self._could_matter(stresses):
            return
        if self._sensitivity is None:
            self._sensitivity = self._sensitivity_of_lowest_mode(statics)
        share = float(global_sum(self._model.comm, np.vdot(stresses, self._sensitivity)))
        if abs(share) < _NOTICEABLE:
            return
        if share < -1:
            effect = "buckle it"
        else:
            effect = f"{'raise' if share > 0 else 'lower'} it by about {abs(share):.0%}"
        self.has_warned = True
        self._log.warn(
            "stress does not change the body's stiffness in mellg. In its softest bending, the "
            f"stress here would {effect}."
        )

    def _could_matter(self, stresses: Floats) -> bool:
        """Say whether the largest stress is near that which buckles the most slender wall."""
        model = self._model
        moduli = [np.linalg.eigvalsh(nominal_stiffness(part.material))[0] for part in model.parts]
        softest = min(moduli) / model.scales.stress
        slenderness = model.extent / model.degree_choice.wall_thickness
        stress = global_max(model.comm, largest_entry(stresses))
        return bool(5 * stress * slenderness**2 >= _NOTICEABLE * softest)

    def _sensitivity_of_lowest_mode(self, statics: Statics) -> Floats:
        """Return ∇uᵀ∇u times each cell's volume, for the lowest mode u with unit elastic stiffness.

        Its product with the stress is the geometric stiffness of that mode.
        """
        body = self._model.body
        x = self._layout.pack({"u": np.sin(np.outer(body.order.ids, [1.0, 2**0.5, 3**0.5]) * 1e3)})
        for _ in range(_INVERSE_ITERATIONS):
            force = self._mass.times(x)
            x = statics.solve_linear(force)
            x = x / (dot(body.comm, force, x) ** 0.5 or 1.0)
        gradients = body.mean_gradients(body.in_cells(self._layout.view(x, "u")))
        volumes = cell_geometry(body.corners())[1]
        return volumes[:, None, None] * (gradients.mT @ gradients)
