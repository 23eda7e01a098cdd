"""The own Cholesky factor against MUMPS, on the matrix of the bar's elastic step."""

from mpi4py import MPI  # noqa: F401

import numpy as np

from benchmarks import cases
from benchmarks.timing import in_turns, report, seconds, started
from mellg.case import Case
from mellg.solvers.linalg.cholesky.factor import factorise
from mellg.solvers.linalg.krylov import Krylov, Settings, mumps
from mellg.solvers.linalg.symmetric import hold_rows


def cholesky(case: Case | None = None) -> None:
    engine = started(case or cases.bar())
    k = engine.clock.step / engine.model.scales.time
    whole = engine.stepper.x_step.problem.matrix(1 / k)
    matrix = hold_rows(whole, engine.system.restriction().fixed)
    matrix.setOption(matrix.Option.SPD, True)
    b = np.random.default_rng(0).standard_normal(matrix.size[0])
    theirs, ours = Krylov(matrix, mumps("cholesky"), Settings("benchmark", 0.0)), []
    their_start = seconds(lambda: theirs.solve(b))
    our_start = seconds(lambda: ours.append(factorise(matrix, 3, single=False)))
    double, single = ours[0], factorise(matrix, 3, single=True)
    slow, *quick = in_turns(*[(lambda f=f: f(b), 10) for f in (theirs.solve, double, single)])
    exact = theirs.solve(b)
    for name, factor, time in zip(("double", "single"), (double, single), quick, strict=True):
        gap = np.abs(factor(b) - exact).max() / np.abs(exact).max()
        detail = f"{len(b)} unknowns: {slow * 1e3:.3g} and {time * 1e3:.3g} ms; {gap:.1g} apart"
        report(f"one solve: MUMPS over the own factor, in {name}", slow / time, "", detail)
    detail = f"{their_start:.3g} and {our_start:.3g} s"
    report("factorising: MUMPS over the own factor", their_start / our_start, "", detail)
