"""The two problems of a step, assembled from `forms/problems.py` as it stands."""

from collections.abc import Sequence
from functools import partial

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.core.expr import Expr

from mellg.arrays import Floats
from mellg.forms import elasticity as elastic_forms
from mellg.forms import problems
from mellg.mesh.distributed.spaces import Space, assign
from mellg.model.model import UNITY
from mellg.model.parts import Part
from mellg.physics.base import Setup
from mellg.physics.elasticity.coefficients import DENSITY
from mellg.physics.elasticity.constitutive import ConstitutiveLaw, MechanicalSymbols
from mellg.physics.elasticity.damping import rayleigh_density
from mellg.physics.elasticity.package import Elasticity
from mellg.physics.magnet.coefficients import magnet_constants
from mellg.runtime.jit import assemble_matrix, assemble_vector, compile_form
from mellg.solvers.dynamics.problems import (
    ImplicitProblem,
    Residual,
    SummedImplicitProblem,
    TangentProblem,
)
from mellg.solvers.dynamics.schemes import MAX_KNOWN_STATES, Rule, combine
from mellg.solvers.linalg.krylov import release_petsc_objects
from mellg.solvers.statics.linear import add_to
from mellg.system.algebra.complex import ComplexMatrix
from mellg.system.algebra.matrices import MatrixProduct
from mellg.system.algebra.nodal import nodal_volumes
from mellg.system.state import Configuration, State
from mellg.system.system import System


class _KnownStates:
    """UFL functions for the weighted states whose stress enters a problem on a space's mesh."""

    def __init__(self, setup: Setup, elasticity: Elasticity, space: Space) -> None:
        self._setup = setup
        self._space = space
        self._eigenstrain = elasticity.eigenstrain
        self._weights = [fem.Constant(space.mesh, 0.0) for _ in range(MAX_KNOWN_STATES)]
        self._symbols = [MechanicalSymbols(setup.model, setup.layout) for _ in self._weights]

    def in_part(self, part: Part) -> list[problems.KnownState]:
        """Return the states for the form of one material."""
        law = ConstitutiveLaw(part, self._setup.layout, self._space)
        known = []
        for weight, symbols in zip(self._weights, self._symbols, strict=True):
            energy = partial(law.energy, eigenstrain=symbols.eigenstrain_in(part))
            known.append(problems.KnownState(weight, symbols.body, symbols.p_in(part), energy))
        return known

    def assign(self, weights: Sequence[float], states: Sequence[Configuration]) -> None:
        """Give the functions these states and weights, and any that are left over no weight."""
        for constant in self._weights:
            constant.value = 0.0
        slots = zip(self._weights, self._symbols, weights, states, strict=False)
        for constant, symbols, weight, state in slots:
            constant.value = weight
            symbols.assign(state, self._eigenstrain(state.t))


class AssembledTangentProblem:
    """Step 1. Each step assembles A and b, and forms QᵀAQ with the null-space matrix Q."""

    def __init__(self, setup: Setup, system: System) -> None:
        assert system.m_equation
        space = system.m_equation.space
        elasticity = setup.find(Elasticity)
        self.tangent_space = system.m_equation.tangent_space()
        self._system = system
        self._volumes = nodal_volumes(space, setup.model.cellwise(UNITY, space))
        self._functions = {name: space.function() for name in ("m", "m_base", "v_base", "h")}
        self._numbers = {name: fem.Constant(space.mesh, 0.0) for name in ("theta_k", "rate")}
        self._known = _KnownStates(setup, elasticity, space) if elasticity else None
        self._stated_energy = elasticity.energy if elasticity else None
        self._a: list[fem.Form] = []
        self._L: list[fem.Form] = []
        for part in setup.model.magnetic_parts:
            known = self._known.in_part(part) if self._known else []
            a, L = problems.tangent_problem(
                ufl.TrialFunction(space.vectors),
                ufl.TestFunction(space.vectors),
                magnet_constants(part, space),
                known=[state for state in known if state.p is not None],
                dx=part.dx(space),
                **self._functions,
                **self._numbers,
            )
            self._a.append(compile_form(a, space.entity_maps))
            self._L.append(compile_form(L, space.entity_maps))

    def _force_of_other_energies(self, state: State) -> Floats:
        """Return the explicit force on m, but for the elastic energy's, which the form states."""
        force = np.zeros_like(state.m)
        for term, forces in zip(self._system.evaluated_energies, state.forces, strict=True):
            if term is not self._stated_energy and forces.on_m is not None:
                force += forces.on_m
        return force

    def pose(self, rule: Rule, history: Sequence[State], m: Floats, force: Floats) -> Floats:
        comm = self._system.comm
        other_forces = [self._force_of_other_energies(state) for state in history]
        force = force + combine(rule.extrapolation, other_forces)
        assign(self._functions["m"], m)
        assign(self._functions["m_base"], combine(rule.base, [state.m for state in history]))
        assign(self._functions["v_base"], combine(rule.base, [state.dm_dt for state in history]))
        assign(self._functions["h"], force / self._volumes[:, None])
        self._numbers["theta_k"].value = rule.theta_k
        self._numbers["rate"].value = 1 / rule.inertia_span
        if self._known:
            self._known.assign(rule.extrapolation, history)
        release_petsc_objects(comm)
        self.tangent_space.move_to(m)
        A = assemble_matrix(comm, self._a)
        self._projected = MatrixProduct(A.ptap(self.tangent_space.matrix()))
        return assemble_vector(self._L)

    def __call__(self, z: Floats) -> Floats:
        return self._projected(z)

    def matrix(self, reused: PETSc.Mat | None = None) -> PETSc.Mat:
        return self._projected.matrix


class AssembledElasticProblem:
    """Step 3. The terms that its form does not state, such as absorbing faces, are added to it."""

    def __init__(self, setup: Setup, system: System, elasticity: Elasticity) -> None:
        body = setup.model.body
        self._layout = setup.layout
        self._block = setup.layout.block_of("u")
        self._others = SummedImplicitProblem(system, left_out=elasticity.terms_of_elastic_problem)
        self._velocity = fem.Function(self._block.function_space)
        self._rate = fem.Constant(body.mesh, 0.0)
        self._known = _KnownStates(setup, elasticity, body)
        self._products: dict[float, MatrixProduct] = {}  # for the rate last used
        entity_maps = setup.model.magnet.entity_maps if setup.model.magnet else []
        self._a: list[fem.Form] = []
        self._L: list[fem.Form] = []
        for part in setup.model.parts:
            a, L = self._forms(part, body)
            self._a.append(compile_form(a, entity_maps))
            self._L.append(compile_form(L, entity_maps))

    def _forms(self, part: Part, body: Space) -> tuple[ufl.Form, ufl.Form]:
        rho = part.symbol(DENSITY, body)
        rayleigh = rayleigh_density(part, body)

        def kinetic_energy(rates: Expr) -> Expr:
            return elastic_forms.kinetic_energy(rho, self._block.select(rates, "u"))

        return problems.elastic_problem(
            ufl.TrialFunction(self._block.function_space),
            ufl.TestFunction(self._block.function_space),
            kinetic_energy=kinetic_energy,
            dissipation=lambda rates: rayleigh(self._block.select(rates, "u")),
            velocity=self._velocity,
            rate=self._rate,
            known=self._known.in_part(part),
            dx=part.dx(body),
        )

    def _stated_matrix(self, rate: float) -> PETSc.Mat:
        self._rate.value = rate
        matrix = ComplexMatrix(assemble_matrix(self._layout.comm, self._a))
        blocks = self._layout.x_blocks
        return self._layout.merge(blocks, blocks, {(self._block, self._block): matrix}).real

    def matrix(self, rate: float) -> PETSc.Mat:
        matrix = self._stated_matrix(rate)
        others = self._others.matrix(rate)
        if others is not None:
            add_to(matrix, 1.0, others)
        return matrix

    def pose(
        self, rule: Rule, history: Sequence[State], start: Configuration, velocity: Floats
    ) -> Residual:
        rate = rule.x_rate
        self._rate.value = rate
        assign(self._velocity, self._block.view(velocity))
        self._known.assign((1.0, *rule.known_x_weights), [start, *history])
        b = self._layout.pack_block(self._block, assemble_vector(self._L))
        residual_of_others = self._others.pose(rule, history, start, velocity)

        def residual(change: Floats | None) -> Floats:
            result = b + residual_of_others(change)
            if change is None:
                return result
            if rate not in self._products:
                self._products = {rate: MatrixProduct(self._stated_matrix(rate))}
            return result - self._products[rate](change)

        return residual


def assembled_problems(
    setup: Setup, system: System
) -> tuple[TangentProblem | None, ImplicitProblem | None]:
    """Return the two problems from their forms, or None for one that the system does not have."""
    tangent_problem = None
    if system.m_equation:
        tangent_problem = AssembledTangentProblem(setup, system)
    elasticity = setup.find(Elasticity)
    if elasticity is None or not elasticity.has_inertia:
        return tangent_problem, None
    return tangent_problem, AssembledElasticProblem(setup, system, elasticity)
