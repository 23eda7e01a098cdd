"""Preparing a case for the command that follows its hysteresis path."""

from collections.abc import Mapping

from mellg.arrays import Floats
from mellg.case.case import Case
from mellg.case.language.prescribed_field import PrescribedField
from mellg.case.language.units import MU0
from mellg.case.tables.path_targets import PathTarget
from mellg.errors import InputError


def refuse_path_without_elasticity(case: Case) -> None:
    """Refuse a path that moves a load which has no effect because elasticity is off.

    This is no part of validating a case, since only the command that follows the path is affected.
    """
    if case.hysteresis is None or case.physics.elasticity:
        return
    for entry in case.hysteresis.entries():
        if entry.target.needs_elasticity:
            fix = "Set physics.elasticity = true, or give a path of B alone."
            raise InputError(f"hysteresis.{entry.key}", "has no effect without elasticity", fix)


def values_by_load_key(case: Case, values: Mapping[PathTarget, Floats]) -> dict[str, Floats]:
    """Return a path's values by the dotted key of the case's load that they replace.

    If the path gives the magnetic field as H and the case gives it as B, or the reverse, the values
    are converted to the case's form.
    """
    loads = {target.load: rows for target, rows in values.items()}
    if case.loads.B is not None and "loads.H" in loads:
        loads["loads.B"] = MU0 * loads.pop("loads.H")
    if case.loads.H is not None and "loads.B" in loads:
        loads["loads.H"] = (1 / MU0) * loads.pop("loads.B")
    return loads


def with_path_loads(case: Case) -> Case:
    """Return the case with a zero for each load that only its hysteresis path gives.

    The solver then has a load that the path can move.
    """
    if case.hysteresis is None:
        return case
    corners = case.hysteresis.corners()
    for target in corners:
        has_effect = case.physics.elasticity or not target.needs_elasticity
        # A path of H moves the case's B if there is one, and the reverse.
        moves_own_key = target.load in values_by_load_key(case, corners)
        if has_effect and moves_own_key:
            case = _with_zero_if_missing(case, target)
    return case


def _with_zero_if_missing(case: Case, target: PathTarget) -> Case:
    """Return the case with the target's load set to zero, unless the case already has that load."""
    tables = getattr(case, target.table)
    table = target.select_table(tables)
    if getattr(table, target.name) is not None:
        return case

    zero = PrescribedField([0] * target.size, target.kind, target.size, target.load)
    new_table = table.model_copy(update={target.name: zero})
    if target.index is None:
        return case.model_copy(update={target.table: new_table})
    new_tables = list(tables)
    new_tables[target.index] = new_table
    return case.model_copy(update={target.table: tuple(new_tables)})
