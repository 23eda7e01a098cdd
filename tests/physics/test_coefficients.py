"""A constant that varies from cell to cell acts as the same values in separate materials do."""

import numpy as np
import pytest
from simulation.tools import misfit, stack

import mellg
from cases import MAGNET, SOLID, table
from mellg.model.parts import Part

LOWER = MAGNET | SOLID | {"lambda_s": 1e-3, "Ku": 1e5, "Ku_axis": [0, 0, 1]}
LOWER |= {"tau": 1e-13, "rayleigh_mass": 1e10}
UPPER = LOWER | {"Ms": 8e5, "A": 1e-11, "alpha": 0.3, "gamma": 2e11, "tau": 3e-13, "Ku": 4e5}
UPPER |= {"rho": 3000.0, "shear_modulus": 20e9, "lambda_s": -3e-3, "rayleigh_mass": 5e10}


def bilayer(materials, assembly):
    return mellg.Case(
        mesh=stack([8, 4], 2, lower=2, upper=2) | {"u_degree": 1},
        material=materials,
        initial={"m": [1, "sin(x / 4 nm)", 0.5]},
        loads={"B": [0.3, 0, 0.5], "gravity": [0, 0, 1e13]},
        boundary=[{"on": "xmin", "displacement": [0, 0, 0]}, {"on": "xmax", "absorbing": True}],
        time={"step": 1e-13, "end": 1e-12, "order": 2},
        modes={"count": 2},
        solver={"rtol": 1e-12, "assembly": assembly},
    )


def results(case, folder):
    return table(mellg.Simulation(case)) | mellg.modes(case, folder, quiet=True).modes


@pytest.mark.ranks
@pytest.mark.parametrize("assembly", ["forms", "fast"])
def test_one_material_with_cellwise_constants_equals_two(assembly, folder, monkeypatch):
    separate = bilayer([LOWER | {"region": "lower"}, UPPER | {"region": "upper"}], assembly)
    expected = results(separate, folder / "separate")
    model = mellg.Simulation(separate)._engine.model
    material_of_cell = np.zeros(len(model.body.cells), int)
    material_of_cell[model.parts[1].cells] = 1
    uniform = Part.constant

    def cellwise(part, key):
        return np.array([uniform(layer, key) for layer in model.parts])[material_of_cell]

    monkeypatch.setattr(Part, "constant", cellwise)
    found = results(bilayer([LOWER], assembly), folder / "cellwise")
    energies = ("E_exchange", "E_anisotropy", "E_elastic", "E_kinetic", "E_load")
    for name in ("my", "uz", *energies, "frequency", "linewidth"):
        assert misfit(found[name], expected[name]) < 1e-6, name
