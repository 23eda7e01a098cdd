"""Write the JSON and HDF5 files of a run folder atomically, and read them back.

A file is either complete or absent, whenever the process dies or the disk fills. Each one records
the version of its format.
"""

import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mellg.errors import InputError
from mellg.runtime.hdf5 import h5py

FORMAT = 2  # the format version of run folders and everything in them
PARTIAL = ".partial"  # the suffix of a file while it is being written
CHECKPOINT_FILE = "checkpoint.h5"
INFO_FILE = "run.json"


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file atomically. If that fails, an earlier file at `path` stays as it was."""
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
    """Return a mapping as the bytes of a JSON file, with the format version added."""
    text = json.dumps({"format": FORMAT, **content}, indent=2, ensure_ascii=False)
    return f"{text}\n".encode(errors="backslashreplace")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write a mapping atomically as JSON, with the format version added."""
    write_atomically(path, as_json(content))


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray], about: Mapping[str, Any]) -> None:
    """Write named arrays atomically as an HDF5 file, with the metadata `about` as JSON.

    The file is built in memory first, because HDF5 crashes on a full disk.
    """
    image = io.BytesIO()
    # The layout of HDF5 1.10 has checksums on its metadata too, and less overhead.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["about"] = json.dumps({"format": FORMAT, **about})
        for name, array in arrays.items():
            file.create_dataset(name, data=array, fletcher32=array.size > 0)
    # Not getbuffer(): Python can crash on collecting that view after a failed write.
    write_atomically(path, image.getvalue())


def read_json(path: Path) -> dict[str, Any]:
    """Read a file of `write_json`. Raises `InputError` if it is missing, damaged or too new."""
    try:
        content = json.loads(path.read_bytes())
        _check_format(path, content["format"])
    except (OSError, json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
        raise _read_error(path, error) from None
    return content


def read_arrays(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Return the arrays and the metadata in a file of `write_arrays`.

    Raises `InputError` if the file is missing, damaged or too new.
    """
    try:
        with path.open("rb") as handle, h5py.File(handle) as file:
            about = json.loads(file.attrs["about"])
            _check_format(path, about["format"])
            arrays = {name: file[name][()] for name in file}
    except (OSError, KeyError, RuntimeError, json.JSONDecodeError) as error:
        raise _read_error(path, error) from None
    return arrays, about


def _check_format(path: Path, version: int) -> None:
    """Refuse a file that a later mellg wrote."""
    if version > FORMAT:
        cause = f"it has format {version}, and this mellg reads up to {FORMAT}"
        raise InputError(str(path), cause, "Upgrade mellg.")


def _read_error(path: Path, error: Exception) -> InputError:
    """Return the error that tells the user why a file could not be read."""
    if isinstance(error, PermissionError):
        cause = "permission denied"
    elif path.exists():
        cause = "it is damaged, or not mellg's"
    else:
        cause = "there is no such file"
    return InputError(str(path), cause)
