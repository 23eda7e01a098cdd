"""A field that mellg does not know, added from outside: a mass on a spring at the end of a rod.

The rod is clamped at x = 0 and moves along x alone. With the wave number β = ω/c, its displacement
is a sin(βx), and the mass pulls on its end like a spring of stiffness −Mω²k/(k − Mω²).
"""

import numpy as np
import pytest
from scipy.optimize import brentq
from simulation.tools import misfit

import mellg
from cases import table
from mellg.physics.base import Package, Physics
from mellg.system.fields import Field, GlobalSpace
from mellg.system.local import LocalEnergy, LocalRateForm, Symbols
from mellg.system.system import Equations
from mellg.system.terms import Dissipation, Inertia

LENGTH, AREA, YOUNG, RHO = 40e-6, 4e-12, 70e9, 2500.0
SPEED = (YOUNG / RHO) ** 0.5
ROD_STIFFNESS = YOUNG * AREA / LENGTH
MASS, SPRING, DASHPOT = 2 * RHO * AREA * LENGTH, 0.7 * ROD_STIFFNESS, 4e-6
TRACTION = 1e6


class SprungMass(Physics):
    """A mass at the position q, tied by a spring and a dashpot to the x-motion of the face xmax."""

    def __init__(self, setup, dashpot):
        model, scales = setup.model, setup.model.scales
        self._metre = scales.length
        ds = model.body.ds(model.facets(mellg.Boundary(on="xmax", traction=[0, 0, 0]), "spring"))
        stiffness_unit = scales.energy / scales.length**2
        per_area = scales.length**2 / AREA
        k = per_area * SPRING / stiffness_unit
        c = per_area * dashpot / (stiffness_unit * scales.time)
        M = per_area * MASS / (stiffness_unit * scales.time**2)

        fields = Symbols(setup.layout)
        rates = Symbols(setup.layout)
        spring = k / 2 * (fields["q"] - fields["u"][0]) ** 2 * ds
        terms = [
            LocalEnergy("spring", fields, [spring]),
            Inertia(LocalRateForm(rates, [M / 2 * rates["q"] ** 2 * ds])),
        ]
        if dashpot:
            friction = c / 2 * (rates["q"] - rates["u"][0]) ** 2 * ds
            terms.append(Dissipation("dashpot", LocalRateForm(rates, [friction])))
        super().__init__(Equations(terms))
        self._layout = setup.layout

    def columns(self, state):
        return {"q": state["q"].sum() * self._metre}

    def harmonic_columns(self, motion, k):
        return {"q": self._layout.view(motion.x, "q").sum() * self._metre}


def sprung_mass(dashpot=0.0):
    return Package(
        build=lambda setup: SprungMass(setup, dashpot),
        fields=lambda model: [
            Field("q", GlobalSpace(model.body), model.scales.length, rate_name="dq_dt")
        ],
    )


def rod(dashpot=0.0, clamped=True, **tables):
    boundary = [
        {"on": ["ymin", "ymax", "zmin", "zmax"], "displacement": ["free", 0, 0]},
        *[{"on": "xmin", "displacement": [0, 0, 0]}] * clamped,
        *tables.pop("boundary", []),
    ]
    case = mellg.Case(
        mesh={"shape": "box", "size": [LENGTH, 2e-6, 2e-6], "cell_size": 2e-6, "u_degree": 2},
        material=[{"young": YOUNG, "poisson": 0.0, "rho": RHO}],
        boundary=boundary,
        **tables,
    )
    return mellg.Simulation(case, terms=[sprung_mass(dashpot)])


def exact_frequencies(count, clamped=True):
    """The lowest angular frequencies above zero, where the forces at the rod's end balance."""

    def imbalance(omega):
        phase = omega / SPEED * LENGTH
        end, slope = (np.sin(phase), np.cos(phase)) if clamped else (np.cos(phase), -np.sin(phase))
        inertia = MASS * omega**2
        return ROD_STIFFNESS * phase * slope * (SPRING - inertia) - SPRING * inertia * end

    grid = np.linspace(0.01, np.pi * count, 100 * count) * SPEED / LENGTH
    changes = np.flatnonzero(np.diff(np.sign(imbalance(grid))))[:count]
    return np.array([brentq(imbalance, grid[i], grid[i + 1]) for i in changes])


@pytest.mark.ranks
@pytest.mark.parametrize("clamped", [False, True])
def test_its_modes(clamped, folder):
    run = mellg.modes(rod(clamped=clamped, modes={"count": 3}), folder, quiet=True)
    exact = exact_frequencies(3, clamped) / (2 * np.pi)
    assert run.modes["frequency"] == pytest.approx(exact, rel=2e-5)


@pytest.mark.ranks
@pytest.mark.parametrize("method", ["direct", "auto"])
def test_its_response(method, folder):
    band = {"from": "2 MHz", "to": "60 MHz", "count": 30}
    drive = {"frequencies": band, "traction": {"xmax": [TRACTION, 0, 0]}, "method": method}
    run = mellg.response(rod(DASHPOT, response=drive), folder, quiet=True)
    omega = 2 * np.pi * run.response["frequency"]
    phase = omega / SPEED * LENGTH
    link = SPRING + 1j * omega * DASHPOT
    q_over_end = link / (link - MASS * omega**2)
    end = TRACTION * AREA / (ROD_STIFFNESS * phase / np.tan(phase) - MASS * omega**2 * q_over_end)
    assert run.response["q_re"] + 1j * run.response["q_im"] == pytest.approx(
        q_over_end * end, rel=1e-4, abs=0
    )


def pulled(order, steps, dashpot=0.0, **tables):
    """The rod under a traction from t = 0 on, for two periods of its lowest mode."""
    end = 4 * np.pi / exact_frequencies(1)[0]
    return rod(
        dashpot,
        boundary=[{"on": "xmax", "traction": [TRACTION, 0, 0]}],
        time={"order": order, "step": end / steps, "end": end},
        **tables,
    )


@pytest.mark.ranks
def test_its_time_run_is_the_sum_of_the_exact_modes():
    omega = exact_frequencies(40)
    phase = omega / SPEED * LENGTH
    end = np.sin(phase)
    q = end * SPRING / (SPRING - MASS * omega**2)
    modal_mass = RHO * AREA * LENGTH / 2 * (1 - np.sin(2 * phase) / (2 * phase)) + MASS * q**2
    amplitudes = q * end * TRACTION * AREA / (modal_mass * omega**2)
    errors = []
    for steps in (800, 1600):
        rows = table(pulled(order=2, steps=steps))
        errors.append(misfit(rows["q"], (1 - np.cos(np.outer(rows["t"], omega))) @ amplitudes))
    assert errors[1] < min(errors[0] / 3, 1e-3)


@pytest.mark.ranks
def test_on_a_rod_without_inertia_it_feels_two_springs_in_series(folder):
    static = {"elasticity": "static"}
    omega = (MASS * (1 / SPRING + 1 / ROD_STIFFNESS)) ** -0.5
    run = mellg.modes(rod(physics=static, modes={"count": 1}), folder, quiet=True)
    assert run.modes["frequency"] == pytest.approx([omega / (2 * np.pi)], rel=1e-8)
    rows = table(pulled(order=2, steps=800, physics=static))
    assert (
        misfit(rows["q"], TRACTION * AREA / ROD_STIFFNESS * (1 - np.cos(omega * rows["t"]))) < 1e-3
    )


def test_on_a_free_rod_without_inertia_it_has_no_modes_to_give(folder):
    """Pinning the rod's rigid motion would give the frequency of a clamped one."""
    free = rod(clamped=False, physics={"elasticity": "static"}, modes={"count": 1})
    with pytest.raises(mellg.RunError, match="a mass moves with it"):
        mellg.modes(free, folder, quiet=True)


def test_the_ledger_counts_its_energy_and_its_loss():
    rows = table(pulled(order=1, steps=50, dashpot=DASHPOT, output={"ledger": True}))
    scale = rows["E_spring"].max()
    assert rows["ledger_dashpot"][-1] > 0.1 * scale
    assert np.abs(rows["ledger_residual"]).max() < 1e-8 * scale


@pytest.mark.ranks
def test_it_relaxes_and_resumes(folder):
    relaxed = mellg.relax(pulled(order=2, steps=40), folder / "relaxed", quiet=True)
    assert relaxed.table["q"][-1] == pytest.approx(TRACTION * AREA / ROD_STIFFNESS, rel=1e-7, abs=0)

    whole = mellg.run(pulled(order=2, steps=40), folder / "whole", quiet=True)
    half = pulled(order=2, steps=40)
    half_case = half.case.changed({"time.end": half.case.time.end / 2})
    mellg.run(mellg.Simulation(half_case, terms=[sprung_mass()]), folder / "cut", quiet=True)
    resumed = mellg.run(half, folder / "cut", resume=True, quiet=True)
    assert misfit(resumed.table["q"], whole.table["q"]) < 1e-8
