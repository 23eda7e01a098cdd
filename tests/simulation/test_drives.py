"""A force on m that is no energy, against the exact motion that it causes."""

import numpy as np
import pytest
from simulation.tools import rigid_magnet

import mellg
from cases import GAMMA, MAGNET, box, rates, table
from mellg.physics.base import Package, Physics
from mellg.system.system import Equations
from mellg.system.terms import Drive

FIELD, END = 0.1, 1e-10


class Pull(Drive):
    """The field B (t / END) m × z, which turns m towards z or from it as damping does."""

    account = "pull"

    def __init__(self, setup):
        scales = setup.model.scales
        self._rate = FIELD / scales.induction * scales.time / END
        self._moment = setup.built[0].equations.m_equation.moment[:, None]

    def force(self, m, when):
        return self._rate * when.t * self._moment * np.cross(m, [0, 0, 1])

    def acting_inputs(self, t):
        return ["pull"]


PULL = Package(lambda setup: Physics(Equations(terms=[Pull(setup)])))


def pulled(steps, order, assembly="fast", **tables):
    time = {"step": END / steps, "end": END, "order": order}
    solver = {"assembly": assembly, "rtol": 1e-12}
    tables |= {"time": time, "output": {"ledger": True}, "solver": solver}
    return mellg.Simulation(rigid_magnet(box([2, 2, 2], 2), [1, 0, 0], **tables), terms=[PULL])


@pytest.mark.parametrize(("order", "assembly"), [(1, "fast"), (2, "fast"), (2, "forms")])
def test_a_drive_that_depends_on_m_and_t_keeps_the_order(order, assembly):
    exact = np.tanh(GAMMA * FIELD * END / 2 / (1 + MAGNET["alpha"] ** 2))
    runs = [table(pulled(steps, order, assembly)) for steps in (40, 80)]
    assert rates([abs(run["mz"][-1] - exact) for run in runs]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize(("order", "bound"), [(1, 1e-9), (2, 2e-3)])
def test_a_drive_has_its_own_account(order, bound):
    rows = table(pulled(80, order, loads={"B": [0, 0, -0.05]}))
    gained = rows["E_total"][-1] - rows["E_total"][0]
    assert gained > 0
    assert rows["ledger_pull"][-1] - rows["ledger_gilbert"][-1] == pytest.approx(
        gained, rel=bound, abs=0
    )
