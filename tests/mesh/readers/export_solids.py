"""Have Gmsh draw small devices as CAD files: `export_solids.py FOLDER`.

Beside each goes the area and centre of every surface, under the number Gmsh shows on opening it.
"""

import json
import sys
from pathlib import Path

import gmsh

occ = gmsh.model.occ


def glued():
    """Shells within shells and a hollow block, which share their surfaces before they are saved."""
    occ.addBox(0, 0, 0, 6, 6, 6)
    occ.addBox(1, 1, 1, 4, 4, 4)
    occ.addBox(2, 2, 2, 1, 1, 1)
    block = occ.addBox(6, 0, 0, 3, 6, 6)
    occ.cut([(3, block)], [(3, occ.addBox(7, 1, 1, 1, 2, 1)), (3, occ.addBox(7, 1, 3, 1, 1, 1))])
    occ.removeAllDuplicates()


DEVICES = {
    "glued.step": glued,
    "stack.step": lambda: (
        occ.addBox(0, 0, 0, 8, 6, 2),
        occ.addBox(5, 2, 2, 7, 2, 1),
        occ.addBox(0, 0, 2, 2, 6, 1),
        occ.addBox(0, 0, -1, 8, 6, 1),
    ),
    "pillar.brep": lambda: (
        occ.addCylinder(4, 4, 2, 0, 0, 3, 2),
        occ.addBox(0, 0, 0, 8, 8, 2),
        occ.addCylinder(4, 4, 5, 0, 0, 1, 2),
    ),
    "nested.step": lambda: (
        occ.addBox(2, 2, 2, 1, 1, 1),
        occ.addBox(0, 0, 0, 6, 6, 3.5),
        occ.addBox(1, 1, 1, 3, 3, 3),
        occ.addBox(0, 0, 3.5, 6, 6, 2.5),
    ),
    "crossing.step": lambda: (occ.addBox(0, 0, 0, 4, 2, 2), occ.addBox(3, 0, 0, 3, 2, 2)),
    "core.step": lambda: (
        occ.addSphere(0, 0, 0, 3, angle1=0),
        occ.addCylinder(0, 0, -1, 0, 0, 1, 3.02),
        occ.addCone(1, 0, -1, 0, 0, -2, 1.5, 0),
    ),
    "wire.step": lambda: occ.addCylinder(0, 0, 0, 10, 0, 0, 1),
}


def export(folder):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    for name, draw in DEVICES.items():
        gmsh.clear()
        draw()
        occ.synchronize()
        gmsh.write(str(folder / name))
        gmsh.clear()
        gmsh.open(str(folder / name))
        surfaces = gmsh.model.getEntities(2)
        facts = [(s[1], occ.getMass(*s), occ.getCenterOfMass(*s)) for s in surfaces]
        (folder / f"{name}.json").write_text(json.dumps(facts))


if __name__ == "__main__":
    export(Path(sys.argv[1]))
