import csv
from pathlib import Path

import numpy as np
import pytest

import mellg
from cases import DATA, GAMMA
from launch import cli
from mellg.cli import main

CASE = """
mesh = {shape = "box", size = ["8 nm", "4 nm", "4 nm"], cell_size = "2 nm"}
material = [{preset = "FeCoSiB", alpha = 0}]
physics = {elasticity = false}
initial = {m = [1, 0, 0]}
loads = {B = [0, 0, "1 mT"]}
time = {step = "1 ps", end = "4 ps"}
"""
UNDEFINED_LATER = "1e-3 * sqrt(1 - t / 2.5e-12)"


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)
    return mellg.load_case("case.toml")


def summary(folder="case.sweep"):
    with Path(folder, "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def stamps():
    return {path: path.stat().st_mtime_ns for path in Path("case.sweep").glob("*/*")}


def assert_precessed(rows, end=4e-12):
    for row in rows:
        assert row["status"] == "done"
        assert float(row["my"]) == pytest.approx(GAMMA * float(row["loads.B.2"]) * end, rel=1e-4)


def ranks_of(row):
    return mellg.open_run(Path("case.sweep", row["folder"])).info["ranks"]


def test_every_combination_is_run_and_listed_in_si(case):
    vary = {"loads.B.2": ["1 mT", "-20 Oe"], "time.theta": np.array([0.6, 1])}
    runs = mellg.sweep(case, "case.sweep", vary, quiet=True)
    rows = summary()
    listed = [(float(row["loads.B.2"]), float(row["time.theta"])) for row in rows]
    assert np.allclose(listed, [(1e-3, 0.6), (1e-3, 1), (-2e-3, 0.6), (-2e-3, 1)])
    assert [run.folder.name for run in runs] == [row["folder"] for row in rows]
    assert_precessed(rows)


def test_points_from_another_start_are_not_kept(case):
    mellg.run(case, "start", quiet=True)
    later, vary = case.changed({"initial": {"from": "start"}}), {"loads.B.2": [1e-3]}
    for _ in range(2):
        mellg.sweep(later, "case.sweep", vary, quiet=True)
    mellg.run(case.changed({"initial.m": [0, 1, 0]}), "start", overwrite=True, quiet=True)
    with pytest.raises(mellg.InputError, match=r"^initial\.from: it holds another state"):
        mellg.sweep(later, "case.sweep", vary, quiet=True)


def test_keeping_points_of_a_python_function_is_warned_of(case, capsys):
    case = case.changed({"loads.B.0": lambda x, y, z, t: 1e-3})
    for again in (False, True):
        mellg.sweep(case, "case.sweep", {"loads.B.2": [1e-3]}, quiet=True)
        assert ("Python functions cannot be seen" in capsys.readouterr().err) == again


def test_running_again_does_only_what_is_missing(case):
    first, second = mellg.sweep(case, "case.sweep", {"loads.B.2": [1e-3, 2e-3]}, quiet=True)
    before = stamps()
    mellg.sweep(case, "case.sweep", {"loads.B.2": [3e-3, 1e-3, 2e-3]}, quiet=True)
    assert before.items() < stamps().items()
    assert_precessed(summary())
    longer = case.changed({"time.end": "6 ps"})
    mellg.sweep(longer, "case.sweep", {"loads.B.2": [1e-3, 2e-3]}, quiet=True)
    assert_precessed(summary(), 6e-12)
    assert len(first.table["t"]) == len(second.table["t"]) == 7


def test_finished_points_of_another_case_are_neither_used_nor_lost(case):
    mellg.sweep(case, "case.sweep", {"loads.B.2": [1e-3]}, quiet=True)
    before, other = stamps(), case.changed({"material.0.alpha": 1})
    with pytest.raises(mellg.InputError, match=r"material\.0\.alpha"):
        mellg.sweep(other, "case.sweep", {"loads.B.2": [1e-3]}, quiet=True)
    assert stamps() == before
    mellg.sweep(other, "case.sweep", {"loads.B.2": [1e-3]}, quiet=True, overwrite=True)
    assert float(summary()[0]["my"]) == pytest.approx(GAMMA * 4e-15 / 2, rel=1e-3)


def test_a_stopped_sweep_is_finished_by_running_it_again(case):
    flags = ["sweep", "case.toml", "--vary", "loads.B.2=[1e-3, 2e-3]", "-q"]
    assert main([*flags, "--max-walltime", "1e-6"]) == 3
    assert [row["status"] for row in summary()] == ["missing"] * 2
    assert main(flags) == 0
    assert_precessed(summary())


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_failed_point_does_not_lose_the_others(case, ranks):
    flags = ["sweep", "case.toml", "--vary", f'loads.B.2=["{UNDEFINED_LATER}", 1e-3, 2e-3, 3e-3]']
    if ranks == 1:
        assert main(flags) == 1
    else:
        done = cli(*flags, ranks=ranks)
        assert done.returncode == 1
        assert done.stderr.count("1 of 4 points failed") == 1
    failed, *rest = summary()
    assert (failed["status"], failed["my"]) == ("failed", "")
    assert "loads.B" in failed["message"]
    assert_precessed(rest)
    assert [ranks_of(row) for row in rest] == [1, 1, 1]


@pytest.mark.slow
def test_spare_ranks_join_the_points(case):
    done = cli("sweep", "case.toml", "--vary", 'loads.B.2=["1 mT", "2 mT"]', ranks=3)
    assert done.returncode == 0, done.stderr
    assert_precessed(summary())
    assert [ranks_of(row) for row in summary()] == [2, 1]


def test_text_stays_text_in_the_summary_and_folders_stay_inside(case):
    formulas = ["-1e-3 * min(1, 1 + t)", "+1 mT * cos(t / 1 µs)"]
    runs = mellg.sweep(case, "case.sweep", {"loads.B.2": formulas}, quiet=True)
    assert [row["loads.B.2"] for row in summary()] == [f"'{text}" for text in formulas]
    assert {run.folder.parent for run in runs} == {Path("case.sweep").absolute()}


def test_paths_can_be_varied(case):
    case = case.changed({"mesh": {"file": DATA / "bar.msh", "unit": "nm"}, "time.end": 0})
    (run,) = mellg.sweep(case, "case.sweep", {"mesh.file": [DATA / "cube.msh"]}, quiet=True)
    assert np.ptp(run.points, axis=0) * 1e9 == pytest.approx(6)


def test_equilibria_and_modes(case):
    flags = ["sweep", "case.toml", "--vary", "loads.B.2=[0.1, -0.2]", "-q"]
    assert main([*flags, "--command", "relax", "-o", "relaxed"]) == 0
    assert [float(row["mz"]) for row in summary("relaxed")] == pytest.approx([1, -1])
    assert main([*flags, "--command", "modes", "--count", "2"]) == 0
    rows = summary()
    assert [float(row["mode"]) for row in rows] == [0, 1, 0, 1]
    larmor = GAMMA * np.array([0.1, 0.2]) / (2 * np.pi)
    assert [float(row["frequency"]) for row in rows[::2]] == pytest.approx(larmor, rel=1e-5)


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ({"loads.B.2": "1 mT"}, "must be a list"),
        ({"loads.B.2": []}, "must be a list"),
        ({"loads.B.2": [lambda x, y, z, t: 0]}, "numbers, text"),
        ({"loads.B.2": range(10**12)}, "from 1 to"),
        ({"loads.B.2": ["1 mT", "1 nm"]}, r"loads\.B\.2"),
        ({"material.0.alfa": [1]}, "alfa"),
        ({}, "from 1 to"),
    ],
)
def test_bad_values_are_refused_before_anything_runs(case, vary, cause):
    with pytest.raises(mellg.InputError, match=cause):
        mellg.sweep(case, "case.sweep", vary)
    assert not Path("case.sweep").exists()


def test_a_folder_in_other_use_is_refused(case):
    mellg.run(case, "single", quiet=True)
    Path("summary.csv").write_text("mine")
    for folder in ("single", "."):
        with pytest.raises(mellg.InputError, match="it holds"):
            mellg.sweep(case, folder, {"loads.B.2": [1e-3]})
    assert Path("summary.csv").read_text() == "mine"


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_text("{")])
def test_a_damaged_point_fails_alone(case, damage):
    first, _ = mellg.sweep(case, "case.sweep", {"loads.B.2": [1e-3, 2e-3]}, quiet=True)
    damage(first.folder / "run.json")
    with pytest.raises(mellg.RunError, match="1 of 3 points failed"):
        mellg.sweep(case, "case.sweep", {"loads.B.2": [1e-3, 2e-3, 3e-3]}, quiet=True)
    assert_precessed(summary()[1:])
