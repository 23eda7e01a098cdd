"""The list of physics packages, and the building of a system from those that a case switches on."""

from collections.abc import Sequence
from dataclasses import dataclass

from mellg.errors import InputError
from mellg.model.model import Model
from mellg.physics import interlayer, lattice_energies, spin_torques, thermal
from mellg.physics.assembled_problems import assembled_problems
from mellg.physics.base import Package, Physics, Setup
from mellg.physics.elasticity import package as elasticity
from mellg.physics.electricity import package as electricity
from mellg.physics.magnet import package as magnet
from mellg.physics.stray_field import package as stray_field
from mellg.runtime.log import Log
from mellg.solvers.dynamics.problems import ImplicitProblem, TangentProblem
from mellg.system.layout import Layout
from mellg.system.system import Sizes, System

# These have compiled kernels, or state a part of the paper's two problems.
CORE_PACKAGES = (magnet.PACKAGE, elasticity.PACKAGE, electricity.PACKAGE)
# The order is that of the columns in tables. A package may use those before it.
PACKAGES = (
    *CORE_PACKAGES,
    lattice_energies.PACKAGE,
    interlayer.PACKAGE,
    stray_field.PACKAGE,
    thermal.PACKAGE,
    spin_torques.PACKAGE,
)


@dataclass(frozen=True)
class Multiphysics:
    """The physics of a case, and the system that they make up."""

    physics: list[Physics]
    system: System
    tangent_problem: TangentProblem | None = None
    """The problem for ∂m/∂t, assembled from its form, or None where compiled loops solve it."""
    implicit_problem: ImplicitProblem | None = None
    """The problem for x, assembled from its form, or None where stored matrices solve it."""


def build_multiphysics(
    model: Model, packages: Sequence[Package], log: Log, use_kernels: bool
) -> Multiphysics:
    """Build the packages that are active in a model. Without kernels, every form is assembled."""
    active = [package for package in packages if package.is_active(model)]
    layout = Layout(model.comm, [field for package in active for field in package.fields(model)])
    setup = Setup(model, layout, log, use_kernels)
    for package in active:
        setup.built.append(package.build(setup))
    length = model.scales.length
    sizes = Sizes(model.cell_size / length, model.extent / length, model.domain.periods)
    system = System(layout, sizes, [physics.equations for physics in setup.built])
    _refuse_further_rate_forms_of_m(setup)
    if use_kernels:
        return Multiphysics(setup.built, system)
    return Multiphysics(setup.built, system, *assembled_problems(setup, system))


def _refuse_further_rate_forms_of_m(setup: Setup) -> None:
    """Refuse an inertia or a damping of m beside the magnet's own, which a time step would miss."""
    for physics in setup.built:
        forms = [getattr(term, "form", None) for term in physics.equations.terms]
        if not physics.equations.m_equation and any(form and form.acts_on_m for form in forms):
            cause = "only the magnet's own forms can give m an inertia or a damping"
            raise InputError("terms", cause, "Edit forms/magnet.py, or write it as a torque.")
