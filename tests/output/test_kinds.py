"""Readers of a run folder go by the kind of its result."""

import json
import shutil

import pytest

import mellg
from cases import DATA
from mellg.output import notebook
from mellg.output.pictures import plots
from mellg.output.pictures.curves import selection
from mellg.output.pictures.fields import frame_scenes
from mellg.output.store import sweeps
from mellg.output.store.kinds import ResultKind, kind_of


@pytest.mark.parametrize("stored", ["stored_run", "stored_run_2"])
def test_a_folder_without_a_kind_has_that_of_its_command(stored):
    info = mellg.open_run(DATA / stored / "run").info
    assert "kind" not in info
    assert kind_of(info) is ResultKind.TIME_SERIES


def test_the_stored_kind_takes_precedence_over_the_command():
    assert kind_of({"command": "run", "kind": "load_path"}) is ResultKind.LOAD_PATH


@pytest.mark.parametrize("info", [{"command": "new", "kind": "unknown"}, {"command": "new"}])
def test_an_unknown_kind_is_refused(info):
    with pytest.raises(mellg.InputError, match="cannot read the results of `new`"):
        kind_of(info)


@pytest.mark.parametrize(
    "kinds",
    [
        [*plots._PANEL_MAKERS, *plots._PICTURE_MAKERS],
        selection._READY_TO_PLOT,
        frame_scenes._CAPTIONS,
        notebook._TABLE_VIEWS,
        sweeps._RESULT_ROWS,
    ],
    ids=["plot", "ready to plot", "render", "notebook", "summary"],
)
def test_each_consumer_handles_every_kind_once(kinds):
    assert sorted(kinds) == sorted(ResultKind)


def test_a_new_command_with_a_known_kind_is_drawn_and_exported_alike(tmp_path):
    known = DATA / "stored_run_2" / "run"
    new = shutil.copytree(known, tmp_path / "run")
    info = json.loads((new / "run.json").read_text())
    (new / "run.json").write_text(json.dumps(info | {"command": "new", "kind": "time_series"}))

    def outputs(folder):
        picture = mellg.plot(folder, tmp_path / "plot.png", columns="mx")
        frame = mellg.export(folder, tmp_path / "frame.vtu", time=0)
        return picture.read_bytes(), frame.read_bytes()

    assert outputs(new) == outputs(known)
