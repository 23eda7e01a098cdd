"""A formula without the cell's period is named, since its value on the upper face is lost."""

import pytest

import mellg
from cases import MAGNET, SOLID, box
from mellg.mesh.build import build_mesh
from mellg.mesh.periodic import find_seams
from mellg.model.periodic_formulas import aperiodic_formulas

LAYERS = [{"region": name, "thickness": "4 nm"} for name in ("base", "film")]
CASE = mellg.Case(
    mesh=box([4, 4, 8], 4, layers=LAYERS, periodic=["x"]),
    material=[{"region": "base", **SOLID}, {"region": "film", **MAGNET, **SOLID}],
    initial={"m": [1, 0, 0]},
    loads={"B": [0, 0, 0]},
    time={"step": "1 ps", "end": "1 ns"},
)
GRADIENT = {"loads.B.0": "1 T + 1 mT * x / 4 nm"}


def turning(angle):
    phase = [0, f"{angle} * x / 4 nm", 0]
    return {"response": {"frequencies": "1 GHz", "B": {"amplitude": [0, 1e-6, 0], "phase": phase}}}


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        (GRADIENT, ["loads.B"]),
        ({"loads.B.0": "1 mT * x / 4 nm * sin(2*pi * 5 GHz * t)"}, ["loads.B"]),
        ({"initial.m": ["cos(x / 3 nm)", "sin(x / 3 nm)", 0]}, ["initial.m"]),
        ({"barrier": {"to": [-1, "x / 4 nm", 0]}}, ["barrier.to"]),
        ({"boundary": [{"on": "zmax", "traction": [0, 0, "x"]}]}, ["boundary.0.traction"]),
        (turning("pi"), ["response.B"]),
        (turning("2*pi"), []),
        ({"loads.B.0": "1 mT * sin(2*pi * x / 4 nm) + 1 mT * y / 4 nm"}, []),
        ({"loads.B.0": "1 mT * sin(2*pi * x / 4 nm)"}, []),
        ({"loads.B.0": "1 mT * x / 4 nm * step(2 nm - z)"}, []),  # where there is no magnet
    ],
)
def test_only_formulas_without_the_period_are_named(changes, keys):
    case = CASE.changed(changes)
    data = build_mesh(case.mesh)[0]
    found = aperiodic_formulas(case, data, find_seams(data, [0]))
    assert [text.split()[0] for text in found] == keys


def test_a_run_gives_the_warning(tmp_path):
    case = CASE.changed({**GRADIENT, "physics.elasticity": False, "time.end": 0})
    run = mellg.run(case, tmp_path / "run", quiet=True)
    assert any("loads.B differs between xmin and xmax" in text for text in run.info["warnings"])
