"""The [[torque]] table."""

from typing import Annotated, ClassVar, Literal

from mellg.case.language.prescribed_field import PrescribedField
from mellg.case.materials import constants
from mellg.case.readers.fields import read_scalar_field, vector_field
from mellg.case.readers.values import choice, label, quantity, read_by
from mellg.case.section import Section
from mellg.errors import InputError

_kind = choice(
    "slonczewski",
    "spin-orbit",
    aliases=dict.fromkeys(("spin_orbit", "spin orbit", "spin–orbit", "sot"), "spin-orbit"),
)
_ratio = quantity("number", -1e3, 1e3, "Give a pure number, such as 0.1.")
_asymmetry = quantity("number", 0, 1e3, "Λ = 1 makes the torque symmetric.", ends="(]")
_thickness = quantity("length", 1e-12, 1e-3, 'A bare number is in metres: write "2 nm".')

# The keys that only one kind of torque takes. The first of each kind is required.
_KEYS_OF_KIND = {
    "slonczewski": ("polarisation", "Lambda", "epsilon_prime"),
    "spin-orbit": ("spin_hall_angle",),
}


def _read_current_density(value: object) -> PrescribedField:
    """Read a scalar field in A/m²."""
    return read_scalar_field(value, "current_density")


class Torque(Section):
    """A [[torque]] table, which adds a Slonczewski or spin–orbit torque to a magnetic layer.

    The torque, in Gilbert's form of the LLG equation, is

        T = γ ħ j / (e Ms d) · [ε m × (p × m) + (η ε + ε′) p × m].

    The efficiency ε is P Λ² / ((Λ² + 1) + (Λ² − 1) m·p) for Slonczewski's torque, and θ/2 for the
    spin–orbit torque. Several tables add up.
    """

    example = (
        'kind = "slonczewski", current = "1e11 A/m^2", polariser = [0, 0, 1] and polarisation = 0.5'
    )
    suggestions: ClassVar = {
        "j": "current",
        "jz": "current",
        "type": "kind",
        "theta_sh": "spin_hall_angle",
        "polarizer": "polariser",
        "fixedlayer": "polariser",
        "mp": "polariser",
        "polarization": "polarisation",
        "pol": "polarisation",
        "epsilonprime": "epsilon_prime",
        "eps_prime": "epsilon_prime",
        "p": "polarisation or polariser",
        "freelayerthickness": "thickness",
    }

    kind: Annotated[Literal["slonczewski", "spin-orbit"], read_by(_kind)]
    """The source of the spins: "slonczewski" for a current from a fixed magnetic layer, or
    "spin-orbit" for the spin Hall effect."""
    region: Annotated[str | int | None, read_by(label)] = None
    """The name or tag of the region on which the torque acts, evenly through its thickness. By
    default it acts on every magnet."""
    current: Annotated[PrescribedField, read_by(_read_current_density)]
    """The current density j, as a field of one component in A/m². For a spin–orbit torque it is the
    density in the heavy metal."""
    polariser: Annotated[PrescribedField, vector_field("number")]
    """The direction p, as a dimensionless field that is normalised: the fixed layer's m, or the
    direction of the injected moments."""
    thickness: Annotated[float | None, read_by(_thickness)] = None
    """The thickness d of the layer, in m. By default it is the region's mean thickness along z."""
    field_like: Annotated[float, read_by(_ratio)] = 0.0
    """The ratio η of the field-like torque to the damping-like torque."""
    polarisation: Annotated[float | None, read_by(constants.polarisation)] = None
    """The spin polarisation P, a pure number from −1 to 1. Slonczewski's torque requires it."""
    Lambda: Annotated[float | None, read_by(_asymmetry)] = None
    """Slonczewski's asymmetry parameter Λ, a pure number. The default, 1, makes the efficiency
    independent of the angle between m and p."""
    epsilon_prime: Annotated[float | None, read_by(_ratio)] = None
    """The secondary, field-like efficiency ε′ of Slonczewski's torque, a pure number. It is 0 by
    default."""
    spin_hall_angle: Annotated[float | None, read_by(_ratio)] = None
    """The spin Hall angle θ, a pure number. The spin–orbit torque requires it."""

    def _check(self) -> None:
        """Refuse the keys of the other kind of torque, and require this kind's efficiency."""
        own_keys = _KEYS_OF_KIND[self.kind]
        for kind, keys in _KEYS_OF_KIND.items():
            for key in keys:
                if key in self._given and key not in own_keys:
                    fix = f"A {self.kind} torque takes {', '.join(own_keys)}."
                    raise InputError(key, f"belongs to a {kind} torque", fix)
        required = own_keys[0]
        if required not in self._given:
            fix = f"Add, say, {required} = 0.3."
            raise InputError(required, f"is required for a {self.kind} torque", fix)
