"""A folder belongs to one job, and its other files to the user."""

import shutil

import pytest
from studies.runs import STATICS, bilayer, contents

import mellg
from mellg.output.store.folder import locked


def test_a_run_is_not_replaced_unasked(tmp_path):
    mellg.run(bilayer({"time.end": 0}), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(mellg.InputError, match="already holds a run"):
        mellg.run(bilayer(), tmp_path)
    with pytest.raises(mellg.InputError, match=r"boundary\.0\.on"):
        mellg.run(bilayer({"boundary.0.on": "top"}), tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_overwrite_removes_only_what_mellg_wrote(tmp_path):
    mellg.modes(bilayer({**STATICS, "modes.count": 1, "output.format": "vtx"}), tmp_path)
    mine = {"notes.txt", "table.csv.bak", "data.h5", "fields/best.h5", "fields/000000.png"}
    for name in mine | {"fields.xdmf.partial", "fields/000007.h5.partial"}:
        (tmp_path / name).write_text(name)
    mellg.run(bilayer({"time.end": 0, "output.fields": []}), tmp_path, overwrite=True)
    left = contents(tmp_path)
    assert set(left) == mine | {"run.json", "table.csv", "checkpoint.h5", "mesh.h5"}
    assert all(left[name] == name.encode() for name in mine)


@pytest.mark.parametrize("name", ["table.csv", "mesh.h5", "fields.xdmf", "run.json"])
def test_a_users_file_in_the_way_survives_even_overwrite(name, tmp_path):
    (tmp_path / name).write_text("{}")
    with pytest.raises(mellg.InputError, match=name):
        mellg.run(bilayer(), tmp_path, overwrite=True)
    assert contents(tmp_path) == {name: b"{}"}


def test_a_second_writer_is_refused_and_leaves_the_lock(tmp_path):
    with locked(tmp_path):
        for option in ("resume", "overwrite"):
            with pytest.raises(mellg.InputError, match="another job"):
                mellg.run(bilayer(), tmp_path, **{option: True})


def test_a_run_can_be_moved(tmp_path):
    mellg.run(bilayer({"time.end": "40 fs"}), tmp_path / "first place")
    moved = shutil.move(tmp_path / "first place", tmp_path / "résultats & co")
    assert not any(b"first place" in content for content in contents(moved).values())
    assert len(mellg.run(bilayer(), moved, resume=True).times) == 5
