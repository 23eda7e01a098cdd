"""A million nodes, all magnetic and elastic, with the stray field: a run and its resumption."""

import tempfile
import time
from typing import Any

from mpi4py import MPI

import mellg
from benchmarks import cases
from benchmarks.timing import apart, peak_memory, report

# Long enough for the solver of u to change to multigrid, whose set-up needs the most memory.
STEPS = 7


def film(folder: str, steps: int) -> dict[str, Any]:
    mesh = {"shape": "box", "size": ["1 um", "1 um", "6 nm"], "cell_size": "2 nm", "u_degree": 1}
    changes = {"physics.demag": True, "initial.m": [1, 0.2, 0], "time.end": steps * 2e-12}
    case, start = cases.bar(mesh).changed(changes | {"output": {}}), time.perf_counter()
    run = mellg.run(case, folder, resume=True, quiet=True)
    return {
        "seconds": time.perf_counter() - start,
        "peaks": MPI.COMM_WORLD.allgather(peak_memory(MPI.COMM_SELF)),
        "iterations": run.table["u_iterations"][1:].tolist(),
    }


def million() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, steps in (("run", STEPS), ("resumed", STEPS + 1)):
            run = apart(film, folder, steps, ranks=2)
            first, second = (peak / 1e9 for peak in run["peaks"])
            detail = (
                f"{first:.2f} and {second:.2f} GB on the two ranks, {run['seconds']:.0f} s; "
                f"iterations for u: {run['iterations']}"
            )
            report(f"1,004,004 nodes, {name}: peak memory in GB", first + second, "<= 16", detail)
