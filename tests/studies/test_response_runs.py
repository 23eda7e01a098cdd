"""`response` as a command: stopping, resuming, sweeps, convergence and pictures."""

import numpy as np
import pytest

import mellg
from cases import GAMMA, MAGNET, RHO, SHEAR, SOLID, box
from mellg.output.pictures.curves import responses
from mellg.studies.jobs.job import Job

BAND = {"from": "0.1 GHz", "to": "20 GHz", "count": 40}


def magnet(**changes):
    case = mellg.Case(
        mesh=box([4, 4, 4], 2),
        material=[MAGNET | {"alpha": 0.05}],
        physics={"elasticity": False},
        initial={"m": [1, 0.1, 0]},
        loads={"B": [0.3, 0, 0]},
        response=mellg.Response(frequencies=BAND, B=[0, 0, "1 uT"]),
    )
    return case.changed(changes)


@pytest.mark.parametrize("method", [pytest.param("auto", marks=pytest.mark.ranks), "direct"])
def test_a_stopped_response_goes_on_where_it_was(folder, monkeypatch, method):
    case = magnet(**{"response.method": method, "initial.m": [1, 0, 0]})
    whole, out = mellg.response(case, folder / "whole", quiet=True), folder / "parts"
    polls = iter(range(1000))

    def poll(job):
        saved = (out / "response.csv").exists() if method == "auto" else next(polls) > 9
        return job.engine.comm.bcast(saved), False

    with monkeypatch.context() as patch:
        patch.setattr(Job, "poll", poll)
        with pytest.raises(mellg.Stopped, match="among the frequencies"):
            mellg.response(case, out, quiet=True)
    assert 0 < len(mellg.open_run(out).response["frequency"]) < 40
    with pytest.raises(mellg.InputError, match=r"response\.B"):
        mellg.response(case.changed({"response.B.2": "2 uT"}), out, resume=True)
    for _ in range(2):  # a finished run resumes too
        run = mellg.response(case, out, resume=True, quiet=True)
        for name in ("frequency", "mz_re", "my_im", "power_in"):
            np.testing.assert_allclose(run.response[name], whole.response[name], rtol=1e-8)
            np.testing.assert_allclose(run.lines[name], whole.lines[name], rtol=1e-7, atol=1e-15)
        assert run.info["results"]["direct"] == whole.info["results"]["direct"]


def test_rows_keep_the_order_given_and_shapes_are_stored(folder):
    listed = [9e9, 2e9, 5e9, 2e9, 7e9, 1e9]
    case = magnet(**{"response.frequencies": listed, "response.shapes": "5 GHz"})
    run = mellg.response(case, folder, quiet=True)
    assert run.response["frequency"].tolist() == listed
    mean = run.response["mz_re"][2] + 1j * run.response["mz_im"][2]
    np.testing.assert_allclose(run.mode(0)["m"][:, 2], mean, rtol=1e-6)
    assert mellg.Case(**run.info["case"]).response == case.response


def test_the_face_of_a_part_needs_no_quotes():
    table = mellg.Response(frequencies=1e9, traction={"film": {"top": [0, 0, 1]}})
    assert list(table.traction) == ["film.top"]


@pytest.fixture
def maps(monkeypatch):
    drawn, draw = [], responses.maps_as_file
    monkeypatch.setattr(responses, "maps_as_file", lambda m, s: drawn.extend(m) or draw(m, s))
    return drawn


def test_a_sweep_of_field_is_a_map_whose_ridge_is_kittels_line(folder, maps):
    vary = {"loads.B.0": [0.2, 0.35, 0.5]}
    runs = mellg.sweep(magnet(), folder, vary, command="response", quiet=True)
    assert (folder / "summary.csv").read_text().count("\n") == 1 + 3 * 40
    assert mellg.plot(folder).exists() and mellg.plot(runs[0]).exists()
    (drawn,) = maps
    assert (drawn.x.unit, drawn.y.unit, drawn.colour.unit) == ("T", "Hz", "W")
    for B, frequency, power in drawn.samples.reshape(3, 40, 3).transpose(0, 2, 1):
        assert frequency[power.argmax()] == pytest.approx(GAMMA * B[0] / (2 * np.pi), abs=0.3e9)
    with pytest.raises(mellg.InputError, match="no column 'mq'"):
        mellg.plot(folder, columns="mq")


def test_a_sweep_of_vectors_is_a_map_against_field_and_angle(folder, maps):
    grid = [(B, angle) for B in (0.1, 0.2, 0.3) for angle in (0, 0.5, 1)]
    vary = {"loads.B": [[B * np.cos(a), B * np.sin(a), 0] for B, a in grid]}
    case = magnet(**{"response.frequencies": "5.6 GHz", "response.B": ["1 uT", 0, 0]})
    mellg.sweep(case, folder, vary, command="response", quiet=True)
    mellg.plot(folder)
    np.testing.assert_allclose(maps[0].samples[:, :2], grid, atol=1e-12)
    power = maps[0].samples[3:6, 2]
    np.testing.assert_allclose(
        power / power[2], np.sin([0, 0.5, 1]) ** 2 / np.sin(1) ** 2, atol=1e-4
    )


def test_converge_extrapolates_a_line(folder):
    first = (SHEAR / RHO) ** 0.5 / 200e-9
    case = mellg.Case(
        mesh=box([20, 20, 100], 20, u_degree=1),
        material=[SOLID | {"quality_factor": 100, "quality_frequency": first}],
        boundary=[
            {"on": ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"], "displacement": ["free", 0, 0]}
        ],
        response={
            "frequencies": {"from": 0.5 * first, "to": 1.5 * first, "count": 9},
            "traction": {"zmax": [1, 0, 0]},
        },
    )
    study = mellg.converge(case, folder, command="response", quiet=True)
    for name, exact in (("line_0_frequency", first), ("line_0_linewidth", first / 100)):
        figure = study.figure(name)
        assert abs(figure["value"] - exact) == pytest.approx(figure["error"], rel=0.1)
