"""Terms that `system.local` derives from forms, and the matrices that they are embedded in."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl

import mellg
from cases import MAGNET, SOLID, box
from mellg.physics.base import Package
from mellg.system.algebra.matrices import MatrixProduct, from_csr, on_components
from mellg.system.local import LocalRateForm, Symbols

LENGTH, YOUNG, FORCE, SHIFT = 40e-9, 100e9, 1e13, 1e-11


@pytest.mark.ranks
@pytest.mark.parametrize(
    "kink",
    [abs, lambda s: ufl.max_value(s, 0), lambda s: ufl.conditional(s > 0, s, 0)],
    ids=["abs", "max", "conditional"],
)
def test_a_piecewise_linear_energy_of_u_acts_on_the_side_where_the_body_ends_up(kink):
    """One step of the support takes the rod past the kink, where the energy is a body force."""
    case = mellg.Case(
        mesh=box([40, 10, 10], 10, u_degree=2),
        material=[{"young": YOUNG, "poisson": 0.0, "rho": 8000}],
        physics={"elasticity": "static"},
        boundary=[{"on": "xmin", "displacement": [f"{SHIFT} * t / 1e-9", 0, 0]}],
        time={"step": 1e-9, "end": 1e-9},
    )
    term = mellg.EnergyTerm("kink", lambda m, x, u: FORCE * kink(u[0] - SHIFT / 2))
    simulation = mellg.Simulation(case, terms=[term])
    simulation.step()
    mean_sag = FORCE * LENGTH**2 / (3 * YOUNG)
    assert SHIFT - simulation.row()["ux"] == pytest.approx(mean_sag, rel=1e-5, abs=0)


def test_a_rate_form_of_both_m_and_x_is_refused():
    def build(setup):
        rates = Symbols(setup.layout)
        LocalRateForm(rates, [ufl.dot(rates["m"], rates["u"]) * setup.model.magnet.dx()])

    case = mellg.Case(mesh=box([5, 5, 5], 5), material=[MAGNET | SOLID], initial={"m": [1, 0, 0]})
    with pytest.raises(ValueError, match="both m and x"):
        mellg.Simulation(case, terms=[Package(build)])


@pytest.mark.ranks
@pytest.mark.parametrize("components", [range(3), range(3, 4)])
def test_a_scalar_matrix_on_some_components_is_a_kronecker_product(components):
    comm = MPI.COMM_WORLD
    random = np.random.default_rng(0)
    dense = random.standard_normal((5, 5)) * (random.random((5, 5)) < 0.5)
    # The second of three ranks gets no node.
    own = np.array_split(np.arange(5), [2, 2][: comm.size - 1])[comm.rank]
    rows, columns = np.nonzero(dense[own])
    starts = np.searchsorted(rows, np.arange(len(own) + 1))
    scalar = from_csr(comm, (len(own), len(own)), starts, columns, dense[own][rows, columns])

    field = random.standard_normal((5, 4))
    expected = dense @ field * np.isin(np.arange(4), components)
    product = MatrixProduct(on_components(scalar, 4, components))
    assert product(field[own]) == pytest.approx(expected[own].ravel())
