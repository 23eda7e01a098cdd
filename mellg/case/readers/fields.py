"""Readers for the keys that hold a `PrescribedField`, and checks of such fields."""

import pydantic

from mellg.case.language.prescribed_field import PrescribedField
from mellg.case.language.python_functions import refuse_unsaved_function
from mellg.case.messages import brief_repr
from mellg.case.readers.values import is_list
from mellg.errors import InputError

# The advice for a table that has both B and H.
B_OR_H_FIX = "They are the same field, B = μ0 H: keep one."

_MAX_DISPLACEMENT = 0.01  # m


def vector_field(kind: str) -> pydantic.BeforeValidator:
    """Return the annotation of a key that holds a field of three components of this kind."""

    def read(value: object, info: pydantic.ValidationInfo) -> PrescribedField:
        field = PrescribedField(value, kind, key=info.field_name or "")
        refuse_free_components(field)
        return field

    return pydantic.BeforeValidator(read)


def read_scalar_field(value: object, kind: str) -> PrescribedField:
    """Read a field of one component, which needs no brackets."""
    if not (isinstance(value, PrescribedField) or is_list(value)):
        value = [value]
    try:
        field = PrescribedField(value, kind, size=1, key=kind)
        refuse_free_components(field)
    except InputError as error:
        # The index of the only component would be noise in the error's key.
        raise InputError("", error.cause, error.fix) from None
    return field


def read_magnetic_state(value: object) -> PrescribedField | str:
    """Read a state of m: a field, which need not be normalised, or the word "random"."""
    if isinstance(value, str):
        if value.strip().lower() == "random":
            return "random"
        refuse_unsaved_function(value)
        fix = 'Give a vector such as [1, 0, 0], or "random".'
        raise InputError("", f"{brief_repr(value)} is not a state", fix)
    field = PrescribedField(value, key="m")
    refuse_free_components(field)
    if field.constant and not field.at(0).any():
        raise InputError("", "is zero, so it has no direction", "Give a vector such as [1, 0, 0].")
    return field


def refuse_free_components(field: PrescribedField) -> None:
    """Raise InputError if any component of a field is "free"."""
    if any(field.free):
        cause = 'only a boundary\'s displacement may be "free"'
        raise InputError(str(field.free.index(True)), cause, "Write 0 for none.")


def refuse_implausible_displacement(key: str, displacement: PrescribedField | None) -> None:
    """Refuse a constant displacement so large that its unit must have been forgotten."""
    if displacement is None or not displacement.constant:
        return
    largest = abs(displacement.at(0)).max()
    if largest >= _MAX_DISPLACEMENT:
        fix = 'A bare number is in metres: add the unit, as in "0.1 nm".'
        raise InputError(key, f"{largest:g} m is not a plausible displacement", fix)
