"""Starting from an OVF file, or from a run on another mesh."""

from functools import partial

from mpi4py import MPI

import numpy as np
import pytest
from mesh.ovf_files import write_ovf
from studies.runs import bilayer

import mellg
from cases import MAGNET, SOLID, box, rates
from mellg.output.store.kinds import ResultKind
from mellg.runtime.log import Log
from mellg.simulation.engine import Engine
from mellg.studies.jobs.recorder import Recorder

COMM = MPI.COMM_WORLD
DISC = {"shape": "cylinder", "radius": "20 nm", "height": "2 nm", "cell_size": "5 nm"}
slow = partial(pytest.param, marks=pytest.mark.slow)


@pytest.fixture
def folder(tmp_path):
    return COMM.bcast(tmp_path)


def magnet(mesh, **initial):
    return mellg.Case(
        mesh=mesh,
        material=[MAGNET],
        physics={"elasticity": False},
        initial=initial,
        time={"step": "10 fs", "end": "20 fs"},
    )


def started(case):
    """The nodes and the values of each field, in SI, and the warnings."""
    engine = Engine(case, COMM, Log(False, True))
    engine.start()
    layout, seconds = engine.system.layout, engine.model.scales.time
    found = {n: (f.space.points, engine.state[n] * f.unit) for n, f in layout.fields.items()}
    for name, field in layout.field_of_rate.items():
        found[name] = (field.space.points, engine.state[name] * field.unit / seconds)
    return found, engine.log.warnings


def ovf(folder, function, counts, step, low=(0, 0, 0), **options):
    """A function of the position, with all lengths in nm."""
    centres = (np.moveaxis(np.indices(counts), 0, -1) + 0.5) * step + low
    if COMM.rank == 0:
        step, low = (np.multiply(lengths, 1e-9) for lengths in (step, low))
        write_ovf(folder / "m.ovf", function(centres), step, low, **options)
    COMM.barrier()
    return folder / "m.ovf"


def helix(x, k=(0.1, 0.2, 0.3)):
    return np.stack([np.cos(x @ k), np.sin(x @ k), np.ones(x.shape[:-1])], axis=-1) / np.sqrt(2)


def error(points, m, exact):
    return COMM.allreduce(np.abs(m - exact(points * 1e9)).max(initial=0), MPI.MAX)


@pytest.mark.ranks
def test_a_file_is_interpolated_at_second_order_whatever_its_lengths(folder):
    def graded(x):
        return helix(x) * np.where(x[..., :1] > 4, 8e5, 1e5)

    errors = []
    for n in (1, 2, 4):
        file = ovf(folder, graded, (8 * n, 6 * n, 4 * n), np.full(3, 2 / n), (-2, -2, -2))
        errors.append(error(*started(magnet(box((12, 8, 4), 4), file=file))[0]["m"], helix))
    assert rates(errors) == pytest.approx(2, abs=0.1)


def test_a_node_between_opposite_domains_takes_one_side(folder):
    file = ovf(folder, lambda x: np.sign(x[..., :1] - 4) * [0, 0, 1], (4, 1, 1), (2, 4, 4))
    points, m = started(magnet(box((8, 4, 4), 4), file=file))[0]["m"]
    np.testing.assert_array_equal(m[:, 2], np.where(points[:, 0] > 5e-9, 1, -1))


def test_a_periodic_cell_wraps_round(folder):
    def wave(x):
        return helix(x, (2 * np.pi / 16, 0, 0))

    file = ovf(folder, wave, (16, 1, 1), (1, 4, 4))
    case = magnet(box((16, 4, 4), 4, periodic=["x"]), file=file)
    assert error(*started(case)[0]["m"], wave) < 0.01  # the outer cell alone is 0.14 off


@pytest.mark.ranks
def test_empty_cells_beside_a_curved_edge(folder):
    def disc(radius):
        def masked(x):
            return gentle(x - [20, 20, 0]) * (radius > np.hypot(*(x.T[:2] - 20)).T)[..., None]

        return ovf(folder, masked, (20, 20, 1), (2, 2, 2))

    def gentle(x):
        return helix(x, (0.02, 0.01, 0))

    both = r'x from 0 m to 40 nm.*\n.*x from -.* nm.*\n.*"-20 nm", "-20 nm", "0 m"'
    with pytest.raises(mellg.InputError, match=rf"does not cover the magnet\n.*{both}"):
        started(magnet(DISC, file=disc(20)))
    case = magnet(DISC, file=disc(20), file_shift=["-20 nm", "-20 nm", 0])
    fields, warnings = started(case)
    assert error(*fields["m"], gentle) < 0.04 and not warnings  # the turn over 2.5 nm
    disc(17)
    assert "check the two shapes" in started(case)[1][0]
    disc(12)
    with pytest.raises(mellg.InputError, match="empty around the magnet's node"):
        started(case)


def test_the_file_need_only_cover_the_magnet_and_leaves_u_to_the_case(folder):
    file = ovf(folder, lambda x: 0 * x + [3, 0, 4], (3, 1, 1), (2, 3, 2), (0, 0, 2))
    fields, _ = started(bilayer({"initial": {"file": file, "u": ["x / 1000", 0, 0]}}))
    np.testing.assert_allclose(fields["m"][1] - [0.6, 0, 0.8], 0, atol=1e-15)
    assert fields["u"][1].max() == pytest.approx(6e-12, abs=0)


def test_a_resume_needs_no_file_and_a_sweep_notices_another(folder):
    def written(k):
        return ovf(folder, lambda x: helix(x, (k, 0, 0)), (4, 1, 1), (2, 4, 4))

    case, vary = magnet(box((8, 4, 4), 4), file=written(0.1)), {"material.0.alpha": [0.1]}
    mellg.run(case, folder / "run")
    mellg.sweep(case, folder / "sweep", vary)
    other = written(0.2).rename(folder / "other.ovf")
    assert len(mellg.run(case.changed({"time.end": "40 fs"}), folder / "run", resume=True).times)
    assert mellg.open_run(folder / "run").table["t"][-1] == pytest.approx(4e-14, abs=0)
    with pytest.raises(mellg.InputError, match=r"^initial\.file: it holds another state"):
        mellg.run(case.changed({"initial.file": other}), folder / "run", resume=True)
    with pytest.raises(mellg.InputError, match=r"^initial\.file: cannot read"):
        mellg.run(case, folder / "new")
    written(0.2)
    with pytest.raises(mellg.InputError, match=r"^initial\.file: it holds another state"):
        mellg.sweep(case, folder / "sweep", vary)


def stored(case, folder):
    """A folder with the case's initial state as its last."""
    engine = Engine(case, COMM, Log(False, True))
    engine.start()
    if COMM.rank == 0:
        folder.mkdir()
    recorder = Recorder(engine, folder, "run", ResultKind.TIME_SERIES, 0.0)
    recorder.begin({}, replacing=False)
    recorder.write_status("done")
    recorder.close()
    return folder


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("theirs", "ours", "size"), [(2, 2, 1e5), slow(1, 1, 1), slow(1, 2, 1e5), slow(2, 1, 1)]
)
def test_polynomials_pass_exactly_to_another_mesh_of_a_flat_disc(folder, theirs, ours, size):
    radius = 2e-8 * size

    def case(cells, degree, **initial):
        mesh = {"shape": "cylinder", "radius": radius, "height": radius / 100}
        mesh |= {"cell_size": radius / cells, "u_degree": degree}
        return mellg.Case(mesh=mesh, material=[{**MAGNET, **SOLID}], initial=initial)

    def exact(x):
        x = x.T / radius
        return np.stack([x[0] + (theirs - 1) * x[1] * x[0], 50 * x[2], -x[1]], axis=1)

    shape = [f"(x + {theirs - 1} * x * y / {radius})", "50 * z", "-y"]
    u, velocity = ([f"{part} * {factor}" for part in shape] for factor in (1e-4, 1 / radius))
    given = {"m": [f"x / {radius}", 0, 30], "u": u, "velocity": velocity, "dm_dt": [0, 1e9, 0]}
    source = stored(case(2, theirs, **given), folder / "coarse")
    fields, warnings = started(case(3, ours, from_=source))
    for name, unit in (("u", 1e-4 * radius), ("velocity", 1)):
        np.testing.assert_allclose(fields[name][1] / unit, exact(fields[name][0]), atol=1e-9)
    np.testing.assert_allclose(fields["m"][1][:, 0], fields["m"][0][:, 0] / radius / 30, atol=2e-5)
    np.testing.assert_allclose(fields["dm_dt"][1][:, 1], 1e9)
    assert any("u is interpolated" in text for text in warnings)


def test_m_comes_from_the_magnet_alone_which_must_reach_as_far(folder):
    source = stored(bilayer({"initial.m": [1, "z / 100 nm", 0]}), folder / "first")
    case = bilayer({"initial": {"from": source}, "mesh.cell_size": "0.9 nm"})
    points, m = started(case)[0]["m"]
    np.testing.assert_allclose(m[:, 1] / m[:, 0], points[:, 2] / 1e-7, rtol=1e-3)
    thicker = {"mesh.layers.0.thickness": "1.9 nm", "mesh.layers.1.thickness": "2.1 nm"}
    with pytest.raises(mellg.InputError, match=r"the magnet of the run .* does not reach"):
        started(case.changed(thicker))


BALL = {"shape": "sphere", "radius": "10 nm", "cell_size": "6 nm"}
RING = {"region": "r", "shape": "ring", "radius": "20 nm", "inner_radius": "5 nm", "height": "2 nm"}


@pytest.mark.parametrize(
    ("mesh", "others"),
    [
        (box((20, 8, 4), 4), [box((20.05, 8, 4), 4), box((20, 8, 3.99), 4), box((8, 20, 4), 4)]),
        slow(
            DISC,
            [
                DISC | {"height": "2.02 nm"},
                DISC | {"radius": "22 nm"},
                {"part": [RING], "cell_size": "5 nm"},
            ],
        ),
        slow(BALL, [BALL | {"shape": "hemisphere"}, BALL | {"radius": "14 nm"}]),
    ],
)
def test_the_same_body_is_taken_and_another_refused(folder, mesh, others):
    source = stored(magnet(mesh, m=[0, 1, 0]), folder / "first")
    m = started(magnet(mesh | {"cell_size": "2.3 nm"}, from_=source))[0]["m"][1]
    np.testing.assert_allclose(m[:, 1], 1)
    for other in others:
        with pytest.raises(mellg.InputError, match=r"^initial\.from: .* is of another body"):
            started(magnet(other, from_=source))


def test_converge_starts_every_level_from_the_run(folder):
    source = stored(magnet(box((8, 4, 4), 4), m=[0.6, 0.8, 0]), folder / "first")
    case = magnet(box((8, 4, 4), 4), from_=source)
    mellg.converge(case, folder / "levels", levels=2)
    runs = [mellg.open_run(path.parent) for path in (folder / "levels").glob("*/run.json")]
    assert len({run.info["nodes"] for run in runs}) == 2
    assert [run.table["my"][0] for run in runs] == pytest.approx([0.8] * 3)
    mellg.run(magnet(box((8, 4, 4), 4), m=[1, 0, 0]), source, overwrite=True)
    with pytest.raises(mellg.InputError, match=r"^initial\.from: it holds another state"):
        mellg.converge(case, folder / "levels", levels=2)


@pytest.mark.slow
def test_a_periodic_piezoelectric_keeps_its_strain_and_charge(folder):
    case = mellg.Case(
        mesh=box((20, 20, 40), 10, periodic=["x", "y"], u_degree=2),
        material=[{"preset": "LiNbO3"}],
        boundary=[{"on": "zmin", "displacement": [0, 0, 0]}],
        electrode=[
            {"name": "top", "on": "zmax", "voltage": 1},
            {"name": "base", "on": "zmin", "voltage": 0},
        ],
        time={"step": "1 ps", "end": "5 ps"},
    )
    rest = mellg.relax(case, folder / "rest")
    finer = case.changed({"mesh.cell_size": "7 nm", "initial": {"from": rest.folder}})
    table = mellg.run(finer, folder / "finer").table
    for name in ("uz", "top_charge"):
        np.testing.assert_allclose(table[name], rest.table[name][-1], rtol=1e-5)
