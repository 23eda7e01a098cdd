"""The validated description of a simulation, in SI. Nothing here imports DOLFINx.

`reading` turns a TOML file into a `Case`, which holds one object for each table of the file. Every
table is a `section.Section`, whose keys are validated by the readers in `values`. The subpackage
`language` has units and formulas, and `materials` has material constants and presets.
"""

from mellg.case.barrier import Barrier
from mellg.case.case import Case
from mellg.case.conditions import Boundary, Electrode, Initial, Loads
from mellg.case.controls import Output, Physics, Probe, Solver, Time
from mellg.case.interfaces import Interlayer, Surface
from mellg.case.language.field import Field
from mellg.case.language.quantities import parse_quantity
from mellg.case.language.units import MU0
from mellg.case.materials.material import Material
from mellg.case.mesh import Layer, Mesh
from mellg.case.parts import Part, Repeat
from mellg.case.reading import load_case, parse_setting
from mellg.case.response import Response
from mellg.case.studies import Dispersion, Hysteresis, Modes, Relax
from mellg.case.torques import Torque

__all__ = [
    "MU0",
    "Barrier",
    "Boundary",
    "Case",
    "Dispersion",
    "Electrode",
    "Field",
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
