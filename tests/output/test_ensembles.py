"""Sweeps over seeds and over barriers, as numbers and as pictures."""

import csv

import numpy as np
import pytest
from scipy import stats
from simulation.tools import rigid_magnet

import mellg
from cases import MS, box
from mellg.output.analysis.ensembles import wilson_interval
from mellg.output.pictures.curves.selection import select_runs
from mellg.output.pictures.plots import panels_for


@pytest.mark.parametrize("switched", [0, 3, 20])
def test_the_interval_is_wilsons(switched):
    expected = stats.binomtest(switched, 20).proportion_ci(method="wilson")
    assert wilson_interval(np.array(switched / 20), 20) == pytest.approx(expected, abs=1e-7)


def test_a_sweep_over_seeds_is_drawn_as_ensembles(tmp_path):
    time = {"step": 2e-13, "end": 6e-12, "order": 2}
    case = rigid_magnet(box([4, 4, 4], 4), [0, 0, 1], {"alpha": 1}, time=time)
    vary = {"initial.seed": [1, 2, 3], "loads.B": [[0, 0, 0], [4, 0, -4]]}
    runs = mellg.sweep(case.changed({"loads.temperature": 30}), tmp_path, vary, quiet=True)
    *_, mz, odds, final = panels_for(select_runs(tmp_path)[0], (), None, None)
    values = np.array([run.table["mz"] for run in runs[1::2]])
    assert mz.curves[1].y == pytest.approx(values.mean(axis=0))
    assert mz.curves[1].band[1] - mz.curves[1].y == pytest.approx(values.std(axis=0, ddof=1))
    assert odds.curves[1].y == pytest.approx((values < 0).mean(axis=0))
    assert final.curves[0].y.tolist() == [0, 1]
    assert final.curves[0].band[0][1] == mellg.switching(runs[1::2], "mz").low[-1] < 0.5
    assert mellg.plot(tmp_path).exists()
    with pytest.raises(mellg.InputError, match="mx: its mean starts at zero"):
        mellg.switching(runs, "mx")
    with pytest.raises(mellg.InputError, match="one folder, not an ensemble"):
        mellg.switching(str(tmp_path))


def test_barriers_in_a_sweep_and_in_converge(tmp_path):
    material, barrier = {"Ku": 2e5, "Ku_axis": [1, 0, 0]}, {"to": [-1, 0, 0], "images": 5}
    case = rigid_magnet(box([4, 4, 4], 4), [1, 0, 0], material, barrier=barrier)
    fields = np.array([0.05, 0.1])
    exact = 2e5 * 64e-27 * (1 - fields * MS / 4e5) ** 2
    folder = tmp_path / "sweep"
    runs = mellg.sweep(case, folder, {"loads.B.1": fields}, command="barrier", quiet=True)
    with (folder / "summary.csv").open() as file:
        assert [float(r["barrier"]) for r in csv.DictReader(file)] / exact == pytest.approx(1)
    heights = panels_for(select_runs(folder)[0], (), None, None)[-1].curves[0]
    assert heights.y == pytest.approx(exact / (300 * 1.380649e-23))
    assert mellg.plot(folder).exists() and mellg.plot(runs[0]).exists()
    case = case.changed({"loads.B.1": 0.1})
    mellg.converge(case, tmp_path / "levels", command="barrier", levels=2, quiet=True)
    with (tmp_path / "levels" / "converge.csv").open() as file:
        found = [float(r["value"]) for r in csv.DictReader(file) if r["figure"] == "barrier"]
    assert found / exact[1] == pytest.approx([1, 1])
