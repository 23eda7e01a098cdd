"""The validated description of a simulation, in SI. Nothing here imports DOLFINx.

`reading` turns a TOML file into a `Case`, which holds one object for each of the `tables`. Every
table is a `section.Section`, whose keys are validated by `readers`. The subpackage `language` has
units and formulas, and `materials` has material constants and presets.
"""

from mellg.case.case import Case
from mellg.case.language.prescribed_field import PrescribedField
from mellg.case.language.quantities import parse_quantity
from mellg.case.language.units import MU0
from mellg.case.materials.material import Material
from mellg.case.reading import load_case, parse_setting
from mellg.case.tables.barrier import Barrier
from mellg.case.tables.conditions import Boundary, Electrode, Initial, Loads
from mellg.case.tables.controls import Output, Physics, Probe, Solver, Time
from mellg.case.tables.interfaces import Interlayer, Surface
from mellg.case.tables.mesh import Layer, Mesh
from mellg.case.tables.parts import Part, Repeat
from mellg.case.tables.response import Response
from mellg.case.tables.studies import Dispersion, Hysteresis, Modes, Relax
from mellg.case.tables.torques import Torque

__all__ = [
    "MU0",
    "Barrier",
    "Boundary",
    "Case",
    "Dispersion",
    "Electrode",
    "Hysteresis",
    "Initial",
    "Interlayer",
    "Layer",
    "Loads",
    "Material",
    "Mesh",
    "Modes",
    "Output",
    "Part",
    "Physics",
    "PrescribedField",
    "Probe",
    "Relax",
    "Repeat",
    "Response",
    "Solver",
    "Surface",
    "Time",
    "Torque",
    "load_case",
    "parse_quantity",
    "parse_setting",
]
