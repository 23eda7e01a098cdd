"""The scaled coefficients of `forms/magnet.py`. The first magnet has moment = spin = 1."""

from mellg.arrays import Floats
from mellg.forms.problems import MagnetConstants
from mellg.mesh.distributed.spaces import Space
from mellg.model.parts import Coefficient, Part
from mellg.model.scales import Scales


def _spin(part: Part, scales: Scales) -> Floats:
    return part.constant("Ms") / part.constant("gamma") / scales.spin


MOMENT = Coefficient("Ms", lambda part, scales: part.constant("Ms") / scales.magnetisation)
EXCHANGE = Coefficient("A", lambda part, scales: part.constant("A") / scales.exchange)
SPIN = Coefficient("spin", _spin)
DAMPING = Coefficient("damping", lambda part, scales: _spin(part, scales) * part.constant("alpha"))
INERTIA = Coefficient(
    "inertia", lambda part, scales: _spin(part, scales) * part.constant("tau") / scales.time
)


def magnet_constants(part: Part, space: Space) -> MagnetConstants:
    """Return one material's coefficients for the tangent problem on a space's mesh."""
    return MagnetConstants(
        spin=part.symbol(SPIN, space),
        damping=part.symbol(DAMPING, space),
        inertia=part.symbol(INERTIA, space),
        A=part.symbol(EXCHANGE, space),
    )
