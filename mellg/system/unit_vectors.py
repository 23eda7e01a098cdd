"""What solvers need to know of the equation for the field of unit vectors, m."""

from collections.abc import Callable
from dataclasses import dataclass

from mellg.arrays import Floats
from mellg.mesh.distributed.spaces import Space
from mellg.system.algebra.complex import ComplexMatrix
from mellg.system.algebra.nodal import NodalMatrix
from mellg.system.tangent_space import TangentSpace


@dataclass(frozen=True)
class UnitVectorEquation:
    """The equation of m with lumped weights. In the tangent plane of each node, with v = ∂m/∂t,

        inertia ∂v/∂t + damping v + spin m × v + (laplacian·m) = the other forces.

    The weights and the Laplacian restate terms of the system in the form that compiled loops and
    preconditioners need. They are assembled from the same UFL forms as those terms.
    """

    space: Space
    moment: Floats
    """A node's force over its moment is the field at that node."""
    spin: Floats
    damping: Floats
    inertia: Floats
    has_inertia: bool
    """Whether `inertia` is other than zero on any rank."""
    laplacian: NodalMatrix
    """The second derivative of the energy that is implicit in m, for one component."""
    gyration: Callable[[Floats], ComplexMatrix]
    """Gives the skew matrix G(m), whose product with v is the gyroscopic force."""

    def tangent_space(self, m: Floats | None = None) -> TangentSpace:
        """Return a new tangent space, at m if that is given."""
        space = TangentSpace(self.space.comm, self.laplacian.halo)
        if m is not None:
            space.move_to(m)
        return space

    def field(self, force: Floats) -> Floats:
        """Return the field at each node that exerts this force on m."""
        return force / self.moment[:, None]
