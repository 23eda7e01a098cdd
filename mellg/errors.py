"""The exceptions that end a command early, and the exit status of each."""


class InputError(ValueError):
    """The input cannot be used. The command line exits with status 2.

    Parameters
    ----------
    key : str
        Where the fault lies: a dotted case key such as "material.0.alpha", a flag or a path.
        It is empty if there is no such place.
    cause : str
        What is wrong, worded to follow the key, as in "must be positive".
    fix : str, optional
        A sentence that tells the user how to correct the input.
    """

    def __init__(self, key: str, cause: str, fix: str = "") -> None:
        super().__init__(key, cause, fix)
        self.key = key
        self.cause = cause
        self.fix = fix

    def __str__(self) -> str:
        message = self.cause
        if self.key:
            message = f"{self.key}: {message}"
        if self.fix:
            message = f"{message}\n  {self.fix}"
        return message


class RunError(RuntimeError):
    """A valid case failed while it ran. The command line exits with status 1."""


class Stopped(Exception):
    """A signal or the wall-time limit ended a run, which can be resumed.

    The command line exits with status 3.
    """


def exit_status(error: BaseException) -> int:
    """Return the status with which the command line exits after this exception."""
    if isinstance(error, InputError):
        return 2
    if isinstance(error, Stopped):
        return 3
    if isinstance(error, KeyboardInterrupt):
        return 130  # 128 + SIGINT, as shells report it
    return 1
