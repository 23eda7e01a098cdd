import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from mellg.case.tables.mesh import Mesh
from mellg.errors import InputError
from mellg.mesh.build import build_mesh
from mellg.mesh.readers import files

READERS = Path(__file__).with_name("readers")


@pytest.fixture
def build():
    """Build a mesh from the keys of a [mesh] table."""
    return lambda **keys: build_mesh(Mesh(**keys))


@pytest.fixture
def read(build):
    """Read a file whose unit is the nanometre."""
    return lambda path, **keys: build(file=path, unit=1e-9, **keys)


@pytest.fixture
def refused(read, capfd):
    def check(path, match, **keys):
        capfd.readouterr()
        with pytest.raises(InputError, match=match) as caught:
            read(path, **keys)
        assert caught.value.key.startswith("mesh") and caught.value.fix
        assert capfd.readouterr() == ("", "")

    return check


@pytest.fixture
def in_process(monkeypatch, tmp_path_factory):
    """Spare each read through meshio the start of a process."""
    from mellg.mesh.readers.libraries.worker import read_with_library

    scratch = tmp_path_factory.mktemp("copies")
    read = partial(read_with_library, scratch=scratch)
    monkeypatch.setattr(files, "_read_in_child_process", read)


@pytest.fixture(scope="session")
def exported(tmp_path_factory) -> Path:
    """A folder with the bilayer in many formats, all written by Gmsh."""
    folder = tmp_path_factory.mktemp("maillé avec Gmsh")
    # In a process of its own, since Gmsh's HDF5 may clash with one that other tests loaded.
    script = READERS / "export_bilayer.py"
    subprocess.run([sys.executable, script, folder], check=True)
    return folder


@pytest.fixture(scope="session")
def gmsh_5(tmp_path_factory) -> Path:
    """A folder with meshes that use what format 4.2 added."""
    folder = tmp_path_factory.mktemp("format 4.2")
    script = READERS / "export_format_4_2.py"
    subprocess.run([sys.executable, script, folder], check=True)
    if not any(folder.iterdir()):
        pytest.skip("only Gmsh 5 writes format 4.2")
    return folder
