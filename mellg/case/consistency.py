"""The checks that span several tables of a case. Their errors and notes have full dotted keys."""

from collections.abc import Iterable, Sequence

from mellg.case.materials.material import Material
from mellg.case.messages import add_note, dotted_key
from mellg.case.tables.conditions import Boundary, Initial, Loads
from mellg.case.tables.controls import Output, Physics, Time, refuse_too_many_steps
from mellg.case.tables.path_targets import PathEntry
from mellg.errors import InputError


def refuse_duplicates(table: str, key: str, values: Iterable[str | int | None]) -> None:
    """Refuse two tables of one list, such as two [[probe]]s, that have the same value of a key."""
    first_index: dict[object, int] = {}
    for index, value in enumerate(values):
        if value in first_index:
            cause = f"{value!r} is already used by {table}.{first_index[value]}"
            fix = f"Give each {table} its own {key}."
            raise InputError(dotted_key(table, index, key), cause, fix)
        first_index[value] = index


def check_regions(materials: Sequence[Material]) -> None:
    """Require each of several materials to have a region of its own."""
    regions = [material.region for material in materials]
    if len(regions) > 1 and None in regions:
        key = f"material.{regions.index(None)}.region"
        fix = 'Name the part of the mesh that it fills, as in region = "film".'
        raise InputError(key, "is required when there are several materials", fix)
    refuse_duplicates("material", "region", regions)


def check_current(loads: Loads, materials: Sequence[Material]) -> None:
    """Refuse a current within the magnet if no material polarises it."""
    if loads.current is not None and not any(material.polarisation for material in materials):
        cause = "exerts no torque, because no material has a polarisation"
        raise InputError("loads.current", cause, "Give the magnet, say, polarisation = 0.6.")


def require_initial_m(initial: Initial) -> None:
    """Require the initial state to give m, as a field or from a run or a file."""
    if initial.m is None and initial.source is None:
        fix = (
            'Under [initial], give m = [1, 0, 0], m = "random", file = "m.ovf", or '
            'from = "a run folder".'
        )
        raise InputError("initial.m", "is required for a magnet", fix)


def note_unused_magnetic_keys(initial: Initial, loads: Loads, physics: Physics) -> None:
    """Add a note for each key that is set but has no effect in a body without a magnet."""
    magnetic_values = {
        "initial.m": initial.m,
        "loads.B": loads.B,
        "loads.H": loads.H,
        "initial.file": initial.file,
        "physics.demag": physics.demag,
        "physics.magnetorotation": physics.magnetorotation,
    }
    for key, value in magnetic_values.items():
        if value:
            add_note(key, "has no effect, because no material has Ms")
    if loads.heated:
        add_note("loads.temperature", "has no effect: it acts on m, and no material has Ms")


def check_thermal_run(time: Time, materials: Sequence[Material]) -> None:
    """Refuse adaptive steps under a thermal field, and note the magnets that do not feel it."""
    if time.tolerance:
        cause = "adaptive steps cannot follow the noise of loads.temperature"
        raise InputError("time.tolerance", cause, "Remove it, and give a fixed time.step.")
    for index, material in enumerate(materials):
        if material.magnetic and not material.alpha:
            add_note(f"material.{index}.alpha", "is zero, so it feels no loads.temperature")


def require_elastic_constants(materials: Sequence[Material]) -> None:
    """Require every material to have a density and a stiffness."""
    alternative = "or set physics.elasticity = false for a rigid magnet."
    for index, material in enumerate(materials):
        if material.rho is None:
            fix = f'Give a density such as rho = "7.9 g/cc" and elastic constants, {alternative}'
            raise InputError(f"material.{index}.rho", "is required for elasticity", fix)
        if material.C is None:
            fix = (
                "Give young + poisson, shear_modulus + lame_lambda, c11 + c12 + c44 or "
                f"stiffness, {alternative}"
            )
            raise InputError(f"material.{index}.young", "elastic constants are missing", fix)


def refuse_velocity_terms(
    initial: Initial, boundaries: Sequence[Boundary], materials: Sequence[Material]
) -> None:
    """Refuse each key that sets or damps the velocity, which static elasticity does not have."""
    values: dict[str, object] = {"initial.velocity": initial.velocity}
    for name in ("absorbing", "absorbing_layer"):
        for index, boundary in enumerate(boundaries):
            values[f"boundary.{index}.{name}"] = getattr(boundary, name)
    for index, material in enumerate(materials):
        for name in ("rayleigh_mass", "rayleigh_stiffness", "quality_factor"):
            values[f"material.{index}.{name}"] = getattr(material, name)

    for key, value in values.items():
        if value:
            cause = 'cannot act, because physics.elasticity is "static"'
            raise InputError(key, cause, "Remove it, or set physics.elasticity = true.")


def note_stress_on_whole_surface(loads: Loads, path: Iterable[PathEntry]) -> None:
    """Note that a uniform stress loads every part of a composite body, not only its substrate.

    The note goes to the first key that gives such a stress, if there is one.
    """
    keys = [f"hysteresis.{entry.key}" for entry in path if entry.target.load == "loads.stress"]
    if loads.stress is not None:
        keys.append("loads.stress")
    if keys:
        add_note(
            keys[0],
            "acts as the traction σ·n on the whole surface, the edges of a film and the walls of "
            "an island included. To load a substrate alone, give its faces tractions; "
            "hysteresis.path can move them.",
        )


def check_output_intervals(time: Time, output: Output) -> None:
    """Refuse output intervals so short that adaptive steps, which land on each, are too many."""
    for name in ("table_every", "fields_every", "checkpoint_every"):
        refuse_too_many_steps(f"output.{name}", getattr(output, name), time.end)
