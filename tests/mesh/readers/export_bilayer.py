"""Have Gmsh write one body in many formats: `export_bilayer.py FOLDER`."""

import sys
from pathlib import Path

import gmsh

# A 4 × 2 × 1 film on a 4 × 2 × 2 substrate, in overlapping, unnamed and interior groups.
BILAYER = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 4, 2, 2};
Box(2) = {0, 0, 2, 4, 2, 1};
Coherence;
e = 1e-3;
Physical Volume("substrate", 1) = {1};
Physical Volume("Film", 2) = {2};
Physical Volume("all", 7) = {1, 2};
Physical Surface("left", 1) = Surface In BoundingBox {-e, -e, -e, e, 2 + e, 3 + e};
Physical Surface("interface", 5) = Surface In BoundingBox {-e, -e, 2 - e, 4 + e, 2 + e, 2 + e};
Physical Surface(9) = Surface In BoundingBox {-e, -e, 3 - e, 4 + e, 2 + e, 3 + e};
Mesh.MeshSizeMin = 1.5;
Mesh.MeshSizeMax = 1.5;
"""


def export(folder):
    (folder / "bilayer.geo").write_text(BILAYER)

    def save(name, **options):
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.write(str(folder / name))

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(folder / "bilayer.geo"))
    save("bilayer.step")
    if int(gmsh.__version__.partition(".")[0]) >= 5:  # it would write the layers as one part
        gmsh.option.setNumber("Geometry.OCCWriteSTEPNonManifold", 0)
    save("assembly.step")
    gmsh.model.mesh.generate(2)
    save("surface.msh")
    gmsh.model.mesh.generate(3)
    save("binary.msh", Binary=1)  # in this Gmsh's own version of the format
    save("text.msh", Binary=0)
    for version in (2.2, 4.1):
        save(f"binary{version}.msh", MshFileVersion=version, Binary=1)
        save(f"text{version}.msh", Binary=0)
    for suffix in ("med", "inp", "vtk", "mesh", "stl", "unv", "brep"):
        save(f"bilayer.{suffix}")
    for layout, name in enumerate(["free", "small", "large"]):
        save(f"{name}.bdf", BdfFieldFormat=layout)
    save("everything.msh", SaveAll=1, SaveParametric=1)
    gmsh.model.mesh.setOrder(2)
    save("quadratic.msh", SaveAll=0, SaveParametric=0)
    save("quadratic.inp")
    save("quadratic.unv")
    gmsh.model.mesh.setOrder(1)
    gmsh.model.removePhysicalGroups()
    save("ungrouped.msh")
    gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", 2)
    gmsh.model.mesh.refine()
    for suffix in ("msh", "inp", "vtk", "unv"):
        save(f"bricks.{suffix}")
    gmsh.finalize()


if __name__ == "__main__":
    export(Path(sys.argv[1]))
