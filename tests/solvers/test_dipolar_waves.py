"""Periodic cells with their stray field: films, wires, spin waves, and nickel on a wafer."""
# ruff: noqa: F811

import numpy as np
import pytest
from scipy import optimize
from simulation.test_stray_field import energies, factors
from simulation.tools import NM, rigid_magnet, stack
from solvers.lattices import lattice_factors
from solvers.test_bloch import XY, XYZ, modes  # noqa: F401

import mellg
from cases import GAMMA, MAGNET, MS, MU0, box
from mellg.physics.stray_field import energy as stray_field

RANKS = pytest.mark.ranks
B, THICKNESS = 0.1, 100 * NM
FIELD, MOMENT = GAMMA * B, GAMMA * MU0 * MS


@pytest.mark.parametrize(
    ("mesh", "exact", "error"),
    [
        (box([5, 5, 20], 5, **XY), [0, 0, 1], 1e-9),
        (box([20, 1e6, 1], [20, 1e6, 1], periodic=["y", "z"]), [1, 0, 0], 1e-9),
        (box([4, 6, 1e4], [2, 2, 2e3], **XY), [0, 0, 1], 1e-9),
        (box([1, 1, 400], [1, 1, 2], **XY), [0, 0, 1], 1e-9),
        (box([20, 15, 5], 5, **XY), [0, 0, 1], 2e-4),
        (box([4e6, 4e6, 30], [2e6, 2e6, 30], **XY), [0, 0, 1], 1e-4),
        pytest.param(box([1, 20, 20], 5, periodic=["x"]), [0, 0.5, 0.5], 5e-4, marks=RANKS),
        (box([5, 5, 5], 5, periodic=["z"]), [0.5, 0.5, 0], 1e-3),
        (box([10, 10, 10], 5, **XYZ), [0, 0, 0], 1e-7),
        pytest.param(box([10, 10, 10], 10, **XYZ), [0, 0, 0], 1e-9, marks=RANKS),
    ],
)
def test_a_films_factor_is_one_and_a_wires_a_half(mesh, exact, error):
    np.testing.assert_allclose(factors(mesh), exact, atol=error)


def test_a_round_wires_factor_is_a_half():
    mesh = {"shape": "cylinder", "radius": 10 * NM, "height": 4 * NM, "cell_size": 4 * NM}
    np.testing.assert_allclose(factors(mesh | {"periodic": ["z"]}), [0.5, 0.5, 0], atol=1e-3)


@pytest.mark.parametrize("width", [5, 10])
def test_a_superlattice_feels_only_the_departure_from_its_mean(width):
    case = mellg.Case(
        mesh=stack([width, width], 5, strong=10, weak=30) | XYZ,
        material=[MAGNET | {"region": "strong"}, MAGNET | {"region": "weak", "Ms": MS / 5}],
        physics={"elasticity": False, "demag": True},
        initial={"m": [0, 0, 1]},
    )
    layers = np.array([1, 0.2, 0.2, 0.2])
    np.testing.assert_allclose(energies(case), [0, 0, layers.var() / layers.mean()], atol=1e-4)


def test_thin_films_a_millimetre_apart_keep_their_factors():
    case = mellg.Case(
        mesh=stack([5, 5], [5, 5, 1e6], lower=0.5, wafer=1e6, upper=0.5) | XY,
        material=[{"region": "wafer"}, *(MAGNET | {"region": r} for r in ("lower", "upper"))],
        physics={"elasticity": False, "demag": True},
        initial={"m": [0, 0, 1]},
    )
    np.testing.assert_allclose(energies(case), [0, 0, 1], atol=1e-6)


def islands(at, count=1, width=20, material=None, **tables):
    """Magnets 30 nm long on a plate, every 50 nm."""
    parts = [
        {"region": "magnet", "shape": "box", "size": [30 * NM, width * NM, 10 * NM]}
        | {"at": [(at + 50 * n) * NM, 0, 10 * NM]}
        for n in range(count)
    ]
    cell = [50 * count, 30 if width == 20 else width, 10]
    return mellg.Case(
        mesh=box(cell, min(width, 10), region="plate", part=parts, **XY),
        material=[{"region": "plate"}, MAGNET | {"region": "magnet"} | (material or {})],
        physics={"elasticity": False, "demag": True},
        initial={"m": [0, 1, 0]},
        **tables,
    )


@pytest.mark.parametrize(
    "at", [0, 10, pytest.param(30, marks=RANKS)], ids=["touching", "inside", "crossing"]
)
def test_islands_have_the_lattice_sum_wherever_the_cell_cuts_them(at):
    exact = lattice_factors((30, 20, 10), (50, 30, 0))
    np.testing.assert_allclose(energies(islands(at)), exact, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.ranks
def test_the_bands_of_stripes_are_those_of_a_cell_twice_as_long_folded(modes):
    """The long cell has too many nodes for a stored matrix, and one stripe crosses its face."""
    k, fold = 0.3 * np.pi / (50 * NM), np.pi / (50 * NM)
    short, long = (
        islands(at, count, 2.5, {"alpha": 0}, loads={"B": [0, B, 0]})
        for at, count in ((10, 1), (30, 2))
    )
    bands = [modes(short, [q, 0, 0], count=2)["frequency"] for q in (k, k - fold)]
    found = modes(long, [k, 0, 0], count=4)["frequency"]
    np.testing.assert_allclose(found, np.sort(np.concatenate(bands)), rtol=2e-3)
    assert abs(bands[0][0] / bands[1][0] - 1) > 0.02


def film(m, width=5, cells=20, across=1, **material):
    mesh = box([width, width, 100], [width / across, width / across, 100 / cells], **XY)
    loads = {"B": [B * c for c in m]}
    return rigid_magnet(mesh, m, {"alpha": 0, "A": 1e-20} | material, demag=True, loads=loads)


def surface_wave(kt):
    return np.sqrt(FIELD * (FIELD + MOMENT) - MOMENT**2 / 4 * np.expm1(-2 * kt))


def backward_wave(kt):
    """The lowest, whose potential inside the film goes as cos(qz)."""
    qt = optimize.brentq(lambda x: x * np.tan(x / 2) - kt, 0, np.pi - 1e-9, xtol=1e-15)
    return np.sqrt(FIELD * (FIELD + MOMENT * qt**2 / (qt**2 + kt**2)))


@pytest.mark.parametrize(
    "kt", [1e-3, *(pytest.param(kt, marks=pytest.mark.slow) for kt in (0.1, 1)), 3]
)
@pytest.mark.parametrize(("m", "exact"), [([0, 1, 0], surface_wave), ([1, 0, 0], backward_wave)])
def test_magnetostatic_waves_of_a_film(kt, m, exact, modes):
    near = {"near": 1.001 * exact(kt) / (2 * np.pi)} if exact is surface_wave else {}
    found = modes(film(m), [kt / THICKNESS, 0, 0], count=1, **near)
    assert 2 * np.pi * found["frequency"][0] == pytest.approx(exact(kt), rel=3e-4)
    speed = THICKNESS * (exact(1.001 * kt) - exact(0.999 * kt)) / (0.002 * kt)
    assert found["group_velocity"][0] == pytest.approx(speed, rel=1e-3)


@pytest.mark.ranks
def test_a_cell_too_large_for_a_stored_matrix_has_the_same_waves(modes, monkeypatch):
    case = film([0.6, 0.8, 0], 40, 3, across=2, A=1e-10, alpha=0.01)
    stored = modes(case, [2e7, 1e7, 0], count=1)
    monkeypatch.setattr(stray_field, "_DENSE_HESSIAN_NODES", 0)
    found = modes(case, [2e7, 1e7, 0], count=1)
    for name in ("frequency", "linewidth", "group_velocity"):
        np.testing.assert_allclose(found[name], stored[name], rtol=1e-5)


def test_a_films_waves_do_not_depend_on_the_cells_width(modes):
    cases = [film([0.6, 0.8, 0], width, 6, A=1e-11) for width in (0.1, 20, 1e6)]
    found = [modes(case, [2e7, 0, 0], count=3)["frequency"] for case in cases]
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-8)


@pytest.mark.parametrize("k", [1e6, 1e8])
def test_dmi_shifts_the_surface_wave_by_the_exact_amount(k, modes):
    D, mesh, loads = 5e-4, box([7, 7, 1], [7, 7, 1], **XY), {"B": [0, B, 0]}
    case = rigid_magnet(mesh, [0, 1, 0], {"alpha": 0, "D_interface": D}, demag=True, loads=loads)
    found = [modes(case, [q, 0, 0], count=1)["frequency"][0] for q in (k, -k)]
    assert np.pi * np.diff(found)[0] == pytest.approx(2 * GAMMA * D * k / MS, rel=1e-6)
    field, across = FIELD + 2 * GAMMA * MAGNET["A"] * k * k / MS, -np.expm1(-k * NM) / (k * NM)
    omega = np.sqrt((field + MOMENT * across) * (field + MOMENT * (1 - across)))
    assert np.pi * sum(found) == pytest.approx(omega, rel=1e-4)


@pytest.mark.parametrize("gap", [2, 300])
def test_two_unlike_films_apart_couple_as_their_fields_say(gap, modes):
    """Each is so thin that exchange keeps it uniform across, and has two components: x and z."""
    k, t, strengths = 4e6, 2 * NM, np.array([1, 0.8])
    case = mellg.Case(
        mesh=stack([5, 5], [5, 5, 100], lower=2, spacer=gap, upper=2) | XY,
        material=[{"region": "spacer"}]
        + [
            MAGNET | {"region": r, "Ms": s * MS, "alpha": 0}
            for r, s in (("lower", 1), ("upper", 0.8))
        ],
        physics={"elasticity": False, "demag": True},
        initial={"m": [0, 1, 0]},
        loads={"B": [0, B, 0]},
    )
    across = -np.expm1(-k * t) / (k * t)
    mutual = k * t / 2 * across**2 * np.exp(-k * gap * NM) * np.array([[1, -1j], [-1j, -1]])
    own = np.diag([1 - across, across])
    rates = MOMENT * np.block([[own, mutual.conj().T], [mutual, own]]) * strengths.repeat(2)
    rates += np.diag(FIELD + 2 * GAMMA * MAGNET["A"] * k * k / (MS * strengths.repeat(2)))
    # About y, iω (mx, mz) is (−Hz, Hx).
    omegas = np.sort(np.linalg.eigvals(np.kron(np.eye(2), [[0, -1j], [1j, 0]]) @ rates).real)
    found = [2 * np.pi * modes(case, [q, 0, 0], count=2)["frequency"] for q in (k, -k)]
    np.testing.assert_allclose(found, [omegas[2:], -omegas[1::-1]], rtol=1e-5)


def test_a_periodic_film_rings_at_kittels_frequency(folder):
    omega, mesh = surface_wave(0), box([20, 10, 5], 5, **XY)
    time = {"end": 6 * np.pi / omega, "step": 0.02 * np.pi / omega, "order": 2}
    tables = {"loads": {"B": [B, 0, 0]}, "time": time}
    case = rigid_magnet(mesh, [1, 0.01, 0], {"alpha": 0}, demag=True, **tables)
    table = mellg.run(case, folder, quiet=True).table
    np.testing.assert_allclose(table["my"], 0.01 * np.cos(omega * table["t"]), atol=3e-4)


def test_a_wave_in_the_bulk_has_herring_and_kittels_frequency(modes):
    mesh, loads = box([9, 9, 9], 9, **XYZ), {"B": [0, 0, B]}
    case = rigid_magnet(mesh, [0, 0, 1], {"alpha": 0}, demag=True, loads=loads)
    field = FIELD + 2 * GAMMA * MAGNET["A"] * 25e12 / MS
    found = modes(case, [0, 3e6, 4e6], count=1)["frequency"][0]
    assert 2 * np.pi * found == pytest.approx(np.sqrt(field * (field + 0.36 * MOMENT)), rel=1e-7)


@pytest.mark.parametrize(
    ("mT", "degrees", "GHz", "kHz"),
    [
        pytest.param(20, 0, 3.765919, (9.558, 9.558), marks=pytest.mark.slow),
        pytest.param(20, 45, 3.765743, (3681, 3942), marks=RANKS),
        pytest.param(20, 20, 3.766283, (673.8, 773.0), marks=pytest.mark.slow),
        pytest.param(10, 45, 3.766835, (1867, 2002), marks=pytest.mark.slow),
        pytest.param(30, 45, 3.764995, (1560, 1668), marks=pytest.mark.slow),
        pytest.param(60, 45, 3.765510, (181.2, 193.9), marks=pytest.mark.slow),
        pytest.param(20, 70, 3.765534, (598.1, 628.4), marks=pytest.mark.slow),
    ],
)
def test_nickel_absorbs_a_surface_wave_unlike_in_the_two_directions(mT, degrees, GHz, kHz, modes):
    """Against a model-computed solution by spectral elements through the thickness."""
    m = [np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0]
    layers = [
        {"region": "wafer", "thickness": 4e-6, "cells": 30, "grading": 20},
        {"region": "film", "thickness": 20 * NM, "cells": 2},
    ]
    case = mellg.Case(
        mesh=box([20, 20, 4020], 20, layers=layers, **XY),
        material=[
            {"region": "wafer", "preset": "LiNbO3", "euler": np.radians([0, 38, 0])},
            {"region": "film", "preset": "nickel-film", "conductor": True},
        ],
        physics={"demag": True},
        initial={"m": m},
        loads={"B": [1e-3 * mT * c for c in m]},
        boundary=[{"on": "zmin", "displacement": [0, 0, 0]}],
    )
    for sign, linewidth in zip((1, -1), kHz, strict=True):
        found = modes(case, [sign * 2e6 * np.pi, 0, 0], count=4)
        wave = np.abs(found["frequency"] - 1e9 * GHz).argmin()
        assert found["linewidth"][wave] == pytest.approx(1e3 * linewidth, rel=0.02)
        if sign > 0:
            assert found["frequency"][wave] == pytest.approx(1e9 * GHz, rel=2e-4)
