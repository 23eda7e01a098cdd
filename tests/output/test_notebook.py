"""What Jupyter shows: the right numbers, and users' text as text."""

import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from studies.runs import bilayer

import mellg
from cases import DATA
from launch import python

HOSTILE = "<script>&amp;$x$"
TAGS = {
    "div",
    "b",
    "i",
    "p",
    "img",
    "details",
    "summary",
    "table",
    "thead",
    "tbody",
    "tr",
    "th",
    "td",
}


class Page(HTMLParser):
    def __init__(self, value):
        super().__init__()
        self.rows, self.texts, self.pictures = [], [], 0
        self.feed(value._repr_html_())

    def handle_starttag(self, tag, attributes):
        assert tag in TAGS
        self.rows += [[]] * (tag == "tr")
        self.pictures += tag == "img"

    def handle_data(self, text):
        self.texts.append(text)
        if self.lasttag in ("td", "th"):
            self.rows[-1].append(text)

    def row(self, first):
        return next(row[1:] for row in self.rows if row[0] == first)


@pytest.fixture
def case():
    names = {"mesh.layers.1.region": HOSTILE, "material.1.region": HOSTILE}
    return bilayer(names | {"time.end": "40 fs", "loads.B": ["1 T", 0, 0]})


@pytest.mark.parametrize(
    ("table", "key", "value", "shown"),
    [
        (mellg.Initial, "seed", np.int64(2), "2"),
        (mellg.Initial, "relax", np.True_, "true"),
        (mellg.Solver, "rtol", np.float64(1e-6), "1e-06"),
        (mellg.Solver, "rtol", np.float32(1 / 3), "0.333333"),
        (mellg.Solver, "elastic", np.str_("cg"), "cg"),
        (mellg.Loads, "B", [np.float32(1 / 3), np.int8(0), 0], "[0.333333, 0, 0]"),
    ],
)
def test_numpy_scalars_show_as_plain_values(table, key, value, shown):
    assert Page(table(**{key: value})).row(key) == [shown, shown]


def test_a_case(case):
    page = Page(case.changed({"material.1.gamma": 2.211e5, "initial.m": lambda x, t: x}))
    assert page.row("time.step") == ["20 fs", "2e-14"]
    assert page.row("material.1.region") == [HOSTILE] * 2
    assert page.row("material.1.Ms") == ["1.5e+06"]
    assert any("is read as μ0 γ" in text for text in page.texts)
    assert Page(case.time).row("end") == ["40 fs", "4e-14"]


@pytest.mark.slow
def test_a_sweep_and_its_runs(case, tmp_path):
    runs = mellg.sweep(case, tmp_path / "<u>", {"material.1.alpha": [0.1, 0.2]})
    files, page, one = set(tmp_path.rglob("*")), Page(runs), Page(runs[1])
    assert page.row("1")[:2] == ["material.1.alpha = 0.2", "done"]
    assert float(one.row("mx")[1]) == pytest.approx(runs[1].table["mx"][-1], rel=1e-5)
    assert one.row("t (fs)") == ["0", "40"]
    assert (page.pictures, one.pictures, set(tmp_path.rglob("*"))) == (1, 1, files)


def test_modes(case, tmp_path):
    run = mellg.modes(case.changed({"modes.count": 2}), tmp_path)
    page = Page(run)
    assert page.row("mode")[0] == "frequency (GHz)"
    assert float(page.row("1")[0]) == pytest.approx(run.modes["frequency"][1] / 1e9, rel=1e-5)


@pytest.mark.slow
def test_a_stopped_run_of_format_1_that_lost_its_table(tmp_path):
    folder = shutil.copytree(DATA / "stored_run" / "run", tmp_path / "run")
    assert Page(mellg.open_run(folder)).pictures == 1
    (folder / "table.csv").unlink()
    page = Page(mellg.open_run(folder))
    assert (page.texts[0], page.pictures) == ("mellg run: stopped", 0)


def test_results_load_no_graphics_until_they_are_shown():
    script = """
import sys, mellg
assert mellg.Run._repr_html_ and mellg.Convergence._repr_html_
assert not {"matplotlib", "pyvista"} & set(sys.modules)
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr
