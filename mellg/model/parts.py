"""The cells of one material, and the named coefficients that its constants give on them."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from mellg.arrays import Floats, Ints
from mellg.case import Material
from mellg.mesh.distributed.spaces import Space
from mellg.model.scales import Scales


@dataclass(frozen=True, eq=False)
class Coefficient:
    """A named property of materials in the units of the forms. It may vary from cell to cell."""

    name: str
    compute: Callable[[Part, Scales], Floats]
    """Gives its values from `Part.constant`, by arithmetic that allows a leading axis of cells."""
    shape: tuple[int, ...] = ()
    """The shape of its value in one cell."""


class Part:
    """One material of the case, with this rank's `cells` of it among those of the body."""

    def __init__(self, index: int, material: Material, cells: Ints, scales: Scales) -> None:
        self.index = index
        self.material = material
        self.cells = cells
        self._scales = scales
        self._values: dict[Coefficient, Floats] = {}

    def constant(self, key: str) -> Floats:
        """Return an attribute of the material in SI, or zero if the material lacks it.

        A constant that varies has a leading axis with an entry for each of `cells`.
        """
        value = getattr(self.material, key)
        return np.array(0.0 if value is None else value, float)

    def values(self, coefficient: Coefficient) -> Floats:
        """Return a coefficient, with a leading axis of cells only if it varies."""
        if coefficient not in self._values:
            values = coefficient.compute(self, self._scales)
            self._values[coefficient] = np.array(values, float, order="C")
        return self._values[coefficient]

    def varies(self, coefficient: Coefficient) -> bool:
        """Say whether a coefficient varies from cell to cell."""
        return self.values(coefficient).ndim > len(coefficient.shape)

    def cells_in(self, space: Space) -> Ints:
        """Return the numbers of `cells` among those of a space whose mesh has them all."""
        if not space.entity_maps:
            return self.cells
        order = np.argsort(space.parent_cells)
        return order[np.searchsorted(space.parent_cells, self.cells, sorter=order)]

    def dx(self, space: Space) -> ufl.Measure:
        """Return the measure of this part on the mesh of a space."""
        return space.dx(self.cells_in(space))

    def symbol(self, coefficient: Coefficient, space: Space) -> Expr:
        """Return a coefficient for forms over this part: a constant, or a cellwise function."""
        values = self.values(coefficient)
        if not self.varies(coefficient):
            return fem.Constant(space.mesh, values)
        function = fem.Function(fem.functionspace(space.mesh, ("DG", 0, coefficient.shape)))
        self.write(coefficient, space, function)
        return function

    def si_symbol(self, key: str, space: Space) -> Expr:
        """Return an attribute of the material in SI, as a constant or a cellwise function."""
        shape = np.shape(getattr(self.material, key))
        return self.symbol(Coefficient(key, lambda part, _: part.constant(key), shape), space)

    def write(self, coefficient: Coefficient, space: Space, function: fem.Function) -> None:
        """Write a coefficient into this part's cells of a cellwise function on a space's mesh."""
        rows = function.function_space.dofmap.list[self.cells_in(space), 0]
        function.x.array.reshape(-1, *coefficient.shape)[rows] = self.values(coefficient)
