"""`mellg check` looks at every table, and its advice at every load."""

import re

import pytest

import mellg
from cases import MAGNET, MS, SOLID, box
from mellg.studies.check import check_case

CASE = mellg.Case(
    mesh=box([4, 4, 2], 2),
    material=[{**MAGNET, **SOLID}],
    physics={"elasticity": False},
    initial={"m": [1, 0, 0]},
    loads={"B": ["1 mT", 0, 0]},
    time={"order": 2, "step": "1 ps", "end": "1 ns"},
)


def said(capsys, changes):
    check_case(CASE.changed(changes))
    return capsys.readouterr().out


def millitesla(text):
    return float(re.search(r"of ([\d.]+) mT turn m", text)[1])


def test_a_short_late_pulse_of_field_sets_the_step(capsys):
    pulse = "1 mT + 0.5 T * pulse(t, 500 ps, 502 ps)"
    assert millitesla(said(capsys, {"loads.B.0": pulse})) == pytest.approx(501)


def test_a_torque_sets_the_step(capsys):
    torque = {"kind": "spin-orbit", "polariser": [0, 1, 0], "spin_hall_angle": 0.3}
    text = said(capsys, {"torque": [{**torque, "current": "1e13 A/m^2 * step(t - 0.5 ns)"}]})
    across = 1e3 * 6.582e-16 * 1e13 * 0.3 / (2 * MS * 2e-9)  # ħ j θ/(2 e Ms d), where m ⊥ p
    assert across / 2 < millitesla(text) - 1 < across


def test_no_tolerance_is_suggested_with_a_temperature(capsys):
    assert "time.tolerance" in said(capsys, {})
    assert "time.tolerance" not in said(capsys, {"loads.temperature": "300 K"})


def test_sound_does_not_limit_a_body_without_inertia(capsys):
    assert "sound crosses" in said(capsys, {"physics.elasticity": True})
    text = said(capsys, {"physics.elasticity": "static"})
    assert "static elasticity" in text
    assert "sound crosses" not in text and "longer than" not in text


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("response", {"frequencies": "1 GHz", "voltage": {"nobody": "1 V"}}),
        ("modes", {"k": [1e7, 0, 0]}),
        ("dispersion", {"k": [[0, 0, 0], [1e7, 0, 0]]}),
    ],
)
def test_what_a_table_s_command_would_refuse_is_refused(key, value):
    with pytest.raises(mellg.InputError, match=key):
        check_case(CASE.changed({key: value}))


@pytest.mark.parametrize(
    ("command", "table"),
    [
        ("hysteresis", {"B": [[0.1, 0, 0], [-0.1, 0, 0]]}),
        ("response", {"frequencies": "1 GHz", "B": [0, "1 uT", 0]}),
    ],
)
def test_a_torque_at_the_start_is_refused_as_the_command_would(command, table, capsys):
    torque = {"kind": "spin-orbit", "polariser": [0, 1, 0], "spin_hall_angle": 0.3}
    with pytest.raises(mellg.InputError, match=f"a torque is no energy, and `{command}`"):
        said(capsys, {command: table, "torque": [{**torque, "current": 1e11}]})
    later = {**torque, "current": "1e11 A/m^2 * step(t - 1 ps)"}
    assert "torque drive" in said(capsys, {command: table, "torque": [later]})
