"""The stray field: its growth with the mesh, and µMAG 4 against an earlier release."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import cases
from benchmarks.timing import apart, in_turns, peak_memory, report, seconds, started
from mellg import open_run
from mellg.arrays import Floats
from mellg.physics.stray_field.energy import StrayField

ROOT = Path(__file__).parents[1]
RELEASE = "0d68bc4"
BODIES = {"film": ((49, 49, 1), (157, 157, 1)), "cube": ((16, 16, 16), (36, 36, 36))}


def _field(counts: tuple[int, ...]) -> tuple[StrayField, Floats, float]:
    """The stray field of a box of so many bricks, some m, and the time to set it up."""
    mesh = {"shape": "box", "size": [count * 2e-9 for count in counts], "cell_size": 2e-9}
    changes = {"mesh": mesh, "initial": {"m": "random"}, "physics.demag": False, "solver": {}}
    engine, start = started(cases.example("sp4").changed(changes)), time.perf_counter()
    assert engine.model.magnet
    field = StrayField(engine.model, engine.model.magnet, engine.log)
    return field, engine.state.m, time.perf_counter() - start


def memory(counts: tuple[int, ...]) -> float:
    _field(counts)
    return peak_memory()


def _growth(name: str, few: tuple[int, ...], many: tuple[int, ...]) -> None:
    (small, m, quick), (large, M, slow) = _field(few), _field(many)
    times = in_turns((lambda: small.force(m), 20), (lambda: large.force(M), 2), rounds=7)
    detail = f"{len(m)} and {len(M)} nodes: {times[0] * 1e3:.3g} and {times[1] * 1e3:.3g} ms"
    report(f"stray field, {name} of ten times the nodes", times[1] / times[0], "<= 15", detail)
    report("  set-up", slow / quick, "<= 15", f"{quick:.3g} and {slow:.3g} s")
    report("  set-up of the larger, in s", slow, "<= 60", "")
    sizes = [field.operator.nbytes for field in (small, large)]
    detail = f"{sizes[0] / 1e6:.3g} and {sizes[1] / 1e6:.3g} MB"
    report("  memory of the operator", sizes[1] / sizes[0], "<= 15", detail)
    report("  peak memory of the larger, in GB", apart(memory, many) / 1e9, "<= 3", "")


def stray() -> None:
    _field((9, 9, 2))  # compiles
    for name, sizes in BODIES.items():
        _growth(name, *sizes)


def _run_sp4(source: Path, out: Path, *flags: str) -> float:
    """The wall time of the command, with the package and the case in `source`."""
    case = source / "mellg/examples/sp4.toml"
    command = [sys.executable, "-m", "mellg", "run", case, "-o", out, "--overwrite", "--quiet"]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return seconds(
        lambda: subprocess.run([*command, *flags], cwd=source, env=environment, check=True)
    )


def sp4() -> None:
    """Needs the project's git history."""
    with tempfile.TemporaryDirectory() as name:
        old = Path(name)
        out = {old: old / "then.out", ROOT: old / "now.out"}
        archive = subprocess.check_output(["git", "archive", RELEASE, "mellg", "forms"], cwd=ROOT)
        subprocess.run(["tar", "x"], cwd=old, input=archive, check=True)
        for source in (old, ROOT):  # compiles
            _run_sp4(source, out[source], "--set", "time.end=1e-12")
        before, slow, after = (_run_sp4(source, out[source]) for source in (ROOT, old, ROOT))
        quick = (before + after) / 2
        table = open_run(out[ROOT]).table
    t, *exact = np.loadtxt(ROOT / "tests/data/sp4_oommf.csv", delimiter=",", skiprows=1).T
    means = [np.interp(t, table["t"], table[f"m{axis}"]) for axis in "xyz"]
    detail = f"{slow:.3g} and {quick:.3g} s"
    report(f"µMAG 4: the time of {RELEASE} over today's", slow / quick, ">= 10", detail)
    report(
        "  largest difference from OOMMF", np.abs(np.subtract(means, exact)).max(), "<= 0.02", ""
    )
