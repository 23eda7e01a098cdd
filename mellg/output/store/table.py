"""Tables as CSV files. A growing table is written a whole row at a time."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.errors import InputError
from mellg.runtime.files import write_atomically

TABLE_FILE = "table.csv"
MODES_FILE = "modes.csv"
DISPERSION_FILE = "dispersion.csv"
RESPONSE_FILE = "response.csv"
LINES_FILE = "lines.csv"
_NOT_NUMBERS = "it is not a table of comma-separated numbers"

type Table = Mapping[str, Floats]  # the columns by name


def csv_line(row: Mapping[str, float]) -> str:
    """Return the values of a row as one line of CSV, with its newline."""
    return ",".join(map(str, row.values())) + "\n"


class TableWriter:
    """Appends rows to a table of numbers whose first column is the time "t".

    The first `rows` rows of an existing file are kept, and the rest are cut off. With no rows to
    keep, the file is deleted and starts again with the first row that is appended.
    """

    def __init__(self, path: Path, rows: int = 0) -> None:
        self.rows = rows
        self.last_time: float | None = None  # of the last row
        self._path = path
        self._header = ""
        self._size = 0  # in bytes, of the header and the complete rows
        self._descriptor: int | None = None
        if rows:
            self._scan_kept_rows()
            self._open()
        else:
            path.unlink(missing_ok=True)

    def append(self, row: Mapping[str, float]) -> None:
        """Write one more row, which must have the same columns as those before it."""
        line = csv_line(row).encode()
        header = ",".join(row)
        if self._descriptor is None:
            self._create(header, line)
        elif header != self._header:
            raise InputError(str(self._path), "its columns are not those of this simulation")
        else:
            self._write_line(self._descriptor, line)
        self.rows += 1
        self.last_time = row["t"]

    def sync(self) -> None:
        """Flush the rows to the disk."""
        if self._descriptor is not None:
            os.fsync(self._descriptor)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _kept_lines(self) -> Iterator[bytes]:
        """Yield the header and the rows to keep, as far as the file has them."""
        if self._path.exists():
            with self._path.open("rb") as file:
                yield from islice(file, self.rows + 1)

    def _scan_kept_rows(self) -> None:
        """Find the header, the size and the last time of the part of the file that is kept."""
        complete_lines = 0
        for line in self._kept_lines():
            if not self._header:
                self._header = line.decode("utf-8-sig", "replace").strip()
            self._size += len(line)
            if line.endswith(b"\n"):
                complete_lines += 1
        complete_rows = max(complete_lines - 1, 0)
        if complete_rows < self.rows:
            cause = f"it should have {self.rows} rows up to the checkpoint, and has {complete_rows}"
            raise InputError(str(self._path), cause, "Start a new run from it with initial.from.")
        try:
            self.last_time = float(line.split(b",")[0])
        except ValueError:
            raise InputError(str(self._path), _NOT_NUMBERS) from None

    def _create(self, header: str, first_line: bytes) -> None:
        """Create the file atomically with its header and first row, and open it for more."""
        content = f"{header}\n".encode() + first_line
        write_atomically(self._path, content)
        self._size = len(content)
        self._header = header
        self._open()

    def _open(self) -> None:
        """Open the file for appending, and cut off whatever follows the kept rows."""
        self._descriptor = os.open(self._path, os.O_WRONLY | os.O_APPEND)
        os.ftruncate(self._descriptor, self._size)

    def _write_line(self, descriptor: int, line: bytes) -> None:
        """Append the whole line, or else leave the file as it was and raise OSError."""
        unwritten = line
        try:
            while unwritten:
                written = os.write(descriptor, unwritten)
                unwritten = unwritten[written:]
        except OSError as error:
            os.ftruncate(descriptor, self._size)  # half a number would read as another number
            raise OSError(error.errno, error.strerror, str(self._path)) from None
        self._size += len(line)


def write_csv(path: Path, names: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write a whole table of text and numbers atomically. A missing value is left blank."""
    text = io.StringIO()
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_atomically(path, text.getvalue().encode())


def read_table(path: Path) -> dict[str, Floats]:
    """Return the columns of a table of numbers by name, without a last line that was cut short."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        header, *lines = text[: text.rfind("\n")].splitlines()
        names = header.split(",")
        if not lines:
            return {name: np.zeros(0) for name in names}
        values = np.loadtxt(lines, delimiter=",", ndmin=2)
        return dict(zip(names, values.T, strict=True))
    except FileNotFoundError:
        raise InputError(str(path), "there is no such file") from None
    except ValueError:
        raise InputError(str(path), _NOT_NUMBERS) from None


def select_rows(table: Table, rows: Ints | Bools) -> dict[str, Floats]:
    """Return a table of only the given rows, which are either indices or a mask."""
    return {name: column[rows] for name, column in table.items()}


def row_of(table: Table, index: int) -> dict[str, float]:
    """Return one row of a table, by the names of its columns."""
    return {name: float(column[index]) for name, column in table.items()}


def narrower_than_step(centres: Floats, widths: Floats, frequencies: Floats) -> Bools:
    """Flag the resonance lines that can hide between two of the frequencies of a response.

    The lines are given by their centres and widths. Each is compared with the step between the
    two frequencies around its centre, or with the first or last step if it lies outside them.
    """
    grid = np.unique(frequencies)
    if len(grid) < 2:
        return np.zeros(len(centres), bool)
    upper = np.searchsorted(grid, centres).clip(1, len(grid) - 1)
    return widths < grid[upper] - grid[upper - 1]
