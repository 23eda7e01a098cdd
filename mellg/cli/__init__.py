"""The command line. Heavy imports wait until a command needs them."""

import os
import sys
import traceback
from collections.abc import Sequence

from mellg.cli.arguments import build_parser
from mellg.cli.launch import is_first_rank
from mellg.errors import InputError, RunError, Stopped, exit_status
from mellg.runtime import interrupts


def _message(error: BaseException) -> str:
    """Return what to print for an exception: a message if it is expected, else a traceback."""
    if isinstance(error, Stopped):
        return f"mellg: {error}"
    if isinstance(error, InputError | RunError):
        return f"mellg: error: {error}"
    if isinstance(error, KeyboardInterrupt):
        return "mellg: interrupted"
    if isinstance(error, MemoryError):
        return "mellg: error: out of memory. Use a coarser mesh, or more nodes."
    return "".join(traceback.format_exception(error)).rstrip()


def _fail(error: BaseException) -> int:
    """Print one message for the whole job, leave no rank waiting, and return the exit status."""
    status = exit_status(error)
    if "mpi4py.MPI" in sys.modules:
        from mellg.runtime.parallel import end_job

        end_job(lambda: print(_message(error), file=sys.stderr, flush=True), status)
    elif is_first_rank():
        print(_message(error), file=sys.stderr, flush=True)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit status."""
    # The work is sparse and bound by memory; idle BLAS threads would only spin beside it.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # PETSc would answer a stop signal by aborting.
    if "-no_signal_handler" not in (options := os.environ.get("PETSC_OPTIONS", "")):
        os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {options}"
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # an ASCII log must not end a run over a µ
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = build_parser().parse_args(argv)
        with interrupts.command(solving=hasattr(arguments, "case")):
            arguments.action(arguments)
    except (Exception, KeyboardInterrupt) as error:
        return _fail(error)
    return 0
