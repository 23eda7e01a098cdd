"""Making a mesh neither disturbs the process nor depends on what it has loaded."""

import subprocess
import sys

from mesh.measures import NM

BOX = """
import sys
from mellg.case.tables.mesh import Mesh
from mellg.mesh.build import build_mesh

mesh, _ = build_mesh(Mesh(shape="box", size=[2e-9] * 3, cell_size=1e-9))
mesh.face("xmin", ""), mesh.bodies(), mesh.cell_sizes()
assert not {"gmsh", "meshio", "scipy", "mpi4py"} & set(sys.modules)
"""

BESIDE_DOLFINX = """
import sys
from pathlib import Path

from mpi4py import MPI
import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from mellg.mesh.readers.files import read_file

for name in ("bilayer.med", "bilayer.step"):
    mesh, _ = read_file(Path(sys.argv[1], name), 1e-9, None)
    assert np.isclose(mesh.volumes().sum() * 1e27, 24)

cube = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2)
cube.topology.create_connectivity(2, 3)
with dolfinx.io.XDMFFile(cube.comm, "cube.xdmf", "w") as file:
    file.write_mesh(cube)
    for dimension, marker in [(3, lambda x: x[0] < 0.6), (2, lambda x: x[2] < 0.1)]:
        entities = dolfinx.mesh.locate_entities(cube, dimension, marker)
        tags = dolfinx.mesh.meshtags(cube, dimension, entities, 4)
        tags.name = f"tags{dimension}"
        file.write_meshtags(tags, cube.geometry)
mesh, _ = read_file(Path("cube.xdmf"), 1e-9, None)
assert (len(mesh.cells), len(mesh.region(4, "")), len(mesh.face(4, ""))) == (48, 24, 8)
assert PETSc.Vec().createWithArray(np.ones(4)).norm() == 2
"""

USERS_SESSION = """
import signal
import gmsh
from mellg.mesh.generate.shapes import sphere

gmsh.initialize(readConfigFiles=False, interruptible=False)
gmsh.model.add("mine")
handler = signal.getsignal(signal.SIGINT)
sphere(1e-9, 1e-9)
assert (gmsh.model.getCurrent(), gmsh.model.getEntities()) == ("mine", [])
assert signal.getsignal(signal.SIGINT) is handler

from mpi4py import MPI
import dolfinx.fem.petsc

cube = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1)
space = dolfinx.fem.functionspace(cube, ("P", 1))
assert dolfinx.fem.petsc.create_vector(space).getSize() == 8
"""


def run(script, *arguments, cwd):
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


def test_a_box_needs_no_heavy_import(tmp_path):
    run(BOX, cwd=tmp_path)


def test_reading_and_meshing_beside_dolfinx(exported, tmp_path):
    run(BESIDE_DOLFINX, exported, cwd=tmp_path)


def test_the_users_gmsh_is_left_alone(tmp_path):
    run(USERS_SESSION, cwd=tmp_path)


def test_home_is_neither_read_nor_written(build, tmp_path, monkeypatch, capfd):
    settings = tmp_path / ".gmsh-options"
    settings.write_text("Mesh.SubdivisionAlgorithm = 2;\n")  # would give hexahedra
    monkeypatch.setenv("HOME", str(tmp_path))
    build(shape="sphere", radius=NM, cell_size=NM)
    assert capfd.readouterr() == ("", "")
    assert list(tmp_path.iterdir()) == [settings]
