"""Compile the package's C files into the cache, and call their functions through ctypes."""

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
from mellg.runtime.prototypes import Parameter, prototype, text_with_headers

NO_COMPILER = "For nodes without a compiler, fill the cache first with `mellg check --compile`."

_FLAGS = ["-O3", "-fno-math-errno", "-fopenmp-simd", "-shared", "-fPIC", "-pthread"]
_LIBRARY_FILE = "library.so"
_CPU_INFO = Path("/proc/cpuinfo")
_MAX_ERROR_LINES = 12  # of the compiler's output in a message


def bind(source: Path, name: str, *leading: Any) -> Callable[..., float]:
    """Return the function `name` of a C file, with its `leading` arguments fixed.

    The result takes the remaining arguments. The leading ones are converted only once, and all are
    checked against the C prototype. An array is passed as a pointer and must have the declared
    type, unless that is `void`, `char` or a struct. None is passed as NULL.
    """
    function = getattr(_load_library(source), name)
    function.restype, parameters = prototype(source, name)
    fixed_arguments = [
        parameter.convert(value) for parameter, value in zip(parameters, leading, strict=False)
    ]
    free_parameters = parameters[len(leading) :]
    free_count = len(parameters) - len(leading)  # negative if there are too many already

    def call(*arguments: Any) -> float:
        if len(arguments) != free_count:
            given = len(leading) + len(arguments)
            raise TypeError(f"{name} takes {len(parameters)} arguments, not {given}")
        if not arguments:  # the usual case in a solver's inner loop
            return function(*fixed_arguments)
        converted = map(Parameter.convert, free_parameters, arguments, strict=True)
        return function(*fixed_arguments, *converted)

    return call


@functools.cache
def sources() -> list[Path]:
    """Return all C files of the package."""
    return sorted(Path(__file__).parents[1].rglob("*.c"))


def load_package() -> None:
    """Compile and load every C file now, since a solver may change its method in mid-run."""
    for source in sources():
        _load_library(source)


@functools.cache
def _load_library(source: Path) -> ctypes.CDLL:
    """Return the shared library of a C file, compiling it unless it is in the cache."""
    user_flags = shlex.split(os.environ.get("MELLG_CFLAGS", ""))
    flags = [*_FLAGS, *_instruction_set_flags(), *user_flags]
    inputs = repr((text_with_headers(source), flags, platform.machine()))
    digest = hashlib.sha256(inputs.encode()).hexdigest()
    entry = cached(f"{source.stem}_{digest[:20]}", functools.partial(_compile, source, flags))
    try:
        return ctypes.CDLL(str(entry / _LIBRARY_FILE))
    except OSError as error:
        fix = "Choose another cache with MELLG_CACHE."
        raise RunError(f"cannot load compiled code: {error}.\n  {fix}") from None


def _instruction_set_flags() -> list[str]:
    """Return the compiler flags for AVX2 and FMA if the processor has both, and else none.

    Unlike -march=native, these are the same on nearly all x86 nodes, so nodes can share a cache.
    """
    features: list[str] = []
    with suppress(OSError), _CPU_INFO.open() as lines:
        for line in lines:
            if line.startswith("flags"):
                features = line.split()
                break
    if "avx2" in features and "fma" in features:
        return ["-mavx2", "-mfma", "-mtune=haswell"]
    return []


def _compile(source: Path, flags: list[str], folder: Path) -> None:
    """Compile a C file into a shared library in `folder`. Raises `RunError` on failure."""
    compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
    command = [*compiler, *flags, str(source), "-o", str(folder / _LIBRARY_FILE), "-lm"]
    try:
        subprocess.run(command, check=True, capture_output=True, text=True, errors="replace")
    except FileNotFoundError, PermissionError:
        cause = f"no C compiler named {compiler[0]}. Install gcc, or set CC."
        raise RunError(f"{cause}\n  {NO_COMPILER}") from None
    except subprocess.CalledProcessError as error:
        error_lines = error.stderr.strip().splitlines()[:_MAX_ERROR_LINES]
        details = "\n  ".join(error_lines or [NO_COMPILER])
        raise RunError(f"{source.name} did not compile.\n  {details}") from None
