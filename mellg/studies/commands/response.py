"""`mellg response`: the linear response to harmonic drives, about the equilibrium."""

import time
from collections.abc import Iterable, Iterator
from math import pi
from typing import Unpack

import numpy as np

from mellg.arrays import Complexes, Floats
from mellg.case import Case, Response
from mellg.errors import InputError, RunError
from mellg.output.results import Location, Run
from mellg.output.store.kinds import ResultKind
from mellg.output.store.table import LINES_FILE, RESPONSE_FILE, narrower_than_step, read_table
from mellg.runtime import stops
from mellg.runtime.files import write_atomically
from mellg.runtime.parallel import global_sum, on_root
from mellg.simulation.engine import Engine
from mellg.simulation.simulation import Simulation
from mellg.solvers.response.bands import FEW_FREQUENCIES, Band, BandSolver
from mellg.studies.catalogue import COMMANDS
from mellg.studies.commands.mode_search import write_mode_shapes
from mellg.studies.commands.response_figures import response_figures
from mellg.studies.commands.response_problem import ResponseProblem, harmonic_forcing
from mellg.studies.figures import Headlines
from mellg.studies.jobs.job import Job
from mellg.studies.jobs.relaxing import is_accurate_enough, relax_for_linearisation
from mellg.studies.jobs.request import Options, Request
from mellg.studies.perform import perform
from mellg.studies.preflight import (
    check_linearisation,
    refuse_loose_parts,
    refuse_resisted_null_space,
)
from mellg.studies.study import Study

_SECONDS_BETWEEN_SAVES = 10.0


def _check(engine: Engine) -> None:
    """Refuse drives that cannot act, or under which a body without inertia would drift off."""
    assert engine.case.response
    forcing = harmonic_forcing(engine, engine.case.response)
    check_linearisation(engine, [forcing.k], "response")
    null_space = engine.system.null_space
    if null_space.has_inertia:
        return
    refuse_loose_parts(engine, forcing.k, "response.k")
    parts = (forcing.on_x.real, forcing.on_x.imag)
    if not forcing.k.any() and not all(null_space.is_balanced(part) for part in parts):
        cause = "it puts a net force or torque on a free body without inertia"
        fix = "Fix a face, balance the tractions, or set physics.elasticity = true."
        raise InputError("response.traction", cause, fix)


def _as_csv(columns: list[str], rows: Iterable[Floats]) -> bytes:
    lines = [columns, *(map(str, row.tolist()) for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines).encode()


class _Tables:
    """The rows and the lines found so far, beginning with those of the job's checkpoint.

    Frequencies are done from the lowest up, and written in the order in which they are `listed`.
    """

    def __init__(self, job: Job, columns: list[str], listed: Floats) -> None:
        self._job = job
        self._columns = columns
        self._listed = listed.tolist()
        self.omega_of_one_hertz = 2 * pi * job.engine.model.scales.time
        self.omega_reached: float = job.saved.get("reached", 0.0)
        self.counts = {"models": 0, "vectors": 0, "direct": 0, "error": 0.0}
        self.counts |= job.saved.get("counts", {})
        self.lines = self._saved_rows(LINES_FILE)
        saved_rows = self._saved_rows(RESPONSE_FILE)
        self._row_at = {row[0] * self.omega_of_one_hertz: row[1:] for row in saved_rows}
        omegas = np.unique(listed * self.omega_of_one_hertz)
        if any(omega not in self._row_at for omega in omegas[omegas <= self.omega_reached]):
            cause = "it lacks rows that the checkpoint counts on"
            raise InputError(str(job.recorder.folder / RESPONSE_FILE), cause, "Use --overwrite.")
        self.remaining_omegas = omegas[omegas > self.omega_reached]

    def _saved_rows(self, name: str) -> list[Floats]:
        """Return the rows of a file of the run, up to the frequency of its checkpoint."""
        if not self.omega_reached:
            return []
        table = on_root(self._job.engine.comm, lambda: read_table(self._job.recorder.folder / name))
        rows = np.column_stack(list(table.values()))
        return list(rows[rows[:, 0] * self.omega_of_one_hertz <= self.omega_reached])

    @stops.undisturbed()
    def add(self, band: Band) -> None:
        """Take in the results of the next band."""
        self._row_at.update(zip(band.omegas, band.rows, strict=True))
        for pole, row in band.lines:
            centre_and_width = np.array([pole.imag, 0.0 - 2 * pole.real]) / self.omega_of_one_hertz
            self.lines.append(np.concatenate([centre_and_width, row]))
        self.omega_reached = float(band.end)
        self.counts["models" if band.model_size else "direct"] += 1
        self.counts["vectors"] += band.model_size
        self.counts["error"] = max(self.counts["error"], band.error)

    def _write(self) -> None:
        folder = self._job.recorder.folder
        rows = []
        for frequency in self._listed:
            row = self._row_at.get(frequency * self.omega_of_one_hertz)
            if row is not None:
                rows.append(np.append(frequency, row))
        write_atomically(folder / RESPONSE_FILE, _as_csv(["frequency", *self._columns], rows))
        line_columns = ["frequency", "linewidth", *self._columns]
        write_atomically(folder / LINES_FILE, _as_csv(line_columns, self.lines))

    @stops.undisturbed()
    def save(self) -> None:
        """Write both files, and a checkpoint that counts on them."""
        job = self._job
        job.recorder.on_root(self._write)
        job.recorder.checkpoint(
            settled=job.saved["settled"], reached=self.omega_reached, counts=self.counts
        )


class _FrequencySweep:
    """A job's loop over the frequencies, about the engine's state."""

    def __init__(self, job: Job, wanted: Response) -> None:
        self._job = job
        self._wanted = wanted
        self._posed = ResponseProblem(job.engine, wanted)
        self._problem = self._posed.problem
        self._tables = _Tables(job, self._posed.columns, wanted.listed())
        has_many = len(set(wanted.listed())) > FEW_FREQUENCIES
        self._uses_models = wanted.method == "auto" and has_many and not self._problem.is_unforced

    def _poll(self) -> None:
        stop, _ = self._job.poll()
        if stop:
            raise stops.Interrupted

    def _bands(self) -> Iterator[Band]:
        """Yield the solutions at the remaining frequencies, one band after the other."""
        omegas = self._tables.remaining_omegas
        solver = BandSolver(self._problem, self._posed.tabulate, self._wanted.tolerance, self._poll)
        if len(omegas) and self._uses_models:
            return solver.solve_by_models(omegas, self._tables.omega_reached or omegas[0])
        return solver.solve_directly(omegas)

    def solve(self) -> None:
        """Fill the tables, saving them after each model and every few seconds."""
        job = self._job
        tables = self._tables
        omegas = tables.remaining_omegas
        saved_at = time.monotonic()
        try:
            with job.log.progress("response") as report:
                for band in self._bands():
                    if not np.isfinite(band.rows).all():
                        raise RunError(
                            "the response is infinite: a frequency lies on a mode without loss.\n"
                            "  Add damping, or move the frequency."
                        )
                    tables.add(band)
                    is_overdue = time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES
                    if job.engine.comm.bcast(band.model_size > 0 or is_overdue):
                        tables.save()
                        saved_at = time.monotonic()
                    done = int(np.searchsorted(omegas, band.end, "right"))
                    report(done / len(omegas), f"{done} of {len(omegas)} frequencies".format)
        except stops.Interrupted:
            tables.save()
            raise job.stopped("among the frequencies") from None
        tables.save()

    def report(self) -> None:
        """Sum the sweep up in the log and in run.json, with any warnings."""
        job = self._job
        log = job.log
        counts = self._tables.counts
        lines = self._tables.lines
        frequencies = np.unique(self._wanted.listed())
        unknowns = int(global_sum(job.engine.comm, self._problem.linear.free.sum()))
        job.recorder.results = job.saved["settled"] | counts
        job.recorder.results |= {"lines": len(lines), "unknowns": unknowns}
        log.say(
            f"{len(frequencies)} frequencies by {counts['models']} reduced model(s) and "
            f"{counts['direct']} direct solve(s), "
            f"with an error of {counts['error']:.1g} where checked"
        )
        if self._problem.is_unforced:
            log.warn("the drive exerts no force, so nothing moves. A field along m has no torque.")
        if counts["error"] > self._wanted.tolerance:
            log.warn(
                f"rounding leaves an error of {counts['error']:.1g}: a frequency is too near to a "
                "mode without loss, or the body is too slender or too loosely held."
            )
        if counts["direct"] and self._uses_models:
            log.warn(
                f"around {counts['direct']} frequencies the modes are too dense "
                "for a reduced model. "
                f"They were solved directly, and {LINES_FILE} lacks the lines between them."
            )
        if lines:
            centres, widths = np.array(lines)[:, :2].T
            log.say(f"{len(lines)} line(s) in {LINES_FILE}")
            narrow = np.count_nonzero(narrower_than_step(centres, widths, frequencies))
            if narrow:
                log.say(
                    f"{narrow} of them are narrower than the step, and can hide between two rows"
                )
        for physics in job.engine.physics:
            physics.warn_of_frequencies(frequencies)

    def write_mode_shapes(self) -> None:
        """Write the whole motion at each frequency of `response.shapes`."""
        problem = self._problem
        frequencies = self._wanted.shapes
        magnetic_fractions = []

        def motions() -> Iterator[tuple[Complexes, Complexes]]:
            for frequency in frequencies:
                omega = frequency * self._tables.omega_of_one_hertz
                y, _ = problem.solve(omega)
                magnetic_fractions.append(problem.energy_share_of_m(y, omega))
                yield problem.amplitudes(y, omega)

        write_mode_shapes(self._job, motions(), problem.linear.k)
        if frequencies:
            shapes = {"frequency": frequencies, "magnetic_fraction": magnetic_fractions}
            self._job.recorder.results["shapes"] = shapes


def _find_response(job: Job) -> None:
    """Relax, unless the stored equilibrium is accurate enough, and sweep the frequencies."""
    engine = job.engine
    assert engine.case.response
    stored_relaxation = job.saved.get("settled", {})
    if not is_accurate_enough(job, stored_relaxation.get("torque")):
        if stored_relaxation:
            job.saved = {"prepared": True}
        relax_for_linearisation(job)
        job.saved = {"settled": job.recorder.results}
        job.recorder.checkpoint(**job.saved)
    if not harmonic_forcing(engine, engine.case.response).k.any():
        refuse_resisted_null_space(engine, "response")
    sweep = _FrequencySweep(job, engine.case.response)
    sweep.solve()
    sweep.report()
    sweep.write_mode_shapes()


STUDY = Study(
    command=COMMANDS["response"],
    kind=ResultKind.FREQUENCY_RESPONSE,
    work=_find_response,
    headlines=Headlines(response_figures),
    check=_check,
    required_table=("response", f"Add one with {Response.example}."),
)


def response(case: Case | Simulation, out: Location, **options: Unpack[Options]) -> Run:
    """Relax, then find the steady motion under the drives of the case's `[response]`.

    Parameters
    ----------
    case, out, **options
        As for `run`.

    Returns
    -------
    Run
        Its `response` has a row for each frequency, and its `lines` one for each resonance.
    """
    return perform(STUDY, case, out, Request(**options))
