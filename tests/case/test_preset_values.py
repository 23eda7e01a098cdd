"""The presets against quantities that they do not state, to catch a slip of unit, sign or order."""

import numpy as np
import pytest

from mellg.case.materials.material import Material
from mellg.case.materials.presets import shipped_presets

MU0 = 4e-7 * np.pi


def coupling_constants(material):
    """B1 and B2, from the stress of a clamped crystal."""
    stress = -np.einsum("ijkl,klmn->ijmn", material.C, material.Z)
    return stress[0, 0, 0, 0] - stress[1, 1, 0, 0], 2 * stress[0, 1, 0, 1]


def strain_along(material, direction):
    m = np.array(direction) / np.linalg.norm(direction)
    return np.einsum("ijkl,i,j,k,l", material.Z, m, m, m, m)


@pytest.mark.parametrize("name", shipped_presets())
def test_every_preset_is_sourced_and_complete(name):
    material = Material(preset=name)
    assert shipped_presets()[name]["source"]
    assert material.rho and material.C is not None
    for alias in shipped_presets()[name].get("aliases", ()):
        assert Material(preset=alias).preset == name


@pytest.mark.parametrize(
    ("name", "longitudinal", "transverse"),
    [
        ("nickel", (5.1, 5.5), (3.5, 3.9)),
        ("nickel-film", (5.5, 6.1), (2.9, 3.2)),
        ("permalloy", (4.8, 6.0), (2.2, 3.2)),
        ("Galfenol", (4.8, 5.4), (3.8, 4.2)),
        ("Terfenol-D", (3.2, 4.0), (1.9, 2.4)),
        ("YIG", (7.1, 7.3), (3.75, 3.9)),
        ("CoFeB", (5.4, 6.2), (2.5, 3.2)),
        ("silicon", (8.4, 8.5), (5.8, 5.9)),
        ("GGG", (6.410, 6.412), (3.567, 3.569)),
        ("fused-silica", (5.9, 6.0), (3.7, 3.8)),
        ("GaAs", (4.7, 4.8), (3.3, 3.4)),
        ("ZnO", (6.0, 6.2), (2.7, 2.8)),
    ],
)
def test_sound_speeds_along_100_in_km_per_s(name, longitudinal, transverse):
    material = Material(preset=name)
    slow, _, fast = np.sqrt(np.linalg.eigvalsh(material.C[:, 0, :, 0]) / material.rho) / 1e3
    assert longitudinal[0] < fast < longitudinal[1]
    assert transverse[0] < slow < transverse[1]


@pytest.mark.parametrize(
    ("name", "nanometres"),
    {
        "nickel": 7.5,
        "nickel-film": 8,
        "permalloy": 5.7,
        "Galfenol": 3.7,
        "Terfenol-D": 4.7,
        "YIG": 17.3,
        "CoFeB": 4.3,
    }.items(),
)
def test_exchange_length(name, nanometres):
    material = Material(preset=name)
    length = np.sqrt(2 * material.A / (MU0 * material.Ms**2))
    assert length * 1e9 == pytest.approx(nanometres, rel=0.1)


@pytest.mark.parametrize(
    ("name", "ppm"), {"nickel": -34, "Terfenol-D": 1000, "CoFeB": 50, "permalloy": 0}.items()
)
def test_magnetostriction_of_a_polycrystal(name, ppm):
    material = Material(preset=name)
    mean = 0.4 * strain_along(material, [1, 0, 0]) + 0.6 * strain_along(material, [1, 1, 1])
    assert mean * 1e6 == pytest.approx(ppm, rel=0.05)


@pytest.mark.parametrize(
    ("name", "b1", "b2"),
    [("nickel", (6, 10), (8, 11)), ("Galfenol", (-17, -12), (4, 9)), ("CoFeB", (-9, -8), (-9, -8))],
)
def test_coupling_constants_in_megapascals(name, b1, b2):
    first, second = np.array(coupling_constants(Material(preset=name))) / 1e6
    assert b1[0] < first < b1[1] and b2[0] < second < b2[1]


def test_yig_shrinks_along_its_magnetisation_by_a_few_ppm():
    yig = Material(preset="YIG")
    assert strain_along(yig, [1, 0, 0]) == pytest.approx(-1.5e-6, rel=0.1)
    assert strain_along(yig, [1, 1, 1]) == pytest.approx(-3e-6, rel=0.1)


@pytest.mark.parametrize(
    ("name", "entry", "picometres_per_volt", "free_permittivity"),
    [
        ("PZT-5H", (2, 2), 593, 3400),
        ("PZT-5H", (2, 0), -274, 3400),
        ("PZT-5H", (0, 4), 741, 3130),
        ("GaAs", (0, 3), 2.6, 12.5),
    ],
)
def test_the_other_form_of_the_source(name, entry, picometres_per_volt, free_permittivity):
    material, pairs = Material(preset=name), ([0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1])
    e = np.array(material.piezo_e)
    d = e @ np.linalg.inv(material.C[*pairs][:, *pairs])
    free = np.array(material.permittivity) + d @ e.T / 8.8541878e-12
    assert d[entry] * 1e12 == pytest.approx(picometres_per_volt, rel=5e-3)
    assert free[entry[0], entry[0]] == pytest.approx(free_permittivity, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "turn"), {"LiNbO3": 120, "AlN": 25, "ZnO": 25, "PZT-5H": 25, "GaAs": 180}.items()
)
def test_piezoelectrics_have_the_symmetry_of_their_class(name, turn):
    plain, turned = Material(preset=name), Material(preset=name, euler=[f"{turn} deg", 0, 0])
    for a, b in zip(*((m.C, *m.electric_tensors) for m in (plain, turned)), strict=True):
        assert np.abs(a - b).max() < 2e-4 * np.abs(a).max()


def test_galfenol_is_as_soft_along_100_as_measured():
    compliance = np.linalg.pinv(Material(preset="Galfenol").C.reshape(9, 9))
    assert 1 / compliance[0, 0] == pytest.approx(55e9, abs=1e9)


@pytest.mark.parametrize("name", ["nickel", "Galfenol", "Terfenol-D", "CoFeB"])
def test_eigenstrain_energy_is_the_b1_b2_energy_plus_the_documented_terms(name):
    material, rng = Material(preset=name), np.random.default_rng(0)
    b1, b2 = coupling_constants(material)
    tetragonal = b1**2 / (material.c11 - material.c12)
    extra_anisotropy = b2**2 / (2 * material.c44) - tetragonal

    def energy(strain):
        return np.einsum("ij,ijkl,kl", strain, material.C, strain) / 2

    for _ in range(5):
        m, gradient = rng.normal(size=3), 1e-4 * rng.normal(size=(3, 3))
        m, strain = m / np.linalg.norm(m), gradient + gradient.T
        normal = strain.diagonal() @ m**2
        expected = energy(strain) + b1 * normal + b2 * (m @ strain @ m - normal)
        expected += extra_anisotropy * (m**2 @ np.roll(m, 1) ** 2)
        expected += (tetragonal - b1 * strain.trace()) / 3
        assert energy(strain - material.Z @ m @ m) == pytest.approx(expected, rel=1e-10)
