"""The system linearised about a state: (K + sC + s²M) y = force, for motions y e^{st − ik·x}.

Modes, dispersion, the response, barriers and the test of stability all use this one linearisation.
"""

from functools import cached_property

import numpy as np

from mellg.arrays import Complexes, Floats, Ints
from mellg.errors import RunError
from mellg.runtime.parallel import global_sum
from mellg.system.algebra.bilinear import ZERO_WAVE_VECTOR
from mellg.system.algebra.complex import ComplexMatrix, apply_to_parts
from mellg.system.algebra.matrices import block_diagonal, zero_matrix
from mellg.system.constraints import Restriction, TiedGroup, prolongation
from mellg.system.state import State
from mellg.system.system import System
from mellg.system.tangent_space import TangentSpace
from mellg.system.terms import RateForm, Remainder

_NEGLIGIBLE_KINETIC_ENERGY = 1e-12


class Linearisation:
    """The matrices K, C and M at a state with |m| = 1. Each is assembled when it is first used.

    A vector y holds this rank's two tangent components z of m at each node, in `z_entries`, and
    then x, in `x_entries`. In a vector of unknowns, the fixed entries are zero and a tied group has
    its value in one entry; `prolong` makes whole fields of it. `driven` lists entries of x that are
    prescribed beside those of the system's constraints.
    """

    def __init__(
        self,
        system: System,
        state: State,
        k: Floats = ZERO_WAVE_VECTOR,
        driven: Ints | None = None,
    ) -> None:
        self.system = system
        self.state = state
        self.k = k
        self.comm = system.comm
        self._driven = driven
        z_size = 2 * system.layout.m_nodes
        self.size = z_size + system.layout.x_size
        self.z_entries = slice(0, z_size)
        self.x_entries = slice(z_size, self.size)

    # The tangent space of m

    @cached_property
    def tangent_space(self) -> TangentSpace:
        assert self.system.m_equation
        return self.system.m_equation.tangent_space(self.state.m)

    @cached_property
    def _Q(self) -> ComplexMatrix:
        return ComplexMatrix(self.tangent_space.matrix())

    def pack(self, on_m: Complexes, on_x: Complexes) -> Complexes:
        """Return the vector y with the tangential part of a field like m, and a vector like x."""
        if self.system.m_equation is None:
            return on_x.copy()
        return np.concatenate([apply_to_parts(self.tangent_space.project, on_m).ravel(), on_x])

    def unpack(self, y: Complexes) -> tuple[Complexes, Complexes]:
        """Return the change of m, of shape (nodes, 3), and the change of x that y holds."""
        if self.system.m_equation is None:
            return np.zeros((0, 3), y.dtype), y
        return apply_to_parts(self.tangent_space.lift, y[self.z_entries]), y[self.x_entries]

    # The blocks of K

    @cached_property
    def _hessian_on_sphere(self) -> tuple[ComplexMatrix, list[Remainder]]:
        """`stiffness_zz`, and the nonlocal remainders. Each term's own matrix is not kept."""
        terms = [term for term in self.system.energies if term.depends_on_m]
        found = [term.stiffness_mm(self.state, self.k) for term in terms]
        operators = [operator for operator in found if operator is not None]
        # Staying on the sphere moves m back along itself, against the force in that direction.
        along_m = np.einsum("ij,ij->i", self.state.m, self.system.force_on_m(self.state))
        curvature = ComplexMatrix(block_diagonal(self.comm, np.multiply.outer(along_m, np.eye(3))))
        matrices = [*(operator.sparse for operator in operators), curvature]
        whole = ComplexMatrix.combination([(1.0, matrix) for matrix in matrices])
        remainders = [operator.remainder for operator in operators if operator.remainder]
        return whole.projected(self._Q), remainders

    @property
    def _remainders(self) -> list[Remainder]:
        if self.system.m_equation is None:
            return []
        return self._hessian_on_sphere[1]

    @property
    def is_sparse(self) -> bool:
        """Whether K is a sparse matrix, without a nonlocal remainder."""
        return not self._remainders

    @property
    def stiffness_zz(self) -> ComplexMatrix:
        """The sparse part of the Hessian on the sphere: Qᵀ(∂²E/∂m² − (m·∂E/∂m) I) Q."""
        return self._hessian_on_sphere[0]

    def remainder_zz(self, z: Complexes) -> Complexes:
        """Return the product of the nonlocal part of that Hessian with z, of shape (nodes, 2)."""
        change = apply_to_parts(self.tangent_space.lift, z)
        forces = sum((remainder(change) for remainder in self._remainders), np.zeros_like(change))
        return apply_to_parts(self.tangent_space.project, forces)

    @cached_property
    def stiffness_zx(self) -> ComplexMatrix | None:
        """Qᵀ ∂²E/∂m∂x, or None if no energy depends on both."""
        terms = [term for term in self.system.energies if term.depends_on_m and term.depends_on_x]
        mixed = ComplexMatrix.sum([term.stiffness_mx(self.state, self.k) for term in terms])
        if mixed is None:
            return None
        return self._Q.adjoint() @ mixed

    def _stiffness_xx(self) -> ComplexMatrix | None:
        terms = [term for term in self.system.energies if term.depends_on_x]
        return ComplexMatrix.sum([term.stiffness_xx(self.state, self.k) for term in terms])

    # The whole matrices, before the constraints

    def _merge(
        self, zz: ComplexMatrix | None, xx: ComplexMatrix | None, zx: ComplexMatrix | None = None
    ) -> ComplexMatrix:
        """Return the matrix [[zz, zx], [zxᴴ, xx]], in which None stands for zero."""
        z_size = self.z_entries.stop
        x_size = self.size - z_size
        zz = zz or ComplexMatrix(zero_matrix(self.comm, z_size, z_size))
        xx = xx or ComplexMatrix(zero_matrix(self.comm, x_size, x_size))
        if not self.system.layout.x_blocks:
            return zz
        if self.system.m_equation is None:
            return xx
        zx = zx or ComplexMatrix(zero_matrix(self.comm, z_size, x_size))
        return ComplexMatrix.from_blocks([[zz, zx], [zx.adjoint(), xx]])

    def _matrix_of(self, forms: list[RateForm]) -> ComplexMatrix:
        """Return the sum of the matrices of some kinetic energies or dissipation functions."""
        mm = ComplexMatrix.sum([form.matrix(self.k) for form in forms if form.acts_on_m])
        xx = ComplexMatrix.sum([form.matrix(self.k) for form in forms if not form.acts_on_m])
        if mm is None:
            return self._merge(None, xx)
        return self._merge(mm.projected(self._Q), xx)

    @cached_property
    def K(self) -> ComplexMatrix:
        """The sparse part of the stiffness. It is Hermitian."""
        if self.system.m_equation is None:
            return self._merge(None, self._stiffness_xx())
        return self._merge(self.stiffness_zz, self._stiffness_xx(), self.stiffness_zx)

    @cached_property
    def dissipation(self) -> dict[str, ComplexMatrix]:
        """The Hermitian damping matrix of each account."""
        forms: dict[str, list[RateForm]] = {}
        for term in self.system.dissipations:
            forms.setdefault(term.account, []).append(term.form)
        return {account: self._matrix_of(own) for account, own in forms.items()}

    @cached_property
    def C(self) -> ComplexMatrix:
        """The sum of the damping matrices, plus the skew gyroscopic matrix of m."""
        gyration = None
        if self.system.m_equation:
            gyration = self.system.m_equation.gyration(self.state.m).projected(self._Q)
        matrices = [self._merge(gyration, None), *self.dissipation.values()]
        return ComplexMatrix.combination([(1.0, matrix) for matrix in matrices])

    @cached_property
    def M(self) -> ComplexMatrix:
        """The mass matrix. It is singular where a field has no inertia."""
        return self._matrix_of(self.system.inertias)

    # The constraints

    @cached_property
    def _prolongation(self) -> tuple[ComplexMatrix, Floats]:
        restriction = self.system.restriction(self.k)
        if self._driven is not None:
            restriction = restriction.also_fixing(self.comm, self._driven)
        fixed = restriction.fixed
        if not self.k.any() and not self.system.null_space.has_inertia:
            self._require_massless_null_space()
            fixed = np.union1d(fixed, self.system.null_space.pins)
        offset = self.x_entries.start
        tied = [TiedGroup(offset + group.entries, group.factors) for group in restriction.tied]
        return prolongation(self.comm, self.size, Restriction(offset + fixed, tied))

    def _require_massless_null_space(self) -> None:
        """Raise RunError if a motion that is to be pinned moves a mass, which a pin would hold."""
        system = self.system
        # Each motion has a kinetic energy of 1/2, if the nominal mass is counted too.
        motions = system.null_space.basis.rows
        kinetic = sum(form.value(motion) for form in system.inertias_of_x for motion in motions)
        if global_sum(self.comm, kinetic) > _NEGLIGIBLE_KINETIC_ENERGY:
            raise RunError(
                "a body without inertia is free to move, and a mass moves with it.\n"
                "  Hold a face of the body, or give the body its inertia."
            )

    @property
    def prolong(self) -> ComplexMatrix:
        """The matrix T from a vector of unknowns to the whole fields."""
        return self._prolongation[0]

    @cached_property
    def restrict(self) -> ComplexMatrix:
        """Tᴴ, from forces on the whole fields to forces on the unknowns."""
        return self.prolong.adjoint()

    @property
    def free(self) -> Floats:
        """One in each entry of y that holds an unknown, and zero in the others."""
        return self._prolongation[1]

    # Products with vectors of unknowns

    def remainder(self, y: Complexes) -> Complexes:
        """Return the nonlocal part of Ky."""
        if self.is_sparse:
            return np.zeros_like(y)
        part = self.remainder_zz(y[self.z_entries]).ravel()
        result = np.zeros(self.size, part.dtype)
        result[self.z_entries] = part
        return result

    def _constrained_product(self, matrix: ComplexMatrix, y: Complexes) -> Complexes:
        return self.restrict(matrix(self.prolong(y)))

    def stiffness_times(self, y: Complexes) -> Complexes:
        """Return TᴴKT y, with the nonlocal part."""
        return self._constrained_product(self.K, y) + self.remainder(y)

    def damping_times(self, y: Complexes) -> Complexes:
        """Return TᴴCT y."""
        return self._constrained_product(self.C, y)

    def mass_times(self, y: Complexes) -> Complexes:
        """Return TᴴMT y."""
        return self._constrained_product(self.M, y)

    def dissipative_forces(self, y: Complexes) -> Complexes:
        """Return the part of TᴴCT y of each account in `dissipation`, as rows."""
        forces = [self._constrained_product(matrix, y) for matrix in self.dissipation.values()]
        return np.reshape(forces, (len(forces), self.size))

    def dynamic_stiffness(self, s: complex) -> ComplexMatrix:
        """Return the sparse part of Tᴴ(K + sC + s²M)T, with ones on the unused diagonal."""
        whole = ComplexMatrix.combination([(1, self.K), (s, self.C), (s * s, self.M)])
        unused = ComplexMatrix(block_diagonal(self.comm, (1 - self.free)[:, None, None]))
        return ComplexMatrix.combination([(1, whole.projected(self.prolong)), (1, unused)])

    # Weights for norms

    @cached_property
    def spins(self) -> Floats:
        """The size of the gyroscopic coefficient of each entry of y, which is zero for x."""
        spins = np.zeros(self.size)
        if self.system.m_equation:
            spins[self.z_entries] = np.abs(self.system.m_equation.spin).repeat(2)
        return spins

    @cached_property
    def masses(self) -> Floats:
        """The diagonal of M."""
        return self.M.real.getDiagonal().array.copy()

    @cached_property
    def equilibration(self) -> Floats:
        """1/√|K_ii|. Forces on different fields have different units; times this they are alike."""
        diagonal = np.abs(self.K.real.getDiagonal().array)
        return np.where(self.free * diagonal > 0, diagonal, 1) ** -0.5
