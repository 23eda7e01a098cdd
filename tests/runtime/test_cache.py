"""The cache of compiled code, under kills, crowds, and the file systems of clusters."""

import fcntl
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from studies.runs import BILAYER, contents, kill, started, wait_for, write_case

import mellg
from launch import cli, python
from mellg.runtime import cache, native, stops
from mellg.runtime.cache import cache_folder, cached

ONE_FORM = """
from mpi4py import MPI
import dolfinx, ufl
from mellg.runtime.jit import compile_form

mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 2)
assert abs(dolfinx.fem.assemble_scalar(compile_form(3 * ufl.dx(mesh))) - 3) < 1e-12
"""


@pytest.fixture
def homeless(tmp_path):
    """Nothing can be made in this home, even by root: it is a file."""
    (tmp_path / "home").touch()
    kept = {k: v for k, v in os.environ.items() if k != "MELLG_CACHE" and not k.startswith("XDG")}
    return kept | {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}


def test_the_cache_is_the_first_place_that_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MELLG_CACHE", str(tmp_path / "file/cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder.__wrapped__() == tmp_path.resolve() / "mellg"


@pytest.mark.parametrize(
    ("job", "crowd"),
    [
        pytest.param(["-c", ONE_FORM], 2, id="one form"),
        pytest.param(["-m", "mellg", "run", "../case.toml"], 4, id="run", marks=pytest.mark.slow),
    ],
)
def test_homeless_jobs_start_together_after_a_killed_compilation(job, crowd, homeless, tmp_path):
    write_case(tmp_path)
    folders = [tmp_path / str(number) for number in range(crowd)]
    for folder in folders:
        folder.mkdir()
    with started(*job, env=homeless, cwd=folders[0]) as victim:
        wait_for(lambda: any(tmp_path.glob("mellg-cache-*/*.partial/*.c")), victim, 1e-3)
        kill(victim)
    assert not any(tmp_path.glob("mellg-cache-*/form_*/*"))
    with ExitStack() as stack:
        for process in [stack.enter_context(started(*job, env=homeless, cwd=f)) for f in folders]:
            output, _ = process.communicate(timeout=900)
            assert process.returncode == 0, output


@pytest.fixture
def empty(tmp_path, monkeypatch):
    monkeypatch.setenv("MELLG_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "cache_folder", cache_folder.__wrapped__)
    return cache.cache_folder()


def write_code(folder):
    (folder / "code").write_text("whole")


def never(folder):
    pytest.fail("it was built again")


@pytest.mark.parametrize("locks", ["local to a node", "missing"])
def test_nodes_that_cannot_see_each_others_locks_build_at_once(locks, empty, monkeypatch):
    def flock(*_):
        if locks == "missing":
            raise OSError(38, "Function not implemented")

    def build(folder):
        with (folder / "code").open("w") as file:
            file.write("half")
            file.flush()
            all_building.wait(60)
            file.write(" and half")

    monkeypatch.setattr(fcntl, "flock", flock)
    all_building = threading.Barrier(4)
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda _: (cached("entry", build) / "code").read_text(), range(4))
        assert list(found) == ["half and half"] * 4
    assert [path.name for path in empty.iterdir()] == ["entry"]


@pytest.mark.parametrize("name", ["code", "contents.json"])
@pytest.mark.parametrize(
    "harm", [os.remove, lambda path: os.truncate(path, 2)], ids=["gone", "cut"]
)
def test_a_damaged_entry_is_built_again(name, harm, empty):
    harm(cached("entry", write_code) / name)
    assert (cached("entry", write_code) / "code").read_text() == "whole"
    cached("entry", never)


def test_a_cache_that_cannot_be_written_is_still_read(empty, tmp_path, monkeypatch):
    old = cached("old", write_code)
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    before = contents(empty)
    assert cached("old", never) == old
    assert cached("new", write_code) == tmp_path / "new"
    assert contents(empty) == before


def test_waiting_for_another_job_can_be_stopped_and_has_an_end(empty, monkeypatch):
    monkeypatch.setattr(stops, "PATIENCE", 0.0)
    monkeypatch.setattr(cache, "_LOCK_TIMEOUT", 0.1)
    with (empty / "entry.lock").open("a") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(mellg.Stopped), stops.stoppable(1, 0.0):
            cached("entry", never)
        assert (cached("entry", write_code) / "code").exists()


def test_nodes_whose_processors_differ_a_little_need_no_compiler(empty, tmp_path, monkeypatch):
    source, processor = tmp_path / "one.c", tmp_path / "cpuinfo"
    source.write_text("double one(void) { return 1; }")
    monkeypatch.setattr(native, "_CPU_INFO", processor)
    usual = "avx2 fma" if os.uname().machine == "x86_64" else ""
    processor.write_text(f"flags : fpu {usual} avx512f hypervisor\n")
    native._load_library.__wrapped__(source)
    monkeypatch.setenv("CC", "no-such-compiler")
    processor.write_text(f"flags : fpu {usual} md_clear\n")
    native._load_library.__wrapped__(source)
    source.write_text("double two(void) { return 2; }")
    with pytest.raises(mellg.RunError, match="no C compiler named no-such-compiler"):
        native._load_library.__wrapped__(source)


# Gives the second rank a cache of its own, as on another node.
SECOND_NODE = """
import os, sys
if os.environ["PMI_RANK"] == "1":
    os.environ.update(MELLG_CACHE="second", CC=sys.argv[1])
from mellg.cli import main
sys.exit(main(["run", "case.toml"]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("has", ["a compiler", "nothing", "only the C files"])
def test_a_node_with_an_empty_cache_compiles_or_fails_at_set_up(has, tmp_path):
    write_case(tmp_path)
    if has == "only the C files":
        script = "from mellg.runtime.native import load_package; load_package()"
        python("-c", script, env=os.environ | {"MELLG_CACHE": str(tmp_path / "second")})
    compiler = "cc" if has == "a compiler" else "no-such-compiler"
    done = python("-c", SECOND_NODE, compiler, ranks=2, cwd=tmp_path, timeout=300)
    if has == "a compiler":
        assert done.returncode == 0, done.stderr
    else:
        assert (done.returncode, done.stderr.count("check --compile")) == (1, 1), done.stderr
        assert not (tmp_path / "case.out").exists()


@pytest.mark.slow
def test_after_compiling_ahead_no_command_compiles_or_writes_to_the_cache(tmp_path):
    path = "[hysteresis]\nstress = [[0, 0, 0, 0, 0, 0], [1e6, 0, 0, 0, 0, 0]]\nsteps = 1\n"
    write_case(tmp_path, BILAYER + path)
    changes = ["material.1.Kc1=1e3", "physics.demag=true", "solver.rtol=1e-9"]
    case = ["case.toml", *(word for change in changes for word in ("--set", change))]
    login = os.environ | {"MELLG_CACHE": str(tmp_path / "made")}
    done = cli("check", *case, "--compile", cwd=tmp_path, env=login)
    assert done.returncode == 0, done.stderr
    moved = shutil.move(tmp_path / "made", tmp_path / "moved")
    node, before = os.environ | {"MELLG_CACHE": str(moved), "CC": "false"}, contents(moved)
    for command in ("run", "relax", "hysteresis", "modes"):
        done = cli(command, *case, "-o", command, ranks=2, cwd=tmp_path, env=node)
        assert done.returncode == 0, done.stderr
    assert contents(moved) == before
