"""Compile the package's C files and call their functions."""

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mellg.errors import RunError
from mellg.runtime.cache import cached
from mellg.runtime.prototypes import Parameter, prototype, whole_text

NO_COMPILER = "For nodes without a compiler, fill the cache first with `mellg check --compile`."
_FLAGS = ["-O3", "-fno-math-errno", "-fopenmp-simd", "-shared", "-fPIC", "-pthread"]
_LIBRARY = "library.so"
_PROCESSOR = Path("/proc/cpuinfo")


def _instruction_set() -> list[str]:
    """The same on nearly every x86 node, unlike -march=native, so that they can share a cache."""
    with suppress(OSError), _PROCESSOR.open() as lines:
        features = next((line for line in lines if line.startswith("flags")), "").split()
        if {"avx2", "fma"} <= set(features):
            return ["-mavx2", "-mfma", "-mtune=haswell"]
    return []


def _compile(source: Path, flags: list[str], folder: Path) -> None:
    compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
    try:
        command = [*compiler, *flags, str(source), "-o", str(folder / _LIBRARY), "-lm"]
        subprocess.run(command, check=True, capture_output=True, text=True, errors="replace")
    except FileNotFoundError, PermissionError:
        cause = f"no C compiler named {compiler[0]}. Install gcc, or set CC."
        raise RunError(f"{cause}\n  {NO_COMPILER}") from None
    except subprocess.CalledProcessError as error:
        complaint = "\n  ".join(error.stderr.strip().splitlines()[:12] or [NO_COMPILER])
        raise RunError(f"{source.name} did not compile.\n  {complaint}") from None


@functools.cache
def _library(source: Path) -> ctypes.CDLL:
    flags = [*_FLAGS, *_instruction_set(), *shlex.split(os.environ.get("MELLG_CFLAGS", ""))]
    key = hashlib.sha256(repr((whole_text(source), flags, platform.machine())).encode())
    name = f"{source.stem}_{key.hexdigest()[:20]}"
    entry = cached(name, functools.partial(_compile, source, flags))
    try:
        return ctypes.CDLL(str(entry / _LIBRARY))
    except OSError as error:
        fix = "Choose another cache with MELLG_CACHE."
        raise RunError(f"cannot load compiled code: {error}.\n  {fix}") from None


@functools.cache
def sources() -> list[Path]:
    return sorted(Path(__file__).parents[1].rglob("*.c"))


def load_package() -> None:
    """Compile every C file now: a solver that changes its method in mid-run must find them all."""
    for source in sources():
        _library(source)


def bind(source: Path, name: str, *leading: Any) -> Callable[..., float]:
    """The C function `name` with its leading arguments converted once.

    Every argument is checked against the prototype. An array passes as a pointer and must have its
    type, unless that is `void`, `char` or a struct. None passes as NULL.
    """
    function = getattr(_library(source), name)
    function.restype, parameters = prototype(source, name)
    fixed = [p.convert(value) for p, value in zip(parameters, leading, strict=False)]
    others, missing = parameters[len(leading) :], len(parameters) - len(leading)

    def call(*rest: Any) -> float:
        if len(rest) != missing:
            given = len(leading) + len(rest)
            raise TypeError(f"{name} takes {len(parameters)} arguments, not {given}")
        if not rest:
            return function(*fixed)
        return function(*fixed, *map(Parameter.convert, others, rest, strict=True))

    return call
