"""`mellg converge`: its estimates against known answers, and its folder."""

import shutil
from math import cos, exp, pi, sin, sqrt, tanh

import numpy as np
import pytest
from PIL import Image
from pytest import approx

import mellg
from cases import DATA, GAMMA, MAGNET, MS, MU0, A, box
from mellg.cli import main
from mellg.studies.convergence import converge as study
from mellg.studies.convergence.richardson import limit

SIZES = np.array([1, 1 / 2, 1 / 3])
ROD = {"young": 160e9, "poisson": 0, "rho": 2330}
SOUND = sqrt(160e9 / 2330)
CLAMP = [{"on": "xmin", "displacement": [0, 0, 0]}]
RIGID = {"elasticity": False}


def assert_honest(result, name, exact):
    """On every level the estimate is within a factor of 3, and the limit within its error."""
    rows = result.table["figure"] == name
    true = np.abs(result.table["value"][rows] - exact)
    ratio = result.table["error"][rows] / true
    assert ((ratio > 1 / 3) & (ratio < 3)).all(), ratio
    first = result.figure(name)
    assert first["verdict"] == "converging"
    assert abs(first["extrapolated"] - exact) < first["extrapolated_error"]
    assert first["digits"] == max(0, np.floor(np.log10(abs(first["value"]) / true[0])))
    print(f"{name}: off by {true[0] / abs(exact):.1%}; estimated over true error {ratio.round(2)}")


def precession(**time):
    return mellg.Case(
        mesh=box([2, 2, 2], 2),
        material=[MAGNET],
        physics=RIGID,
        initial={"m": [1, 0, 0]},
        loads={"B": [0, 0, 1]},
        time={"step": 4e-13, "end": 1e-11, **time},
    )


def precessed():
    angle = GAMMA * 1e-11 / (1 + 0.1**2)
    return {"mx": cos(angle) * 2 / (exp(0.1 * angle) + exp(-0.1 * angle)), "mz": tanh(0.1 * angle)}


def twisted(mesh, length):
    """Nothing moves in no time, so the figures are those of the initial state."""
    m = [f"cos(3 * x / {length})", f"sin(3 * x / {length})", 0]
    time = {"step": 1e-20, "end": 1e-20}
    return mellg.Case(mesh=mesh, material=[MAGNET], physics=RIGID, initial={"m": m}, time=time)


@pytest.mark.parametrize("order", [0.6, 1, 2, 3.7])
def test_a_power_law_is_recovered(order):
    found = limit(SIZES, 5 - 2 * SIZES**order, 4, 1)
    assert (found.value, found.order, found.uncertainty) == approx((5, order, 2 / 3**order))


@pytest.mark.parametrize(
    "values", [[1, 4, 9], [1, 2, 1], 1 + np.log(SIZES), [1, np.nan, 1], [1e-6, 4e-6, 9e-6]]
)
def test_figures_without_a_trend_get_no_error(values):
    found = limit(SIZES, values, 2, 1)
    assert found.verdict == "not converging" and np.isnan(found.uncertainty)


@pytest.mark.parametrize("third", [1.0, 1.0 + 1e-9, 1.0 - 1e-9])
def test_two_levels_that_agree_by_chance_do_not_pass_for_exact(third):
    assert limit(SIZES, [2, 1, third], 2, 1).uncertainty == approx(1 / 8)


def test_errors_of_opposite_signs_are_covered():
    found = limit(SIZES, SIZES - 1.3 * SIZES**4, 2, 1)
    assert found.verdict == "converging" and 1 / 3 < found.uncertainty / abs(found.value) < 3


@pytest.mark.ranks
def test_a_locked_beam(folder):
    """Bending is so stiff on the first mesh that its modes come in another order."""
    case = mellg.Case(
        mesh=box([100e3, 5e3, 2e3], [5e3, 5e3, 2e3], u_degree=1),
        material=[ROD],
        boundary=CLAMP,
        modes={"count": 3},
    )
    result = mellg.converge(case, folder, command="modes", quiet=True)
    scale = SOUND / (2 * pi * 1e-8 * sqrt(12))
    assert result.figure("frequency_0")["value"] > 2 * 1.8751**2 * scale * 2e-6
    assert result.figure("frequency_0")["digits"] == 0
    assert_honest(result, "frequency_0", 1.8751**2 * scale * 2e-6)
    assert_honest(result, "frequency_1", 1.8751**2 * scale * 5e-6)


@pytest.mark.slow
def test_a_standing_spin_wave(tmp_path):
    case = mellg.Case(
        mesh=box([40, 2, 2], [8, 2, 2]),
        material=[MAGNET | {"alpha": 0}],
        physics=RIGID,
        initial={"m": [0, 0, 1]},
        loads={"B": [0, 0, 0.1]},
        modes={"count": 2},
    )
    result = mellg.converge(case, tmp_path, command="modes", quiet=True)
    assert_honest(result, "frequency_1", GAMMA / (2 * pi) * (0.1 + 2 * A / MS * (pi / 40e-9) ** 2))
    uniform = result.figure("frequency_0")
    assert (uniform["verdict"], uniform["digits"]) == ("settled", 7)


def test_a_standing_spin_wave_in_a_periodic_film_with_its_stray_field(tmp_path):
    case = mellg.Case(
        mesh=box([4, 4, 20], 4, periodic=["x", "y"]),
        material=[MAGNET | {"alpha": 0}],
        physics=RIGID | {"demag": True},
        initial={"m": [1, 0, 0]},
        loads={"B": [0.1, 0, 0]},
        modes={"count": 2},
    )
    result = mellg.converge(case, tmp_path, command="modes", quiet=True)
    fields = 0.1 + 2 * A / MS * (np.array([0, pi]) / 20e-9) ** 2
    uniform, standing = GAMMA / (2 * pi) * np.sqrt(fields * (fields + MU0 * MS))
    assert result.figure("frequency_0")["extrapolated"] == approx(uniform, rel=1e-4)
    assert_honest(result, "frequency_1", standing)


@pytest.mark.parametrize("time", [{}, {"order": 2}, {"order": 2, "tolerance": 1e-3}], ids=str)
def test_damped_precession(tmp_path, time):
    result = mellg.converge(precession(**time), tmp_path, quiet=True)
    for name, exact in precessed().items():
        assert result.figure(name)["error"] == approx(result.figure(name)["step_error"], rel=1e-3)
        true = abs(result.figure(name)["value"] - exact)
        ratio = result.figure(name)["error"] / true
        assert 0.7 < ratio < 1.4
        print(f"{name}: off by {true / abs(exact):.1%}; estimated over true error {ratio:.2f}")
    assert result.figure("mx")["step_order"] == approx(time.get("order", 1), abs=0.3)


@pytest.mark.slow
def test_a_hanging_rod(tmp_path):
    case = mellg.Case(
        mesh=box([3e3, 1e3, 1e3], 1e3, u_degree=1),
        material=[ROD],
        boundary=CLAMP,
        loads={"gravity": [10, 0, 0]},
    )
    result = mellg.converge(case, tmp_path, command="relax", quiet=True)
    assert_honest(result, "ux", 10 * 9e-12 / (3 * SOUND**2))


def test_a_twist_on_a_mesh_from_a_file(tmp_path, capsys):
    result = mellg.converge(twisted({"file": DATA / "cube.msh", "unit": 1e-9}, 6e-9), tmp_path)
    assert "facets" not in capsys.readouterr().err
    assert_honest(result, "E_exchange", A * 9 * 6e-9)
    assert_honest(result, "mx", sin(3) / 3)


def test_the_facets_of_a_file_are_said_to_stay(tmp_path, capsys):
    case = twisted({"file": DATA / "hemisphere.msh", "unit": 1e-9}, 2e-9)
    result = mellg.converge(case, tmp_path, levels=2)
    assert "keeps its facets" in capsys.readouterr().err
    assert result.figure("E_exchange")["verdict"] == "two levels"
    with Image.open(mellg.plot(result, columns="mx")) as picture:
        assert np.ptp(np.array(picture.convert("L"))) > 200


@pytest.mark.slow
def test_the_stray_field_of_a_sphere(tmp_path):
    case = mellg.Case(
        mesh={"shape": "sphere", "radius": 5e-9, "cell_size": 2.5e-9},
        material=[MAGNET],
        physics=RIGID | {"demag": True},
        initial={"m": [0, 0, 1]},
        loads={"B": [0, 0, 5]},
    )
    result = mellg.converge(case, tmp_path, command="relax", quiet=True)
    assert_honest(result, "E_demag", 4e-7 * pi * MS**2 / 6 * 4 / 3 * pi * 125e-27)


def test_the_coercivity_of_a_single_domain(tmp_path):
    case = mellg.Case(
        mesh=box([2, 2, 2], 2),
        material=[MAGNET | {"Ku": 0.05 * MS, "Ku_axis": [cos(pi / 6), sin(pi / 6), 0]}],
        physics=RIGID,
        initial={"m": [1, 0, 0]},
        hysteresis={"B": [[0.02, 0, 0], [-0.1, 0, 0]], "steps": 6},
    )
    result = mellg.converge(case, tmp_path, command="hysteresis", quiet=True)
    found = result.figure("coercivity")
    exact = 0.1 / (cos(pi / 6) ** (2 / 3) + sin(pi / 6) ** (2 / 3)) ** 1.5
    assert abs(found["value"] - exact) < found["error"] < 0.02
    assert result.figure("remanence")["extrapolated"] == approx(cos(pi / 6), abs=1e-4)


def test_a_mesh_that_resolves_nothing_is_said_not_to_converge(tmp_path, capsys):
    result = mellg.converge(twisted(box([9, 1, 1], [3, 1, 1]), 1.7e-9), tmp_path)
    found = result.figure("E_exchange")
    assert (found["verdict"], found["digits"]) == ("not converging", 0)
    assert np.isnan(found["error"]) and np.isnan(found["extrapolated"])
    assert "not yet converging" in capsys.readouterr().err


def test_it_resumes_and_refuses_another_case(tmp_path):
    case = precession()
    with pytest.raises(mellg.Stopped, match="--resume"):
        mellg.converge(case, tmp_path, max_walltime=1e-6)
    kept = [run.info for run in mellg.converge(case, tmp_path, levels=2).runs]
    result = mellg.converge(case, tmp_path)
    assert [run.info for run in result.runs[:3]] == kept
    table = (tmp_path / "converge.csv").read_bytes()
    shutil.rmtree(result.runs[1].folder)
    mellg.converge(case, tmp_path, resume=True)
    assert (tmp_path / "converge.csv").read_bytes() == table

    other = case.changed({"material.0.alpha": 0.2})
    with pytest.raises(mellg.InputError, match="alpha"):
        mellg.converge(other, tmp_path)
    with pytest.raises(mellg.InputError, match="not a `modes`"):
        mellg.converge(case, tmp_path, command="modes")
    with pytest.raises(mellg.InputError, match="no region"):
        mellg.converge(other.changed({"material.0.region": "film"}), tmp_path, overwrite=True)
    assert (tmp_path / "converge.csv").read_bytes() == table
    mellg.converge(other, tmp_path, overwrite=True, levels=2)
    assert mellg.converge(other, tmp_path).figure("mz")["value"] > result.figure("mz")["value"]


def test_a_third_mesh_that_is_too_dear_is_left_out(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(study, "AFFORDABLE_CELLS", 100)
    result = mellg.converge(precession(), tmp_path)
    assert max(len(run.cells) for run in result.runs) == 48
    assert "--levels 3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"initial.m": "random"}, {}, "random state"),
        ({"loads.temperature": "300 K"}, {}, "thermal noise"),
        ({}, {"levels": 1}, "--levels"),
        ({}, {"command": "sweep"}, "'sweep' is unknown"),
    ],
)
def test_what_cannot_converge_is_refused(tmp_path, changes, options, words):
    with pytest.raises(mellg.InputError, match=words):
        mellg.converge(precession().changed(changes), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_command_keeps_the_degree_that_the_first_mesh_chose(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "beam.toml").write_text(
        'mesh = {shape = "box", size = [1e-4, 5e-6, 2e-6], cell_size = 2.5e-5}\n'
        "material = [{young = 160e9, poisson = 0, rho = 2330}]\n"
        'boundary = [{on = "xmin", displacement = [0, 0, 0]}]'
    )
    assert main(["converge", "beam.toml", "--count", "1"]) == 0
    assert "frequency_0" in capsys.readouterr().out
    result = mellg.Convergence("beam.converge")
    assert [run.info["case"]["mesh"]["u_degree"] for run in result.runs] == ["auto", 2, 2]
    first, exact = result.figure("frequency_0"), 1.8751**2 * SOUND * 200 / (2 * pi * sqrt(12))
    assert 1 / 3 < first["error"] / (first["value"] - exact) < 3
