"""PETSc options that the user gave and PETSc refuses are an error in the input."""

from collections.abc import Iterator
from contextlib import contextmanager

from mellg.errors import InputError
from mellg.solvers.linalg.krylov import OptionsRefused


@contextmanager
def refused_options_as_input_error() -> Iterator[None]:
    """Turn a linear solver's OptionsRefused into an InputError. This also works as a decorator."""
    try:
        yield
    except OptionsRefused as error:
        raise InputError(error.key, error.cause) from None
