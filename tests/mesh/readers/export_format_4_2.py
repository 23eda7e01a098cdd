"""Have Gmsh 5 write what format 4.2 added: `export_format_4_2.py FOLDER`."""

import sys
from pathlib import Path

import gmsh
from export_bilayer import BILAYER

EMBEDDED = """
Point(101) = {1, 1, 1.5};
Point(102) = {1, 1, 3};
Rectangle(301) = {2, 0.5, 1, 1.5, 1};
Point{101} In Volume{1};
Point{102} In Surface{11};
Surface{301} In Volume{1};
Physical Surface("sheet", 20) = {301};
"""


def save(folder, stem):
    for binary, form in enumerate(["text", "binary"]):
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(folder / f"{stem}-{form}.msh"))


def export(folder):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    mesh = gmsh.model.mesh
    (folder / "embedded.geo").write_text(BILAYER + EMBEDDED)
    gmsh.open(str(folder / "embedded.geo"))
    mesh.generate(3)
    mesh.createEdges()
    mesh.createFaces()
    save(folder, "embedded")

    gmsh.clear()
    gmsh.model.addDiscreteEntity(3, 1)
    mesh.addNodes(3, 1, [1, 2, 3, 4, 5], [0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, -1])
    mesh.addElementsByType(1, 4, [], [1, 2, 3, 4])
    mesh.addPolyhedra(1, [], [4], [3] * 4, [1, 2, 3, 1, 2, 5, 2, 3, 5, 1, 3, 5])
    save(folder, "polyhedron")


if __name__ == "__main__" and int(gmsh.__version__.partition(".")[0]) >= 5:
    export(Path(sys.argv[1]))
