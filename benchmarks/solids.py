"""Linear against quadratic u, and the cost of the electric potential."""

import tempfile
import time
from math import prod

import mellg
from benchmarks import cases
from benchmarks.timing import in_turns, report, started
from mellg.case.materials.presets import shipped_presets

_TRUE = 67.11e3  # Hz, by cubic elements


def _cantilever(degree: int, cell: float) -> tuple[float, float, int]:
    """The first mode's error, the seconds that it took, and the vertices."""
    layers = [{"region": "si", "thickness": 2e-6}, {"region": "film", "thickness": 2e-7}]
    mesh = {"shape": "box", "size": [200e-6, 50e-6, 2.2e-6], "layers": layers, "u_degree": degree}
    case = mellg.Case.model_validate(
        {
            "mesh": mesh | {"cell_size": [cell, cell, min(cell, 2e-6)]},
            "material": [
                {"region": "si", "young": 160e9, "poisson": 0.22, "rho": 2330},
                {"region": "film", "shear_modulus": 54e9, "lame_lambda": 172e9, "rho": 7900},
            ],
            "boundary": [{"on": "xmin", "displacement": [0, 0, 0]}],
            "modes": {"count": 1},
        }
    )
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        run = mellg.modes(case, folder, quiet=True)
        return run.modes["frequency"][0] / _TRUE - 1, time.perf_counter() - start, len(run.points)


def degrees() -> None:
    for degree in (1, 2):  # compiles
        _cantilever(degree, 25e-6)
    error, quick, nodes = _cantilever(2, 12.5e-6)
    report("cantilever, degree 2: seconds for 1%", quick, "", f"{error:.2%} on {nodes} vertices")
    error, slow, nodes = _cantilever(1, 1e-6)
    # The error falls as h², and the time grows at least as the node count.
    growth = (error / 0.01) ** 1.5
    detail = f"{error:.1%} on {nodes} vertices in {slow:.3g} s; 1% needs {nodes * growth:.2g}"
    report("cantilever, degree 1: seconds for 1%, extrapolated", slow * growth, "", detail)

    engines = []
    for degree, counts in ((1, (60, 16, 16)), (2, (30, 8, 8))):
        case = cases.brick(counts, 0.35 * degree).changed({"mesh.u_degree": degree})
        engines.append(started(case, 30))
    linear, quadratic = in_turns(*((engine.step, 10) for engine in engines))
    detail = f"{3 * prod((61, 17, 17))} unknowns: {quadratic * 1e3:.3g} and {linear * 1e3:.3g} ms"
    report("a step at degree 2 over degree 1", quadratic / linear, "<= 3", detail)


def piezo() -> None:
    plain = cases.brick((48, 14, 14), 0.4)
    constants = shipped_presets()["AlN"]
    changes = {f"material.0.{key}": constants[key] for key in ("piezo_e", "permittivity")}
    plates = [{"name": face, "on": face, "voltage": 0} for face in ("zmin", "zmax")]
    driven = changes | {"electrode": plates, "electrode.1.voltage": "1 mV * sin(t / 50 ps)"}
    engines = [started(case, 30) for case in (plain, plain.changed(driven))]
    without, electric = in_turns(*((engine.step, 10) for engine in engines))
    detail = f"{engines[0].model.body.owned} nodes: {electric * 1e3:.3g} and {without * 1e3:.3g} ms"
    report("a step with the potential over one without", electric / without, "<= 2", detail)
