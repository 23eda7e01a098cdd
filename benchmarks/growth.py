"""More ranks, more nodes, finer cells, and a larger surface."""

import cProfile
import pstats
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from benchmarks import cases
from benchmarks.timing import apart, peak_memory, report, seconds, started
from mellg.arrays import Floats


def stepping(shape: list[Any] | None, steps: int, changes: dict[str, Any]) -> dict[str, Any]:
    """Steps of the bar's case, after 25 that are not timed."""
    case = cases.bar() if shape is None else cases.brick(*shape)
    engine, times, rows = started(case.changed(changes), 25), [], []
    for _ in range(steps):
        times.append(seconds(engine.step))
        rows.append(engine.row())
    comm, body, stepper = engine.comm, engine.model.body, engine.stepper
    assert stepper.m_step and stepper.x_step and engine.system.m_equation
    halo = engine.system.m_equation.laplacian.column_map
    return {
        "nodes": body.order.size,
        "time": float(np.median(times)),
        "memory": peak_memory(),
        "m": float(np.mean([row["m_iterations"] for row in rows])),
        "u": float(np.mean([row["u_iterations"] for row in rows])),
        "methods": f"{stepper.m_step.method} and {stepper.x_step.method}",
        "halo": max(comm.allgather(halo.num_ghosts)),
        "neighbours": max(comm.allgather(len(set(halo.owners)))),
        "mz": rows[-1]["mz"],
        "uz": rows[-1]["uz"],
    }


def _described(run: dict[str, Any]) -> str:
    return (
        f"{run['nodes']} nodes, {run['time'] * 1e3:.4g} ms, {run['memory'] / 1e9:.2f} GB, "
        f"{run['m']:.1f} and {run['u']:.1f} iterations by {run['methods']}"
    )


def _turn(work: Callable[[], object] | None, count: int) -> float:
    """The time of one call on the slowest rank. Ranks without work wait."""
    world, lap = MPI.COMM_WORLD, seconds(work, count) if work else 0.0
    done = world.Ibarrier()
    while not done.Test():  # a rank that waits must leave its core idle
        time.sleep(0.002)
    return float(max(world.allgather(lap)))


def _by_turns(work: Callable[[], object]) -> list[Callable[[], object] | None]:
    return [work if MPI.COMM_WORLD.rank == index % 2 else None for index in range(30)]


def one_and_two() -> list[list[float]]:
    """Turns of the bar on one of two ranks, on both, and of two bars side by side."""
    own, shared = started(cases.bar(), 25, MPI.COMM_SELF), started(cases.bar(), 25)
    return [
        [_turn(work, 5), _turn(shared.step, 5), _turn(own.step, 5)] for work in _by_turns(own.step)
    ]


def reading() -> list[list[float]]:
    """Turns of reading a long array on one of two ranks, and one on each."""
    array = np.ones(100_000_000)
    read = partial(np.dot, array, array)
    return [[_turn(work, 4), _turn(read, 4)] for work in _by_turns(read)]


def small_and_large(small: list[Any], large: list[Any]) -> list[list[float]]:
    """Turns of a small and a large bar on one of two ranks, the large one on both, and on each."""
    little, own = (started(cases.brick(*shape), 25, MPI.COMM_SELF).step for shape in (small, large))
    shared = started(cases.brick(*large), 25)
    return [
        [_turn(quick, 10), _turn(slow, 1), _turn(shared.step, 1), _turn(own, 1)]
        for quick, slow in zip(_by_turns(little), _by_turns(own), strict=True)
    ]


def film_work() -> list[list[float]]:
    """Each rank's processor time in the compiled loops, which never wait for another rank."""
    engine, profile = started(cases.film_on_substrate(), 40), cProfile.Profile(time.process_time)
    profile.runcall(seconds, engine.step, 60)
    calls = pstats.Stats(profile).get_stats_profile().func_profiles
    assert engine.model.magnet
    return engine.comm.allgather([calls["call"].tottime, len(engine.model.magnet.cells)])


def balance() -> None:
    for count in (2, 4):
        work = np.array(apart(film_work, ranks=count))
        ratio, cells = work.max(axis=0) / work.mean(axis=0)
        name = f"film on a substrate, {count} ranks: most work over the mean"
        report(name, ratio, "<= 1.2", f"the magnet's cells: {cells:.3g}")


def _paired(slow: Floats, quick: Floats) -> tuple[float, str]:
    """The median ratio of times taken in turns, and its details."""
    low, ratio, high = np.percentile(slow / quick, [25, 50, 75])
    times = f"{np.median(slow) * 1e3:.4g} and {np.median(quick) * 1e3:.4g} ms"
    return float(ratio), f"{times}; quartiles {low:.3g} and {high:.3g}"


def ranks() -> None:
    one, two, both = np.transpose(apart(one_and_two, ranks=2))
    ratio, detail = _paired(one, two)
    detail += f"; two separate bars give {np.median(2 * one / both):.2f}"
    report("bar: one rank over two", ratio, ">= 1.6", detail)
    one, both = np.transpose(apart(reading, ranks=2))
    report("memory bandwidth: two cores over one", float(np.median(2 * one / both)), "", "")
    runs = {count: apart(stepping, None, 60, {}, ranks=count) for count in (1, 2, 4, 8)}
    for count in (2, 4, 8):
        run = runs[count]
        gap = max(abs(run[name] / runs[1][name] - 1) for name in ("mz", "uz"))
        detail = (
            f"{run['m']:.1f} and {run['u']:.1f} iterations by {run['methods']}; "
            f"halo {run['halo']} nodes, {run['neighbours']} neighbours"
        )
        report(f"bar: relative difference of {count} ranks from one", gap, "<= 1e-6", detail)


def size() -> None:
    base = [(53, 16, 16), 0.375]
    small = apart(stepping, base, 5, {})
    for name, counts in (("longer", (530, 16, 16)), ("larger all round", (117, 35, 35))):
        turns = apart(small_and_large, base, [counts, 0.375], ranks=2)
        little, one, two, both = np.transpose(turns)
        ratio, detail = _paired(one, little)
        report(f"ten times the nodes, {name}: time", ratio, "<= 15", detail)
        ratio, detail = _paired(one, two)
        separate = float(np.median(2 * one / both))
        detail += f"; two separate bars give {separate:.2f}"
        report("  one rank over two", ratio, f">= {min(1.5, 0.9 * separate):.3g}", detail)
        large = apart(stepping, [counts, 0.375], 5, {})
        detail = f"{_described(small)}\n    {_described(large)}"
        report("  memory", large["memory"] / small["memory"], "<= 12", detail)
        report("  memory in GB", large["memory"] / 1e9, "<= 4", "")


def refinement() -> None:
    for elastic in ("auto", "cg"):
        shapes = [[(4 * n, n, n), 4.5 / n] for n in (6, 12, 24)]
        runs = [apart(stepping, shape, 10, {"solver.elastic": elastic}) for shape in shapes]
        detail = "\n    ".join(map(_described, runs))
        for name in ("m", "u") if elastic == "auto" else ("u",):
            growth = runs[-1][name] / runs[0][name]
            report(
                f"h over four, elastic = {elastic}: iterations for {name}", growth, "<= 2", detail
            )
            detail = ""
