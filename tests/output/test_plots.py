import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import mellg
from cases import GAMMA, MAGNET, MS, SOLID, box
from launch import python
from mellg.cli import main
from mellg.output.pictures.curves.spectrum import amplitude_spectrum
from mellg.output.pictures.fields.frame_scenes import frame_scenes
from mellg.output.pictures.quantities import VOIGT_COMPONENTS, key_quantity

T = np.linspace(0, 2e-9, 401)


def fake_run(folder, command="run", **columns):
    folder.mkdir(parents=True)
    info = {"format": 1, "command": command, "status": "done", "versions": {"mellg": "0"}}
    (folder / "run.json").write_text(json.dumps(info))
    table = {"t": T, "mx": np.cos(2 * np.pi * 7e9 * T), "my": 0 * T, "mz": 0 * T}
    table |= {"ux": 3e-12 * T / T[-1], "uy": 0 * T, "uz": 0 * T, "E_total": 5e-21 + 0 * T}
    table |= columns
    rows = np.column_stack(list(table.values()))
    np.savetxt(folder / "table.csv", rows, delimiter=",", header=",".join(table), comments="")
    return folder


@pytest.fixture
def drawn(monkeypatch):
    """Plot, and return the figure. It is not rasterised, which is most of the cost."""

    def plot(*arguments, **options):
        figures = []
        monkeypatch.setattr(Figure, "savefig", lambda self, *_, **__: figures.append(self))
        mellg.plot(*arguments, **options)
        return figures[0]

    return plot


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def particle(**tables):
    material = {**MAGNET, **SOLID, "lambda_s": 3e-5} | tables.pop("material", {})
    tables = {"initial": {"m": [1, 0, 0]}, "mesh": box((4, 4, 4), 4)} | tables
    return mellg.Case(material=[material], **tables)


def test_a_run_is_drawn_in_readable_units(tmp_path, drawn):
    m, u, energy = drawn(fake_run(tmp_path / "a")).axes
    assert (m.get_xlabel(), u.get_ylabel()) == ("t (ns)", "mean u (pm)")
    assert energy.get_ylabel() == "E_total (zJ)"
    assert [text.get_text() for text in m.get_legend().get_texts()] == ["mx", "my", "mz"]
    assert u.lines[0].get_xydata()[-1] == pytest.approx([2, 3])
    assert energy.lines[0].get_ydata() == pytest.approx(5)


def test_a_small_precession_is_shown_and_an_attometre_drift_is_not(tmp_path, drawn):
    turn = 1e-5 * np.exp(2j * np.pi * 7e9 * T)
    columns = {"mx": 1 - 5e-11 + 0 * T, "my": turn.real, "mz": turn.imag, "ux": 2e-18 * T / T[-1]}
    columns |= {"E_total": -1e-18 + 1e-27 * turn.real, "E_kinetic": 1e-28 * turn.real**2}
    m, energy = drawn(fake_run(tmp_path / "a", **columns)).axes
    assert legend(m) == ["my", "mz"]
    assert np.ptp(m.get_ylim()) < 3e-5
    assert energy.get_ylabel().startswith("change of energy")
    assert len(drawn(tmp_path / "a", columns="ux").axes[0].lines) == 1


def test_electrodes_and_regions_have_their_panels(tmp_path, drawn):
    wave = np.sin(1e10 * T)
    columns = {"top_voltage": 2 * wave, "base_voltage": 0 * T, "top_charge": 3e-15 * wave}
    columns |= {"film_mx": wave, "film_my": wave, "wafer_mx": 0 * T, "strain_xx": 1e-5 * wave}
    columns |= {"all_ux": 3e-12 * T / T[-1], "all_uy": 0 * T, "all_uz": 0 * T}  # as the whole
    labels = [axes.get_ylabel() for axes in drawn(fake_run(tmp_path / "a", **columns)).axes]
    assert labels == [
        *("mean m", "m of film", "mean u (pm)", "voltage (V)", "top_charge (fC)"),
        *("strain_xx (ppm)", "E_total (zJ)"),
    ]


@pytest.mark.parametrize(
    ("key", "size", "label"),
    [
        ("loads.H[2]", 2e4, "applied field Hz (kA/m)"),
        ("material.1.alpha", 0.1, "damping α of film"),
        ("material.0.euler.1", 1, "Euler angle 1 of region 7 (deg)"),
        ("material.1.eigenstrain.5", 1e-4, "eigenstrain xy of film (ppm)"),
        ("boundary.0.traction.2", 1e6, "traction z on xmin, xmax (MPa)"),
        ("electrode.0.voltage", 2, "voltage of top (V)"),
        ("interlayer.0.J1", 4e-3, "coupling J1 (mJ/m²)"),
        ("torque.0.current", 3e11, "current density (GA/m²)"),
        ("mesh.layers.0.thickness", 1e-8, "thickness of film (nm)"),
        ("hysteresis.B.1.0", 0.1, "applied field Bx at corner 1 (mT)"),
        ("hysteresis.path.electrode.0.voltage.1", 2, "voltage of top at corner 1 (V)"),
    ],
)
def test_keys_are_named_as_quantities(key, size, label):
    case = {"material": [{"region": 7}, {"region": "film"}], "electrode": [{"name": "top"}]}
    case |= {"boundary": [{"on": ["xmin", "xmax"]}], "mesh": {"layers": [{"region": "film"}]}}
    case |= {"interlayer": [{}], "torque": [{}]}
    assert key_quantity(key, case).scale_and_label(size)[1] == label


def test_chosen_columns(tmp_path, drawn):
    (axes,) = drawn(mellg.open_run(fake_run(tmp_path / "a")), columns="mx,my", x="ux").axes
    assert axes.get_xlabel() == "ux (pm)"
    assert axes.lines[0].get_xydata()[-1] == pytest.approx([3, 1])
    assert len(axes.lines) == 2


def test_names_stay_text(tmp_path):
    folders = [fake_run(tmp_path / name) for name in ("$x^{$", "_hidden")]
    picture = mellg.plot(folders, tmp_path / "both.svg", columns=["mx"]).read_text()
    assert "_hidden" in picture
    assert "x^{" in picture  # as mathematics it would not even parse


def test_the_command_needs_no_solver_and_keeps_the_backend(tmp_path):
    script = """
import sys, matplotlib
matplotlib.use("pdf")
from mellg.cli import main
assert main(["plot", sys.argv[1], "--columns", "mx"]) == 0
assert main(["plot", sys.argv[1], "--spectrum", "mx"]) == 0
assert matplotlib.get_backend() == "pdf"
assert not {"dolfinx", "mpi4py", "petsc4py", "matplotlib.pyplot"} & set(sys.modules)
"""
    done = python("-c", script, fake_run(tmp_path / "a"))
    assert done.returncode == 0, done.stderr
    for name in ("plot.png", "spectrum.png"):
        with Image.open(tmp_path / "a" / name) as picture:
            assert np.ptp(np.array(picture.convert("L"))) == 255


@pytest.mark.parametrize(
    "t",
    [T, np.r_[T, T[-1] + 1e-13], T[-1] * np.linspace(0, 1, 500) ** 2],
    ids=["even", "odd last row", "uneven"],
)
def test_a_spectrum_peaks_at_the_frequency_and_amplitude(t):
    frequency, amplitude = amplitude_spectrum(t, 0.9 + 1e-6 * np.sin(2 * np.pi * 7.3e9 * t))
    assert frequency[amplitude.argmax()] == pytest.approx(7.3e9, abs=0.1 / T[-1])
    assert amplitude.max() == pytest.approx(1e-6, rel=0.01)


def test_an_adaptive_run_peaks_at_the_larmor_frequency(tmp_path, drawn):
    case = particle(
        material={"alpha": 0.001},
        physics={"elasticity": False},
        loads={"B": [0, 0, 1]},
        time={"step": "10 fs", "end": "0.2 ns", "order": 2, "tolerance": 1e-4},
    )
    run = mellg.run(case, tmp_path / "a", quiet=True)
    x, y = drawn(run, spectrum="mx").axes[0].lines[0].get_data()
    assert x[y.argmax()] == pytest.approx(GAMMA / (2 * np.pi) / 1e9, rel=0.02)


def test_a_loop_follows_an_oblique_field(tmp_path, drawn):
    """Along a hard axis m = B / B_K, and a free body's strain is λ (3 m² - 1) / 2."""
    end, hard = np.array([0.06, 0.08, 0]), 0.2
    case = particle(
        material={"Ku": hard * MS / 2, "Ku_axis": [0, 0, 1]},
        initial={"m": [0, 0, 1]},
        hysteresis={"B": [end, -end], "steps": 4},
    )
    loop, parts, strain = drawn(mellg.hysteresis(case, tmp_path / "a", quiet=True)).axes
    field = np.linspace(100, -100, 5)
    m = field / 1000 / hard
    assert loop.get_xlabel() == "applied field B along (0.6, 0.8, 0) (mT)"
    assert loop.lines[0].get_xydata() == pytest.approx(np.c_[field, m], abs=1e-4)
    assert legend(parts) == ["mx", "my", "mz"]
    assert legend(strain) == [f"strain_{pair}" for pair in VOIGT_COMPONENTS]
    assert strain.lines[0].get_ydata() == pytest.approx(15 * (3 * (0.6 * m) ** 2 - 1), abs=0.01)


def test_a_loop_follows_a_stress(tmp_path, drawn):
    """Tension along y turns m from a field along x: mx = Ms B / 3λσ once that is below 1."""
    stresses = [[0, s, 0, 0, 0, 0] for s in (2e8, 4e8, 2e8)]
    case = particle(
        initial={"m": [1, 1, 0]},
        loads={"B": [0.006, 0, 0]},
        hysteresis={"stress": stresses, "steps": 2},
    )
    run = mellg.hysteresis(case, tmp_path / "a", quiet=True)
    loop, _ = drawn(run).axes
    stress = np.array([200, 300, 400, 300, 200])
    my = np.sqrt(1 - (MS * 0.006 / (3 * 3e-5 * stress * 1e6)) ** 2)
    assert loop.get_xlabel() == "applied stress yy (MPa)"
    assert legend(loop) == ["mx", "my"]
    assert loop.lines[1].get_xydata() == pytest.approx(np.c_[stress, my], abs=1e-3)
    assert [np.sign(arrow.xy[0] - arrow.xyann[0]) for arrow in loop.texts] == [1, -1, 1, -1]
    assert drawn(run, columns="E_total").axes[0].get_xlabel() == loop.get_xlabel()
    captions = [frame_scenes(run, [frame], None, 0).scene(0).caption for frame in (1, 3)]
    assert captions[0].startswith("applied stress yy = 300 MPa, rising")
    assert captions[1].startswith("applied stress yy = 300 MPa, falling")


def test_a_sweep_of_modes_gives_branches(tmp_path, drawn):
    case = particle(
        material={"alpha": 0},
        physics={"elasticity": False},
        loads={"B": [1, 0, 0]},
        modes={"count": 1},
    )
    runs = mellg.sweep(case, tmp_path, {"loads.B.0": ["0.1 T", 0.3]}, command="modes", quiet=True)
    axes, bar = drawn(tmp_path).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("applied field Bx (mT)", "frequency (GHz)")
    assert bar.get_ylabel() == "magnetic fraction"
    for dots, field in zip(axes.collections, (100, 300), strict=True):
        larmor = GAMMA * field / (2e12 * np.pi)
        assert dots.get_offsets()[0].tolist() == pytest.approx([field, larmor], rel=1e-5)
        assert dots.get_array()[0] == pytest.approx(1)
    assert [a.get_ylabel()[:9] for a in drawn(runs[0]).axes[:2]] == ["frequency", "linewidth"]


@pytest.mark.parametrize("coupling", [0, 3e-4])
def test_branches_cross_unless_they_are_coupled(tmp_path, drawn, coupling):
    """The Larmor line passes the lowest shear modes, and is pushed aside only by coupling."""
    case = particle(
        material={"alpha": 0, "lambda_s": coupling},
        mesh=box((40, 40, 40), 40, u_degree=1),
        boundary=[{"on": "xmin", "displacement": [0, 0, 0]}],
        loads={"B": [0.1, 0, 0]},
        modes={"count": 10},
    )
    fields = np.linspace(0.2, 0.6, 5)
    mellg.sweep(case, tmp_path, {"loads.B.0": fields}, command="modes", quiet=True)
    links = np.array([line.get_xydata() for line in drawn(tmp_path).axes[0].lines])
    assert len(links) == 40
    slopes = np.diff(links[:, :, 1])[:, 0] / 0.1 / (GAMMA / 2e9 / np.pi)
    pure = np.isclose(slopes, 0, atol=1e-3) | np.isclose(slopes, 1, atol=1e-3)
    assert pure.all() == (coupling == 0)


def test_equilibria_are_drawn_against_the_varied_value(tmp_path, drawn):
    case = particle(physics={"elasticity": False}, loads={"B": [0.1, 0, 0]})
    vary = {"loads.B": [[0.1, 0.1, 0], [0.1, 0, 0]]}
    runs = mellg.sweep(case, tmp_path, vary, command="relax", quiet=True)
    my = drawn(runs).axes[0].lines[1]
    assert my.get_xydata() == pytest.approx(np.array([[0, 0], [100, 0.5**0.5]]), abs=1e-4)
    assert (tmp_path / "plot.png").exists()
    assert drawn(runs[0]).axes[0].lines[1].get_ydata() == pytest.approx([0, 0.5**0.5], abs=1e-4)


def test_a_sweep_is_overlaid_with_its_values_in_the_legend(tmp_path, drawn):
    case = particle(loads={"B": [0, 0, 0]}, time={"step": "1 ps", "end": "2 ps"})
    mellg.sweep(case, tmp_path, {"loads.B.1": ["1 mT", "2 mT"]}, quiet=True)
    figure = drawn(tmp_path)
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names == ["applied field By = 1 mT", "applied field By = 2 mT"]
    assert [len(axes.lines) for axes in figure.axes] == [2] * 3  # my, mz and E_total
    (last,) = drawn(tmp_path, columns="mz", x="loads.B.1").axes[0].lines
    assert last.get_ydata() == pytest.approx(-GAMMA * 2e-15 * np.array([1, 2]) / 1.01, rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("a --columns mq", "no column 'mq'.*It has t, mx"),
        ("a -o a/table.csv", "must end in .png"),
        ("a -o a/table.csv/p.png --columns mx", "cannot write"),
        ("a --spectrum mx --x t", "neither columns nor x"),
        ("a --x loads.B.1", "not a key that a sweep varies"),
        ("a b", "`run` and `relax` do not fit"),
        ("b --spectrum mx", "needs a run in time"),
        ("c --spectrum mx", "finite values"),
        ("nowhere", "not a run folder"),
    ],
)
def test_refusals(tmp_path, monkeypatch, capsys, flags, cause):
    monkeypatch.chdir(tmp_path)
    fake_run(tmp_path / "a")
    fake_run(tmp_path / "b", "relax")
    fake_run(tmp_path / "c", mx=T * np.nan)
    assert main(["plot", *flags.split()]) == 2
    assert re.search(cause, capsys.readouterr().err, re.DOTALL)
