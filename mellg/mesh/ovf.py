"""Read and write OVF, the vector field format of finite-difference codes such as OOMMF."""

import re
from dataclasses import dataclass
from math import isclose, isfinite, nan, prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.case import parse_quantity
from mellg.errors import InputError

type _Header = dict[str, str]

_UTF8_BOM = b"\xef\xbb\xbf"
_FIRST_LINE = re.compile(rb"\s*#\s*OOMMF\W+(?:OVF\s*2|\w+\s+mesh\s+v[01]|OVF\s*1)", re.I)
_HEADER_ENTRY = re.compile(r"^#([^#:\n]+):(.*)", re.M)
_BEGIN_SEGMENT = re.compile(rb"#\s*begin\s*:\s*segment", re.I)
_BEGIN_DATA = re.compile(rb"^#\s*begin\s*:\s*data\s+(text|binary\s*[48])[ \t]*\r?\n", re.I | re.M)
_END_TEXT_DATA = re.compile(rb"#\s*end\s*:\s*data", re.I)
_END_BINARY_DATA = re.compile(rb"\s*#\s*end\s*:\s*data", re.I)

# The number with which binary data start, by the bytes in a number.
_CHECK_VALUES = {4: 1234567.0, 8: 123456789012345.0}
_BOUNDS_TOLERANCE = 1e-4  # relative, within which xmax − xmin equals the extent of the cells
_MAX_QUOTED = 40  # characters of a header value in a message
_COPY_AGAIN = "Write or copy it again."


@dataclass(frozen=True)
class Grid:
    """A vector field at the cell centres of a regular grid. Lengths are in metres."""

    low: Floats  # the lower corner of the grid
    step: Floats  # the size of a cell along x, y and z
    values: Floats  # with the axes (x, y, z, component)

    @property
    def counts(self) -> Ints:
        """The number of cells along x, y and z."""
        return np.array(self.values.shape[:3])

    @property
    def high(self) -> Floats:
        """The upper corner of the grid."""
        return self.low + self.step * self.counts


class _Axis(NamedTuple):
    """The cells along one axis, in the file's unit of length."""

    low: float
    step: float
    cell_count: int


def read_ovf(path: Path, key: str, unit: float = 1.0) -> Grid:
    """Read a three-component field from a text or binary file of OVF 1.0 or 2.0.

    `unit` is the unit of length, in metres, for a file that names none. A file that cannot be used
    raises an `InputError` for the case key `key`.
    """
    try:
        return _parse(path.read_bytes(), unit)
    except OSError as error:
        raise InputError(key, f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(key, f"cannot use {path}: {error.cause}", error.fix) from None


def as_ovf(grid: Grid, time: float | None) -> bytes:
    """Return a magnetisation as a binary OVF 2.0 file in single precision, as mumax3 writes it.

    `time` is the simulated time in seconds, if the state has one.
    """
    lines = ["OOMMF OVF 2.0", "Segment count: 1", "Begin: Segment", "Begin: Header", "Title: m"]
    if time is not None:
        lines.append(f"Desc: Total simulation time: {time:.12g} s")
    lines += ["meshtype: rectangular", "meshunit: m"]
    entries_by_axis = {
        "min": grid.low,
        "max": grid.high,
        "base": grid.low + grid.step / 2,
        "nodes": grid.counts,
        "stepsize": grid.step,
    }
    for name, vector in entries_by_axis.items():
        for axis, value in zip("xyz", vector, strict=True):
            lines.append(f"{axis}{name}: {value:.14g}")
    lines += ["valuedim: 3", "valuelabels: m_x m_y m_z", "valueunits: 1 1 1"]
    lines += ["End: Header", "Begin: Data Binary 4"]
    header = "".join(f"# {line}\n" for line in lines).encode()

    x_fastest = grid.values.transpose(2, 1, 0, 3)
    numbers = np.append(_CHECK_VALUES[4], x_fastest).astype("<f4")
    return header + numbers.tobytes() + b"\n# End: Data Binary 4\n# End: Segment\n"


def _file_error(cause: str, fix: str = "") -> InputError:
    """Return an error about the file's content, to which `read_ovf` adds the key and the path."""
    return InputError("", cause, fix)


def _parse(content: bytes, default_unit: float) -> Grid:
    """Return the grid in an OVF file. `default_unit` applies if the file names no length unit."""
    content = content.removeprefix(_UTF8_BOM)
    begin = _find_data(content)
    header = _parse_header(content[: begin.start()].decode(errors="replace"))
    _check_field_type(header)
    x, y, z = (_parse_axis(header, axis) for axis in "xyz")

    shape = (z.cell_count, y.cell_count, x.cell_count, 3)  # x varies fastest in the file
    values = _parse_data(content[begin.end() :], begin[1].lower(), prod(shape))
    with np.errstate(over="ignore", invalid="ignore"):
        values *= _header_number(header, "valuemultiplier", default=1)
    if not np.isfinite(values).all():
        raise _file_error("some of its values are not finite", _COPY_AGAIN)

    unit = _length_unit(header, default_unit)
    return Grid(
        low=np.array([x.low, y.low, z.low]) * unit,
        step=np.array([x.step, y.step, z.step]) * unit,
        values=values.reshape(shape).transpose(2, 1, 0, 3),
    )


def _find_data(content: bytes) -> re.Match[bytes]:
    """Check that a file is OVF, and match its "Begin: Data" line. Group 1 is the encoding."""
    if not _FIRST_LINE.match(content):
        cause = 'it does not start with "# OOMMF", as OVF does'
        if not content:
            cause = "it is empty"
        raise _file_error(cause, "For a run of mellg, use initial.from.")
    begin = _BEGIN_DATA.search(content)
    if not begin:
        cause = 'it is cut short or garbled: no "Begin: Data" follows its header'
        raise _file_error(cause, _COPY_AGAIN)
    return begin


def _parse_header(text: str) -> _Header:
    """Return the header's entries, with keys in lower case without spaces, and no ## comments."""
    header = {}
    for key, value in _HEADER_ENTRY.findall(text):
        plain_key = "".join(key.lower().split())
        header[plain_key] = value.split("##")[0].strip()
    return header


def _check_field_type(header: _Header) -> None:
    """Refuse a field that is not on a regular grid, or does not have three components."""
    if header.get("meshtype", "").lower() == "irregular":
        raise _file_error("its mesh is irregular", "Resample it on a rectangular one.")
    components = _header_number(header, "valuedim", default=3)
    if components != 3:
        cause = f"its valuedim is {components:g}, and m has three components"
        raise _file_error(cause, "Give the file of the magnetisation.")


def _header_number(header: _Header, key: str, default: float | None = None) -> float:
    """Return a header entry as a finite number. Without a default, the entry is required."""
    if key not in header:
        if default is None:
            raise _file_error(f"its header has no {key}", _COPY_AGAIN)
        return default
    try:
        value = float(header[key])
    except ValueError:
        value = nan
    if not isfinite(value):
        cause = f"its {key} is {header[key][:_MAX_QUOTED]!r}, which is not a number"
        raise _file_error(cause, _COPY_AGAIN)
    return value


def _parse_axis(header: _Header, axis: str) -> _Axis:
    """Return where the cells start along the axis "x", "y" or "z", their size and their number."""
    count = _header_number(header, f"{axis}nodes")
    step = _header_number(header, f"{axis}stepsize")
    if count < 1 or not count.is_integer() or step <= 0:
        cause = f"its header gives {count:g} cells of size {step:g} along {axis}"
        raise _file_error(cause, _COPY_AGAIN)

    low = _header_number(header, f"{axis}min", default=nan)
    high = _header_number(header, f"{axis}max", default=nan)
    # Bounds that do not fit the cells are only a frame for viewers. The first centre then decides.
    if not isclose(high - low, count * step, rel_tol=_BOUNDS_TOLERANCE):
        low = _header_number(header, f"{axis}base") - step / 2
    return _Axis(low, step, int(count))


def _length_unit(header: _Header, default: float) -> float:
    """Return the file's unit of length in metres, or `default` if it names none."""
    name = header.get("meshunit", "").strip('"')
    if name.lower() in ("", "unknown", "unspecified"):
        return default
    try:
        return parse_quantity(f"1 {name}", "length", "meshunit")
    except InputError:
        cause = f"its meshunit is {name[:_MAX_QUOTED]!r}, which is not a length"
        raise _file_error(cause) from None


def _parse_data(block: bytes, encoding: bytes, count: int) -> Floats:
    """Return the `count` numbers in `block`, the rest of a file after its "Begin: Data" line.

    `encoding` is "text", "binary 4" or "binary 8".
    """
    if encoding == b"text":
        values, trailer = _parse_text_data(block, count)
    else:
        values, trailer = _parse_binary_data(block, count, width=int(encoding[-1:]))
    if _BEGIN_SEGMENT.search(trailer):
        raise _file_error("it holds several segments", "Save the one to start from by itself.")
    return values


def _parse_text_data(block: bytes, count: int) -> tuple[Floats, bytes]:
    """Return the `count` numbers of a text block, and what follows its "End: Data"."""
    end = _END_TEXT_DATA.search(block)
    if not end:
        raise _file_error("it is cut short: its data have no end", _COPY_AGAIN)
    without_comments = re.sub(rb"#.*", b"", block[: end.start()]).strip()
    try:
        values = np.fromstring(without_comments, sep=" ")
    except ValueError, DeprecationWarning:
        raise _file_error("its data hold something other than numbers", _COPY_AGAIN) from None
    if len(values) != count:
        cause = f"it holds {len(values):,} numbers, and its header says {count:,}"
        raise _file_error(cause, _COPY_AGAIN)
    return values, block[end.end() :]


def _parse_binary_data(block: bytes, count: int, width: int) -> tuple[Floats, bytes]:
    """Return the `count` numbers of `width` bytes in a block, and what follows its "End: Data"."""
    size = (count + 1) * width  # the check value comes first
    if len(block) < size:
        cause = f"it is cut short: its data need {size:,} bytes, and {len(block):,} follow"
        raise _file_error(cause, _COPY_AGAIN)

    fix = f"{_COPY_AGAIN} A transfer as text damages binary data."
    # OVF 2.0 is little-endian and 1.0 big-endian. The check value shows which this is.
    numbers = np.frombuffer(block, f"<f{width}", count + 1)
    if numbers[0] != _CHECK_VALUES[width]:
        numbers = np.frombuffer(block, f">f{width}", count + 1)
    if numbers[0] != _CHECK_VALUES[width]:
        raise _file_error("its binary data do not start with the format's check value", fix)
    end = _END_BINARY_DATA.match(block, size)
    if not end:
        raise _file_error("its data do not end where its header says", fix)
    with np.errstate(invalid="ignore"):
        return numbers[1:].astype(float), block[end.end() :]
