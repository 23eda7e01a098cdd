"""What may continue a run, and what may not."""

import json
import shutil
from unittest import mock

import numpy as np
import pytest
from studies.runs import (
    LOOP,
    STATICS,
    assert_same_run,
    assert_same_table,
    bilayer,
    contents,
    stopped_after,
)

import mellg
from cases import DATA
from mellg.cli import main
from mellg.output.store.table import read_table
from mellg.runtime import stops
from mellg.studies.commands import hysteresis


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return mellg.run(bilayer(), tmp_path_factory.mktemp("original"))


@pytest.fixture
def finished(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "run")


@pytest.mark.parametrize("order", [1, 2])
def test_a_later_end_extends_a_run_and_drops_its_odd_last_row(order, tmp_path):
    case = bilayer({"time.order": order, "output.table_every": "40 fs"})
    short = mellg.run(case.changed({"time.end": "140 fs"}), tmp_path / "run")
    assert short.table["t"][-1] == short.times[-1] == 1.4e-13
    run = mellg.run(case, tmp_path / "run", resume=True)
    assert_same_run(run, mellg.run(case, tmp_path / "whole"))


def test_an_extension_that_the_step_does_not_divide_ends_on_time(finished, tmp_path):
    case, twin = bilayer({"time.end": "490 fs"}), shutil.copytree(finished, tmp_path / "twin")
    with stopped_after(2):
        mellg.run(case, finished, resume=True)
    run = mellg.run(case, finished, resume=True)
    np.testing.assert_allclose(np.diff(run.table["t"]), [20e-15] * 20 + [18e-15] * 5, rtol=1e-9)
    assert run.table["t"][-1] == case.time.end
    assert any("shortened" in warning for warning in run.info["warnings"])
    assert_same_run(run, mellg.run(case, twin, resume=True))


def test_resuming_a_finished_run_changes_no_result(finished, original):
    assert_same_run(mellg.run(bilayer(), finished, resume=True), original, 0)


def test_a_resumed_relaxation_counts_all_its_iterations(tmp_path):
    case = bilayer(STATICS)
    count = mellg.relax(case, tmp_path).table["iterations"][-1]
    assert mellg.relax(case, tmp_path, resume=True).table["iterations"][-1] == count > 0


def test_a_stop_while_a_point_is_judged_keeps_its_relaxation(tmp_path):
    case = bilayer(LOOP)
    interrupt = mock.patch.object(hysteresis, "judge_equilibrium", side_effect=stops.Interrupted)
    with interrupt, pytest.raises(mellg.Stopped):
        mellg.hysteresis(case, tmp_path / "cut")
    with stopped_after(1):  # too early for a single iteration
        mellg.hysteresis(case, tmp_path / "cut", resume=True)
    whole = mellg.hysteresis(case, tmp_path / "whole")
    assert mellg.open_run(tmp_path / "cut").table["mx"] == pytest.approx(whole.table["mx"][:1])


def test_the_wall_clock_asks_for_checkpoints(tmp_path):
    case = bilayer({"output.checkpoint_walltime": 1e-9})
    with stopped_after(5, crash=True):
        mellg.run(case, tmp_path)
    with stopped_after(0):
        mellg.run(case, tmp_path, resume=True)
    assert mellg.open_run(tmp_path).table["t"][-1] == 8e-14


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("material.1.alpha", 0.2),
        ("material.0.young", "161 GPa"),
        ("mesh.cell_size", "2 nm"),
        ("physics.demag", True),
        ("time.order", 2),
        ("time.end", "200 fs"),
        ("output.ledger", True),
        ("loads.B", [0, 0, 1]),
        ("loads.B", None),
        ("loads.gravity", [0, 0, -9.81]),
        ("initial.u", [0, 0, 1e-12]),
        ("probe", None),
    ],
)
def test_a_changed_case_is_refused_by_name(key, value, finished):
    before = contents(finished)
    with pytest.raises(mellg.InputError) as refusal:
        mellg.run(bilayer({key: value}), finished, resume=True)
    assert refusal.value.key.startswith(key)
    assert contents(finished) == before


def test_a_changed_mesh_file_is_refused_and_a_moved_one_is_not(tmp_path):
    def case(name):
        return mellg.Case(
            mesh={"file": tmp_path / name, "unit": "nm"},
            material=[{"preset": "FeCoSiB"}],
            physics={"elasticity": False},
            initial={"m": [1, 0, 0]},
            time={"step": "1 ps", "end": 0},
        )

    shutil.copy(DATA / "hemisphere.msh", tmp_path / "a.msh")
    mellg.run(case("a.msh"), tmp_path / "run")
    (tmp_path / "a.msh").rename(tmp_path / "b.msh")
    mellg.run(case("b.msh"), tmp_path / "run", resume=True)
    shutil.copy(DATA / "cube.msh", tmp_path / "b.msh")
    with pytest.raises(mellg.InputError, match=r"^mesh: it has changed"):
        mellg.run(case("b.msh"), tmp_path / "run", resume=True)


def test_another_command_is_refused(finished):
    with pytest.raises(mellg.InputError, match="holds a `run`, not a `relax`"):
        mellg.relax(bilayer(), finished, resume=True)


def edit_info(folder, edit):
    info = json.loads((folder / "run.json").read_text())
    edit(info)
    (folder / "run.json").write_text(json.dumps(info))


def test_a_key_from_a_later_version_passes_at_its_default(finished):
    edit_info(finished, lambda info: info["case"]["time"].pop("theta"))
    with pytest.raises(mellg.InputError, match=r"^time\.theta"):
        mellg.run(bilayer({"time.theta": 1}), finished, resume=True)
    assert mellg.run(bilayer(), finished, resume=True).status == "done"


def halve(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip_last_byte(path):
    content = path.read_bytes()
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))


DAMAGE = {
    "checkpoint.h5: it is damaged": lambda run: flip_last_byte(run / "checkpoint.h5"),
    "mesh.h5: it is damaged": lambda run: halve(run / "mesh.h5"),
    "its checkpoint is gone": lambda run: (run / "checkpoint.h5").unlink(),
    "table.csv: it should have 21 rows": lambda run: halve(run / "table.csv"),
    "fields.xdmf: it should have 5 frames": lambda run: (run / "fields.xdmf").unlink(),
    "fields.xdmf: it is damaged": lambda run: halve(run / "fields.xdmf"),
    "it has format 99": lambda run: edit_info(run, lambda info: info.update(format=99)),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_damaged_run_is_refused_and_left_as_it_is(message, finished):
    DAMAGE[message](finished)
    before = contents(finished)
    with pytest.raises(mellg.InputError, match=message):
        mellg.run(bilayer({"time.end": "1 ps"}), finished, resume=True)
    assert contents(finished) == before


def test_initial_from_takes_the_last_state(finished, original, tmp_path):
    case = bilayer({"initial": {"from": finished}, "material.1.alpha": 0.5, "time.order": 2})
    with stopped_after(1):
        mellg.run(case, tmp_path / "next")
    shutil.rmtree(finished)  # the new run no longer needs it
    run = mellg.run(case, tmp_path / "next", resume=True)
    last, first = original.fields(), run.fields(0)
    film = last["m"].any(axis=1)
    unit = last["m"][film] / np.linalg.norm(last["m"][film], axis=1, keepdims=True)
    np.testing.assert_allclose(first["m"][film], unit, atol=1e-14)
    np.testing.assert_allclose(first["u"], last["u"], rtol=1e-14)
    assert run.table["t"][0] == 0
    assert run.table["E_kinetic"][0] / original.table["E_kinetic"][-1] == pytest.approx(1, 1e-12)


def test_initial_from_warns_of_an_unfinished_run_and_notices_another_state(finished, tmp_path):
    with stopped_after(5):
        mellg.run(bilayer(), tmp_path / "stopped")
    case = bilayer({"initial": {"from": tmp_path / "stopped"}, "time.end": "40 fs"})
    warnings = mellg.run(case, tmp_path / "next").info["warnings"]
    assert any("status is stopped" in text and "t = 100 fs" in text for text in warnings)
    with pytest.raises(mellg.InputError, match=r"^initial\.from: it holds another state"):
        mellg.run(case.changed({"initial.from": finished}), tmp_path / "next", resume=True)
    moved = (tmp_path / "stopped").rename(tmp_path / "moved")
    longer = case.changed({"initial.from": moved, "time.end": "60 fs"})
    assert len(mellg.run(longer, tmp_path / "next", resume=True).table["t"]) == 4


def test_initial_from_refuses_what_it_cannot_use(finished, tmp_path):
    case = bilayer({"initial": {"from": finished}})
    for changes, out, cause in [
        ({"mesh.size.0": "6.1 nm"}, tmp_path / "next", "another body"),
        ({"initial.from": tmp_path}, tmp_path / "next", "holds no run"),
        ({}, finished, "--overwrite would clear"),
    ]:
        with pytest.raises(mellg.InputError, match=rf"^initial\.from: .*{cause}"):
            mellg.run(case.changed(changes), out, overwrite=True)


@pytest.mark.parametrize(("version", "name"), [(1, "stored_run"), (2, "stored_run_2")])
def test_the_stored_run_opens_and_resumes(version, name, tmp_path):
    """Never write these again: users have such folders."""
    stored = shutil.copytree(DATA / name, tmp_path / "stored")
    stopped = mellg.open_run(stored / "run")
    assert (stopped.status, stopped.info["format"]) == ("stopped", version)
    assert stopped.fields()["m"].shape == stopped.points.shape
    assert main(["run", str(stored / "case.toml"), "-o", str(stored / "run"), "--resume"]) == 0
    run, expected = mellg.open_run(stored / "run"), read_table(stored / "expected.csv")
    assert len(stopped.times) < len(run.times)
    assert_same_table({name: run.table[name] for name in expected}, expected)
