"""OOMMF's vector field format, in which finite-difference codes keep their states."""

import re
from dataclasses import dataclass
from math import isclose, isfinite, prod
from pathlib import Path

import numpy as np

from mellg.arrays import Floats, Ints
from mellg.case import parse_quantity
from mellg.errors import InputError

_FIRST_LINE = re.compile(rb"\s*#\s*OOMMF\W+(?:OVF\s*2|\w+\s+mesh\s+v[01]|OVF\s*1)", re.I)
_BEGIN = re.compile(rb"^#\s*begin\s*:\s*data\s+(text|binary\s*[48])[ \t]*\r?\n", re.I | re.M)
_END = re.compile(rb"\s*#\s*end\s*:\s*data", re.I)
_SEGMENT = re.compile(rb"#\s*begin\s*:\s*segment", re.I)
_CHECK = {4: 1234567.0, 8: 123456789012345.0}  # the first number of a binary block, by its width
_AGAIN = "Write or copy it again."


@dataclass(frozen=True)
class Grid:
    """Vectors at the centres of equal boxes. Lengths are in metres."""

    low: Floats  # the corner of the first box
    step: Floats
    values: Floats  # with the axes (x, y, z, component)

    @property
    def counts(self) -> Ints:
        return np.array(self.values.shape[:3])

    @property
    def high(self) -> Floats:
        return self.low + self.step * self.counts


def _refusal(cause: str, fix: str = "") -> InputError:
    return InputError("", cause, fix)


def _header(text: str) -> dict[str, str]:
    """Keys ignore case and spaces, and ## starts a comment."""
    pairs = re.findall(r"^#([^#:\n]+):(.*)", text, re.M)
    return {"".join(key.lower().split()): value.split("##")[0].strip() for key, value in pairs}


def _number(header: dict[str, str], key: str, default: float | None = None) -> float:
    if key not in header:
        if default is None:
            raise _refusal(f"its header has no {key}", _AGAIN)
        return default
    try:
        if isfinite(value := float(header[key])):
            return value
    except ValueError:
        pass
    raise _refusal(f"its {key} is {header[key][:40]!r}, which is not a number", _AGAIN)


def _axis(header: dict[str, str], axis: str) -> tuple[float, float, int]:
    """Where the cells start, their size and their number."""
    count, step = _number(header, f"{axis}nodes"), _number(header, f"{axis}stepsize")
    if count < 1 or count % 1 or step <= 0:
        raise _refusal(f"its header gives {count:g} cells of size {step:g} along {axis}", _AGAIN)
    low, high = (_number(header, axis + end, np.nan) for end in ("min", "max"))
    # Bounds that fit the cells leave no doubt. Others are only a frame for viewers.
    if not isclose(high - low, count * step, rel_tol=1e-4):
        low = _number(header, f"{axis}base") - step / 2
    return low, step, int(count)


def _unit(header: dict[str, str], default: float) -> float:
    name = header.get("meshunit", "").strip('"')
    if name.lower() in ("", "unknown", "unspecified"):
        return default
    try:
        return parse_quantity(f"1 {name}", "length", "meshunit")
    except InputError:
        raise _refusal(f"its meshunit is {name[:40]!r}, which is not a length") from None


def _text_values(block: bytes, count: int) -> tuple[Floats, bytes]:
    """The numbers, and what follows them."""
    if not (end := re.search(rb"(?i)#\s*end\s*:\s*data", block)):
        raise _refusal("it is cut short: its data have no end", _AGAIN)
    try:
        values = np.fromstring(re.sub(rb"#.*", b"", block[: end.start()]).strip(), sep=" ")
    except ValueError, DeprecationWarning:
        raise _refusal("its data hold something other than numbers", _AGAIN) from None
    if len(values) != count:
        raise _refusal(f"it holds {len(values):,} numbers, and its header says {count:,}", _AGAIN)
    return values, block[end.end() :]


def _binary_values(block: bytes, count: int, width: int) -> tuple[Floats, bytes]:
    size = (count + 1) * width
    if len(block) < size:
        cause = f"it is cut short: its data need {size:,} bytes, and {len(block):,} follow"
        raise _refusal(cause, _AGAIN)
    fix = f"{_AGAIN} A transfer as text damages binary data."
    # Version 1.0 is big-endian and 2.0 little-endian, which the check value shows.
    readings = (np.frombuffer(block, f"{order}f{width}", count + 1) for order in "<>")
    values = next((found for found in readings if found[0] == _CHECK[width]), None)
    if values is None:
        raise _refusal("its binary data do not start with the format's check value", fix)
    if not (end := _END.match(block, size)):
        raise _refusal("its data do not end where its header says", fix)
    with np.errstate(invalid="ignore"):
        return values[1:].astype(float), block[end.end() :]


def _parse(content: bytes, unit: float) -> Grid:
    content = content.removeprefix(b"\xef\xbb\xbf")
    if not _FIRST_LINE.match(content):
        cause = 'it does not start with "# OOMMF", as OVF does' if content else "it is empty"
        raise _refusal(cause, "For a run of mellg, use initial.from.")
    if not (begin := _BEGIN.search(content)):
        raise _refusal('it is cut short or garbled: no "Begin: Data" follows its header', _AGAIN)
    header = _header(content[: begin.start()].decode(errors="replace"))
    if header.get("meshtype", "").lower() == "irregular":
        raise _refusal("its mesh is irregular", "Resample it on a rectangular one.")
    if (width := _number(header, "valuedim", 3)) != 3:
        cause = f"its valuedim is {width:g}, and m has three components"
        raise _refusal(cause, "Give the file of the magnetisation.")
    low, step, counts = zip(*(_axis(header, axis) for axis in "xyz"), strict=True)
    block, count, kind = content[begin.end() :], 3 * prod(counts), begin[1].lower()
    values, rest = (
        _text_values(block, count)
        if kind == b"text"
        else _binary_values(block, count, int(kind[-1:]))
    )
    if _SEGMENT.search(rest):
        raise _refusal("it holds several segments", "Save the one to start from by itself.")
    with np.errstate(over="ignore", invalid="ignore"):
        values *= _number(header, "valuemultiplier", 1)
    if not np.isfinite(values).all():
        raise _refusal("some of its values are not finite", _AGAIN)
    unit = _unit(header, unit)
    values = values.reshape(*counts[::-1], 3).transpose(2, 1, 0, 3)
    return Grid(np.array(low) * unit, np.array(step) * unit, values)


def read_ovf(path: Path, key: str, unit: float = 1.0) -> Grid:
    """Versions 1.0 and 2.0. `unit` is that of lengths, in metres, where the file names none."""
    try:
        return _parse(path.read_bytes(), unit)
    except OSError as error:
        raise InputError(key, f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(key, f"cannot use {path}: {error.cause}", error.fix) from None


def as_ovf(grid: Grid, time: float | None) -> bytes:
    """A file of m in version 2.0, in single precision, as mumax3 writes it."""
    lengths = {
        "min": grid.low,
        "max": grid.high,
        "base": grid.low + grid.step / 2,
        "nodes": grid.counts,
        "stepsize": grid.step,
    }
    lines = [
        *("OOMMF OVF 2.0", "Segment count: 1", "Begin: Segment", "Begin: Header", "Title: m"),
        *([] if time is None else [f"Desc: Total simulation time: {time:.12g} s"]),
        *("meshtype: rectangular", "meshunit: m"),
        *(f"{a}{key}: {row[i]:.14g}" for key, row in lengths.items() for i, a in enumerate("xyz")),
        *("valuedim: 3", "valuelabels: m_x m_y m_z", "valueunits: 1 1 1"),
        *("End: Header", "Begin: Data Binary 4"),
    ]
    numbers = np.append(_CHECK[4], grid.values.transpose(2, 1, 0, 3)).astype("<f4")
    head = "".join(f"# {line}\n" for line in lines).encode()
    return head + numbers.tobytes() + b"\n# End: Data Binary 4\n# End: Segment\n"
