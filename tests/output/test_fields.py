"""Fields, read back by readers that are not ours, against a state that is known exactly."""

import meshio
import numpy as np
import pytest
from studies.runs import stopped_after, write_case

import mellg
from cases import GAMMA, LAME, MS, MU0, RHO, SHEAR, A
from launch import cli, python
from mellg.output.store.series import Series

# Every node lies on a face that holds u = G x (1 + t/T), and m stays along the field, on z.
GRADIENT = 1e-4 * np.array([[1.0, 2, 0], [0, -1, 3], [0, -3, 4]])
T, B, LAMBDA = 4e-14, 0.5, 1e-4
_U = [f"({a} * x + {b} * y + {c} * z) * (1 + t / {T})" for a, b, c in GRADIENT.tolist()]
CASE = f"""\
mesh = {{shape = "box", size = ["9 nm", "6 nm", "2 nm"], cell_size = "3 nm"}}
initial = {{m = [0, 0, 1], u = {_U}}}
loads = {{B = [0, 0, {B}]}}
boundary = [{{on = ["zmin", "zmax"], displacement = {_U}}}]
time = {{step = {T / 4}, end = {T}}}

[[material]]
Ms = {MS}
A = {A}
gamma = {GAMMA}
alpha = 0.1
rho = {RHO}
shear_modulus = {SHEAR}
lame_lambda = {LAME}
lambda_s = {LAMBDA}

[output]
fields_every = {T / 2}
fields = ["m", "u", "strain", "stress", "effective_field"]
format = "vtx"
"""
TIMES = [0, T / 2, T]


def exact(points, t):
    """Fields at the points, and the two uniform tensors."""
    gradient, z = GRADIENT * (1 + t / T), np.array([0, 0, 1.0])
    strain = (gradient + gradient.T) / 2
    elastic = strain - 1.5 * LAMBDA * (np.outer(z, z) - np.eye(3) / 3)
    stress = 2 * SHEAR * elastic + LAME * np.trace(elastic) * np.eye(3)
    field = (B * z + 3 * LAMBDA * (stress - np.trace(stress) * np.eye(3) / 3) @ z / MS) / MU0
    return {
        "m": z,
        "u": points @ gradient.T,
        "strain": strain.ravel(),
        "stress": stress.ravel(),
        "effective_field": field,
    }


def assert_exact(points, t, fields):
    for name, value in exact(points, t).items():
        found = np.reshape(fields[name], (len(fields[name]), -1))
        expected = np.broadcast_to(value, found.shape)
        np.testing.assert_allclose(found, expected, 0, 1e-9 * np.abs(value).max(), err_msg=name)


def assert_is_the_box(points, cells):
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    np.testing.assert_allclose(np.linalg.det(edges).sum() / 6, 108e-27, rtol=1e-12)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The first frame is from one rank, and the others from a resumed run on three."""
    folder = tmp_path_factory.mktemp("fields")
    case = write_case(folder, CASE)
    with stopped_after(1):
        mellg.run(mellg.load_case(case), folder / "run")
    done = cli("run", case, "-o", folder / "run", "--resume", ranks=3)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("done in") == 1
    return folder / "run"


# Each reader gets a process of its own, because it brings its own HDF5 or ADIOS2 library.
_READERS = {
    "vtk": """
import pyvista
reader = pyvista.get_reader("fields.xdmf")
for t in reader.time_values:
    reader.set_active_time_value(t)
    grid = reader.read()
    points, cells = grid.points, grid.cells_dict[10]
    frames.append({"t": t, **grid.point_data, **grid.cell_data})
""",
    "adios2": """
import adios2
with adios2.Stream("fields.bp", "r") as stream:
    for _ in stream.steps():
        if not frames:
            points, cells = stream.read("geometry"), stream.read("connectivity")[:, 1:]
        names = ("m", "u", "strain", "stress", "effective_field")
        frames.append({"t": stream.read("step"), **{name: stream.read(name) for name in names}})
""",
}
_SAVE = """
import sys, numpy
stacked = {name: [frame[name] for frame in frames] for name in frames[0]}
numpy.savez(sys.argv[1], points=points, cells=cells, **stacked)
"""


def read_with(reader, folder, scratch):
    done = python("-c", f"frames = []{_READERS[reader]}{_SAVE}", scratch / "read.npz", cwd=folder)
    assert done.returncode == 0, done.stderr
    return dict(np.load(scratch / "read.npz"))


@pytest.mark.slow
@pytest.mark.parametrize("reader", _READERS)
def test_paraviews_libraries_read_the_fields(reader, written, tmp_path):
    found = read_with(reader, written, tmp_path)
    points = found.pop("points")
    assert_is_the_box(points, found.pop("cells"))
    np.testing.assert_allclose(found["t"].ravel(), TIMES, rtol=1e-12)
    for number, t in enumerate(TIMES):
        assert_exact(points, t, {name: frames[number] for name, frames in found.items()})


def test_meshio_reads_the_xdmf_series(written):
    with meshio.xdmf.TimeSeriesReader(written / "fields.xdmf") as reader:
        points, (block,) = reader.read_points_cells()
        frames = [reader.read_data(number) for number in range(reader.num_steps)]
    assert block.type == "tetra"
    assert_is_the_box(points, block.data)
    assert [t for t, _, _ in frames] == TIMES
    for t, on_nodes, on_cells in frames:
        assert_exact(points, t, on_nodes | {name: data for name, (data,) in on_cells.items()})


def test_open_run_reads_the_same(written):
    run = mellg.open_run(written)
    assert run.times.tolist() == TIMES
    for number, t in enumerate(TIMES):
        assert_exact(run.points, t, run.fields(number))
    with pytest.raises(mellg.InputError, match="no frame 3"):
        run.fields(3)


def test_each_cells_tensor_lies_on_that_cell(tmp_path):
    """A uniform tensor would not show cells in the wrong order."""
    changes = {"initial.u": ["1e5 * x * y", "1e5 * x * x", 0], "boundary": None, "time.end": 0}
    run = mellg.run(mellg.load_case(write_case(tmp_path, CASE), changes), tmp_path / "run")
    vtx = read_with("adios2", run.folder, tmp_path)
    ours = run.fields(0)
    for points, cells, u, strain in [
        (run.points, run.cells, ours["u"], ours["strain"]),
        (vtx["points"], vtx["cells"], vtx["u"][0], vtx["strain"][0].reshape(-1, 3, 3)),
    ]:
        gradient = np.linalg.solve(*(a[cells[:, 1:]] - a[cells[:, :1]] for a in (points, u)))
        np.testing.assert_allclose(strain, (gradient + gradient.mT) / 2, atol=1e-14)


def test_a_long_series_lags_by_at_most_one_percent_until_it_is_synced(tmp_path):
    series = Series(tmp_path, "fields")
    for number in range(150):
        series.append(np.float64(number), {"m": np.zeros((4, 3))}, 4, 1)
    assert len(Series(tmp_path, "fields").load().times) >= 149
    series.sync()
    assert Series(tmp_path, "fields").load().times == list(range(150))
