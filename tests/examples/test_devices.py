"""The gallery's devices against theory."""

import numpy as np
import pytest
from scipy import integrate, special

import mellg
from cases import MU0, example


def ellipse_factors(a, b, thickness):
    """Nx and Ny of an elliptic cylinder with these half axes, by Fourier transform."""
    angle, q = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None], np.linspace(1e-6, 2e3, 40001)
    along = np.cos(angle) / a, np.sin(angle) / b
    kt = q * np.hypot(*along) * thickness
    radial = integrate.trapezoid(special.j1(q) ** 2 / q * (1 + np.expm1(-kt) / kt), q)
    return [2 * np.mean(radial * (part / np.hypot(*along))[:, 0] ** 2) for part in along]


def test_a_voltage_turns_the_ellipse_at_the_strain_that_a_single_domain_needs(tmp_path):
    case = example("voltage_switching")
    nickel, (long, short, thickness) = case.material[1], case.mesh.part[0].size
    Nx, Ny = ellipse_factors(long / 2, short / 2, thickness)
    shear = nickel.young / (2 * (1 + nickel.poisson))
    needed = MU0 * nickel.Ms**2 * (Ny - Nx) / (6 * -nickel.lambda_s * shear)
    path = {
        "hysteresis.path": {"electrode.0.voltage": [0, 0.32, 0.38, 0.8]},
        "hysteresis.steps": [1, 6, 1],
    }
    rows = mellg.hysteresis(case.changed(path), tmp_path, quiet=True).table
    angle = np.arctan2(np.abs(rows["my"]), np.abs(rows["mx"]))
    strain = np.interp(np.pi / 4, angle, rows["magnet_strain_xx"] - rows["magnet_strain_yy"])
    print("strain at 45°, over a single domain's:", strain / needed, np.degrees(angle))
    assert strain == pytest.approx(needed, rel=0.05)
    assert np.degrees(angle[[0, -1]]) == pytest.approx([0, 90], abs=3)


def composite_beam(layers, length):
    """Euler and Bernoulli's first frequency, for (E, ρ, thickness) from the bottom up."""
    young, rho, thickness = np.transpose(layers)
    middles = np.cumsum(thickness) - thickness / 2
    arms = middles - np.average(middles, weights=young * thickness)
    bending = np.sum(young * thickness * (arms**2 + thickness**2 / 12))
    return 1.87510407**2 / (2 * np.pi * length**2) * np.sqrt(bending / (rho @ thickness))


def plate_modulus(material):
    """Young's along x, where nothing may strain along y."""
    normal = np.einsum("iijj->ij", material.C)
    return normal[0, 0] - normal[0, 2] ** 2 / normal[2, 2]


def sensor_theory(case, B):
    """A wide beam whose film is a single domain without stray field, and softens as it turns."""
    film = case.material[2]
    h = B * film.Ms / (2 * film.Ku)
    softening = (h < 1) * 18 * (film.lambda_s * film.shear_modulus * h) ** 2 / film.Ku
    layers = [
        (plate_modulus(material) - (material is film) * softening, material.rho, layer.thickness)
        for material, layer in zip(case.material, case.mesh.layers, strict=True)
    ]
    return composite_beam(layers, case.mesh.size[0])


def sensor_frequencies(case, fields, folder):
    runs = mellg.sweep(case, folder, {"loads.B.0": fields}, command="modes", quiet=True)
    return np.array([run.modes["frequency"][0] for run in runs])


def test_without_stray_field_the_sensor_softens_as_a_single_domain(tmp_path):
    changes = {"mesh.cell_size": "8 um", "physics.demag": False, "material.2.Ku": 8e3}
    case, fields = example("delta_e_sensor").changed(changes), [0, 8e-3]
    found = sensor_frequencies(case, fields, tmp_path)
    theory = np.array([sensor_theory(case, B) for B in fields])
    print("sensor:", found, theory)
    assert found == pytest.approx(theory, rel=0.01)
    assert np.diff(found) == pytest.approx(np.diff(theory), rel=0.01)


@pytest.mark.slow
def test_the_sensors_frequency_has_one_dip_that_the_mesh_resolves(tmp_path):
    case, fields = example("delta_e_sensor"), [0, 1e-3, 2e-3, 2.5e-3, 3e-3, 5e-3]
    shipped = sensor_frequencies(case, fields, tmp_path / "shipped")
    coarse = sensor_frequencies(case.changed({"mesh.cell_size": "4 um"}), fields, tmp_path / "4")
    assert shipped[0] == pytest.approx(sensor_theory(case, 0), rel=0.01)
    assert np.sign(np.diff(shipped)).tolist() == [-1, -1, 1, 1, 1]
    assert coarse - coarse[0] == pytest.approx(shipped - shipped[0], abs=0.03 * np.ptp(shipped))


def resonator_admittance(case, frequency):
    """Of a unit area: plane shear waves of both polarisations, and a film that turns as one."""
    (zno, ggg, yig), (a, b, d) = case.material, (layer.thickness for layer in case.mesh.layers)
    w, e, kappa = (
        2 * np.pi * frequency,
        zno.piezo_e[0][4],
        8.8541878188e-12 * zno.permittivity[0][0],
    )
    viscous = ggg.shear_modulus * (1 + 1j * frequency / (5000 * 3e9))

    def across(modulus, rho, thickness):
        """Takes (u, modulus times its slope) through a layer."""
        k = w * np.sqrt(rho / modulus + 0j)
        c, s = np.cos(k * thickness), np.sin(k * thickness)
        return np.array([[c, s / (k * modulus)], [-k * modulus * s, c]])

    # The film, held in its plane, is under a stress that adds to the anisotropy.
    mu, stiff = yig.shear_modulus, yig.lame_lambda + 2 * yig.shear_modulus
    held = ((yig.B2**2 - yig.B1**2) / mu + 4 * yig.B1**2 / (3 * stiff)) / yig.Ms
    field = case.loads.B.at(0)[2] - MU0 * yig.Ms + held + 1j * yig.alpha * w / yig.gamma

    def mismatch(ux, uy, mx, my, D):
        rest = []
        for start, m, other, modulus, pull in (
            (ux, mx, -my, zno.stiffness[5][5], 0),
            (uy, my, mx, zno.stiffness[3][3] + e * e / kappa, e * D / kappa),
        ):
            top = across(modulus, zno.rho, a) @ [start, pull]
            under = across(viscous, ggg.rho, b) @ (top - [0, pull])
            over = across(mu, yig.rho, d) @ (under - [0, yig.B2 * m])
            torque = (
                field * m + 1j * w / yig.gamma * other + yig.B2 * (over - under)[0] / (yig.Ms * d)
            )
            rest += [over[1] + yig.B2 * m, torque]
        return [*rest, (D * a - e * (top[0] - uy)) / kappa]

    matrix = np.array([mismatch(*unit) for unit in np.eye(5)]).T
    return 1j * w * np.linalg.solve(matrix, np.eye(5)[4])[4]


def test_the_resonators_admittance_is_that_of_plane_waves(tmp_path):
    case = example("yig_resonator").changed({"response.frequencies.count": 40})
    rows = mellg.response(case, tmp_path, quiet=True).response
    found = (rows["drive_current_re"] + 1j * rows["drive_current_im"]) / (
        1e-3 * np.prod(case.mesh.size[:2])
    )
    theory = np.array([resonator_admittance(case, f) for f in rows["frequency"]])
    print("resonator:", np.abs(found - theory).max() / theory.real.max())
    assert np.abs(found - theory).max() < 0.01 * theory.real.max()


COARSE_LASER = {
    "mesh.cell_size": ["100 nm", "20 nm", "100 nm"],
    "mesh.part.0.cell_size.0": "50 nm",
    "time.step": "4 ps",
    "time.end": "1.6 ns",
}


@pytest.mark.parametrize(
    "changes", [COARSE_LASER, pytest.param({}, marks=pytest.mark.slow)], ids=["coarse", "shipped"]
)
def test_the_heated_wires_precess_at_the_frequency_of_rayleighs_wave(changes, tmp_path):
    case = example("laser_nanomagnet").changed(changes)
    glass, rows = case.material[0], mellg.run(case, tmp_path, quiet=True).table
    ratio = glass.shear_modulus / (glass.lame_lambda + 2 * glass.shear_modulus)
    root = np.roots([1, -8, 24 - 16 * ratio, -16 * (1 - ratio)]).real.min()
    rayleigh = np.sqrt(root * glass.shear_modulus / glass.rho) / case.mesh.size[0]
    driven = rows["mz"][rows["t"] > 1e-9]  # the free precession has died
    spectrum = np.abs(np.fft.rfft(driven * np.hanning(len(driven)), 2**16))
    peak = np.fft.rfftfreq(2**16, rows["t"][1])[spectrum.argmax()]
    print("laser:", peak, rayleigh)
    assert 0.96 < peak / rayleigh < 1  # the wires' mass slows it
