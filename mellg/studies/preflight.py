"""The checks that commands make before they solve, while their folder is still untouched."""

from collections.abc import Iterable

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Floats
from mellg.errors import InputError
from mellg.mesh.periodic import is_unbounded_along
from mellg.runtime.machine import require_mumps
from mellg.runtime.parallel import global_max
from mellg.simulation.engine import Engine
from mellg.studies.study import Study, Treatment
from mellg.system.algebra.bilinear import ZERO_WAVE_VECTOR
from mellg.system.algebra.vectors import largest_entry


def check_input(study: Study, engine: Engine) -> None:
    """Refuse whatever a command cannot do with a case, and warn of what it will leave out.

    The engine's history stays as it is, since it may be what a checkpoint has just restored.
    """
    if study.required_table:
        table, advice = study.required_table
        if getattr(engine.case, table) is None:
            raise InputError(table, f"the case has no [{table}]", advice)
    _check_drives(study, engine)
    study.check(engine)
    if study.finds_equilibrium(engine):
        _check_equilibrium_exists(engine)


def _check_drives(study: Study, engine: Engine) -> None:
    """Refuse, or warn of, the drives that act at the start but that a command does not feel."""
    for drive in engine.system.drives:
        treatment = study.noise if drive.is_white_noise else study.torques
        if treatment is Treatment.USE:
            continue
        for key in drive.acting_inputs(engine.state.t):
            if treatment is Treatment.REFUSE:
                cause = f"a torque is no energy, and `{study.name}` works on the energy alone"
                raise InputError(key, cause, "Remove it or switch it on after t = 0, or use `run`.")
            if drive.is_white_noise:
                engine.log.warn(f"{key} acts only in time: `{study.name}` works at 0 K.")
            else:
                engine.log.warn(
                    f"{key} is left out of this equilibrium, because a torque is no energy."
                )


def _check_equilibrium_exists(engine: Engine) -> None:
    """Refuse loads that admit no equilibrium, and options that the static solver rejects."""
    with engine.relaxation_loads():  # which refuses a field that is not finite
        engine.require_balanced_loads(engine.state.t)
    if engine.case.solver.u_options:  # PETSc judges them only in a solve
        engine.statics.equilibrate(engine.state)


def check_linearisation(engine: Engine, wave_vectors: Iterable[Floats], table: str) -> None:
    """Raise InputError if the system cannot be linearised at these scaled wave vectors.

    That is so without MUMPS, if one has a component along an axis that is not periodic, or if at k
    = 0 an explicit energy resists a rigid motion. Errors name the case's `table`.
    """
    require_mumps(table)
    includes_zero = False
    for k in wave_vectors:
        _check_periodic_along(engine, k, f"{table}.k")
        includes_zero |= not k.any()
    if includes_zero:
        refuse_resisted_null_space(engine, table)


def _check_periodic_along(engine: Engine, k: Floats, key: str) -> None:
    """Refuse a wave vector with a component along an axis that is not periodic."""
    finite_axes = np.flatnonzero((k != 0) & (engine.system.sizes.periods == 0))
    if len(finite_axes):
        cause = f"it has a part along {'xyz'[finite_axes[0]]}, where the body does not repeat"
        raise InputError(key, cause, "Add that direction to mesh.periodic.")


def refuse_loose_parts(engine: Engine, k: Floats, key: str) -> None:
    """Refuse a wave along which a free body does not go on: nothing would tie its phase."""
    repeats_of_free_bodies = engine.system.null_space.repeats
    if k.any() and not all(is_unbounded_along(repeats, k) for repeats in repeats_of_free_bodies):
        cause = "a part of the body is free to move, and does not go on along it"
        raise InputError(key, cause, "Join that part to the rest, or hold one of its faces.")


def refuse_resisted_null_space(engine: Engine, key: str) -> None:
    """Refuse a state in which an explicit energy resists a motion that solvers take to be free.

    The equilibrium has left such motions out, so a linearisation about it would be wrong.
    """
    system = engine.system
    if not system.null_space.dimension:
        return
    for term in system.explicit_in_x:
        for second_derivative in (term.stiffness_mx, term.stiffness_xx):
            matrix = second_derivative(engine.state, ZERO_WAVE_VECTOR)
            if matrix is None:
                continue
            norm = matrix.real.norm(PETSc.NormType.INFINITY)
            for motion in system.null_space.basis.rows:
                force, size = global_max(
                    system.comm, [largest_entry(matrix(motion)), largest_entry(motion)]
                )
                if force > 1e-12 * norm * size:
                    raise InputError(
                        key,
                        "the body is free to move, and magnetorotation or a term of u resists that",
                        "Hold a face with `displacement`.",
                    )
