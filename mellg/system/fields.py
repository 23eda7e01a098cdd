"""The declaration of an unknown field, and the space of unknowns that belong to no node."""

from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401

import basix.ufl
import numpy as np
from dolfinx import fem

from mellg.mesh.distributed.ordering import Ordering
from mellg.mesh.distributed.spaces import Space


class GlobalSpace:
    """The space of constants on the mesh, for scalar unknowns such as a lumped mass's position.

    It has a single node, which one rank owns, and can stand in forms like any other space.
    """

    def __init__(self, body: Space) -> None:
        self.comm = body.comm
        self.mesh = body.mesh
        self.entity_maps = body.entity_maps
        self.index_map = self.of_width(1).dofmap.index_map
        self.owned: int = self.index_map.size_local
        self.order = Ordering(self.comm, np.arange(self.owned), 1)

    def of_width(self, width: int) -> fem.FunctionSpace:
        """Return the DOLFINx space of constants with so many components."""
        shape = (width,) if width > 1 else ()
        return fem.functionspace(self.mesh, basix.ufl.real_element("tetrahedron", shape))


@dataclass(frozen=True, eq=False)
class Field:
    """A named unknown. Its values are an array of shape (owned nodes, width), in scaled units."""

    name: str
    space: Space | GlobalSpace
    unit: float = 1.0
    """The value in SI of one scaled unit."""
    width: int = 1
    """The number of components at each node."""
    rate_name: str | None = None
    """The name of its time derivative, if states carry that."""
    unit_length: bool = False
    """Whether it is m: a vector of length one at each node, which moves in its tangent plane."""
    maximised: bool = False
    """Whether an equilibrium maximises the functional over it, as over an electric potential."""
    interleaved_with: str | None = None
    """An earlier field on the same space, with which it shares its block of storage."""
