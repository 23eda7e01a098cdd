"""The bytes or the text of a mesh file, however it was compressed and encoded."""

import codecs
import gzip
import re
from io import BufferedIOBase
from pathlib import Path

from mellg.mesh.readers.raw import BadMesh

_GZIP_MAGIC = b"\x1f\x8b"
_MAX_UNPACKED_BYTES = 2**32  # text for 20 million cells is under half of this
_CHUNK_BYTES = 2**24
_TAIL_BYTES = 400  # enough for a line of numbers
# A line of coordinates or of a cell's nodes. FLAC3D marks a cell by "Z T4", and AVS by "tet".
_LINE_OF_NUMBERS = rb"(?:Z T4)?(?:[\d\s,.eEdD+-]|tet)+"


def without_gz(path: Path) -> Path:
    """Return the path that a file has once it is decompressed."""
    if path.suffix.lower() == ".gz":
        return path.with_suffix("")
    return path


def read_content(path: Path, limit: int | None = None) -> bytes:
    """Return a file's decompressed bytes: all of them, or about the first `limit`.

    A byte order mark is removed, and text that it marks as UTF-16 is converted to UTF-8.
    """
    if not path.is_file():  # reading a pipe or a device might never end
        raise FileNotFoundError(f"there is no file {path}")
    with _open_decompressed(path) as file:
        if limit:
            return _without_byte_order_mark(file.read(limit))
        return _without_byte_order_mark(_read_to_end(file))


def _open_decompressed(path: Path) -> BufferedIOBase:
    """Open a file for reading, through gzip if its first bytes call for that."""
    with path.open("rb") as file:
        is_compressed = file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC
    if is_compressed:
        return gzip.open(path)
    return path.open("rb")


def _read_to_end(file: BufferedIOBase) -> bytes:
    """Read a whole file, but refuse a compressed one before it can fill the memory."""
    chunks = []
    while chunk := file.read(_CHUNK_BYTES):
        chunks.append(chunk)
        if isinstance(file, gzip.GzipFile) and len(chunks) * _CHUNK_BYTES > _MAX_UNPACKED_BYTES:
            raise BadMesh("unpacks to more than 4 GB", "Unpack it first, if it is meant to.")
    return b"".join(chunks)


def _without_byte_order_mark(data: bytes) -> bytes:
    """Remove a byte order mark, and convert the text to UTF-8 if the mark is that of UTF-16."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        utf8 = data.decode("utf-16", errors="replace").encode()
        return re.sub(rb"\A<\?xml.*?\?>", b"", utf8)  # it would name the old encoding
    return data.removeprefix(codecs.BOM_UTF8)


def decode(data: bytes) -> str:
    """Decode text as UTF-8, or failing that as Windows-1252, which older programs write."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def nonblank_lines(path: Path) -> list[str]:
    """Return the lines of a text file that hold anything, without the space around them."""
    stripped = (decode(line).strip() for line in read_content(path).splitlines())
    return [line for line in stripped if line]


def truncation_warnings(data: bytes) -> list[str]:
    """Return a warning if a file ends in a number with no separator after it, else none.

    In a format with no end mark, nothing else shows that the last number may be cut short.
    """
    if not data or data[-1:] in b" \t,\r\n":
        return []
    last_line = data[-_TAIL_BYTES:].splitlines()[-1]
    if re.fullmatch(_LINE_OF_NUMBERS, last_line):
        return ["has no line break after its last number, which is wrong if it is truncated."]
    return []
