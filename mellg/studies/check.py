"""What `mellg check` prints: the case as mellg understands it, and advice on its resolution."""

from collections.abc import Iterator
from math import inf, sqrt

from mpi4py import MPI

import numpy as np

from mellg.case import MU0, Case
from mellg.mesh.data import MeshData
from mellg.model.regions import face_triangles, material_of_cells
from mellg.model.scales import exchange_length
from mellg.runtime import interrupts, stops
from mellg.runtime.cache import cache_folder
from mellg.runtime.formatting import format_quantity
from mellg.runtime.log import Log
from mellg.simulation.engine import Engine
from mellg.studies.catalogue import COMMANDS
from mellg.studies.perform import setting_up
from mellg.studies.preflight import check_input
from mellg.studies.study import study_named
from mellg.studies.warm import compile_ahead

_SAMPLE_TIMES = 32
_GOLDEN_RATIO = (sqrt(5) - 1) / 2  # its multiples keep step with no periodic load
_BOUNDARY_KEYS = ("displacement", "traction", "absorbing", "absorbing_layer")


def _mesh_lines(data: MeshData, case: Case) -> list[str]:
    """Describe the mesh, and what the case puts on its regions and faces."""
    size = " × ".join(format_quantity(side, "m") for side in np.ptp(data.points, axis=0))
    smallest, median, largest = (
        format_quantity(x, "m") for x in np.percentile(data.cell_sizes(), [0, 50, 100])
    )
    regions = ", ".join(f"{group.label} ({len(group.members)} cells)" for group in data.regions)
    faces = ", ".join(f"{group.label} ({len(group.members)} facets)" for group in data.faces)
    lines = [
        f"mesh      {len(data.points)} nodes, {len(data.cells)} cells, {size}",
        f"          cell size {median} ({smallest} to {largest})",
        f"regions   {regions or 'none named'}",
        f"faces     {faces or 'none named'}; xmin ... zmax where flat",
    ]
    counts = np.bincount(material_of_cells(data, case.material), minlength=len(case.material))
    for index, material in enumerate(case.material):
        kind = "not magnetic"
        if material.magnetic:
            kind = f"exchange length {format_quantity(exchange_length(material), 'm')}"
        lines.append(f"material  {index}: {counts[index]} cells, {kind}")
    for index, boundary in enumerate(case.boundary):
        conditions = " and ".join(key for key in _BOUNDARY_KEYS if getattr(boundary, key))
        count = len(face_triangles(data, boundary, f"boundary.{index}"))
        lines.append(f"boundary  {index}: {conditions} on {count} facets")
    return lines


def _scales_line(engine: Engine) -> str:
    """Describe the scales, with the paper's coupling constant κ of the first magnet."""
    scales = engine.model.scales
    line = f"scales    length {scales.length * 1e9:.6g} nm, time {scales.time * 1e12:.6g} ps"
    line += f", energy {scales.energy:.6g} J"
    magnet = next((material for material in engine.case.material if material.magnetic), None)
    if magnet and magnet.rho:
        line += f", κ = {magnet.rho * (exchange_length(magnet) * magnet.gamma) ** 2 * MU0:.6g}"
    return line


def _representative_times(engine: Engine) -> list[float]:
    """Return scaled times that stand for the run: unevenly spread, and one between two jumps."""
    end = engine.case.time.end if engine.case.time else 0.0
    varying = [source for source in engine.sources if source.varies]
    jumps = [t for source in varying for t in source.formula.switching_times() if 0 < t < end]
    edges = np.unique([0, end, *jumps])
    between_jumps = ((edges[1:] + edges[:-1]) / 2)[:_SAMPLE_TIMES]
    spread = end * (np.arange(_SAMPLE_TIMES if varying else 1) * _GOLDEN_RATIO % 1)
    return (np.union1d(between_jumps, spread) / engine.model.scales.time).tolist()


def _step_advice(engine: Engine) -> Iterator[str]:
    """Yield each physics' reasons, and then the steps that all of them together call for."""
    times = _representative_times(engine)
    all_advice = [each.step_advice(engine.system, engine.state, times) for each in engine.physics]
    for advice in all_advice:
        yield from advice.reasons
    first_order = min(advice.first_order for advice in all_advice)
    second_order = min(advice.second_order for advice in all_advice)
    noisy = engine.system.has_white_noise
    if first_order == 0:
        yield "order 1 makes undamped precession grow at any step: use order 2"
    elif first_order < inf:
        step = format_quantity(first_order, "s")
        yield f"order 1 wants steps below {step}, and suits motion that ignores sound"
    if second_order < inf:
        alternative = "" if noisy else ", or a time.tolerance such as 1e-5"
        yield f"order 2 wants steps below {format_quantity(second_order, 's')}{alternative}"
    if noisy:
        yield "a temperature needs fixed steps, and on fine cells shorter ones than these"
    time = engine.case.time
    if time and not time.tolerance and time.step > {1: first_order, 2: second_order}[time.order]:
        step = format_quantity(time.step, "s")
        yield f"the step of {step} is longer than order {time.order} wants"
    yield "use order 2 for waves, resonance and low damping; order 1 is the paper's scheme"


def describe(engine: Engine) -> list[str]:
    """Return the lines that `mellg check` prints."""
    case = engine.case
    lines = engine.model.domain.evaluate(lambda data: _mesh_lines(data, case))
    labels = dict.fromkeys(label for physics in engine.physics for label in physics.labels)
    lines.append(f"terms     {', '.join(labels)}")
    lines.append(_scales_line(engine))
    if time := case.time:
        step = format_quantity(engine.clock.step, "s")
        steps = f"adaptive from {step}" if time.tolerance else f"of {step}"
        lines.append(
            f"time      order {time.order}, steps {steps}, to {format_quantity(time.end, 's')}"
        )
    cell_advice = [text for physics in engine.physics for text in physics.cell_advice()]
    return lines + [f"advice    {text}" for text in (*_step_advice(engine), *cell_advice)]


def check_case(case: Case, compiling: bool = False) -> None:
    """Set a case up as a run would, short of relaxing it, and print its description.

    It makes the checks of each command that the case has a table for. `compiling` also fills the
    cache with all that those commands will compile.
    """
    comm = MPI.COMM_WORLD
    log = Log(comm.rank == 0)
    with interrupts.deferred(), stops.stoppable(comm.size), setting_up():
        engine = Engine(case, comm, log)
        engine.start()
        for study in map(study_named, COMMANDS):
            if study.is_asked_for_by(case):
                check_input(study, engine)
        log.say("\n".join(describe(engine)))
        if compiling:
            compile_ahead(engine)
            log.say(f"compiled  into {cache_folder()}")
