"""The baseline: the paper's algorithm as one would first write it in DOLFINx.

Each step assembles `mellg.forms.problems`, forms QᵀAQ with PETSc, and solves by GMRES with ILU
and CG with Jacobi, both from the previous solution. The elastic matrix is assembled once.
It takes one material, a uniform field, gravity and clamps.
"""

from functools import partial

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from mellg.arrays import Floats
from mellg.forms import elasticity, problems
from mellg.mesh.distributed.spaces import assign
from mellg.physics.elasticity.coefficients import DENSITY, MAGNETOSTRICTION, STIFFNESS
from mellg.physics.magnet.coefficients import magnet_constants
from mellg.runtime.jit import compile_form
from mellg.simulation.engine import Engine
from mellg.system.algebra.matrices import block_diagonal
from mellg.system.algebra.vectors import normalised


def tangent_frames(p: Floats) -> Floats:
    first = normalised(np.cross(p, np.eye(3)[np.abs(p).argmin(axis=1)]))
    return np.stack([first, np.cross(p, first)], axis=2)


class PlainScheme:
    """Starts from the engine's present state, and shares only its mesh and scales."""

    def __init__(self, engine: Engine) -> None:
        case, model, state = engine.case, engine.model, engine.state
        nodes, scales, part = model.body, model.scales, model.parts[0]
        self._comm, self._owned, self._k = nodes.comm, nodes.owned, engine.time.step / scales.time
        self.m, self.u = nodes.function(state.m), nodes.function(state["u"])
        self._p, self._v = nodes.function(normalised(state.m)), nodes.function(state.dm_dt)
        self._velocity = nodes.function(state["velocity"])
        self._change = nodes.function(self._k * state["velocity"])

        def constant(value: Floats | float) -> fem.Constant:
            return fem.Constant(nodes.mesh, value)

        B, gravity = (f.at(0.0) if f else np.zeros(3) for f in (case.loads.B, case.loads.gravity))
        trial, test = ufl.TrialFunction(nodes.vectors), ufl.TestFunction(nodes.vectors)
        dx = nodes.dx()
        rho, C, Z = (part.symbol(c, nodes) for c in (DENSITY, STIFFNESS, MAGNETOSTRICTION))

        def elastic_energy(u: ufl.core.expr.Expr, p: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
            strain = elasticity.strain(u) - elasticity.magnetostrain(Z, p)
            return elasticity.elastic_energy(C, strain)

        rate = constant(1 / self._k)
        known = [problems.KnownState(1.0, self.u, self._p, elastic_energy)]
        tangent = problems.tangent_problem(
            trial,
            test,
            magnet_constants(part, nodes),
            m=self.m,
            m_base=self.m,
            v_base=self._v,
            theta_k=constant(engine.time.theta * self._k),
            rate=rate,
            h=constant(B / scales.induction),
            known=known,
            dx=dx,
        )
        a, L = problems.elastic_problem(
            trial,
            test,
            kinetic_energy=partial(elasticity.kinetic_energy, rho),
            dissipation=lambda velocity: 0 * ufl.inner(velocity, velocity),
            velocity=self._velocity,
            rate=rate,
            known=known,
            dx=dx,
        )
        weight = rho * constant(gravity / scales.acceleration)
        elastic = a, L + ufl.inner(weight, test) * dx
        self._a_m, self._L_m, a_u, self._L_u = map(compile_form, (*tangent, *elastic))
        clamped = nodes.function(nodes.zeros())
        clamped.x.array[engine.system.restriction().fixed] = 1
        clamped.x.scatter_forward()
        dofs = np.flatnonzero(clamped.x.array[::3]).astype(np.int32)
        self._clamp = fem.dirichletbc(np.zeros(3), dofs, nodes.vectors)
        self._A = petsc.create_matrix(self._a_m)
        stiffness = petsc.assemble_matrix(a_u, [self._clamp])
        stiffness.assemble()
        self._gmres = self._solver(
            "gmres", "ilu" if self._comm.size == 1 else "asm", case.solver.rtol
        )
        self._cg = self._solver("cg", "jacobi", case.solver.rtol)
        self._cg.setOperators(stiffness)

    def _solver(self, method: str, preconditioner: str, rtol: float) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self._comm)
        ksp.setType(method)
        ksp.pc.setType(preconditioner)
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=rtol, max_it=20000)
        ksp.setInitialGuessNonzero(True)
        ksp.setErrorIfNotConverged(True)
        return ksp

    def owned(self, function: fem.Function) -> Floats:
        return function.x.array.reshape(-1, 3)[: self._owned].copy()

    @staticmethod
    def _assembled(form: fem.Form) -> PETSc.Vec:
        b = petsc.assemble_vector(form)
        b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return b

    def step(self) -> None:
        self._A.zeroEntries()
        petsc.assemble_matrix(self._A, self._a_m)
        self._A.assemble()
        b = self._assembled(self._L_m)
        Q = block_diagonal(self._comm, tangent_frames(self.owned(self._p)))
        reduced = self._A.ptap(Q)
        z, reduced_b = reduced.createVecs()
        Q.multTranspose(b, reduced_b)
        Q.multTranspose(self._v.x.petsc_vec, z)
        self._gmres.setOperators(reduced)
        self._gmres.solve(reduced_b, z)
        Q.mult(z, self._v.x.petsc_vec)
        assign(self.m, self.owned(self.m) + self._k * self.owned(self._v))
        assign(self._p, normalised(self.owned(self.m)))

        load = self._assembled(self._L_u)
        self._clamp.set(load.array_w)
        self._cg.solve(load, self._change.x.petsc_vec)
        assign(self.u, self.owned(self.u) + self.owned(self._change))
        assign(self._velocity, self.owned(self._change) / self._k)
        for temporary in (b, Q, reduced, z, reduced_b, load):
            temporary.destroy()
