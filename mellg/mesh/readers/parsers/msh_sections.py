"""The sections of a Gmsh file as streams of numbers, whether it is text or binary."""

import re
from abc import ABC, abstractmethod
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mellg.mesh.readers.raw import BadMesh, damaged

type NumberType = Literal["int", "size", "real"]  # int, size_t and double in Gmsh's manual

# The format's version, 1 if the file is binary, and the bytes in a size_t.
_HEADER = re.compile(rb"\$MeshFormat\s+(\d+(?:\.\d+)?)\s+([01])\s+([48])[ \r]*\n")
_RESAVE = "Save it from Gmsh in format 4.1 or 2.2."


class NumberStream(ABC):
    """The numbers of one section, which are read in turn as 64-bit integers or floats."""

    @abstractmethod
    def remaining(self, number_type: NumberType) -> int:
        """Return how many numbers of this type the rest of the section could hold."""

    @abstractmethod
    def _next_values(self, number_type: NumberType, count: int) -> NDArray[Any]:
        """Return the next `count` numbers as they are stored."""

    @abstractmethod
    def _advance(self, number_type: NumberType, count: int) -> None:
        """Move past the next `count` numbers."""

    def peek(self, number_type: NumberType, count: int) -> NDArray[Any]:
        """Return the next `count` numbers without moving past them."""
        if not 0 <= count <= self.remaining(number_type):
            raise damaged("a section ends early")
        values = self._next_values(number_type, count)
        if number_type == "real":
            return values.astype(np.float64)
        return values.astype(np.int64)

    def take(self, number_type: NumberType, count: int) -> NDArray[Any]:
        """Return the next `count` numbers, and move past them."""
        values = self.peek(number_type, count)
        self._advance(number_type, count)
        return values

    def take_one(self, number_type: NumberType) -> int:
        """Take one integer."""
        return int(self.take(number_type, 1)[0])

    def take_list(self) -> list[int]:
        """Take a count, and return the integers that follow it."""
        return self.take("int", self.take_one("size")).tolist()

    def take_table(self, number_type: NumberType, rows: int, columns: int) -> NDArray[Any]:
        """Take an array of shape (rows, columns), which is stored row by row."""
        return self.take(number_type, rows * columns).reshape(rows, columns)

    def expect_end(self) -> None:
        """Refuse the file if the section has numbers left."""
        if self.remaining("int"):
            raise damaged("a section holds more than it announces")


class _TextStream(NumberStream):
    """A section in text, all of which is parsed at once as floats."""

    def __init__(self, body: bytes) -> None:
        self._unread = np.fromstring(body, sep=" ")

    def remaining(self, number_type: NumberType) -> int:
        return len(self._unread)

    def _next_values(self, number_type: NumberType, count: int) -> NDArray[Any]:
        return self._unread[:count]

    def _advance(self, number_type: NumberType, count: int) -> None:
        self._unread = self._unread[count:]


class _BinaryStream(NumberStream):
    """A binary section, in which each type of number has its own dtype."""

    def __init__(self, body: bytes, dtypes: dict[NumberType, np.dtype[Any]]) -> None:
        self._body = body
        self._dtypes = dtypes
        self._offset = 0

    def remaining(self, number_type: NumberType) -> int:
        return (len(self._body) - self._offset) // self._dtypes[number_type].itemsize

    def _next_values(self, number_type: NumberType, count: int) -> NDArray[Any]:
        return np.frombuffer(self._body, self._dtypes[number_type], count, self._offset)

    def _advance(self, number_type: NumberType, count: int) -> None:
        self._offset += self._dtypes[number_type].itemsize * count


class MshFile:
    """A Gmsh file's header, and its sections by name. A section runs from $Name to $EndName."""

    def __init__(self, content: bytes) -> None:
        header = _HEADER.search(content)
        if not header:
            if content.rstrip().endswith(b"$MeshFormat") or not content.strip():
                raise damaged("it ends before its header")
            raise BadMesh("is not a Gmsh mesh: it has no $MeshFormat header", _RESAVE)
        self._content = content
        self.version = float(header[1])
        if not (2 <= self.version < 3 or self.version in (4.1, 4.2)):
            raise BadMesh(f"is in Gmsh's format {self.version}, which is not supported", _RESAVE)
        self.is_binary = header[2] == b"1"

        # A binary file shows its byte order by the integer 1 after the header.
        byte_order = "<" if content.startswith(b"\1", header.end()) else ">"
        self.dtypes: dict[NumberType, np.dtype[Any]] = {
            "int": np.dtype(f"{byte_order}i4"),
            "size": np.dtype(f"{byte_order}u{header[3].decode()}"),
            "real": np.dtype(f"{byte_order}f8"),
        }

    def has_section(self, name: str) -> bool:
        return self._find_opening(name) is not None

    def section(self, name: str) -> bytes:
        """Return what stands between a section's opening and closing lines."""
        opening = self._find_opening(name)
        if not opening:
            raise damaged(f"it has no ${name} section")
        end = self._content.find(f"$End{name}".encode(), opening.end())
        if end < 0:
            raise damaged(f"it ends inside ${name}")
        return self._content[opening.end() : end]

    def stream(self, body: bytes) -> NumberStream:
        """Return the numbers in `body`, which is a section of this file or the rest of one."""
        if self.is_binary:
            return _BinaryStream(body, self.dtypes)
        return _TextStream(body)

    def _find_opening(self, name: str) -> re.Match[bytes] | None:
        return re.search(rb"\n\$%b[ \r]*\n" % name.encode(), self._content)
