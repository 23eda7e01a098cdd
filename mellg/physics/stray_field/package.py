"""The stray field as a physics package."""

from mellg.model.model import Model
from mellg.physics.base import Package, Physics, Setup
from mellg.system.system import Equations


def _is_active(model: Model) -> bool:
    return model.magnet is not None and model.case.physics.demag


def _build(setup: Setup) -> Physics:
    from mellg.physics.stray_field.energy import StrayField  # needs SciPy, which is slow to import

    assert setup.model.magnet
    energy = StrayField(setup.model, setup.model.magnet, setup.log)
    return Physics(Equations(terms=[energy]), labels=[energy.name])


PACKAGE = Package(_build, is_active=_is_active)
