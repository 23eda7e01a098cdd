"""Each faster method against the slower way to the same answer."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mellg
from benchmarks import cases
from benchmarks.timing import apart, report, seconds, started
from mellg.arrays import Floats
from mellg.simulation.equilibria import relax_in_memory

_FIGURE = Path("results/work_precision.png")


def _mean_m(order: int, step: float) -> tuple[Floats, float]:
    """⟨m⟩ on the hemisphere every 0.3 ps, and the time that the steps took."""
    engine = started(cases.hemisphere().changed({"time.order": order, "time.step": step}))
    count, means, time = round(3e-13 / step), [], 0.0
    for _ in range(30):
        time += count * seconds(engine.step, count)
        means.append([engine.row()[name] for name in ("mx", "my", "mz")])
    return np.array(means), time


def orders() -> None:
    exact, _ = _mean_m(2, 3e-13 / 600)
    figure = Figure(figsize=(5, 3.6), layout="constrained")
    axes, needed = figure.subplots(), []
    for order, counts in ((1, (25, 50, 100, 200, 400, 800, 1600)), (2, (3, 5, 8, 12, 25, 50, 100))):
        runs = [_mean_m(order, 3e-13 / count) for count in counts]
        errors, times = [np.abs(m - exact).max() for m, _ in runs], [time for _, time in runs]
        axes.loglog(times, errors, "o-", label=f"order = {order}")
        crossing = np.interp(np.log(1e3), -np.log(errors), np.log(times), np.nan, np.nan)
        needed.append(np.exp(crossing))
    axes.axhline(1e-3, color="0.6", linestyle=":")
    axes.set(xlabel="time for 9 ps (s)", ylabel="largest error in ⟨m⟩")
    axes.legend()
    _FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(_FIGURE, dpi=110)
    detail = f"{needed[0]:.3g} and {needed[1]:.3g} s; plotted in {_FIGURE}"
    report("an error of 1e-3: order 1 over order 2", needed[0] / needed[1], ">= 10", detail)


def _damped(case: mellg.Case, order: int, step: float, limit: float) -> float | None:
    """The time to step down to the torque of `relax`, up to `limit`. None if unstable."""
    changes = {"time": {"order": order, "step": step, "end": 1e6 * step, "theta": 1}}
    engine, time = started(case.changed(changes | {"material.0.alpha": 1})), 0.0
    goal = case.relax.torque / engine.model.scales.induction
    while engine.system.largest_torque(engine.state) > goal and time < limit:
        before = engine.row()["E_total"]
        try:
            time += 10 * seconds(engine.step, 10)
        except mellg.RunError:
            return None
        if engine.row()["E_total"] > before + 1e-6 * abs(before):
            return None
    return time


def relaxation() -> None:
    """The dynamics gets its best chance: α = 1, θ = 1, and the longest stable step."""
    stray = {"physics.demag": True, "material.0.lambda_s": 3e-4, "loads": {"B": [0.05, 0.05, 0]}}
    film = {"mesh.cell_size": [5e-9, 5e-9, 3e-9], "loads": {}, "initial.relax": False}
    film |= {"relax": {}, "solver": {}}
    for name, case in (
        ("the bar with its stray field", cases.example("bar").changed(stray)),
        ("the S-state of µMAG 4", cases.example("sp4").changed(film)),
    ):
        relax_in_memory(started(case))  # compiles
        quick = seconds(partial(relax_in_memory, started(case)))
        # Order 1 survives longer steps, but ends at another state, as its |m| grows.
        for order, target in ((2, ">= 10"), (1, "")):
            step = 32e-12
            while (slow := _damped(case, order, step, 15 * quick)) is None:
                step /= 2
            detail = f"to 1e-6 T: {quick:.3g} s, and {slow:.3g} s with steps of {step * 1e12:g} ps"
            detail += ", unfinished" * (slow >= 15 * quick)
            report(f"{name}: order {order} over relax", slow / quick, target, detail)


def bar_modes() -> float:
    with tempfile.TemporaryDirectory() as folder:
        return seconds(lambda: mellg.modes(cases.bar(), folder, quiet=True))


def modes() -> None:
    case = cases.example("fmr")
    tilted = ["80 kA/m * cos(35.57 deg)", "80 kA/m * sin(35.57 deg)", 0]
    ringing = {"initial.relax": True, "relax.H": tilted, "output.table_every": 5e-12}
    ringing |= {"time": {"order": 2, "step": 1e-12, "end": 2e-8}}
    with tempfile.TemporaryDirectory() as folder:
        options = {"out": folder, "overwrite": True, "quiet": True}
        quick = min(seconds(lambda: mellg.modes(case, **options)) for _ in range(2))
        slow = seconds(lambda: mellg.run(case.changed(ringing), **options))
    detail = f"{slow:.3g} s for 20 ns at 1 ps, and {quick:.3g} s for four modes"
    report("FMR problem: ring-down over modes", slow / quick, ">= 20", detail)
    report("ten modes of the bar on two ranks, in seconds", apart(bar_modes, ranks=2), "<= 180", "")
