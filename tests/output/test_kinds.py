"""Readers of a run folder go by the kind of its result."""

import pytest

import mellg
from cases import DATA
from mellg.output.kinds import ResultKind, kind_of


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
