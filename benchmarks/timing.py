"""Stopwatches, and measurements that need a process or an MPI job of their own."""

import importlib
import json
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

from mpi4py import MPI

from mellg.case import Case
from mellg.runtime.log import Log
from mellg.simulation.engine import Engine


def seconds(work: Callable[[], object], count: int = 1) -> float:
    """The mean wall time of `count` calls."""
    start = time.perf_counter()
    for _ in range(count):
        work()
    return (time.perf_counter() - start) / count


def in_turns(*works: tuple[Callable[[], object], int], rounds: int = 5) -> list[float]:
    """The median of each one's mean time. Taking turns lets a noisy machine slow all alike."""
    laps = [[seconds(*work) for work in works] for _ in range(rounds)]
    return [median(column) for column in zip(*laps, strict=True)]


def started(case: Case, steps: int = 0, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Engine:
    """A silent simulation, past the steps in which its solvers choose their methods."""
    engine = Engine(case, comm, Log(prints=False))
    engine.start()
    for _ in range(steps):
        engine.step()
    return engine


def peak_memory(comm: MPI.Intracomm = MPI.COMM_WORLD) -> float:
    """In bytes, over all ranks."""
    return comm.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def apart(function: Callable[..., Any], *arguments: Any, ranks: int = 1) -> Any:
    """Call a function of these modules in a new job. Arguments and result travel as JSON."""
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    call = json.dumps([function.__module__, function.__name__, arguments])
    command = [mpirun, "-n", str(ranks), sys.executable, "-m", "benchmarks.timing", call]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def report(measure: str, value: float, target: str, detail: str) -> None:
    """`target` is such as ">= 12", or empty."""
    verdict = ""
    if target:
        relation, bound = target.split()
        met = value >= float(bound) if relation == ">=" else value <= float(bound)
        verdict = f"target {target}: {'met' if met else 'MISSED'}"
    print(f"{measure:58}{value:8.3g}  {verdict}\n    {detail}".rstrip(), flush=True)


if __name__ == "__main__":
    module, name, given = json.loads(sys.argv[1])
    result = getattr(importlib.import_module(module), name)(*given)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
