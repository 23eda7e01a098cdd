"""The values of all fields at one time. They are never changed once made."""

from dataclasses import dataclass
from typing import NamedTuple

from mellg.arrays import Floats
from mellg.system.layout import Layout


class Forces(NamedTuple):
    """Minus the gradient of one energy. None stands for no dependence."""

    on_m: Floats | None = None
    on_x: Floats | None = None
    energy: float | None = None
    """This rank's share of the energy, if it came with the forces at no further cost."""


@dataclass(frozen=True, slots=True)
class Configuration:
    """All that an energy depends on. `configuration["u"]` is a field by its name."""

    layout: Layout
    t: float
    m: Floats
    """Of shape (nodes, 3). It has no rows in a system without a field of unit vectors."""
    direction: Floats
    """m normalised at the nodes, the paper's p. Its first-order scheme lets |m| grow."""
    x: Floats

    def __getitem__(self, name: str) -> Floats:
        if self.layout.fields[name].unit_length:
            return self.m
        return self.layout.view(self.x, name)

    def with_x(self, x: Floats) -> Configuration:
        """Return the configuration with other values of the fields in x."""
        return Configuration(self.layout, self.t, self.m, self.direction, x)


@dataclass(frozen=True, slots=True)
class State(Configuration):
    """A configuration with its rates and forces. `state["velocity"]` is a rate by its name."""

    dm_dt: Floats
    dx_dt: Floats
    forces: tuple[Forces, ...]
    """The forces of each of `System.evaluated_energies`, in that order."""
    explicit_force_on_m: Floats
    """The sum of `forces` on m, which a time step extrapolates."""
    implicit_force_on_x: Floats
    """The force on x of the energies that a time step takes implicitly."""
    explicit_force_on_x: Floats | None
    """The force on x of the explicit energies, or None if none of them depends on x."""

    def __getitem__(self, name: str) -> Floats:
        field = self.layout.field_of_rate.get(name)
        if field is None:
            return Configuration.__getitem__(self, name)
        if field.unit_length:
            return self.dm_dt
        return self.layout.view(self.dx_dt, field.name)

    def by_name(self) -> dict[str, Floats]:
        """Return every field and every rate under its name."""
        return {name: self[name] for name in (*self.layout.fields, *self.layout.field_of_rate)}
