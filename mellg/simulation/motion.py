"""The size of the motion to expect of u, before any has been seen."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mellg.runtime.parallel import largest
from mellg.simulation.pulses import Forecast
from mellg.solvers.operators.loads import Sampled
from mellg.solvers.operators.state import State
from mellg.solvers.operators.system import System

# Motion below this share of the largest cause would be judged by its rounding errors.
_FAINTEST = 1e-6


def expected_motion(system: System, start: State, forecasts: Mapping[Sampled, Forecast]) -> float:
    """What the changing loads displace across one cell, or without any, the weakest cause.

    A static deformation beside it, however large, must not hide a signal.
    """
    if (solid := system.solid) is None:
        return 0.0
    model, scales = system.model, system.model.scales
    media, cell = [part.medium for part in model.parts], model.cell_size / scales.length
    modulus, density = max(np.abs(m.C).max() for m in media), max(m.rho for m in media)
    crossing = cell * np.sqrt(density / modulus)
    causes = [cell * np.abs(medium.Z).max() for medium in media]
    causes += [np.abs(field).max(initial=0) for field in (start.u, crossing * start.velocity)]
    if solid.terms:  # in a state of no symmetry, as they may exert no force at the start
        askew = np.array([2, 3, 6]) / 7 + 0 * start.m
        load = solid.term_load(askew, solid.joined(start.fields))
        causes.append(np.abs(load).max(initial=0) / (cell * modulus))
    reaches: dict[Sampled, Any] = dict.fromkeys(solid.supports.sources, 1.0)
    for source in solid.eigenstrain.sources:
        reaches[source] = cell / modulus if source.field.kind == "stress" else cell
    for source in solid.loads.sources:
        # A stress, a force per volume and an acceleration strain a cell differently.
        stress = {scales.stress: 1, scales.body_force: cell}.get(source.unit, cell * density)
        reaches[source] = stress * cell / modulus
    causes += [reach * np.abs(source(start.t)).max(initial=0) for source, reach in reaches.items()]
    sizes = largest(system.comm, causes)
    swings = [
        reach * forecasts[s].swing(scales.time) for s, reach in reaches.items() if s in forecasts
    ]
    signal = max(swings, default=0.0) or min(sizes[sizes > 0], default=0.0)
    return float(max(signal, _FAINTEST * sizes.max()))
