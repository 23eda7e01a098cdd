"""The forms as they stand: against calculus, and against what a step of the solver does."""

from functools import partial

from mpi4py import MPI  # noqa: F401

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from simulation.tools import CUBIC, TIGHT, general_coupling, misfit, rotation

import mellg
from cases import GAMMA, LENGTH, MAGNET, MS, MU0, TIME, box
from mellg.forms import elasticity, problems
from mellg.model.mandel import mandel_matrix
from mellg.runtime.jit import assemble_vector, compile_form

X = ufl.SpatialCoordinate(ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,))))
ORIGIN = (0, 0, 0)
PURE_SHEAR = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize("seed", range(4))
def test_the_elastic_energy_and_its_stress_equal_those_in_tensor_notation(seed):
    rng = np.random.default_rng(seed)
    gradient = rng.standard_normal((3, 3)) if seed else PURE_SHEAR
    m = rng.standard_normal(3)
    Z, root = general_coupling(seed, 1), general_coupling(seed + 10, 1)
    C = np.einsum("abij,abkl->ijkl", root, root)

    strain = (gradient + gradient.T) / 2 - Z @ m @ m
    stress = np.einsum("ijkl,kl", C, strain)

    C_form, Z_form = (ufl.as_matrix(mandel_matrix(tensor).tolist()) for tensor in (C, Z))
    u_form = ufl.as_matrix(gradient.tolist()) * X
    m_form = ufl.as_vector(m.tolist())
    strain_form = elasticity.strain(u_form) - elasticity.magnetostrain(Z_form, m_form)
    energy = partial(elasticity.elastic_energy, C_form)
    assert misfit(energy(strain_form)(ORIGIN), np.vdot(stress, strain) / 2) < 1e-12
    difference = elasticity.stress(energy, strain_form) - elasticity.mandel(
        ufl.as_matrix(stress.tolist())
    )
    assert ufl.dot(difference, difference)(ORIGIN) < 1e-24 * np.vdot(stress, stress)


def test_a_step_solves_the_two_problems():
    k, theta, h, f = 0.01, 0.7, np.array([0.1, -0.3, 0.2]), np.array([2.0, 0, -5])
    stress = MU0 * MS**2
    crystal = {
        "crystal_axes": rotation(0).tolist(),
        "magnetostriction": general_coupling(0, 2e-3).tolist(),
    }
    case = mellg.Case(
        mesh=box([6, 4, 4], 2),
        material=[MAGNET | CUBIC | crystal],
        initial={"m": "random"},
        loads={"B": (MU0 * MS * h).tolist(), "body_force": (f * stress / LENGTH).tolist()},
        time={"step": k * TIME, "end": 5 * k * TIME, "theta": theta},
        solver=TIGHT,
    )
    simulation, ms, us = mellg.Simulation(case), [], []
    for _ in range(5):
        simulation.step()
        ms.append(simulation.m.x.array.reshape(-1, 3).copy())
        us.append(simulation.u.x.array.reshape(-1, 3) / LENGTH)
    space, material = simulation.m.function_space, case.material[0]
    test, dx = ufl.TestFunction(space), ufl.dx(domain=space.mesh)

    def function(values, normalise=False):
        result = fem.Function(space)
        result.x.array[:] = (values / np.linalg.norm(values, axis=1)[:, None] ** normalise).ravel()
        return result

    def constant(value):
        return fem.Constant(space.mesh, value)

    rho = material.rho * LENGTH**2 * GAMMA**2 * MU0
    C, Z = constant(mandel_matrix(material.C) / stress), constant(mandel_matrix(material.Z))
    c = problems.MagnetConstants(spin=1.0, damping=material.alpha, inertia=constant(0.0), A=0.5)

    def elastic_energy(u, p):
        return elasticity.elastic_energy(C, elasticity.strain(u) - elasticity.magnetostrain(Z, p))

    def known(u, m):
        return [problems.KnownState(1.0, function(u), function(m, normalise=True), elastic_energy)]

    tangent = problems.tangent_problem(
        function((ms[-1] - ms[-2]) / k),
        test,
        c,
        m=function(ms[-2]),
        m_base=function(ms[-2]),
        v_base=function(0 * ms[-2] + 1),
        theta_k=constant(theta * k),
        rate=1 / k,
        h=constant(h),
        known=known(us[-2], ms[-2]),
        dx=dx,
    )
    left, right = (np.cross(ms[-2], assemble_vector([compile_form(side)])) for side in tangent)
    assert misfit(left, right) < 1e-10
    assert np.abs(((ms[-1] - ms[-2]) * ms[-2]).sum(axis=1)).max() < 1e-14

    elastic_problem = partial(
        problems.elastic_problem,
        kinetic_energy=partial(elasticity.kinetic_energy, rho),
        dissipation=partial(elasticity.kinetic_energy, constant(0.0)),
        velocity=function((us[-2] - us[-3]) / k),
        rate=1 / k,
        known=known(us[-2], ms[-1]),
        dx=dx,
    )
    (new, right), (old, _) = (elastic_problem(function(u), test) for u in (us[-1], us[-2]))
    sides = new, old + right + ufl.inner(constant(f), test) * dx
    assert misfit(*(assemble_vector([compile_form(side)]) for side in sides)) < 1e-10
