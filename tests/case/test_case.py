import ast
import contextlib
import inspect
import json
import pickle
import re
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mellg.case
from mellg.case import Boundary, Case, Hysteresis, Initial, Material, Mesh, Time
from mellg.case.language.functions import FUNCTIONS
from mellg.case.section import Section
from mellg.errors import InputError

EVERYTHING = {
    "mesh.layers": [{"region": "base", "thickness": "15 nm"}, {"region": 2, "thickness": 4.5e-9}],
    "material.0.region": 2,
    "material.0.Ku": "1 kJ/m^3",
    "material.0.Ku_axis": [1, 2, 3],
    "material.0.crystal_axes": [[1, 1, 0], [-1, 1, 0]],
    "material.1": {"region": "base", "rho": 2330, "stiffness": 1e11 * np.eye(6)},
    "initial": {"from": "earlier", "relax": True},
    "loads.stress.5": "1 MPa * step(t - 1 ps)",
    "boundary.1": {"on": ["xmax", 4], "traction": ["1 kPa", 0, 0], "absorbing": True},
    "time": {"step": "1 fs", "end": "1 ns", "order": 2, "tolerance": 1e-4, "max_step": "1 ps"},
    "solver.m_options": {"-ksp_type": "bcgs", "ksp_max_it": np.int64(5)},
    "output": {"fields": ["M", "H_eff"], "format": "VTX", "checkpoint_walltime": "2 h"},
    "probe.0": {"name": "tip", "at": ["65 nm", 0, 0]},
    "relax.H": ["1 mT * x/nm", 0, 0],
    "hysteresis": {"B": [["1 kOe", 0, 0], ["-1 kOe", 0, 0]], "steps": [4]},
    "modes.near": "5 GHz",
}
DOCS = Path(__file__).parents[2] / "docs" / "case-file.md"


def test_a_resolved_case_reads_back_through_json(bar_case):
    case = bar_case.changed(EVERYTHING)
    again = Case(**json.loads(json.dumps(case.resolved(), allow_nan=False)))
    assert again == case == pickle.loads(pickle.dumps(case))
    assert again.resolved() == case.resolved()
    assert case.output.fields == ("m", "effective_field")
    assert case.solver.m_options == {"ksp_type": "bcgs", "ksp_max_it": 5}


def test_python_instances_say_the_same_as_the_file(bar_case):
    case = Case(
        mesh=Mesh(shape="box", size=np.array([65e-9, 19.5e-9, 19.5e-9]), cell_size="2.5 nm"),
        material=Material(preset="FeCoSiB"),
        physics={"demag": np.True_},
        initial=Initial(m=(1, -0.25, 0)),
        loads={"B": bar_case.loads.B},
        boundary=[Boundary(on="xmin", displacement=[0, "Free", 0])],
        time=Time(step="2 ps", end="1 ns"),
    )
    assert case == bar_case
    assert case.changed({"material.0.alpha": 0.1}).material[0].alpha == 0.1


def test_fields_know_their_place_in_each_case(bar_case):
    clamp = Boundary(on="zmin", displacement=[0, 0, "free"])
    case = Case(material=bar_case.material, initial={"m": "Random"}, boundary=[clamp, clamp])
    keys = [boundary.displacement.key for boundary in case.boundary]
    assert keys == ["boundary.0.displacement", "boundary.1.displacement"]
    assert case.boundary[0].displacement.free == (False, False, True)
    assert (case.initial.m, bar_case.initial.m.key) == ("random", "initial.m")


def test_a_function_survives_a_change_but_not_json(bar_case):
    case = bar_case.changed({"loads.B": lambda x, y, z, t: (t, 0, 0)}).changed({"time.end": 0})
    assert case.loads.B(np.zeros((1, 3)), 2.0).tolist() == [[2, 0, 0]]
    with pytest.raises(InputError, match=r"loads\.B: .*not saved"):
        Case(**json.loads(json.dumps(case.resolved())))


def test_a_change_edits_the_input_and_leaves_the_original(bar_case):
    values = {"preset": None, "Ms": 8e5, "A": 1e-11, "alpha": 0.5}
    overrides = {f"Material.{key}": value for key, value in values.items()}
    case = bar_case.changed({**overrides, "physics.elasticity": False, "loads.b.2": "5 mT"})
    assert (case.material[0].rho, case.material[0].lambda_s) == (None, None)
    assert (case.loads.B.at(0)[2], bar_case.loads.B.at(0)[2]) == (5e-3, -1e-3)
    with pytest.raises(InputError, match="changed"):
        bar_case.time.end = 0


def test_mechanics_is_dropped_with_a_note_and_comes_back(bar_case):
    rigid = bar_case.changed({"loads.gravity.2": -9.81, "physics.elasticity": False})
    assert (rigid.boundary, rigid.loads.gravity) == ((), None)
    assert [note.split(":")[0] for note in rigid.notes] == ["loads.gravity", "boundary"]
    assert rigid.changed({"physics.elasticity": True}).loads.gravity.at(0)[2] == -9.81


def test_interpretations_are_noted(bar_case):
    case = bar_case.changed({"material.Ms": "1 T", "material.gamma": 2.211e5, "loads.B.0": "1 Oe"})
    keys = [note.split(":")[0] for note in case.notes]
    assert keys == ["material.0.Ms", "material.0.gamma", "loads.B"]
    assert bar_case.notes == []


def test_layers_give_a_cylinder_its_height():
    layers = [{"region": "a", "thickness": "2 nm"}, {"region": "b", "thickness": "3 nm"}]
    mesh = Mesh(shape="Cylinder", radius="9 nm", cell_size=["3 nm", "3 nm", "1 nm"], layers=layers)
    assert mesh.height == pytest.approx(5e-9, rel=1e-12, abs=0)


def test_a_geometry_file_takes_one_cell_size():
    assert Mesh(file="a.step", unit="nm", cell_size="2 nm").cell_size == (2e-9,) * 3
    with pytest.raises(InputError, match="by direction"):
        Mesh(file="a.step", unit="nm", cell_size=[1e-9, 1e-9, 2e-9])


def test_a_hysteresis_path_visits_each_corner_once():
    corners = [["2 mT", 0, 0], [0, 0, 0], [0, "3 mT", 0]]
    field, stress = Hysteresis(H=corners, stress=1e6 * np.eye(6)[:3], steps=[2, 1]).path()
    assert 1e3 * field == pytest.approx(np.array([[2, 0, 0], [1, 0, 0], [0, 0, 0], [0, 3, 0]]))
    assert stress[1].tolist() == [5e5, 5e5, 0, 0, 0, 0]
    field, stress = Hysteresis(B=corners).path()
    assert (field.shape, stress) == ((41, 3), None)


@pytest.mark.parametrize(
    ("overrides", "key", "words"),
    [
        ({"materials": []}, "materials", "Did you mean material"),
        ({"time.alpha": 1}, "time.alpha", r"belongs in \[material\]"),
        ({"material.0.alpha": True}, "material.0.alpha", "not a number"),
        ({"material.2.alpha": 1}, "material.2", "list of 1"),
        ({"material.1.preset": "FeCoSiB"}, "material.0.region", "several"),
        ({"material": [{"preset": "FeCoSiB", "region": 1}] * 2}, "material.1.region", "already"),
        ({"material": None}, "material", "required"),
        ({"material": {"Ms": 8e5, "A": 1e-11, "alpha": 0}}, "material.0.rho", "elasticity"),
        ({"material": {"rho": 8e3}}, "material.0.young", "elastic constants"),
        ({"material": {}, "physics.elasticity": False}, "physics.elasticity", "nothing"),
        ({"mesh.cell_size": 2.5}, "mesh.cell_size", "metres"),
        ({"mesh.cell_size": 0.0025}, "mesh.cell_size", "larger than the body"),
        ({"mesh.cell_size.0": 1e-9}, "mesh.cell_size.0", "single value"),
        ({"mesh.size.1": "3 km"}, "mesh.size.1", "below"),
        ({"mesh.radius": "3 nm"}, "mesh.radius", "does not apply"),
        ({"mesh": {"file": "a.msh"}}, "mesh.unit", "required"),
        ({"mesh": {"file": "a.msh", "unit": "nm", "region": "diagonal"}}, "mesh.region", "a file"),
        ({"mesh.file": "a.msh"}, "mesh.shape", "together"),
        ({"mesh.layers": {"region": 1, "thickness": "3 nm"}}, "mesh.layers", "sum to"),
        ({"initial": None}, "initial.m", "required"),
        ({"initial.m": [0, 0, 0]}, "initial.m", "zero"),
        ({"initial.m": [1, 0]}, "initial.m", "3 values"),
        ({"initial.from_": "run"}, "initial.m", "together with from"),
        ({"loads.H": [0, 0, 1]}, "loads.H", "together with B"),
        ({"loads.B.3": 0}, "loads.B.3", "list of 3"),
        ({"loads.B.1": "free"}, "loads.B.1", "displacement"),
        ({"loads.B": "[0,1 mT,0]"}, "loads.B", "shell"),
        ({"loads.stress.0": "x"}, "loads.stress", "t only"),
        ({"boundary.0.traction": [1, 0, 0]}, "boundary.0.traction", "along x"),
        ({"boundary.0.displacement": None}, "boundary.0.displacement", "no condition"),
        ({"boundary.0.displacement.0": 2}, "boundary.0.displacement", "metres"),
        ({"time.end": 2}, "time.end", r"1e\+12 steps"),
        ({"time.step": 2}, "time.step", "seconds"),
        ({"time.step": None}, "time.step", "required"),
        ({"time.theta": 0.4}, "time.theta", "at least 0.5"),
        ({"time.order": 1.5}, "time.order", "whole number"),
        ({"time.tolerance": 1e-4}, "time.tolerance", "order 2"),
        ({"output.table_every": 10}, "output.table_every", "simulated time"),
        ({"output.fields": ["m", "strains"]}, "output.fields.1", "Did you mean strain"),
        ({"physics.demag": 1}, "physics.demag", "true or false"),
        ({"probe": {"name": "a,b", "at": [0, 0, 0]}}, "probe.0.name", "letters"),
        ({"probe": [{"name": "a", "at": [0, 0, 0]}] * 2}, "probe.1.name", "already"),
        ({"hysteresis.B": [1, 0, 0]}, "hysteresis.B", "two corner"),
        ({"hysteresis": {"B": np.eye(3), "steps": [1]}}, "hysteresis.steps", "2 leg"),
        ({"hysteresis": {"B": np.eye(3), "stress": np.eye(6)}}, "hysteresis.stress", "corners"),
        ({"modes.near": 5}, "modes.near", "hertz"),
    ],
)
def test_refusals(bar_case, overrides, key, words):
    with pytest.raises(InputError, match=words) as caught:
        bar_case.changed(overrides)
    assert caught.value.key == key
    assert caught.value.fix


def _keys(value, prefix=""):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value[:2]):
            yield f"{prefix}{key}"
            yield from _keys(item, f"{prefix}{key}.")


@pytest.fixture(scope="module")
def full_case(bar_case):
    return bar_case.changed(EVERYTHING)


_scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)
_junk = _scalars | st.lists(_scalars, max_size=3) | st.dictionaries(st.text(max_size=2), _scalars)


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(st.data(), _junk)
def test_junk_at_any_key_is_valid_or_an_input_error(full_case, data, value):
    key = data.draw(st.sampled_from(list(_keys(full_case.resolved()))))
    with contextlib.suppress(InputError):
        json.dumps(full_case.changed({key: value}).resolved(), allow_nan=False)


def test_the_reference_names_every_key_and_function():
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`+([^`]+)`+", DOCS.read_text("utf-8")))))
    tables = [getattr(mellg.case, name) for name in mellg.case.__all__]
    keys = {key.rstrip("_") for table in tables for key in getattr(table, "model_fields", ())}
    assert (keys | set(FUNCTIONS)) - words == set()


def test_the_examples_in_the_reference_are_valid(load_text):
    examples = re.findall(r"```toml\n(.*?)```", DOCS.read_text("utf-8"), re.DOTALL)
    assert examples
    for example in examples:
        load_text(example)


def test_no_heavy_package_is_imported():
    code = "import sys, mellg.case; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"dolfinx", "scipy", "mpi4py", "gmsh"}.intersection(loaded)


def _is_docstring(statement):
    match statement:
        case ast.Expr(value=ast.Constant(value=str(text))):
            return text.rstrip().endswith(".")
    return False


@pytest.mark.parametrize("table", Section.__subclasses__())
def test_every_table_and_key_has_a_description(table):
    body = ast.parse(inspect.getsource(table)).body[0].body
    described = {
        statement.target.id
        for statement, following in pairwise(body)
        if isinstance(statement, ast.AnnAssign) and _is_docstring(following)
    }
    assert _is_docstring(body[0])
    assert described == set(table.model_fields)
