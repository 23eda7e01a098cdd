"""The declaration of an energy density of m that a material's constants switch on."""

from collections.abc import Callable
from dataclasses import dataclass

from ufl.core.expr import Expr


@dataclass(frozen=True)
class MaterialTerm:
    """An energy density of m in SI. Each module of `forms.terms` defines one, named `TERM`."""

    name: str
    """The energy goes to the column E_<name>, summed with other terms of that name."""
    density: Callable[..., Expr]
    """The density in J/m³, as a function of m and then of the constants named in `keys`."""
    keys: tuple[str, ...]
    """The attributes of the material that the density takes."""
    strengths: tuple[str, ...]
    """The term acts in each material where one of these attributes is not zero."""
    quadratic: bool = False
    """Whether the density is a quadratic form in m, so that its matrix can be stored."""
    lumped: bool = False
    """Whether to integrate at the nodes, where |m| = 1."""
