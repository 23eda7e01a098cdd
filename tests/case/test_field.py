import contextlib
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mellg.case import Loads, PrescribedField
from mellg.errors import InputError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
POINTS = np.array([[0.0, 0, 0], [3e-9, 1e-9, 0], [6e-9, 2e-9, 5e-9]])


@pytest.mark.parametrize(
    ("formula", "t", "expected"),
    [
        ("step(t)", 0, 1),
        ("step(t)", -1e-30, 0),
        ("pulse(t, 1, 2)", 1, 1),
        ("pulse(t, 1, 2)", 2, 0),
        ("pulse(t, 0, 2 ns)", 1e-9, 1),
        ("gauss(t, 1 ns, 2 ns)", 3e-9, math.exp(-0.5)),
        ("sinc(t)", 0, 1),
        ("sinc(t)", math.pi / 2, 2 / math.pi),
        ("sech(t)", math.log(2), 0.8),
        ("sech(t)", 1e4, 0),
        ("1 / (1 + exp(t))", 1e4, 0),
        ("min(t / 1 min, 5, 3) + max(t / s, 0)", 120, 122),
        ("sign(t) * abs(t)", -2, -2),
        ("atan2(t, -1)", 1, 0.75 * math.pi),
        ("mod(t, 3)", -1, 2),
        ("hypot(t, 4)", 3, 5),
        ("erf(t)", 1, 0.8427007929497149),
        ("SIN(2*PI * 5 GHz * t)", 5e-11, 1),
        ("sin(90 deg/ns * t)", 1e-9, 1),
        ("arccos(t) + ln(e)", 1, 1),
    ],
)
def test_functions_on_one_time_and_on_points(formula, t, expected):
    field = PrescribedField([formula, 0, 1])
    assert field.at(t) == pytest.approx([expected, 0, 1])
    assert field(POINTS, t) == pytest.approx(np.tile([expected, 0, 1], (3, 1)))


def test_a_formula_without_units_is_si_throughout():
    field = PrescribedField(["(x + y) / 4e-9", "(x + y) / 4 nm", "z/nm"])
    assert field(POINTS, 0) == pytest.approx(np.array([[0, 0, 0], [1, 1, 0], [2, 2, 5]]))
    assert (field.uniform, field.steady, field.has_python_function) == (False, True, False)


def test_a_formula_with_units_is_checked_throughout():
    with pytest.raises(InputError, match=r"B\.1: .*pure number, but is a time"):
        Loads(B=[0, "1 mT * sin(5e9 * t)", 0])


def test_a_formula_in_oersted_is_converted():
    assert Loads(B=["10 Oe * t / 1 ns", 0, 0]).B.at(2e-9) == pytest.approx([2e-3, 0, 0])


def test_results_are_new_arrays():
    field = PrescribedField([1, 2, 3])
    field.at(0)[:] = 0
    field(POINTS, 0)[:] = 0
    assert field.at(0).tolist() == [1, 2, 3]
    assert field(np.empty((0, 3)), 0).shape == (0, 3)


@pytest.mark.parametrize("formula", ["1 / x", "sqrt(x - 1)", "step(sqrt(x - 1))", "1 / t"])
def test_a_value_that_is_not_finite_names_its_key(formula):
    field = PrescribedField([formula, 0, 0], key="loads.B")
    with pytest.raises(InputError, match=r"loads\.B: is not finite"):
        field.at(0.0) if field.uniform else field(POINTS, 0.0)


def test_functions_for_the_vector_or_a_component():
    whole = PrescribedField(lambda x, y, z, t: (x, 2, t))
    part = PrescribedField([lambda x, y, z, t: x, 2, "t"])
    for field in (whole, part):
        assert field(POINTS, 7).tolist() == [[0, 2, 7], [3e-9, 2, 7], [6e-9, 2, 7]]
        assert (field.uniform, field.steady, field.has_python_function) == (False, False, True)
        assert field.sample_in_time(np.array([1.0, 2.0]), POINTS[:1])[:, 2].tolist() == [1, 2]


def test_a_function_cannot_move_the_points():
    points = POINTS.copy()
    PrescribedField([lambda x, y, z, t: x.__iadd__(1), 0, 0])(points, 0)
    assert (points == POINTS).all()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x,
        lambda x, y, z, t: None,
        lambda x, y, z, t: (x, y),
        lambda x, y, z, t: (x[:2], y, z),
        lambda x, y, z, t: (1j * x, y, z),
        lambda x, y, z, t: (math.sin(x), y, z),
        lambda x, y, z, t: (1 / x, y, z),
    ],
)
def test_a_misbehaving_function_is_an_input_error(function):
    with pytest.raises(InputError) as caught:
        PrescribedField(function, key="initial.m")(POINTS, 0)
    assert caught.value.key == "initial.m"


def test_edges_of_steps_and_pulses():
    field = PrescribedField(
        ["step(2 * (t - 1 ns))", "x/nm * pulse(t / 1 ns, 2, 3)", "step(t*t - 5 + x)"]
    )
    assert field.switching_times() == pytest.approx([1e-9, 2e-9, 3e-9], rel=1e-12, abs=0)
    assert PrescribedField(["step(4 - t)", "sin(t)", "step(t*t - 1)"]).switching_times() == [4]


def test_signals_reveal_a_pulse_away_from_the_points():
    field = PrescribedField(["step(x - 1 um) * gauss(t, 1 ns, 1 ps)", "y/nm", 0])
    signals = field.sample_in_time(np.array([0, 1e-9]), POINTS[:2])
    assert signals == pytest.approx(np.array([[0, 0, 0, 0, 1, 0, 0], [0, 0, 0, 0, 1, 0, 1]]))


def test_a_used_field_can_be_sent_to_another_rank():
    field = PrescribedField(["1 Oe * t/s", 0, 0], "B", key="loads.B")
    field.at(0)
    copy = pickle.loads(pickle.dumps(field))
    assert (copy, copy.key, copy.at(1)[0]) == (field, "loads.B", pytest.approx(1e-4))


def _combined(children):
    return (
        st.builds(lambda a, b: (f"({a[0]}) + ({b[0]})", a[1] + b[1]), children, children)
        | st.builds(lambda a, b: (f"({a[0]}) - ({b[0]})", a[1] - b[1]), children, children)
        | st.builds(lambda a, b: (f"({a[0]}) * -({b[0]})", -a[1] * b[1]), children, children)
        | st.builds(lambda a: (f"1 / (1 + ({a[0]})^2)", 1 / (1 + a[1] ** 2)), children)
        | st.builds(lambda a: (f"tanh({a[0]})", math.tanh(a[1])), children)
    )


_leaves = st.just(("t", 0.3)) | st.floats(-2, 2).map(lambda value: (repr(value), value))


@settings(seeded, max_examples=60)
@given(st.recursive(_leaves, _combined, max_leaves=6))
def test_random_formulas_have_their_arithmetic_value(pair):
    text, expected = pair
    field = PrescribedField([text, 0, 0])
    assert field.at(0.3)[0] == pytest.approx(expected, abs=1e-12)
    assert field(POINTS, 0.3)[0, 0] == pytest.approx(expected, abs=1e-12)


_WORDS = "x t 0 2 1e308 .5 pi nm ns mT deg min ( ) ) + - * / ^ , sqrt( step( pulse( log( max( mod("


@settings(seeded, max_examples=400)
@given(st.lists(st.sampled_from(_WORDS.split()), max_size=7))
def test_any_formula_is_finite_or_an_input_error(words):
    with contextlib.suppress(InputError):
        field = PrescribedField([" ".join(words), 0, 0])
        assert np.isfinite(field.switching_times()).all()
        assert np.isfinite(field.sample_in_time(np.array([0.0, 1.0]), POINTS)).all()
        assert np.isfinite(field.at(0.0) if field.uniform else field(POINTS, 0.0)).all()
