import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mellg.case import MU0, Material
from mellg.case.materials.presets import shipped_presets
from mellg.errors import InputError

MAGNET = {"Ms": 8e5, "A": 1.3e-11, "alpha": 0.02}
CUBIC = {"c11": 250e9, "c12": 160e9, "c44": 120e9}
M = np.array([0.48, 0.6, 0.64])


def magnetostrain(material, m):
    return np.einsum("ijkl,k,l->ij", material.Z, m, m)


def test_the_papers_material_has_the_papers_scales():
    material = Material(preset="fecosib")
    length = math.sqrt(2 * material.A / (MU0 * material.Ms**2))
    stress = material.rho * (length * material.gamma * MU0 * material.Ms) ** 2
    assert material.preset == "FeCoSiB"
    assert length == pytest.approx(3.25735e-9, rel=1e-6, abs=0)
    assert material.C[0, 1, 0, 1] / stress == pytest.approx(5.84678, rel=1e-5)
    assert material.C[0, 0, 1, 1] / stress == pytest.approx(18.62308, rel=1e-5)


@pytest.mark.parametrize("name", shipped_presets())
def test_a_preset_has_a_source_and_reads_back(name):
    # Some presets leave out a constant that has no single value.
    material = Material(preset=name, alpha=0.01 if "Ms" in shipped_presets()[name] else None)
    assert shipped_presets()[name]["source"]
    assert Material(**material.resolved()) == material


def test_uniaxial_stress_gives_young_and_poisson():
    strain = np.diag([1, -0.3, -0.3])
    stress = np.einsum("ijkl,kl->ij", Material(young="200 GPa", poisson=0.3).C, strain)
    assert stress / 200e9 == pytest.approx(np.diag([1, 0, 0]))


def test_voigt_order_and_engineering_shear():
    matrix = np.diag([10, 11, 12, 4, 5, 6]) * 1e10
    matrix[0, 3] = matrix[3, 0] = 1e10
    C = Material(stiffness=matrix).C / 1e10
    assert [C[1, 2, 2, 1], C[0, 2, 0, 2], C[1, 0, 0, 1], C[0, 0, 2, 1]] == [4, 5, 6, 1]


def test_cubic_magnetostrain_of_a_short_m_has_no_trace():
    m = 0.9 * M
    expected = 1.5 * -2e-5 * np.outer(m, m)
    np.fill_diagonal(expected, 1.5 * 5e-5 * (m**2 - 0.81 / 3))
    material = Material(**MAGNET, lambda_100="50 ppm", lambda_111=-2e-5)
    assert magnetostrain(material, m) == pytest.approx(expected, abs=1e-18)


def test_b1_and_b2():
    material = Material(**MAGNET, **CUBIC, B1=-1.5 * 5e-5 * 90e9, B2=-3 * -2e-5 * 120e9)
    expected = Material(**MAGNET, lambda_100=5e-5, lambda_111=-2e-5).Z
    np.testing.assert_allclose(material.Z, expected, atol=1e-18)


def test_a_crystal_cut_along_111():
    axes = [[1 / 3**0.5, 1 / 2**0.5, 1 / 6**0.5], [0.577, -0.707, 0.408]]
    material = Material(**MAGNET, **CUBIC, lambda_100=5e-5, lambda_111=-2e-5, crystal_axes=axes)
    assert material.C[0, 0, 0, 0] == pytest.approx((250e9 + 2 * 160e9 + 4 * 120e9) / 3, rel=1e-3)
    assert magnetostrain(material, np.eye(3)[0])[0, 0] == pytest.approx(-2e-5, rel=1e-3)
    assert material.axes @ material.axes.T == pytest.approx(np.eye(3))
    assert np.linalg.det(material.axes) == pytest.approx(1)


@settings(derandomize=True, database=None, deadline=None, max_examples=10)
@given(st.integers(0, 2**32 - 1))
def test_a_full_tensor_is_given_in_crystal_axes(seed):
    random = np.random.default_rng(seed)
    axes = np.linalg.qr(random.normal(size=(3, 3)))[0]
    axes[2] = np.cross(axes[0], axes[1])
    Z = random.normal(size=(3, 3, 3, 3)) * 1e-5
    Z = Z + Z.transpose(1, 0, 2, 3)
    Z = Z + Z.transpose(0, 1, 3, 2)
    in_crystal = np.einsum("ijkl,k,l->ij", Z, axes @ M, axes @ M)
    material = Material(**MAGNET, magnetostriction=Z, crystal_axes=3 * axes)
    assert magnetostrain(material, M) == pytest.approx(axes.T @ in_crystal @ axes, abs=1e-17)


def test_overrides_of_a_preset_go_by_family():
    same = Material(preset="FeCoSiB", shear_modulus="60 GPa")
    assert (same.shear_modulus, same.lame_lambda) == (60e9, 172e9)
    other = Material(preset="FeCoSiB", **CUBIC, lambda_100=0, lambda_111=0)
    assert (other.shear_modulus, other.lambda_s, other.rho) == (None, None, 7900)


def test_defaults_of_a_non_magnet():
    material = Material(rho=2330)
    assert (material.magnetic, material.C, material.Z.any()) == (False, None, False)
    assert Material(**material.resolved()) == material


@pytest.mark.parametrize(
    "gamma",
    [1.76e11, 2.2117e5, "2.2117e5 m/(A s)", "1.76e7 rad/(s·Oe)", "28.01 GHz/T", "2.801 MHz/Oe"],
)
def test_every_convention_for_gamma(gamma):
    assert Material(**MAGNET, gamma=gamma).gamma == pytest.approx(1.76e11, rel=1e-4)


def _lopsided():
    tensor = np.zeros((3, 3, 3, 3))
    tensor[0, 1, 0, 0] = 1e-5
    return tensor


@pytest.mark.parametrize(
    ("values", "key", "words"),
    [
        ({"alpha": -1}, "alpha", "at least 0"),
        ({"alpah": 1}, "alpah", "Did you mean alpha"),
        ({"Msat": 1}, "Msat", "Did you mean Ms"),
        ({"Ms": 1e6, "ms": 1e6}, "Ms", "twice"),
        ({"preset": "FeCoSi"}, "preset", "Did you mean FeCoSiB"),
        ({"Ms": 1.5}, "Ms", "A/m"),
        ({"Ms": 0}, "Ms", "non-magnetic"),
        ({"A": 0}, "A", "above 0"),
        ({"A": 1e-300}, "A", "at least 1e-100"),
        ({"A": 1.3e-6}, "A", "pJ/m"),
        ({"rho": 7.9}, "rho", "g/cc"),
        ({"lame_lambda": 172}, "lame_lambda", "GPa"),
        ({"lambda_s": 30}, "lambda_s", "ppm"),
        ({"D_interface": 3}, "D_interface", "mJ"),
        ({"gamma": -1.76e11}, "gamma", "positive"),
        ({"gamma": 1.76e7}, "gamma", "Oe"),
        ({"gamma": 2.8e10}, "gamma", "γ/2π"),
        ({"gamma": "176 GHz/T"}, "gamma", "γ/2π"),
        ({"young": 2e11}, "poisson", "required with young"),
        ({"young": 2e11, "poisson": 0.5}, "poisson", "below 0.5"),
        ({"young": -2e11, "poisson": 0.3}, "young", "positive definite"),
        ({"young": 2e11, **CUBIC}, "c11", "together with young"),
        ({**CUBIC, "c12": 260e9}, "c11", "positive definite"),
        ({"lame_lambda": -40e9}, "lame_lambda", "positive definite"),
        ({"stiffness": np.ones((6, 6)) * 1e11}, "stiffness", "positive definite"),
        ({"stiffness": np.triu(np.ones((6, 6))) * 1e11}, "stiffness", "symmetric"),
        ({"magnetostriction": _lopsided()}, "magnetostriction", "minor symmetry"),
        ({"crystal_axes": [[1, 0, 0], [1, 1, 0]]}, "crystal_axes", "45°"),
        ({"crystal_axes": np.diag([1, 1, -1])}, "crystal_axes", "left-handed"),
        ({"crystal_axes": [[1, 0, 0], [0, 0, 0]]}, "crystal_axes.1", "zero"),
        ({"Ku": 1e4}, "Ku_axis", "required"),
        ({"preset": None, "Kc1": 1e4}, "Kc1", "no Ms"),
        ({"preset": None, "Ms": 8e5, "A": 1e-11}, "alpha", "required"),
    ],
)
def test_refusals(values, key, words):
    with pytest.raises(InputError, match=words) as caught:
        Material(**{"preset": "FeCoSiB", **values})
    assert caught.value.key == key
