"""The sections of a Gmsh file as streams of numbers, whether it is text or binary."""

import re
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mellg.mesh.readers.raw import BadMesh, damaged

type Kind = Literal["int", "size", "real"]
_HEADER = re.compile(rb"\$MeshFormat\s+(\d+(?:\.\d+)?)\s+([01])\s+([48])[ \r]*\n")
_RESAVE = "Save it from Gmsh in format 4.1 or 2.2."


class Numbers:
    """Consecutive values of one section."""

    def __init__(self, body: bytes, types: dict[Kind, str] | None) -> None:
        self._body, self._types, self._at = body, types, 0
        self._values = np.empty(0) if types else np.fromstring(body, sep=" ")

    def take(self, kind: Kind, count: int) -> NDArray[Any]:
        values = self.peek(kind, count)
        self._at += np.dtype(self._types[kind]).itemsize * count if self._types else count
        return values

    def peek(self, kind: Kind, count: int) -> NDArray[Any]:
        if not 0 <= count <= self.left(kind):
            raise damaged("a section ends early")
        if self._types:
            values = np.frombuffer(self._body, self._types[kind], count, self._at)
        else:
            values = self._values[self._at : self._at + count]
        return values.astype(np.float64 if kind == "real" else np.int64)

    def left(self, kind: Kind) -> int:
        if self._types:
            return (len(self._body) - self._at) // np.dtype(self._types[kind]).itemsize
        return len(self._values) - self._at

    def one(self, kind: Kind) -> int:
        return int(self.take(kind, 1)[0])

    def table(self, kind: Kind, rows: int, columns: int) -> NDArray[Any]:
        return self.take(kind, rows * columns).reshape(rows, columns)

    def finish(self) -> None:
        if self.left("int"):
            raise damaged("a section holds more than it announces")


class Sections:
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
        self.binary = header[2] == b"1"
        # A binary file shows its byte order by the integer 1.
        self.order = "<" if content[header.end() : header.end() + 1] == b"\1" else ">"
        size = header[3].decode()
        self._types: dict[Kind, str] = {
            "int": f"{self.order}i4",
            "size": f"{self.order}u{size}",
            "real": f"{self.order}f8",
        }

    def __contains__(self, name: str) -> bool:
        return self._opening(name) is not None

    def body(self, name: str) -> bytes:
        opening = self._opening(name)
        if not opening:
            raise damaged(f"it has no ${name} section")
        end = self._content.find(f"$End{name}".encode(), opening.end())
        if end < 0:
            raise damaged(f"it ends inside ${name}")
        return self._content[opening.end() : end]

    def numbers(self, body: bytes) -> Numbers:
        return Numbers(body, self._types if self.binary else None)

    def _opening(self, name: str) -> re.Match[bytes] | None:
        return re.search(rb"\n\$%b[ \r]*\n" % name.encode(), self._content)
