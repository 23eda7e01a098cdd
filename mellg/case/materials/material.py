"""The [[material]] table."""

from collections.abc import Mapping
from itertools import chain
from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic

from mellg.arrays import Floats
from mellg.case.language.prescribed_field import PrescribedField
from mellg.case.materials import constants, electric, tensors
from mellg.case.materials.families import (
    COUPLING_FAMILIES,
    ELASTIC_FAMILIES,
    STABILITY_CONDITIONS,
    first_key_in,
    require_one_family,
)
from mellg.case.materials.presets import apply_preset, preset_constants, read_preset_name
from mellg.case.messages import prefix_error_keys
from mellg.case.readers.values import Vector, boolean, direction, label, quantity, read_by
from mellg.case.section import Section
from mellg.errors import InputError

_Modulus = Annotated[float | None, read_by(constants.modulus)]
_Strain = Annotated[float | None, read_by(constants.strain)]
_Coupling = Annotated[float | None, read_by(constants.energy_density)]
_Anisotropy = Annotated[float, read_by(constants.energy_density)]

# The keys that only a material with Ms may have.
_MAGNETIC_KEYS = (
    *("A", "alpha", "gamma", "tau", "Ku", "Ku_axis", "Kc1", "Kc2"),
    *("D_interface", "D_axis", "D_bulk", "polarisation", "xi"),
    *chain.from_iterable(COUPLING_FAMILIES),
)


class Material(Section):
    """A [[material]] table, which gives one region's magnetic, elastic and electric constants.

    A material without `Ms` is non-magnetic, and takes no magnetic or coupling key. Elasticity needs
    `rho` and one family of elastic constants: `young` and `poisson`; `shear_modulus` and
    `lame_lambda`; `c11`, `c12` and `c44`; or `stiffness`. A magnet may have one family of coupling
    constants: `lambda_s`; `lambda_100` and `lambda_111`; `B1` and `B2`; or `magnetostriction`.
    Both families are given in the crystal's axes.
    """

    suggestions: ClassVar = {
        "msat": "Ms",
        "aex": "A",
        "exchange": "A",
        "damping": "alpha",
        "density": "rho",
        "e": "young",
        "youngs_modulus": "young",
        "nu": "poisson",
        "mu": "shear_modulus",
        "lambda": "lambda_s or lame_lambda",
        "k1": "Kc1 or Ku",
        "ku1": "Ku",
        "k2": "Kc2",
        "anisu": "Ku_axis",
        "dind": "D_interface",
        "d": "D_interface or D_bulk",
        "epsilon": "permittivity",
        "eps_r": "permittivity",
        "prestress": "residual_stress",
        "q": "quality_factor",
        "qm": "quality_factor",
        "q_factor": "quality_factor",
        "pol": "polarisation",
        "polarization": "polarisation",
        "beta": "xi",
        "name": "preset or region",
    }

    region: Annotated[str | int | None, read_by(label)] = None
    """The name or tag of the region that the material fills, by default the whole mesh. It is
    required when there are several materials."""
    preset: Annotated[str | None, read_by(read_preset_name)] = None
    """The name of a shipped material, such as "FeCoSiB", whose constants the other keys override.
    A key of another family than the preset's replaces that family whole."""

    Ms: Annotated[float | None, read_by(constants.magnetisation)] = None
    """The saturation magnetisation, in A/m. A value in T or G is read as μ0 Ms."""
    A: Annotated[float | None, read_by(constants.exchange)] = None
    """The exchange stiffness, in J/m. A magnet requires it."""
    alpha: Annotated[float | None, read_by(constants.damping)] = None
    """The Gilbert damping, a pure number. A magnet requires it."""
    gamma: Annotated[float, read_by(constants.gyromagnetic_ratio)] = 1.761e11
    """The gyromagnetic ratio γ, in rad/(s·T). Values of μ0 γ, such as 2.211e5, and of γ/2π, such as
    "28 GHz/T", are converted."""
    tau: Annotated[float, read_by(constants.relaxation_time)] = 0.0
    """The relaxation time of the inertial LLG equation, in s."""

    rho: Annotated[float | None, read_by(constants.density)] = None
    """The mass density, in kg/m³. Elasticity requires it."""
    young: _Modulus = None
    """Young's modulus of an isotropic solid, in Pa. It goes with `poisson`."""
    poisson: Annotated[float | None, read_by(constants.poisson)] = None
    """Poisson's ratio, a pure number between −1 and 0.5. It goes with `young`."""
    shear_modulus: _Modulus = None
    """The shear modulus μ of an isotropic solid, in Pa. It goes with `lame_lambda`."""
    lame_lambda: _Modulus = None
    """Lamé's first parameter λ, in Pa. It goes with `shear_modulus`."""
    c11: _Modulus = None
    """The longitudinal stiffness constant of a cubic crystal, in Pa. It goes with `c12` and
    `c44`."""
    c12: _Modulus = None
    """The off-diagonal stiffness constant of a cubic crystal, in Pa. It goes with `c11` and
    `c44`."""
    c44: _Modulus = None
    """The shear stiffness constant of a cubic crystal, in Pa. It goes with `c11` and `c12`."""
    stiffness: Annotated[tuple[Any, ...] | None, read_by(constants.voigt_matrix)] = None
    """The 6×6 Voigt matrix of stiffness, in Pa, in the order xx, yy, zz, yz, xz, xy. It must be
    symmetric and positive definite."""
    rayleigh_mass: Annotated[float, read_by(quantity("rate", 0))] = 0.0
    """The coefficient a, in 1/s, of the Rayleigh damping matrix a M + b K."""
    rayleigh_stiffness: Annotated[float, read_by(constants.relaxation_time)] = 0.0
    """The coefficient b, in s, of the Rayleigh damping matrix a M + b K."""
    quality_factor: Annotated[float | None, read_by(quantity("number", 0.5, 1e12))] = None
    """The mechanical quality factor Q at `quality_frequency`, a pure number. It replaces the
    Rayleigh keys, and acts as `rayleigh_stiffness` = 1/(2π f Q)."""
    quality_frequency: Annotated[float | None, read_by(constants.quality_frequency)] = None
    """The frequency f at which `quality_factor` holds, in Hz."""

    lambda_s: _Strain = None
    """The isotropic saturation magnetostriction λs, a pure number. The magnetostrain is
    (3/2) λs (m⊗m − |m|² I/3)."""
    lambda_100: _Strain = None
    """The magnetostriction of a cubic crystal along [100], a pure number. It goes with
    `lambda_111`."""
    lambda_111: _Strain = None
    """The magnetostriction of a cubic crystal along [111], a pure number. It goes with
    `lambda_100`."""
    B1: _Coupling = None
    """The magnetoelastic coupling constant for normal strains, −(3/2) λ100 (c11 − c12), in J/m³.
    It goes with `B2`."""
    B2: _Coupling = None
    """The magnetoelastic coupling constant for shear strains, −3 λ111 c44, in J/m³. It goes with
    `B1`."""
    magnetostriction: Annotated[tuple[Any, ...] | None, read_by(constants.coupling_tensor)] = None
    """The dimensionless tensor Z of the magnetostrain Z_ijkl m_k m_l, as 3×3×3×3 nested lists. It
    must be symmetric in ij and in kl."""

    crystal_axes: Annotated[tuple[Vector, ...] | None, read_by(constants.crystal_axes)] = None
    """The crystal's axes in mesh coordinates, as two or three orthogonal, right-handed rows of any
    length. By default they are the mesh's axes."""
    euler: Annotated[Vector | None, read_by(electric.euler_angles)] = None
    """Three ZXZ Euler angles, in rad, that turn the crystal's axes into the mesh's, as wafers are
    specified. Give either this or `crystal_axes`."""
    Ku: _Anisotropy = 0.0
    """The uniaxial anisotropy constant, in J/m³. A positive value makes `Ku_axis` the easy axis."""
    Ku_axis: Annotated[Vector | None, read_by(direction)] = None
    """The axis of uniaxial anisotropy in mesh coordinates, as three numbers that are normalised.
    `Ku` requires it."""
    Kc1: _Anisotropy = 0.0
    """The first cubic anisotropy constant, in J/m³. It multiplies m₁²m₂² + m₂²m₃² + m₃²m₁², in the
    crystal's axes."""
    Kc2: _Anisotropy = 0.0
    """The second cubic anisotropy constant, in J/m³. It multiplies m₁²m₂²m₃², in the crystal's
    axes."""
    D_interface: Annotated[float, read_by(constants.dmi)] = 0.0
    """The constant of the interfacial Dzyaloshinskii–Moriya interaction, in J/m²."""
    D_axis: Annotated[Vector, read_by(direction)] = (0.0, 0.0, 1.0)
    """The normal of the interface for `D_interface`, as three numbers that are normalised."""
    D_bulk: Annotated[float, read_by(constants.dmi)] = 0.0
    """The constant of the bulk Dzyaloshinskii–Moriya interaction, in J/m²."""
    polarisation: Annotated[float, read_by(constants.polarisation)] = 0.0
    """The spin polarisation of `loads.current` in this material, a pure number from −1 to 1."""
    xi: Annotated[float, read_by(constants.non_adiabaticity)] = 0.0
    """The non-adiabaticity ξ of the Zhang–Li torque, a pure number that is also called β."""

    piezo_e: Annotated[tuple[Any, ...] | None, read_by(electric.stress_constants)] = None
    """The 3×6 piezoelectric stress constants e, in C/m², in the crystal's axes. Give either this or
    `piezo_d`."""
    piezo_d: Annotated[tuple[Any, ...] | None, read_by(electric.strain_constants)] = None
    """The 3×6 piezoelectric strain constants d, in C/N, in the crystal's axes. Give either this or
    `piezo_e`."""
    permittivity: Annotated[tuple[Any, ...] | None, read_by(electric.permittivity)] = None
    """The relative permittivity in the crystal's axes: one number, three, or 3×3. It is at constant
    strain beside `piezo_e`, and at constant stress beside `piezo_d`."""
    conductor: Annotated[bool, read_by(boolean)] = False
    """Whether the body is a conductor, with one potential. It floats unless an electrode touches
    it."""

    eigenstrain: Annotated[PrescribedField | None, read_by(constants.eigenstrain)] = None
    """A stress-free strain that adds to the magnetostrain, as a dimensionless field of six tensor
    components in the mesh's axes: xx, yy, zz, yz, xz, xy."""
    residual_stress: Annotated[PrescribedField | None, read_by(constants.residual_stress)] = None
    """The stress when the material is held at zero strain, as a field of six components in Pa, in
    the mesh's axes: xx, yy, zz, yz, xz, xy. Tension is positive."""

    # The preset's own constants, which a run stores so that it can be resumed with them.
    _preset_constants: Mapping[str, Any] = pydantic.PrivateAttr(default_factory=dict)

    @property
    def magnetic(self) -> bool:
        """Whether the material has a magnetisation."""
        return self.Ms is not None

    @property
    def piezoelectric(self) -> bool:
        """Whether any piezoelectric constant is nonzero."""
        matrix = self.piezo_e or self.piezo_d
        return matrix is not None and bool(np.any(matrix))

    @property
    def dielectric(self) -> bool:
        """Whether the material has a permittivity."""
        return self.permittivity is not None

    @property
    def prestrained(self) -> bool:
        """Whether the material has an eigenstrain or a residual stress."""
        return self.eigenstrain is not None or self.residual_stress is not None

    @property
    def viscous_time(self) -> float:
        """The viscosity divided by the stiffness, in s: 1/(2π f Q), or `rayleigh_stiffness`."""
        if self.quality_factor and self.quality_frequency:
            return 1 / (2 * np.pi * self.quality_frequency * self.quality_factor)
        return self.rayleigh_stiffness

    @property
    def axes(self) -> Floats:
        """The (3, 3) matrix whose orthonormal rows are the crystal's axes in mesh coordinates."""
        if self.crystal_axes is None:
            return electric.axes_from_euler_angles(self.euler or (0, 0, 0))
        return tensors.orthonormal_frame(np.array(self.crystal_axes))

    @property
    def C(self) -> Floats | None:
        """The (3, 3, 3, 3) stiffness in mesh axes, in Pa, or None without elastic constants."""
        stiffness = self._crystal_stiffness()
        if stiffness is None:
            return None
        return tensors.in_mesh_axes(stiffness, self.axes)

    @property
    def Z(self) -> Floats:
        """The (3, 3, 3, 3) tensor in mesh axes that gives the magnetostrain Z_ijkl m_k m_l."""
        return tensors.in_mesh_axes(self._crystal_magnetostriction(), self.axes)

    @property
    def electric_tensors(self) -> tuple[Floats, Floats]:
        """The piezoelectric tensor and the permittivity at constant strain, in mesh axes.

        The first is (3, 3, 3) in C/m², and the second (3, 3) in F/m. Each is zero if not given.
        """
        e: Floats = np.array(self.piezo_e or np.zeros((3, 6)))
        kappa: Floats = electric.EPSILON0 * np.array(self.permittivity or np.zeros((3, 3)))
        if self.piezo_d is not None:
            stiffness = self._crystal_stiffness()
            if stiffness is not None:
                e, kappa = electric.stress_charge_form(np.array(self.piezo_d), stiffness, kappa)
        axes = self.axes
        e_tensor = tensors.piezoelectric_tensor(e)
        return tensors.in_mesh_axes(e_tensor, axes), tensors.in_mesh_axes(kappa, axes)

    def resolved(self) -> dict[str, Any]:
        """Return the constants in SI, ready for JSON, with magnetic keys only for a magnet."""
        values = super().resolved()
        if self.magnetic:
            return values
        return {key: value for key, value in values.items() if key not in _MAGNETIC_KEYS}

    def _crystal_stiffness(self) -> Floats | None:
        """Return the stiffness tensor in the crystal's axes from whichever family is given."""
        if self.stiffness is not None:
            return tensors.from_voigt(np.array(self.stiffness))
        if self.c11 is not None and self.c12 is not None and self.c44 is not None:
            return tensors.cubic_stiffness(self.c11, self.c12, self.c44)
        if self.young is not None and self.poisson is not None:
            shear_modulus = self.young / (2 * (1 + self.poisson))
            lame_lambda = 2 * shear_modulus * self.poisson / (1 - 2 * self.poisson)
            return tensors.isotropic_stiffness(shear_modulus, lame_lambda)
        if self.shear_modulus is not None and self.lame_lambda is not None:
            return tensors.isotropic_stiffness(self.shear_modulus, self.lame_lambda)
        return None

    def _crystal_magnetostriction(self) -> Floats:
        """Return the tensor Z in the crystal's axes from whichever family is given, or zero."""
        if self.magnetostriction is not None:
            return tensors.minor_symmetric_part(np.array(self.magnetostriction))
        if self.lambda_100 is not None and self.lambda_111 is not None:
            return 1.5 * tensors.cubic_coupling(self.lambda_100, self.lambda_111)
        stiffness = self._crystal_stiffness()
        if self.B1 is not None and self.B2 is not None and stiffness is not None:
            # The magnetostrain minimises ½ ε:C:ε + ε:B:(m⊗m), so that C:Z = −B.
            return tensors.apply_compliance(stiffness, -tensors.cubic_coupling(self.B1, self.B2))
        return 1.5 * (self.lambda_s or 0.0) * tensors.cubic_coupling(1, 1)

    @classmethod
    def _with_implied_values(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Return the given keys together with the constants of their preset, if they name one."""
        if "preset" not in given:
            return given
        with prefix_error_keys("preset"):
            return apply_preset(read_preset_name(given["preset"]), given)

    def _check(self) -> None:
        """Check that each group of constants is complete and physical, and record the preset's."""
        if self.preset:
            self._preset_constants = preset_constants(self.preset)
        self._check_magnetic_keys()
        require_one_family(COUPLING_FAMILIES, self.model_fields_set, self.preset)
        self._check_stiffness()
        self._refuse_together("crystal_axes", "euler", fix="They say the same: keep one.")
        self._check_electric_keys()
        self._check_mechanical_damping()

    def _check_magnetic_keys(self) -> None:
        """Refuse magnetic keys without Ms, and require those that a magnet needs."""
        if not self.magnetic:
            for key in _MAGNETIC_KEYS:
                if key in self.model_fields_set:
                    fix = f"Give Ms or a magnetic preset, or remove {key}."
                    raise InputError(key, "is magnetic, but the material has no Ms", fix)
            return
        if self.A is None:
            raise InputError("A", "is required for a magnet", 'Add, say, A = "13 pJ/m".')
        if self.alpha is None:
            raise InputError("alpha", "is required for a magnet", "Add, say, alpha = 0.01.")
        if self.Ku and self.Ku_axis is None:
            raise InputError("Ku_axis", "is required with Ku", "Add, say, Ku_axis = [0, 0, 1].")

    def _check_stiffness(self) -> None:
        """Require any elastic constants to be one whole family, with a stable stiffness."""
        family = require_one_family(ELASTIC_FAMILIES, self.model_fields_set, self.preset)
        stiffness = self._crystal_stiffness()
        if stiffness is not None and not tensors.is_positive_definite(stiffness):
            # The error names a key that the user gave, rather than one from the preset.
            key = first_key_in(family, self._given.keys())
            cause = "gives a stiffness that is not positive definite"
            raise InputError(key, cause, STABILITY_CONDITIONS[family[0]])

    def _check_electric_keys(self) -> None:
        """Refuse a conductor with a permittivity, and a piezoelectric without a valid one."""
        self._refuse_together("piezo_e", "piezo_d", fix="They are two forms of the same: keep one.")
        if self.piezo_d is None:
            piezo_key = "piezo_e"
            held_constant = "strain"
        else:
            piezo_key = "piezo_d"
            held_constant = "stress"

        if self.conductor and (self.piezoelectric or self.dielectric):
            cause = f"a conductor holds no field, so it has no use for {piezo_key} or permittivity"
            raise InputError("conductor", cause, "Remove one of them.")
        if not self.piezoelectric:
            return
        if not self.dielectric:
            fix = f"Give the relative permittivity at constant {held_constant}."
            raise InputError("permittivity", f"is required with {piezo_key}", fix)
        _, clamped_permittivity = self.electric_tensors
        if np.linalg.eigvalsh(clamped_permittivity)[0] <= 0:
            cause = "leaves a permittivity at constant strain that is not positive definite"
            fix = "Beside piezo_d, give the permittivity at constant stress, which is the larger."
            raise InputError(piezo_key, cause, fix)

    def _check_mechanical_damping(self) -> None:
        """Require a quality factor to come with its frequency, and without Rayleigh damping."""
        if self.quality_factor is None and self.quality_frequency is None:
            return
        for key in ("quality_factor", "quality_frequency"):
            if getattr(self, key) is None:
                fix = 'Give both, as in quality_factor = 500 and quality_frequency = "1 GHz".'
                raise InputError(key, "is required: a quality factor holds at one frequency", fix)
        for key in ("rayleigh_mass", "rayleigh_stiffness"):
            if getattr(self, key):
                cause = "cannot be given together with quality_factor"
                raise InputError(key, cause, "Each sets the mechanical damping: keep one.")
