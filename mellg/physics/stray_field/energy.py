"""The stray field as a term of the energy."""

from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from mellg.arrays import Complexes, Floats, Ints
from mellg.mesh.distributed.spaces import Space
from mellg.model.model import Model
from mellg.model.scales import exchange_length
from mellg.physics.stray_field.bloch.layers import LayerOperator
from mellg.physics.stray_field.bloch.operator import BlochOperator, corrected_product
from mellg.physics.stray_field.ewald import EwaldOperator
from mellg.physics.stray_field.mass_correction import MassCorrection
from mellg.physics.stray_field.subdomains import distribute_magnet
from mellg.runtime.log import Log
from mellg.runtime.parallel import Comm, collective_errors, global_sum
from mellg.system.algebra.bilinear import ZERO_WAVE_VECTOR
from mellg.system.algebra.complex import ComplexMatrix, apply_to_parts
from mellg.system.algebra.matrices import MatrixProduct, block_diagonal
from mellg.system.state import Configuration, Forces
from mellg.system.terms import Energy, SplitOperator

type _Product = Callable[[Complexes], Complexes]

_DENSE_HESSIAN_NODES = 100  # up to which a periodic cell's Hessian is stored whole
# Cells of more than so many exchange lengths leave exchange too weak to keep a preconditioner
# positive definite.
_COARSE_CELL = 10


class StrayField(Energy):
    """The stray field's energy m·H m / 2 and its derivatives, in the model's scaled units.

    The Hessian is H = Gᵀ Cᵀ N C G. G gathers m from the rows of a field to the vertices that this
    rank needs, C is the `MassCorrection`, and N is the `operator`. Fields such as m have a row for
    each node of `nodes` that this rank owns. The set-up and every product with H are collective.
    """

    name = "demag"
    depends_on_m = True
    is_nonlocal = True

    def __init__(self, model: Model, nodes: Space, log: Log) -> None:
        self._comm = nodes.comm
        self._owned_rows = range(*nodes.index_map.local_range)
        self._global_rows = nodes.index_map.size_global
        shortest_length = min(exchange_length(part.material) for part in model.magnetic_parts)
        self._has_coarse_cells = model.cell_size > _COARSE_CELL * shortest_length
        few_nodes = self._global_rows <= _DENSE_HESSIAN_NODES
        self._stores_hessian = bool(model.domain.periodic) and few_nodes

        subdomain = distribute_magnet(model, nodes)
        rows = subdomain.rows
        self._owned_vertices = (self._owned_rows.start <= rows) & (rows < self._owned_rows.stop)
        self._periodic_cell = subdomain.periodic_cell
        self.operator: EwaldOperator | LayerOperator
        with log.progress("stray field set-up") as report, collective_errors(self._comm):
            if subdomain.split is None:
                self.operator = LayerOperator(self._bloch_operator)
            else:
                self.operator = EwaldOperator(
                    subdomain.split,
                    subdomain.magnet,
                    self._owned_vertices,
                    self._comm,
                    progress=lambda done: report(done, lambda: ""),
                )
        self._correction = MassCorrection(
            subdomain.magnet, self.operator.vertices, exact=subdomain.split is None
        )
        needed_rows = rows[self._correction.input_vertices]
        self._gather = _gather_matrix(nodes, needed_rows, self.operator.frame)

    def force(self, m: Floats) -> Floats:
        """Return −∂E/∂m = −H m."""
        return -self._to_rows(self.operator.apply(self._to_vertices(m)))

    def forces(self, at: Configuration) -> Forces:
        return Forces(on_m=self.force(at.m))

    def energy(self, at: Configuration, forces: Forces) -> float:
        assert forces.on_m is not None
        return -float(np.vdot(at.m, forces.on_m)) / 2

    def stiffness_mm(self, at: Configuration, k: Floats) -> SplitOperator:
        product = self._hessian_product(k)
        if k.any():
            sparse_part = self._sparse_part(product)
        else:
            sparse_part = self._sparse_part_at_zero_k
        if self._stores_hessian:
            return SplitOperator(sparse_part)

        def remainder(envelope: Complexes) -> Complexes:
            return product(envelope) - sparse_part(envelope).reshape(-1, 3)

        return SplitOperator(sparse_part, remainder)

    @cached_property
    def _sparse_part_at_zero_k(self) -> ComplexMatrix:
        return self._sparse_part(self._hessian_product(ZERO_WAVE_VECTOR))

    @cached_property
    def _bloch_operator(self) -> BlochOperator:
        assert self._periodic_cell is not None
        return BlochOperator(self._periodic_cell, self._owned_vertices, self._comm)

    def _to_vertices(self, m: Floats) -> Floats:
        """Return C G m, a padded field on the operator's vertices that the next call overwrites."""
        return self._correction.apply(self._gather(m).reshape(-1, 4))

    def _to_rows(self, gradient: Floats) -> Floats:
        """Return Gᵀ Cᵀ times a padded field on the operator's vertices, summed over the ranks."""
        return self._gather.transposed(self._correction.apply_transpose(gradient)).reshape(-1, 3)

    def _hessian_product(self, k: Floats) -> _Product:
        """Return the function that multiplies the envelope of a Bloch wave by H(k)."""
        if not k.any():
            return lambda envelope: -apply_to_parts(self.force, envelope)
        multiply_by_N = corrected_product(self.operator, self._bloch_operator, k)

        def product(envelope: Complexes) -> Complexes:
            at_vertices = apply_to_parts(lambda part: self._to_vertices(part).copy(), envelope)
            return apply_to_parts(self._to_rows, multiply_by_N(at_vertices))

        return product

    def _sparse_part(self, product: _Product) -> ComplexMatrix:
        """Return a sparse matrix that can precondition the Hessian with this product.

        The matrix has a block for each node: its response to a uniform m. For a small periodic cell
        it is the whole Hessian, so that solves with it need no iterations.
        """
        if self._stores_hessian:
            return self._dense_matrix(product)
        zeros = np.zeros((len(self._owned_rows), 3))
        blocks = np.stack([product(axis + zeros).real for axis in np.eye(3)], axis=2)
        blocks = (blocks + blocks.transpose(0, 2, 1)) / 2
        if self._has_coarse_cells:
            blocks += self._excess_stiffness(blocks)
        return ComplexMatrix(block_diagonal(self._comm, blocks))

    def _excess_stiffness(self, uniform_response: Floats) -> Floats:
        """Return 3 × 3 blocks for how much more a single node resists a turn than a uniform m does.

        The excess is large in the plane of a film. The sum of the diagonal blocks of H is estimated
        with random signs. Its positive excess over the sum of `uniform_response` is shared among
        the nodes in proportion to Ms² V.
        """
        rng = np.random.default_rng(self._comm.rank)
        signs = rng.choice([-1.0, 1.0], len(uniform_response))
        diagonal_sum = -np.array([signs @ self.force(np.outer(signs, axis)) for axis in np.eye(3)])
        local_excess = (diagonal_sum + diagonal_sum.T) / 2 - uniform_response.sum(axis=0)
        eigenvalues, axes = np.linalg.eigh(global_sum(self._comm, local_excess))
        positive_excess = (axes * eigenvalues.clip(0)) @ axes.T
        # The demagnetising factors add up to one, so each trace is the node's Ms² V.
        weights = np.trace(uniform_response, axis1=1, axis2=2)
        return np.multiply.outer(weights, positive_excess / global_sum(self._comm, weights.sum()))

    def _dense_matrix(self, product: _Product) -> ComplexMatrix:
        """Return the matrix of a linear map of fields, from its product with every unit vector."""
        owned = slice(3 * self._owned_rows.start, 3 * self._owned_rows.stop)
        unit_vectors = np.eye(3 * self._global_rows)[:, owned]
        rows = np.array([product(unit.reshape(-1, 3)).ravel() for unit in unit_vectors]).T

        def to_petsc(part: Floats) -> PETSc.Mat:
            return _petsc_matrix(self._comm, sparse.csr_array(part), len(part), block=3)

        if np.isrealobj(rows):
            return ComplexMatrix(to_petsc(rows.real))
        return ComplexMatrix(to_petsc(rows.real), to_petsc(rows.imag))


def _gather_matrix(nodes: Space, rows: Ints, frame: Floats) -> MatrixProduct:
    """Return the map from a field on `nodes` to a padded field of these global `rows`.

    It also turns each vector into its components along the columns of `frame`.
    """
    one_entry_per_row = (np.ones(len(rows)), rows, np.arange(len(rows) + 1))
    selection = sparse.csr_array(one_entry_per_row, (len(rows), nodes.index_map.size_global))
    rotation = sparse.csr_array(np.vstack([frame.T, np.zeros(3)]))
    matrix = sparse.kron(selection, rotation, format="csr")
    matrix.eliminate_zeros()
    return MatrixProduct(_petsc_matrix(nodes.comm, matrix, 3 * nodes.owned))


def _petsc_matrix(
    comm: Comm, rows: sparse.csr_array, owned_columns: int, block: int | None = None
) -> PETSc.Mat:
    """Return the distributed matrix of which this rank has these `rows`, and so many columns."""
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    sizes = ((rows.shape[0], None), (owned_columns, None))
    return PETSc.Mat().createAIJ(sizes, block, csr=csr, comm=comm)
