"""A closed gate switches off what it multiplies, and no text upsets the parser."""

import random
from contextlib import suppress

import numpy as np
import pytest
from pytest import approx

from mellg.case.language.functions import FUNCTIONS
from mellg.case.language.prescribed_field import PrescribedField
from mellg.errors import InputError

NS = 1e-9
S = "((t - 1 ns) / (1 ns))"


def field(formula):
    return PrescribedField([formula], size=1, key="loads.B")


@pytest.mark.parametrize(
    ("formula", "at_5_ns"),
    [
        (f"step({S}) * sqrt({S})", 2),
        (f"sqrt({S}) * 3 * step({S})", 6),
        (f"-2 * step({S}) * cos(t / (5 ns)) * log({S})", -2 * np.cos(1) * np.log(4)),
        (f"step({S}) * exp(-1000 * {S} + 4000)", 1),
        (f"step({S}) / sqrt({S})", 0.5),
        (f"step({S}) / sqrt(max(0, {S}))", 0.5),
        (f"pulse(t, 2 ns, 6 ns)^2 * {S}^1.5", 8),
        (f"(1 - step(-{S})) * sqrt({S})", 2),
        (f"(step(t - 2 ns) - step(t - 6 ns)) * sqrt({S})", 2),
        (f"(1 + sign({S})) / 2 * sqrt({S})", 2),
        (f"max({S}, 0) * sqrt({S})", 8),
        (f"sin(step({S}) * sqrt({S})) + step(-{S}) * 0 * sqrt(-{S})", np.sin(2)),
    ],
)
def test_gates_in_time(formula, at_5_ns):
    gated, times = field(formula), [0, 0.5 * NS, 5 * NS]
    assert [gated.at(t)[0] for t in times] == approx([0, 0, at_5_ns])
    assert gated.sample_in_time(times, [0, 0, 0])[:, 0] == approx([0, 0, at_5_ns])


def test_gates_in_space():
    dome = field("step(5 nm - abs(x)) * sqrt(25 - (x / 1 nm)^2) + step(-x - 6 nm) * log(-x / 1 nm)")
    points = np.outer([-9, -5.5, 0, 3, 8], [1e-9, 0, 0])
    assert dome(points)[:, 0] == approx([np.log(9), 0, 5, 4, 0])


@pytest.mark.parametrize(
    "formula",
    [
        "sin(t / 1 ns) / (t / 1 ns)",
        "step(t) * sin(t / 1 ns) / (t / 1 ns)",
        "sign(t) / (t / 1 ns)",
        f"step(-{S}) * sqrt({S})",
        f"step({S}) + sqrt({S})",
        f"step(sqrt({S})) * 2",
        f"1 / step({S})",
    ],
)
def test_what_is_undefined_stays_refused(formula):
    with pytest.raises(InputError, match="not finite"):
        field(formula).at(0.0)


def test_the_look_ahead_sees_nothing_behind_a_gate():
    gated = field("step(t - 1 ns) * cos(x / 1 nm) * exp(-(t - 1 ns) / (1 ps))")
    signals = gated.sample_in_time(np.linspace(0, 2 * NS, 2001), [0, 0, 0])
    assert not signals[:1000].any() and signals.max() == approx(1)


def formula_from(rng, depth):
    if depth == 0:
        return rng.choice(["0", "1", "-2.5", "1e308", "pi", "(t / 1 ns)", "(x / 1 nm)", "3 deg"])
    a, b, c = (formula_from(rng, rng.randrange(depth)) for _ in range(3))
    name = rng.choice(list(FUNCTIONS))
    call = f"{name}({', '.join([a, b, c][: FUNCTIONS[name].arguments.count(',') + 1])})"
    return rng.choice([call, f"({a}) {rng.choice('+-*/^')} ({b})"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [500, pytest.param(30_000, marks=pytest.mark.slow)])
def test_any_text_gives_finite_values_or_a_refusal(count):
    rng, read = random.Random(count), 0
    for _ in range(count):
        text = formula_from(rng, 3)
        if rng.random() < 0.4:
            at = rng.randrange(len(text))
            noise = rng.choice([*"()^*/,.e- µ²\0", "", "nm", "nm^-9", "1e999"])
            text = text[:at] + noise + text[at + rng.randrange(3) :]
        with suppress(InputError):
            made, t = field(text), rng.choice([0, 0.7 * NS])
            made.switching_times()
            assert np.isfinite(made.sample_in_time([0, t], [0, 0, 0])).all(), text
            values = made([[0, 0, 0], [1e-9, 0, 0]], t)
            assert np.isfinite(values).all() and np.isfinite(made.at(t)).all(), text
            read += 1
    assert read > count / 10
