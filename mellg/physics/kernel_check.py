"""Whether the compiled kernels still equal the forms, which a user may have edited."""

import hashlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats
from mellg.forms import elasticity, electricity, magnet, problems
from mellg.model.model import Model
from mellg.physics.elasticity.coefficients import largest_magnetostrain
from mellg.physics.registry import CORE_PACKAGES, Multiphysics, build_multiphysics
from mellg.runtime.log import Log
from mellg.runtime.parallel import global_max
from mellg.solvers.dynamics import schemes
from mellg.solvers.dynamics.problems import CompiledTangentProblem, SummedImplicitProblem
from mellg.system.algebra.matrices import MatrixProduct
from mellg.system.algebra.vectors import largest_entry
from mellg.system.state import State
from mellg.system.system import System

# The fingerprint of the forms that the tests hold equal to the kernels. Any other forms are
# compared with the kernels at set-up, which costs their compilation.
TESTED = "9baafe4797ee0f4a"
_ROUNDING = 1e-9


class _Comparison(NamedTuple):
    """One quantity as each route computes it."""

    name: str
    from_kernels: Floats
    from_forms: Floats


def fingerprint() -> str:
    """Return a hash of the forms' text and of their functions, which a script may replace."""
    digest = hashlib.sha256()
    for module in (elasticity, electricity, magnet, problems):
        digest.update(Path(module.__file__ or "").read_bytes())
        for name, value in sorted(vars(module).items()):
            if inspect.isfunction(value):
                origin = value.__globals__["__name__"].partition(".")[0]
                digest.update(f"{name}={origin}.{value.__code__.co_name}".encode())
    return digest.hexdigest()[:16]


def _rough_history(model: Model, system: System) -> list[State]:
    """Return random states in which every term counts. They are the same for equal layouts."""
    random = np.random.default_rng(system.comm.rank)
    displacement = (largest_magnetostrain(model) or 1e-6) * system.sizes.cell
    history = []
    for _ in range(schemes.MAX_KNOWN_STATES):
        m, dm_dt = random.standard_normal((2, system.layout.m_nodes, 3))
        x, dx_dt = displacement * random.standard_normal((2, system.layout.x_size))
        history.append(system.state(system.configuration(0.0, m, x), dm_dt, dx_dt))
    return history


def _quantities(model: Model, route: Multiphysics) -> Iterator[tuple[str, Floats]]:
    """Yield, with its name, each quantity that one route computes from rough states."""
    system = route.system
    history = _rough_history(model, system)
    state = history[0]
    for term in system.energies:
        forces = term.forces(state)
        for values in (forces.on_m, forces.on_x, term.energy(state, forces)):
            if values is not None:
                yield f"the {term.name} energy", np.array(values)
    rate_forms = [("a kinetic energy", form) for form in system.inertias]
    rate_forms += [(f"the {term.account} damping", term.form) for term in system.dissipations]
    for name, form in rate_forms:
        yield name, form.times(state.dm_dt if form.acts_on_m else state.dx_dt)

    # Inertia leads in a short step, and stiffness in a long one.
    for k in (1e-3, 1.0, 1e3 * system.sizes.cell):
        rule = schemes.second_order(k, [0.0, -k, -3 * k])
        if system.m_equation:
            tangent = route.tangent_problem or CompiledTangentProblem(system.m_equation)
            yield "tangent_problem", tangent.pose(rule, history, state.m, state.direction)
            yield "tangent_problem", tangent(state.dm_dt[:, :2]).ravel()
        if not system.x_is_quasistatic:
            implicit = route.implicit_problem or SummedImplicitProblem(system)
            yield "elastic_problem", implicit.pose(rule, history, state, state.dx_dt)(history[1].x)
            yield "elastic_problem", MatrixProduct(implicit.matrix(rule.x_rate))(state.x)


def _comparisons(model: Model) -> Iterator[_Comparison]:
    """Yield each quantity of the core packages as the kernels and as the forms compute it."""
    silent = Log(prints=False)
    compiled = build_multiphysics(model, CORE_PACKAGES, silent, use_kernels=True)
    assembled = build_multiphysics(model, CORE_PACKAGES, silent, use_kernels=False)
    with_kernels = _quantities(model, compiled)
    with_forms = _quantities(model, assembled)
    for (name, from_kernels), (_, from_forms) in zip(with_kernels, with_forms, strict=True):
        yield _Comparison(name, from_kernels, from_forms)


def form_that_kernels_miss(model: Model) -> str | None:
    """Return the name of a form that the compiled kernels do not equal in this model, if any."""
    if not global_max(model.comm, fingerprint() != TESTED):
        return None
    for name, from_kernels, from_forms in _comparisons(model):
        sizes = [largest_entry(from_kernels - from_forms), largest_entry(from_kernels)]
        difference, size = global_max(model.comm, sizes)
        if not difference <= _ROUNDING * size:
            return name
    return None
