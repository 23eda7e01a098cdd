"""A stored run keeps the constants that it was made with."""

import json

import pytest

import mellg
from cases import GAMMA, box
from mellg.case.materials.presets import format_1_presets, shipped_presets


def garnet(end=2e-12, **keys):
    return mellg.Case(
        mesh=box((4, 4, 4), 4),
        material=[{"preset": "YIG", **keys}],
        initial={"m": [1, 0, 0]},
        loads={"B": [0, 0, 0.1]},
        time={"step": 1e-12, "end": end},
    )


@pytest.fixture
def earlier(monkeypatch):
    """Does some work with another YIG than today's."""

    def under(constants, work):
        with monkeypatch.context() as patch:
            patch.setitem(shipped_presets(), "YIG", constants)
            return work()

    return under


def as_format_1(folder):
    info = json.loads((folder / "run.json").read_text())
    del info["presets"]
    (folder / "run.json").write_text(json.dumps(info))


@pytest.mark.parametrize("subject", [lambda case: case, mellg.Simulation], ids=["case", "object"])
def test_a_run_from_before_the_coupling_stays_uncoupled(subject, earlier, tmp_path):
    earlier(format_1_presets()["YIG"], lambda: mellg.run(garnet(), tmp_path, quiet=True))
    as_format_1(tmp_path)
    for end in (3e-12, 4e-12):
        run = mellg.run(subject(garnet(end)), tmp_path, resume=True, quiet=True)
        assert "material.0.preset: YIG has changed in B1, B2" in "".join(run.info["warnings"])
    assert len(run.table["t"]) == 5
    assert not run.table["E_elastic"].any()
    with pytest.raises(mellg.InputError, match=r"material\.0\.alpha"):
        mellg.run(garnet(alpha=0.1), tmp_path, resume=True, quiet=True)
    assert mellg.run(garnet(), tmp_path, overwrite=True, quiet=True).table["E_elastic"].all()


def test_a_sweep_gives_new_points_the_constants_of_its_old_ones(earlier, tmp_path):
    slow = shipped_presets()["YIG"] | {"gamma": GAMMA / 2}
    earlier(slow, lambda: mellg.sweep(garnet(), tmp_path, {"loads.B.2": [0.1]}, quiet=True))
    runs = mellg.sweep(garnet(3e-12), tmp_path, {"loads.B.2": [0.1, 0.2]}, quiet=True)
    for run, field in zip(runs, (0.1, 0.2), strict=True):
        assert run.table["my"][-1] == pytest.approx(GAMMA / 2 * field * 3e-12, rel=0.01)
        assert "YIG has changed in gamma" in run.info["warnings"][0]


def test_dropping_an_override_is_not_taken_for_a_change_of_the_preset(tmp_path):
    mellg.run(garnet(alpha=0.1), tmp_path, quiet=True)
    with pytest.raises(mellg.InputError, match=r"material\.0\.alpha"):
        mellg.run(garnet(), tmp_path, resume=True, quiet=True)
