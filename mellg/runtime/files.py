"""Files that are either whole or absent, whenever the process dies or the disk fills."""

import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mellg.errors import InputError
from mellg.runtime.hdf5 import h5py

FORMAT = 2  # of run folders and everything in them
PARTIAL = ".partial"
CHECKPOINT_FILE = "checkpoint.h5"
INFO_FILE = "run.json"


def write_whole(path: Path, content: bytes) -> None:
    partial = path.with_name(path.name + PARTIAL)
    try:
        with partial.open("wb") as handle:
            handle.write(content)
            handle.flush()
            os.fsync(handle.fileno())
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None


def as_json(content: Mapping[str, Any]) -> bytes:
    text = json.dumps({"format": FORMAT, **content}, indent=2, ensure_ascii=False)
    return f"{text}\n".encode(errors="backslashreplace")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_whole(path, as_json(content))


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray], about: Mapping[str, Any]) -> None:
    """An HDF5 file with `about` as JSON. It is built in memory: HDF5 crashes on a full disk."""
    image = io.BytesIO()
    # The 1.10 layout has checksums on its own records too, and less overhead.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["about"] = json.dumps({"format": FORMAT, **about})
        for name, array in arrays.items():
            file.create_dataset(name, data=array, fletcher32=array.size > 0)
    # Not getbuffer(): Python can crash on collecting that view after a failed write.
    write_whole(path, image.getvalue())


def _checked(path: Path, about: Any) -> dict[str, Any]:
    if about["format"] > FORMAT:
        cause = f"it has format {about['format']}, and this mellg reads up to {FORMAT}"
        raise InputError(str(path), cause, "Upgrade mellg.")
    return about


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = "it is damaged, or not mellg's" if path.exists() else "there is no such file"
    return InputError(
        str(path), "permission denied" if isinstance(error, PermissionError) else cause
    )


def read_json(path: Path) -> dict[str, Any]:
    try:
        return _checked(path, json.loads(path.read_bytes()))
    except (OSError, json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
        raise _unreadable(path, error) from None


def read_arrays(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    try:
        with path.open("rb") as handle, h5py.File(handle) as file:
            about = _checked(path, json.loads(file.attrs["about"]))
            return {name: file[name][()] for name in file}, about
    except (OSError, KeyError, RuntimeError, json.JSONDecodeError) as error:
        raise _unreadable(path, error) from None
