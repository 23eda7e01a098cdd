"""The operators of elastodynamics on the whole body."""

from collections.abc import Callable, Sequence
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from mellg.arrays import Floats, Ints
from mellg.case import Field
from mellg.forms import problems
from mellg.mesh.spaces import cell_geometry
from mellg.model.mandel import to_mandel
from mellg.model.medium import Medium
from mellg.model.model import Model
from mellg.runtime.jit import assemble_matrix, compile_form
from mellg.runtime.log import Log
from mellg.runtime.machine import return_memory
from mellg.runtime.parallel import total
from mellg.solvers.linalg.complex import ComplexMatrix
from mellg.solvers.linalg.constrained import ConstrainedSolver
from mellg.solvers.linalg.fill import estimate_fill
from mellg.solvers.linalg.krylov import Settings, near_null_space
from mellg.solvers.linalg.symmetric import SymmetricSolver
from mellg.solvers.operators.absorbing_layers import absorbing_layers
from mellg.solvers.operators.bilinear import STANDING, Bilinear
from mellg.solvers.operators.coupling import CompiledCoupling, Coupling
from mellg.solvers.operators.eigenstrain import Eigenstrain
from mellg.solvers.operators.electric import Electric
from mellg.solvers.operators.loads import Load, Loads, Sampled, distributed, stress_force
from mellg.solvers.operators.nodal import Product, Weighted, normalised, without_zeros
from mellg.solvers.operators.state import Fields, State
from mellg.solvers.operators.supports import Supports, rigid_fields
from mellg.solvers.operators.tangent import block_diagonal
from mellg.solvers.operators.terms import CoupledTerm


class Solid:
    """M ü + D u̇ = −∂E/∂u + loads, where ∂²E/∂u² = K.

    With an electric field, the potential is a fourth column of u here, without mass or damping.
    """

    def __init__(self, model: Model, terms: Sequence[CoupledTerm], log: Log) -> None:
        self.terms = terms  # they add to the forces, but are no part of K
        self.model, self.space = model, model.body
        options = model.case.solver
        self._settings = Settings(
            "elastic", options.rtol, "solver.u_options", options.u_options, log.warn
        )
        self._fill = estimate_fill(self.space)
        self._density = self._weighted(lambda medium: medium.rho)
        self.mass = self._density.exact()
        self.volume = self._weighted(lambda _: 1.0).lumped
        self.coupling: Coupling = CompiledCoupling(model)
        self.inertial, self.width = model.case.physics.elasticity != "static", model.width
        self.electric = Electric(model) if model.case.electric else None
        self.supports, self.eigenstrain = Supports(model, self.electric), Eigenstrain(model)
        self.loads = Loads(self.space.zeros(), self._loads())
        self.dashpots = self._absorbers(log)
        self.damping = self._damping()

    def joined(self, fields: Fields) -> Floats:
        """The body's unknowns, side by side."""
        return np.hstack([fields["u"], fields["potential"]]) if self.electric else fields["u"]

    def parted(self, joined: Floats) -> dict[str, Floats]:
        if not self.electric:
            return {"u": joined}
        return {"u": joined[:, :3].copy(), "potential": joined[:, 3:].copy()}

    def widened(self, vectors: Floats) -> Floats:
        """With a zero in the potential's place."""
        return np.hstack([vectors, self.space.zeros(1)]) if self.electric else vectors

    def force(self, joined: Floats, p: Floats, t: float) -> Floats:
        """−∂E/∂u, without the loads."""
        return self.coupling.body_force(joined, p, self.eigenstrain(t))

    def term_load(self, m: Floats, joined: Floats) -> Floats:
        """The force of `terms` on u."""
        return sum((term.load(m, joined)[:, :3] for term in self.terms), self.space.zeros())

    def supported(self, fields: Fields, t: float) -> Floats:
        """The unknowns, with the supports and the voltages as they are at t."""
        joined = self.joined(fields).copy()
        joined.ravel()[self.supports.rows] = self.supports.values(t)
        return joined

    def strain_and_stress(self, state: State) -> tuple[Floats, Floats]:
        """Their means over each owned cell, as 3×3 tensors."""
        joined, p = self.joined(state.fields), normalised(state.m)
        return self.coupling.strain_and_stress(joined, p, self.eigenstrain(state.t))

    def _weighted(
        self, value: Callable[[Medium], float], measure: ufl.Measure | None = None
    ) -> Weighted:
        weight = self.model.coefficient(self.space, value)
        return Weighted(self.space, weight, measure or self.space.dx())

    def _loads(self) -> list[Load]:
        given, scales, loads = self.model.case.loads, self.model.scales, []

        def sampled(field: Field, unit: float, where: Ints | None = None) -> Sampled:
            return Sampled(field, unit, self.space, scales, where)

        if given.gravity is not None:
            loads.append(distributed(sampled(given.gravity, scales.acceleration), self._density))
        if given.body_force is not None:
            volume = self._weighted(lambda _: 1.0)
            loads.append(distributed(sampled(given.body_force, scales.body_force), volume))
        for face in self.model.faces:
            if (traction := face.boundary.traction) is not None:
                area = self._weighted(lambda _: 1.0, self.space.ds(face.facets))
                loads.append(distributed(sampled(traction, scales.stress, face.nodes), area))
        if given.stress is not None:
            loads.append((sampled(given.stress, scales.stress), self.stress_force))
        return loads

    @cached_property
    def stress_force(self) -> Callable[[Floats], Floats]:
        return stress_force(self.space)

    @property
    def arguments(self) -> tuple[ufl.Argument, ufl.Argument]:
        """The trial and the test function."""
        space = self.space.of_width(self.width)
        return ufl.TrialFunction(space), ufl.TestFunction(space)

    def _blend(self, constants: Callable[[Medium], tuple[float, Floats]]) -> Bilinear:
        """A mass plus a stiffness matrix, given the density and the moduli of each material."""
        (u, psi), forms = self.arguments, []
        for part in self.model.parts:
            rho, C = (fem.Constant(self.space.mesh, value) for value in constants(part.medium))
            # The strains are of lower degree, and need a quarter of the points.
            dx = self.space.dx(part.cells)
            form = problems.elasticity(C, u, psi) * dx(degree=2 * self.space.degree - 2)
            forms.append(form + problems.inertia(rho, u, psi) * dx)
        return Bilinear(self.space.comm, forms)

    @cached_property
    def stiffness(self) -> Bilinear:
        return self._blend(lambda medium: (0.0, medium.moduli))

    @cached_property
    def _rayleigh(self) -> Bilinear | None:
        if not any(any(part.medium.rayleigh) for part in self.model.parts):
            return None
        return self._blend(lambda medium: (medium.drag, medium.viscosity))

    def damping_at(self, k: Floats) -> ComplexMatrix:
        """D for a Bloch wave. Faces and layers take no gradients, and do not see k."""
        none = block_diagonal(self.space.comm, np.zeros((self.space.owned, self.width, self.width)))
        parts = [ComplexMatrix(none if self.dashpots is None else self.dashpots)]
        parts += [self._rayleigh.at(k)] if self._rayleigh else []
        return ComplexMatrix.sum([(1, part) for part in parts])

    def _absorbers(self, log: Log) -> PETSc.Mat | None:
        """The damping of the absorbing faces and layers. A layer ends in such a face."""
        absorbing = [
            face.facets
            for face in self.model.faces
            if face.boundary.absorbing or face.boundary.absorbing_layer
        ]
        if not absorbing:
            return None
        facets = np.unique(np.concatenate(absorbing), axis=0)
        # The impedance is stored by cell, and a corner cell has several absorbing facets.
        forms = [self._dashpots(facets[facets[:, 1] == side], side) for side in range(4)]
        forms += map(compile_form, absorbing_layers(self.model, *self.arguments, log))
        return without_zeros(assemble_matrix(self.space.comm, forms))

    def _damping(self) -> Product | None:
        if self._rayleigh is None and self.dashpots is None:
            return None
        return Product(without_zeros(self.damping_at(STANDING).real), self.width)

    def _dashpots(self, facets: Ints, side: int) -> fem.Form:
        """The impedance √(ρ nCn) absorbs all three waves at normal incidence, in any crystal."""
        body = self.space
        tensors = fem.functionspace(body.mesh, ("DG", 0, (3, 3)))
        impedance = fem.Function(tensors)
        for part in self.model.parts:
            cells = np.intersect1d(facets[:, 0], part.cells)
            gradients, _ = cell_geometry(body.corners(cells))
            n = normalised(gradients[:, side - 1] if side else gradients.sum(axis=1))
            strains = to_mandel(np.einsum("ai,cj->caij", np.eye(3), n))
            squares, waves = np.linalg.eigh(strains @ part.medium.C @ strains.transpose(0, 2, 1))
            values = np.sqrt(part.medium.rho * squares)
            rows = impedance.x.array.reshape(-1, 3, 3)
            rows[tensors.dofmap.list[cells, 0]] = np.einsum("cia,ca,cja->cij", waves, values, waves)
        u, psi = self.arguments
        return compile_form(problems.absorption(impedance, u, psi) * body.ds(facets))

    def dynamic_matrix(self, rate: float) -> PETSc.Mat:
        """K + rate D + rate² M."""
        return_memory()
        matrix = self._blend(lambda medium: (rate**2 * medium.rho, medium.moduli)).matrix()
        if self.damping is not None and rate:
            matrix.axpy(rate, self.damping.matrix, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return matrix

    @cached_property
    def _near_null_space(self) -> PETSc.NullSpace:
        comm, x = self.space.comm, self.space.coordinates[: self.space.owned]
        x = x - total(comm, x.sum(axis=0)) / total(comm, len(x))
        x /= np.sqrt(total(comm, np.vdot(x, x)) / total(comm, len(x))) or 1
        fields = np.zeros((3 + self.width, len(x), self.width))
        fields[:6, :, :3], fields[6:, :, 3:] = rigid_fields(x), 1
        return near_null_space(comm, fields.reshape(len(fields), -1), self.width, keep=len(fields))

    def solver(self, matrix: PETSc.Mat, rows: Ints, evolving: bool = False) -> ConstrainedSolver:
        """A solver that holds these rows at zero. It takes the matrix over."""
        negative = self.width - 3  # the electric potential, if there is one

        def make(held: PETSc.Mat) -> SymmetricSolver:
            held.setNearNullSpace(self._near_null_space)
            method = self.model.case.solver.elastic
            return SymmetricSolver(held, self._settings, self._fill, method, evolving, negative)

        tied = self.supports.tied
        return ConstrainedSolver(matrix, make, np.concatenate([rows, *tied]), tied, negative)
