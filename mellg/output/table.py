"""Tables of numbers as CSV, written a whole row at a time."""

import io
import os
from collections.abc import Mapping
from itertools import islice
from pathlib import Path

import numpy as np

from mellg.arrays import Flags, Floats
from mellg.errors import InputError
from mellg.runtime.files import write_whole

TABLE_FILE = "table.csv"
MODES_FILE = "modes.csv"
DISPERSION_FILE = "dispersion.csv"
RESPONSE_FILE = "response.csv"
LINES_FILE = "lines.csv"
_NOT_NUMBERS = "it is not a table of comma-separated numbers"


def as_line(row: Mapping[str, float]) -> str:
    return ",".join(map(str, row.values())) + "\n"


class TableWriter:
    """Continues a table after its first `rows` rows."""

    def __init__(self, path: Path, rows: int = 0) -> None:
        self._path, self.rows, self._size, self._header = path, rows, 0, ""
        self.last_time: float | None = None
        self._file: int | None = None
        if rows:
            self._find_end()
            self._open()
        else:
            path.unlink(missing_ok=True)

    def _find_end(self) -> None:
        whole = 0
        with self._path.open("rb") if self._path.exists() else io.BytesIO() as lines:
            for line in islice(lines, self.rows + 1):
                self._header = self._header or line.decode("utf-8-sig", "replace").strip()
                self._size, whole = self._size + len(line), whole + line.endswith(b"\n")
        if whole <= self.rows:
            cause = (
                f"it should have {self.rows} rows up to the checkpoint, and has {max(whole - 1, 0)}"
            )
            raise InputError(str(self._path), cause, "Start a new run from it with initial.from.")
        try:
            self.last_time = float(line.split(b",")[0])
        except ValueError:
            raise InputError(str(self._path), _NOT_NUMBERS) from None

    def _open(self) -> None:
        self._file = os.open(self._path, os.O_WRONLY | os.O_APPEND)
        os.ftruncate(self._file, self._size)

    def append(self, row: Mapping[str, float]) -> None:
        line, header = as_line(row).encode(), ",".join(row)
        if self._file is None:
            content = f"{header}\n".encode() + line
            write_whole(self._path, content)
            self._size, self._header = len(content), header
            self._open()
        elif header != self._header:
            raise InputError(str(self._path), "its columns are not those of this simulation")
        else:
            self._write(self._file, line)
        self.rows, self.last_time = self.rows + 1, row["t"]

    def _write(self, file: int, line: bytes) -> None:
        try:
            left = line
            while left:
                left = left[os.write(file, left) :]
        except OSError as error:
            os.ftruncate(file, self._size)  # half a number would read as another number
            raise OSError(error.errno, error.strerror, str(self._path)) from None
        self._size += len(line)

    def sync(self) -> None:
        if self._file is not None:
            os.fsync(self._file)

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None


def read_table(path: Path) -> dict[str, Floats]:
    """The columns by name. A last line that was cut short is left out."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        header, *lines = text[: text.rfind("\n")].splitlines()
        names = header.split(",")
        values = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.zeros((0, len(names)))
        return dict(zip(names, values.T, strict=True))
    except FileNotFoundError:
        raise InputError(str(path), "there is no such file") from None
    except ValueError:
        raise InputError(str(path), _NOT_NUMBERS) from None


def narrower_than_step(centres: Floats, widths: Floats, frequencies: Floats) -> Flags:
    """The lines of a response that can hide between two of its rows."""
    if len(listed := np.unique(frequencies)) < 2:
        return np.zeros(len(centres), bool)
    return widths < np.diff(listed)[np.searchsorted(listed, centres).clip(1, len(listed) - 1) - 1]
