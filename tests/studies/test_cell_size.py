"""The advice on cell size comes from the solution, once, and only when it matters."""

import numpy as np
import pytest
from simulation.tools import NM, rigid_magnet

import mellg
from cases import box

# A wall of width √(A/K) = 5 nm.
WALL = {"A": 1e-11, "Ku": 4e5, "Ku_axis": [0, 0, 1], "alpha": 1}


def wall(cell):
    m = [0, 0.2, "(x - 30 nm) / (5 nm)"]
    return rigid_magnet(box([60, 1, 1], [cell, 1, 1]), m, WALL)


def advice(run):
    return [text for text in run.info["warnings"] if "too coarse" in text]


@pytest.mark.ranks
def test_an_unresolved_wall_is_named_with_its_angle_and_place(folder):
    run = mellg.relax(wall(4), folder, quiet=True)
    m = run.fields()["m"][np.argsort(run.points[:, 0])]
    angle = np.degrees(np.arccos(np.sum(m[1:] * m[:-1], axis=1).min()))
    (text,) = advice(run)
    assert f"by {angle:.0f}°" in text
    assert abs(float(text.split("at (")[1].split()[0]) - 30) < 3


def test_a_relaxation_that_fails_is_advised_too(folder):
    with pytest.raises(mellg.RunError, match="did not converge"):
        mellg.relax(wall(6).changed({"relax.max_iterations": 1}), folder, quiet=True)
    assert advice(mellg.open_run(folder))


@pytest.mark.parametrize(
    "case",
    [
        wall(1.5),
        rigid_magnet(box([1e4, 1e4, 20], 5e3), [1, 0, 0], loads={"B": [0.1, 0.1, 0]}),
        rigid_magnet(box([4, 4, 4], 2), "random", loads={"B": [0, 0, 1]}),
    ],
    ids=["resolved", "uniform on large cells", "rough start"],
)
def test_no_advice_where_the_result_is_resolved(case, folder):
    assert not advice(mellg.relax(case, folder, quiet=True))


def test_a_run_is_told_of_what_it_passes_through(folder):
    """A field that varies along the bar winds m up, and then unwinds it."""
    B = [0, 0, "2 T * x / (1 um) * sin(2 * pi * t / (100 ps))"]
    time = {"step": 2e-13, "end": 1e-10, "order": 2}
    case = rigid_magnet(box([1000, 1, 1], 250), [1, 0, 0], {"alpha": 0}, loads={"B": B}, time=time)
    run = mellg.run(case, folder, quiet=True)
    assert run.table["mx"][-1] > 0.99
    (text,) = advice(run)
    assert " at t = " in text


def test_a_sweep_speaks_once(folder, capfd):
    sizes = [[cell * NM, NM, NM] for cell in (1.5, 4, 6)]
    runs = mellg.sweep(wall(4), folder, {"mesh.cell_size": sizes}, command="relax", quiet=True)
    assert [len(advice(run)) for run in runs] == [0, 1, 1]
    said = capfd.readouterr().err
    assert said.count("too coarse") == 1
    assert "at 2 of 3 points" in said
