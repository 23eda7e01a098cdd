"""The child process that reads a mesh through a library. Its argument is a folder.

The file `request` there holds a pickled path and format. The process writes the file `reply`,
with a pickled `RawMesh`, or with the cause and the fix of a refusal.
"""

import pickle
import sys
from pathlib import Path

from mellg.mesh.readers.content import read_content
from mellg.mesh.readers.libraries.exodus import read_exodus
from mellg.mesh.readers.libraries.meshio_formats import read_with_meshio
from mellg.mesh.readers.raw import BadMesh, RawMesh, damaged, refusing_damaged_file
from mellg.runtime.child_process import limit_cpu_time


def read_with_library(path: Path, file_format: str, scratch: Path) -> RawMesh:
    """Read a file in this process. Copies of it may be written to the folder `scratch`."""
    with refusing_damaged_file():
        try:
            if file_format == "exodus":
                return read_exodus(path)
            return read_with_meshio(path, file_format, scratch)
        except MemoryError:
            raise damaged("it announces more than the memory can hold") from None


def _bytes_to_read(path: Path) -> int:
    """Return the size of a file and of those with the same stem, which may hold its arrays."""
    stem = path.name.partition(".")[0]
    size = len(read_content(path))
    for other in path.parent.iterdir():
        if other.stem == stem and other != path and other.is_file():
            size += other.stat().st_size
    return size


def main(folder: Path) -> None:
    """Answer the request in `folder`, within a time that suits the size of the file."""
    path, file_format = pickle.loads((folder / "request").read_bytes())
    reply: RawMesh | tuple[str, str]
    try:
        with refusing_damaged_file():
            size = _bytes_to_read(path)
        with limit_cpu_time(size):
            reply = read_with_library(path, file_format, folder)
    except BadMesh as error:
        reply = (error.cause, error.fix)
    (folder / "reply").write_bytes(pickle.dumps(reply))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
