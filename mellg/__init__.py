"""Finite-element simulation of magnetoelastic materials.

The names in `__all__` are the public interface. They load on first use, so that importing the
package, or asking the command line for help, is instant.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from mellg.runtime.threads import use_one_thread

__version__ = "0.1.0"

# Ranks that each start a thread for every core only get in each other's way.
if {"PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "PMIX_RANK"} & set(os.environ):
    use_one_thread()
# With more ranks than cores, MPICH's waiting ranks must give way to the working ones.
if int(os.environ.get("MPI_LOCALNRANKS", "1")) > (os.cpu_count() or 1):
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "100")

if TYPE_CHECKING:
    from mellg.case import (
        Barrier,
        Boundary,
        Case,
        Dispersion,
        Electrode,
        Hysteresis,
        Initial,
        Interlayer,
        Layer,
        Loads,
        Material,
        Mesh,
        Modes,
        Output,
        Part,
        Physics,
        Probe,
        Relax,
        Repeat,
        Response,
        Solver,
        Surface,
        Time,
        Torque,
        load_case,
    )
    from mellg.errors import InputError, RunError, Stopped
    from mellg.mesh.distributed.adopt import DolfinxMesh
    from mellg.output.analysis.ensembles import Switching, switching
    from mellg.output.exports import export
    from mellg.output.pictures.plots import plot
    from mellg.output.pictures.renders import render
    from mellg.output.results import Convergence, Run, open_run
    from mellg.physics.spin_torques import TorqueTerm
    from mellg.physics.user_energy import EnergyTerm
    from mellg.simulation.simulation import Simulation
    from mellg.studies.commands.barrier import barrier
    from mellg.studies.commands.dispersion import dispersion
    from mellg.studies.commands.dynamics import run
    from mellg.studies.commands.hysteresis import hysteresis
    from mellg.studies.commands.modes import modes
    from mellg.studies.commands.relax import relax
    from mellg.studies.commands.response import response
    from mellg.studies.convergence.converge import converge
    from mellg.studies.sweeps import sweep

__all__ = [
    "Barrier",
    "Boundary",
    "Case",
    "Convergence",
    "Dispersion",
    "DolfinxMesh",
    "Electrode",
    "EnergyTerm",
    "Hysteresis",
    "Initial",
    "InputError",
    "Interlayer",
    "Layer",
    "Loads",
    "Material",
    "Mesh",
    "Modes",
    "Output",
    "Part",
    "Physics",
    "Probe",
    "Relax",
    "Repeat",
    "Response",
    "Run",
    "RunError",
    "Simulation",
    "Solver",
    "Stopped",
    "Surface",
    "Switching",
    "Time",
    "Torque",
    "TorqueTerm",
    "barrier",
    "converge",
    "dispersion",
    "export",
    "hysteresis",
    "load_case",
    "modes",
    "open_run",
    "plot",
    "relax",
    "render",
    "response",
    "run",
    "sweep",
    "switching",
]

_HOMES = dict.fromkeys(__all__, "case") | {
    "Convergence": "output.results",
    "DolfinxMesh": "mesh.distributed.adopt",
    "EnergyTerm": "physics.user_energy",
    "InputError": "errors",
    "Run": "output.results",
    "RunError": "errors",
    "Simulation": "simulation.simulation",
    "Stopped": "errors",
    "TorqueTerm": "physics.spin_torques",
    "Switching": "output.analysis.ensembles",
    "barrier": "studies.commands.barrier",
    "converge": "studies.convergence.converge",
    "dispersion": "studies.commands.dispersion",
    "export": "output.exports",
    "hysteresis": "studies.commands.hysteresis",
    "modes": "studies.commands.modes",
    "open_run": "output.results",
    "plot": "output.pictures.plots",
    "relax": "studies.commands.relax",
    "render": "output.pictures.renders",
    "response": "studies.commands.response",
    "run": "studies.commands.dynamics",
    "sweep": "studies.sweeps",
    "switching": "output.analysis.ensembles",
}

if not TYPE_CHECKING:  # a type checker would take it to allow any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'mellg' has no attribute {name!r}")
        return getattr(importlib.import_module(f"mellg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
