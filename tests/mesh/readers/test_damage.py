"""A file that is cut short or garbled is refused, or read right. Nothing else, and soon."""

import gzip
import random
import re
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from mesh.measures import volume
from mesh.samples import SAMPLES, TEXTS
from pytest import approx

from mellg.errors import InputError
from mellg.runtime import child_process
from mellg.runtime.hdf5 import h5py  # noqa: F401

import meshio  # isort: skip

FROM_GMSH = [f"{form}{version}.msh" for version in (2.2, 4.1, "") for form in ("text", "binary")]
OTHERS_FROM_GMSH = ("bilayer.med", "bilayer.mesh", "bilayer.vtk", "bilayer.unv", "small.bdf")
FROM_MESHIO = "vtu vtk xdmf meshb tec avs node su2 f3grid mdpa post lb8.ugrid h5m xml vol"
WORDS = [*map(str, (0, -1, 1, 4, 11, 2**31, 10**20)), "1e999", "nan", *"x,*\n\0é"]
THOROUGH = pytest.mark.parametrize("effort", [1, pytest.param(20, marks=pytest.mark.slow)])


def assert_cuts_are_noticed(read, path, count):
    data, whole = path.read_bytes(), read(path)[0]
    for length in np.unique(np.linspace(0, len(data) - 1, count, dtype=int)):
        path.write_bytes(data[:length])
        try:
            mesh, warnings = read(path)
        except InputError as error:
            assert error.fix and path.name in error.cause
        else:
            same = len(mesh.cells) == len(whole.cells) and volume(mesh) == approx(volume(whole))
            # FLAC3D has neither counts nor an end mark.
            unknowable = path.suffix == ".f3grid" and data[:length][-1:].isspace()
            assert same or unknowable or "truncated" in "".join(warnings), length


@THOROUGH
@pytest.mark.parametrize("name", [*SAMPLES, *FROM_GMSH, *OTHERS_FROM_GMSH, "text4.1.msh.gz"])
def test_cut_files(read, in_process, exported, tmp_path, name, effort):
    data = SAMPLES.get(name) or (exported / name.removesuffix(".gz")).read_bytes()
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    assert_cuts_are_noticed(read, tmp_path / name, 25 * effort)


@THOROUGH
@pytest.mark.parametrize("suffix", FROM_MESHIO.split())
def test_cut_files_from_meshio(read, in_process, exported, tmp_path, suffix, effort):
    mesh, _ = read(exported / "text4.1.msh")
    grid = meshio.Mesh(mesh.points * 1e9, [("tetra", mesh.cells)])
    meshio.write(tmp_path / f"a.{suffix}", grid)
    assert_cuts_are_noticed(read, tmp_path / f"a.{suffix}", 15 * effort)
    if suffix == "node":
        meshio.write(tmp_path / "a.node", grid)
        assert_cuts_are_noticed(read, tmp_path / "a.ele", 15 * effort)


@pytest.mark.parametrize("name", [*FROM_GMSH, "bilayer.step", "bilayer.brep"])
def test_cut_files_are_called_so(refused, exported, tmp_path, name):
    data = (exported / name).read_bytes()
    for length in np.linspace(0, len(data) - 20, 25, dtype=int):
        (tmp_path / name).write_bytes(data[:length])
        refused(tmp_path / name, "truncated")


def garbled(data, rng):
    parts = re.split(rb"(\s+|,)", data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other = rng.randrange(len(parts)), rng.choice(parts)
        word = rng.choice([rng.choice(WORDS).encode(), other, b"", parts[at] * 2])
        noisy = bytes(b if rng.random() < 0.9 else rng.randrange(256) for b in parts[at])
        parts[at] = rng.choice([word, word, noisy])
    return b"".join(parts)


@THOROUGH
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*TEXTS, *FROM_GMSH])
def test_garbled_files_give_a_sound_mesh_or_a_refusal(
    read, in_process, exported, tmp_path, name, effort
):
    data, rng = SAMPLES.get(name) or (exported / name).read_bytes(), random.Random(name)
    for _ in range(40 * effort):
        (tmp_path / name).write_bytes(garbled(data, rng))
        with suppress(InputError):
            mesh, _ = read(tmp_path / name)
            assert np.isfinite(mesh.points).all() and mesh.volumes().min() > 0
            assert all(region.members.max() < len(mesh.cells) for region in mesh.regions)
            assert all((mesh.sides.find(face.members) >= 0).all() for face in mesh.faces)


def test_a_reader_that_never_returns_is_ended():
    script = "from mellg.runtime import child_process as child\nchild._BASE_SECONDS = 0.1\n"
    script += "with child.limit_cpu_time(0):\n"
    done = subprocess.run([sys.executable, "-c", f"{script} while True: pass"], timeout=60)
    assert done.returncode == child_process.OUT_OF_TIME
