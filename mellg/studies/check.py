"""What `mellg check` prints: the case as mellg understands it, and advice on its resolution."""

from collections.abc import Iterator
from math import inf, pi, sqrt

from mpi4py import MPI

import numpy as np

from mellg.case import MU0, Case
from mellg.mesh.data import MeshData
from mellg.model.model import face_triangles, material_of_cells
from mellg.model.scales import exchange_length
from mellg.runtime import interrupts, stops
from mellg.runtime.cache import cache_folder
from mellg.runtime.log import Log, pretty
from mellg.runtime.parallel import total
from mellg.simulation.engine import Engine
from mellg.simulation.pulses import changing_loads
from mellg.solvers.operators.nodal import lengths
from mellg.studies.barriers import BARRIER
from mellg.studies.dispersion import DISPERSION
from mellg.studies.dynamics import DYNAMICS
from mellg.studies.equilibria import HYSTERESIS
from mellg.studies.jobs.job import check_input, setting_up
from mellg.studies.modes import EIGENMODES
from mellg.studies.response import RESPONSE
from mellg.studies.warm import compile_ahead

_MOMENTS = 32
_GOLDEN = (sqrt(5) - 1) / 2  # its multiples keep step with no periodic load


def _mesh_lines(data: MeshData, case: Case) -> list[str]:
    size = " × ".join(pretty(side, "m") for side in np.ptp(data.points, axis=0))
    low, middle, high = (pretty(x, "m") for x in np.percentile(data.cell_sizes(), [0, 50, 100]))
    regions = ", ".join(f"{g.label} ({len(g.members)} cells)" for g in data.regions)
    faces = ", ".join(f"{g.label} ({len(g.members)} facets)" for g in data.faces)
    lines = [
        f"mesh      {len(data.points)} nodes, {len(data.cells)} cells, {size}",
        f"          cell size {middle} ({low} to {high})",
        f"regions   {regions or 'none named'}",
        f"faces     {faces or 'none named'}; xmin ... zmax where flat",
    ]
    counts = np.bincount(material_of_cells(data, case.material), minlength=len(case.material))
    for index, material in enumerate(case.material):
        kind = "not magnetic"
        if material.magnetic:
            kind = f"exchange length {pretty(exchange_length(material), 'm')}"
        lines.append(f"material  {index}: {counts[index]} cells, {kind}")
    for index, boundary in enumerate(case.boundary if case.physics.elasticity else ()):
        kinds = [
            key
            for key in ("displacement", "traction", "absorbing", "absorbing_layer")
            if getattr(boundary, key)
        ]
        count = len(face_triangles(data, boundary, f"boundary.{index}"))
        lines.append(f"boundary  {index}: {' and '.join(kinds)} on {count} facets")
    return lines


def _moments(engine: Engine) -> list[float]:
    """Scaled times that stand for the run: unevenly spread, and one between any two switches."""
    end = engine.case.time.end if engine.case.time else 0.0
    loads = changing_loads(engine.system, engine.stepper.drives)
    edges = np.unique([0, end, *(t for load in loads for t in load.field.edges() if 0 < t < end)])
    between = ((edges[1:] + edges[:-1]) / 2)[:_MOMENTS]
    spread = end * (np.arange(_MOMENTS if loads else 1) * _GOLDEN % 1)
    return (np.union1d(between, spread) / engine.model.scales.time).tolist()


def _turning_field(engine: Engine) -> float:
    """In T: the typical field, with the applied one and the torques at their strongest."""
    system, torques, magnet = engine.system, engine.torques, engine.system.magnet
    if magnet is None:
        return 0.0
    forces = [
        lengths(magnet.applied(t)).sum() + (torques.size(t) if torques else 0.0)
        for t in _moments(engine)
    ]
    counted = lengths(magnet.applied(engine.state.t)).sum()
    *forces, counted, moment = total(engine.comm, [*forces, counted, magnet.moment.lumped.sum()])
    field = system.typical_field(engine.state) + (max(forces) - counted) / moment
    return float(field * engine.model.scales.induction)


def _step_advice(engine: Engine) -> Iterator[str]:
    case, scales = engine.case, engine.model.scales
    magnets = [material for material in case.material if material.magnetic]
    first = second = inf
    if field := _turning_field(engine):
        omega = field * max(material.gamma for material in magnets)
        # The first order's explicit terms feed precession at kω²/2, against damping at αω.
        first = min(0.2 * min(material.alpha or 0 for material in magnets), 0.02) / omega
        second = 2 * pi / omega / 100
        causes = "fields and torques" if engine.torques else "fields"
        yield f"{causes} of {pretty(field, 'T')} turn m once in {pretty(2 * pi / omega, 's')}"
    if engine.system.solid and engine.system.solid.inertial:
        speed = max(part.medium.sound_speeds[1] for part in engine.model.parts) * scales.velocity
        period = 2 * engine.model.extent / speed
        second = min(second, period / 40)
        yield (
            f"sound crosses the body and back in {pretty(period, 's')}; order 1 damps that wave "
            f"by a tenth each period at steps of {pretty(period / 200, 's')}"
        )
    if first == 0:
        yield "order 1 makes undamped precession grow at any step: use order 2"
    elif first < inf:
        yield f"order 1 wants steps below {pretty(first, 's')}, and suits motion that ignores sound"
    if second < inf:
        adaptive = "" if engine.stepper.noisy else ", or a time.tolerance such as 1e-5"
        yield f"order 2 wants steps below {pretty(second, 's')}{adaptive}"
    if engine.stepper.noisy:
        yield "a temperature needs fixed steps, and on fine cells shorter ones than these"
    if (time := case.time) and not time.tolerance and time.step > (first, second)[time.order - 1]:
        yield f"the step of {pretty(time.step, 's')} is longer than order {time.order} wants"
    yield "use order 2 for waves, resonance and low damping; order 1 is the paper's scheme"


def _cell_advice(case: Case) -> Iterator[str]:
    for index, material in enumerate(case.material):
        if material.A:
            widths = [exchange_length(material)]
            if anisotropy := max(abs(material.Ku), abs(material.Kc1)):
                widths.append(sqrt(material.A / anisotropy))
            yield f"material {index} wants cells below {pretty(min(widths), 'm')} where m varies"


def describe(engine: Engine) -> list[str]:
    case, scales = engine.case, engine.model.scales
    lines = engine.model.domain.ask(lambda data: _mesh_lines(data, case))
    terms = []
    if magnet := engine.system.magnet:
        terms += ["exchange", *["zeeman"] * bool(magnet.applied.sources)]
        terms += [term.name for term in magnet.terms] + ["inertia"] * magnet.inertial
        terms += [f"{drive.account} drive" for drive in engine.stepper.drives]
    if solid := engine.system.solid:
        coupled = any(part.medium.Z.any() for part in engine.model.parts)
        terms += ["elasticity" if solid.inertial else "static elasticity"]
        terms += ["magnetostriction"] * coupled + ["electric potential"] * case.electric
        terms += ["magnetorotation"] * bool(magnet and case.physics.magnetorotation)
        terms += ["eigenstrain"] * bool(solid.eigenstrain.sources)
        terms += ["mechanical loads"] * bool(solid.loads.sources)
        terms += ["mechanical damping"] * bool(solid.damping)
    lines.append(f"terms     {', '.join(dict.fromkeys(terms))}")
    line = f"scales    length {scales.length * 1e9:.6g} nm, time {scales.time * 1e12:.6g} ps"
    line += f", energy {scales.energy:.6g} J"
    first = next((material for material in case.material if material.magnetic), None)
    if first and first.rho:
        line += f", κ = {first.rho * (exchange_length(first) * first.gamma) ** 2 * MU0:.6g}"
    lines.append(line)
    if time := case.time:
        step = pretty(engine.clock.step, "s")
        steps = f"adaptive from {step}" if time.tolerance else f"of {step}"
        lines.append(f"time      order {time.order}, steps {steps}, to {pretty(time.end, 's')}")
    return lines + [f"advice    {text}" for text in (*_step_advice(engine), *_cell_advice(case))]


def _check_studies(engine: Engine) -> None:
    """What each command that the case has a table for would refuse."""
    case = engine.case
    for study, table in (
        (DYNAMICS, case.time),
        (HYSTERESIS, case.hysteresis),
        (EIGENMODES, case.modes.k),
        (RESPONSE, case.response),
        (DISPERSION, case.dispersion),
        (BARRIER, case.barrier),
    ):
        if table:
            check_input(study, engine)


def check_case(case: Case, compiling: bool = False) -> None:
    """Set the case up as a run would, short of relaxing it, and print its description."""
    log = Log(MPI.COMM_WORLD.rank == 0)
    with interrupts.deferred(), stops.stoppable(MPI.COMM_WORLD.size), setting_up():
        engine = Engine(case, MPI.COMM_WORLD, log)
        engine.start(relax=False)
        _check_studies(engine)
        log.say("\n".join(describe(engine)))
        if compiling:
            compile_ahead(engine)
            log.say(f"compiled  into {cache_folder()}")
