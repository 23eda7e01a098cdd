"""The stray field as a term of the energy."""

from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from mellg.arrays import Floats
from mellg.mesh.spaces import Space
from mellg.model.model import Model
from mellg.model.scales import exchange_length
from mellg.runtime.log import Log
from mellg.runtime.parallel import together, total
from mellg.solvers.linalg.complex import ComplexMatrix, both_parts
from mellg.solvers.operators.bilinear import STANDING
from mellg.solvers.operators.nodal import Product
from mellg.solvers.operators.stray.interaction import Interaction
from mellg.solvers.operators.stray.shares import share_of
from mellg.solvers.operators.stray.sharpening import Sharpening
from mellg.solvers.operators.stray.waves import Layers, Waves, travelling
from mellg.solvers.operators.tangent import block_diagonal
from mellg.solvers.operators.terms import Remainder

_FEW_ROWS = 100  # up to which a periodic cell's second derivative is stored whole
_COARSE = 10  # exchange lengths


class StrayField:
    """The exact energy of the charges of the sharpened m, and its gradient.

    One sparse matrix takes m from the rows of a field to the sites that this rank needs, and turns
    it into the frame of the grid. There it has a fourth component, zero, for vector registers.
    """

    name = "demag"

    def __init__(self, model: Model, nodes: Space, log: Log) -> None:
        self._comm, self._range = nodes.comm, nodes.index_map.local_range
        share, self._size = share_of(model, nodes), nodes.index_map.size_global
        own = (self._range[0] <= share.rows) & (share.rows < self._range[1])
        self._cell, self._own = share.cell, own
        # Whether exchange is too weak on these cells to keep a preconditioner definite.
        lengths = [exchange_length(part.material) for part in model.magnetic_parts]
        self._coarse = model.cell_size > _COARSE * min(lengths)
        self._small = bool(model.domain.periodic) and self._size <= _FEW_ROWS
        self.interaction: Interaction | Layers
        with log.progress("stray field set-up") as report, together(nodes.comm):
            if share.split is None:
                self.interaction = Layers(self._waves)
            else:
                self.interaction = Interaction(
                    share.split, share.sites, own, nodes.comm, lambda done: report(done, str)
                )
        self._sharpening = Sharpening(share.sites, self.interaction.held, exact=not share.split)
        taken = share.rows[self._sharpening.sites]
        shape = len(taken), self._size
        placing = sparse.csr_array((np.ones(len(taken)), taken, np.arange(len(taken) + 1)), shape)
        turning = sparse.csr_array(np.vstack([self.interaction.frame.T, np.zeros(3)]))
        matrix = sparse.kron(placing, turning, format="csr")
        matrix.eliminate_zeros()
        csr = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
        sizes = (matrix.shape[0], None), (3 * nodes.owned, None)
        self._to_sites = Product(PETSc.Mat().createAIJ(sizes, csr=csr, comm=nodes.comm), 4)

    @cached_property
    def _waves(self) -> Waves:
        assert self._cell
        return Waves(self._cell, self._own, self._comm)

    def _sharpened(self, m: Floats) -> Floats:
        return self._sharpening(self._to_sites(m))

    def _to_rows(self, gradient: Floats) -> Floats:
        return self._to_sites.transposed(self._sharpening.transposed(gradient))

    def force(self, m: Floats) -> Floats:
        return -self._to_rows(self.interaction.apply(self._sharpened(m)))

    def energy(self, m: Floats, force: Floats) -> float:
        return -float(np.vdot(m, force)) / 2

    def _roughness(self, uniform: Floats) -> Floats:
        """What a node resists more than a uniform m does, on average: much, in a film's plane."""
        signs = np.random.default_rng(self._comm.rank).choice([-1.0, 1.0], len(uniform))
        rough = -np.array([signs @ self.force(np.outer(signs, axis)) for axis in np.eye(3)])
        excess = total(self._comm, (rough + rough.T) / 2 - uniform.sum(axis=0))
        values, axes = np.linalg.eigh(excess)
        shares = np.trace(uniform, axis1=1, axis2=2)  # each node's Ms² V
        excess = axes * values.clip(0) @ axes.T / total(self._comm, shares.sum())
        return np.multiply.outer(shares, excess)

    def _product(self, k: Floats) -> Remainder:
        if not k.any():
            return lambda change: -both_parts(self.force, change)
        product = travelling(self.interaction, self._waves, k)
        return lambda y: both_parts(
            self._to_rows, product(both_parts(lambda m: self._sharpened(m).copy(), y))
        )

    def _dense(self, product: Remainder) -> ComplexMatrix:
        first, end = 3 * np.array(self._range)
        units = np.eye(3 * self._size)[:, first:end]
        block = np.array([product(unit.reshape(-1, 3)).ravel() for unit in units]).T

        def stored(part: Floats) -> PETSc.Mat:
            matrix = sparse.csr_array(part)
            csr = *(a.astype(PETSc.IntType) for a in (matrix.indptr, matrix.indices)), matrix.data
            return PETSc.Mat().createAIJ([(len(part), None)] * 2, 3, csr=csr, comm=self._comm)

        return ComplexMatrix(
            stored(block.real), None if np.isrealobj(block) else stored(block.imag)
        )

    @cached_property
    def _standing(self) -> tuple[ComplexMatrix, Remainder | None]:
        return self._split(self._product(STANDING))

    def _split(self, product: Remainder) -> tuple[ComplexMatrix, Remainder | None]:
        """The sparse part is each node's response to a uniform m, which makes a preconditioner.

        A small periodic cell has the whole matrix there, and so needs no iterations.
        """
        if self._small:
            return self._dense(product), None
        zeros = np.zeros((self._range[1] - self._range[0], 3))
        local = np.stack([product(axis + zeros).real for axis in np.eye(3)], axis=2)
        local = (local + local.transpose(0, 2, 1)) / 2
        if self._coarse:
            local += self._roughness(local)
        return (
            ComplexMatrix(block_diagonal(self._comm, local)),
            lambda change: product(change) - np.einsum("nij,nj->ni", local, change),
        )

    def hessian(self, m: Floats, k: Floats) -> tuple[ComplexMatrix, Remainder | None]:
        return self._split(self._product(k)) if k.any() else self._standing
