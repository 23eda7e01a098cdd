"""`mellg relax`: the equilibrium nearest to the initial state."""

from typing import Unpack

from mellg.case import Case
from mellg.output.results import Location, Run
from mellg.output.store.kinds import ResultKind
from mellg.simulation.equilibria import Expectation
from mellg.simulation.simulation import Simulation
from mellg.studies.catalogue import COMMANDS
from mellg.studies.figures import Headlines, final_row_figures
from mellg.studies.jobs.job import Job
from mellg.studies.jobs.relaxing import relax_and_record
from mellg.studies.jobs.request import Options, Request
from mellg.studies.perform import perform
from mellg.studies.study import Study, Treatment


def _relax(job: Job) -> None:
    with job.engine.relaxing():
        relax_and_record(job, Expectation())


STUDY = Study(
    command=COMMANDS["relax"],
    kind=ResultKind.EQUILIBRIUM,
    work=_relax,
    headlines=Headlines(final_row_figures),
    torques=Treatment.WARN,
)


def relax(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Find the equilibrium nearest to the initial state.

    Parameters
    ----------
    case, out, **options
        As for `run`.

    Returns
    -------
    Run
        Its `table` holds the initial state and the equilibrium, and its one frame the latter.
    """
    return perform(STUDY, case, out, Request(**options))
