"""One step on one rank: against plain DOLFINx, against the memory's speed, and with output."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import cases
from benchmarks.plain import PlainScheme
from benchmarks.timing import in_turns, report, seconds, started
from mellg.examples import example_files
from mellg.output.store.table import TableWriter
from mellg.simulation.engine import Engine


def _bandwidth() -> float:
    """Bytes a second, reading an array far larger than the cache."""
    array = np.ones(50_000_000)
    return array.nbytes / min(seconds(lambda: array @ array) for _ in range(7))


def _traffic(engine: Engine) -> dict[str, float]:
    """The bytes that a step reads if nothing stays in cache between two sweeps."""
    magnet, tangent, elastic = (
        engine.system.m_equation,
        engine.stepper.m_step,
        engine.stepper.x_step,
    )
    assert magnet and tangent and elastic
    nodes, cells, links = (
        magnet.space.owned,
        len(magnet.space.cells),
        len(magnet.laplacian.rows.columns),
    )
    # The solvers have no use for these sizes, so they are read from their insides.
    ilu = tangent._krylov.preconditioner.factors.nbytes
    factor = next(iter(elastic._solvers.values())).inner._solver.preconditioner
    n = tangent.iterations
    return {
        "elastic factor": elastic.iterations * 2 * factor.values.nbytes,
        "elastic products": (elastic.iterations + 1) * 38 * links,
        "GMRES": n * ilu + (n + 1) * (12 * links + 150 * nodes) + 16 * nodes * n * (n + 1),
        "warm starts": 2 * nodes * (16 * 16 + 6 * 24),
        "cell loops": 2 * (112 * cells + 100 * nodes),
        "nodal work": 2 * 12 * links + 40 * 24 * nodes,
    }


def _against_plain(name: str, engine: Engine, plain_steps: int, steps: int) -> float:
    plain = PlainScheme(engine)
    plain.step()
    with tempfile.TemporaryDirectory() as folder:
        table = TableWriter(Path(folder) / "table.csv")
        slow, fast, row = in_turns(
            (plain.step, plain_steps),
            (engine.step, steps),
            (lambda: table.append(engine.row()), steps),
        )
        table.close()
    nodes = engine.model.body.owned
    detail = f"{nodes} nodes: plain {slow * 1e3:.3g} ms, mellg {fast * 1e3:.3g} ms"
    report(
        f"{name}: plain DOLFINx over mellg",
        slow / fast,
        ">= 35" if name == "bar" else ">= 12",
        detail,
    )
    report(f"{name}: a table row over a step", row / fast, "<= 0.15", f"row {row * 1e3:.3g} ms")
    return fast


def step() -> None:
    _against_plain("hemisphere", started(cases.hemisphere(), 200), 40, 500)
    engine = started(cases.bar(), 30)
    time = _against_plain("bar", engine, 2, 20)
    traffic, bandwidth = _traffic(engine), _bandwidth()
    needed = sum(traffic.values()) / bandwidth
    parts = ", ".join(f"{name} {size / 1e6:.0f}" for name, size in traffic.items())
    detail = f"{needed * 1e3:.3g} ms at {bandwidth / 1e9:.3g} GB/s; in MB: {parts}"
    report("bar: a step over the time of its memory traffic", time / needed, "", detail)


def startup() -> None:
    def command(*arguments: str) -> float:
        call = [sys.executable, *arguments]
        return min(
            seconds(lambda: subprocess.run(call, check=True, capture_output=True)) for _ in range(4)
        )

    bare, imports = command("-c", ""), command("-c", "import mpi4py.MPI, dolfinx.fem.petsc")
    time = command("-m", "mellg", "--help")
    report("--help, in seconds", time, "<= 0.5", f"{time / bare:.2g} times an empty Python")
    with tempfile.TemporaryDirectory() as folder:
        small = ["--set", "mesh.cell_size=5 nm", "--set", "time.end=2 ps", "--overwrite"]
        time = command("-m", "mellg", "run", str(example_files()["bar"]), "-o", folder, *small)
    detail = f"{time / imports:.2g} times importing DOLFINx"
    report("a whole run of one step on a small case, in seconds", time, "<= 3", detail)
