"""Fill the cache ahead of a job.

`python -m mellg.studies.warm` compiles the standard forms, as for a container image.
"""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np

from mellg.case import Case
from mellg.simulation.engine import Engine
from mellg.solvers.modes.linearised import Linearised
from mellg.solvers.operators.bilinear import STANDING
from mellg.studies.dynamics import run
from mellg.studies.modes import modes
from mellg.studies.response import driven_by_case

_PERIODIC = {
    "mesh.periodic": ["y"],
    "modes.k": [0, "0.1 / nm", 0],
    "boundary.1.traction": ["1 Pa", 0, 0],
}


def compile_ahead(engine: Engine) -> None:
    """Do once whatever brings forms of its own: a step, the statics and the linearisation."""
    _linearise(engine)
    if engine.case.time:
        k = engine.clock.step / engine.model.scales.time
        engine.stepper.step(engine.history, k, engine.state.t + k)
        # The commands that take no steps may choose other elements.
        still = Engine(engine.case, engine.comm, engine.log, timed=False)
        still.start(relax=False)
        _linearise(still)


def _linearise(engine: Engine) -> None:
    system, state = engine.system, engine.state
    if system.solid:
        _ = system.solid.stress_force
    reduced = engine.equilibrium.reduced
    # A Bloch wave's forms are the same for every k. A periodic cell may be asked for one later.
    periods = engine.model.domain.periods
    waves = [np.eye(3)[periods.argmax()] / periods.max()] if periods.any() else []
    for k in (STANDING, *waves):
        Linearised(system, reduced.hessian.at(state, k) if reduced else None, k)
    if engine.case.response:
        driven_by_case(engine)


def warm() -> None:
    terms = {"Ku": 1e4, "Ku_axis": [1, 0, 0], "Kc1": 1e3, "D_interface": 1e-4, "D_bulk": 1e-4}
    magnet = {"preset": "FeCoSiB", **terms}
    layers = [{"region": name, "thickness": "2 nm"} for name in ("base", "film")]
    stack = [
        {"region": "base", "rho": 2e3, "young": 1e11, "poisson": 0.3},
        {"region": "film", **magnet},
    ]
    for materials, degree in product(([magnet], stack), (1, 2)):
        case = Case.model_validate(
            {
                "mesh": {
                    "shape": "box",
                    "size": ["4 nm"] * 3,
                    "cell_size": "2 nm",
                    "layers": layers,
                    "u_degree": degree,
                },
                "material": materials,
                "physics": {"demag": True},
                "initial": {"m": [1, 0, 0]},
                "loads": {"B": ["1 T", 0, 0], "stress": ["1 MPa", 0, 0, 0, 0, 0]},
                "boundary": [
                    {"on": "xmin", "displacement": [0, 0, 0]},
                    {"on": "xmax", "traction": ["1 Pa * y / (1 nm)", 0, 0], "absorbing": True},
                ],
                "time": {"step": "1 fs", "end": "1 fs"},
                "output": {"ledger": True},
                "modes": {"count": 1},
            }
        )
        with tempfile.TemporaryDirectory() as folder:
            run(case, Path(folder) / "run", quiet=True)
            modes(case, Path(folder) / "modes", quiet=True)
            modes(case.changed(_PERIODIC), Path(folder) / "waves", quiet=True)


if __name__ == "__main__":
    warm()
