"""Filling the cache of compiled forms ahead of a job.

`python -m mellg.studies.warm` compiles the standard forms, as for a container image.
"""

import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from mellg.case import Case
from mellg.simulation.engine import Engine
from mellg.studies.commands.dynamics import run
from mellg.studies.commands.modes import modes
from mellg.studies.commands.response_problem import ResponseProblem
from mellg.studies.jobs.relaxing import static_row
from mellg.system.algebra.bilinear import ZERO_WAVE_VECTOR
from mellg.system.linearisation import Linearisation

_MAGNET = {
    "preset": "FeCoSiB",
    "Ku": 1e4,
    "Ku_axis": [1, 0, 0],
    "Kc1": 1e3,
    "D_interface": 1e-4,
    "D_bulk": 1e-4,
}
_FILM_ON_BASE = [
    {"region": "base", "rho": 2e3, "young": 1e11, "poisson": 0.3},
    {"region": "film", **_MAGNET},
]
_AS_BLOCH_WAVE = {
    "mesh.periodic": ["y"],
    "modes.k": [0, "0.1 / nm", 0],
    "boundary.1.traction": ["1 Pa", 0, 0],
}


def compile_ahead(engine: Engine) -> None:
    """Do once whatever brings forms of its own: a step, a row, and the linearisation."""
    _compile_for_static_commands(engine)
    if engine.case.time:
        k = engine.clock.step / engine.model.scales.time
        engine.ledger.record(
            engine.state, engine.stepper.step(engine.history, k, engine.state.t + k)
        )
        # The commands that take no steps may choose other elements.
        static_engine = Engine(engine.case, engine.comm, engine.log, takes_steps=False)
        static_engine.start()
        _compile_for_static_commands(static_engine)


def _compile_for_static_commands(engine: Engine) -> None:
    """Compile the forms of an equilibrium's row, of the linearisation, and of a response."""
    system = engine.system
    static_row(engine, 0)
    for term in system.explicit_in_x:
        term.stiffness_xx_times(engine.state, engine.state.x)
    # A Bloch wave's forms are the same for every k. A periodic cell may be asked for one later.
    wave_vectors = [ZERO_WAVE_VECTOR]
    periods = system.sizes.periods
    if periods.any():
        wave_vectors.append(np.eye(3)[periods.argmax()] / periods.max())
    for k in wave_vectors:
        Linearisation(system, engine.state, k).dynamic_stiffness(1.0)
    if engine.case.response:
        ResponseProblem(engine, engine.case.response)


def _standard_case(materials: list[dict[str, Any]], degree: int) -> Case:
    """Return a tiny case that has most kinds of term."""
    layers = [{"region": name, "thickness": "2 nm"} for name in ("base", "film")]
    mesh = {"shape": "box", "size": ["4 nm"] * 3, "cell_size": "2 nm", "layers": layers}
    return Case.model_validate(
        {
            "mesh": mesh | {"u_degree": degree},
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


def warm() -> None:
    """Compile the forms of a magnet alone and of a film on a base, at both degrees of u."""
    for materials, degree in product(([_MAGNET], _FILM_ON_BASE), (1, 2)):
        case = _standard_case(materials, degree)
        with tempfile.TemporaryDirectory() as folder:
            run(case, Path(folder) / "run", quiet=True)
            modes(case, Path(folder) / "modes", quiet=True)
            modes(case.changed(_AS_BLOCH_WAVE), Path(folder) / "waves", quiet=True)


if __name__ == "__main__":
    warm()
