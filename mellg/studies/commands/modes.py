"""`mellg modes`: the eigenmodes about the equilibrium."""

from itertools import count
from typing import Unpack

from mellg.arrays import Floats
from mellg.case import Case
from mellg.output.results import Location, Run
from mellg.output.store.kinds import ResultKind
from mellg.output.store.table import MODES_FILE, csv_line
from mellg.runtime.files import write_atomically
from mellg.runtime.formatting import format_quantity
from mellg.simulation.engine import Engine
from mellg.simulation.simulation import Simulation
from mellg.solvers.modes.mode import Eigenmode
from mellg.studies.catalogue import COMMANDS
from mellg.studies.commands.mode_figures import mode_figures, with_spare_modes
from mellg.studies.commands.mode_search import (
    MODE_COLUMNS,
    WAVE_COLUMNS,
    check_mode_search,
    mode_row,
    normalised_mode,
    scaled_wave_vector,
    search_modes,
    write_mode_shapes,
)
from mellg.studies.figures import Headlines
from mellg.studies.jobs.job import Job
from mellg.studies.jobs.relaxing import relax_for_linearisation
from mellg.studies.jobs.request import Options, Request
from mellg.studies.perform import perform
from mellg.studies.study import Study

# The solves for each mode at which the progress shown is a half. The true number is not known.
_TYPICAL_SOLVES = 8


def _check(engine: Engine) -> None:
    check_mode_search(engine, [scaled_wave_vector(engine, engine.case.modes.k)], "modes")


def _search_with_progress(job: Job, k: Floats) -> list[Eigenmode]:
    wanted = job.engine.case.modes.count
    solves = count()

    def poll() -> None:
        job.stop_if_asked("in the search for modes")
        done = next(solves)
        report(done / (done + _TYPICAL_SOLVES * (wanted + 2)), lambda: f"{done} solves")

    job.log.say(f"solving for {wanted} modes")
    with job.log.progress("modes") as report:
        found = search_modes(job.engine, k, poll)
    if len(found) < wanted:
        job.log.warn(f"only {len(found)} of the {wanted} modes asked for were found.")
    return [normalised_mode(job.engine, mode) for mode in found]


def _record_table(job: Job, found: list[Eigenmode], is_wave: bool) -> None:
    """Write modes.csv, and print its main columns."""
    columns = MODE_COLUMNS + WAVE_COLUMNS if is_wave else MODE_COLUMNS
    lines = [",".join(columns) + "\n"]
    say = job.log.say
    say(f"{'mode':>4} {'frequency':>12} {'linewidth':>12} {'magnetic':>9} {'excitation':>10}")
    for number, mode in enumerate(found):
        row = mode_row(job.engine, mode, is_wave)
        lines.append(csv_line({"mode": number, **row}))
        say(
            f"{number:4} {format_quantity(row['frequency'], 'Hz'):>12} "
            f"{format_quantity(row['linewidth'], 'Hz'):>12} "
            f"{row['magnetic_fraction']:9.1%} {row['excitation']:10.1%}"
        )
    path = job.recorder.folder / MODES_FILE
    job.recorder.on_root(lambda: write_atomically(path, "".join(lines).encode()))


def _find_modes(job: Job) -> None:
    relax_for_linearisation(job)
    k = scaled_wave_vector(job.engine, job.engine.case.modes.k)
    found = _search_with_progress(job, k)
    # An earlier search's table must not outlive its shapes.
    job.recorder.on_root(lambda: (job.recorder.folder / MODES_FILE).unlink(missing_ok=True))
    write_mode_shapes(job, ((mode.m, mode.x) for mode in found), k)
    _record_table(job, found, is_wave=bool(k.any()))


STUDY = Study(
    command=COMMANDS["modes"],
    kind=ResultKind.MODES,
    work=_find_modes,
    headlines=Headlines(mode_figures, changes_for_comparison=with_spare_modes),
    check=_check,
    has_settings=lambda case: case.modes.k or (case.modes.model_fields_set and not case.dispersion),
    may_change=frozenset({"modes"}),
)


def modes(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Relax, then find the eigenmodes that the case's `[modes]` asks for.

    Parameters
    ----------
    case, out, **options
        As for `run`.

    Returns
    -------
    Run
        Its `modes` holds the frequencies and linewidths in Hz, and `mode(number)` each shape.
    """
    return perform(STUDY, case, out, Request(**options))
