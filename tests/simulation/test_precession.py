"""Exact solutions of the LLG equation, with and without inertia, in one magnet and in several."""

import numpy as np
import pytest
from scipy.optimize import newton
from simulation.tools import NM, exponents, misfit, nodal, rigid_magnet, stack, vector

import mellg
from cases import GAMMA, MAGNET, MS, MU0, SOLID, TIME, box, rates, table


def spiral(t, B, alpha, gamma=GAMMA, start=2.0):
    """Damped precession about z, from the polar angle `start` in the xz plane."""
    phase = gamma * B * t / (1 + alpha**2)
    polar = 2 * np.arctan(np.tan(start / 2) * np.exp(-alpha * phase))
    return np.stack(
        [np.sin(polar) * np.cos(phase), np.sin(polar) * np.sin(phase), np.cos(polar)], axis=-1
    )


def test_damped_precession_is_approached_at_first_order():
    errors = []
    for steps in (750, 1500, 3000):
        case = rigid_magnet(
            box([3, 3, 3], 3),
            spiral(0, 1, 0).tolist(),
            {"alpha": 0.3},
            loads={"H": [0, 0, 0.5 / MU0]},
            time={"step": 8e-11 / steps, "end": 8e-11},
        )
        rows = table(mellg.Simulation(case), every=10)
        errors.append(misfit(vector(rows, "m"), spiral(rows["t"], 0.5, 0.3)))
    assert errors[-1] < 0.02
    assert rates(errors) == pytest.approx([1, 1], abs=0.05)


@pytest.mark.parametrize(("order", "step", "bound"), [(1, 0.004, 1e-4), (2, 0.01, 5e-4)])
def test_inertia_gives_two_frequencies(order, step, bound):
    tau, h = 0.4, 0.8
    case = rigid_magnet(
        box([3, 3, 3], 3),
        [1e-3, 0, 1],
        {"alpha": 0, "tau": tau * TIME},
        loads={"B": [0, 0, h * MU0 * MS]},
        time={"step": step * TIME, "end": 4 * TIME, "order": order},
    )
    rows = table(mellg.Simulation(case), every=20)
    nutation, precession = exponents(rows["t"][1:] / TIME, (rows["mx"] + 1j * rows["my"])[1:]).imag
    root = np.sqrt(1 + 4 * tau * h)
    assert abs(precession / ((root - 1) / (2 * tau)) - 1) < bound
    assert abs(nutation / (-(root + 1) / (2 * tau)) - 1) < bound


@pytest.mark.parametrize(("order", "bound"), [(1, 0.02), (2, 1e-3)])
def test_the_initial_rate_selects_pure_nutation(order, bound):
    tau, h, tilt = 0.4, 0.8, 1e-3
    omega = -(np.sqrt(1 + 4 * tau * h) + 1) / (2 * tau) / TIME
    case = rigid_magnet(
        box([3, 3, 3], 3),
        [tilt, 0, 1],
        {"alpha": 0, "tau": tau * TIME},
        loads={"B": [0, 0, h * MU0 * MS]},
        time={"step": (0.002 if order == 1 else 0.005) * TIME, "end": TIME, "order": order},
    ).changed({"initial.dm_dt": [0, tilt * omega, 0]})
    rows = table(mellg.Simulation(case), every=10)
    kinetic = MS / GAMMA * tau * TIME * (tilt * omega) ** 2 / 2 * (3 * NM) ** 3
    assert misfit(rows["E_kinetic"][0], kinetic) < 1e-5
    assert misfit(rows["mx"] + 1j * rows["my"], tilt * np.exp(1j * omega * rows["t"])) < bound


def test_touching_magnets_share_one_spin_wave():
    """ψ = mx + i my = exp(s t) cos(q z) in each layer; ψ and A ψ' are continuous between them."""
    B, thicknesses = 0.5, np.array([12, 8]) * NM
    soft = {"Ms": 8e5, "A": 1.3e-11, "alpha": 0.02, "gamma": 1.76e11}
    hard = {"Ms": 1.4e6, "A": 3e-11, "alpha": 0.15, "gamma": 2.6e11}
    Ms, A, alpha, gamma = np.array([list(soft.values()), list(hard.values())]).T

    def wavenumbers(s):
        return np.sqrt(-Ms * (B + s * (alpha + 1j) / gamma) / (2 * A))

    def mismatch(s):
        q = wavenumbers(s * 1e11)
        return (A * q * np.tan(q * thicknesses)).sum()

    s = 1e11 * newton(mismatch, 1j)
    q = wavenumbers(s)
    ends = np.cos(q * thicknesses)

    def shape(z):
        lower, upper = np.cos(q[0] * z), np.cos(q[1] * (thicknesses.sum() - z))
        return 1e-3 * np.where(z < thicknesses[0], lower / ends[0], upper / ends[1])

    case = mellg.Case(
        mesh=stack([0.5, 0.5], 0.5, soft=12, hard=8),
        material=[hard | {"region": "hard"}, soft | {"region": "soft"}],
        physics={"elasticity": False},
        initial={"m": lambda x, y, z, t: (shape(z).real, shape(z).imag, 1)},
        loads={"B": [0, 0, B]},
        time={"step": 2e-13, "end": 8e-11, "order": 2},
    )
    simulation = mellg.Simulation(case)
    simulation.advance()
    x, m = nodal(simulation, "m")
    assert misfit(shape(x[:, 2]), shape(x[:, 2]).mean()) > 0.05, "the mode is too uniform to test A"
    assert misfit(m[:, 0] + 1j * m[:, 1], shape(x[:, 2]) * np.exp(s * simulation.t)) < 3e-3


@pytest.mark.parametrize("elasticity", [True, False])
def test_magnets_across_a_spacer_precess_each_at_its_own_rate(elasticity):
    other = {"Ms": 4e5, "alpha": 0.3, "gamma": 2.5e11}
    case = mellg.Case(
        mesh=stack([2, 2], 2, first=2, spacer=4, second=6),
        material=[
            SOLID | {"region": "spacer"},
            MAGNET | SOLID | {"region": "first"},
            MAGNET | SOLID | other | {"region": "second"},
        ],
        physics={"elasticity": elasticity},
        initial={"m": spiral(0, 1, 0).tolist()},
        loads={"B": [0, 0, 0.5]},
        time={"step": 1e-13, "end": 3e-11, "order": 2},
        probe=[{"name": n, "at": [NM, NM, z * NM]} for n, z in (("a", 1), ("gap", 4), ("b", 9))],
    )
    rows = table(mellg.Simulation(case), every=30)
    first, second = spiral(rows["t"], 0.5, 0.1), spiral(rows["t"], 0.5, 0.3, 2.5e11)
    assert misfit(vector(rows, "a_m"), first) < 5e-4
    assert misfit(vector(rows, "b_m"), second) < 5e-4
    assert misfit(vector(rows, "m"), (2 * first + 6 * second) / 8) < 5e-4
    assert not vector(rows, "gap_m").any()


def test_a_field_that_varies_in_time_turns_m_by_its_integral():
    case = rigid_magnet(
        box([3, 3, 3], 3),
        [1, 0, 0],
        {"alpha": 0},
        loads={"B": [0, 0, "0.5 T * sin(2*pi * 20 GHz * t)"]},
        time={"step": 1e-13, "end": 4e-11, "order": 2},
    )
    rows, omega = table(mellg.Simulation(case), every=20), 2 * np.pi * 2e10
    phase = GAMMA * 0.5 * (1 - np.cos(omega * rows["t"])) / omega
    assert misfit(rows["mx"] + 1j * rows["my"], np.exp(1j * phase)) < 5e-4


def test_a_rigid_magnet_builds_nothing_elastic(monkeypatch):
    def refuse(*_):
        raise AssertionError("an elastic operator was built")

    monkeypatch.setattr("mellg.physics.elasticity.package.Elasticity.__init__", refuse)
    case = rigid_magnet(
        box([4, 4, 4], 2),
        "random",
        SOLID | {"lambda_s": 1e-2},
        time={"step": 1e-14, "end": 1e-13},
        output={"ledger": True},
    )
    rows = table(mellg.Simulation(case))
    for name in ("ux", "uy", "uz", "E_elastic", "E_kinetic", "E_load", "u_iterations"):
        assert not rows[name].any()
    uncoupled = table(mellg.Simulation(case.changed({"material.0.lambda_s": 0})))
    assert np.array_equal(rows["mx"], uncoupled["mx"])
    with pytest.raises(AssertionError, match="was built"):
        mellg.Simulation(case.changed({"physics.elasticity": True}))
