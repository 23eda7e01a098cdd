"""An edit of one form changes every command alike."""

import numpy as np
import pytest
from simulation.tools import exponents, misfit, rigid_magnet, vector

import mellg
from cases import GAMMA, LAME, MAGNET, SHEAR, SOLID, box, table
from mellg.forms import elasticity, magnet

RAYLEIGH = 2e10


def cantilever():
    """A magnetostrictive beam whose magnetic and elastic modes mix."""
    return mellg.Case(
        mesh=box([24, 4, 4], 4, u_degree=1),
        material=[MAGNET | SOLID | {"lambda_s": 2e-3, "rayleigh_mass": RAYLEIGH}],
        initial={"m": [1, 0, 1]},
        loads={"B": [0.3, 0, 0.5]},
        boundary=[{"on": "xmin", "displacement": [0, 0, 0]}],
        time={"step": 1e-13, "end": 2e-12, "order": 2},
        relax={"torque": 1e-9},
        modes={"count": 3},
        response={"frequencies": [5e9, 2e10, 6e10], "B": [0, 1e-6, 0], "method": "direct"},
        solver={"rtol": 1e-12},
    )


def signals(case, folder):
    """What each command reports of m and of u."""
    found = {}
    for command in ("run", "relax"):
        rows = getattr(mellg, command)(case, folder / command, quiet=True).table
        found[command] = [vector(rows, "m")[-1], vector(rows, "u")[-1], rows["E_elastic"][-1]]
    modes = mellg.modes(case, folder / "modes", quiet=True).modes
    found["modes"] = [modes["frequency"], modes["linewidth"]]
    response = mellg.response(case, folder / "response", quiet=True).response
    found["response"] = [response[name] for name in ("my_re", "my_im", "uy_re", "uy_im")]
    return found


def differences(ours, theirs):
    return {name: max(map(misfit, ours[name], theirs[name], strict=True)) for name in ours}


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("module", "name", "same_as"),
    [
        (magnet, "precession", {"gamma": GAMMA / 2, "alpha": MAGNET["alpha"] / 2}),
        (magnet, "gilbert_dissipation", {"alpha": 2 * MAGNET["alpha"]}),
        (elasticity, "rayleigh_dissipation", {"rayleigh_mass": 2 * RAYLEIGH}),
        (elasticity, "magnetostrain", {"lambda_s": 4e-3}),
        (elasticity, "elastic_energy", {"shear_modulus": 2 * SHEAR, "lame_lambda": 2 * LAME}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubling_a_form_is_doubling_its_constants(module, name, same_as, folder, monkeypatch):
    case = cantilever()
    unedited = signals(case, folder / "unedited")
    changes = {f"material.0.{key}": value for key, value in same_as.items()}
    expected = signals(case.changed(changes), folder / "expected")
    original = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: 2 * original(*arguments))
    edited = signals(case, folder / "edited")

    assert max(differences(edited, expected).values()) < 1e-6
    moves_equilibrium = name in ("magnetostrain", "elastic_energy")
    for command, change in differences(edited, unedited).items():
        assert (change > 1e-3) == (command != "relax" or moves_equilibrium), command


@pytest.mark.ranks
def test_a_damping_that_no_constant_can_express(folder, monkeypatch):
    """With damping on ∂my/∂t alone, a moment along z has s² + α ω s + ω² = 0."""
    monkeypatch.setattr(magnet, "gilbert_dissipation", lambda damping, v: damping * v[1] ** 2 / 2)
    alpha, omega = MAGNET["alpha"], GAMMA * 0.5
    exact = omega * (-alpha / 2 + 1j * (1 - alpha**2 / 4) ** 0.5)
    case = rigid_magnet(
        box([2, 2, 2], 2),
        [1e-4, 0, 1],
        loads={"B": [0, 0, 0.5]},
        time={"step": 1e-13, "end": 3e-11, "order": 2},
        modes={"count": 1},
        response={"frequencies": omega / (2 * np.pi), "B": [0, 1e-6, 0]},
    )

    simulation = mellg.Simulation(case)
    assert any("follows the forms" in text for text in simulation._engine.log.warnings)
    rows = table(simulation, every=20)
    assert exponents(rows["t"][1:], rows["mx"][1:])[-1] == pytest.approx(exact, rel=1e-4)

    modes = mellg.modes(case, folder / "modes", quiet=True).modes
    assert np.pi * (2j * modes["frequency"] - modes["linewidth"]) == pytest.approx([exact])

    response = mellg.response(case, folder / "response", quiet=True).response
    assert response["my_im"] == pytest.approx([-1e-6 / 0.5 / alpha])
