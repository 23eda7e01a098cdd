"""The tangent space of the unit vectors m, and the null-space matrix Q that spans it."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from mellg.arrays import Floats
from mellg.mesh.distributed.spaces import Halo
from mellg.runtime.native import bind
from mellg.runtime.parallel import Comm
from mellg.system.algebra.matrices import block_diagonal
from mellg.system.algebra.nodal import NODAL_LOOPS


class TangentSpace:
    """Two orthonormal vectors normal to m at each node, which are the columns of Q.

    Every v with v·m = 0 at the nodes is Qz for one z of shape (nodes, 2). `frames` and `lengths`,
    which holds |m|, also cover the ghost nodes of the `halo`.
    """

    def __init__(self, comm: Comm, halo: Halo) -> None:
        self._comm = comm
        self._halo = halo
        owned = len(halo.owned)
        held = len(halo.all)
        self.frames = np.tile(np.eye(3)[:2], (held, 1, 1))
        self.lengths = np.ones(held)
        self._v = np.zeros((owned, 3))
        self._z = np.zeros((owned, 2))
        self._carry = bind(NODAL_LOOPS, "carry_frames", held, halo.all, self.frames, self.lengths)
        self._project = bind(NODAL_LOOPS, "to_tangent", owned, self.frames, self._v, self._z)
        self._lift = bind(NODAL_LOOPS, "from_tangent", owned, self.frames, self._z, self._v)

    def move_to(self, m: Floats) -> None:
        """Make the frames tangent to m, turning each as little as possible. Collective."""
        self._halo.fill(m)
        self._carry()

    def project(self, v: Floats) -> Floats:
        """Return Qᵀv, of shape (nodes, 2)."""
        self._v[:] = v
        self._project()
        return self._z.copy()

    def lift(self, z: Floats) -> Floats:
        """Return Qz, of shape (nodes, 3)."""
        self._z[:] = z.reshape(-1, 2)
        self._lift()
        return self._v.copy()

    def matrix(self) -> PETSc.Mat:
        """Return Q as a sparse matrix."""
        owned_frames = self.frames[: len(self._z)]
        return block_diagonal(self._comm, owned_frames.transpose(0, 2, 1))
