"""The bytes or the text of a mesh file, however it was packed and encoded."""

import codecs
import gzip
import re
from pathlib import Path

from mellg.mesh.readers.raw import BadMesh

_GZIP = b"\x1f\x8b"
_LARGEST = 2**32  # bytes; text for 20 million cells is under half of this
_CHUNK = 2**24
_NUMBERS = rb"(?:Z T4)?(?:[\d\s,.eEdD+-]|tet)+"  # a line of nodes or of a cell


def plain_name(path: Path) -> Path:
    """The path that the file has once it is unpacked."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def content(path: Path, limit: int | None = None) -> bytes:
    """All bytes or about the first `limit`: unpacked, and in UTF-8 if a mark gives the encoding."""
    if not path.is_file():  # reading a pipe or a device might never end
        raise FileNotFoundError(f"there is no file {path}")
    with path.open("rb") as file:
        packed = file.read(2) == _GZIP
    chunks: list[bytes] = []
    with gzip.open(path) if packed else path.open("rb") as file:
        while not (limit and chunks) and (chunk := file.read(limit or _CHUNK)):
            chunks.append(chunk)
            if packed and len(chunks) * _CHUNK > _LARGEST:
                raise BadMesh("unpacks to more than 4 GB", "Unpack it first, if it is meant to.")
    data = b"".join(chunks)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        recoded = data.decode("utf-16", errors="replace").encode()
        return re.sub(rb"\A<\?xml.*?\?>", b"", recoded)  # it would name the old encoding
    return data.removeprefix(codecs.BOM_UTF8)


def decode(data: bytes) -> str:
    """Names are written in UTF-8, or by older Windows programs in their own code page."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def lines(path: Path) -> list[str]:
    """The lines that hold anything, without the space around them."""
    return [text for line in content(path).splitlines() if (text := decode(line).strip())]


def open_end_warning(data: bytes) -> list[str]:
    """In a format with no end mark, nothing else shows that the last number is cut short."""
    last = data[-400:].splitlines()[-1:]
    if last and data[-1:] not in b" \t,\r\n" and re.fullmatch(_NUMBERS, last[0]):
        return ["has no line break after its last number, which is wrong if it is truncated."]
    return []
